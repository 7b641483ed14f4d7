"""Quantiles, and the means below them, from weighted paths that are added until they suffice."""

import math
from collections.abc import Callable

import numpy as np

from pymc_stable._types import Array
from pymc_stable._validation import warn

# Given a number of paths for each draw: their values, with a last axis of sums; and their weights.
Sampler = Callable[[int], tuple[Array, Array]]
_AIM, _PROMISE = 0.008, 0.01  # the quantile's relative error. Its estimate has an error too.
_FEWEST, _FEWEST_IN_TAIL, _PILOT = 20_000, 50, 4000  # paths
_MOST_KEPT, _MOST_AT_ONCE = 2**25, 2**21  # values
_ABSURD = 1e6  # spreads


def simulated_tails(
    sample: Sampler, size: int, shares: Array, sides_with_no_mean: Array, probs: Array
) -> Array:
    """The quantile, the mean below it, and their errors, for each of `probs` and each sum.

    A path takes `size` values to draw. Each draw of the posterior gets equally many paths.
    `sides_with_no_mean` is that of the shocks, for each draw and each sum.
    """
    batch = max(1, _MOST_AT_ONCE // (size * shares.size))
    wanted, batches, count = np.clip(_FEWEST_IN_TAIL / probs.min(), _FEWEST, _MOST_AT_ONCE), [], 0
    while True:
        while (lacking := math.ceil(wanted / shares.size) - count) > 0:
            batches.append(sample(min(batch, lacking)))
            count += min(batch, lacking)
        x, weights = (np.concatenate(each, axis=1) for each in zip(*batches, strict=True))
        weights = (weights * shares[:, None] / count).ravel()
        tails = np.stack(
            [_tails(sums.ravel(), weights, probs) for sums in x.transpose(2, 0, 1)], -1
        )
        error, most = np.nan_to_num(tails[2] / tails[4]).max(), _MOST_KEPT / (x.shape[2] + 1)
        if error <= _AIM or wanted >= most:
            break
        wanted = min(1.2 * weights.size * (error / _AIM) ** 2, 20 * weights.size, most)
    if error > _PROMISE:
        warn(f"After {weights.size:,} paths, a value at risk still has an error of {error:.1%}")
    # A tail with no mean on one side only may lead upwards. The paths that favour it show which.
    some = sides_with_no_mean.any(axis=1)
    lowest = np.where(sides_with_no_mean[some], np.nanmin(x[some], axis=1), np.inf)
    lowest = lowest.min(axis=0, initial=np.inf)
    is_infinite = (sides_with_no_mean > 1).any(axis=0) | (lowest < tails[0] - _ABSURD * tails[4])
    tails[1][is_infinite], tails[3][is_infinite] = -np.inf, 0.0
    return tails[:4]


def _tails(x: Array, weights: Array, probs: Array) -> Array:
    """Last comes the size against which the quantile's error counts.

    That is its own, but no more than its distance from the median, nor under a tenth of that.
    """
    count, few = x.size, slice(None, None, 1 + x.size // _PILOT)
    rough, _, shares = _in_order(x[few], weights[few] / weights[few].sum())
    middle, quartile, edge = (
        _quantile(rough, shares, p) for p in (0.5, 0.25, 2 * probs.max() + 0.005)
    )
    kept = np.flatnonzero(x <= edge)  # only the tail is sorted, if that is surely enough
    is_enough = weights[kept].sum() > 1.3 * probs.max()
    x, weights, below = _in_order(x[kept], weights[kept]) if is_enough else _in_order(x, weights)

    def error_of(terms: Array) -> float:
        return math.sqrt(max(float(terms @ terms - terms.sum() ** 2 / count), 0))

    results = []
    for prob in probs:
        limit, tail = _quantile(x, below, prob), slice(below.searchsorted(prob) + 1)
        doubt, deficits = 2 * error_of(weights[tail]), weights[tail] * (limit - x[tail]) / prob
        error = (_quantile(x, below, prob + doubt) - _quantile(x, below, prob - doubt)) / 4
        reach = middle - min(limit, quartile)
        size = min(max(abs(limit), reach / 10), reach)
        results.append([limit, limit - deficits.sum(), error, error_of(deficits), size])
    return np.transpose(results)


def _in_order(x: Array, weights: Array) -> tuple[Array, Array, Array]:
    """With the weights' running total. A path that has overflowed to NaN comes last."""
    order = np.argsort(x)
    return x[order], weights[order], np.cumsum(weights[order])


def _quantile(x: Array, below: Array, prob: float) -> float:
    return float(x[min(int(below.searchsorted(prob)), x.size - 1)])
