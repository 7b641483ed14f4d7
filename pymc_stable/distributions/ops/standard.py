"""One Op for every function of the standard law."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from pymc_stable._kernels.jit.symbols import by_symbol
from pymc_stable._kernels.stable.entry import Request, with_partials
from pymc_stable._kernels.stable.plan import Y_FRAME_BELOW
from pymc_stable._types import Array
from pymc_stable.distributions.ops.base import Tensors
from pymc_stable.distributions.ops.pointwise import Pointwise
from pymc_stable.parameterizations import tangent


class StandardStable(Pointwise):
    """(z, alpha, beta) -> (value, d/dz, d/dalpha, d/dbeta)."""

    __props__ = ("kind", "from_zeta", "inverse")

    def __init__(self, kind: int, from_zeta: bool, inverse: bool = False) -> None:
        self.kind, self.from_zeta, self.inverse = kind, from_zeta, inverse
        self.request = Request(kind, from_zeta, inverse)

    def on_arrays(self, *inputs: Array) -> Array:
        return with_partials(self.request, *inputs)

    def second_partials(self, inputs: Tensors, outputs: Tensors, i: int) -> Tensors:
        domain = (None, (0, 2), (-1, 1))[i]
        return self.differenced(
            inputs, outputs, i, self._scale_of_change(inputs, outputs, i), domain
        )

    def _scale_of_change(self, inputs: Tensors, outputs: Tensors, i: int) -> TensorVariable:
        """Roughly how far input i can move before the partials look different."""
        z, alpha, beta = inputs
        if self.inverse and i == 0:
            return pt.minimum(z, 1 - z)
        slope = tangent(alpha, pt)
        if self.inverse:
            return 1 / (1 + float(self.from_zeta) * pt.abs(slope))
        # The distance to the peak, plus its width. It is at zeta if alpha is small, else at x = 0.
        other = z - beta * slope if self.from_zeta else z + beta * slope
        distance = pt.minimum(pt.abs(z), pt.abs(other)) + (alpha / 4) ** (1 / alpha)
        rate = 1 / distance
        if i:  # alpha and beta move the peak, unless z is measured from it
            moves = alpha >= Y_FRAME_BELOW if self.from_zeta else alpha < Y_FRAME_BELOW
            rate = 1 + moves * rate * pt.abs(beta * (1 + slope**2) if i == 1 else slope)
        return 1 / (rate + pt.abs(outputs[i + 1]))

    def in_numba(self, node: Apply) -> Callable[..., object]:
        one_alpha, one_beta = (all(parameter.broadcastable) for parameter in node.inputs[1:])
        alpha_alone_varies = one_beta and not one_alpha
        call = by_symbol(self.request.entry(alpha_alone_varies=alpha_alone_varies))
        kind, from_zeta = self.kind, self.from_zeta

        def standard_stable(z: Array, alpha: Array, beta: Array) -> tuple[Array, ...]:
            if (alpha.size != 1 and alpha.shape != z.shape) or (
                beta.size != 1 and beta.shape != z.shape
            ):
                raise ValueError("Stable: the shapes of the value and parameters do not match")
            out = np.empty((4, z.size))
            call(z.ravel(), alpha.ravel(), beta.ravel(), from_zeta, kind, out)
            shape = z.shape
            return (
                out[0].reshape(shape),
                out[1].reshape(shape),
                out[2].reshape(shape),
                out[3].reshape(shape),
            )

        return standard_stable
