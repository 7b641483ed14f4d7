"""Points of one law that go through a method together, one in each lane.

A point alone waits on each step of its own arithmetic. In a batch every step is a short loop over
the points, which keeps the processor full.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import wide_log
from pymc_stable._kernels.simd.lanes import (
    WIDTH,
    Register,
    Vec4,
    load,
    repeat,
    scratch_record,
    store,
    vec,
    where_below,
)
from pymc_stable._types import Array, Record

BATCH_SIZE = 128
ROW = BATCH_SIZE + WIDTH  # the last lanes may hang over the end
BATCH = scratch_record(
    [
        ("places", "i8", ROW),  # each point's column in the result
        ("positions", "f8", ROW),
        ("arguments", "f8", ROW),  # of a method's polynomial
        ("sums", "f8", 4 * ROW),  # a row for the value, and one for each partial
        ("first_waves", "f8", 2 * ROW),
        ("log_distances", "f8", ROW),
    ]
)


@inline
def store_sums(
    batch: Record, j: int, value: Register, by_x: Register, by_alpha: Register, by_beta: Register
) -> None:
    """For the `WIDTH` points from j on."""
    store(batch.sums, j, value)
    store(batch.sums, j + ROW, by_x)
    store(batch.sums, j + 2 * ROW, by_alpha)
    store(batch.sums, j + 3 * ROW, by_beta)


@inline
def sums_of(batch: Record, j: int) -> Vec4:
    """The value and partials of one point."""
    sums, i = batch.sums, np.uint32(j)
    return vec(sums[i], sums[i + ROW], sums[i + 2 * ROW], sums[i + 3 * ROW])


@inner
def sum_polynomial(batch: Record, count: int, coefficients: Array, start: int, terms: int) -> None:
    """Set the sums to a polynomial in the arguments. It has an even number of terms: Vec4s."""
    for j in range(0, count, WIDTH):
        u = load(batch.arguments, j)
        square = u * u
        even = even_x = even_alpha = even_beta = odd = odd_x = odd_alpha = odd_beta = repeat(0.0)
        for n in range(terms - 2, -1, -2):
            i = np.uint32(start + 4 * n)
            even = even * square + coefficients[i]
            even_x = even_x * square + coefficients[i + 1]
            even_alpha = even_alpha * square + coefficients[i + 2]
            even_beta = even_beta * square + coefficients[i + 3]
            odd = odd * square + coefficients[i + 4]
            odd_x = odd_x * square + coefficients[i + 5]
            odd_alpha = odd_alpha * square + coefficients[i + 6]
            odd_beta = odd_beta * square + coefficients[i + 7]
        by_alpha, by_beta = even_alpha + u * odd_alpha, even_beta + u * odd_beta
        store_sums(batch, j, even + u * odd, even_x + u * odd_x, by_alpha, by_beta)


@inner
def take_logarithms(batch: Record, count: int, floor: float) -> None:
    """Turn f and its partials into log f and its partials. It is NaN unless f exceeds `floor`."""
    sums = batch.sums
    for j in range(0, count, WIDTH):
        value = load(sums, j)
        store_sums(
            batch,
            j,
            where_below(floor, value, wide_log(value), math.nan),
            load(sums, j + ROW) / value,
            load(sums, j + 2 * ROW) / value,
            load(sums, j + 3 * ROW) / value,
        )
