"""The Kalman filter over a whole series, its adjoint, and its simulation smoother.

The adjoint and the smoother undo the rotations of `step.py`. The likelihood depends on a root only
through `root @ root.T`, so the adjoint may hold them fixed, and needs no root to be invertible.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.jit.entry import DONE, MATRIX, MISFIT, VECTOR, Entry
from pymc_stable._kernels.simd.lanes import load4, repeat4, store
from pymc_stable._types import Array
from pymc_stable.timeseries.state_space.kalman.givens import add, combine, dot, rotate_back
from pymc_stable.timeseries.state_space.kalman.update import (
    LOG_ROOT_TWO_PI,
    SYSTEM,
    Bench,
    System,
    advance,
    aim,
    design_at,
    fits,
    new_beliefs,
    new_bench,
)


class _Tape(NamedTuple):
    """What the forward pass keeps."""

    beliefs: Array  # (1 + n, ...): that after time t is at 1 + t
    surprise: Array  # (n,)
    rotations: Array  # (n, 2 count)


class _Sweep(NamedTuple):
    """What the adjoint carries back in time. Its vectors are laid out as a belief's are."""

    columns: Array  # the partials in the step's matrix
    mean: Array  # and in the mean
    effects: Array  # the sum so far of those in the transition's and the selection's columns
    rows: Array  # the transition's rows
    design: Array
    spare: Array


@register_jitable
def _blank_tape(system: System) -> _Tape:
    n, (d, k) = system.y.size, system.selection.shape
    rotations = np.empty((n, (1 + d) * (2 * k + d)))
    return _Tape(new_beliefs(system, 1 + n), np.empty(n), rotations)


@inner
def _filter(system: System, tape: _Tape, bench: Bench) -> float:
    """Fill the tape, and return the log-likelihood."""
    total, lost, beliefs = 0.0, 0.0, tape.beliefs
    for t in range(system.y.size):
        aim(system, bench, t)
        surprise = advance(system, bench, t, beliefs[t], beliefs[1 + t], tape.rotations[t])
        tape.surprise[t] = surprise
        if not math.isnan(system.y[t]):
            term = -LOG_ROOT_TWO_PI - math.log(beliefs[1 + t, 0, 0]) - 0.5 * surprise**2 - lost
            lost, total = (total + term - total) - term, total + term  # Kahan's sum
    return total


@inline
def _undo_update(system: System, tape: _Tape, t: int, sweep: _Sweep, partials: System) -> None:
    """Take the sweep from after y[t] was seen to before. See `_adjoint`."""
    d, columns, belief = system.start_mean.size, sweep.columns, tape.beliefs[1 + t]
    height, gain, sd, surprise = columns.shape[1], belief[0], belief[0, 0], tape.surprise[t]
    d_error = (dot(gain, sweep.mean) - surprise) / sd
    for at in range(0, height, 4):
        store(columns, at, load4(sweep.mean, at) * surprise)
    columns[0, 0], columns[0, 1 + d] = -1 / sd - d_error * surprise, surprise
    for j in range(1, 1 + d):  # the zeros beside the sd of y have partials too
        columns[j, 0] = (columns[j, 1 + d] * surprise - dot(columns[j], gain)) / sd
    for at in range((1 + d) * height, columns.size, 4):
        store(columns, at, repeat4(0.0))

    seen, first = not math.isnan(system.y[t]), design_at(system, t)
    if seen:  # rotations keep inner products, so the belief serves for the spread
        combine(sweep.spare, belief, columns[:, 0], 0, 1 + d)
        for i in range(d):
            predicted = belief[1 + d, 1 + i] - gain[1 + i] * surprise
            partials.design[first + i] += sweep.spare[1 + i] - d_error * predicted
            sweep.design[1 + i] = system.design[first + i]
    rotate_back(columns, 1 + d, tape.rotations[t])
    if seen:
        partials.y[t], partials.noise_mean[t] = d_error, -d_error
        partials.noise_sd[t] = columns[0, 0]
        add(sweep.mean, -d_error, sweep.design)
        for j in range(1, len(columns)):
            add(columns[j], columns[j, 0], sweep.design)


@inline
def _undo_prediction(system: System, tape: _Tape, t: int, sweep: _Sweep, partials: System) -> None:
    """Take it on back to time t - 1."""
    (d, k), columns, before = system.selection.shape, sweep.columns, tape.beliefs[t]
    for j in range(k):
        for i in range(d):
            partials.shock_mean[j, t] += system.selection[i, j] * sweep.mean[1 + i]
            partials.shock_sd[j, t] += system.selection[i, j] * columns[1 + d + j, 1 + i]
        add(sweep.effects[1 + d + j], system.shock_mean[j, t], sweep.mean)
        add(sweep.effects[1 + d + j], system.shock_sd[j, t], columns[1 + d + j])
    for m in range(1, 1 + d):
        combine(sweep.spare, columns, before[:, m], 1, 1 + m)
        add(sweep.spare, before[1 + d, m], sweep.mean)
        add(sweep.effects[m], 1.0, sweep.spare)
    _through_transition(sweep.mean, sweep, d)
    for j in range(1, 1 + d):
        smoothed = columns[j, 1 + d]
        _through_transition(columns[j], sweep, d)
        columns[j, 1 + d] = smoothed


@inline
def _through_transition(vector: Array, sweep: _Sweep, d: int) -> None:
    combine(sweep.spare, sweep.rows, vector, 1, 1 + d)
    for at in range(0, vector.size, 4):
        store(vector, at, load4(sweep.spare, at))


@inner
def _adjoint(system: System, tape: _Tape, sweep: _Sweep, partials: System) -> None:
    """Add the log-likelihood's gradient to `partials`. It and `sweep` come as zeros.

    Element 1 + d of the sweep's columns is the smoothed mean of (noise, z, shocks). That equals
    `root.T @ sweep.mean`, whose terms cancel after a huge shock.
    """
    d, k = system.selection.shape
    for i in range(d):
        for j in range(d):
            sweep.rows[1 + i, 1 + j] = system.transition[i, j]
    for t in range(system.y.size - 1, -1, -1):
        _undo_update(system, tape, t, sweep, partials)
        if t > 0:
            _undo_prediction(system, tape, t, sweep, partials)
    for i in range(d):
        partials.start_mean[i] = sweep.mean[1 + i]
        for j in range(d):
            partials.start_root[i, j] = sweep.columns[1 + j, 1 + i]
            partials.transition[i, j] = sweep.effects[1 + j, 1 + i]
        for j in range(k):
            partials.selection[i, j] = sweep.effects[1 + d + j, 1 + i]


@kernel
def log_likelihood(system: System, partials: System, out: Array) -> int:
    """Put the log-likelihood in `out[0]`, and add its gradient to `partials`, which are zeros."""
    if not fits(system):
        return MISFIT
    tape, bench = _blank_tape(system), new_bench(system)
    total = _filter(system, tape, bench)
    out[0] = total if math.isfinite(total) else -math.inf
    matrices, vectors = np.zeros((3, *bench.columns.shape)), np.zeros((3, bench.columns.shape[1]))
    sweep = _Sweep(matrices[0], vectors[0], matrices[1], matrices[2], vectors[1], vectors[2])
    _adjoint(system, tape, sweep, partials)
    return DONE


@kernel
def smoothed_path(system: System, last: Array, fresh: Array, path: Array) -> int:
    """Fill `path`, of shape (n, d), with a draw of the states given all the data.

    `last` (d,) and `fresh` (n, k) are standard normal: z at the last time, and at each time the
    coordinates that the rotations left out of both y and the state. Zeros give the smoothed mean.
    """
    if not fits(system):
        return MISFIT
    d, k = system.selection.shape
    tape, bench, normals = _blank_tape(system), new_bench(system), np.zeros((1 + d + k, 4))
    _filter(system, tape, bench)
    for j in range(d):
        normals[1 + j, 0] = last[j]
    for t in range(system.y.size - 1, -1, -1):
        belief = tape.beliefs[1 + t]
        for i in range(d):
            path[t, i] = belief[1 + d, 1 + i]
            for j in range(1, 2 + i):
                path[t, i] += belief[j, 1 + i] * normals[j, 0]
        normals[0, 0] = tape.surprise[t]
        for j in range(k):
            normals[1 + d + j, 0] = fresh[t, j]
        rotate_back(normals, 1 + d, tape.rotations[t])
    return DONE


@kernel
def prediction_errors(system: System, out: Array) -> int:
    """Fill `out`, of shape (2, n), with each y's surprise, and its sd given the earlier ones."""
    if not fits(system):
        return MISFIT
    tape = _blank_tape(system)
    _filter(system, tape, new_bench(system))
    for t in range(system.y.size):
        out[0, t], out[1, t] = tape.surprise[t], tape.beliefs[1 + t, 0, 0]
    return DONE


LOG_LIKELIHOOD = Entry(f"{__name__}:LOG_LIKELIHOOD", log_likelihood, (SYSTEM, SYSTEM, VECTOR))
SMOOTHED_PATH = Entry(f"{__name__}:SMOOTHED_PATH", smoothed_path, (SYSTEM, VECTOR, MATRIX, MATRIX))
PREDICTION_ERRORS = Entry(f"{__name__}:PREDICTION_ERRORS", prediction_errors, (SYSTEM, MATRIX))
