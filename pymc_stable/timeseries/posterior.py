"""A sampled series: its graphs at each draw of the posterior, and the labels of its results."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_stable._progress import reporting
from pymc_stable._types import Array, Result
from pymc_stable._validation import warn
from pymc_stable.distributions.graphs.draws import at_draws, on_free_variables
from pymc_stable.distributions.graphs.evaluation import shape_of, value_of
from pymc_stable.timeseries.base import Labels, series_in
from pymc_stable.timeseries.calendars import as_times, continued, warn_of_bad_times
from pymc_stable.timeseries.future import Future, Varying
from pymc_stable.timeseries.inputs import index_of
from pymc_stable.timeseries.staleness import changed_data, coords_of, growth

# 4,000 draws of the four scores of 100,000 points take 13 GB.
_MOST_BYTES, _LONGEST_HORIZON = 16e9, 10**7
_FEWER_DRAWS = "Keep fewer draws, as by idata.isel(draw=slice(None, None, 10))"


def complete_draws(posterior: xr.Dataset, free: Sequence[str] = ()) -> xr.Dataset:
    """The most draws, equally many from each chain that is kept, of which none is incomplete.

    After Ctrl-C, nutpie pads the shorter chains with NaN in every variable. A Deterministic may be
    NaN in a sound draw, but none of the `free` variables may.
    """
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    is_broken, paddings = np.zeros(shape, bool), []
    for name, variable in posterior.data_vars.items():
        if variable.dtype.kind == "f" and variable.size and {"chain", "draw"} <= {*variable.dims}:
            values = variable.transpose("chain", "draw", ...).values
            is_finite, axes = np.isfinite(values), tuple(range(2, values.ndim))
            paddings.append(~is_finite.any(axis=axes))
            if name in free:
                is_broken |= ~is_finite.all(axis=axes)
    if paddings:
        is_broken |= np.all(paddings, axis=0)
    if not is_broken.any():
        return posterior
    longest_first = np.argsort(is_broken.sum(axis=1), kind="stable")
    is_whole = np.logical_and.accumulate(~is_broken[longest_first])
    totals = is_whole.sum(axis=1) * np.arange(1, shape[0] + 1)
    if not totals.any():
        raise ValueError("Every draw of the posterior has NaN or infinite values. Sample again")
    last = np.flatnonzero(totals == totals.max())[-1]
    warn(
        f"{is_broken.sum()} of the posterior's {is_broken.size} draws are incomplete, as happens "
        f"if sampling is interrupted. They are dropped, which leaves {is_whole[last].sum()} draws "
        f"in each of {last + 1} of the {shape[0]} chains"
    )
    chains, draws = np.sort(longest_first[: last + 1]), np.flatnonzero(is_whole[last])
    return posterior.isel(chain=chains, draw=draws)


class FittedSeries:
    """Checks that a result, a name and a model belong together."""

    def __init__(self, caller: str, idata: Result, name: str, model: pm.Model | None) -> None:
        model = pm.Model.get_context(error_if_none=False) if model is None else model
        if not isinstance(model, pm.Model):
            raise TypeError(f"{caller} needs the model: pass model=, or call it inside its `with`")
        if not hasattr(idata, "posterior"):
            raise ValueError("idata has no posterior: pass what pm.sample returned")
        nodes = series_in(model)
        found = {series.name: series for series in nodes}
        series = found.get(name, found.get(f"{model.prefix}::{name}"))
        if series is None:
            raise ValueError(
                f"The model has no StateSpace named {name!r}, nor a Structural, ARMA or GARCH. It "
                f"has these: {list(found)}"
            )
        self.caller, self.model, self.series, self.node = caller, model, series, nodes[series]
        self.has_states = self.node.op.has_states
        # Mixing variables say where the fitted data jump, so they serve for no other data.
        grown = None if self.has_states else growth(idata, model, series)
        self.shape = shape_of(self.node.outputs[1])
        changed = changed_data(idata, model, [series, *self.node.inputs], grown)
        if grown and grown[1] != self.shape[0]:  # its dimension has not grown with it
            changed = series.name
        if changed:
            raise ValueError(
                f"The model's data {changed!r} is not what was sampled. Set it back, or sample "
                "again. To look ahead, give forecast or one_step the new rows with data="
            )
        self._posterior = complete_draws(idata.posterior, [rv.name for rv in model.free_RVs])
        self.labels: Labels = self.node.op.labels
        self._time_dim = (model.named_vars_to_dims.get(series.name) or [None])[0]
        self.time_dim = self._time_dim or "time"
        self.length = self.shape[0]
        self.sampled_length = grown[0] if grown else self.length
        self.chains = self._posterior.sizes["chain"]
        self._draws, self._done = np.arange(self._posterior.sizes["draw"]), 0

    def __len__(self) -> int:
        return self.chains * self._draws.size

    def reporting(self) -> AbstractContextManager[None]:
        """Log how far `each` has come, if the block takes long."""
        return reporting(lambda: f"{self.caller} has done {self._done} of {len(self)} draws")

    def data(self) -> Array | None:
        """The observed values, with NaN in their gaps."""
        model, series = self.model, self.series
        if series in model.free_RVs:
            return None
        is_whole = series in model.observed_RVs
        data = model.rvs_to_values[series] if is_whole else self.node.op.data_with_gaps(self.node)
        return value_of(data).astype(np.float64)

    def thin(self, draws: int) -> None:
        """Keep so many of each chain's draws, evenly spaced."""
        if draws < self._draws.size:
            self._draws = self._draws[np.arange(draws) * self._draws.size // draws]

    def check_size(
        self, horizon: int, values: int, remedy: str = _FEWER_DRAWS, working: int = 0
    ) -> None:
        """Refuse to keep so many `values` of each draw, or to be `working` on so many at once."""
        if horizon > _LONGEST_HORIZON:
            raise ValueError(
                f"{self.caller} can look at most {_LONGEST_HORIZON:,} times ahead, not "
                f"{horizon:,}. To see that far, fit a series with longer steps"
            )
        if (size := 8 * (len(self) * values + working)) > _MOST_BYTES:
            raise ValueError(
                f"{self.caller} would need {size / 1e9:,.0f} GB for {len(self):,} draws, and the "
                f"limit is {_MOST_BYTES / 1e9:.0f} GB. {remedy}"
                + ", or look less far ahead"
                * bool(horizon)
            )

    def each(
        self,
        graphs: Sequence[TensorVariable],
        varying: Varying = (),
        horizon: int = 0,
        data: Mapping[str, ArrayLike] | None = None,
    ) -> Iterator[tuple[list[Array], list[Array], int]]:
        """The values of `graphs`, and of `varying` over `horizon` more times, chain by chain.

        Third comes the length of the run of equal draws that starts here, or 0 within a run.
        """
        future = Future(varying, self.model, self._time_dim, self.length, horizon, data)
        free, outputs = on_free_variables([*graphs, *future.graphs], self.model)
        count, values = len(graphs), [self._values_of(rv) for rv in free]
        is_new = np.arange(len(self)) == 0
        for drawn in values:
            is_new[1:] |= (drawn[1:] != drawn[:-1]).any(axis=tuple(range(1, drawn.ndim)))
        runs = np.zeros(len(self), int)
        runs[is_new] = np.diff(np.flatnonzero(is_new), append=len(self))
        distinct = {free[rv]: drawn[is_new] for rv, drawn in zip(free, values, strict=True)}
        [past] = at_draws(outputs[count:], {v: drawn[:1] for v, drawn in distinct.items()}, 1)
        outputs[count:] = future.with_new_rows(outputs[count:])
        results = at_draws(outputs, distinct, int(is_new.sum()))
        for done, run in enumerate(runs.tolist()):
            if run:
                with future.explaining():
                    arrays = next(results)
                future.check(arrays[count:], None if done else past)
            self._done = done
            yield arrays[:count], arrays[count:], run

    def _values_of(self, rv: TensorVariable) -> Array:
        if rv.name not in self._posterior:
            raise ValueError(
                f"The posterior lacks {[rv.name]}. Pass the model that was sampled, and keep its "
                "free variables, and any mixing variables, in the result"
            )
        drawn = self._posterior[rv.name].transpose("chain", "draw", ...).values
        if drawn.shape[2:] != (shape := shape_of(rv)):
            raise ValueError(
                f"The shapes of {rv.name!r} do not match: {drawn.shape[2:]} in the posterior, and "
                f"{shape} in the model. Pass the model that was sampled, with the same data"
            )
        return drawn[:, self._draws].reshape(len(self), *shape)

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
        may_be_uneven = self.node.op.has_uneven_steps(self.node)
        warn_of_bad_times(self.series.name, times, may_be_uneven=may_be_uneven)

    def second_axis(self, default: str, size: int) -> tuple[str, pd.Index]:
        """The name and the labels of the states, or of a table's columns."""
        dim, coords = self.labels.second_dim, self.model.coords
        named = coords.get(dim) or self.labels.second or coords.get(default) or ()
        labels = list(named if len(named) == size else range(size))
        return dim or default, pd.Index(labels, tupleize_cols=False)

    def axes(self, times: pd.Index) -> dict[str, pd.Index]:
        """The coords of the series' own values at these times."""
        columns = [self.second_axis("series", size) for size in self.shape[1:]]
        return dict([(self.time_dim, times), *columns])

    def labelled(self, values: Array, name: str, coords: Mapping[str, pd.Index]) -> xr.DataArray:
        """`values` has a row for each draw, in the order of `each`."""
        draws = self._posterior["draw"].values[self._draws]
        every = {"chain": self._posterior["chain"].values, "draw": draws, **coords}
        values = values.reshape(self.chains, draws.size, *values.shape[1:])
        return xr.DataArray(values, every, dims=list(every), name=name)
