"""A sampled series: its model at each draw of the posterior, carried on past its end if need be."""

import logging
import numbers
import time
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array, Result
from pymc_stable.kalman.mixing import Model
from pymc_stable.series.calendars import as_times, continued, warn_of_bad_times
from pymc_stable.series.future import ARGUMENTS, Future
from pymc_stable.series.graphs import Evaluator, shape_of
from pymc_stable.series.inputs import index_of
from pymc_stable.series.staleness import changed_data, coords_of
from pymc_stable.series.state_space import Labels, StateSpaceRV, has_uneven_steps

_SECONDS, _MOST_SECONDS = 4.0, 60.0  # between reports of progress, which come ever less often


def checked_whole(argument: str, value: object, least: int) -> int:
    """Return a count, or raise a ValueError."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or value < least:
        raise ValueError(f"{argument} must be a whole number, at least {least}, but got {value!r}")
    return int(value)


def series_in(model: pm.Model) -> dict[str, TensorVariable]:
    """By name."""
    return {rv.name: rv for rv in model.basic_RVs if isinstance(rv.owner.op, StateSpaceRV)}


class Fitted:
    """Checks that a result, a name and a model belong together."""

    def __init__(self, caller: str, idata: Result, name: str, model: pm.Model | None) -> None:
        model = pm.Model.get_context(error_if_none=False) if model is None else model
        if not isinstance(model, pm.Model):
            raise TypeError(f"{caller} needs the model: pass model=, or call it inside its `with`")
        if not hasattr(idata, "posterior"):
            raise ValueError("idata has no posterior: pass what pm.sample returned")
        found = series_in(model)
        series = found.get(name, found.get(f"{model.prefix}::{name}"))
        if series is None:
            raise ValueError(
                f"The model has no StateSpace named {name!r}. It has these: {list(found)}"
            )
        # The mixing variables say where the fitted data jump, so they serve for no other data.
        if changed := changed_data(idata, model, [series, *series.owner.inputs]):
            raise ValueError(
                f"The model's data {changed!r} is not what was sampled. Set it back, or sample "
                "again. To look ahead, give forecast or one_step the new rows with data="
            )
        self.caller, self.model, self.series, self._posterior = (
            caller,
            model,
            series,
            idata.posterior,
        )
        self.graphs = Model.from_flat(series.owner.inputs[1:])
        self.labels: Labels = series.owner.op.labels
        (self._time_dim,) = model.named_vars_to_dims.get(series.name, [None])
        self.time_dim = self._time_dim or "time"
        self.length = shape_of(self.graphs.noise.mu)[0]
        self.chains = self._posterior.sizes["chain"]
        self._draws = np.arange(self._posterior.sizes["draw"])

    def __len__(self) -> int:
        return self.chains * self._draws.size

    def thin(self, draws: int) -> None:
        """Keep so many of each chain's draws, evenly spaced."""
        if draws < self._draws.size:
            self._draws = self._draws[np.arange(draws) * self._draws.size // draws]

    def models(
        self,
        horizon: int = 0,
        data: Mapping[str, ArrayLike] | None = None,
        *,
        needs: Collection[str] = ARGUMENTS,
        y: Array | None = None,
    ) -> Iterator[tuple[Array, Model, Model]]:
        """The series, its model, and that over `horizon` more times, chain by chain.

        In the last, only the arguments that it `needs` are carried on. If `y` is given, it takes
        the series' place, and the mixing variables are not read: only their number is right.
        """
        graphs = self.graphs
        if y is not None:
            shock, noise = (
                [pt.zeros((*shape_of(v)[:-1], 1)) for v in term.mixing] for term in graphs[-2:]
            )
            graphs = graphs.with_mixing(shock, noise)
        future = Future(graphs, self.model, self._time_dim, horizon, data, needs)
        series = self.series if y is None else pt.constant(y)
        evaluator = Evaluator.of([series, *graphs.flatten(), *future.graphs], self.model)
        count = 1 + len(graphs.flatten())
        outputs = [*evaluator.outputs[:count], *future.with_new_rows(evaluator.outputs[count:])]
        values = [self._values_of(rv) for rv in evaluator.free]
        function, start = evaluator._replace(outputs=outputs).compile(), time.monotonic()
        reported = start
        for done, index in enumerate(np.ndindex(self.chains, self._draws.size)):
            with future.explaining():
                series, *arrays = function([v[index] for v in values])
            model = Model.from_flat(arrays[: count - 1])
            yield series, model, future.model(model, arrays[count - 1 :], check=not done)
            if time.monotonic() - reported > min(_SECONDS + reported - start, _MOST_SECONDS):
                reported = time.monotonic()
                progress = self.caller, done + 1, len(self), reported - start
                logging.getLogger("pymc").info("%s has done %d of %d draws (%.0f s)", *progress)

    def _values_of(self, rv: TensorVariable) -> Array:
        if rv.name not in self._posterior:
            raise ValueError(
                f"The posterior lacks {[rv.name]}. Pass the model that was sampled, and keep its "
                "mixing variables in the result"
            )
        drawn = self._posterior[rv.name].transpose("chain", "draw", ...).values
        if drawn.shape[2:] != (shape := shape_of(rv)):
            raise ValueError(
                f"The shapes of {rv.name!r} do not match: {drawn.shape[2:]} in the posterior, and "
                f"{shape} in the model. Pass the model that was sampled, with the same data"
            )
        return drawn[:, self._draws]

    def times(self, horizon: int = 0, data: Mapping[str, ArrayLike] | None = None) -> pd.Index:
        """The labels. The future's are those of the rows in `data`, if those have dates."""
        index = coords_of(self.model, self._time_dim)
        if index is None:
            index = self.labels.times
        if index is None or len(index) != self.length:
            index = pd.RangeIndex(self.length)
        index = index.to_flat_index()
        for rows in (data or {}).values() if horizon else ():
            given = index_of(rows)
            if given is not None and len(given) >= horizon:
                joined = index.append(given[-horizon:])
                if as_times(joined)[0].dtype.kind == "M":
                    self.check_times(joined)
                    return joined.rename(None)
        return continued(index, horizon).rename(None)

    def check_times(self, times: pd.Index) -> None:
        """Warn if the model cannot take labels that run on past its own to be one step apart."""
        warn_of_bad_times(self.series.name, times, may_be_uneven=has_uneven_steps(self.graphs))

    def states(self) -> tuple[str, pd.Index]:
        """The name of their dimension, and their labels."""
        dim, d = self.labels.state_dim, shape_of(self.graphs.transition)[0]
        named = self.model.coords.get(dim) or self.labels.states or self.model.coords.get("state")
        return dim or "state", pd.Index(list(named if len(named or ()) == d else range(d)))

    def labelled(self, values: Array, name: str, coords: Mapping[str, pd.Index]) -> xr.DataArray:
        """`values` has a row for each draw, in the order of `models`."""
        draws = self._posterior["draw"].values[self._draws]
        every = {"chain": self._posterior["chain"].values, "draw": draws, **coords}
        values = values.reshape(self.chains, draws.size, *values.shape[1:])
        return xr.DataArray(values, every, dims=list(every), name=name)
