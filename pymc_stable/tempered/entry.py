"""The functions of the standard tempered law, on NumPy arrays."""

from numba import types

from pymc_stable.compilation.entry import MATRIX, VECTOR, Entry
from pymc_stable.tempered.evaluate import evaluate
from pymc_stable.tempered.quantile import quantile

_ARGUMENT_TYPES = (VECTOR, VECTOR, VECTOR, VECTOR, types.int64, MATRIX)
EVALUATE = Entry(f"{__name__}:EVALUATE", evaluate, _ARGUMENT_TYPES)
QUANTILE = Entry(f"{__name__}:QUANTILE", quantile, _ARGUMENT_TYPES, points_a_call=2**12)
