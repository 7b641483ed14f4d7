"""Quantiles, and the means below them, from weighted paths that are added until they suffice."""

import math
from collections.abc import Callable

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable._validation import warn

# Given a number of paths for each draw: their values, with a last axis of sums; and their weights.
Sampler = Callable[[int], tuple[Array, Array]]
_AIM, _PROMISE = 0.008, 0.01  # the quantile's relative error. Its estimate has an error too.
_FEWEST, _FEWEST_IN_TAIL, _PILOT = 20_000, 50, 4000  # paths
_MOST_KEPT, _MOST_AT_ONCE = 2**25, 2**21  # values
NO_VARIANCE = 0.5  # in place of a number of sides, if a tail has a mean that paths cannot pin down
_ABSURD = 1e6  # spreads


def simulated_tails(
    sample: Sampler,
    size: int,
    shares: Array,
    sides_with_no_mean: Array,
    probs: Array,
    runs: Indices | None = None,
) -> Array:
    """The quantile, the mean below it, and their errors, for each of `probs` and each sum.

    A path takes `size` values to draw. Each draw of the posterior gets equally many paths.
    `sides_with_no_mean` is that of the shocks, for each draw and each sum. If the draws' states
    were themselves simulated, `runs` says in which independent run. More paths cannot lessen
    that error, which the spread of the runs shows.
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
    if runs is not None:
        owners = runs.repeat(count), np.bincount(runs, shares)
        rough = np.stack(
            [_tails(sums.ravel(), weights, probs, owners) for sums in x.transpose(2, 0, 1)], -1
        )
        tails[2:4] = np.maximum(tails[2:4], rough[2:4])
    if (error := np.nan_to_num(tails[2] / tails[4]).max()) > _PROMISE:
        warn(
            f"After {weights.size:,} paths, a value at risk still has an error of {error:.1%}"
            + ", since the new points leave the series' state in doubt" * (runs is not None)
        )
    # A tail with no mean on one side only may lead upwards. The paths that favour it show which.
    some = sides_with_no_mean.any(axis=1)
    tails[3] = np.where((sides_with_no_mean == NO_VARIANCE).any(axis=0), np.inf, tails[3])
    lowest = np.where(sides_with_no_mean[some] >= 1, np.nanmin(x[some], axis=1), np.inf)
    lowest = lowest.min(axis=0, initial=np.inf)
    is_infinite = (sides_with_no_mean > 1).any(axis=0) | (lowest < tails[0] - _ABSURD * tails[4])
    tails[1][is_infinite], tails[3][is_infinite] = -np.inf, 0.0
    return tails[:4]


def _tails(
    x: Array, weights: Array, probs: Array, owners: tuple[Indices, Array] | None = None
) -> Array:
    """Last comes the size against which the quantile's error counts.

    That is its own, but no more than its distance from the median, nor under a tenth of that.
    `owners` has each path's run, and each run's share.
    """
    few = slice(None, None, 1 + x.size // _PILOT)
    order = np.argsort(x[few])  # a path that has overflowed to NaN comes last
    rough = x[few][order], np.cumsum(weights[few][order]) / weights[few].sum()
    middle, quartile, edge = (_quantile(*rough, p) for p in (0.5, 0.25, 2 * probs.max() + 0.005))
    kept = np.flatnonzero(x <= edge)  # only the tail is sorted, if that is surely enough
    kept = kept[np.argsort(x[kept])] if weights[kept].sum() > 1.3 * probs.max() else np.argsort(x)
    ordered = x[kept], np.cumsum(weights[kept])

    def error_of(terms: Array, paths: Indices) -> float:
        if owners is not None:
            totals = np.bincount(owners[0][paths], terms, owners[1].size)
            return float(np.linalg.norm(totals - owners[1] * terms.sum()))
        return math.sqrt(max(float(terms @ terms - terms.sum() ** 2 / x.size), 0))

    results = []
    for prob in probs:
        limit, tail = _quantile(*ordered, prob), kept[: ordered[1].searchsorted(prob) + 1]
        doubt, deficits = (
            2 * error_of(weights[tail], tail),
            weights[tail] * (limit - x[tail]) / prob,
        )
        error = (_quantile(*ordered, prob + doubt) - _quantile(*ordered, prob - doubt)) / 4
        reach = middle - min(limit, quartile)
        size = min(max(abs(limit), reach / 10), reach)
        results.append([limit, limit - deficits.sum(), error, error_of(deficits, tail), size])
    return np.transpose(results)


def _quantile(x: Array, below: Array, prob: float) -> float:
    return float(x[min(int(below.searchsorted(prob)), x.size - 1)])
