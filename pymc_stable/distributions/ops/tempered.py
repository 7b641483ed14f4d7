"""One Op for every function of the standard tempered law."""

from collections.abc import Callable

import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from pymc_stable._kernels.jit.entry import Entry
from pymc_stable._kernels.tempered.entry import EVALUATE, QUANTILE
from pymc_stable._kernels.tempered.plan import LEAST_ALPHA, MOST_TEMPER
from pymc_stable._types import Array
from pymc_stable.distributions.ops.base import Tensors
from pymc_stable.distributions.ops.pointwise import Pointwise, of_four_arrays

_DOMAINS = (None, (LEAST_ALPHA, 2), (-1, 1), (0, MOST_TEMPER))


class StandardTempered(Pointwise):
    """(z, alpha, beta, temper) -> (value, its partial in each)."""

    __props__ = ("kind", "inverse")

    def __init__(self, kind: int, inverse: bool = False) -> None:
        self.kind, self.inverse = kind, inverse

    @property
    def entry(self) -> Entry:
        return QUANTILE if self.inverse else EVALUATE

    def on_arrays(self, *inputs: Array) -> Array:
        return self.entry.pointwise(inputs, self.kind)

    def second_partials(self, inputs: Tensors, outputs: Tensors, i: int) -> Tensors:
        z, _, _, temper = inputs
        if self.inverse:
            scale = (pt.minimum(z, 1 - z), 1.0, 1.0, temper)[i]
        else:  # beside a sharp peak the slope is steep, and every input moves the peak
            rate = 1 / (1 + pt.abs(z)) if i == 0 else 1 + pt.abs(outputs[i + 1])
            scale = 1 / (rate + pt.abs(outputs[1]) + (1 / temper if i == 3 else 0))
        return self.differenced(
            inputs, outputs, i, pt.as_tensor(scale).astype("float64"), _DOMAINS[i]
        )

    def in_numba(self, node: Apply) -> Callable[..., object]:
        return of_four_arrays(self.entry, self.kind, "TemperedStable")
