"""The Op for the standard elliptical law.

It takes vectors, not radii: a graph for their lengths would overflow beyond 1e154, and have no
gradient at 0.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from pymc_stable._kernels.elliptical.evaluate import EVALUATE, with_gradient
from pymc_stable._kernels.jit.symbols import by_symbol
from pymc_stable._types import Array, TensorLike
from pymc_stable.distributions.ops.base import BroadcastingOp, Shapes, Tensors

# A differencing step over the scale on which the slopes change. It balances their own error, about
# 1e-12, against the square of the step.
_RELATIVE_STEP = 2.0**-16


class Radial(BroadcastingOp):
    """(z, alpha, dimensions) -> (log-density, d/dz, d/dalpha). The others broadcast with z's rows.

    A margin has fewer `dimensions` than z has columns, and zeros in the rest.
    """

    __props__ = ()

    def make_node(self, z: TensorLike, alpha: TensorLike, dimensions: TensorLike) -> Apply:
        """The node's z has every row. Each other input has as many, or a single element."""
        z, *laws = (pt.as_tensor(v).astype("float64") for v in (z, alpha, dimensions))
        ndim = max(z.ndim - 1, *(v.ndim for v in laws))
        z, laws = pt.atleast_Nd(z, n=ndim + 1), [pt.atleast_Nd(v, n=ndim) for v in laws]
        for law in laws:
            if not all(law.broadcastable):
                z = pt.second(law[..., None], z)
        laws = [v if all(v.broadcastable) else pt.second(z[..., 0], v) for v in laws]
        value = pt.TensorType("float64", z.type.shape[:-1])
        return Apply(self, [z, *laws], [value(), z.type(), value()])

    def on_arrays(self, *inputs: Array) -> Sequence[Array]:
        return with_gradient(*inputs)

    def output_shapes(self, shapes: Shapes) -> Shapes:
        return [shapes[0][:-1], shapes[0], shapes[0][:-1]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True] * 3, [True] * 3, [False] * 3]

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        used = [not isinstance(c.type, DisconnectedType) for c in cotangents]
        of_value, of_z, of_alpha = cotangents
        terms = []  # pairs: the parts of the gradients in z and in alpha
        if used[0]:
            terms.append((of_value[..., None] * outputs[1], of_value * outputs[2]))
        if used[1] or used[2]:
            mixed, twice_in_alpha = self._slopes_along_alpha(inputs, outputs)
        if used[1]:
            terms.append((self._slope_along(of_z, *inputs), (of_z * mixed).sum(axis=-1)))
        if used[2]:
            terms.append((of_alpha[..., None] * mixed, of_alpha * twice_in_alpha))
        by_z, by_alpha = (pt.add(*parts) for parts in zip(*terms, strict=True))
        axes = [axis for axis, single in enumerate(inputs[1].broadcastable) if single]
        return [by_z, by_alpha.sum(axis=axes, keepdims=True), DisconnectedType()()]

    def _slope_along(
        self, direction: TensorVariable, z: TensorVariable, *law: TensorVariable
    ) -> TensorVariable:
        """The Hessian in z times `direction`, by central differences."""
        alpha, dimensions = law
        peak_width = (alpha / (dimensions + 2)) ** (1 / alpha)
        length = pt.abs(direction).max(axis=-1)
        step = _RELATIVE_STEP * (pt.abs(z).max(axis=-1) + peak_width)
        step = disconnected_grad(step / pt.where(length > 0, length, 1.0))[..., None]
        ahead, behind = (self(z + sign * step * direction, *law)[1] for sign in (1, -1))
        return (ahead - behind) / (2 * step)

    def _slopes_along_alpha(self, inputs: Tensors, outputs: Tensors) -> Sequence[TensorVariable]:
        """Those of d/dz and d/dalpha, by a three-point formula that never steps above 2."""
        z, alpha, dimensions = inputs
        # A power of 4, so that rows still share a few values of alpha.
        step = _RELATIVE_STEP * alpha / (1 + pt.abs(outputs[2]))
        step = disconnected_grad(pt.maximum(pt.exp2(2 * pt.floor(pt.log2(step) / 2)), 2.0**-50))
        near, far = (self(z, alpha - k * step, dimensions) for k in (1, 2))
        mixed, twice = (3 * (outputs[i] - near[i]) - (near[i] - far[i]) for i in (1, 2))
        return mixed / (2 * step[..., None]), twice / (2 * step)

    def in_numba(self, node: Apply) -> Callable[..., object]:
        call = by_symbol(EVALUATE)

        def radial(z: Array, alpha: Array, dimensions: Array) -> tuple[Array, Array, Array]:
            shape, count = z.shape[:-1], z.size // z.shape[-1]
            if alpha.size not in (1, count) or dimensions.size not in (1, count):
                raise ValueError("MvStable: the shapes of the value and parameters do not match")
            rows = z.ravel().reshape((count, z.shape[-1]))
            out, gradient = np.empty((2, count)), np.empty(rows.shape)
            call(rows, alpha.ravel(), dimensions.ravel(), out, gradient)
            return out[0].reshape(shape), gradient.reshape(z.shape), out[1].reshape(shape)

        return radial
