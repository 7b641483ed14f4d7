"""The Ops inside a JAX program: a callback to the numba kernel. Imported only when needed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from pymc_stable._types import Array
from pymc_stable.ops.pointwise import Pointwise

Arrays = tuple[jax.Array, ...]


@jax_funcify.register(Pointwise)
def _funcify(op: Pointwise, **kwargs: object) -> Callable[..., Arrays]:
    def on_host(*inputs: jax.Array) -> Array:
        # Partials last, since vmap puts its batch axes first.
        return np.moveaxis(op.on_arrays(*map(np.asarray, inputs)), 0, -1)

    def outputs(*inputs: jax.Array) -> Arrays:
        result = jax.ShapeDtypeStruct((*jnp.shape(inputs[0]), 1 + len(inputs)), jnp.float64)
        stacked = jax.pure_callback(on_host, result, *inputs, vmap_method="expand_dims")
        return tuple(jnp.moveaxis(stacked, -1, 0))

    pointwise = jax.custom_jvp(outputs)

    @pointwise.defjvp
    def with_changes(inputs: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
        _, *partials = results = outputs(*inputs)
        change = sum(p * t for p, t in zip(partials, tangents, strict=True))
        # JAX wants a tangent for every output. The partials have none: NaN, if ever used.
        return results, (change, *[change * jnp.nan] * len(partials))

    return pointwise
