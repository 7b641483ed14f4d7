"""Look for ties in the data that a `Stable` was not shown when it was built.

Those come through `pm.set_data`, `pm.observe`, or a wrapper such as `pm.Truncated`. They first meet
the law when PyMC derives the model's log-density, which predictive draws on placeholders never do.
"""

import numpy as np
from pymc.distributions.distribution import PartialObservedRV
from pymc.logprob.abstract import ValuedRV
from pymc.logprob.rewriting import logprob_rewrites_db
from pytensor.graph.basic import Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import graph_rewriter

from pymc_stable.distributions.data import check_for_ties, numbers_in
from pymc_stable.distributions.observed import read_law


def _check(variable: Variable, value: Variable) -> None:
    node = variable.owner
    if node is None or not variable.name or hasattr(variable, "dims"):
        return
    has_gaps = isinstance(node.op, PartialObservedRV)
    if not (law := read_law(node.inputs[0].owner if has_gaps else node)):
        return
    op, kind, _, inputs = law
    if (has_gaps and kind == "plain") or (values := numbers_in(value)) is None:
        return  # data with gaps are constant, so a plain Stable has seen them
    if kind == "censored":
        for bound in map(numbers_in, inputs[-2:]):
            if bound is None:
                return
            values = np.where(np.isin(values, bound), np.nan, values)  # ties belong there
    if op.is_first_sight(values):
        check_for_ties(variable.name, values)


@graph_rewriter
def _check_late_data(fgraph: FunctionGraph) -> None:
    for output in fgraph.outputs:
        if output.owner and isinstance(output.owner.op, ValuedRV):
            _check(*output.owner.inputs)


if "stable_late_data" not in logprob_rewrites_db:
    # Ahead of PyMC's own rewrites, the first of which takes `pm.Censored` apart.
    logprob_rewrites_db.register("stable_late_data", _check_late_data, "basic", position=-100)
