"""Private: the PyTensor Ops behind the distributions, and their back ends."""

from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter

from pymc_stable.ops.pointwise import Pointwise


@node_rewriter([Pointwise])
def _load_jax_dispatch(fgraph: FunctionGraph, node: Apply) -> None:
    """Rewrites nothing. It is the one hook that runs only when a graph is compiled for JAX."""
    from pymc_stable.ops import jax_dispatch  # noqa: F401


if "stable_jax_dispatch" not in optdb:
    optdb.register("stable_jax_dispatch", in2out(_load_jax_dispatch), "jax", position=100)
