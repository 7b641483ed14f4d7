"""Move a large shock to another time.

The data may say little of when a jump came: it lies in a gap, or beside a point that is midway.
But NUTS keeps it at one time, since to move it two shocks must be large at once. Here each large
shock is laid over an ordinary one, drawn from the prior. Metropolis moves then slide it over the
other ordinary shocks, and change its size.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types
from scipy.special import expit, logit

from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.jit.entry import CUBE, DONE, MATRIX, VECTOR, Entry
from pymc_stable._types import Array, Indices, Mask
from pymc_stable.timeseries.state_space.kalman.entry import contiguous
from pymc_stable.timeseries.state_space.kalman.two_filter import (
    TwoFilter,
    invalidate,
    log_likelihood_after_change,
    new_two_filter,
)
from pymc_stable.timeseries.state_space.kalman.update import SYSTEM, System, width
from pymc_stable.timeseries.state_space.mixing.model import (
    LARGE,
    Model,
    Term,
    gaussian_system,
    log_prior,
    moments,
)

_SIZES, _SPACING = 64, 0.5  # the grid of values from LARGE up that its mixing variable may take
_TIMES = 64  # that it may take, if alpha or beta varies and so each needs a table
_FARTHEST = 32  # observed points, in one move
_TINY = np.finfo(float).tiny
_ANCHOR_SD = 50.0  # observed points: see `_Jumps.anchor`


class _Shocks(NamedTuple):
    """Those that have mixing variables, each of shape (k, n). Joint ones share the last two."""

    mean: Array  # of the ordinary shock
    sd: Array
    mu: Array
    sigma: Array
    level: Array  # the cell in which a shock of some fixed size lies
    has_jump: Mask


class _Jumps(NamedTuple):
    """The large shocks. Each has an element or a row."""

    row: Indices
    time: Indices
    cell: Indices
    earliest: Indices  # the time of its table's first row, if that has several
    # Taking them in order of time keeps the filters cheap, but the order must not depend on what
    # moves. So it is that of these Gaussian draws about their times, which enter the ratio.
    anchor: Array
    log_prior: Array  # (count, _SIZES)
    mean: Array  # (count, 1 or _TIMES, _SIZES), of the standard law
    sd: Array


def stretch_edges(is_seen: Mask) -> Indices:
    """The shocks from one observation to the next form a stretch. Time 0 has no shock."""
    return np.unique(np.r_[1, np.flatnonzero(is_seen) + 1, is_seen.size])


def move_jumps(model: Model, y: Array, tries: int, rng: np.random.Generator) -> Model:
    """Return the model after so many tries to move each large shock, and as many within its gap."""
    if not model.shock.mixing:
        return model
    shock, n = model.shock if model.shock.is_joint() else model.shock.mixed(), y.shape[-1]
    is_large = (shock.mixing[0] > LARGE) & np.isfinite(shock.mixing[0]) & (np.arange(n) > 0)
    is_large &= shock.alpha.min(axis=1, keepdims=True) < 2
    if not is_large.any():
        return model
    edges = stretch_edges(model.is_seen(y))
    jumps, grid = _jumps(shock, is_large, edges, rng)
    rows, count = jumps.row, jumps.row.size

    mixing = [v.copy() for v in shock.mixing]
    others = [v[rows, jumps.time] for v in mixing[1:]]
    fresh = (
        logit(expit(LARGE) * rng.random(count)),
        rng.logistic(size=count),
        rng.normal(size=count),
    )
    for v, values in zip(mixing, fresh, strict=False):
        v[rows, jumps.time] = values
    shape = max(len(is_large), len(shock.sigma)), n
    scales = shock.sigma * np.hypot.reduce(model.selections(), axis=1, initial=0.0).T[: shape[0]]
    scales = np.hypot.reduce(scales, keepdims=True) if shock.is_joint() else scales
    level = -shock.alpha.mean(axis=1, keepdims=True) * np.log(scales.clip(_TINY)) / _SPACING
    laws = *moments(shock._replace(mixing=tuple(mixing)), np), shock.mu, shock.sigma
    shocks = _Shocks._make(
        [
            *(np.broadcast_to(a, shape).copy() for a in laws),
            np.broadcast_to(level, is_large.shape).copy(),
            is_large.copy(),
        ]
    )
    system = contiguous(gaussian_system(model, y, np), copy=True)
    MOVE_JUMPS(system, shocks, jumps, edges, tries, rng)

    for v, values in zip(mixing, (grid[np.arange(count), jumps.cell], *others), strict=True):
        v[rows, jumps.time] = values
    return model.with_mixing(mixing, model.noise.mixing)


def _jumps(
    shock: Term, is_large: Mask, edges: Indices, rng: np.random.Generator
) -> tuple[_Jumps, Array]:
    """And each one's grid. A table's times lie at random about its shock, and so favour none."""
    rows, times = np.nonzero(is_large)
    anchors = edges.searchsorted(times, "right") - 1 + rng.normal(0, _ANCHOR_SD, times.size)
    order = np.argsort(anchors)
    rows, times, anchors = rows[order], times[order], anchors[order]
    span = 1 if shock.alpha.shape[1] == shock.beta.shape[1] == 1 else _TIMES
    earliest = times - rng.integers(span, size=rows.size)
    first, *others = (v[rows, times, None] for v in shock.mixing)
    cells = ((first[:, 0] - LARGE) // _SPACING % _SIZES).astype(np.int64)
    grid = first + _SPACING * (np.arange(_SIZES) - cells[:, None])

    columns = (earliest[:, None] + np.arange(span)).clip(0, is_large.shape[1] - 1)
    alpha, beta = (p[rows[:, None] % len(p), columns % p.shape[1], None] for p in shock[:2])
    zeros = np.zeros((rows.size, span, _SIZES))
    tables = moments(
        Term(alpha, beta, zeros, 1.0, tuple(zeros + v[:, None] for v in (grid, *others))), np
    )
    return _Jumps(rows, times, cells, earliest, anchors, log_prior(grid), *tables), grid


@inline
def _stretch_of(edges: Indices, time: int) -> int:
    low, high = 0, edges.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= time else (low, middle)
    return low


@inline
def _slide(
    system: System, shocks: _Shocks, jumps: _Jumps, i: int, old: int, new: int, cell: int
) -> None:
    at = new - jumps.earliest[i] if jumps.sd.shape[1] > 1 else 0
    for row in range(jumps.row[i], jumps.row[i] + 1 + len(shocks.sd) - len(shocks.has_jump)):
        system.shock_mean[row, old] = shocks.mean[row, old]
        system.shock_sd[row, old] = shocks.sd[row, old]
        sigma = shocks.sigma[row, new]
        system.shock_mean[row, new] = shocks.mu[row, new] + sigma * jumps.mean[i, at, cell]
        system.shock_sd[row, new] = sigma * jumps.sd[i, at, cell]


@inner
def _try_a_move(
    system: System,
    filters: TwoFilter,
    shocks: _Shocks,
    jumps: _Jumps,
    edges: Indices,
    i: int,
    distance: int,
    current: float,
    uniforms: Array,
) -> float:
    """To `distance` stretches later. Returns the log-likelihood after it, given that before it."""
    row, old, old_cell, span = jumps.row[i], jumps.time[i], jumps.cell[i], jumps.sd.shape[1]
    here = _stretch_of(edges, old)
    there = here + distance
    if not 0 <= there < edges.size - 1:
        return current
    choices = edges[there + 1] - edges[there]
    new = edges[there] + int(uniforms[0] * choices)
    shift = shocks.level[row, new] - shocks.level[row, old]
    if not abs(shift) < _SIZES:  # it may be NaN, which has no integer
        return current
    cell = old_cell + round(shift) + round(8 * (2 * uniforms[1] - 1) ** 5)
    is_free = cell != old_cell if new == old else not shocks.has_jump[row, new]
    is_tabulated = 0 <= cell < _SIZES and (span == 1 or 0 <= new - jumps.earliest[i] < span)
    if not (is_free and is_tabulated):
        return current

    log_ratio = jumps.log_prior[i, cell] - jumps.log_prior[i, old_cell]
    log_ratio += math.log(choices / (edges[here + 1] - edges[here]))
    log_ratio -= distance * (here + there - 2 * jumps.anchor[i]) / (2 * _ANCHOR_SD**2)
    _slide(system, shocks, jumps, i, old, new, cell)
    first, last = min(old, new) * width(system), max(old, new) * width(system)
    proposed = log_likelihood_after_change(system, filters, first, last)
    if not math.log(uniforms[2]) < log_ratio + proposed - current:
        _slide(system, shocks, jumps, i, new, old, old_cell)
        return current
    invalidate(filters, first, last)
    shocks.has_jump[row, old] = False
    shocks.has_jump[row, new], jumps.time[i], jumps.cell[i] = True, new, cell
    return proposed


@kernel
def move_large_shocks(
    system: System,
    shocks: _Shocks,
    jumps: _Jumps,
    edges: Indices,
    tries: int,
    rng: np.random.Generator,
) -> int:
    """Make the moves, and leave the outcome in `jumps`."""
    filters, uniforms = new_two_filter(system), np.empty(3)
    for i in range(jumps.row.size):
        step = jumps.time[i] * width(system)
        current = log_likelihood_after_change(system, filters, step, step)
        for turn in range(2 * tries):
            for j in range(uniforms.size):
                uniforms[j] = rng.random()
            distance = int((1 + _FARTHEST) ** rng.random()) * (1 if rng.random() < 0.5 else -1)
            current = _try_a_move(
                system, filters, shocks, jumps, edges, i, distance * (turn % 2), current, uniforms
            )
    return DONE


_INDICES = types.int64[::1]
_SHOCKS = types.NamedTuple((*[MATRIX] * 5, types.boolean[:, ::1]), _Shocks)
_JUMPS = types.NamedTuple((*[_INDICES] * 4, VECTOR, MATRIX, CUBE, CUBE), _Jumps)
MOVE_JUMPS = Entry(
    f"{__name__}:MOVE_JUMPS",
    move_large_shocks,
    (SYSTEM, _SHOCKS, _JUMPS, _INDICES, types.int64, types.npy_rng),
)
