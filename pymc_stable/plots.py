"""A check of the fit that one outlier cannot wreck."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pymc_stable import stats
from pymc_stable._posterior import FittedStable, fitted_stable
from pymc_stable._types import Array
from pymc_stable.parameterizations import check_parameterization, translate

__all__ = ["plot_fit"]

_DRAWS = 200
_MOST_LAWS = 40  # where parameters vary by point, the curve is the average of this many laws
_BODY_HALF_WIDTH = 3.0  # at most, in interquartile ranges from the median

Curve = Callable[[Callable[..., Any], Array], Array]


def plot_fit(
    idata: Any,
    var_name: str | None = None,
    *,
    model: Any = None,
    parameters: Mapping[str, Any] | None = None,
    parameterization: str | None = None,
    prob: float = 0.9,
    axes: Any = None,
) -> Any:
    """Plot the fitted law against the data: the body, and each tail on log-log axes.

    If mu or sigma varies from point to point, the plot is of residuals: each point less its
    posterior median mu (in S0), over its posterior median sigma. If alpha or beta varies, the
    curve is the average of the points' laws.

    The band is the posterior's doubt about the curve. It is not the scatter of the data, whose
    last few points in each tail stray from it even when the model is right.

    Parameters
    ----------
    idata : InferenceData or DataTree
        What `pm.sample` returned.
    var_name : str, optional
        The observed Stable, if there are several.
    model : pymc.Model, optional
        The model that was sampled, from which the parameters and their parameterization are read.
        By default, that of the enclosing ``with`` block.
    parameters : dict, optional
        Used in place of a model. It gives any of "alpha", "beta", "mu" and "sigma" a fixed value
        or the name of a posterior variable. Those left out are looked up under their own names.
    parameterization : {"S0", "S1", "B"}, optional
        Used in place of a model; S0 if not given.
    prob : float, default 0.9
        The posterior probability inside the band.
    axes : three matplotlib Axes, optional
        For the body, the left tail and the right tail.

    Returns
    -------
    ndarray of three matplotlib Axes

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> data = pm_stable.stats.rvs(1.5, size=200, rng=1)
    >>> with pm.Model():
    ...     y = pm_stable.Stable("y", pm.Uniform("alpha", 0.5, 2), observed=data)
    ...     idata = pm.sample(200, tune=200, chains=1, progressbar=False)
    ...     body, left, right = pm_stable.plot_fit(idata)
    >>> right.get_yscale()
    'log'
    """
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, but got {prob}")
    if axes is not None and np.size(axes) != 3:
        raise ValueError(f"axes must hold three Axes, but holds {np.size(axes)}")
    if parameterization is not None:
        check_parameterization(parameterization)
    fitted = fitted_stable(idata, var_name, model, parameters, parameterization, _DRAWS)
    data, label, curve = _standardised(fitted)
    lower, middle, upper = np.quantile(data, [0.25, 0.5, 0.75])
    if not upper > lower:
        raise ValueError(f"{fitted.name} has too few distinct finite values to plot")

    if axes is None:
        from matplotlib import pyplot  # here, so that importing the package picks no back end

        axes = pyplot.subplots(1, 3, figsize=(11, 3.5), layout="constrained")[1]
    body, left, right = axes = np.ravel(axes)
    _draw_body(body, data, curve, prob, middle, upper - lower)
    body.set(title=f"Body (fitted in {fitted.parameterization})", xlabel=label, ylabel="density")
    for axis, side, title in ((left, -1, "Left tail"), (right, 1, "Right tail")):
        _draw_tail(axis, data, curve, prob, middle, upper - lower, side)
        direction = "above" if side > 0 else "below"
        axis.set(title=title, xlabel=f"distance {direction} the median")
        axis.set_ylabel("probability of lying farther")
    right.legend(loc="lower left", frameon=False)
    return axes


def _standardised(fitted: FittedStable) -> tuple[Array, str, Curve]:
    """The values to plot, their label, and a function that gives a curve for each draw."""
    alpha, beta, mu, sigma = translate(
        *fitted.parameters, source=fitted.parameterization, target="S0"
    )
    data, label = fitted.data, fitted.name
    if np.ptp(mu, axis=1).any() or np.ptp(sigma, axis=1).any():
        centre, spread = np.median(mu, axis=0), np.median(sigma, axis=0)
        data, mu, sigma = (data - centre) / spread, (mu - centre) / spread, sigma / spread
        label = f"scaled residuals of {label}"

    laws = np.broadcast_arrays(alpha, beta, mu, sigma)
    order = np.lexsort([parameter.mean(axis=0) for parameter in laws[::-1]])
    count = min(order.size, _MOST_LAWS)
    chosen = order[((np.arange(count) + 0.5) * order.size / count).astype(int)]

    def curve(function: Callable[..., Any], x: Array) -> Array:
        return function(x, *(parameter[:, chosen, None] for parameter in laws)).mean(axis=1)

    return data[np.isfinite(data)], label, curve


def _draw_band(axis: Any, x: Array, curves: Array, prob: float) -> None:
    low, median, high = np.quantile(curves, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
    axis.plot(x, median, color="C0", label="posterior median")
    axis.fill_between(x, low, high, color="C0", alpha=0.3, linewidth=0, label=f"{prob:.0%} band")


def _draw_body(
    axis: Any, data: Array, curve: Curve, prob: float, middle: float, spread: float
) -> None:
    reach = _BODY_HALF_WIDTH * spread
    low, high = max(data.min(), middle - reach), min(data.max(), middle + reach)
    bins = int(np.clip(4 * data.size ** (1 / 3), 10, 80))
    counts, edges = np.histogram(data, bins, (low, high))
    # Over all the points, not just those in view, so that the heights match the density's.
    axis.stairs(counts / (data.size * np.diff(edges)), edges, fill=True, color="0.8", label="data")
    x = np.linspace(low, high, 200)
    _draw_band(axis, x, curve(stats.pdf, x), prob)


def _draw_tail(
    axis: Any, data: Array, curve: Curve, prob: float, middle: float, spread: float, side: int
) -> None:
    distances = np.sort(side * (data - middle))[::-1]
    nearest = spread / 4
    distances = distances[distances >= nearest]
    farther = (np.arange(distances.size) + 0.5) / data.size
    axis.loglog(distances, farther, ".", color="0.25", markersize=4, label="data")
    x = np.geomspace(nearest, 1.5 * distances.max(initial=spread), 80)
    _draw_band(axis, x, curve(stats.sf if side > 0 else stats.cdf, middle + side * x), prob)
    axis.set_ylim(0.1 / data.size, 1)
    axis.tick_params(which="minor", labelbottom=False, labelleft=False)
    axis.xaxis.get_major_locator().set_params(subs=(1, 3) if x[-1] < 300 * x[0] else (1,))
    axis.xaxis.set_major_formatter("{x:g}")
