"""Draw the hidden states of a series, and forecast it."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from pymc_stable._types import Result, Seed
from pymc_stable._validation import checked_count
from pymc_stable.timeseries.garch.paths import draw_futures
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.state_space.fitted import OF_STATES, is_vector, members_of, state_labels
from pymc_stable.timeseries.state_space.paths import draw_ends, draw_paths


def sample_states(
    idata: Result,
    name: str,
    *,
    model: pm.Model | None = None,
    horizon: int = 0,
    data: Mapping[str, ArrayLike] | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Draw a whole path of the states, given all the data, for each draw of the posterior.

    Parameters
    ----------
    idata : InferenceData or DataTree
        What ``pm.sample`` returned. If it lacks the mixing variables, they are drawn again.
    name : str
        The name of a :class:`pymc_stable.StateSpace` or :class:`pymc_stable.Structural`.
    model : pm.Model, optional
        The model that was sampled, holding the same data. By default, the one in context.
    horizon : int, default 0
        How many times to forecast past the end, with fresh shocks.
    data : dict, optional
        As in :func:`pymc_stable.forecast`. It is needed only if the states' law varies in time.
    random_seed : numpy.random.Generator or int, optional
    progressbar : bool, default True
        Whether a long call logs how far it has come.

    Returns
    -------
    xarray.DataArray
        Its dims are chain, draw, time and state, or the series' own names for the last two. A
        ``Structural``'s table has its columns after the time. If a table's columns are called
        "state", the last is "hidden_state".
        Time is labelled by the series' coords, or else by the index of the observed data, and the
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
    horizon = checked_count("horizon", horizon, 0)
    fitted = FittedSeries("sample_states", idata, name, model, horizon, data=data)
    rng = np.random.default_rng(random_seed)
    if not fitted.has_states:
        raise ValueError(
            f"{name!r} has no hidden states. For its location and scale at each time, call "
            "pymc_stable.one_step"
        )
    state_dim, labels, own = state_labels(fitted)
    shape = fitted.total, members_of(fitted).size, len(labels)
    fitted.check_size(math.prod(shape))
    times = fitted.times()
    coords = {fitted.time_dim: times} if is_vector(fitted) else fitted.axes(times)
    coords[state_dim] = labels
    order = own.get_indexer(labels) if fitted.labels.states else slice(None)
    states, done = np.empty((len(fitted), *shape)), 0
    with fitted.reporting(progressbar):
        for paths in draw_paths(fitted, rng, needs=OF_STATES):
            some = paths.states[..., order].reshape(-1, shape[1], shape[0], shape[2])
            states[done : (done := done + len(some))] = some.swapaxes(1, 2)
    states = states.reshape(len(fitted), *map(len, coords.values()))
    return fitted.labelled(states, f"{fitted.series.name}_states", coords)


def forecast(
    idata: Result,
    name: str,
    horizon: int,
    *,
    paths: int | None = None,
    observed: ArrayLike | None = None,
    data: Mapping[str, ArrayLike] | None = None,
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.DataArray:
    """Draw the series' future, given all its past, for each draw of the posterior.

    Parameters
    ----------
    idata : InferenceData or DataTree
        What ``pm.sample`` returned. If it lacks the mixing variables, they are drawn again.
    name : str
        The name of a ``StateSpace``, ``Structural``, ``ARMA`` or ``GARCH``.
    horizon : int
        How many times to forecast: at most ten million, and the result may take 16 GB at most.
    paths : int, optional
        So many paths from each draw, along a dimension "path" after "draw". By default one, and no
        such dimension. For a far quantile of the future, see :func:`pymc_stable.risk`.
    observed : array_like, optional
        The fitted series followed by new points. The forecast is then from their end, with no
        refit. If the series has dates, this may begin at any of them, as a rolling window does.
    data : dict, optional
        By name, the rows of each ``pm.Data`` that varies in time, such as a regressor, for any new
        points and then for the `horizon`. Columns go by name if the ``pm.Data`` has coords for
        them, and else by position. The model's own data are left as they are.
    model : pm.Model, optional
        The model that was sampled, holding the same data. By default, the one in context. If
        ``pm.set_data`` has added points, they count as if they came by `observed`.
    random_seed : numpy.random.Generator or int, optional
    progressbar : bool, default True
        Whether a long call logs how far it has come.

    Returns
    -------
    xarray.DataArray
        The series itself, with `mu` and noise. Its dims are chain, draw, the future times and a
        table's columns. The times follow the past's calendar, or the dates of the rows in `data`.
        Summarise it by quantiles: a stable forecast has no variance.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model():
    ...     mu = pm.Normal("effect") * pm.Data("price", [1.0, 2.0, 1.0, 3.0])
    ...     level, noise = pm_stable.Stable.dist(1.5, sigma=0.1), pm.Normal.dist(0, 0.5)
    ...     y = pm_stable.Structural("y", level=level, noise=noise, mu=mu, observed=[5, 4, 6, 3])
    ...     idata = pm.sample(50, tune=50, chains=1, progressbar=False)
    ...     ahead = pm_stable.forecast(idata, "y", 2, data={"price": [2.0, 2.5]})
    >>> ahead["time"].values
    array([4, 5])
    """
    horizon = checked_count("horizon", horizon)
    fitted = FittedSeries("forecast", idata, name, model, horizon, observed=observed, data=data)
    shape, rng = (horizon, *fitted.shape[1:]), np.random.default_rng(random_seed)
    count = 1 if paths is None else checked_count("paths", paths)
    states = len(state_labels(fitted)[1]) if fitted.has_states else 0
    remedy = {} if paths is None else {"remedy": "Ask for fewer paths"}
    fitted.check_size(
        count * math.prod(shape), **remedy, working=states * math.prod(shape[1:]) * fitted.total
    )
    coords = {"path": pd.RangeIndex(count)} | fitted.axes(fitted.times()[-horizon:])
    values, done = np.empty((len(fitted) * count, *shape)), 0
    with fitted.reporting(progressbar):
        for batch in (draw_ends if fitted.has_states else draw_futures)(fitted, count, rng):
            some = batch.reshape(-1, *shape)
            values[done : (done := done + len(some))] = some
    ahead = fitted.labelled(values.reshape(-1, count, *shape), fitted.series.name, coords)
    return ahead.squeeze("path", drop=True) if paths is None else ahead
