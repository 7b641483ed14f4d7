"""Private: the PyTensor Op behind `Stable`, and its back ends."""

from pytensor.compile import optdb
from pytensor.graph.rewriting.basic import in2out, node_rewriter

from pymc_stable.ops import numba_dispatch
from pymc_stable.ops.standard import StandardStable

__all__ = ["StandardStable", "numba_dispatch"]


@node_rewriter([StandardStable])
def _load_jax_dispatch(fgraph: object, node: object) -> None:
    """Rewrites nothing. It is the one hook that runs only when a graph is compiled for JAX."""
    from pymc_stable.ops import jax_dispatch  # noqa: F401


if "stable_jax_dispatch" not in optdb:
    optdb.register("stable_jax_dispatch", in2out(_load_jax_dispatch), "jax", position=100)
