"""What every kind of series is to a model: a variable with labels, drawn from its start."""

import types
from functools import partial
from typing import NamedTuple

import pandas as pd
import pymc as pm
from pymc import SymbolicRandomVariable
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import PartialObservedRV, str_for_dist
from pymc_stable.timeseries.calendars import warn_of_bad_times
from pymc_stable.timeseries.inputs import SeriesData
from pymc_stable.timeseries.staleness import coords_of, warn_if_drawn_on_new_data


class Labels(NamedTuple):
    """What a series' results need that a model's dims cannot hold."""

    times: pd.Index | None  # the index of the observed pandas object
    second_dim: str | None  # of the states, or of a table's columns
    second: tuple[object, ...] | None = None


class SeriesRV(SymbolicRandomVariable):
    """Its first input is a generator."""

    labels = Labels(None, None)
    has_states = False  # hidden ones, which a filter integrates out

    def update(self, node: Apply) -> dict[Variable, Variable]:
        """PyMC calls this whenever it compiles a draw."""
        warn_if_drawn_on_new_data(
            lambda model: {y: its for y, its in series_in(model).items() if its.op is self}
        )
        return super().update(node)

    def has_uneven_steps(self, node: Apply) -> bool | None:
        """Whether the model allows for times that are not evenly spaced. None if it never can."""
        return None

    def data_with_gaps(self, node: Apply) -> TensorVariable:
        """The observed values, with NaN, of a kind of series whose gaps PyMC imputes."""
        raise NotImplementedError


def series_in(model: pm.Model) -> dict[TensorVariable, Apply]:
    """Each variable with its node. That of an imputed series is its two parts joined."""
    found = {}
    for rv in model.basic_RVs:
        node, name = rv.owner, rv.name
        if isinstance(node.op, PartialObservedRV):
            node, name = node.inputs[0].owner, name.rpartition("_")[0]
        if isinstance(node.op, SeriesRV):
            found[model.named_vars[name]] = node
    return found


def checked_times(
    name: str, frame: SeriesData, *, has_uneven_steps: bool | None
) -> pd.Index | None:
    """The labels, if there are any, after a warning if they are not one step apart."""
    both = coords_of(pm.modelcontext(None), frame.time_dim), frame.times
    indexes = [index for index in both if index is not None]
    any(warn_of_bad_times(name, index, may_be_uneven=has_uneven_steps) for index in indexes)
    return indexes[0] if indexes else None


def add_to_model(
    name: str, series: TensorVariable, labels: Labels, observed: object, dims: tuple[str, ...]
) -> TensorVariable:
    """Register it with the model in context, as `pm.Distribution` would."""
    series.owner.op.labels = labels
    series = pm.modelcontext(None).register_rv(series, name, observed=observed, dims=dims or None)
    if isinstance(series.owner.op, SeriesRV):
        series.str_repr = types.MethodType(str_for_dist, series)
        series._repr_latex_ = types.MethodType(partial(str_for_dist, formatting="latex"), series)
    return series
