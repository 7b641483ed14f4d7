"""Where a histogram of heavy-tailed, perhaps rounded, data puts its bars."""

import numpy as np

from pymc_stable._types import Array

_HALF_WIDTH = 3.0  # of the view, at most, in interquartile ranges from the median
_SAME = 1e-4  # of the view: closer values are one, as differences of prices are meant to be
_OFF_THE_GRID = 0.1  # in ticks; and the share of points that may be


def spread_of(data: Array) -> float:
    """The interquartile range, with a value that a tenth of the points share counted once."""
    values, counts = np.unique(data, return_counts=True)
    lower, upper = np.quantile(
        np.repeat(values, np.where(counts > data.size / 10, 1, counts)), [0.25, 0.75]
    )
    return float(upper - lower or np.ptp(data))


def edges_for(data: Array, middle: float, spread: float, width: float) -> Array:
    """On a grid, each bar holds the same number of ticks. `width` is its tick, or 0 if unknown."""
    reach = _HALF_WIDTH * spread
    low, high = max(data.min(), middle - reach), min(data.max(), middle + reach)
    count = int(np.clip(4 * data.size ** (1 / 3), 10, 80))
    grid = _grid(np.sort(data[(data >= low) & (data <= high)]), high - low, width)
    if grid is None:
        return np.linspace(low, high, count + 1)
    origin, tick = grid
    ticks = max(round((high - low) / count / tick), 1)
    first, step = origin - (ticks // 2 + 0.5) * tick, ticks * tick
    return first + step * np.arange((low - first) // step, (high - first) // step + 2)


def _grid(ordered: Array, view: float, width: float) -> tuple[float, float] | None:
    """The commonest value and the tick, if nearly every point lies on a grid."""
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _SAME * view)
    values, counts = ordered[starts], np.diff(starts, append=ordered.size)
    gaps = np.repeat(np.diff(values), np.minimum(counts[:-1], counts[1:]))
    if not gaps.size:
        return None
    origin, tick = values[counts.argmax()], width or np.quantile(gaps, 0.5, method="lower")
    off = np.abs(((values - origin) / tick + 0.5) % 1 - 0.5) > _OFF_THE_GRID
    return (origin, tick) if counts[off].sum() <= _OFF_THE_GRID * ordered.size else None
