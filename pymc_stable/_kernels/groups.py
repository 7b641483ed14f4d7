"""Sort points into groups that share (alpha, beta), in linear time."""

import numpy as np

from pymc_stable._kernels.jit.decorators import allocating, inline, inner
from pymc_stable._kernels.simd.lanes import bits
from pymc_stable._types import Array, Indices

MIX = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: Fibonacci hashing


@inline
def element(parameter: Array, i: int | np.int64) -> float:
    """The parameter of point i, from a vector of one element or one for each point."""
    # Unsigned, which spares the hot loops numba's test for a negative index.
    return parameter[np.uint64(i if parameter.size > 1 else 0)]


@inline
def hash_of(alpha: float, beta: float) -> np.uint64:
    a, b = bits(alpha), bits(beta)
    mixed = np.uint64(a ^ (a >> 32)) * MIX + np.uint64(b ^ (b >> 32))
    return ((mixed ^ (mixed >> np.uint64(29))) * MIX) >> np.uint64(32)


@inline
def differ(alpha: Array, beta: Array, i: int, j: int) -> bool:
    return bits(element(alpha, i)) != bits(element(alpha, j)) or bits(element(beta, i)) != bits(
        element(beta, j)
    )


@inner
def _repeats(parameter: Array, first: int, stop: int, period: int) -> bool:
    changes = 0
    for i in range(first + period, min(stop, parameter.size)):
        changes |= bits(parameter[np.uint64(i)]) ^ bits(parameter[np.uint64(i - period)])
    return changes == 0


@inner
def row_length(alpha: Array, beta: Array, first: int, stop: int) -> int:
    """If the points are the rows of a table with a law for each column, its width. Else all."""
    width = 1
    while first + width < stop and differ(alpha, beta, first, first + width):
        width += 1
    is_table = _repeats(alpha, first, stop, width) and _repeats(beta, first, stop, width)
    return width if is_table else stop - first


@inner
def sort_groups(
    alpha: Array,
    beta: Array,
    first: int,
    ranks: Indices,
    table: Indices,
    leaders: Indices,
    ends: Indices,
) -> int:
    """Give the points from `first` on their `ranks` in an order that keeps each law together.

    Returns the number of laws. Law g leaves in `leaders[g]` one of its points, and in
    `ends[g]` the rank at which it ends. `table` is scratch, with three slots for each point.

    Of a table with a law for each column, only one row is sorted.
    """
    count, width = ranks.size, row_length(alpha, beta, first, first + ranks.size)
    rows, longer, slots = count // width, count % width, 2  # the last row may be cut short
    while slots < 1.25 * width:
        slots *= 2
    for slot in range(slots):
        table[slot] = -1

    laws, law, wrap = 0, 0, np.uint64(slots - 1)
    for j in range(width):  # at first, `ranks` holds each column's law, and `ends` each law's size
        i = first + j
        if j == 0 or differ(alpha, beta, i, i - 1):
            place = hash_of(element(alpha, i), element(beta, i)) & wrap
            while table[place] >= 0 and differ(alpha, beta, i, leaders[np.uint64(table[place])]):
                place = (place + np.uint64(1)) & wrap
            if table[place] < 0:
                table[place], leaders[laws], ends[laws] = laws, i, 0
                laws += 1
            law = table[place]
        ranks[j] = law
        ends[np.uint64(law)] += rows + (j < longer)
    start = 0
    for law in range(laws):
        ends[law], start = start, start + ends[law]
    for j in range(width):
        group = np.uint64(ranks[j])
        ranks[j] = ends[group]
        ends[group] += rows + (j < longer)
    for j in range(width, count):
        ranks[np.uint64(j)] = ranks[np.uint64(j - width)] + 1
    return laws


@allocating
def sorted_points(alpha: Array, beta: Array, first: int, count: int) -> tuple[Indices, Indices]:
    """The points in the order of `sort_groups`, and the place at which each law's end."""
    ranks, points, ends = np.empty((3, count), np.int64)
    laws = sort_groups(alpha, beta, first, ranks, np.empty(3 * count, np.int64), points, ends)
    for j in range(count):
        points[np.uint64(ranks[j])] = first + j
    return points, ends[:laws]
