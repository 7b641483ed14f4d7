"""Sort points into groups that share (alpha, beta), in linear time."""

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.compilation.jit import inline, inner
from pymc_stable.vectors.lanes import bits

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


@inner
def link_groups(
    alpha: Array, beta: Array, first: int, stop: int, table: Indices, following: Indices
) -> None:
    """Leave each group's first point in a slot of `table`, and -1 in the other slots.

    `following[i - first]` is the point after i in its group, or -1. The table's size is a power of
    two, and more than the number of groups.
    """
    for slot in range(table.size):
        table[slot] = -1
    if alpha.size == beta.size == 1:
        for i in range(first, stop):
            following[i - first] = i + 1
        table[0], following[stop - 1 - first] = first, -1
        return
    wrap = np.uint64(table.size - 1)
    for i in range(stop - 1, first - 1, -1):
        a, b = element(alpha, i), element(beta, i)
        place = hash_of(a, b) & wrap
        while table[place] >= 0:
            other = table[place]
            if bits(element(alpha, other)) == bits(a) and bits(element(beta, other)) == bits(b):
                break
            place = (place + np.uint64(1)) & wrap
        following[i - first], table[place] = table[place], i
