"""A series of a PyMC model, as arrays at each point of a chain."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.steps.model.coordinates import Point
from pymc_stable.timeseries.state_space.mixing.model import Model


def mixing_variables(series: TensorVariable, model: pm.Model) -> list[list[TensorVariable]]:
    """The free variables of the shocks, and those of the noise."""
    graphs = Model.from_flat(series.owner.inputs[1:])
    return [
        [
            v
            for graph in term.mixing
            for v in ancestors([graph], model.free_RVs)
            if v in model.free_RVs
        ]
        for term in (graphs.shock, graphs.noise)
    ]


def shared_mixing(series: TensorVariable, model: pm.Model) -> list[str]:
    """The names of its mixing variables that enter more of the model than the series."""
    mixing = [v for term in mixing_variables(series, model) for v in term]
    others = [v for v in model.basic_RVs if v is not series and v not in mixing]
    sources = [source for v in others for source in v.owner.inputs] + model.potentials
    return [v.name for v in ancestors(sources, blockers=model.basic_RVs) if v in mixing]


class Series:
    """Reads a series from a point, and writes its mixing variables back.

    Attributes
    ----------
    names : list of str
        Those of the mixing variables in a point.
    sizes : list of str
        The first of the shocks' and of the noise's, which says how large the term is.
    has_several_terms : bool
        Whether more than one is stable.
    inputs : list of str
        All that the series depends on.
    """

    def __init__(self, series: TensorVariable, model: pm.Model) -> None:
        terms = mixing_variables(series, model)
        self.names = [model.rvs_to_values[v].name for term in terms for v in term]
        self.sizes = [model.rvs_to_values[term[0]].name for term in terms if term]
        self.has_several_terms = sum(term[0].ndim for term in terms if term) > 1
        outputs = model.replace_rvs_by_values([series, *series.owner.inputs[1:]])
        needed = set(ancestors(outputs))
        inputs = [v for v in model.value_vars if v in needed]
        self.inputs = [v.name for v in inputs]
        self._function: Callable[..., list[Array]] = pytensor.function(
            inputs, outputs, mode=UNCOMPILED
        )

    def at(self, point: Point) -> tuple[Model, Array]:
        """The model, and the data."""
        y, *arrays = self._function(*(point[name] for name in self.inputs))
        return Model.from_flat(arrays), y

    def with_mixing(self, point: Point, model: Model) -> Point:
        """A copy of `point` with the mixing variables of `model`."""
        moved = zip(self.names, (*model.shock.mixing, *model.noise.mixing), strict=True)
        return point | {
            name: np.reshape(values.T, point[name].shape).astype(point[name].dtype, order="C")
            for name, values in moved
        }
