"""One Op for every function of the standard law, with its partials as further outputs.

A log-density and its gradient are then the same node of a graph, and cost one kernel call.
"""

from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node

from pymc_stable.density.entry import Request, with_partials
from pymc_stable.density.law import Y_FRAME_BELOW
from pymc_stable.parameterizations import tangent

# The differencing step over the scale on which the partials change. It balances their own error,
# up to 1e-10, against the square of the step.
_RELATIVE_STEP = 1e-4


class StandardStable(Op):
    """(z, alpha, beta) -> (value, d/dz, d/dalpha, d/dbeta). The inputs broadcast."""

    __props__ = ("kind", "from_zeta", "inverse")

    def __init__(self, kind: int, from_zeta: bool, inverse: bool = False) -> None:
        self.kind, self.from_zeta, self.inverse = kind, from_zeta, inverse
        self.request = Request(kind, from_zeta, inverse)

    def make_node(self, z: Any, alpha: Any, beta: Any) -> Apply:
        """The node's z has the full shape. Its alpha and beta have that, or a single element."""
        given = [pt.as_tensor(v).astype("float64") for v in (z, alpha, beta)]
        ndim = max(v.ndim for v in given)
        given = [pt.atleast_Nd(v, n=ndim) for v in given]
        full = pt.broadcast_arrays(*given)
        inputs = [
            v if v.broadcastable == wide.broadcastable or (i and all(v.broadcastable)) else wide
            for i, (v, wide) in enumerate(zip(given, full, strict=True))
        ]
        return Apply(self, inputs, [inputs[0].type() for _ in range(4)])

    def perform(self, node: Apply, inputs: Any, storage: Any) -> None:
        results = with_partials(self.request, *inputs)
        for i, cell in enumerate(storage):
            cell[0] = results[i, ...]

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][0]] * 4  # PyTensor 2 passes the graph first, and 3 does not

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        used = [not isinstance(c.type, DisconnectedType) for c in cotangents]
        gradients = []
        for i, variable in enumerate(inputs):
            slopes = [outputs[i + 1]]
            if any(used[1:]):
                slopes += self._second_partials(inputs, outputs, i)
            terms = [c * s for c, s, keep in zip(cotangents, slopes, used, strict=False) if keep]
            axes = [axis for axis, single in enumerate(variable.broadcastable) if single]
            gradients.append(pt.add(*terms).sum(axis=axes, keepdims=True))
        return gradients

    L_op = pullback  # its name in PyTensor 2

    def _second_partials(self, inputs: Any, outputs: Any, i: int) -> list[Any]:
        """Differentiate the three analytic partials along input i, by a three-point formula."""
        scale = self._scale_of_change(inputs, outputs, i)
        # A power of 4, so that points still share a few values of alpha and beta.
        step = pt.exp2(2 * pt.floor(pt.log2(_RELATIVE_STEP * scale) / 2))
        step = disconnected_grad(step if i == 0 else pt.maximum(step, 2.0**-50))
        near, far = step, -step
        if i:  # stay inside the domain
            low, high = ((0, 2), (-1, 1))[i - 1]
            near = pt.where(inputs[i] + step > high, -2 * step, near)
            far = pt.where(inputs[i] - step <= low, 2 * step, far)

        def change(by: Any) -> list[Any]:
            moved = self(*(v + by if j == i else v for j, v in enumerate(inputs)))
            return [(after - now) / by for after, now in zip(moved[1:], outputs[1:], strict=True)]

        pairs = zip(change(near), change(far), strict=True)
        return [(far * a - near * b) / (far - near) for a, b in pairs]

    def _scale_of_change(self, inputs: Any, outputs: Any, i: int) -> Any:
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


@_vectorize_node.register(StandardStable)
def _vectorize(op: StandardStable, node: Apply, *batched: Any) -> Apply:
    return op.make_node(*batched)  # it broadcasts already; Blockwise would call it row by row
