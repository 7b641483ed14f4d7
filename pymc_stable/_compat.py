"""What differs between PyMC 5 and PyMC 6."""

from typing import Any

import pytensor

PYTENSOR_3 = int(pytensor.__version__.split(".")[0]) >= 3


def draw_with_next_rng(random_op: Any, *parameters: Any, size: Any, rng: Any) -> tuple[Any, Any]:
    """Return the advanced generator and the draws of a PyTensor random Op."""
    if PYTENSOR_3:
        return random_op(*parameters, size=size, rng=rng, return_next_rng=True)
    next_rng, draws = random_op(*parameters, size=size, rng=rng).owner.outputs
    return next_rng, draws


def save_trace_plot(idata: Any, path: Any) -> None:
    """Draw each variable's density beside its trace. ArviZ 1 renamed this plot."""
    import arviz as az  # PyMC 6 puts off this slow import, so do not force it on everyone

    figure = {"figsize": (10, 8), "layout": "constrained"}
    if hasattr(az, "plot_trace_dist"):
        az.plot_trace_dist(idata, backend="matplotlib", figure_kwargs=figure).savefig(path)
    else:
        axes = az.plot_trace(idata, backend_kwargs=figure)
        axes.flat[0].figure.savefig(path)
