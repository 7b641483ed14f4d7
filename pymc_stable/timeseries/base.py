"""What every kind of series is to a model: a variable with labels, drawn from its start."""

import types
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import pandas as pd
import pymc as pm
from pymc import SymbolicRandomVariable
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorVariable

from pymc_stable._dates import Times, read_times
from pymc_stable._pymc import PartialObservedRV, model_being_sampled, predictive_call, str_for_dist
from pymc_stable._types import Array
from pymc_stable._validation import warn
from pymc_stable.distributions.fit import Fit, data_in
from pymc_stable.distributions.graphs.evaluation import value_of
from pymc_stable.distributions.labels import Axis, counts, labelled, same_labels
from pymc_stable.timeseries.calendars import check_steps
from pymc_stable.timeseries.inputs import SeriesData, as_tensor, read_values


class Labels(NamedTuple):
    """What a series' results need that a model's dims cannot hold."""

    time: Axis
    second: Axis  # of the states, or of a table's columns
    time_dim: str | None
    second_dim: str | None
    may_be_uneven: bool | None = None  # None for a kind of model that never allows for that
    periods: tuple[float, ...] = ()  # of its seasons
    states: tuple[str, ...] = ()  # the names of a `Structural`'s, in the filter's order
    third: tuple[str | None, Axis] | None = None  # the dim and the axis of a `StateSpace`'s states
    written: tuple[TensorVariable, ...] = ()  # the user's own arguments, which a model prints

    @classmethod
    def of(cls, frame: SeriesData) -> Self:
        return cls(frame.time, frame.second, frame.time_dim, frame.second_dim)

    def now(self, model: pm.Model) -> Self:
        """A model's coords come first, and pm.set_data may change them."""
        time = self.time.name if self.time.has_coords else self.time_dim
        return self._replace(
            time=_now(model, time, self.time), second=_now(model, self.second_dim, self.second)
        )

    def check(self, name: str, times: Times | None = None, new: int = 0) -> None:
        """Refuse times that the model cannot take. By default they are its own."""
        if times is None and not counts(self.time.labels):
            times = read_times(repr(name), self.time.labels)
        if times is not None:
            check_steps(repr(name), times, self.periods, self.may_be_uneven, new)


def _now(model: pm.Model, dim: str | None, built: Axis) -> Axis:
    """Coords that only count leave the labels that the data had. Those may know their frequency."""
    axis = Axis.of(model, dim)
    is_same_size = (
        axis.labels is not None
        and built.labels is not None
        and len(axis.labels) == len(built.labels)
    )
    if (
        axis.labels is None
        or axis.labels.equals(built.labels)
        or (is_same_size and counts(axis.labels) and not built.has_coords)
    ):
        return built
    if built.is_fixed and not counts(built.labels):
        raise ValueError(
            f"The coords of {dim!r} have changed, but the series was built with an input that has "
            "the earlier labels. Set them back, or build the model again"
        )
    return axis


class SeriesRV(SymbolicRandomVariable):
    """Its first input is a generator."""

    labels: Labels
    has_states = False  # hidden ones, which a filter integrates out

    def update(self, node: Apply) -> dict[Variable, Variable]:
        """PyMC calls this whenever it compiles a draw, but tells an Op nothing of its caller."""
        scope = predictive_call()
        for series, own in self._variables(scope.get("model")).items():
            _warn_of_predictive_draw(series, own, scope)
        return super().update(node)

    def dist_params(self, node: Apply) -> tuple[TensorVariable, ...]:
        """What PyMC prints."""
        return self.labels.written

    def check_model(self) -> None:
        """Before sampling, since pm.set_data may have given it other data or times."""
        model = model_being_sampled() or pm.Model.get_context(error_if_none=False)
        for series, node in self._variables(model).items():
            data_of(model, series, node)
            if (labels := self.labels.now(model)).time is not self.labels.time:
                labels.check(series.name)

    def _variables(self, model: pm.Model | None) -> dict[TensorVariable, Apply]:
        return {y: node for y, node in series_in(model).items() if node.op is self} if model else {}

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
        if isinstance(node.op, SeriesRV) and name in model.named_vars:
            found[model.named_vars[name]] = node
    return found


def series_named(
    caller: str, name: str, model: pm.Model | None
) -> tuple[pm.Model, TensorVariable, Apply]:
    """The model, which may be frozen or in context; its variable of that name; and its node."""
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if not hasattr(model, "named_vars"):
        raise TypeError(f"{caller} needs the model: pass model=, or call it inside its `with`")
    found = {series.name: (model, series, node) for series, node in series_in(model).items()}
    if (named := found.get(name, found.get(f"{model.prefix}::{name}"))) is None:
        raise ValueError(
            f"The model has no StateSpace named {name!r}, nor a Structural, ARMA or GARCH. It "
            f"has these: {list(found)}"
        )
    return named


def data_of(model: pm.Model, series: TensorVariable, node: Apply) -> Array | None:
    """Its observed values, with NaN in their gaps."""
    if series in model.free_RVs:
        return None
    is_whole = series in model.observed_RVs
    data = model.rvs_to_values[series] if is_whole else node.op.data_with_gaps(node)
    return read_values(value_of(data), is_table=data.ndim > 1)


def as_written(*arguments: object) -> tuple[TensorVariable, ...]:
    """Those that were given, as graphs."""
    given = (each for each in arguments if each is not None)
    return tuple(each if isinstance(each, Variable) else _as_graph(each) for each in given)


def each_lag(lags: object) -> Sequence[object]:
    return lags if isinstance(lags, list | tuple) else [lags]


def _as_graph(value: Any) -> TensorVariable:
    array = labelled("An argument", value)
    return as_tensor("An argument", value if array is None else array.values)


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


def _warn_of_predictive_draw(series: TensorVariable, node: Apply, scope: dict) -> None:
    """With other laws, a draw on new data is how one forecasts."""
    model, name, time = scope["model"], series.name, node.op.labels.time
    gaps, asked = f"{name}_unobserved", scope.get("var_names") or [name]
    if (
        gaps in model.named_vars
        and name in asked
        and gaps not in [*asked, *(scope.get("sample_vars") or ())]
    ):
        warn(
            f"A predictive draw of {name!r} is a new series, but PyMC fills its gaps from the "
            f"fitted one, so it may leap there. Use '{name}_observed'"
        )
    fit, data = Fit(scope.get("idata"), model), data_in(model, [series, *node.inputs])
    before, now = scope.get("trace_coords", {}).get(time.name), Axis.of(model, time.name).labels
    has_moved = before is not None and now is not None and not same_labels(pd.Index(before), now)
    if has_moved or any(fit.differs(key, value_of(variable)) for key, variable in data.items()):
        warn(
            f"The data or the times of {name!r} have changed since sampling. A posterior "
            "predictive draw is a new series from the start: whatever its labels, it does not "
            "carry on from the data. To forecast, set the data back and call "
            f"pymc_stable.forecast(idata, {name!r}, horizon, data=...)"
        )
