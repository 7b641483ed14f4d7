"""Ops that act on each point alone, and return their partials as further outputs."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from pymc_stable._kernels.jit.entry import Entry
from pymc_stable._kernels.jit.symbols import by_symbol
from pymc_stable._types import Array, TensorLike
from pymc_stable.distributions.ops.base import BroadcastingOp, Shapes, Tensors

# The differencing step over the scale on which the partials change. It balances their own error,
# up to 1e-10, against the square of the step.
_RELATIVE_STEP = 1e-4


class Pointwise(BroadcastingOp):
    """(point, *parameters) -> (value, its partial in each input)."""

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

    def output_shapes(self, shapes: Shapes) -> Shapes:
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


def of_four_arrays(entry: Entry, option: int, law: str) -> Callable[..., tuple[Array, ...]]:
    """The numba function of a `Pointwise` Op whose kernel takes four vectors and one option."""
    call = by_symbol(entry)
    mismatch = f"{law}: the shapes of the value and parameters do not match"

    def pointwise(z: Array, alpha: Array, beta: Array, last: Array) -> tuple[Array, ...]:
        shape = z.shape
        if (
            (alpha.size != 1 and alpha.shape != shape)
            or (beta.size != 1 and beta.shape != shape)
            or (last.size != 1 and last.shape != shape)
        ):
            raise ValueError(mismatch)
        out = np.empty((5, z.size))
        call(z.ravel(), alpha.ravel(), beta.ravel(), last.ravel(), option, out)
        return (
            out[0].reshape(shape),
            out[1].reshape(shape),
            out[2].reshape(shape),
            out[3].reshape(shape),
            out[4].reshape(shape),
        )

    return pointwise
