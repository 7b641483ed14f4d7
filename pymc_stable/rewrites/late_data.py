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
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import GraphRewriter

from pymc_stable.graphs.evaluation import numbers_in
from pymc_stable.graphs.wrappers import read_law


def register(rv_type: type[Op]) -> None:
    """The Op's `check_data(name, values)` is shown the data."""
    if "stable_late_data" not in logprob_rewrites_db:
        logprob_rewrites_db.register("stable_late_data", _LateData(rv_type), "basic")


class _LateData(GraphRewriter):
    """It rewrites nothing, and looks while PyTensor gathers the rewrites' requirements.

    That is before PyMC takes `pm.Censored` apart. And from `apply`, a warning that the user has
    made an error would only be logged.
    """

    def __init__(self, rv_type: type[Op]) -> None:
        self.rv_type = rv_type

    def add_requirements(self, fgraph: FunctionGraph) -> None:
        for output in fgraph.outputs:
            if output.owner and isinstance(output.owner.op, ValuedRV):
                self._check(*output.owner.inputs)

    def apply(self, fgraph: FunctionGraph) -> None:
        pass

    def _check(self, variable: Variable, value: Variable) -> None:
        node = variable.owner
        if node is None or not variable.name or hasattr(variable, "dims"):
            return
        has_gaps = isinstance(node.op, PartialObservedRV)
        if not (law := read_law(node.inputs[0].owner if has_gaps else node, self.rv_type)):
            return
        if (has_gaps and law.kind == "plain") or (values := numbers_in(value)) is None:
            return  # data with gaps are constant, so a plain Stable has seen them
        if law.kind == "censored":
            for bound in map(numbers_in, law.inputs[-2:]):
                if bound is None:
                    return
                values = np.where(np.isin(values, bound), np.nan, values)  # ties belong there
        law.op.check_data(variable.name, values)
