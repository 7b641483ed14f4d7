"""The Ops inside a JAX program: a callback to the numba kernel. Imported only when needed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.link.jax.dispatch import jax_funcify

from pymc_stable._types import Array
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.distributions.ops.pointwise import Pointwise

Arrays = tuple[jax.Array, ...]


def _call_back(
    function: Callable[..., Array], leading: tuple[int, ...], inputs: Arrays
) -> jax.Array:
    """Run a NumPy function whose result has `leading` axes before those of the points.

    It works in float64. The result is in JAX's own precision, which may be less.
    """
    dtype, axes = jnp.result_type(float), range(len(leading))
    last, largest = [axis - len(leading) for axis in axes], np.finfo(dtype).max

    def on_host(*arrays: jax.Array) -> Array:
        result = function(*(np.asarray(array, dtype=np.float64) for array in arrays))
        result = np.where(np.isinf(result), result, np.clip(result, -largest, largest))
        return np.moveaxis(result, axes, last).astype(dtype)  # vmap puts its batch axes first

    shape = jax.ShapeDtypeStruct((*jnp.shape(inputs[0]), *leading), dtype)
    result = jax.pure_callback(on_host, shape, *inputs, vmap_method="expand_dims")
    return jnp.moveaxis(result, last, axes)


def _second_partials(op: Pointwise, count: int) -> Callable[..., Array]:
    """The Op's own second partials, as a NumPy function with two leading axes."""
    inputs = [pt.dvector() for _ in range(count)]
    rows = [pt.stack(op.second_partials(inputs, op(*inputs), i)) for i in range(count)]
    function = pytensor.function(inputs, pt.stack(rows), mode=UNCOMPILED)

    def on_arrays(*arrays: Array) -> Array:
        full = np.broadcast_arrays(*arrays)
        return function(*map(np.ravel, full)).reshape(count, count, *full[0].shape)

    return on_arrays


def _change(slopes: Arrays, tangents: Arrays) -> jax.Array:
    return sum(slope * tangent for slope, tangent in zip(slopes, tangents, strict=True))


@jax_funcify.register(Pointwise)
def _funcify(op: Pointwise, **kwargs: object) -> Callable[..., Arrays]:
    def outputs(*inputs: jax.Array) -> Arrays:
        return tuple(_call_back(op.on_arrays, (1 + len(inputs),), inputs))

    # JAX differentiates the second of these only for a Hessian, so a gradient never pays for it.
    pointwise, within_a_gradient = jax.custom_jvp(outputs), jax.custom_jvp(outputs)

    @pointwise.defjvp
    def to_first_order(inputs: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
        results = within_a_gradient(*inputs)
        change = _change(results[1:], tangents)
        # JAX wants a tangent for every output. The partials have none: NaN, if ever used.
        return results, (change, *[change * jnp.nan] * len(inputs))

    @within_a_gradient.defjvp
    def to_second_order(inputs: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
        results, count = outputs(*inputs), len(inputs)
        second = _call_back(_second_partials(op, count), (count, count), inputs)
        slopes = [results[1:], *(tuple(second[:, j]) for j in range(count))]
        return results, tuple(_change(row, tangents) for row in slopes)

    return pointwise
