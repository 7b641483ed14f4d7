"""A check of the fit that one outlier cannot wreck."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator
from numpy.typing import NDArray

from pymc_stable._types import Array, Result
from pymc_stable.parameterizations import check_parameterization
from pymc_stable.plots.bins import edges_for, spread_of
from pymc_stable.plots.curves import Comparison, on_one_axis
from pymc_stable.plots.posterior import Sources, fitted_stable
from pymc_stable.plots.shocks import series_to_plot, standardised_shocks

_DRAWS = 200


def plot_fit(
    idata: Result,
    var_name: str | None = None,
    *,
    model: pm.Model | None = None,
    parameters: Sources | None = None,
    parameterization: str | None = None,
    prob: float = 0.9,
    axes: Sequence[Axes] | NDArray[np.object_] | None = None,
) -> NDArray[np.object_]:
    """Plot the fitted law against the data: the body, and each tail on log-log axes.

    If mu or sigma varies from point to point, the plot is of residuals: each point less its
    posterior median mu (in S0), over its posterior median sigma. If another parameter varies, the
    curve is the average of the points' laws.

    The variable may be a `Stable`, a `TemperedStable` or a `RoundedStable`, alone or inside
    `pm.Censored` or `pm.Truncated`. For an `MvStable`, the plot pools the scaled residuals of all
    its margins.

    It may also be an `ARMA` or a `GARCH`, under any law. The plot is then of the standardised
    shocks: each point less its forecast's location, over that forecast's scale.

    Missing values are left out, and the data are those that were sampled with, whatever
    `pm.set_data` has done since. On a grid of ticks, the bars follow the grid.

    The band is the posterior's doubt about the curve. It is not the scatter of the data, whose
    last few points in each tail stray from it even when the model is right.

    Parameters
    ----------
    idata : InferenceData or DataTree
        What `pm.sample` returned.
    var_name : str, optional
        The observed Stable or the series, if there are several.
    model : pymc.Model or bambi.Model, optional
        The model that was sampled, from which the parameters and their parameterization are read.
        By default, that of the enclosing ``with`` block.
    parameters : dict, optional
        Used in place of a model, for a plain Stable. It gives any of "alpha", "beta", "mu",
        "sigma" and "temper" a fixed value or the name of a posterior variable. Those left out are
        looked up under their own names. If no temper is found, it is 0.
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
    if axes is not None and np.asarray(axes).size != 3:
        raise ValueError(f"axes must hold three Axes, but holds {np.asarray(axes).size}")
    if parameterization is not None:
        check_parameterization(parameterization)
    if model is None and parameters is None:
        model = pm.Model.get_context(error_if_none=False)
    if parameters is None and (name := series_to_plot(var_name, model)):
        shown, title = standardised_shocks(idata, name, model, _DRAWS), "Body"
    else:
        fitted = fitted_stable(idata, var_name, model, parameters, parameterization, _DRAWS)
        if np.unique(fitted.data).size < 2:
            raise ValueError(f"{fitted.name} has too few distinct finite values to plot")
        form = f"fitted in {fitted.parameterization}" if fitted.temper is None else "tempered"
        shown, title = on_one_axis(fitted), f"Body ({form})"
    middle, spread = float(np.median(shown.data)), spread_of(shown.data)

    if axes is None:
        from matplotlib import pyplot  # here, so that importing the package picks no back end

        axes = pyplot.subplots(1, 3, figsize=(11, 3.5), layout="constrained")[1]
    body, left, right = three = np.asarray(axes).ravel()
    _draw_body(body, shown, prob, middle, spread)
    body.set(title=title, xlabel=shown.label, ylabel="density")
    for axis, side, title in ((left, -1, "Left tail"), (right, 1, "Right tail")):
        _draw_tail(axis, shown, prob, middle, spread, side)
        direction = "above" if side > 0 else "below"
        axis.set(title=title, xlabel=f"distance {direction} the median")
        axis.set_ylabel("probability of lying farther")
    right.legend(loc="lower left", frameon=False)
    return three


def _draw_band(axis: Axes, x: Array, curves: Array, prob: float) -> None:
    low, median, high = np.quantile(curves, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
    axis.plot(x, median, color="C0", label="posterior median")
    axis.fill_between(x, low, high, color="C0", alpha=0.3, linewidth=0, label=f"{prob:.0%} band")


def _draw_body(axis: Axes, shown: Comparison, prob: float, middle: float, spread: float) -> None:
    edges = edges_for(shown.data, middle, spread, shown.width)
    if shown.width and shown.laws.kind == "censored":  # a bound's own tick has no bar
        least, most = shown.for_bars.min(initial=middle), shown.for_bars.max(initial=middle)
        edges = edges[max(edges.searchsorted(least) - 1, 0) : edges.searchsorted(most) + 1]
    # Over all the points, not just those in view, so that the heights match the density's.
    heights = np.histogram(shown.for_bars, edges)[0] / (shown.data.size * np.diff(edges))
    axis.stairs(heights, edges, fill=True, color="0.8", label="data")
    x = np.linspace(edges[0], edges[-1], 200)
    _draw_band(axis, x, shown.laws.density(x), prob)


def _draw_tail(
    axis: Axes, shown: Comparison, prob: float, middle: float, spread: float, side: int
) -> None:
    # Equal values make one dot. A rounded one is at the near edge of its bin.
    distances, counts = np.unique(
        side * (shown.data - middle) - shown.width / 2, return_counts=True
    )
    farther = (counts[::-1].cumsum()[::-1] - 0.5) / shown.data.size
    nearest = min(spread / 4, shown.width / 2) if shown.width > spread / 4 else spread / 4
    seen = distances >= 0.999 * nearest
    axis.loglog(distances[seen], farther[seen], ".", color="0.25", markersize=4, label="data")
    x = np.geomspace(nearest, 1.5 * distances.max(initial=spread), 80)
    _draw_band(axis, x, shown.laws.beyond(middle + side * x, side), prob)
    axis.set_ylim(0.1 / shown.data.size, 1)
    axis.tick_params(which="minor", labelbottom=False, labelleft=False)
    axis.xaxis.set_major_locator(LogLocator(subs=(1, 3) if x[-1] < 300 * x[0] else (1,)))
    axis.xaxis.set_major_formatter("{x:g}")
