"""The functions of the standard law, on NumPy arrays."""

from typing import NamedTuple

from pymc_stable._kernels.jit.entry import Entry
from pymc_stable._kernels.stable.evaluate import ARGUMENT_TYPES, EVALUATE
from pymc_stable._kernels.stable.many_alphas import evaluate_many
from pymc_stable._kernels.stable.plan import DENSITY
from pymc_stable._kernels.stable.quantile import quantile
from pymc_stable._types import Array

EVALUATE_MANY = Entry(f"{__name__}:EVALUATE_MANY", evaluate_many, ARGUMENT_TYPES)
QUANTILE = Entry(f"{__name__}:QUANTILE", quantile, ARGUMENT_TYPES, points_a_call=2**12)
_MANY = 100  # with fewer alphas, `evaluate_many` has nothing to offer


class Request(NamedTuple):
    """One function of the standard law."""

    kind: int  # DENSITY, SURVIVAL or CUMULATIVE
    from_zeta: bool  # the law is standard in S1, not in S0
    inverse: bool = False  # the quantile function, not the logarithm

    def entry(self, *, alpha_alone_varies: bool) -> Entry:
        """The kernel to use. Each is compiled only for those who need it."""
        if self.inverse:
            return QUANTILE
        return EVALUATE_MANY if alpha_alone_varies and self.kind == DENSITY else EVALUATE


def with_partials(request: Request, z: Array, alpha: Array, beta: Array) -> Array:
    """The function and its partials in z, alpha and beta, stacked on a new first axis."""
    entry = request.entry(alpha_alone_varies=alpha.size >= _MANY and beta.size == 1)
    return entry.pointwise((z, alpha, beta), request.from_zeta, request.kind)
