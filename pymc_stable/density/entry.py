"""The way into the kernels, from Python and from other compiled code.

Each kernel is compiled for one signature only. Left to itself, numba would compile it again for
a read-only or a strided array.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numba import types

from pymc_stable._validation import Array
from pymc_stable.density.evaluate import evaluate
from pymc_stable.density.quantile import quantile

_VECTOR = types.float64[::1]
ARGUMENT_TYPES = (_VECTOR, _VECTOR, _VECTOR, types.boolean, types.int64, types.float64[:, ::1])


class Request(NamedTuple):
    """One function of the standard law."""

    kind: int  # law.DENSITY, SURVIVAL or CUMULATIVE
    from_zeta: bool  # the law is standard in S1, not in S0
    inverse: bool = False  # the quantile function, not the logarithm


@functools.cache
def compiled(inverse: bool) -> Any:
    """numba's record of a kernel, which is compiled or loaded from disk on first use."""
    dispatcher = quantile if inverse else evaluate
    dispatcher.compile(ARGUMENT_TYPES)
    return dispatcher.overloads[ARGUMENT_TYPES]


def with_partials(request: Request, z: Array, alpha: Array, beta: Array) -> Array:
    """The function and its partials in z, alpha and beta, stacked on a new first axis."""
    shape = np.broadcast(z, alpha, beta).shape
    z = _flat(z, shape)
    alpha, beta = (_flat(p, p.shape if p.size == 1 else shape) for p in (alpha, beta))
    out = np.empty((4, z.size))
    compiled(request.inverse).entry_point(z, alpha, beta, request.from_zeta, request.kind, out)
    return out.reshape(4, *shape)


def _flat(array: Array, shape: tuple[int, ...]) -> Array:
    if array.shape != shape:
        array = np.broadcast_to(array, shape)
    return np.ascontiguousarray(array, dtype=np.float64).ravel()
