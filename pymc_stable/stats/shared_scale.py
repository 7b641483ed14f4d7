"""Exact draws of the scale that an elliptical vector's elements share, given some of them.

The vector is Gaussian given A, which is positive stable with index alpha / 2. If k elements are
seen, at Mahalanobis radius r, then s = log A has the likelihood

    L(s) = exp(-k s / 2 - r^2 exp(-s) / 4).

It is sampled by rejection. The line is cut into cells, with one knot at L's peak, so that L lies
between its values at a cell's ends. The cell with the most doubt is halved until those bounds are
close. A proposal picks a cell, and inverts A's own distribution function inside it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from pymc_stable._types import Array, Mask
from pymc_stable.stats.functions import isf, logcdf, logsf, ppf

_REACH = 700.0  # the largest |s|, and the least log-probability, that a double can hold
_LEAST_ACCEPTANCE = 0.15  # a guaranteed rate: the true one is higher
_MOST_CELLS = 100
_BATCH = 4096  # rows at a time, which bounds the memory
_BEYOND_DOUBLES = (
    "The given values are too improbable under this law for a draw in double precision. Check that "
    "they are in the units of mu and scale, or use a larger alpha"
)


class _Cells(NamedTuple):
    """A row for each problem. A tail is a log-probability, on the cell's side of the median."""

    is_left: Mask
    inner_tail: Array
    outer_tail: Array
    log_probability: Array
    floor: Array  # of log L
    ceiling: Array


def draw_shared_scale(alpha: Array, count: Array, radius: Array, rng: np.random.Generator) -> Array:
    """Draw sqrt(2 A) for each element of three vectors, given `count` values at `radius`."""
    log_a = np.zeros(alpha.size)
    heavy = np.flatnonzero(alpha < 2)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        problems = np.column_stack([alpha / 2, count / 2, 2 * np.log(radius / 2)])
        for first in range(0, heavy.size, _BATCH):
            rows = heavy[first : first + _BATCH]
            log_a[rows] = _draw(problems[rows], rng)
    return np.sqrt(2) * np.exp(log_a / 2)


def _log_likelihood(s: Array, problems: Array) -> Array:
    """A problem is a row of alpha / 2, k / 2 and log(r^2 / 4)."""
    return -problems[:, 1:2] * s - np.exp(problems[:, 2:] - s)


def _draw(problems: Array, rng: np.random.Generator) -> Array:
    distinct, which = np.unique(problems, axis=0, return_inverse=True)
    cells, which = _envelope(distinct), which.ravel()
    weights = cells.log_probability + cells.ceiling
    chances = np.exp(weights - logsumexp(weights, axis=1, keepdims=True)).cumsum(axis=1)
    s, pending = np.empty(len(problems)), np.arange(len(problems))
    while pending.size:
        row, (pick, place, test) = which[pending], rng.random((3, pending.size))
        at = row, (chances[row] <= pick[:, None] * chances[row, -1:]).sum(axis=1)
        if (cells.inner_tail[at] < -_REACH).any():
            raise ValueError(_BEYOND_DOUBLES)
        tail = np.exp(cells.outer_tail[at]) + (1 - place) * np.exp(cells.log_probability[at])
        for side, quantile in ((cells.is_left[at], ppf), (~cells.is_left[at], isf)):
            index = distinct[row[side], 0]
            s[pending[side]] = np.log(quantile(tail[side], index, 1, parameterization="B"))
        height = _log_likelihood(s[pending, None], distinct[row])[:, 0]
        pending = pending[~(np.log(test) < height - cells.ceiling[at])]
    return s


def _envelope(problems: Array) -> _Cells:
    index, half_count, log_q = problems.T
    peak = np.clip(log_q - np.log(half_count), -_REACH, _REACH)
    knots = np.column_stack(np.broadcast_arrays(-_REACH, -2.0, 0.0, 2.0, peak, peak + 2, _REACH))
    table = _with_tails(knots, index[:, None])
    for _ in range(_MOST_CELLS):
        table = np.take_along_axis(table, table[:1].argsort(axis=2), axis=2)
        cells = _cells(table, problems)
        low, high = (cells.log_probability + bound for bound in (cells.floor, cells.ceiling))
        top = high.max(axis=1, keepdims=True)
        low, high = np.exp(low - top), np.exp(high - top)
        loose = ~(low.sum(axis=1) > _LEAST_ACCEPTANCE * high.sum(axis=1))
        if not loose.any():
            if (peak == _REACH).any() or (table[1, :, 0] > -40).any():  # mass beyond the knots
                break
            return cells
        worst = (high - low)[loose].argmax(axis=1)
        middle = np.arcsinh([table[0, loose, worst], table[0, loose, worst + 1]]).mean(axis=0)
        new = table[:, :, -1].copy()  # the other rows get an empty cell
        new[:, loose] = _with_tails(np.sinh(middle), index[loose])
        table = np.dstack([table, new])
    raise ValueError(_BEYOND_DOUBLES)


def _with_tails(s: Array, index: Array) -> Array:
    """Stack s, and A's two log-tails there. A is standard in form B, with beta = 1."""
    a = np.exp(np.minimum(s, _REACH))
    return np.stack([s, *(tail(a, index, 1, parameterization="B") for tail in (logcdf, logsf))])


def _cells(table: Array, problems: Array) -> _Cells:
    s, log_cdf, log_sf = table
    is_left = log_cdf[:, 1:] < log_sf[:, :-1]
    inner = np.where(is_left, log_cdf[:, 1:], log_sf[:, :-1])
    outer = np.where(is_left, log_cdf[:, :-1], log_sf[:, 1:])
    log_probability = np.where(outer < inner, inner + np.log(-np.expm1(outer - inner)), -np.inf)
    heights = _log_likelihood(s, problems)
    ends = heights[:, :-1], heights[:, 1:]
    return _Cells(is_left, inner, outer, log_probability, np.minimum(*ends), np.maximum(*ends))
