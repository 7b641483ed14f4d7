"""Look for ties in the data that a `Stable` was not shown when it was built.

Those come through `pm.set_data`, `pm.observe`, or a wrapper such as `pm.Truncated`. They first meet
the law when PyMC derives the model's log-density, which predictive draws on placeholders never do.
"""

import numpy as np
from pytensor.graph.basic import Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import GraphRewriter

from pymc_stable._pymc import PartialObservedRV, ValuedRV, logprob_rewrites_db
from pymc_stable._validation import warn
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED, numbers_in
from pymc_stable.distributions.graphs.wrappers import read_law


def register(rv_type: type[Op]) -> None:
    """The Op's `check_data` is shown the data."""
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
        try:
            for output in fgraph.outputs:
                if output.owner and isinstance(output.owner.op, ValuedRV):
                    self._check(*output.owner.inputs)
        except Warning:
            raise
        except Exception as error:  # every model passes through here, so a fault must stop none
            warn(f"pymc_stable could not check this model's data for ties ({error!r})")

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
        if has_gaps:  # back in their places, beside their own parameters
            present, is_gap = values, node.inputs[1].eval(mode=UNCOMPILED)
            values = np.full(is_gap.shape, np.nan)
            values[~is_gap] = present
        if law.kind == "censored":
            for bound in map(numbers_in, law.inputs[-2:]):
                if bound is None:
                    return
                values = np.where(np.isin(values, bound), np.nan, values)  # ties belong there
        law.op.check_data(variable.name, values, *(law.inputs[4:] if law.kind != "plain" else ()))
