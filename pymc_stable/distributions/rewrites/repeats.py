"""A rewrite that evaluates a tail probability once, where a graph asks for it at many equal points.

`pm.Truncated` does so: it spreads each bound over the shape of the data.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.scalar import Second
from pytensor.tensor import TensorConstant, TensorVariable
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import Elemwise

from pymc_stable._kernels.stable.plan import DENSITY
from pymc_stable._pymc import register_canonicalize
from pymc_stable.distributions.ops.standard import StandardStable
from pymc_stable.distributions.ops.tempered import StandardTempered

_DEEPEST = 8  # more operations than lie between a bound and its standardised value


def _single(tensor: TensorVariable, depth: int) -> TensorVariable | None:
    """The one value that a tensor repeats, if the graph shows that it does."""
    if all(tensor.broadcastable):
        return tensor
    if isinstance(tensor, TensorConstant):
        distinct = np.unique(tensor.data)
        return pt.constant(distinct[0], dtype=tensor.dtype) if distinct.size == 1 else None
    node = tensor.owner
    if node is None or depth == 0:
        return None
    if isinstance(node.op, Alloc):
        return _single(node.inputs[0], depth - 1)
    if not isinstance(node.op, Elemwise):
        return None
    if isinstance(node.op.scalar_op, Second):
        return _single(node.inputs[1], depth - 1)
    inputs = []
    for each in node.inputs:
        inputs.append(_single(each, depth - 1))
        if inputs[-1] is None:
            return None
    return node.op.make_node(*inputs).outputs[tensor.index]


@node_rewriter([StandardStable, StandardTempered])
def stable_once_for_equal_points(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    is_tail = type(node.op) in (StandardStable, StandardTempered) and node.op.kind != DENSITY
    if not is_tail or all(node.inputs[0].broadcastable):
        return None
    singles = [_single(each, _DEEPEST) for each in node.inputs]
    if any(single is None for single in singles):
        return None
    return [pt.second(node.inputs[0], once) for once in node.op(*singles)]


def register(rv_type: type[Op]) -> None:
    """This rewrite serves every law whose tails come from one of those Ops."""
    register_canonicalize(stable_once_for_equal_points)
