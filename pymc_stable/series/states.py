"""Draw the hidden states of a `StateSpace`, and forecast them."""

import numbers
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array, Result, Seed
from pymc_stable.graphs.evaluation import UNCOMPILED
from pymc_stable.kalman.entry import draw_path
from pymc_stable.kalman.gaps import shuffle_gaps
from pymc_stable.kalman.mixing import Model, Term, gaussian_system
from pymc_stable.series.inputs import shape_of
from pymc_stable.series.state_space import StateSpaceRV
from pymc_stable.stats.draws import rvs

__all__ = ["sample_states"]


def sample_states(
    idata: Result,
    name: str,
    *,
    model: pm.Model | None = None,
    horizon: int = 0,
    random_seed: Seed = None,
) -> xr.DataArray:
    """Draw a whole path of the states, given all the data, for each draw of the posterior.

    Parameters
    ----------
    idata : InferenceData or DataTree
        What ``pm.sample`` returned, with the series' mixing variables in it.
    name : str
        The name of a :class:`pymc_stable.StateSpace`.
    model : pm.Model, optional
        The model that was sampled, holding the same data. By default, the one in context.
    horizon : int, default 0
        How many times to forecast past the end, with fresh shocks.
    random_seed : numpy.random.Generator or int, optional

    Returns
    -------
    xarray.DataArray
        Its dims are chain, draw, time and state, or the series' own names for the last two. Time is
        labelled by the series' coords, or else by the index of the observed pandas Series, and the
        forecasts' labels continue them. These are states: they include neither `mu` nor noise.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model():
    ...     shock = pm_stable.Stable.dist(1.5, sigma=pm.HalfNormal("sigma"))
    ...     noise, start = pm.Normal.dist(0, 0.5), pm.Normal.dist(0, 5)
    ...     y = pm_stable.StateSpace("y", shock, noise, start, observed=[0.2, 0.1, 0.4, 9.1])
    ...     idata = pm.sample(50, tune=50, chains=1, progressbar=False)
    ...     level = pm_stable.sample_states(idata, "y", horizon=2)
    >>> dict(level.sizes)
    {'chain': 1, 'draw': 50, 'time': 6, 'state': 1}
    """
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if model is None:
        raise TypeError("sample_states needs the model: pass model=, or call it inside its `with`")
    if not isinstance(horizon, numbers.Integral) or horizon < 0:
        raise ValueError(f"horizon must be a whole number, at least 0, but got {horizon!r}")
    if not hasattr(idata, "posterior"):
        raise ValueError("idata has no posterior: pass what pm.sample returned")
    series, rng = _find_series(model, name), np.random.default_rng(random_seed)
    chains, draws = idata.posterior["chain"].values, idata.posterior["draw"].values

    graphs, paths = [series, *series.owner.inputs[1:]], np.empty(0)
    for i, (y, *arrays) in enumerate(_at_each_draw(graphs, idata, model)):
        drawn = Model.from_flat(arrays)
        future = _future_shocks(drawn.shock, (drawn.selection.shape[1], horizon), rng)
        path = draw_path(shuffle_gaps(gaussian_system(drawn, y, np), rng), future.T, rng)
        if i == 0:
            paths = np.empty((chains.size * draws.size, *path.shape))
        paths[i] = path

    labels = _labels(model, series, paths.shape[1] - horizon, paths.shape[2], horizon)
    coords = {"chain": chains, "draw": draws, **labels}
    values = paths.reshape(chains.size, draws.size, *paths.shape[1:])
    return xr.DataArray(values, coords, dims=list(coords), name=f"{series.name}_states")


def _find_series(model: pm.Model, name: str) -> TensorVariable:
    found = {rv.name: rv for rv in model.basic_RVs if isinstance(rv.owner.op, StateSpaceRV)}
    for spelling in (name, f"{model.prefix}::{name}"):
        if spelling in found:
            return found[spelling]
    raise ValueError(f"The model has no StateSpace named {name!r}. It has these: {list(found)}")


def _at_each_draw(
    graphs: list[TensorVariable], idata: Result, model: pm.Model
) -> Iterator[Sequence[Array]]:
    """Evaluate the graphs at each draw, chain by chain. An observed variable is its data."""
    needed = set(ancestors(graphs, blockers=model.basic_RVs))
    free = [rv for rv in model.free_RVs if rv in needed]
    if missing := [rv.name for rv in free if rv.name not in idata.posterior]:
        raise ValueError(
            f"The posterior lacks {missing}. Pass the model that was sampled, and keep its mixing "
            "variables in the result"
        )
    observed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs if rv in needed}
    stored = {v.name: v for v in model.data_vars if v in needed}
    _check_same_data(idata, "observed_data", {rv.name: data for rv, data in observed.items()})
    _check_same_data(idata, "constant_data", stored)

    inputs = [rv.type() for rv in free]
    known = dict(zip(free, inputs, strict=True)) | observed
    function = pytensor.function(inputs, graphs, givens=known, mode=UNCOMPILED)
    values = [idata.posterior[rv.name].transpose("chain", "draw", ...).values for rv in free]
    for rv, drawn in zip(free, values, strict=True):
        if drawn.shape[2:] != (shape := shape_of(rv)):
            raise ValueError(
                f"The shapes of {rv.name!r} do not match: {drawn.shape[2:]} in the posterior, and "
                f"{shape} in the model. Pass the model that was sampled, with the same data"
            )
    for index in np.ndindex(idata.posterior.sizes["chain"], idata.posterior.sizes["draw"]):
        yield function(*(v[index].astype(rv.dtype) for v, rv in zip(values, free, strict=True)))


def _check_same_data(idata: Result, group: str, data: dict[str, TensorVariable]) -> None:
    """The mixing variables say where the fitted data jump, so they serve for no other data."""
    sampled = getattr(idata, group, {})
    for name in [name for name in data if name in sampled]:
        before, now = sampled[name].values.ravel(), np.ravel(data[name].eval(mode=UNCOMPILED))
        if not np.array_equal(before, now, equal_nan=True):
            raise ValueError(
                f"The model's data {name!r} is not what was sampled. Set it back, or sample again. "
                "To forecast, use horizon="
            )


def _future_shocks(shock: Term, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    if 0 in shape:
        return np.empty(shape)
    return shock.mu + shock.sigma * rvs(shock.alpha, shock.beta, size=shape, rng=rng)


def _labels(
    model: pm.Model, series: TensorVariable, n: int, d: int, horizon: int
) -> dict[str, pd.Index]:
    """The coords of time and of the states."""
    index, state_dim = series.owner.op.labels
    (time_dim,) = model.named_vars_to_dims.get(series.name, [None])
    times, states = model.coords.get(time_dim), model.coords.get(state_dim or "state")
    if times is not None:
        index = pd.Index(list(times), tupleize_cols=False)
    elif index is None or len(index) != n:
        index = pd.RangeIndex(n)
    if states is None or len(states) != d:
        states = range(d)
    times = _continued(index.to_flat_index(), horizon).rename(None)
    return {time_dim or "time": times, state_dim or "state": pd.Index(list(states))}


def _continued(index: pd.Index, horizon: int) -> pd.Index:
    """Add labels at the index's own frequency, or else at its median step, or else by counting."""
    ahead = np.arange(1, horizon + 1)
    if horizon == 0:
        return index
    if index.inferred_type == "date":
        return pd.Index(_continued(pd.DatetimeIndex(index), horizon).date)
    if isinstance(index, pd.PeriodIndex):
        return index.append(pd.period_range(index[-1] + 1, periods=horizon))
    if isinstance(index, pd.DatetimeIndex) and (
        frequency := index.freq or pd.DatetimeIndex(index.array, freq="infer").freq
    ):
        return index.append(pd.date_range(index[-1], periods=horizon + 1, freq=frequency)[1:])
    if index.dtype.kind in "iufmM" and len(index) > 1:
        step = (index[1:] - index[:-1]).sort_values()[(len(index) - 2) // 2]
        return index.append(pd.Index([index[-1] + step * i for i in ahead]))
    if index.dtype.kind in "iu":
        return index.append(pd.Index(index[-1] + ahead))
    return index.astype(object).append(pd.Index([f"{index[-1]}+{i}" for i in ahead], dtype=object))
