"""A sampled series: its data and times, and its graphs at each draw of the posterior."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable._dates import read_times
from pymc_stable._progress import reporting
from pymc_stable._types import Array, Result
from pymc_stable._validation import warn
from pymc_stable.distributions.fit import Fit, data_in
from pymc_stable.distributions.graphs.draws import at_draws, on_free_variables, with_values
from pymc_stable.distributions.graphs.evaluation import shape_of, value_of
from pymc_stable.distributions.labels import Axis, counts, labelled
from pymc_stable.timeseries.base import data_of, series_named
from pymc_stable.timeseries.calendars import continued
from pymc_stable.timeseries.future import time_axis, with_observed, with_rows

Varying = Sequence[tuple[str, TensorVariable]]  # graphs with time last, each with its user's name
# 4,000 draws of the four scores of 100,000 points take 13 GB.
_MOST_BYTES, _LONGEST_HORIZON = 16e9, 10**7
_FEWER_DRAWS = "Keep fewer draws, as by idata.isel(draw=slice(None, None, 10))"


class FittedSeries:
    """Checks that a result, a model and any new data belong together.

    `shape` is that which was sampled. `y` has NaN in its gaps, and runs on through any points that
    came since. It is None for a series that was itself sampled. `total` counts the `horizon` too.
    `columns` are the places of those that the caller wants.
    """

    def __init__(
        self,
        caller: str,
        idata: Result,
        name: str,
        model: pm.Model | None,
        horizon: int = 0,
        *,
        observed: ArrayLike | None = None,
        data: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        if horizon > _LONGEST_HORIZON:
            raise ValueError(
                f"{caller} can look at most {_LONGEST_HORIZON:,} times ahead, not {horizon:,}. To "
                "see that far, fit a series with longer steps"
            )
        self.model, self.series, self.node = series_named(caller, name, model)
        self.caller, self.horizon, self.has_states = caller, horizon, self.node.op.has_states
        self.labels, name = self.node.op.labels.now(self.model), self.series.name
        time, self.y = self.labels.time, data_of(self.model, self.series, self.node)
        self._present, *columns = shape_of(self.node.outputs[1])
        stored = getattr(idata, "observed_data", {}).get(name)
        sampled = self._present if stored is None else stored.sizes.get(time.name, len(stored))
        self.length = min(self._present, sampled)
        self.shape, self.columns = (self.length, *columns), np.arange(math.prod(columns))
        labels = pd.RangeIndex(self._present) if time.labels is None else time.labels
        self._fit = Fit(
            idata,
            self.model,
            {time.name: labels[: self.length]} if self.model.coords.get(time.name) else {},
        )
        self._sampled = self._sampled_data()
        self.past = None if self.y is None else self.y[: self.length]
        times = read_times(repr(name), labels)
        coords = Axis.of(self.model, self.labels.time_dim).labels
        if coords is not None and counts(coords) and labelled("observed", observed) is None:
            times = times._replace(spell=lambda values: pd.RangeIndex(len(values)))
        if observed is not None:
            past = np.full(self.shape, np.nan) if self.y is None else self.y
            self.y, times = with_observed(past, times, self.labels[:2], observed)
        self.total = (self.length if self.y is None else len(self.y)) + horizon
        own = data_in(self.model, [self.model.rvs_to_values.get(self.series, self.series)])
        if observed is None and isinstance(data, Mapping) and (keys := own.keys() & data.keys()):
            raise ValueError(f"data gives {keys}, which is the series itself. Pass it as observed=")
        lengths = self._present, self.total
        self._longer, self._times = with_rows(self.model, data, times, self.labels[:2], lengths)
        self.labels.check(name, self._times, new=self.length)
        self.time_dim = (self.model.named_vars_to_dims.get(name) or [None])[0] or "time"
        self.chains = self._fit.posterior.sizes["chain"]
        self._draws, self._done = np.arange(self._fit.posterior.sizes["draw"]), 0

    def _sampled_data(self) -> dict[Variable, Array]:
        """The data that pm.set_data has lengthened, as they were. Nothing else may differ."""
        model, grown, time_dim = self.model, self._present - self.length, self.labels.time.name
        data, earlier = data_in(model, [self.series, *self.node.inputs]), {}
        for name, variable in data.items():
            values, stored = value_of(variable), self._fit.records.get(name)
            shape, length = (
                (values.shape, self._present) if stored is None else (stored.shape, self.length)
            )
            if grown and (axis := time_axis(model, name, shape, time_dim, length)) is not None:
                values = earlier[variable] = values.take(range(values.shape[axis] - grown), axis)
            if self._fit.differs(name, values) or (
                self.y is not None and len(self.y) != self._present
            ):
                raise ValueError(
                    f"The model's data {name!r} is not what was sampled, in its values or labels. "
                    "Set it back, or sample again. To go on from it, give forecast or one_step the "
                    "new points with observed=, and the new rows of other data with data="
                )
        new = self.y[self.length :] if grown and self.y is not None else np.zeros(0)
        if new.size and not np.ptp(new) and (new.size > 1 or not new.any()):
            warn(
                f"The values added to {self.series.name!r} since sampling are all {new.flat[0]}, "
                "and are taken for real ones. If they only hold a place, set the data back"
            )
        return earlier | self._with_length(self.length) if grown else {}

    def _with_length(self, length: int) -> dict[Variable, Array]:
        size = self.model.dim_lengths.get(self.labels.time.name)
        return {size: np.asarray(length)} if hasattr(size, "set_value") else {}

    def __len__(self) -> int:
        return self.chains * self._draws.size

    def rows(self) -> Array:
        """`y`, with a series in each row. It is all gaps if the series was itself sampled."""
        return np.atleast_2d((np.full(self.shape, np.nan) if self.y is None else self.y).T)

    def reporting(self, progressbar: bool) -> AbstractContextManager[None]:
        """Log how far `each` has come, if the block takes long."""
        return reporting(
            lambda: f"{self.caller} has done {self._done} of {len(self)} draws", progressbar
        )

    def thin(self, draws: int) -> None:
        """Keep so many of each chain's draws, evenly spaced."""
        if draws < self._draws.size:
            self._draws = self._draws[np.arange(draws) * self._draws.size // draws]

    def check_size(self, values: int, remedy: str = _FEWER_DRAWS, working: int = 0) -> None:
        """Refuse to keep so many `values` of each draw, or to be `working` on so many at once."""
        if (size := 8 * (len(self) * values + working)) > _MOST_BYTES:
            raise ValueError(
                f"{self.caller} would need {size / 1e9:,.0f} GB for {len(self):,} draws, and the "
                f"limit is {_MOST_BYTES / 1e9:.0f} GB. {remedy}"
                + ", or look less far ahead"
                * bool(self.horizon)
            )

    def has_draws_of(self, rv: TensorVariable) -> bool:
        return rv.name in self._fit.posterior

    def has_statistic(self, name: str) -> bool:
        return name in self._fit.statistics

    def has_rows_for(self, graph: TensorVariable) -> bool:
        """Whether `data` gave any of what the graph needs."""
        return not self._longer.keys().isdisjoint(data_in(self.model, [graph]).values())

    def each(
        self, graphs: Sequence[TensorVariable], varying: Varying = ()
    ) -> Iterator[tuple[list[Array], list[Array], int]]:
        """The values of `graphs` as they were sampled, and of `varying` at all the times.

        Third comes the length of the run of equal draws that starts here, or 0 within a run.
        """
        count, longer = len(graphs), self._rows_for(varying)
        free, outputs = on_free_variables([*graphs, *(graph for _, graph in varying)], self.model)
        values, is_new = [self._values_of(rv) for rv in free], np.arange(len(self)) == 0
        for drawn in values:
            is_new[1:] |= (drawn[1:] != drawn[:-1]).any(axis=tuple(range(1, drawn.ndim)))
        runs = np.zeros(len(self), int)
        runs[is_new] = np.diff(np.flatnonzero(is_new), append=len(self))
        distinct = {free[rv]: drawn[is_new] for rv, drawn in zip(free, values, strict=True)}
        sampled = with_values(outputs, self._sampled)
        [past] = at_draws(sampled[count:], {v: drawn[:1] for v, drawn in distinct.items()}, 1)
        try:
            outputs = [*sampled[:count], *with_values(outputs[count:], longer)]
            results = at_draws(outputs, distinct, int(is_new.sum()))
            arrays = next(results)
        except (ValueError, IndexError, AssertionError) as error:
            if not varying:
                raise
            advice, cause = _cannot_go_on(varying), str(error).partition("\n")[0]
            raise ValueError(f"{advice}. Or the rows do not suit the model: {cause}") from error
        for self._done, run in enumerate(runs.tolist()):
            arrays = next(results) if run and self._done else arrays
            for part, whole, before in zip(varying, arrays[count:], past, strict=True):
                self._check(part, whole, None if self._done else before)
            yield arrays[:count], arrays[count:], run

    def _rows_for(self, varying: Varying) -> dict[Variable, Array]:
        model, used = self.model, data_in(self.model, [graph for _, graph in varying])
        if unused := [v.name for v in self._longer if v not in used.values()]:
            raise ValueError(
                f"data gives {unused}, whose rows would have no effect on {self.series.name!r}. "
                "Leave that out. If they are new values of the series, pass them as observed="
            )
        shapes = {name: value_of(v).shape for name, v in used.items() if v not in self._longer}
        time = self.labels.time.name, self._present
        missing = [
            k for k, shape in shapes.items() if time_axis(model, k, shape, *time) is not None
        ]
        if missing and self.total > self._present:
            example = ", ".join(f"{name!r}: ..." for name in missing)
            raise ValueError(
                f"The {self.total - self._present} future rows of {missing} are needed: pass "
                f"data={{{example}}}"
            )
        return self._longer | self._with_length(self.total)

    def _check(self, part: tuple[str, TensorVariable], whole: Array, past: Array | None) -> None:
        if whole.shape[-1] != self.total:
            raise ValueError(_cannot_go_on([part]))
        if not np.isfinite(whole).all():
            raise ValueError(f"The future rows put {part[0]} out of range: it is not finite")
        head = whole[..., : self.length]
        if past is not None and not np.allclose(head, past, 1e-9, 1e-9 * np.abs(past).max()):
            raise ValueError(
                f"The future rows change the past of {part[0]}. If the model centres or scales its "
                "data, do that with fixed numbers"
            )

    def _values_of(self, rv: TensorVariable) -> Array:
        drawn, shape = self._fit.draws_of(rv.name), shape_of(*with_values([rv], self._sampled))
        if drawn.shape[2:] != shape:
            raise ValueError(
                f"The shapes of {rv.name!r} do not match: {drawn.shape[2:]} in the posterior, and "
                f"{shape} in the model. Pass the model that was sampled, with the same data"
            )
        return drawn[:, self._draws].reshape(len(self), *shape)

    def times(self) -> pd.Index:
        """The labels of them all. Ask before a long run: a season may not go on so far."""
        times = self._times
        times = times._replace(values=continued(times.values, self.total - len(times.values)))
        if self.labels.periods:
            self.labels.check(self.series.name, times, new=self.length)
        return times.spell(times.values).rename(None)

    def second_axis(
        self, default: str, size: int, other: tuple[str | None, Axis] | None = None
    ) -> tuple[str, pd.Index]:
        """The name and the labels of the states, or of a table's columns, or of an `other` axis."""
        dim, axis = other or (self.labels.second_dim, self.labels.second)
        named, coords = Axis.of(self.model, dim).labels, self.model.coords.get(default) or ()
        named = axis.labels if named is None else named
        labels = pd.Index(coords, tupleize_cols=False) if named is None else named
        return dim or default, labels.rename(None) if len(labels) == size else pd.RangeIndex(size)

    def axes(self, times: pd.Index) -> dict[str, pd.Index]:
        """The coords of the series' own values at these times."""
        columns = [self.second_axis("series", size) for size in self.shape[1:]]
        return dict([(self.time_dim, times), *columns])

    def labelled(self, values: Array, name: str, coords: Mapping[str, pd.Index]) -> xr.DataArray:
        """`values` has a row for each draw, in the order of `each`."""
        draws = self._fit.posterior["draw"].values[self._draws]
        every = {"chain": self._fit.posterior["chain"].values, "draw": draws, **coords}
        values = values.reshape(self.chains, draws.size, *values.shape[1:])
        return xr.DataArray(values, every, dims=list(every), name=name)


def _cannot_go_on(varying: Varying) -> str:
    return (
        f"The future of {' or '.join(sorted(dict(varying)))} is unknown. All that varies in time "
        "must come from pm.Data, whose future rows go in data=, and not from a plain array or from "
        "a free variable with an element for each time. Build the model again with pm.Data: there "
        "is no need to sample again"
    )
