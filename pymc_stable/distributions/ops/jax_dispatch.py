"""Every Op inside a JAX program: a callback to its numba kernel. Imported only when needed."""

from collections.abc import Callable, Iterable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.link.jax.dispatch import jax_funcify

from pymc_stable._types import Array
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.distributions.ops.base import BroadcastingOp, KernelOp, Shapes
from pymc_stable.distributions.ops.pointwise import Pointwise

Arrays = tuple[jax.Array, ...]


def _call_back(
    function: Callable[..., Iterable[Array]], shapes: Shapes, broadcasts: bool, inputs: Arrays
) -> Arrays:
    """Run a NumPy function in float64. Its results have JAX's own precision, which may be less."""
    dtype = jnp.result_type(float)
    largest = np.finfo(dtype).max

    def on_host(*arrays: jax.Array) -> Arrays:
        results = function(*(np.asarray(array, np.float64) for array in arrays))
        if dtype != np.float64:  # a finite number stays finite
            results = (np.where(np.isinf(r), r, np.clip(r, -largest, largest)) for r in results)
        return tuple(np.asarray(result, dtype) for result in results)

    types = tuple(jax.ShapeDtypeStruct(shape, dtype) for shape in shapes)
    method = "expand_dims" if broadcasts else "sequential"
    return jax.pure_callback(on_host, types, *inputs, vmap_method=method)


def _outputs(op: KernelOp, *inputs: jax.Array) -> Arrays:
    shapes = op.output_shapes([jnp.shape(array) for array in inputs])
    return _call_back(op.on_arrays, shapes, isinstance(op, BroadcastingOp), inputs)


def _second_partials(op: Pointwise, inputs: Arrays) -> list[Arrays]:
    """For each partial, its slope along each input, by the Op's own formulas."""
    count = len(inputs)
    vectors = [pt.dvector() for _ in inputs]
    graphs = [v for i in range(count) for v in op.second_partials(vectors, op(*vectors), i)]
    function = pytensor.function(vectors, graphs, mode=UNCOMPILED)

    def on_arrays(*arrays: Array) -> list[Array]:
        full = np.broadcast_arrays(*arrays)
        return [result.reshape(full[0].shape) for result in function(*map(np.ravel, full))]

    slopes = _call_back(on_arrays, [jnp.shape(inputs[0])] * count**2, True, inputs)
    return [slopes[j::count] for j in range(count)]


def _change(value: jax.Array, partials: Arrays, tangents: Arrays) -> jax.Array:
    """A partial has the value's axes, and then those of its input that the value lacks."""
    terms = (slope * tangent for slope, tangent in zip(partials, tangents, strict=False))
    return sum(term.sum(axis=tuple(range(value.ndim, term.ndim))) for term in terms)


def _by_partials(op: KernelOp) -> Callable[..., Arrays]:
    # JAX differentiates the second of these only for a Hessian, so a gradient never pays for it.
    outputs, within_a_gradient = (jax.custom_jvp(lambda *x: _outputs(op, *x)) for _ in range(2))

    @outputs.defjvp
    def to_first_order(inputs: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
        results = within_a_gradient(*inputs)
        change = _change(results[0], results[1:], tangents)
        # JAX wants a tangent for every output. The partials have none: NaN, if ever used.
        return results, (change, *(change.sum() * jnp.full_like(p, jnp.nan) for p in results[1:]))

    @within_a_gradient.defjvp
    def to_second_order(inputs: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
        if not isinstance(op, Pointwise):
            raise NotImplementedError(f"{op} has no second derivatives in JAX")
        results = _outputs(op, *inputs)
        slopes = [results[1:], *_second_partials(op, inputs)]
        return results, tuple(_change(results[0], row, tangents) for row in slopes)

    return outputs


def _by_adjoint(op: KernelOp) -> Callable[..., Arrays]:
    def forwards(*inputs: jax.Array) -> tuple[Arrays, tuple[Arrays, Arrays]]:
        results = _outputs(op, *inputs)
        return results, (inputs, results)

    def backwards(kept: tuple[Arrays, Arrays], cotangents: Arrays) -> Arrays:
        return _outputs(*op.adjoint(*kept, cotangents))

    outputs = jax.custom_vjp(lambda *inputs: _outputs(op, *inputs))
    outputs.defvjp(forwards, backwards)
    return outputs


@jax_funcify.register(KernelOp)
def _funcify(op: KernelOp, **kwargs: object) -> Callable[..., Arrays | jax.Array]:
    rules = {"partials": _by_partials, "adjoint": _by_adjoint}
    function = rules[op.derivative](op) if op.derivative else partial(_outputs, op)

    def kernel_op(*inputs: jax.Array) -> Arrays | jax.Array:
        results = function(*inputs)
        return results if len(results) > 1 else results[0]

    return kernel_op
