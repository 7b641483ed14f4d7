"""Tests of a run of breaches, by their likelihood ratios."""

import numpy as np
from scipy.special import chdtrc, xlogy

from pymc_stable._types import Array, Indices, Mask


def coverage_p(breaches: Mask, prob: float) -> float:
    """Kupiec's (1995): whether they come at the rate `prob`."""
    counts = np.bincount(breaches, minlength=2)
    return _p_value(counts, breaches.size * np.array([1 - prob, prob]))


def independence_p(breaches: Mask) -> float:
    """Christoffersen's (1998): whether one is as likely after a breach as after none."""
    counts = np.bincount(2 * breaches[:-1] + breaches[1:], minlength=4).reshape(2, 2)
    return _p_value(
        counts, np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(breaches.size - 1, 1)
    )


def _p_value(counts: Indices, expected: Array) -> float:
    ratio = 2 * (xlogy(counts, counts) - xlogy(counts, expected)).sum()
    return float(chdtrc(1, max(ratio, 0))) if counts.any() else np.nan
