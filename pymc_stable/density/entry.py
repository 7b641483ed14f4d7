"""The functions of the standard law, on NumPy arrays."""

from typing import NamedTuple

from numba import types

from pymc_stable._entry import MATRIX, VECTOR, Entry
from pymc_stable._types import Array
from pymc_stable.density.evaluate import evaluate
from pymc_stable.density.quantile import quantile

_ARGUMENT_TYPES = (VECTOR, VECTOR, VECTOR, types.boolean, types.int64, MATRIX)
EVALUATE = Entry(f"{__name__}:EVALUATE", evaluate, _ARGUMENT_TYPES)
QUANTILE = Entry(f"{__name__}:QUANTILE", quantile, _ARGUMENT_TYPES)


class Request(NamedTuple):
    """One function of the standard law."""

    kind: int  # law.DENSITY, SURVIVAL or CUMULATIVE
    from_zeta: bool  # the law is standard in S1, not in S0
    inverse: bool = False  # the quantile function, not the logarithm

    @property
    def entry(self) -> Entry:
        return QUANTILE if self.inverse else EVALUATE


def with_partials(request: Request, z: Array, alpha: Array, beta: Array) -> Array:
    """The function and its partials in z, alpha and beta, stacked on a new first axis."""
    return request.entry.pointwise((z, alpha, beta), request.from_zeta, request.kind)
