"""The Op for the log of a bin's probability under the standard law."""

from collections.abc import Callable

from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from pymc_stable._kernels.stable.interval import INTERVAL
from pymc_stable._kernels.stable.plan import DENSITY
from pymc_stable._types import Array
from pymc_stable.distributions.ops.base import Tensors
from pymc_stable.distributions.ops.pointwise import of_four_arrays
from pymc_stable.distributions.ops.standard import StandardStable

_RELATIVE_STEP = 1e-4  # in the width


class StandardInterval(StandardStable):
    """(centre, alpha, beta, width) -> (value, its partial in each)."""

    def __init__(self, from_zeta: bool) -> None:
        super().__init__(DENSITY, from_zeta)

    def on_arrays(self, *inputs: Array) -> Array:
        return INTERVAL.pointwise(inputs, self.from_zeta)

    def second_partials(self, inputs: Tensors, outputs: Tensors, i: int) -> Tensors:
        """A bin's probability is smoother than the density, so the density's steps serve."""
        if i < 3:
            return super().second_partials(inputs, outputs, i)
        step = disconnected_grad(_RELATIVE_STEP * inputs[3])
        wider, narrower = (self(*inputs[:3], inputs[3] + by)[1:] for by in (step, -step))
        return [(a - b) / (2 * step) for a, b in zip(wider, narrower, strict=True)]

    def _scale_of_change(self, inputs: Tensors, outputs: Tensors, i: int) -> TensorVariable:
        return super()._scale_of_change(inputs[:3], outputs, i)

    def in_numba(self, node: Apply) -> Callable[..., object]:
        return of_four_arrays(INTERVAL, self.from_zeta, "RoundedStable")
