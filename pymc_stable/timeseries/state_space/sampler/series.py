"""The series of a PyMC model, as arrays at each point of a chain."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array, Indices
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.steps.model.coordinates import Point
from pymc_stable.timeseries.state_space.mixing.model import Model
from pymc_stable.timeseries.state_space.smc.bursts import may_burst
from pymc_stable.timeseries.state_space.variables import mixing_variables


class Elements(dict[str, Indices]):
    """Some of a point's numbers, by their places in each flattened variable."""

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        pieces: dict[str, list[Indices]] = {}
        for name, places in (item for part in parts for item in part.items()):
            pieces.setdefault(name, []).append(places)
        return cls({name: np.concatenate(each) for name, each in pieces.items()})

    def take(self, point: Point) -> Array:
        return np.concatenate([np.zeros(0), *(point[name].take(at) for name, at in self.items())])

    def put(self, point: Point, values: Array) -> Point:
        """A copy of `point` with those values."""
        point, done = point | {name: np.array(point[name], order="C") for name in self}, 0
        for name, places in self.items():
            point[name].put(places, values[done : (done := done + places.size)])
        return point


class Table:
    """A `StateSpace` or a `Structural`, with one series or many.

    Attributes
    ----------
    series : list of Series
    has_several_terms : bool
        Whether more than one is stable.
    width : int
        The number of values that each series has at a time.
    may_burst : bool
    inputs : list of str
        All that it depends on.
    """

    def __init__(self, variable: TensorVariable, model: pm.Model, start: Point) -> None:
        outputs = model.replace_rvs_by_values([variable, *variable.owner.inputs[1:]])
        needed = set(ancestors(outputs))
        inputs = [v for v in model.value_vars if v in needed]
        self.inputs = [v.name for v in inputs]
        rows = pt.atleast_Nd(outputs[0].T, n=Model.from_flat(outputs[1:]).noise.mu.ndim)
        self._function: Callable[..., list[Array]] = pytensor.function(
            inputs, [rows, *outputs[1:]], mode=UNCOMPILED
        )
        batch, y = self.at(start)
        self.has_several_terms = (
            batch.shock.mixed_rows() + batch.noise.map(batch.in_rows).mixed_rows() > 1
        )
        self.width, self.may_burst = batch.width(), may_burst(batch)
        terms = [
            [model.rvs_to_values[v].name for v in t] for t in mixing_variables(variable, model)
        ]
        places = {
            name: np.arange(start[name].size).reshape(y.shape[-1], len(y), -1).transpose(1, 2, 0)
            for term in terms
            for name in term
        }

        def elements(names: Iterable[str], j: int) -> Elements:
            return Elements({name: places[name][j].ravel() for name in names})

        sizes = [term[0] for term in terms if term]
        self.series = [
            Series(self, j, elements(places, j), elements(sizes, j)) for j in range(len(y))
        ]

    def at(self, point: Point) -> tuple[Model, Array]:
        """The models and the data, as a batch."""
        y, *arrays = self._function(*(point[name] for name in self.inputs))
        return Model.from_flat(arrays), y


class Series(NamedTuple):
    """One column, or a vector series. Reads it from a point, and writes its mixing variables."""

    table: Table
    column: int
    mixing: Elements
    sizes: Elements  # the first of the shocks' and of the noise's, which says how large the term is

    def at(self, point: Point) -> tuple[Model, Array]:
        """The model, and the data."""
        batch, y = self.table.at(point)
        return batch.members(self.column), y[self.column]

    def with_mixing(self, point: Point, model: Model) -> Point:
        """A copy of `point` with the mixing variables of `model`."""
        return self.mixing.put(point, np.concatenate(model.mixing(), axis=None))
