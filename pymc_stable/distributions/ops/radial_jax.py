"""`Radial` inside a JAX program: a callback to the numba kernel. Imported only when needed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.link.jax.dispatch import jax_funcify

from pymc_stable._kernels.elliptical.evaluate import with_gradient
from pymc_stable._types import Array
from pymc_stable.distributions.ops.jax_dispatch import Arrays
from pymc_stable.distributions.ops.radial import Radial


def _on_host(*inputs: jax.Array) -> tuple[Array, ...]:
    return with_gradient(*map(np.asarray, inputs))


def _outputs(z: jax.Array, alpha: jax.Array, dimensions: jax.Array) -> Arrays:
    value, gradient = (jax.ShapeDtypeStruct(s, jnp.float64) for s in (z.shape[:-1], z.shape))
    return jax.pure_callback(
        _on_host, (value, gradient, value), z, alpha, dimensions, vmap_method="expand_dims"
    )


_radial = jax.custom_jvp(_outputs)


@_radial.defjvp
def _with_changes(inputs: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
    _, by_z, by_alpha = results = _outputs(*inputs)
    change = (by_z * tangents[0]).sum(axis=-1) + by_alpha * tangents[1]
    # JAX wants a tangent for every output. The slopes have none: NaN, if ever used.
    return results, (change, tangents[0] * jnp.nan, change * jnp.nan)


@jax_funcify.register(Radial)
def _funcify(op: Radial, **kwargs: object) -> Callable[..., Arrays]:
    return _radial
