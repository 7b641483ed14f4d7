"""Quantiles of the standard tempered law, by the search of `stable.quantile`."""

import math

from pymc_stable._kernels.groups import element
from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.simd.lanes import lane
from pymc_stable._kernels.stable.quantile import begin_search, inverter, place_stable
from pymc_stable._kernels.tempered.evaluate import evaluate
from pymc_stable._kernels.tempered.from_zeta import FROM_ZETA, zeta_of
from pymc_stable._kernels.tempered.panels import core_width
from pymc_stable._kernels.tempered.plan import in_range, make_plan
from pymc_stable._types import Array, Record

_SHARP_CORE = 0.1


@inner
def _place(search: Record, laws: tuple[Array, ...], i: int, from_zeta: bool, side: float) -> float:
    alpha, beta, temper = element(laws[0], i), element(laws[1], i), element(laws[2], i)
    if temper == 0:
        return place_stable(search, laws, i, from_zeta, side)
    if not in_range(alpha, beta, temper):
        return math.nan
    zeta = lane(zeta_of(alpha, beta, temper), 0)
    sharp = alpha < 1 and core_width(make_plan(alpha, beta, temper)) < _SHARP_CORE
    origin = -zeta if from_zeta else 0.0
    return begin_search(search, alpha, beta, side, origin, origin + zeta, sharp)


@inline
def _tails(x: Array, table: Array, count: int, from_zeta: bool, kind: int, out: Array) -> int:
    kind += FROM_ZETA * from_zeta
    return evaluate(x, table[0, :count], table[1, :count], table[2, :count], kind, out)


_invert = inverter(_place, _tails)


@kernel
def quantile(p: Array, alpha: Array, beta: Array, temper: Array, kind: int, out: Array) -> int:
    """Like `evaluate`, but for the x at which the CUMULATIVE or SURVIVAL function equals p."""
    return _invert(p, (alpha, beta, temper), kind & FROM_ZETA > 0, kind & ~FROM_ZETA, out)
