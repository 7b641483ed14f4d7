"""Find the Stables that a model observes."""

from collections.abc import Sequence
from typing import NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable.distributions.stable import StableRV


class ObservedStable(NamedTuple):
    """Its graphs are plain float64 tensors that broadcast, in terms of random variables."""

    variable: Variable  # the model's own, which may have named dims
    parameterization: str
    observed: TensorVariable
    parameters: list[TensorVariable]  # alpha, beta, mu and sigma, as the user gave them


def observed_stables(model: pm.Model) -> list[ObservedStable]:
    """Return them in the model's order, with or without named dims."""
    found = []
    for variable in model.observed_RVs:
        node = variable.owner
        if type(node.op).__name__ == "Transpose":  # `pymc.dims` puts the dims in the order asked
            node = node.inputs[0].owner
        op = getattr(node.op, "core_op", node.op)
        if isinstance(op, StableRV):
            observed, *parameters = (
                as_plain_tensor(graph, getattr(variable, "dims", ())).astype("float64")
                for graph in (model.rvs_to_values[variable], *node.inputs[-4:])
            )
            found.append(ObservedStable(variable, op.parameterization, observed, parameters))
    return found


def as_plain_tensor(graph: Variable, dims: Sequence[str] = ()) -> TensorVariable:
    """A tensor from `pymc.dims` loses its names, and gets an axis for each of `dims`, if given."""
    if not hasattr(graph, "dims"):
        return pt.as_tensor(graph)
    axes = [graph.dims.index(dim) if dim in graph.dims else "x" for dim in dims or graph.dims]
    return graph.values.dimshuffle(axes)
