"""Panels over a shared time axis, and bands of draws on them."""

from itertools import chain

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from pymc_stable._dates import read_times
from pymc_stable._types import Array
from pymc_stable.timeseries.posterior import FittedSeries

Positions = NDArray[np.generic]
_HEIGHT, _MAIN = 1.5, 2.3  # of a lesser panel, in inches; of a main one, in those


def panels(is_main: list[bool], time_dim: str) -> NDArray[np.object_]:
    """One under another."""
    from matplotlib import pyplot  # here, so that importing the package picks no back end

    heights = [_MAIN if main else 1 for main in is_main]
    axes = pyplot.subplots(
        len(heights),
        sharex=True,
        squeeze=False,
        figsize=(10, _HEIGHT * sum(heights)),
        height_ratios=heights,
        layout="constrained",
    )[1][:, 0]
    axes[-1].set_xlabel(time_dim)
    return axes


def positions(labels: pd.Index) -> Positions:
    times = read_times("the series", labels).values
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None).to_numpy()
    return times.to_numpy() if times.dtype.kind in "iuf" else np.arange(len(times))


def band(
    axis: Axes,
    x: Positions,
    draws: Array,
    probs: list[float],
    color: str,
    label: str | None = None,
) -> None:
    """The median, and a central band for each probability."""
    levels = [0.5, *((1 + side * prob) / 2 for prob in probs for side in (-1, 1))]
    (median, *edges), is_lone = np.quantile(draws, levels, axis=0), len(x) == 1
    axis.plot(x, median, "_" if is_lone else "-", color=color, linewidth=1.2, label=label)
    for low, high in zip(edges[::2], edges[1::2], strict=True):
        axis.fill_between(x, low, high, color=color, alpha=0.25, linewidth=5 * is_lone)


def data_and_forecast(
    axis: Axes, x: Positions, y: Array, fit: Array, future: Array, prob: float, fit_is: str
) -> None:
    """`x` runs on through the future."""
    n = len(y)
    axis.plot(x[:n], y, ".", color="0.25", markersize=4 if n < 1000 else 2, label="data")
    band(axis, x[:n], fit, [prob], "C0", f"{fit_is}, with its {prob:.0%} band")
    if len(x) > n:
        probs = [prob, 0.75 * prob, 0.4 * prob]
        band(axis, x[n:], future, probs, "C1", f"forecast, out to its {prob:.0%} band")


def part(axis: Axes, x: Positions, draws: Array, n: int, prob: float, title: str) -> None:
    """Over the n times of the past, and any future ones."""
    band(axis, x[:n], draws[:, :n], [prob], "C0")
    if len(x) > n:
        band(axis, x[n - 1 :], draws[:, n - 1 :], [prob], "C1")
    axis.set_ylabel(title)


def title_of(fitted: FittedSeries, j: int) -> str:
    """That of the j-th column that is shown."""
    labels = [fitted.second_axis("series", m)[1][fitted.columns[j]] for m in fitted.shape[1:]]
    return ": ".join(map(str, [fitted.series.name, *labels]))


def legend_above(axes: NDArray[np.object_]) -> None:
    """One for them all, with each label once."""
    pairs = (zip(*axis.get_legend_handles_labels()[::-1], strict=True) for axis in axes)
    marks = dict(chain(*pairs))
    axes[0].legend(
        marks.values(), marks, loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False
    )
