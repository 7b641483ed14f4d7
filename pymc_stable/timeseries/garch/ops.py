"""The Ops of ARMA and GARCH: a series' innovations, their adjoint, and a new series."""

from collections.abc import Callable, Sequence
from typing import ClassVar, Literal

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from pymc_stable._kernels.jit.entry import Entry
from pymc_stable._kernels.jit.symbols import by_symbol
from pymc_stable._types import Array
from pymc_stable.distributions.ops.base import KernelOp, Shapes, Tensors
from pymc_stable.timeseries.garch.innovations import INNOVATIONS, PULLBACK, tape_rows
from pymc_stable.timeseries.garch.order import Order
from pymc_stable.timeseries.garch.simulation import SIMULATE, simulate


class Recursion(KernelOp):
    """Its first inputs are a matrix with a row for each series, and the weights and floors of
    `order.py`."""

    __props__ = ("order",)
    entry: ClassVar[Entry]
    derivative: ClassVar[Literal["adjoint", None]] = None

    def __init__(self, order: Order) -> None:
        self.order = order

    def on_arrays(self, *inputs: ArrayLike) -> Sequence[Array]:
        arrays = [np.ascontiguousarray(array, np.float64) for array in inputs]
        outputs = [np.empty(shape) for shape in self.output_shapes([a.shape for a in arrays])]
        self.entry(tuple(self.order), *arrays, *outputs)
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
    """(d, weights, floors) -> (z, log s, a tape for the adjoint)."""

    entry, gufunc_signature = INNOVATIONS, "(m,n),(m,w),(m,f)->(m,n),(m,n),(m,r,n)"
    derivative = "adjoint"

    def output_shapes(self, shapes: Shapes) -> Shapes:
        count, n = shapes[0]
        return [(count, n), (count, n), (count, tape_rows(self.order), n)]

    def adjoint(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> tuple:
        return Pullback(self.order), *inputs, *outputs[1:], *cotangents[:2]

    def in_numba(self, node: Apply) -> Callable[..., object]:
        call, order, rows = by_symbol(self.entry), tuple(self.order), tape_rows(self.order)

        def innovations(d: Array, weights: Array, floors: Array) -> tuple[Array, ...]:
            c, z, log_scale = np.ascontiguousarray, np.empty(d.shape), np.empty(d.shape)
            tape = np.empty((d.shape[0], rows, d.shape[1]))
            call(order, c(d), c(weights), c(floors), z, log_scale, tape)
            return z, log_scale, tape

        return innovations


class Pullback(Recursion):
    """(d, weights, floors, log s, the tape, the slopes in z and log s) -> those in the three."""

    entry = PULLBACK
    gufunc_signature = "(m,n),(m,w),(m,f),(m,n),(m,r,n),(m,n),(m,n)->(m,n),(m,w),(m,f)"

    def output_shapes(self, shapes: Shapes) -> Shapes:
        return shapes[:3]

    def in_numba(self, node: Apply) -> Callable[..., object]:
        call, order, c = by_symbol(self.entry), tuple(self.order), np.ascontiguousarray

        def pullback(*a: Array) -> tuple[Array, ...]:
            bars = np.empty(a[0].shape), np.empty(a[1].shape), np.empty(a[2].shape)
            given = c(a[0]), c(a[1]), c(a[2]), c(a[3]), c(a[4]), c(a[5]), c(a[6])
            call(order, *given, *bars)
            return bars

        return pullback


class Simulate(Recursion):
    """(the first few d, with NaN where they are to be drawn; weights; floors; z) -> d."""

    entry, gufunc_signature = SIMULATE, "(m,k),(m,w),(m,f),(m,n)->(m,n)"

    def output_shapes(self, shapes: Shapes) -> Shapes:
        return shapes[3:]

    def on_arrays(self, *inputs: ArrayLike) -> Sequence[Array]:
        return [simulate(self.order, *map(np.asarray, inputs))[0]]

    def in_numba(self, node: Apply) -> Callable[..., object]:
        call, order, c = by_symbol(self.entry), tuple(self.order), np.ascontiguousarray

        def new_series(known: Array, weights: Array, floors: Array, z: Array) -> Array:
            out = np.empty((3, *z.shape))
            call(order, c(known), c(weights), c(floors), c(z), out)
            return out[0].copy()

        return new_series
