"""The Kalman filter inside a JAX program: a callback to the kernel. Imported only when needed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from pytensor.link.jax.dispatch import jax_funcify

from pymc_stable.distributions.ops.jax_dispatch import Arrays
from pymc_stable.timeseries.state_space.kalman.entry import with_gradient
from pymc_stable.timeseries.state_space.ops import KalmanFilter


@jax_funcify.register(KalmanFilter)
def _funcify(op: KalmanFilter, **kwargs: object) -> Callable[..., Arrays]:
    def outputs(*inputs: jax.Array) -> Arrays:
        shapes = [(), *map(jnp.shape, inputs)]
        results = tuple(jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes)
        return jax.pure_callback(with_gradient, results, inputs, vmap_method="sequential")

    kalman_filter = jax.custom_jvp(outputs)

    @kalman_filter.defjvp
    def with_changes(inputs: Arrays, tangents: Arrays) -> tuple[Arrays, Arrays]:
        _, *partials = results = outputs(*inputs)
        change = sum(jnp.vdot(p, t) for p, t in zip(partials, tangents, strict=True))
        return results, (change, *(jnp.full_like(p, jnp.nan) for p in partials))

    return kalman_filter
