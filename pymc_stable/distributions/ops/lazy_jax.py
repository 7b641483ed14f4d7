"""Import an Op's JAX dispatch only for those who compile for JAX, since JAX is slow to import."""

import importlib

from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor.blockwise import Blockwise


def load_for_jax(op_type: type[Op], module: str) -> None:
    """A rewrite is the one hook that runs only then. This one rewrites nothing."""

    @node_rewriter([op_type, Blockwise])  # which wraps the Op in a vectorised graph
    def load(fgraph: FunctionGraph, node: Apply) -> None:
        if isinstance(getattr(node.op, "core_op", node.op), op_type):
            importlib.import_module(module)

    if module not in optdb:
        optdb.register(module, in2out(load), "jax", position=100)
