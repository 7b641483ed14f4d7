"""Find a series' outliers from the data alone, before any parameter is known.

Chains start with a large shock, or large noise, at those. A variance that starts too large shrinks
gently. One that starts far too small meets a wall of likelihood, and the chain may then settle
where it takes one outlier for two jumps.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth, schur
from scipy.ndimage import median_filter

from pymc_stable._types import Array, Indices

_WINDOW = 5  # a run of one or two outliers is noise, and a longer one is a level
_TREND_WINDOW = 25  # steps; over twice the longest run
_ORDINARY = 3.0  # in median steps; nothing smaller is marked
_OUTLIER = 10 / _ORDINARY  # a point that is farther out is seldom read in two ways by one chain
_LONGEST_RUN = 10
_MOST_OUTLIERS_A_JUMP = 3  # a chain does not start with more outliers for each jump that they save


class Starts(NamedTuple):
    """The logs of the terms' sizes, over the ordinary, for two explanations of each run."""

    jumps: Array  # (2, n): with the runs as noise, and as jumps
    outliers: Array
    run: Indices  # (n,): the number of the run that a time belongs to


def deterministic_paths(transition: Array, design: Array, n: int) -> Array:
    """(n, m): what y would do with no shocks, in the modes that neither fade nor explode."""
    form, basis, count = schur(transition, sort=lambda re, im: abs(np.hypot(re, im) - 1) < 0.005)
    paths, power = basis[None, :, :count], form[:count, :count]
    if design.ndim == 1:
        paths = design @ paths[:, None]
    while len(paths) < n:
        paths, power = np.concatenate([paths, paths @ power]), power @ power
    return paths[:n, 0] if design.ndim == 1 else np.einsum("td,tdm->tm", design, paths[:n])


def robust_residuals(y: Array, regressors: Array) -> Array:
    """What is left of y once its steps are robustly regressed, and less their local median."""
    seen, left = np.flatnonzero(~np.isnan(y)), y.copy()
    steps, lengths = np.diff(y[seen]), np.diff(seen)
    if steps.size < 2:
        return left
    columns = np.diff(regressors[seen], axis=0)
    sizes = np.abs(columns).max(axis=0)
    varying = sizes > 1e-9 * np.abs(regressors).max(axis=0)
    basis = orth(
        np.column_stack([lengths / lengths.max(), columns[:, varying] / sizes[varying]]), 1e-9
    )
    if 1 < basis.shape[1] < steps.size / 1.5:
        weights, errors = np.ones(steps.size), steps
        for _ in range(40):
            weighted = basis.T * weights
            errors = steps - basis @ np.linalg.lstsq(weighted @ basis, weighted @ steps)[0]
            floor = np.quantile(np.abs(errors), 0.6) / 2 + np.finfo(float).tiny
            weights = floor / np.maximum(np.abs(errors), floor)
        steps = errors
    steps = steps - lengths * median_filter(steps / lengths, _TREND_WINDOW, mode="reflect")
    steps[np.abs(steps) < 1e-12 * np.abs(y[seen]).max()] = 0  # rounding
    left[seen] = np.r_[0, steps.cumsum()]
    return left


def ordinary_steps(y: Array, relative: Array | float = 1.0) -> Array:
    """For each seen point, the largest step to it that is ordinary, given its `relative` scale."""
    seen = np.flatnonzero(~np.isnan(y))
    relative = np.broadcast_to(relative, y.shape)[seen]
    relative = np.maximum(relative, np.r_[relative[:1], relative[:-1]])
    relative = relative * np.sqrt(np.diff(seen, prepend=seen[:1] - 1))
    steps = np.diff(y[seen]) / relative[1:]
    if np.unique(steps).size < 2:
        return np.full(seen.size, np.inf)
    deviations = np.abs(steps - np.median(steps))
    return relative * _ORDINARY * np.quantile(deviations[deviations > 0], 0.5, method="lower")


def log_outliers(y: Array, ordinary: Array | None = None) -> Array:
    """How far each point lies from its neighbours, as the log of a multiple of the ordinary."""
    seen = y[~np.isnan(y)]
    return _marks(seen - _smooth(seen), y, ordinary)


def log_jumps(y: Array, ordinary: Array | None = None, *, between_outliers: bool) -> Array:
    """The same for each step. With `between_outliers`, the steps to and from one do not count."""
    seen = y[~np.isnan(y)]
    level = _smooth(seen) if between_outliers else seen
    return _marks(np.diff(level, prepend=level[:1]), y, ordinary)


def outlier_runs(y: Array, ordinary: Array) -> list[tuple[int, int]]:
    """The first and last times of each stretch that could be noise, or jumps, or a mix.

    It lies between two extreme steps, or between one and an end. A lone outlier inside the series
    is not one, as it is far likelier to be noise than two jumps that cancel.
    """
    seen = np.flatnonzero(~np.isnan(y))
    steps, limits = np.diff(y[seen], prepend=y[seen[:1]]), _OUTLIER * ordinary
    for i in np.flatnonzero(np.abs(steps) > limits).tolist():
        for j in range(max(i - 1, 1), min(i + 1, steps.size - 1)):
            pair = steps[j : j + 2]
            if abs(pair.sum()) < min(np.abs(pair).min(), limits[j + 1]):
                pair[:] = 0
    large = np.flatnonzero(np.abs(steps) > limits)
    if not large.size:
        return []
    edges, runs = np.r_[0, large, seen.size], []
    for group in np.split(edges, 1 + np.flatnonzero(np.diff(edges) > _LONGEST_RUN)):
        first, last = group[0], group[-1] - 1
        if first <= last:
            runs.append((int(seen[first]), int(seen[last])))
    return runs


def starts(y: Array, ordinary: Array, *, noise_is_stable: bool) -> Starts:
    """Where the chains should start."""
    jumps = np.tile(log_jumps(y, ordinary, between_outliers=noise_is_stable), (2, 1))
    outliers, run = np.tile(log_outliers(y, ordinary), (2, 1)), np.zeros(y.size, np.int64)
    seen, is_run = np.flatnonzero(~np.isnan(y)), np.zeros(y.size, bool)
    runs = outlier_runs(y, ordinary) if noise_is_stable else []
    for number, (first, last) in enumerate(runs):
        is_run[first : last + 1], run[first:] = True, number
    # As noise, a run leaves the level where it was. At the start, that is where it is next.
    inliers = seen[~is_run[seen]]
    if not runs or not inliers.size:
        return Starts(jumps, outliers, run)
    level = np.full(y.size, np.nan)
    level[seen] = y[inliers[np.maximum(inliers.searchsorted(seen, "right") - 1, 0)]]
    explanations = [log_jumps(series, ordinary, between_outliers=False) for series in (level, y)]
    as_noise = _marks((y - level)[seen], y, ordinary)
    for first, last in runs:
        span = slice(first, 1 + seen[min(int(seen.searchsorted(last)) + 1, seen.size - 1)])
        jumps[:, span], outliers[1, span] = [marks[span] for marks in explanations], 0
        outliers[0, span] = as_noise[span]
        if (as_noise[span] > 0).sum() > _MOST_OUTLIERS_A_JUMP * (jumps[1, span] > 0).sum():
            jumps[0, span], outliers[0, span] = jumps[1, span], 0
    return Starts(jumps, outliers, run)


def _smooth(values: Array) -> Array:
    return median_filter(values, _WINDOW, mode="mirror")


def _marks(sizes: Array, y: Array, ordinary: Array | None) -> Array:
    marks, ordinary = np.zeros(y.size), ordinary_steps(y) if ordinary is None else ordinary
    marks[~np.isnan(y)] = np.log(np.maximum(np.abs(sizes) / ordinary, 1))
    return marks
