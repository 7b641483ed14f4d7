"""Plane rotations of a matrix's columns, which leave `matrix @ matrix.T` as it is.

A matrix is stored with a column in each row of an array, padded to whole vectors of four.
"""

import math

from pymc_stable._kernels.jit.decorators import inline, shared
from pymc_stable._kernels.simd.lanes import load4, repeat4, store, total
from pymc_stable._types import Array

_NEGLIGIBLE = 1e-290  # a rotation made from subnormal numbers would not be orthogonal


@shared
def padded(length: int) -> int:
    """The least multiple of four that holds `length`."""
    return (length + 3) // 4 * 4


@inline
def dot(left: Array, right: Array) -> float:
    """The inner product of two padded vectors."""
    products = repeat4(0.0)
    for at in range(0, left.size, 4):
        products = products + load4(left, at) * load4(right, at)
    return total(products)


@inline
def add(target: Array, factor: float, source: Array) -> None:
    """target += factor * source, for padded vectors."""
    for at in range(0, target.size, 4):
        store(target, at, load4(target, at) + load4(source, at) * factor)


@inline
def combine(target: Array, columns: Array, factors: Array, first: int, stop: int) -> None:
    """target = the sum of factors[m] * columns[m], for m from `first` to before `stop`."""
    for at in range(0, target.size, 4):
        part = repeat4(0.0)
        for m in range(first, stop):
            part = part + load4(columns, m * target.size + at) * factors[m]
        store(target, at, part)


@inline
def _rotate(columns: Array, j: int, cosine: float, sine: float, first_row: int) -> None:
    """Mix columns j - 1 and j."""
    height = columns.shape[1]
    for at in range(j * height + first_row // 4 * 4, (j + 1) * height, 4):
        left, right = load4(columns, at - height), load4(columns, at)
        store(columns, at - height, left * cosine + right * sine)
        store(columns, at, right * cosine - left * sine)


@inline
def triangulate(columns: Array, rows: int, record: Array) -> None:
    """Zero the first `rows` rows right of the diagonal, to within rounding.

    Mixing only neighbours, from the right, keeps most of a sparse transition's zeros. Unless it is
    empty, `record` gets the cosine and sine of each rotation.
    """
    count = 0
    for i in range(rows):
        removed = columns[len(columns) - 1, i]
        square = removed * removed  # carried along, so that no root waits for the last
        for j in range(len(columns) - 1, i, -1):
            kept, cosine, sine = columns[j - 1, i], 1.0, 0.0
            square += kept * kept
            if not abs(removed) < _NEGLIGIBLE:
                length = math.sqrt(square)
                if not 1e-150 < length < 1e150:
                    length = math.hypot(kept, removed)
                cosine, sine, kept = kept / length, removed / length, length
                _rotate(columns, j, cosine, sine, i)
            if record.size:
                record[count], record[count + 1] = cosine, sine
            removed, count = kept, count + 2


@inline
def rotate_back(columns: Array, rows: int, record: Array) -> None:
    """Undo the rotations that `triangulate` recorded, on other columns."""
    count = record.size
    for i in range(rows - 1, -1, -1):
        for j in range(i + 1, len(columns)):
            count -= 2
            cosine, sine = record[count], record[count + 1]
            if sine != 0 or cosine != 1:
                _rotate(columns, j, cosine, -sine, 0)
