"""Move a large shock to another time.

The data may say little of when a jump came: it lies in a gap, or beside a point that is midway.
But NUTS keeps it at one time, since to move it two shocks must be large at once. Here a large
shock's mixing variables trade places with an ordinary one's, and its size may change as they do.
The prior is the same at each time, so Metropolis' ratio needs only the likelihood and the size.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from pymc_stable._types import Array, Indices
from pymc_stable.compilation.entry import MATRIX, Entry
from pymc_stable.compilation.jit import inline, inner, kernel
from pymc_stable.kalman.entry import contiguous
from pymc_stable.kalman.mixing import Model, Term, gaussian_system, log_prior, moments
from pymc_stable.kalman.step import DONE, SYSTEM, System
from pymc_stable.kalman.track import Track, forget, log_likelihood_after_change, new_track

_LARGE = 4.0  # one mixing variable in 55 is larger. NUTS moves a smaller shock by itself.
_SIZES, _SPACING = 32, 0.5  # the grid of values of the mixing variable that a shock may take
_FARTHEST = 32  # observed points, in one move
_TETHER = 50.0  # observed points: see `_Movers.anchor`


class _Shocks(NamedTuple):
    """Those that have mixing variables, each of shape (k, n)."""

    mean: Array  # of the standard law, given the mixing variables
    sd: Array
    mu: Array
    sigma: Array
    level: Array  # the cell of the grid to which a size of 1 belongs, less a constant
    origin: Indices  # the time that each one's mixing variables came from; negative for a mover


class _Movers(NamedTuple):
    """The large shocks. Each has an element or a row."""

    row: Indices
    time: Indices
    cell: Indices
    # Taking them in order of time keeps the track cheap, but the order must not depend on what
    # moves. So it is that of these Gaussian draws about their times, which enter the ratio.
    anchor: Array
    mean: Array  # (count, _SIZES)
    sd: Array
    log_prior: Array


def has_one_shape(shock: Term) -> bool:
    """Whether alpha and beta are the same at each time, as `retime` needs."""
    return np.shape(shock.alpha)[-1] == np.shape(shock.beta)[-1] == 1


def retime(model: Model, y: Array, tries: int, rng: np.random.Generator) -> Model:
    """Return the model after so many moves of each large shock."""
    if not model.shock.mixing:
        return model
    shock = model.shock.mixed()
    sizes = shock.mixing[0]
    sigma = np.broadcast_to(shock.sigma, sizes.shape)
    is_large = (sizes > _LARGE) & (shock.alpha < 2) & (np.arange(y.size) > 0)
    if not is_large.any():
        return model
    # The shocks from one observation to the next form a stretch. Time 0 has no shock.
    edges = np.unique(np.r_[1, np.flatnonzero(~np.isnan(y)) + 1, y.size])
    rows, times = np.nonzero(is_large)
    anchors = rng.normal(edges.searchsorted(times, "right") - 1, _TETHER)
    rows, times, anchors = (a[np.argsort(anchors)] for a in (rows, times, anchors))

    cells = rng.integers(_SIZES, size=rows.size)
    grid = sizes[rows, times, None] + _SPACING * (np.arange(_SIZES) - cells[:, None])
    others = [v[rows, times, None] + 0 * grid for v in shock.mixing[1:]]
    alpha, beta = (np.broadcast_to(p, (len(sizes), 1))[rows] for p in shock[:2])
    on_grid = moments(Term(alpha, beta, 0 * grid, 1.0, (grid, *others)), np)
    weights = np.where(grid > _LARGE, log_prior(grid), -np.inf)
    movers = _Movers(rows, times.copy(), cells, anchors, *on_grid, weights)

    origin = np.where(is_large, -1, np.arange(y.size))
    level = -shock.alpha * np.log(np.maximum(sigma, np.finfo(float).tiny)) / _SPACING
    laws = *moments(shock._replace(mu=0.0, sigma=1.0), np), shock.mu, sigma, level
    shocks = _Shocks(*(np.array(np.broadcast_to(a, sizes.shape), order="C") for a in laws), origin)
    RETIME(contiguous(gaussian_system(model, y, np), copy=True), shocks, movers, edges, tries, rng)

    origin[rows, movers.time] = times
    mixing = [np.take_along_axis(v, origin, axis=1) for v in shock.mixing]
    mixing[0][rows, movers.time] = grid[np.arange(rows.size), movers.cell]
    return model._replace(shock=model.shock._replace(mixing=tuple(mixing)))


@inline
def _stretch_of(edges: Indices, time: int) -> int:
    low, high = 0, edges.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if edges[middle] <= time else (low, middle)
    return low


@inline
def _place(system: System, shocks: _Shocks, row: int, time: int, mean: float, sd: float) -> None:
    shocks.mean[row, time], shocks.sd[row, time] = mean, sd
    system.shock_mean[row, time] = shocks.mu[row, time] + shocks.sigma[row, time] * mean
    system.shock_sd[row, time] = shocks.sigma[row, time] * sd


@inner
def _try_a_move(
    system: System,
    track: Track,
    shocks: _Shocks,
    movers: _Movers,
    edges: Indices,
    i: int,
    current: float,
    uniforms: Array,
) -> float:
    """Return the log-likelihood after it, given that before it."""
    row, old, old_cell = movers.row[i], movers.time[i], movers.cell[i]
    here = _stretch_of(edges, old)
    distance = int((1 + _FARTHEST) ** (1.25 * abs(2 * uniforms[0] - 1) - 0.25))
    there = here + (distance if uniforms[0] < 0.5 else -distance)
    if not 0 <= there < edges.size - 1:
        return current
    choices = edges[there + 1] - edges[there]
    new = edges[there] + int(uniforms[1] * choices)
    cell = old_cell + round(shocks.level[row, new] - shocks.level[row, old])
    cell += round(8 * (2 * uniforms[2] - 1) ** (1 if new == old else 5))
    if not 0 <= cell < _SIZES or (new != old and shocks.origin[row, new] < 0):
        return current

    log_ratio = movers.log_prior[i, cell] - movers.log_prior[i, old_cell]
    log_ratio += math.log(choices / (edges[here + 1] - edges[here]))
    log_ratio += (here - there) * (here + there - 2 * movers.anchor[i]) / (2 * _TETHER**2)
    if log_ratio == -math.inf:
        return current
    first, last = min(old, new), max(old, new)
    mean, sd = shocks.mean[row, new], shocks.sd[row, new]
    _place(system, shocks, row, old, mean, sd)
    _place(system, shocks, row, new, movers.mean[i, cell], movers.sd[i, cell])
    proposed = log_likelihood_after_change(system, track, first, last)
    if not math.log(uniforms[3]) < log_ratio + proposed - current:
        _place(system, shocks, row, new, mean, sd)
        _place(system, shocks, row, old, movers.mean[i, old_cell], movers.sd[i, old_cell])
        return current
    forget(track, first, last)
    shocks.origin[row, old], shocks.origin[row, new] = shocks.origin[row, new], -1
    movers.time[i], movers.cell[i] = new, cell
    return proposed


@kernel
def move_large_shocks(
    system: System,
    shocks: _Shocks,
    movers: _Movers,
    edges: Indices,
    tries: int,
    rng: np.random.Generator,
) -> int:
    """Make the moves, and leave the outcome in `movers` and in `shocks.origin`."""
    track, uniforms = new_track(system), np.empty(4)
    for i in range(movers.row.size):
        current = log_likelihood_after_change(system, track, movers.time[i], movers.time[i])
        for _ in range(tries):
            for j in range(uniforms.size):
                uniforms[j] = rng.random()
            current = _try_a_move(system, track, shocks, movers, edges, i, current, uniforms)
    return DONE


_INDICES = types.int64[::1]
_SHOCKS = types.NamedTuple((*[MATRIX] * 5, types.int64[:, ::1]), _Shocks)
_MOVERS = types.NamedTuple((*[_INDICES] * 3, types.float64[::1], *[MATRIX] * 3), _Movers)
RETIME = Entry(
    f"{__name__}:RETIME",
    move_large_shocks,
    (SYSTEM, _SHOCKS, _MOVERS, _INDICES, types.int64, types.npy_rng),
)
