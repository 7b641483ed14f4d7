"""A censored Stable's log-density, with a tail probability computed only where it is used.

PyMC's own computes both tails at every point, and then picks from them. It also takes a variable of
floats to have no mass on a bound, as a rounded one has.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor import TensorConstant, TensorVariable

from pymc_stable._pymc import (
    CheckParameterValue,
    MeasurableClip,
    _logprob,
    _logprob_helper,
    measurable_ir_rewrites_db,
)


class _ClippedStable(MeasurableClip):
    """PyMC's clip, marked so that its log-density is ours."""


def register(rv_type: type[Op]) -> None:
    """The Op gives its `log_tail` and its `slack`."""

    @node_rewriter([MeasurableClip])
    def mark_clipped_stables(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
        source = node.inputs[0].owner
        if type(node.op) is MeasurableClip and source and isinstance(source.op, rv_type):
            return _ClippedStable(node.op.scalar_op).make_node(*node.inputs).outputs
        return None

    if "stable_clips" not in measurable_ir_rewrites_db:
        measurable_ir_rewrites_db.register(
            "stable_clips", mark_clipped_stables, "basic", "censoring"
        )


@_logprob.register(_ClippedStable)
def _censored_logp(
    op: _ClippedStable,
    values: list[TensorVariable],
    stable: TensorVariable,
    lower: TensorVariable,
    upper: TensorVariable,
    **kwargs: Any,
) -> TensorVariable:
    [value] = values
    law, inputs = stable.owner.op, stable.owner.inputs
    logp, slack = _logprob_helper(stable, value, **kwargs), law.slack(inputs)
    for side, bound in ((1, upper), (-1, lower)):
        if _is_absent(bound, stable):
            continue
        least, most = bound - slack, bound + slack
        is_censored = (value >= least) & (value <= most)
        is_shared = all(all(each.broadcastable) for each in (bound, *inputs[2:]))
        at = bound if is_shared else pt.where(is_censored, value, np.inf)  # infinity costs nothing
        logp = pt.where(value > most if side > 0 else value < least, -np.inf, logp)
        logp = pt.where(is_censored, law.log_tail(side, at, inputs), logp)
    if _is_absent(lower, stable) or _is_absent(upper, stable):
        return logp
    return CheckParameterValue("lower_bound <= upper_bound")(logp, pt.all(lower <= upper))


def _is_absent(bound: TensorVariable, stable: TensorVariable) -> bool:
    """PyMC 6 marks an open side by the variable itself, and PyMC 5 by an infinity."""
    return bound is stable or (isinstance(bound, TensorConstant) and np.isinf(bound.data).all())
