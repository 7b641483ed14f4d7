"""Where in a series a chain should start with a large shock, or with large noise.

A variance that starts too large shrinks gently. One that starts far too small meets a wall of
likelihood, and the chain may then settle where it takes one outlier for two jumps.
"""

import numpy as np
from scipy.ndimage import median_filter

from pymc_stable._types import Array

_WINDOW = 5  # a run of one or two wild points is noise, and a longer one is a level
_ORDINARY = 3.0  # in median steps; nothing smaller is marked


def log_outliers(y: Array) -> Array:
    """How far each point lies from its neighbours, as the log of a multiple of the ordinary."""
    seen = np.isfinite(y)
    return _marks(y[seen] - _smooth(y[seen]), y)


def log_jumps(y: Array, *, between_outliers: bool) -> Array:
    """The same for each step. With `between_outliers`, the steps to and from one do not count."""
    seen = y[np.isfinite(y)]
    level = _smooth(seen) if between_outliers else seen
    steps = np.diff(level, prepend=level[:1])
    return _marks(steps - _smooth(steps), y)


def _smooth(values: Array) -> Array:
    return median_filter(values, _WINDOW, mode="mirror")


def _marks(sizes: Array, y: Array) -> Array:
    seen, marks = np.isfinite(y), np.zeros(y.size)
    steps = np.diff(y[seen])
    if np.unique(steps).size > 1:
        deviations = np.abs(steps - np.median(steps))
        ordinary = _ORDINARY * np.quantile(deviations[deviations > 0], 0.5, method="lower")
        marks[seen] = np.log(np.maximum(np.abs(sizes) / ordinary, 1))
    return marks
