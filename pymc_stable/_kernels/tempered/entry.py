"""The functions of the standard tempered law, on NumPy arrays."""

from numba import types

from pymc_stable._kernels.jit.entry import MATRIX, VECTOR, Entry
from pymc_stable._kernels.tempered.evaluate import evaluate
from pymc_stable._kernels.tempered.from_zeta import zetas
from pymc_stable._kernels.tempered.quantile import quantile
from pymc_stable._kernels.tempered.summaries import cumulants, log_excess

_ARGUMENT_TYPES = (VECTOR, VECTOR, VECTOR, VECTOR, types.int64, MATRIX)
EVALUATE = Entry(f"{__name__}:EVALUATE", evaluate, _ARGUMENT_TYPES, points_a_call=2**14)
QUANTILE = Entry(f"{__name__}:QUANTILE", quantile, _ARGUMENT_TYPES, points_a_call=2**11)
_WITHOUT_KIND = (VECTOR, VECTOR, VECTOR, VECTOR, MATRIX)
CUMULANTS = Entry(f"{__name__}:CUMULANTS", cumulants, _WITHOUT_KIND)
ZETA = Entry(f"{__name__}:ZETA", zetas, (VECTOR, VECTOR, VECTOR, MATRIX))
LOG_EXCESS = Entry(f"{__name__}:LOG_EXCESS", log_excess, _WITHOUT_KIND, points_a_call=2**11)
