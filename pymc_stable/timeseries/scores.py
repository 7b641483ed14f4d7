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
from pymc_stable.timeseries.garch.joint_gaps import gap_filter_for
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.state_space.fitted import (
    batches,
    graphs_of,
    has_stable_terms,
    is_vector,
)
from pymc_stable.timeseries.state_space.smc.scores import Scorer

PARTICLE_DRAWS = 200  # in all, when each needs a particle filter
# The standard error of one draw's score: for up to 8 draws, and for many, which average it away.
_TIGHT, _LOOSE = 0.035, 0.08
_DOUBTFUL = 0.1
# A turn may show only some rows later, and take most of the time. So beyond a few draws, a vector
# series' share the particles for its hardest rows, and it is their average that must be precise.
_FEW_DRAWS, _VECTOR_PARTICLES, _LEAST_SHARE = 16, 32_000, 0.08


def one_step(
    idata: Result,
    name: str,
    *,
    observed: ArrayLike | None = None,
    data: Mapping[str, ArrayLike] | None = None,
    draws: int | None = None,
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Judge each point's forecast from the earlier points, under each draw of the parameters.

    The states and the mixing variables are integrated out, so the scores of stable and Gaussian
    models can be compared. They are exact for ``ARMA``, ``GARCH`` and Gaussian terms. For a
    ``StateSpace`` with stable terms, and after a gap in an ``ARMA`` or a ``GARCH``, they come from
    a particle filter. It adds particles until each score's standard error is under 0.035, or 0.08
    if there are many draws to average. For a ``StateSpace``'s table and over 16 draws, that holds
    only of the average.

    Parameters
    ----------
    idata : InferenceData or DataTree
        What ``pm.sample`` returned. The mixing variables are not needed.
    name : str
        The name of a ``StateSpace``, ``Structural``, ``ARMA`` or ``GARCH``.
    observed : array_like, optional
        The fitted series followed by new points, which are then scored with no refit. It may also
        fill in values that were missing. If the series has dates, this may begin at any of them,
        as a rolling window does. The result still begins where the fitted series does.
    data : dict, optional
        The rows for those new points, as in :func:`pymc_stable.forecast`.
    draws : int, optional
        How many of each chain's draws to use, evenly spaced. By default every one, but about
        200 in all for a ``StateSpace`` with stable terms, or for joint shocks with gaps.
    model : pm.Model, optional
        The model that was sampled, holding the same data. By default, the one in context.
    random_seed : numpy.random.Generator or int, optional
    progressbar : bool, default True
        Whether a long call logs how far it has come.

    Returns
    -------
    xarray.Dataset
        ``log_likelihood`` is the log-density of each point. ``pit`` is the probability of a value
        below it, which is uniform if the model is right. Their dims are chain, draw, time and a
        table's columns. They are NaN where the series is, and at the first points, on which `ar`
        is conditioned. Under joint shocks, and for a ``StateSpace``'s table, ``log_likelihood`` is
        that of a whole row, and has no columns. The latter's ``pit`` is given the columns to its
        left too.

        ``ARMA`` and ``GARCH`` also give ``location`` and ``scale``: a point is ``location + scale *
        z``, where z has `innovation_dist`. For tomorrow's, end `observed` with a NaN. After a gap
        those two are uncertain, and each draw has a random pair, given the earlier points.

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
    fitted = FittedSeries("one_step", idata, name, model, observed=observed, data=data)
    if (y := fitted.y) is None:
        raise ValueError(f"{fitted.series.name!r} has no data to score: pass observed=")
    if draws is not None:
        fitted.thin(checked_count("draws", draws))
    elif _needs_particles(fitted, y):
        fitted.thin(math.ceil(PARTICLE_DRAWS / fitted.chains))
    fitted.check_size((2 if fitted.has_states else 4) * y.size, "Pass a smaller draws=")
    times, rng = fitted.times(), np.random.default_rng(random_seed)
    with fitted.reporting(progressbar):
        scores = (_by_filter if fitted.has_states else _by_recursion)(fitted, y, times, rng)
    coords = list(fitted.axes(times).items())
    kinds = zip(("log_likelihood", "pit", "location", "scale"), scores, strict=False)
    return xr.Dataset(
        {
            kind: fitted.labelled(values, kind, dict(coords[: values.ndim - 1]))
            for kind, values in kinds
        }
    )


def _needs_particles(fitted: FittedSeries, y: Array) -> bool:
    """All along the series, so that a few hundred draws must do."""
    if fitted.has_states:
        return has_stable_terms(fitted)
    return bool(fitted.node.op.ndim_supp and np.isnan(y[:-1]).any())


def _by_filter(
    fitted: FittedSeries,
    y: Array,
    times: pd.Index,
    rng: np.random.Generator,
) -> list[Array]:
    tolerance = float(np.clip(_TIGHT * math.sqrt(len(fitted) / 8), _TIGHT, _LOOSE))
    shape, p = np.atleast_2d(y.T).shape, graphs_of(fitted).width()
    share = min(max(_FEW_DRAWS / len(fitted), _LEAST_SHARE), 1) if p > 1 else 1.0
    tolerance *= math.sqrt(min(1 / share, max(p / 2, 1)))  # a row's error grows with its width
    most = share * _VECTOR_PARTICLES if share < 1 else math.inf
    scorer = Scorer((shape[0] // p, shape[1] * p), tolerance, rng, most=most)
    scores, variance, done = np.empty((2, len(fitted), *y.shape)), np.zeros(y.shape), 0
    for rows, batch in batches(fitted, reads_mixing=False):
        found = np.reshape(scorer(batch, rows), (3, -1, *shape)).mT.reshape(3, -1, *y.shape)
        scores[:, done : (done := done + found.shape[1])] = found[:2]
        variance += (found[2] ** 2).sum(axis=0) * share / len(fitted)
    variance = np.where(np.isnan(y), 0, variance).reshape(len(y), -1, p).sum(axis=2)
    _warn_of_errors(fitted, times, variance.max(axis=1))
    if not is_vector(fitted):
        return list(scores)
    return [
        np.where(np.isnan(y).all(axis=1), np.nan, scores[0].sum(axis=2, where=~np.isnan(y))),
        scores[1],
    ]


def _by_recursion(
    fitted: FittedSeries, y: Array, times: pd.Index, rng: np.random.Generator
) -> list[Array]:
    table, simulator = y.reshape(len(y), -1), Simulator(fitted, rng, imputing=False)
    gap_filter, law = gap_filter_for(simulator, len(fitted), rng), simulator.innovation
    is_joint, done = bool(fitted.node.op.ndim_supp), 0
    terms = table[:, :1].shape if is_joint else table.shape
    scores, variance = (
        [np.empty((len(fitted), *s)) for s in (terms, *[table.shape] * 3)],
        np.zeros(terms),
    )
    for draw in simulator:
        for (logp, pit, location, scale, errors), share in gap_filter(draw, table):
            is_blank, logp = np.isnan(table) | np.isnan(location), logp[:, : terms[1]]
            with np.errstate(all="ignore"):
                z = np.clip(np.nan_to_num((table - location) / scale), -LARGEST_Z, LARGEST_Z)
                logs = np.where(np.abs(z) == LARGEST_Z, np.inf, np.log(scale))
                np.copyto(pit, law.cdf(draw.law, z), where=np.isnan(pit))
                pit[is_blank] = np.nan
                if is_joint:
                    z[is_blank], logs[is_blank] = np.nan, 0
                    logs, is_blank = logs.sum(axis=1)[:, None], is_blank.all(axis=1)[:, None]
                is_exact = np.isnan(logp)
                np.copyto(logp, law.log_density(draw.law, z) - logs, where=is_exact)
            logp[is_blank] = np.nan
            for kept, values in zip(scores, (logp, pit, location, scale), strict=True):
                kept[done : done + share] = values
            variance += np.where(is_exact, 0, errors[:, : terms[1]]) * share / len(fitted)
            done += share
    _warn_of_errors(fitted, times, variance.max(axis=1))
    shapes = y.shape[: y.ndim - is_joint], *[y.shape] * 3
    return [kept.reshape(-1, *shape) for kept, shape in zip(scores, shapes, strict=True)]


def _warn_of_errors(fitted: FittedSeries, times: pd.Index, variance: Array) -> None:
    if (doubtful := ~(variance <= _DOUBTFUL**2)).any():
        first = list(times[doubtful][:5].astype(str))
        warn(
            f"The scores of {fitted.series.name!r} at times {first} "
            f"may be off by {math.sqrt(variance[doubtful].max()):.1f} or more, as even the most "
            "particles seldom foresee those points. Either the model finds them nearly impossible, "
            "or a jump lay hidden for very long. Check the data there, or leave those scores out"
        )
