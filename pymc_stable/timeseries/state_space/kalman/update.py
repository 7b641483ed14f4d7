"""One step of a square-root Kalman filter, for one series.

Given the data so far, the state is `mean + root @ z`, with z standard normal. A step writes the
next y and state as a matrix times (noise, z, shocks), and rotates that matrix's columns:

    [noise_sd, design @ spread]        [sd of y, 0,        0]
    [0,        spread         ]   ->   [gain,    new root, 0]

where `spread = [transition @ root, selection * shock_sd]`. No variance is ever subtracted from
another, so a shock may dwarf the rest.

A *belief* is what a step leaves: the columns of the matrix on the right, and the mean in its last
row. In each of those vectors, element 0 stands for y, and elements 1 to d for the states.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types
from numba.extending import register_jitable

from pymc_stable._kernels.jit.decorators import allocating, inline, inner
from pymc_stable._kernels.jit.entry import CUBE, MATRIX, VECTOR
from pymc_stable._kernels.simd.lanes import load4, repeat4, store
from pymc_stable._types import Array, Indices, Numeric
from pymc_stable.timeseries.state_space.kalman.givens import add, combine, padded, triangulate

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class System(NamedTuple):
    """A Gaussian model of n times, d states and k shocks. The shocks at time 0 are not used.

    In a *batch* of such models, each array has one more axis, in front. An array that they all
    share has a length of 1 there.
    """

    y: Numeric  # (n,), with NaN where it is missing
    noise_mean: Numeric  # (n,)
    noise_sd: Numeric  # (n,)
    shock_mean: Numeric  # (k, n)
    shock_sd: Numeric  # (k, n)
    transition: Numeric  # (d, d)
    design: Numeric  # (d,), or (n d,) with the times end to end
    selection: Numeric  # (d, k)
    start_mean: Numeric  # (d,)
    start_root: Numeric  # (d, d)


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


class Workspace(NamedTuple):
    """A step's scratch space."""

    effects: Array  # (1 + d + k, height): on y and the states, of each last state and each shock
    prepared_for: Indices  # (1,): the kind of time for which `effects` holds
    columns: Array  # (1 + d + k, height)


@register_jitable
def new_workspace(system: System) -> Workspace:
    d, k = system.selection.shape
    shape = (1 + d + k, padded(2 + d))  # the adjoint needs one more element
    return Workspace(np.zeros(shape), np.full(1, -1), np.zeros(shape))


@register_jitable
def new_beliefs(system: System, count: int) -> Array:
    """Room for `count` beliefs. The first is the one before time 0."""
    d = system.start_mean.size
    beliefs = np.empty((count, 2 + d, padded(2 + d)))
    start_belief(system, beliefs[0])
    return beliefs


@inner
def start_belief(system: System, belief: Array) -> None:
    d = system.start_mean.size
    for j in range(2 + d):
        for i in range(belief.shape[1]):
            belief[j, i] = 0.0
    for i in range(d):
        belief[1 + d, 1 + i] = system.start_mean[i]
        for j in range(d):
            belief[1 + j, 1 + i] = system.start_root[i, j]


@inner
def shapes_agree(batch: System) -> bool:
    """Whether the arrays' shapes agree. Those that run in time cannot be shared."""
    (count, n), (_, d, k) = batch.y.shape, batch.selection.shape
    for shared in (batch.transition, batch.selection, batch.start_root):
        if len(shared) != 1 and len(shared) != count:
            return False
    return (
        batch.noise_mean.shape == batch.noise_sd.shape == (count, n)
        and batch.shock_mean.shape == batch.shock_sd.shape == (count, k, n)
        and batch.transition.shape[1:] == batch.start_root.shape[1:] == (d, d)
        and (batch.start_mean.shape == (1, d) or batch.start_mean.shape == (count, d))
        and (batch.design.shape[1] == d or batch.design.shape[1] == n * d)
        and (len(batch.design) == 1 or len(batch.design) == count)
        and count > 0
    )


@inline
def design_at(system: System, t: int) -> int:
    """Where the design of time t begins."""
    d = system.start_mean.size
    return 0 if system.design.size == d else t * d


@inline
def prepare_step(system: System, work: Workspace, t: int) -> None:
    """Make `work.effects` those of time t."""
    kind = 2 * (1 + design_at(system, t) if t else 0) + math.isnan(system.y[t])
    if kind != work.prepared_for[0]:
        work.prepared_for[0] = kind
        _fill_effects(system, work.effects, t)


@inner
def _fill_effects(system: System, effects: Array, t: int) -> None:
    (d, k), first = system.selection.shape, design_at(system, t)
    for j in range(d + k):
        on_y = 0.0
        for i in range(d):
            if t == 0:
                effect = 1.0 if i == j else 0.0
            else:
                effect = system.transition[i, j] if j < d else system.selection[i, j - d]
            effects[1 + j, 1 + i] = effect
            on_y += system.design[first + i] * effect
        effects[1 + j, 0] = 0.0 if math.isnan(system.y[t]) else on_y


@inline
def kalman_step(
    system: System, work: Workspace, t: int, before: Array, after: Array, record: Array
) -> float:
    """Take a belief past time t, for which `work` is prepared, and `record` the rotations.

    Returns the standardised residual: the error of the prediction of y, over its sd, which is
    `after[0, 0]`. Where y is missing they are 0 and 1.
    """
    (d, k), (effects, _, columns) = system.selection.shape, work
    seen, height, mean = not math.isnan(system.y[t]), columns.shape[1], after[1 + d]
    for at in range(0, height, 4):
        store(columns, at, repeat4(0.0))
    columns[0, 0] = system.noise_sd[t] if seen else 1.0
    for j in range(1, 1 + d):  # only the first root may be other than triangular
        combine(columns[j], effects, before[j], j if t else 1, 1 + d)
    combine(mean, effects, before[1 + d], 1, 1 + d)
    for j in range(k):
        shock_sd = system.shock_sd[j, t] if t else 0.0
        for at in range((1 + d + j) * height, (2 + d + j) * height, 4):
            store(columns, at, load4(effects, at) * shock_sd)
        add(mean, system.shock_mean[j, t] if t else 0.0, effects[1 + d + j])

    triangulate(columns, 1 + d, record)
    for at in range(0, (1 + d) * height, 4):
        store(after, at, load4(columns, at))
    if not seen:
        return 0.0
    residual = (system.y[t] - system.noise_mean[t] - mean[0]) / columns[0, 0]
    add(mean, residual, columns[0])
    return residual
