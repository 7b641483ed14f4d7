"""The Op inside a JAX program: a callback to the numba kernel. Imported only when needed."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from pymc_stable.density.entry import with_partials
from pymc_stable.ops.standard import StandardStable


@jax_funcify.register(StandardStable)
def _funcify(op: StandardStable, **kwargs: Any) -> Any:
    def on_host(*inputs: Any) -> Any:
        # Partials last, since vmap puts its batch axes first.
        return np.moveaxis(with_partials(op.request, *map(np.asarray, inputs)), 0, -1)

    def outputs(z: Any, alpha: Any, beta: Any) -> Any:
        result = jax.ShapeDtypeStruct((*jnp.shape(z), 4), jnp.float64)
        return jax.pure_callback(on_host, result, z, alpha, beta, vmap_method="expand_dims")

    @jax.custom_jvp
    def standard_stable(*inputs: Any) -> Any:
        return tuple(jnp.moveaxis(outputs(*inputs), -1, 0))

    @standard_stable.defjvp
    def with_changes(inputs: Any, tangents: Any) -> Any:
        _, *partials = results = tuple(jnp.moveaxis(outputs(*inputs), -1, 0))
        change = sum(p * t for p, t in zip(partials, tangents, strict=True))
        # JAX wants a tangent for every output. The partials have none: NaN, if ever used.
        return results, (change, *[change * jnp.nan] * 3)

    return standard_stable
