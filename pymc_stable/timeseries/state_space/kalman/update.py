"""One step of a square-root Kalman filter, for one series.

Given the data so far, the state is `mean + root @ z`, with z standard normal. A step writes the
next y and state as a matrix times (noise, z, shocks), and rotates that matrix's columns:

    [noise_sd, design @ spread]        [sd of y, 0,        0]
    [0,        spread         ]   ->   [gain,    new root, 0]

where `spread = [transition @ root, selection * shock_sd]`. No variance is ever subtracted from
another, so a shock may dwarf the rest.

A *belief* is what a step leaves: the columns of the matrix on the right, and the mean in its last
row. In each of those vectors, element 0 stands for y, and elements 1 to d for the states.

If a time has p values, each takes a step of its own, and the state moves only before the first. So
y is always a scalar, and the cost is linear in p (Durbin and Koopman, 2012, section 6.4).
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types
from numba.extending import register_jitable

from pymc_stable._kernels.jit.decorators import allocating, inline, inner, shared
from pymc_stable._kernels.jit.entry import CUBE, MATRIX, VECTOR
from pymc_stable._kernels.simd.lanes import load4, repeat4, store
from pymc_stable._types import Array, Indices, Numeric
from pymc_stable.timeseries.state_space.kalman.givens import add, combine, padded, triangulate

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class System(NamedTuple):
    """A Gaussian model of n times, each with p values, and of d states and k shocks.

    What varies lies end to end. The matrices and the shocks of time 0 are not used, with one
    exception. Noise whose p values are dependent is held in the last q = p states, which the last
    q shocks set afresh at every time, the first too. Otherwise q is 0.

    In a *batch* of such models, each array has one more axis, in front. An array that they all
    share has a length of 1 there.
    """

    y: Numeric  # (n p,), with NaN where it is missing
    noise_mean: Numeric  # (n p,)
    noise_sd: Numeric  # (n p,)
    shock_mean: Numeric  # (k, n)
    shock_sd: Numeric  # (k, n)
    transition: Numeric  # (d, d) or (n d, d)
    design: Numeric  # (d,), (p d,) or (n p d,)
    selection: Numeric  # (d, k) or (n d, k)
    start_mean: Numeric  # (d - q,)
    start_root: Numeric  # (d - q, d - q)


SYSTEM = types.NamedTuple(
    (VECTOR, VECTOR, VECTOR, MATRIX, MATRIX, MATRIX, VECTOR, MATRIX, VECTOR, MATRIX), System
)
BATCH = types.NamedTuple((*[MATRIX] * 3, *[CUBE] * 3, MATRIX, CUBE, MATRIX, CUBE), System)


@allocating
def member(batch: System, j: int) -> System:
    """One of a batch, as views."""
    return System(
        batch.y[j],
        batch.noise_mean[j],
        batch.noise_sd[j],
        batch.shock_mean[j],
        batch.shock_sd[j],
        batch.transition[j % len(batch.transition)],
        batch.design[j % len(batch.design)],
        batch.selection[j % len(batch.selection)],
        batch.start_mean[j % len(batch.start_mean)],
        batch.start_root[j % len(batch.start_root)],
    )


@shared
def sizes(system: System) -> tuple[int, int]:
    """The numbers of states and of shocks."""
    return system.transition.shape[-1], system.selection.shape[-1]


@shared
def width(system: System) -> int:
    """The number of values at each time."""
    return system.y.shape[-1] // system.shock_sd.shape[-1]


@inline
def time_of(system: System, t: int) -> tuple[int, int]:
    """The time of step t, and which of that time's values it takes."""
    return (t, 0) if system.y.size == system.shock_sd.shape[1] else divmod(t, width(system))


@inline
def first_shock(system: System, t: int) -> int:
    """The shocks that come in step t are those from this one on."""
    (d, k), (_, column) = sizes(system), time_of(system, t)
    return k if column else 0 if t else k - (d - system.start_mean.size)


@inline
def first_row(matrices: Array, d: int, time: int) -> int:
    """Where the transition or the selection of a time begins."""
    return 0 if len(matrices) == d else time * d


class Workspace(NamedTuple):
    """A step's scratch space."""

    effects: Array  # (1 + d + k, height): on y and the states, of each last state and each shock
    prepared_for: Indices  # (1,): the kind of step for which `effects` holds
    columns: Array  # (1 + d + k, height)


@register_jitable
def new_workspace(system: System) -> Workspace:
    d, k = sizes(system)
    shape = (1 + d + k, padded(2 + d))  # the adjoint needs one more element
    return Workspace(np.zeros(shape), np.full(1, -1), np.zeros(shape))


@register_jitable
def new_beliefs(system: System, count: int) -> Array:
    """Room for `count` beliefs. The first is the one before time 0."""
    d, _ = sizes(system)
    beliefs = np.empty((count, 2 + d, padded(2 + d)))
    start_belief(system, beliefs[0])
    return beliefs


@inner
def start_belief(system: System, belief: Array) -> None:
    (d, _), started = sizes(system), system.start_mean.size
    for j in range(2 + d):
        for i in range(belief.shape[1]):
            belief[j, i] = 0.0
    for i in range(started):
        belief[1 + d, 1 + i] = system.start_mean[i]
        for j in range(started):
            belief[1 + j, 1 + i] = system.start_root[i, j]


@inner
def shapes_agree(batch: System) -> bool:
    """Whether the arrays' shapes agree. Those that run in time cannot be shared."""
    (count, steps), (d, k), n = batch.y.shape, sizes(batch), batch.shock_sd.shape[2]
    started, p = batch.start_mean.shape[1], steps // max(n, 1)
    for matrices in (batch.transition, batch.selection):
        if len(matrices) not in (1, count) or matrices.shape[1] not in (d, n * d):
            return False
    for length in (len(batch.design), len(batch.start_mean), len(batch.start_root)):
        if length not in (1, count):
            return False
    return (
        batch.noise_mean.shape == batch.noise_sd.shape == (count, steps)
        and batch.shock_mean.shape == batch.shock_sd.shape == (count, k, n)
        and batch.start_root.shape[1:] == (started, started)
        and (started == d or (started == d - p and k >= p))
        and batch.design.shape[1] in (d, p * d, steps * d)
        and steps == n * p
        and count * steps > 0
    )


@inline
def design_at(system: System, t: int) -> int:
    """Where the design of step t begins."""
    (d, _), size = sizes(system), system.design.size
    return 0 if size == d else t * d if size == system.y.size * d else time_of(system, t)[1] * d


@inline
def prepare_step(system: System, work: Workspace, t: int) -> None:
    """Make `work.effects` those of step t."""
    d, is_scalar = sizes(system)[0], system.y.size == system.shock_sd.shape[1]
    is_constant = system.design.size == len(system.transition) == len(system.selection) == d
    kind = 2 * (min(t, 1) if is_constant and is_scalar else t) + math.isnan(system.y[t])
    if kind != work.prepared_for[0]:
        work.prepared_for[0] = kind
        _fill_effects(system, work.effects, t)


@inner
def _fill_effects(system: System, effects: Array, t: int) -> None:
    (d, k), (time, column), first = sizes(system), time_of(system, t), design_at(system, t)
    moves, shocks = t > 0 and column == 0, d + first_shock(system, t)
    transition = system.transition[first_row(system.transition, d, time) :]
    selection = system.selection[first_row(system.selection, d, time) :]
    for j in range(d + k):
        on_y = 0.0
        for i in range(d):
            if j < d:
                effect = transition[i, j] if moves else 1.0 if i == j else 0.0
            else:
                effect = selection[i, j - d] if j >= shocks else 0.0
            effects[1 + j, 1 + i] = effect
            on_y += system.design[first + i] * effect
        effects[1 + j, 0] = 0.0 if math.isnan(system.y[t]) else on_y


@inner
def _hold(effects: Array, before: Array, columns: Array, mean: Array) -> None:
    """Predict y from a state that stays as it is."""
    stop = len(before) - 1
    for j in range(1, 1 + stop):
        target, on_y = columns[j] if j < stop else mean, 0.0
        for at in range(0, target.size, 4):
            store(target, at, repeat4(0.0))
        for m in range(j if j < stop else 1, stop):
            target[m] = before[j, m]
            on_y += effects[m, 0] * before[j, m]
        target[0] = on_y


@inline
def kalman_step(
    system: System, work: Workspace, t: int, before: Array, after: Array, record: Array
) -> float:
    """Take a belief past step t, for which `work` is prepared, and `record` the rotations.

    Returns the standardised residual: the error of the prediction of y, over its sd, which is
    `after[0, 0]`. Where y is missing they are 0 and 1.
    """
    (d, k), (time, column), (effects, _, columns) = sizes(system), time_of(system, t), work
    seen, height, mean = not math.isnan(system.y[t]), columns.shape[1], after[1 + d]
    for at in range(0, height, 4):
        store(columns, at, repeat4(0.0))
    columns[0, 0] = system.noise_sd[t] if seen else 1.0
    if column:
        _hold(effects, before, columns, mean)
    else:
        for j in range(1, 1 + d):  # only the first root may be other than triangular
            combine(columns[j], effects, before[j], j if t else 1, 1 + d)
        combine(mean, effects, before[1 + d], 1, 1 + d)
    shocks = first_shock(system, t)
    for j in range(k):
        shock_sd = system.shock_sd[j, time] if j >= shocks else 0.0
        for at in range((1 + d + j) * height, (2 + d + j) * height, 4):
            store(columns, at, load4(effects, at) * shock_sd)
        add(mean, system.shock_mean[j, time] if j >= shocks else 0.0, effects[1 + d + j])

    triangulate(columns, 1 + d, record)
    for at in range(0, (1 + d) * height, 4):
        store(after, at, load4(columns, at))
    if not seen:
        return 0.0
    residual = (system.y[t] - system.noise_mean[t] - mean[0]) / columns[0, 0]
    add(mean, residual, columns[0])
    return residual
