"""What the package's Ops share. Each returns its partials as further outputs.

A log-density and its gradient are then the same node of a graph, and cost one kernel call.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array, TensorLike
from pymc_stable.distributions.ops.lazy_jax import load_for_jax

Tensors = Sequence[TensorVariable]

# The differencing step over the scale on which the partials change. It balances their own error,
# up to 1e-10, against the square of the step.
_RELATIVE_STEP = 1e-4


class Pointwise(Op):
    """(point, *parameters) -> (value, its partial in each input). The inputs broadcast.

    A subclass gets JAX and batching from here, and registers its own numba function.
    """

    @abstractmethod
    def on_arrays(self, *inputs: Array) -> Array:
        """The outputs, stacked on a new first axis."""

    @abstractmethod
    def second_partials(self, inputs: Tensors, outputs: Tensors, i: int) -> Tensors:
        """The slope of each partial along input i."""

    def differenced(
        self,
        inputs: Tensors,
        outputs: Tensors,
        i: int,
        scale: TensorVariable,
        domain: tuple[float, float] | None,
    ) -> Tensors:
        """`second_partials`, by a three-point formula that stays inside a parameter's domain."""
        # A power of 4, so that points still share a few values of each parameter.
        step = pt.exp2(2 * pt.floor(pt.log2(_RELATIVE_STEP * scale) / 2))
        step = disconnected_grad(pt.maximum(step, 2.0**-50) if domain else step)
        near, far = step, -step
        if domain:
            near = pt.where(inputs[i] + step > domain[1], -2 * step, near)
            far = pt.where(inputs[i] - step <= domain[0], 2 * step, far)

        def change(by: TensorVariable) -> Tensors:
            moved = self(*(v + by if j == i else v for j, v in enumerate(inputs)))
            return [(after - now) / by for after, now in zip(moved[1:], outputs[1:], strict=True)]

        pairs = zip(change(near), change(far), strict=True)
        return [(far * a - near * b) / (far - near) for a, b in pairs]

    def make_node(self, *arguments: TensorLike) -> Apply:
        """The node's first input has the full shape. Each other has that, or a single element."""
        given = [pt.as_tensor(v).astype("float64") for v in arguments]
        ndim = max(v.ndim for v in given)
        given = [pt.atleast_Nd(v, n=ndim) for v in given]
        full = pt.broadcast_arrays(*given)
        inputs = [
            v if v.broadcastable == wide.broadcastable or (i and all(v.broadcastable)) else wide
            for i, (v, wide) in enumerate(zip(given, full, strict=True))
        ]
        return Apply(self, inputs, [inputs[0].type() for _ in range(1 + len(inputs))])

    def perform(self, node: Apply, inputs: list[Array], storage: list[list[Array]]) -> None:
        results = self.on_arrays(*inputs)
        for i, cell in enumerate(storage):
            cell[0] = results[i, ...]

    def infer_shape(self, *arguments: Any) -> list[Tensors]:
        shapes = arguments[-1]  # PyTensor 2 passes the graph first, and 3 does not
        return [shapes[0]] * (1 + len(shapes))

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        used = [not isinstance(c.type, DisconnectedType) for c in cotangents]
        gradients = []
        for i, variable in enumerate(inputs):
            slopes = [outputs[i + 1]]
            if any(used[1:]):
                slopes += self.second_partials(inputs, outputs, i)
            terms = [c * s for c, s, keep in zip(cotangents, slopes, used, strict=False) if keep]
            axes = [axis for axis, single in enumerate(variable.broadcastable) if single]
            gradients.append(pt.add(*terms).sum(axis=axes, keepdims=True))
        return gradients

    L_op = pullback  # its name in PyTensor 2


@_vectorize_node.register(Pointwise)
def _vectorize(op: Pointwise, node: Apply, *batched: TensorVariable) -> Apply:
    return op.make_node(*batched)  # it broadcasts already; Blockwise would call it row by row


load_for_jax(Pointwise, "pymc_stable.distributions.ops.jax_dispatch")
