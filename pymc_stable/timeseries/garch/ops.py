"""The Ops of ARMA and GARCH: a series' innovations, their adjoint, and a new series."""

from collections.abc import Callable, Sequence
from typing import ClassVar, Literal

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

from pymc_stable._kernels.jit.decorators import fingerprint
from pymc_stable._kernels.jit.entry import BAD_SHAPES, DONE, Entry
from pymc_stable._kernels.jit.symbols import by_symbol
from pymc_stable._types import Array
from pymc_stable.distributions.ops.base import KernelOp, Shapes, Tensors
from pymc_stable.timeseries.garch.innovations import INNOVATIONS, PULLBACK, tape_rows
from pymc_stable.timeseries.garch.order import BAD_SHAPES_MESSAGE, Order
from pymc_stable.timeseries.garch.simulation import SIMULATE, simulate


class Recursion(KernelOp):
    """Its first inputs are a matrix with a row for each series, and the weights of `order.py`."""

    __props__ = ("order",)
    entry: ClassVar[Entry]
    derivative: ClassVar[Literal["adjoint", None]] = None

    def __init__(self, order: Order) -> None:
        self.order = order

    def on_arrays(self, *inputs: ArrayLike) -> Sequence[Array]:
        arrays = [np.ascontiguousarray(array, np.float64) for array in inputs]
        outputs = [np.empty(shape) for shape in self.output_shapes([a.shape for a in arrays])]
        if self.entry(tuple(self.order), *arrays, *outputs) == BAD_SHAPES:
            raise ValueError(BAD_SHAPES_MESSAGE)
        return outputs

    def make_node(self, *inputs: TensorVariable) -> Apply:
        if inputs[0].ndim != 2 or inputs[1].ndim != 2:  # the kernel cannot check
            raise ValueError("The value of an ARMA or GARCH must have as many axes as the series")
        shapes = self.output_shapes([v.type.shape for v in inputs])
        outputs = [pt.tensor(dtype="float64", shape=tuple(shape)) for shape in shapes]
        return Apply(self, [v.astype("float64") for v in inputs], outputs)

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        if self.derivative is None:
            raise NotImplementedError(
                "ARMA and GARCH have no second derivatives. Sample them with NUTS, which needs none"
            )
        bars = [
            pt.zeros_like(output) if isinstance(bar.type, DisconnectedType) else bar
            for output, bar in zip(outputs, cotangents, strict=True)
        ]
        op, *arguments = self.adjoint(inputs, outputs, bars)
        return op(*arguments)


class Innovations(Recursion):
    """(d, weights) -> (z, log s, a tape for the adjoint)."""

    entry, gufunc_signature = INNOVATIONS, "(m,n),(m,w)->(m,n),(m,n),(m,r,n)"
    derivative = "adjoint"

    def output_shapes(self, shapes: Shapes) -> Shapes:
        count, n = shapes[0]
        return [(count, n), (count, n), (count, tape_rows(self.order), n)]

    def adjoint(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> tuple:
        return Pullback(self.order), *inputs, *outputs[1:], *cotangents[:2]


class Pullback(Recursion):
    """(d, weights, log s, the tape, the slopes in z and log s) -> those in d and the weights."""

    entry, gufunc_signature = PULLBACK, "(m,n),(m,w),(m,n),(m,r,n),(m,n),(m,n)->(m,n),(m,w)"

    def output_shapes(self, shapes: Shapes) -> Shapes:
        return shapes[:2]


class Simulate(Recursion):
    """(the first few d, with NaN where they are to be drawn; weights; z) -> d."""

    entry, gufunc_signature = SIMULATE, "(m,k),(m,w),(m,n)->(m,n)"

    def output_shapes(self, shapes: Shapes) -> Shapes:
        return shapes[2:]

    def on_arrays(self, *inputs: ArrayLike) -> Sequence[Array]:
        known, weights, z = map(np.asarray, inputs)
        return [simulate(self.order, known, weights, z[None])[0, 0]]


@register_funcify_default_op_cache_key(Recursion)
def _in_numba(op: Recursion, node: Apply, **kwargs: object) -> tuple[Callable, int]:
    call, order, rows = by_symbol(op.entry), tuple(op.order), tape_rows(op.order)

    @numba_njit
    def check(status: int) -> None:
        if status == BAD_SHAPES:
            raise ValueError(BAD_SHAPES_MESSAGE)
        if status != DONE:
            raise MemoryError("ARMA or GARCH: the kernel could not allocate its scratch space")

    @numba_njit
    def innovations(d: Array, weights: Array) -> tuple[Array, ...]:
        c, z, log_scale = np.ascontiguousarray, np.empty(d.shape), np.empty(d.shape)
        tape = np.empty((d.shape[0], rows, d.shape[1]))
        check(call(order, c(d), c(weights), z, log_scale, tape))
        return z, log_scale, tape

    @numba_njit
    def pullback(*a: Array) -> tuple[Array, ...]:
        c, d_bar, weights_bar = np.ascontiguousarray, np.empty(a[0].shape), np.empty(a[1].shape)
        check(call(order, c(a[0]), c(a[1]), c(a[2]), c(a[3]), c(a[4]), c(a[5]), d_bar, weights_bar))
        return d_bar, weights_bar

    @numba_njit
    def new_series(known: Array, weights: Array, z: Array) -> Array:
        c, (count, n) = np.ascontiguousarray, z.shape
        out = np.empty((3, 1, count, n))
        check(call(order, c(known), c(weights), c(z).reshape((1, count, n)), np.int64(0), out))
        return out[0, 0].copy()

    functions = {Innovations: innovations, Pullback: pullback, Simulate: new_series}
    return functions[type(op)], int(fingerprint(__file__), 16)
