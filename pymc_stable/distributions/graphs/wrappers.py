"""Find a law inside what PyMC wraps it in: named dims, `pm.Censored` and `pm.Truncated`."""

from typing import Literal, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op

from pymc_stable._pymc import CensoredRV, TruncatedRV, is_a

Kind = Literal["plain", "censored", "truncated"]


class WrappedLaw(NamedTuple):
    op: Op
    kind: Kind
    size: Variable
    inputs: list[Variable]  # the parameters, and then the lower and upper bounds


def node_of(variable: Variable) -> Apply:
    """The node that makes a variable, before `pymc.dims` puts its dims in the order asked."""
    node = variable.owner
    if node and is_a(node.op, "Transpose"):
        return node.inputs[0].owner
    return node


def read_law(node: Apply | None, rv_type: type[Op]) -> WrappedLaw | None:
    """Return the law of this type behind a node, if there is one."""
    if node is None:
        return None
    op = getattr(node.op, "core_op", node.op)
    if isinstance(op, rv_type):
        unbounded = pt.constant(-np.inf), pt.constant(np.inf)
        parameters = node.inputs[-len(op.ndims_params) :]
        if getattr(op, "holds_bounds", False):
            return WrappedLaw(op, "truncated", node.inputs[1], parameters)
        return WrappedLaw(op, "plain", node.inputs[1], [*parameters, *unbounded])
    if isinstance(op, TruncatedRV) and isinstance(op.base_rv_op, rv_type):
        count = len(op.base_rv_op.ndims_params) + 2
        return WrappedLaw(op.base_rv_op, "truncated", node.inputs[1], node.inputs[2 : 2 + count])
    if isinstance(op, CensoredRV) or is_a(op, "DimCensoredRV"):
        whole, lower, upper = node.inputs[:3]
        law = read_law(node_of(whole), rv_type)
        if law and law.kind == "plain":
            return law._replace(kind="censored", inputs=[*law.inputs[:-2], lower, upper])
    return None
