"""Find a series' outliers from the data alone, before any parameter is known.

Chains start with a large shock, or large noise, at those. A variance that starts too large shrinks
gently. One that starts far too small meets a wall of likelihood, and the chain may then settle
where it takes one outlier for two jumps.
"""

import numpy as np
from scipy.ndimage import median_filter

from pymc_stable._types import Array

LONGEST_RUNS = (1, 5)  # of outliers that a chain starts by taking for noise
_ORDINARY = 3.0  # in median steps; nothing smaller is marked


def log_sizes(y: Array, longest_run: int) -> tuple[Array, Array]:
    """Of the shocks and of the noise, as the logs of multiples of the ordinary.

    So many outliers in a row are taken for noise, and more for a jump and a jump back.
    """
    sizes, seen = np.zeros((2, y.size)), np.flatnonzero(~np.isnan(y))
    roots, steps = np.sqrt(np.diff(seen, prepend=seen[:1] - 1)), np.diff(y[seen])
    if np.unique(steps / roots[1:]).size > 1:
        drift = np.median(steps / roots[1:] ** 2)
        deviations = np.abs(steps - drift * roots[1:] ** 2) / roots[1:]
        usual = np.quantile(deviations[deviations > 0], 0.5, method="lower")
        values = y[seen] - drift * seen
        level = median_filter(values, 2 * longest_run + 1, mode="mirror")
        parts = np.abs([np.diff(level, prepend=level[0]), values - level])
        sizes[:, seen] = np.log(np.fmax(parts / (_ORDINARY * usual * roots), 1))
    return sizes[0], sizes[1]
