"""A square-root Kalman filter for one series, its adjoint, and its simulation smoother.

Given the data so far, the state is `mean + root @ z`, with z standard normal. A step writes the
next y and state as a matrix times (noise, z, shocks), and rotates that matrix's columns:

    [noise_sd, design @ spread]        [sd of y, 0,        0]
    [0,        spread         ]   ->   [gain,    new root, 0]

where `spread = [transition @ root, selection * shock_sd]`. No variance is ever subtracted from
another, so a shock may dwarf the rest.

The adjoint and the smoother undo the same rotations. The likelihood depends on a root only through
`root @ root.T`, so the adjoint may hold them fixed, and needs no root to be invertible.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types
from numba.extending import register_jitable

from pymc_stable._types import Array, Numeric
from pymc_stable.compilation.entry import MATRIX, VECTOR, Entry
from pymc_stable.compilation.jit import inline, inner, kernel

DONE, MISFIT = 1, 2  # what the kernels return: MISFIT if the arrays' shapes disagree
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_NEGLIGIBLE = 1e-290  # a rotation made from subnormal numbers would not be orthogonal


class System(NamedTuple):
    """A Gaussian model of n times, d states and k shocks. The shocks at time 0 are not used."""

    y: Numeric  # (n,), with NaN where it is missing
    noise_mean: Numeric  # (n,)
    noise_sd: Numeric  # (n,)
    shock_mean: Numeric  # (k, n)
    shock_sd: Numeric  # (k, n)
    transition: Numeric  # (d, d)
    design: Numeric  # (d,)
    selection: Numeric  # (d, k)
    start_mean: Numeric  # (d,)
    start_root: Numeric  # (d, d)


class _Tape(NamedTuple):
    """What the forward pass keeps of each time."""

    mean: Array  # (n, d)
    triangle: Array  # (n, 1 + d, 1 + d): the rotated matrix, less its columns of zeros
    surprise: Array  # (n,): the error of the prediction of y, over its standard deviation
    rotations: Array  # (n, count, 2): cosines and sines


@inline
def _rotate(work: Array, i: int, j: int, cosine: float, sine: float, first_row: int) -> None:
    for row in range(first_row, work.shape[0]):
        left, right = work[row, i], work[row, j]
        work[row, i], work[row, j] = cosine * left + sine * right, cosine * right - sine * left


@inline
def _triangulate(work: Array, rotations: Array, t: int) -> None:
    """Zero each row right of the diagonal. Going leftwards keeps a sparse transition's zeros."""
    count = 0
    for i in range(work.shape[0]):
        for j in range(work.shape[1] - 1, i, -1):
            kept, removed, cosine, sine = work[i, i], work[i, j], 1.0, 0.0
            if not abs(removed) < _NEGLIGIBLE:
                length = math.sqrt(kept * kept + removed * removed)
                if not 1e-150 < length < 1e150:
                    length = math.hypot(kept, removed)
                cosine, sine = kept / length, removed / length
                _rotate(work, i, j, cosine, sine, i + 1)
                work[i, i] = length
            work[i, j], rotations[t, count, 0], rotations[t, count, 1] = 0.0, cosine, sine
            count += 1


@inline
def _rotate_back(work: Array, tape: _Tape, t: int) -> None:
    count = tape.rotations.shape[1]
    for i in range(tape.mean.shape[1], -1, -1):
        for j in range(i + 1, work.shape[1]):
            count -= 1
            cosine, sine = tape.rotations[t, count, 0], tape.rotations[t, count, 1]
            if sine != 0 or cosine != 1:
                _rotate(work, i, j, cosine, -sine, 0)


@inline
def _predict(system: System, tape: _Tape, t: int, work: Array) -> None:
    """Put the state's mean before y[t] is seen in the tape, and its spread in `work`."""
    d, k = system.selection.shape
    for i in range(d):
        for j in range(work.shape[1]):
            work[1 + i, j] = 0.0
        if t == 0:
            tape.mean[0, i] = system.start_mean[i]
            for j in range(d):
                work[1 + i, 1 + j] = system.start_root[i, j]
            continue
        mean = 0.0
        for m in range(d):
            entry = system.transition[i, m]
            if entry != 0:
                mean += entry * tape.mean[t - 1, m]
                for j in range(m + 1):
                    work[1 + i, 1 + j] += entry * tape.triangle[t - 1, 1 + m, 1 + j]
        for j in range(k):
            mean += system.selection[i, j] * system.shock_mean[j, t]
            work[1 + i, 1 + d + j] = system.selection[i, j] * system.shock_sd[j, t]
        tape.mean[t, i] = mean


@inner
def _filter(system: System, tape: _Tape, work: Array) -> float:
    """Fill the tape, and return the log-likelihood."""
    d, total, lost = system.design.size, 0.0, 0.0
    for t in range(system.y.size):
        _predict(system, tape, t, work)
        seen, error = not math.isnan(system.y[t]), 0.0
        for j in range(work.shape[1]):
            work[0, j] = 0.0
        work[0, 0] = system.noise_sd[t] if seen else 1.0
        if seen:
            error = system.y[t] - system.noise_mean[t]
            for i in range(d):
                error -= system.design[i] * tape.mean[t, i]
                for j in range(1, work.shape[1]):
                    work[0, j] += system.design[i] * work[1 + i, j]
        _triangulate(work, tape.rotations, t)
        surprise = error / work[0, 0]
        tape.surprise[t] = surprise
        for i in range(1 + d):
            for j in range(1 + d):
                tape.triangle[t, i, j] = work[i, j]
        if seen:
            for i in range(d):
                tape.mean[t, i] += work[1 + i, 0] * surprise
            term = -_LOG_ROOT_TWO_PI - math.log(work[0, 0]) - 0.5 * surprise**2 - lost
            lost, total = (total + term - total) - term, total + term  # Kahan's sum
    return total


@inline
def _undo_update(
    system: System, tape: _Tape, t: int, work: Array, d_mean: Array, partials: System
) -> None:
    """Take `work` and `d_mean` from after y[t] was seen to before. See `_adjoint`."""
    d, sd, surprise = d_mean.size, tape.triangle[t, 0, 0], tape.surprise[t]
    pull = 0.0
    for i in range(d):
        pull += tape.triangle[t, 1 + i, 0] * d_mean[i]
        work[1 + i, 0] = d_mean[i] * surprise
    d_error = (pull - surprise) / sd
    work[0, 0], work[1 + d, 0] = -1 / sd - d_error * surprise, surprise
    for j in range(1, 1 + d):  # the zeros beside the sd of y have partials too
        slope = work[1 + d, j] * surprise
        for i in range(1, 1 + d):
            slope -= work[i, j] * tape.triangle[t, i, 0]
        work[0, j] = slope / sd
    for i in range(2 + d):
        for j in range(1 + d, work.shape[1]):
            work[i, j] = 0.0

    seen = not math.isnan(system.y[t])
    if seen:
        for i in range(d):  # rotations keep inner products, so the triangle serves for the spread
            gain = tape.triangle[t, 1 + i, 0]
            slope = -d_error * (tape.mean[t, i] - gain * surprise)
            for j in range(2 + i):
                slope += work[0, j] * tape.triangle[t, 1 + i, j]
            partials.design[i] += slope
    _rotate_back(work, tape, t)
    if seen:
        partials.y[t], partials.noise_mean[t], partials.noise_sd[t] = d_error, -d_error, work[0, 0]
        for i in range(d):
            d_mean[i] -= system.design[i] * d_error
            for j in range(1, work.shape[1]):
                work[1 + i, j] += system.design[i] * work[0, j]


@inline
def _undo_prediction(
    system: System, tape: _Tape, t: int, work: Array, d_mean: Array, partials: System, spare: Array
) -> None:
    """Take them on back to time t - 1."""
    d, k = system.selection.shape
    for i in range(d):
        for j in range(k):
            d_spread = work[1 + i, 1 + d + j]
            partials.shock_mean[j, t] += system.selection[i, j] * d_mean[i]
            partials.shock_sd[j, t] += system.selection[i, j] * d_spread
            partials.selection[i, j] += (
                d_mean[i] * system.shock_mean[j, t] + d_spread * system.shock_sd[j, t]
            )
        for j in range(1 + d):
            spare[i, j] = 0.0
    for i in range(d):
        for m in range(d):
            slope = d_mean[i] * tape.mean[t - 1, m]
            for j in range(1, 2 + m):
                slope += work[1 + i, j] * tape.triangle[t - 1, 1 + m, j]
            partials.transition[i, m] += slope
            entry = system.transition[i, m]
            if entry != 0:
                spare[m, 0] += entry * d_mean[i]
                for j in range(1, 1 + d):
                    spare[m, j] += entry * work[1 + i, j]
    for i in range(d):
        d_mean[i] = spare[i, 0]
        for j in range(1, 1 + d):
            work[1 + i, j] = spare[i, j]


@inner
def _adjoint(system: System, tape: _Tape, work: Array, partials: System, spare: Array) -> None:
    """Add the log-likelihood's gradient to `partials`. `work` and `partials` come as zeros.

    `work` holds the partials in the step's matrix. Its extra last row is the smoothed mean of
    (noise, z, shocks). That equals `root.T @ d_mean`, whose terms cancel after a huge shock.
    """
    d_mean = partials.start_mean
    for t in range(system.y.size - 1, -1, -1):
        _undo_update(system, tape, t, work, d_mean, partials)
        if t > 0:
            _undo_prediction(system, tape, t, work, d_mean, partials, spare)
    for i in range(d_mean.size):
        for j in range(d_mean.size):
            partials.start_root[i, j] = work[1 + i, 1 + j]


@inner
def _fits(system: System) -> bool:
    n, (d, k) = system.y.size, system.selection.shape
    return (
        system.noise_mean.size == system.noise_sd.size == n
        and system.shock_mean.shape == system.shock_sd.shape == (k, n)
        and system.transition.shape == system.start_root.shape == (d, d)
        and system.design.size == system.start_mean.size == d
    )


@register_jitable
def _blank_tape(n: int, d: int, k: int) -> _Tape:
    rotations = np.empty((n, (1 + d) * k + d * (1 + d) // 2, 2))
    return _Tape(np.empty((n, d)), np.empty((n, 1 + d, 1 + d)), np.empty(n), rotations)


@kernel
def log_likelihood(system: System, partials: System, out: Array) -> int:
    """Put the log-likelihood in `out[0]`, and add its gradient to `partials`, which are zeros."""
    if not _fits(system):
        return MISFIT
    d, k = system.selection.shape
    tape = _blank_tape(system.y.size, d, k)
    total = _filter(system, tape, np.empty((1 + d, 1 + d + k)))
    out[0] = total if math.isfinite(total) else -math.inf
    _adjoint(system, tape, np.zeros((2 + d, 1 + d + k)), partials, np.empty((d, 1 + d)))
    return DONE


@kernel
def smoothed_path(system: System, last: Array, fresh: Array, path: Array) -> int:
    """Fill `path`, of shape (n, d), with a draw of the states given all the data.

    `last` (d,) and `fresh` (n, k) are standard normal: z at the last time, and at each time the
    coordinates that the rotations left out of both y and the state. Zeros give the smoothed mean.
    """
    if not _fits(system):
        return MISFIT
    d, k = system.selection.shape
    tape, normals = _blank_tape(system.y.size, d, k), np.empty((1, 1 + d + k))
    _filter(system, tape, np.empty((1 + d, 1 + d + k)))
    for j in range(d):
        normals[0, 1 + j] = last[j]
    for t in range(system.y.size - 1, -1, -1):
        for i in range(d):
            path[t, i] = tape.mean[t, i]
            for j in range(1, 2 + i):
                path[t, i] += tape.triangle[t, 1 + i, j] * normals[0, j]
        normals[0, 0] = tape.surprise[t]
        for j in range(k):
            normals[0, 1 + d + j] = fresh[t, j]
        _rotate_back(normals, tape, t)
    return DONE


_SYSTEM = types.NamedTuple(
    (VECTOR, VECTOR, VECTOR, MATRIX, MATRIX, MATRIX, VECTOR, MATRIX, VECTOR, MATRIX), System
)
LOG_LIKELIHOOD = Entry(f"{__name__}:LOG_LIKELIHOOD", log_likelihood, (_SYSTEM, _SYSTEM, VECTOR))
SMOOTHED_PATH = Entry(f"{__name__}:SMOOTHED_PATH", smoothed_path, (_SYSTEM, VECTOR, MATRIX, MATRIX))
