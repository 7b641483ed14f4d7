"""Find the Stables that a model observes."""

from collections.abc import Sequence
from typing import NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import PartialObservedRV
from pymc_stable.distributions.graphs.wrappers import Kind, node_of, read_law
from pymc_stable.distributions.stable import StableRV
from pymc_stable.distributions.tempered import TemperedStableRV


class ObservedStable(NamedTuple):
    """Its graphs are plain float64 tensors that broadcast, in terms of random variables.

    If data are missing, PyMC splits a variable "y" in two. Then `variable` is "y_observed", and
    each graph is a scalar or has one entry for each value that is there.
    """

    variable: Variable  # the model's own, which may have named dims
    parameterization: str
    observed: TensorVariable
    parameters: list[TensorVariable]  # alpha, beta, mu and sigma, as the user gave them; any temper
    kind: Kind
    bounds: list[TensorVariable]  # lower and upper; infinite where there is none
    imputed: Variable | None  # "y_unobserved", the free variable of the missing values
    size: TensorVariable | None  # the shape to which the data broadcast, if the law has its own

    @property
    def is_tempered(self) -> bool:
        return len(self.parameters) > 4


def observed_stables(model: pm.Model) -> list[ObservedStable]:
    """Return them in the model's order, tempered or not, with or without named dims."""
    found = []
    for variable in model.observed_RVs:
        node, missing, imputed = node_of(variable), None, None
        if isinstance(node.op, PartialObservedRV):
            node, missing, imputed = node_of(node.inputs[0]), node.inputs[1], node.outputs[1]
        if not (law := read_law(node, StableRV) or read_law(node, TemperedStableRV)):
            continue
        op, kind, size, inputs = law
        observed, *graphs = (
            as_plain_tensor(graph, getattr(variable, "dims", ())).astype("float64")
            for graph in (model.rvs_to_values[variable], *inputs)
        )
        if missing is not None:
            graphs = [where_present(graph, missing) for graph in graphs]
        if missing is not None or hasattr(variable, "dims"):
            size = None
        parameters, bounds = graphs[:-2], graphs[-2:]
        found.append(
            ObservedStable(
                variable, op.parameterization, observed, parameters, kind, bounds, imputed, size
            )
        )
    return found


def imputed_parameters(imputed: Variable) -> list[TensorVariable]:
    """Return those of a plain Stable's missing values."""
    whole, missing = imputed.owner.inputs[:2]
    return [select(graph, missing) for graph in whole.owner.inputs[2:]]


def as_plain_tensor(graph: Variable, dims: Sequence[str] = ()) -> TensorVariable:
    """A tensor from `pymc.dims` loses its names, and gets an axis for each of `dims`, if given."""
    if not hasattr(graph, "dims"):
        return pt.as_tensor(graph)
    axes = [graph.dims.index(dim) if dim in graph.dims else "x" for dim in dims or graph.dims]
    return graph.values.dimshuffle(axes)


def select(graph: TensorVariable, mask: TensorVariable) -> TensorVariable:
    """Return the entries of a graph that broadcasts to `mask`. A scalar stays one."""
    if all(graph.type.broadcastable):
        return graph.squeeze()
    return pt.broadcast_to(graph, mask.shape)[mask]


def where_present(graph: TensorVariable, missing: Variable) -> TensorVariable:
    return select(graph, ~pt.as_tensor(missing))
