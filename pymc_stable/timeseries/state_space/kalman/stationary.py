"""The stationary covariance of an autoregression, carried on smoothly to where there is none.

If `a[0] x[t] + ... + a[p] x[t - p]` is standard white noise, then p values in a row have the
precision matrix (Gohberg and Semencul's formula)

    M[i, j] = M[i - 1, j - 1] + a[i] a[j] - a[p - i] a[p - j].

That is positive definite just where the process is stationary. Here each of its eigenvalues m is
replaced by `hypot(1, (m + hypot(m, 1)) / 2)`. So a variance well below 1 is left as it is, and a
direction that has no stationary law gets a variance of about 1.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.jit.entry import CUBE, DONE, MATRIX, Entry
from pymc_stable._types import Array

_MOST_SWEEPS = 40  # convergence is quadratic, and takes about ten
_ROUNDING = 1e-16


@inline
def _mix(left: Array, right: Array, cosine: float, sine: float) -> None:
    for m in range(left.size):
        left[m], right[m] = cosine * left[m] - sine * right[m], sine * left[m] + cosine * right[m]


@inner
def _diagonalise(matrix: Array, vectors: Array) -> None:
    """Jacobi's method. `vectors` comes as the identity, and leaves with eigenvectors as rows."""
    for _ in range(_MOST_SWEEPS):
        is_done = True
        for i in range(len(matrix)):
            for j in range(i):
                first, second, between = matrix[i, i], matrix[j, j], matrix[i, j]
                if not abs(between) > _ROUNDING * (abs(first) + abs(second)):
                    continue
                is_done, ratio = False, (second - first) / (2 * between)
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(ratio * ratio + 1))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                _mix(matrix[i], matrix[j], cosine, cosine * tangent)
                _mix(vectors[i], vectors[j], cosine, cosine * tangent)
                for m in range(len(matrix)):
                    matrix[m, i], matrix[m, j] = matrix[i, m], matrix[j, m]
                matrix[i, i], matrix[j, j] = first - tangent * between, second + tangent * between
                matrix[i, j] = matrix[j, i] = 0.0
        if is_done:
            return


@inner
def _change_basis(matrix: Array, vectors: Array, is_back: bool, spare: Array) -> None:
    """Write a symmetric matrix in the basis of the rows of `vectors`, or take it back."""
    for source, target in ((matrix, spare), (spare, matrix)):
        for i in range(len(matrix)):
            for j in range(len(matrix)):
                total = 0.0
                for m in range(len(matrix)):
                    total += source[j, m] * (vectors[m, i] if is_back else vectors[i, m])
                target[i, j] = total


@inline
def _softened(m: float) -> tuple[float, float, float]:
    """For an eigenvalue: sqrt(m^2 + 1), the smooth positive part of m, and the sd."""
    length = math.hypot(m, 1.0)
    positive = (m + length) / 2 if m > 0 else 0.5 / (length - m)
    return length, positive, 1 / math.sqrt(math.hypot(positive, 1.0))


@inner
def _root(a: Array, cotangent: Array, root: Array, gradient: Array, work: Array) -> None:
    """Fill `root` with the covariance's symmetric root, and add a cotangent's pull to `gradient`.

    A function of a symmetric matrix has, in the basis of its eigenvectors, the divided differences
    for its partials. They are written here so that equal eigenvalues need no special case.
    """
    p = a.size - 1
    precision, vectors, pull, spare = work[0], work[1], work[2], work[3]
    for i in range(p):
        vectors[i, i] = 1.0
        for j in range(p):
            earlier = precision[i - 1, j - 1] if i and j else 0.0
            precision[i, j] = earlier + (a[i] * a[j] - a[p - i] * a[p - j])
            pull[i, j] = cotangent[i, j] + cotangent[j, i]
    _diagonalise(precision, vectors)
    _change_basis(pull, vectors, False, spare)
    for i in range(p):
        length, positive, sd = _softened(precision[i, i])
        for j in range(p):
            other_length, other_positive, other_sd = _softened(precision[j, j])
            slope = (positive + other_positive) / (length + other_length)
            slope *= (positive + other_positive) / (1 / sd**2 + 1 / other_sd**2)
            pull[i, j] *= -slope * (sd * other_sd) ** 2 / (sd + other_sd)
            root[i, j] = sd if i == j else 0.0
    _change_basis(root, vectors, True, spare)
    _change_basis(pull, vectors, True, spare)
    for i in range(p - 1, -1, -1):
        for j in range(p):
            pull[i, j] += pull[i + 1, j + 1] if max(i, j) + 1 < p else 0.0
            gradient[i] += pull[i, j] * a[j]
            gradient[p - i] -= pull[i, j] * a[p - j]


@kernel
def stationary_root(a: Array, cotangent: Array, root: Array, gradient: Array) -> int:
    """The same for each row of `a`."""
    for j in range(len(a)):
        _root(a[j], cotangent[j], root[j], gradient[j], np.zeros((4, *root.shape[1:])))
    return DONE


STATIONARY_ROOT = Entry(
    f"{__name__}:STATIONARY_ROOT", stationary_root, (MATRIX, CUBE, CUBE, MATRIX)
)
