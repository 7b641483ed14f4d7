"""Sort points into groups that share (alpha, beta), in linear time."""

from typing import Any

import numpy as np

from pymc_stable._jit import inner
from pymc_stable.density.lanes import bits

_MIX = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: Fibonacci hashing


@inner
def link_groups(alpha: Any, beta: Any, table: Any, following: Any) -> None:
    """Chain each point to the next of its group, or to -1, and leave each group's first in `table`.

    `table` holds a power of two of slots, more than there are points, each -1 on entry. `alpha`
    and `beta` have one element, or one for each point.
    """
    alpha_step, beta_step = int(alpha.size > 1), int(beta.size > 1)
    wrap = np.uint64(table.size - 1)
    for i in range(following.size - 1, -1, -1):
        a, b = bits(alpha[i * alpha_step]), bits(beta[i * beta_step])
        mixed = np.uint64(a ^ (a >> 32)) * _MIX + np.uint64(b ^ (b >> 32))
        slot = (((mixed ^ (mixed >> np.uint64(29))) * _MIX) >> np.uint64(32)) & wrap
        while table[slot] >= 0:
            other = table[slot]
            if bits(alpha[other * alpha_step]) == a and bits(beta[other * beta_step]) == b:
                break
            slot = (slot + np.uint64(1)) & wrap
        following[i], table[slot] = table[slot], i
