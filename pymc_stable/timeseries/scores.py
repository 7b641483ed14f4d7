"""Score a series' forecasts of one step."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from pymc_stable._types import Array, Result, Seed
from pymc_stable._validation import checked_count, warn
from pymc_stable.timeseries.garch.fitted import Simulator
from pymc_stable.timeseries.garch.innovations import LARGEST_Z
from pymc_stable.timeseries.inputs import index_of, read_values
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.state_space.fitted import graphs_of, models
from pymc_stable.timeseries.state_space.smc.scores import Scorer

_DRAWS = 200  # in all, when each needs a particle filter
# The standard error of one draw's score: for up to 8 draws, and for many, which average it away.
_TIGHT, _LOOSE = 0.035, 0.08
_DOUBTFUL = 0.1


def one_step(
    idata: Result,
    name: str,
    *,
    observed: ArrayLike | None = None,
    data: Mapping[str, ArrayLike] | None = None,
    draws: int | None = None,
    model: pm.Model | None = None,
    random_seed: Seed = None,
) -> xr.Dataset:
    """Judge each point's forecast from the earlier points, under each draw of the parameters.

    The states and the mixing variables are integrated out, so the scores of stable and Gaussian
    models can be compared. They are exact for ``ARMA``, ``GARCH`` and Gaussian terms. For a
    ``StateSpace`` with stable terms they come from a particle filter, which adds particles until
    each score's standard error is under 0.035, or 0.08 if there are many draws to average.

    Parameters
    ----------
    idata : InferenceData or DataTree
        What ``pm.sample`` returned. The mixing variables are not needed.
    name : str
        The name of a ``StateSpace``, ``Structural``, ``ARMA`` or ``GARCH``.
    observed : array_like, optional
        The fitted series followed by new points, which are then scored with no refit. It may also
        fill in values that were missing.
    data : dict, optional
        The rows for those new points, as in :func:`pymc_stable.forecast`.
    draws : int, optional
        How many of each chain's draws to use, evenly spaced. By default every one if the scores
        are exact, and else about 200 in all.
    model : pm.Model, optional
        The model that was sampled, holding the same data. By default, the one in context.
    random_seed : numpy.random.Generator or int, optional

    Returns
    -------
    xarray.Dataset
        ``log_likelihood`` is the log-density of each point. ``pit`` is the probability of a value
        below it, which is uniform if the model is right. Their dims are chain, draw, time and a
        table's columns. They are NaN where the series is, and at the first points, on which `ar`
        is conditioned.

        ``ARMA`` and ``GARCH`` also give ``location`` and ``scale``: a point is ``location + scale *
        z``, where z has `innovation_dist`. For tomorrow's, end `observed` with a NaN. Their
        recursion runs through the imputed values, and draws any new value that is missing.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model():
    ...     level = pm_stable.Stable.dist(1.5, sigma=pm.HalfNormal("sigma", 0.2))
    ...     noise = pm.Normal.dist(0, 0.5)
    ...     y = pm_stable.Structural("y", level=level, noise=noise, observed=[0.2, 0.1, 0.4])
    ...     idata = pm.sample(50, tune=50, chains=1, progressbar=False)
    ...     scores = pm_stable.one_step(idata, "y", observed=[0.2, 0.1, 0.4, 9.1])
    >>> bool(scores["pit"].sel(time=3).mean() > 0.99)
    True
    """
    fitted, rng = FittedSeries("one_step", idata, name, model), np.random.default_rng(random_seed)
    past = fitted.data()
    y = _series_to_score(fitted, past, observed)
    if draws is not None:
        fitted.thin(checked_count("draws", draws))
    elif fitted.has_states and any(term.mixing for term in graphs_of(fitted)[-2:]):
        fitted.thin(math.ceil(_DRAWS / fitted.chains))
    horizon, times = len(y) - fitted.length, index_of(observed)
    if times is None:
        times = fitted.times(horizon, data)
    elif horizon:
        fitted.check_times(times)

    with fitted.reporting():
        if fitted.has_states:
            scores = _by_filter(fitted, y, data, times, rng)
        else:
            given = y[: fitted.length] if past is None else None
            scores = _by_recursion(Simulator(fitted, horizon, data, rng, given), len(fitted), y)
    coords = fitted.axes(times.to_flat_index().rename(None))
    kinds = zip(("log_likelihood", "pit", "location", "scale"), scores, strict=False)
    return xr.Dataset({kind: fitted.labelled(values, kind, coords) for kind, values in kinds})


def _by_filter(
    fitted: FittedSeries,
    y: Array,
    data: Mapping[str, ArrayLike] | None,
    times: pd.Index,
    rng: np.random.Generator,
) -> Array:
    scorer = Scorer(y, float(np.clip(_TIGHT * math.sqrt(len(fitted) / 8), _TIGHT, _LOOSE)), rng)
    scores, variance = np.empty((2, len(fitted), y.size)), np.zeros(y.size)
    for i, (_, _, longer) in enumerate(models(fitted, y.size - fitted.length, data, y=y)):
        scores[0, i], scores[1, i], error = scorer(longer)
        variance += error**2 / len(fitted)
    if (doubtful := ~np.isnan(y) & ~(variance <= _DOUBTFUL**2)).any():
        first = list(times[doubtful][:5].astype(str))
        warn(
            f"The scores of {fitted.series.name!r} at times {first} "
            f"may be off by {math.sqrt(variance[doubtful].max()):.1f} or more, as even the most "
            "particles seldom foresee those points. Either the model finds them nearly impossible, "
            "or a jump lay hidden for very long. Check the data there, or leave those scores out"
        )
    return scores


def _by_recursion(simulator: Simulator, count: int, y: Array) -> Array:
    table = y.reshape(len(y), -1)
    scores, is_missing, done = np.empty((4, count, *table.shape)), np.isnan(table), 0
    for draw in simulator:
        filled = table.copy()
        np.copyto(filled[: len(draw.y)], draw.y, where=is_missing[: len(draw.y)])
        # Equal draws share their scores, unless new values are missing and must be drawn.
        for share in [1] * draw.repeats if np.isnan(filled).any() else [draw.repeats]:
            _, location, scale = simulator.through(draw, filled)
            is_blank = is_missing | np.isnan(location)
            with np.errstate(all="ignore"):
                z = np.clip(np.nan_to_num((table - location) / scale), -LARGEST_Z, LARGEST_Z)
                logp = simulator.innovation.log_density(draw.law, z) - np.log(scale)
                pit = simulator.innovation.cdf(draw.law, z)
            logp[np.abs(z) == LARGEST_Z] = -np.inf
            logp[is_blank] = pit[is_blank] = np.nan
            for kind, values in enumerate((logp, pit, location, scale)):
                scores[kind, done : done + share] = values
            done += share
    return scores.reshape(4, count, *y.shape)


def _series_to_score(fitted: FittedSeries, past: Array | None, observed: ArrayLike | None) -> Array:
    if observed is None:
        if past is None:
            raise ValueError(f"{fitted.series.name!r} has no data to score: pass observed=")
        return past
    y = read_values(observed, is_table=len(fitted.shape) > 1)
    if y[: fitted.length].shape != fitted.shape or (
        past is not None
        and not np.allclose(y[: len(past)][~np.isnan(past)], past[~np.isnan(past)], 1e-6, 0)
    ):
        raise ValueError(
            f"observed must begin with the {fitted.length} values that were fitted, and go on with "
            "the new ones. Join the two, as by pd.concat or np.concatenate"
        )
    return y
