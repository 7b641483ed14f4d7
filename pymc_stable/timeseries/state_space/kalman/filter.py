"""The Kalman filter over a batch of whole series, its adjoint, and its simulation smoother.

The adjoint and the smoother undo the rotations of `update.py`. The likelihood depends on a root
only through `root @ root.T`, so the adjoint may hold them fixed, and needs no invertible root.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.jit.entry import BAD_SHAPES, CUBE, DONE, MATRIX, VECTOR, Entry
from pymc_stable._kernels.simd.lanes import load4, repeat4, store
from pymc_stable._types import Array
from pymc_stable.timeseries.state_space.kalman.givens import add, combine, dot, rotate_back
from pymc_stable.timeseries.state_space.kalman.update import (
    BATCH,
    LOG_ROOT_TWO_PI,
    System,
    Workspace,
    design_at,
    first_row,
    first_shock,
    kalman_step,
    member,
    new_beliefs,
    new_workspace,
    prepare_step,
    shapes_agree,
    sizes,
    start_belief,
    time_of,
    width,
)


class _Tape(NamedTuple):
    """What the forward pass keeps."""

    beliefs: Array  # (1 + steps, ...): that after step t is at 1 + t
    residual: Array  # (steps,)
    rotations: Array  # (steps, 2 count)


class _Adjoint(NamedTuple):
    """What the adjoint carries back in time. Its vectors are laid out as a belief's are."""

    columns: Array  # the partials in the step's matrix
    mean: Array  # and in the mean
    effects: Array  # the sum of those in the transition's and the selection's columns, until stored
    rows: Array  # the transition's rows
    design: Array
    spare: Array


@register_jitable
def _blank_tape(system: System) -> _Tape:
    n, (d, k) = system.y.size, sizes(system)
    rotations = np.empty((n, (1 + d) * (2 * k + d)))
    return _Tape(new_beliefs(system, 1 + n), np.empty(n), rotations)


@inner
def _filter(system: System, tape: _Tape, work: Workspace) -> float:
    """Fill the tape, and return the log-likelihood."""
    total, lost, beliefs = 0.0, 0.0, tape.beliefs
    work.prepared_for[0] = -1
    start_belief(system, beliefs[0])
    for t in range(system.y.size):
        prepare_step(system, work, t)
        residual = kalman_step(system, work, t, beliefs[t], beliefs[1 + t], tape.rotations[t])
        tape.residual[t] = residual
        if not math.isnan(system.y[t]):
            term = -LOG_ROOT_TWO_PI - math.log(beliefs[1 + t, 0, 0]) - 0.5 * residual**2 - lost
            lost, total = (total + term - total) - term, total + term  # Kahan's sum
    return total


@inline
def _undo_update(system: System, tape: _Tape, t: int, adjoint: _Adjoint, partials: System) -> None:
    """Take the adjoint from after y[t] was seen to before. See `_backward_pass`."""
    d, columns, belief = sizes(system)[0], adjoint.columns, tape.beliefs[1 + t]
    height, gain, sd, residual = columns.shape[1], belief[0], belief[0, 0], tape.residual[t]
    d_error = (dot(gain, adjoint.mean) - residual) / sd
    for at in range(0, height, 4):
        store(columns, at, load4(adjoint.mean, at) * residual)
    columns[0, 0], columns[0, 1 + d] = -1 / sd - d_error * residual, residual
    for j in range(1, 1 + d):  # the zeros beside the sd of y have partials too
        columns[j, 0] = (columns[j, 1 + d] * residual - dot(columns[j], gain)) / sd
    for at in range((1 + d) * height, columns.size, 4):
        store(columns, at, repeat4(0.0))

    seen, first = not math.isnan(system.y[t]), design_at(system, t)
    if seen:  # rotations keep inner products, so the belief serves for the spread
        combine(adjoint.spare, belief, columns[:, 0], 0, 1 + d)
        for i in range(d):
            predicted = belief[1 + d, 1 + i] - gain[1 + i] * residual
            partials.design[first + i] += adjoint.spare[1 + i] - d_error * predicted
            adjoint.design[1 + i] = system.design[first + i]
    rotate_back(columns, 1 + d, tape.rotations[t])
    if seen:
        partials.y[t], partials.noise_mean[t] = d_error, -d_error
        partials.noise_sd[t] = columns[0, 0]
        add(adjoint.mean, -d_error, adjoint.design)
        for j in range(1, len(columns)):
            add(columns[j], columns[j, 0], adjoint.design)


@inline
def _undo_shocks(system: System, t: int, adjoint: _Adjoint, partials: System) -> None:
    (d, k), (time, _), columns = sizes(system), time_of(system, t), adjoint.columns
    selection = system.selection[first_row(system.selection, d, time) :]
    for j in range(max(first_shock(system, t), 0), k):  # whose sign the compiler then knows
        by_mean, by_sd = 0.0, 0.0
        for i in range(d):
            by_mean += selection[i, j] * adjoint.mean[1 + i]
            by_sd += selection[i, j] * columns[1 + d + j, 1 + i]
        partials.shock_mean[j, time], partials.shock_sd[j, time] = by_mean, by_sd
        add(adjoint.effects[1 + d + j], system.shock_mean[j, time], adjoint.mean)
        add(adjoint.effects[1 + d + j], system.shock_sd[j, time], columns[1 + d + j])


@inline
def _undo_transition(before: Array, adjoint: _Adjoint, d: int) -> None:
    """Take it on back to the belief before."""
    columns = adjoint.columns
    for m in range(1, 1 + d):
        combine(adjoint.spare, columns, before[:, m], 1, 1 + m)
        add(adjoint.spare, before[1 + d, m], adjoint.mean)
        add(adjoint.effects[m], 1.0, adjoint.spare)
    _through_transition(adjoint.mean, adjoint, d)
    for j in range(1, 1 + d):
        smoothed = columns[j, 1 + d]
        _through_transition(columns[j], adjoint, d)
        columns[j, 1 + d] = smoothed


@inline
def _through_transition(vector: Array, adjoint: _Adjoint, d: int) -> None:
    combine(adjoint.spare, adjoint.rows, vector, 1, 1 + d)
    for at in range(0, vector.size, 4):
        store(vector, at, load4(adjoint.spare, at))


@inner
def _read_rows(system: System, adjoint: _Adjoint, time: int) -> None:
    d, _ = sizes(system)
    row = first_row(system.transition, d, time)
    for i in range(d):
        for j in range(d):
            adjoint.rows[1 + i, 1 + j] = system.transition[row + i, j]


@inner
def _store_effects(adjoint: _Adjoint, time: int, partials: System) -> None:
    d, _ = sizes(partials)
    for first, matrices in ((1, partials.transition), (1 + d, partials.selection)):
        row = first_row(matrices, d, time)
        for i in range(d):
            for j in range(matrices.shape[1]):
                matrices[row + i, j] += adjoint.effects[first + j, 1 + i]
    for at in range(0, adjoint.effects.size, 4):
        store(adjoint.effects, at, repeat4(0.0))


@inner
def _backward_pass(system: System, tape: _Tape, adjoint: _Adjoint, partials: System) -> None:
    """Add the log-likelihood's gradient to `partials`. The `adjoint` comes as zeros.

    Element 1 + d of the adjoint's columns is the smoothed mean of (noise, z, shocks). That equals
    `root.T @ adjoint.mean`, whose terms cancel after a huge shock.
    """
    (d, _), steps, p = sizes(system), system.y.size, width(system)
    varies = len(system.transition) > d or len(system.selection) > d
    for t in range(steps - 1, -1, -1):
        time, column = time_of(system, t)
        if column == 0 and (varies or t + p == steps):
            _read_rows(system, adjoint, time)
        _undo_update(system, tape, t, adjoint, partials)
        _undo_shocks(system, t, adjoint, partials)
        if column == 0 and t > 0:
            _undo_transition(tape.beliefs[t], adjoint, d)
        else:  # the state stayed as it was
            for j in range(1, 1 + d):
                adjoint.columns[j, 0] = 0.0
        if column == 0 and (varies or t == 0):
            _store_effects(adjoint, time, partials)
    for i in range(system.start_mean.size):
        partials.start_mean[i] += adjoint.mean[1 + i]
        for j in range(system.start_mean.size):
            partials.start_root[i, j] += adjoint.columns[1 + j, 1 + i]


@kernel
def log_likelihood(batch: System, partials: System, out: Array) -> int:
    """Put the sum of the log-likelihoods in `out[0]`, and its gradient in `partials`, now zeros."""
    if not shapes_agree(batch):
        return BAD_SHAPES
    tape, work, total = _blank_tape(member(batch, 0)), new_workspace(member(batch, 0)), 0.0
    matrices, vectors = np.empty((3, *work.columns.shape)), np.empty((3, work.columns.shape[1]))
    adjoint = _Adjoint(matrices[0], vectors[0], matrices[1], matrices[2], vectors[1], vectors[2])
    for j in range(len(batch.y)):
        system = member(batch, j)
        total += _filter(system, tape, work)
        matrices.fill(0.0)
        vectors.fill(0.0)
        _backward_pass(system, tape, adjoint, member(partials, j))
    out[0] = total if math.isfinite(total) else -math.inf
    return DONE


@inner
def _smooth(tape: _Tape, last: Array, fresh: Array, normals: Array, path: Array) -> None:
    d, p = last.size, len(fresh) // len(path)
    for j in range(d):
        normals[1 + j, 0] = last[j]
    for t in range(len(fresh) - 1, -1, -1):
        belief, state = tape.beliefs[1 + t], path[t // p]
        for i in range(state.size):
            state[i] = belief[1 + d, 1 + i]
            for j in range(1, 2 + i):
                state[i] += belief[j, 1 + i] * normals[j, 0]
        normals[0, 0] = tape.residual[t]
        for j in range(fresh.shape[1]):
            normals[1 + d + j, 0] = fresh[t, j]
        rotate_back(normals, 1 + d, tape.rotations[t])


@kernel
def smoothed_path(batch: System, last: Array, fresh: Array, paths: Array) -> int:
    """Fill `paths`, each of shape (n, d - q), with a draw of the states given all the data.

    Each `last` (d,) and `fresh` (n p, k) is standard normal: z at the end, and at each step the
    coordinates that the rotations left out of both y and the state. Zeros give the smoothed mean.
    """
    if not shapes_agree(batch):
        return BAD_SHAPES
    tape, work = _blank_tape(member(batch, 0)), new_workspace(member(batch, 0))
    normals = np.zeros((len(work.columns), 4))
    for j in range(len(batch.y)):
        _filter(member(batch, j), tape, work)
        _smooth(tape, last[j], fresh[j], normals, paths[j])
    return DONE


@kernel
def prediction_errors(batch: System, out: Array, last: Array) -> int:
    """Fill `out[0]` with each y's residual, and `out[1]` with its sd given the earlier ones.

    Each `last` gets a row for each of the d columns of the last state's root, and one for its mean.
    """
    if not shapes_agree(batch):
        return BAD_SHAPES
    tape, work = _blank_tape(member(batch, 0)), new_workspace(member(batch, 0))
    for j in range(len(batch.y)):
        _filter(member(batch, j), tape, work)
        for t in range(tape.residual.size):
            out[0, j, t], out[1, j, t] = tape.residual[t], tape.beliefs[1 + t, 0, 0]
        for m in range(last.shape[1]):
            for i in range(last.shape[2]):
                last[j, m, i] = tape.beliefs[tape.residual.size, 1 + m, 1 + i]
    return DONE


SHAPE_ERROR = (
    "StateSpace: the lengths of the series, of mu and of the mixing variables, or the shapes of "
    "the matrices, do not match. After pm.set_data, resize every array that runs in time"
)
_entry = partial(Entry, shape_error=SHAPE_ERROR)
LOG_LIKELIHOOD = _entry(f"{__name__}:LOG_LIKELIHOOD", log_likelihood, (BATCH, BATCH, VECTOR))
SMOOTHED_PATH = _entry(f"{__name__}:SMOOTHED_PATH", smoothed_path, (BATCH, MATRIX, CUBE, CUBE))
PREDICTION_ERRORS = _entry(f"{__name__}:PREDICTION_ERRORS", prediction_errors, (BATCH, CUBE, CUBE))
