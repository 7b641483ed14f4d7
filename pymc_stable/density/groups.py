"""Sort points into groups that share (alpha, beta), in linear time."""

import numpy as np

from pymc_stable._jit import inline, inner
from pymc_stable._types import Array, Indices
from pymc_stable.vectors.lanes import bits

_MIX = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: Fibonacci hashing


@inline
def element(parameter: Array, i: int) -> float:
    """The parameter of point i, from a vector of one element or one for each point."""
    return parameter[min(i, parameter.size - 1)]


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
    wrap = np.uint64(table.size - 1)
    for i in range(stop - 1, first - 1, -1):
        a, b = bits(element(alpha, i)), bits(element(beta, i))
        mixed = np.uint64(a ^ (a >> 32)) * _MIX + np.uint64(b ^ (b >> 32))
        place = (((mixed ^ (mixed >> np.uint64(29))) * _MIX) >> np.uint64(32)) & wrap
        while table[place] >= 0:
            other = table[place]
            if bits(element(alpha, other)) == a and bits(element(beta, other)) == b:
                break
            place = (place + np.uint64(1)) & wrap
        following[i - first], table[place] = table[place], i
