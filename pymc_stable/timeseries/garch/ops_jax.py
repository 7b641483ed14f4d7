"""ARMA and GARCH inside a JAX program: callbacks to the kernels. Imported only when needed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from pytensor.link.jax.dispatch import jax_funcify

from pymc_stable.distributions.ops.jax_dispatch import Arrays
from pymc_stable.timeseries.garch.ops import Innovations, Pullback, Recursion


def _call_back(op: Recursion, *inputs: jax.Array) -> Arrays:
    shapes = op.output_shapes([jnp.shape(array) for array in inputs])
    results = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes]
    return tuple(jax.pure_callback(op.on_arrays, results, *inputs, vmap_method="sequential"))


@jax_funcify.register(Recursion)
def _funcify(op: Recursion, **kwargs: object) -> Callable[..., Arrays | jax.Array]:
    def outputs(*inputs: jax.Array) -> Arrays | jax.Array:
        results = _call_back(op, *inputs)
        return results if len(results) > 1 else results[0]

    if not isinstance(op, Innovations):
        return outputs

    def forwards(*inputs: jax.Array) -> tuple[Arrays, Arrays]:
        results = _call_back(op, *inputs)
        return results, (*inputs, *results[1:])

    def backwards(kept: Arrays, bars: Arrays) -> Arrays:
        return _call_back(Pullback(op.form), *kept, *bars[:2])

    innovations = jax.custom_vjp(outputs)
    innovations.defvjp(forwards, backwards)
    return innovations
