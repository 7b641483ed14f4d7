"""The Ops of a state-space model: the Kalman filter, its mixing variables, and its start."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from pymc_stable._kernels.jit.symbols import by_symbol
from pymc_stable._types import Array, TensorLike
from pymc_stable.distributions.ops.base import KernelOp, Shapes, Tensors
from pymc_stable.distributions.ops.pointwise import Pointwise
from pymc_stable.timeseries.state_space.kalman.entry import with_gradient
from pymc_stable.timeseries.state_space.kalman.filter import LOG_LIKELIHOOD, SHAPE_ERROR
from pymc_stable.timeseries.state_space.kalman.stationary import STATIONARY_ROOT
from pymc_stable.timeseries.state_space.kalman.update import System, sizes
from pymc_stable.timeseries.state_space.limits import MOST_BYTES, TOO_LONG, check_size, tape_bytes
from pymc_stable.timeseries.state_space.mixing.model import (
    Model,
    gaussian_system,
    kernel_of,
    with_partials,
)

_NO_HESSIAN = "StateSpace has no second derivatives. Sample it with NUTS, which needs none"


def log_likelihood(batch: Model, y: TensorVariable) -> TensorVariable:
    """That of all the series given the mixing variables, with the states integrated out."""
    system = gaussian_system(batch, y, pt, lambda which, *inputs: Mixing(which)(*inputs)[0])
    return KalmanFilter()(*system)[0]


class Mixing(Pointwise):
    """One of the functions that `mixing.model` leaves to a kernel, with its two partials."""

    __props__ = ("which",)

    def __init__(self, which: int) -> None:
        self.which = which

    def on_arrays(self, *inputs: Array) -> Array:
        return with_partials(self.which, *inputs)

    def second_partials(self, inputs: Tensors, outputs: Tensors, i: int) -> Tensors:
        raise NotImplementedError(_NO_HESSIAN)

    def in_numba(self, node: Apply) -> Callable[..., object]:
        entry, option = kernel_of(self.which)
        call = by_symbol(entry)

        def mixing(first: Array, second: Array) -> tuple[Array, ...]:
            if second.size != 1 and second.shape != first.shape:
                raise ValueError(SHAPE_ERROR)
            out, shape = np.empty((3, first.size)), first.shape
            call(first.ravel(), second.ravel(), option, out)
            return out[0].reshape(shape), out[1].reshape(shape), out[2].reshape(shape)

        return mixing


class KalmanFilter(KernelOp):
    """A batch's arrays -> (log-likelihood, its partial in each of them)."""

    __props__ = ()
    _ARRAYS = "(c,s),(c,s),(c,s),(c,k,n),(c,k,n),(c1,a,d),(c2,m),(c3,b,k),(c4,e),(c5,e,e)"
    gufunc_signature = f"{_ARRAYS}->(),{_ARRAYS}"

    def make_node(self, *arguments: TensorLike) -> Apply:
        inputs = [pt.as_tensor(v).astype("float64") for v in arguments]
        if [v.ndim for v in inputs] != [2, 2, 2, 3, 3, 3, 2, 3, 2, 3]:  # the kernel cannot check
            raise ValueError("The value must have the series' own axes: time, and any columns")
        return Apply(self, inputs, [pt.dscalar(), *(v.type() for v in inputs)])

    def on_arrays(self, *inputs: Array) -> Sequence[Array]:
        check_size(inputs[0].shape[1], *sizes(System(*inputs)))  # pm.set_data may lengthen it
        return with_gradient(inputs)

    def output_shapes(self, shapes: Shapes) -> Shapes:
        return [(), *shapes]

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        if not all(isinstance(c.type, DisconnectedType) for c in cotangents[1:]):
            raise NotImplementedError(_NO_HESSIAN)
        return [cotangents[0] * partial for partial in outputs[1:]]

    def in_numba(self, node: Apply) -> Callable[..., object]:
        call = by_symbol(LOG_LIKELIHOOD)

        def kalman_filter(*s: Array) -> tuple[Array, ...]:
            # numba cannot build a tuple in a loop.
            c, z = np.ascontiguousarray, np.zeros
            noise, shock = (c(s[0]), c(s[1]), c(s[2])), (c(s[3]), c(s[4]))
            system = noise + shock + (c(s[5]), c(s[6]), c(s[7]), c(s[8]), c(s[9]))
            if tape_bytes(s[0].shape[1], s[5].shape[2], s[7].shape[2]) > MOST_BYTES:
                raise ValueError(TOO_LONG)
            in_time = (z(s[0].shape), z(s[1].shape), z(s[2].shape), z(s[3].shape), z(s[4].shape))
            matrices = (z(s[5].shape), z(s[6].shape), z(s[7].shape))
            partials = in_time + matrices + (z(s[8].shape), z(s[9].shape))
            total = np.empty(1)
            call(system, partials, total)
            return (np.array(total[0]),) + partials  # noqa: RUF005

        return kalman_filter


class StationaryRoot(KernelOp):
    """Rows of an AR polynomial's p + 1 weights -> roots of covariances. See `kalman.stationary`."""

    __props__ = ()
    gufunc_signature = "(c,m)->(c,p,p)"
    derivative = "adjoint"

    def make_node(self, weights: TensorLike) -> Apply:
        return Apply(self, [pt.as_tensor(weights).astype("float64")], [pt.dtensor3()])

    def on_arrays(self, *inputs: Array) -> Sequence[Array]:
        count, p = len(inputs[0]), inputs[0].shape[1] - 1
        return _root_and_gradient(inputs[0], np.zeros((count, p, p)))[:1]

    def output_shapes(self, shapes: Shapes) -> Shapes:
        return [(shapes[0][0], shapes[0][1] - 1, shapes[0][1] - 1)]

    def adjoint(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> tuple:
        return StationaryRootPullback(), *inputs, *cotangents

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        return [StationaryRootPullback()(*inputs, *cotangents)]

    def in_numba(self, node: Apply) -> Callable[..., object]:
        call = by_symbol(STATIONARY_ROOT)

        def stationary_root(weights: Array) -> Array:
            root = np.zeros((len(weights), weights.shape[1] - 1, weights.shape[1] - 1))
            call(np.ascontiguousarray(weights), np.zeros(root.shape), root, np.zeros(weights.shape))
            return root

        return stationary_root


class StationaryRootPullback(KernelOp):
    """The weights, and the root's cotangent -> the gradient in the weights."""

    __props__ = ()
    gufunc_signature = "(c,m),(c,p,p)->(c,m)"
    derivative = None

    def make_node(self, *arguments: TensorLike) -> Apply:
        inputs = [pt.as_tensor(v).astype("float64") for v in arguments]
        return Apply(self, inputs, [inputs[0].type()])

    def on_arrays(self, *inputs: Array) -> Sequence[Array]:
        return _root_and_gradient(*inputs)[1:]

    def output_shapes(self, shapes: Shapes) -> Shapes:
        return shapes[:1]

    def pullback(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        raise NotImplementedError(_NO_HESSIAN)

    def in_numba(self, node: Apply) -> Callable[..., object]:
        call = by_symbol(STATIONARY_ROOT)

        def stationary_root_pullback(weights: Array, cotangent: Array) -> Array:
            c, gradient = np.ascontiguousarray, np.zeros(weights.shape)
            call(c(weights), c(cotangent), np.zeros(cotangent.shape), gradient)
            return gradient

        return stationary_root_pullback


def _root_and_gradient(weights: Array, cotangent: Array) -> tuple[Array, Array]:
    results = np.empty(cotangent.shape), np.zeros(weights.shape)
    STATIONARY_ROOT(np.array(weights, order="C"), np.array(cotangent, order="C"), *results)
    return results
