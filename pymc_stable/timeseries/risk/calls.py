"""The value at risk and the expected shortfall of a fitted series, and their test on new data.

`of_recursion.py` and `of_states.py` give each kind of series' predictive law. Where that has a cdf,
`mixture.py` finds its tail, and otherwise `simulation.py` does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

import pymc_stable.timeseries.risk.of_recursion as of_recursion
import pymc_stable.timeseries.risk.of_states as of_states
from pymc_stable._types import Array, Result, Seed
from pymc_stable._validation import as_floats, checked_count
from pymc_stable.distributions.labels import Axis, aligned, counts
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.risk.coverage import coverage_p, independence_p
from pymc_stable.timeseries.state_space.fitted import is_vector

_MEASURES = "value_at_risk", "expected_shortfall"
_LEAST_PROB = 1e-6
_LONE = "__portfolio"  # a dimension that is dropped


def risk(
    idata: Result,
    name: str,
    *,
    prob: float | Sequence[float] = 0.01,
    horizon: int | Sequence[int] = 1,
    weights: ArrayLike | None = None,
    observed: ArrayLike | None = None,
    data: Mapping[str, ArrayLike] | None = None,
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """The value at risk and the expected shortfall of the weighted sum of the next values.

    They are the `prob` quantile of that sum, and its mean below that, under the posterior
    predictive law. Both have the data's own sign, so a loss is negative.

    One step ahead they are exact, if the sum's law has a cdf. Otherwise paths are simulated until
    the quantile's error is under 1% of its size, and of its distance from the median.

    Parameters
    ----------
    idata : InferenceData or DataTree
        What ``pm.sample`` returned.
    name : str
        The name of a ``GARCH``, ``ARMA``, ``Structural`` or ``StateSpace``.
    prob : float or list of float, default 0.01
        The tail's probability, from 1e-6 to 0.5. For the 99% value at risk it is 0.01.
    horizon : int or list of int, default 1
        How many of the next values are added up.
    weights : array_like, optional
        One for each column of a table: by label if they have labels, and else by position. They
        may be negative, and need not add up to 1. By default each column has its own result.
    observed, data, model, random_seed, progressbar
        As in :func:`pymc_stable.forecast`. `data` has rows for the longest horizon.

    Returns
    -------
    xarray.Dataset
        ``value_at_risk`` and ``expected_shortfall``, and the standard errors of their simulation,
        ``value_at_risk_mcse`` and ``expected_shortfall_mcse``. Those are 0 for an exact result. The
        shortfall is ``-inf`` if under any draw the tail has no mean, as when alpha is 1 or less. A
        list for `prob` or `horizon` adds that dimension.

    Raises
    ------
    ValueError
        If `weights` adds up columns that the model takes to be independent, and their residuals
        plainly are not.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> correlation = [[1, 0.6], [0.6, 1]]
    >>> returns = pm_stable.stats.mv_rvs(1.8, 0, correlation, size=200, rng=0)
    >>> with pm.Model():
    ...     z = pm_stable.MvStable.dist(1.8, scale=correlation)
    ...     scale = {"floor": pm.HalfNormal("floor"), "reaction": 0.05, "memory": 0.5}
    ...     y = pm_stable.GARCH("y", z, **scale, observed=returns)
    ...     idata = pm.sample(50, tune=50, chains=1, progressbar=False)
    ...     found = pm_stable.risk(idata, "y", horizon=[1, 10], weights=[0.5, 0.5])
    >>> found["value_at_risk"].dims
    ('horizon',)
    """
    probs = _read_probs(prob)
    horizons = [checked_count("horizon", each) for each in np.ravel(horizon).tolist() or [None]]
    fitted = FittedSeries("risk", idata, name, model, max(horizons), observed=observed, data=data)
    _check_kind(fitted)
    portfolios, columns = _read_weights(fitted, weights)
    fitted.check_size(8 * fitted.horizon * portfolios.shape[1])
    fitted.times()  # a season may not go on so far
    kind, rng = of_states if fitted.has_states else of_recursion, np.random.default_rng(random_seed)
    with fitted.reporting(progressbar), np.errstate(all="ignore"):
        tails = kind.tails_ahead(fitted, portfolios, horizons, probs, rng)
    names = *_MEASURES, *(f"{measure}_mcse" for measure in _MEASURES)
    dims, coords = ("prob", "horizon", *columns), {"prob": probs, "horizon": horizons, **columns}
    found = xr.Dataset({key: (dims, v) for key, v in zip(names, tails, strict=True)}, coords)
    return _squeezed(found, prob=prob, horizon=horizon)


def backtest(
    idata: Result,
    name: str,
    observed: ArrayLike,
    *,
    prob: float | Sequence[float] = 0.01,
    weights: ArrayLike | None = None,
    data: Mapping[str, ArrayLike] | None = None,
    model: pm.Model | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Give each new time the limit that the times before it set, and test the breaches.

    There is no refit. Each limit is what :func:`pymc_stable.risk` would have given a step earlier.

    Parameters
    ----------
    idata, name, prob, weights
        As in :func:`pymc_stable.risk`.
    observed : array_like
        The fitted series followed by new points, or a dated window that ends with them.
    data, model, random_seed, progressbar
        As in :func:`pymc_stable.one_step`.

    Returns
    -------
    xarray.Dataset
        Over the new times: ``value_at_risk``, ``expected_shortfall``, the ``actual`` weighted sum,
        and ``breach``, which says whether that fell below the limit. ``coverage_p`` is the p-value
        of Kupiec's test that breaches come at the rate `prob`, and ``independence_p`` that of
        Christoffersen's test that they do not cluster. A small one speaks against the model. At a
        time when a weighted column has no value, ``actual`` is NaN, and the tests leave it out.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> returns = pm_stable.stats.rvs(1.8, size=300, rng=0)
    >>> with pm.Model():
    ...     scale = {"floor": pm.HalfNormal("floor"), "reaction": 0.05, "memory": 0.5}
    ...     y = pm_stable.GARCH("y", pm_stable.Stable.dist(1.8), **scale, observed=returns[:200])
    ...     idata = pm.sample(50, tune=50, chains=1, progressbar=False)
    ...     test = pm_stable.backtest(idata, "y", returns, prob=0.05)
    >>> test["breach"].shape
    (100,)
    """
    probs = _read_probs(prob)
    fitted = FittedSeries("backtest", idata, name, model, observed=observed, data=data)
    _check_kind(fitted)
    portfolios, columns = _read_weights(fitted, weights)
    if fitted.y is None or np.isnan(new := fitted.y[fitted.length :]).all():
        raise ValueError(
            f"observed has no values past the {fitted.length} that were fitted. Fit the model to "
            "the earlier part of the series, and pass all of it here"
        )
    fitted.check_size(6 * new.size)
    times, new = fitted.times()[fitted.length :], new.reshape(len(new), -1)
    kind, rng = of_states if fitted.has_states else of_recursion, np.random.default_rng(random_seed)
    with fitted.reporting(progressbar), np.errstate(all="ignore"):
        tails = kind.tails_of_new_times(fitted, portfolios, probs, rng)
    is_missing = np.isnan(new) @ (portfolios != 0).T
    actual = np.where(is_missing, np.nan, np.nan_to_num(new) @ portfolios.T)
    breaches, tests = actual < tails[0], np.empty((2, probs.size, len(portfolios)))
    for i, j in np.ndindex(tests.shape[1:]):
        run = breaches[i, ~is_missing[:, j], j]
        tests[:, i, j] = coverage_p(run, float(probs[i])), independence_p(run)
    dims = ("prob", fitted.time_dim, *columns)
    variables = {key: (dims, values) for key, values in zip(_MEASURES, tails, strict=False)}
    variables |= {"actual": (dims[1:], actual), "breach": (dims, breaches)}
    variables |= {"coverage_p": (dims[::2], tests[0]), "independence_p": (dims[::2], tests[1])}
    found = xr.Dataset(variables, {"prob": probs, fitted.time_dim: times, **columns})
    return _squeezed(found, prob=prob)


def _read_probs(prob: object) -> Array:
    probs = np.atleast_1d(as_floats("prob", prob))
    if probs.ndim > 1 or not (probs.size and ((probs >= _LEAST_PROB) & (probs <= 0.5)).all()):
        raise ValueError(
            f"prob must be the probability of the lower tail, from {_LEAST_PROB:g} to 0.5, but got "
            f"{prob!r}. For the 99% value at risk, give 0.01. For the upper tail, negate weights"
        )
    return probs


def _check_kind(fitted: FittedSeries) -> None:
    if is_vector(fitted):
        raise NotImplementedError(
            f"{fitted.caller} does not take a StateSpace whose columns see one state. Weigh the "
            "draws of pymc_stable.forecast(..., paths=100), and take their quantile"
        )


def _read_weights(fitted: FittedSeries, weights: object) -> tuple[Array, dict[str, object]]:
    """A row for each portfolio, and their coords. A lone one has no label."""
    count = fitted.shape[1] if len(fitted.shape) > 1 else 1
    if weights is None and len(fitted.shape) > 1:
        return np.eye(count), dict([fitted.second_axis("series", count)])
    weights = pd.Series(weights) if isinstance(weights, Mapping) else weights
    axis = replace(fitted.labels.second, has_bare_data=False) if len(fitted.shape) > 1 else Axis()
    given = aligned(
        "weights", 1.0 if weights is None else weights, [Axis(), columns := replace(axis)]
    )
    if count > 1 and counts(axis.labels) and not counts(columns.labels):
        raise ValueError("weights has labels, but the table's columns have none. Pass an array")
    values = np.atleast_2d(as_floats("weights", given))
    if values.shape != (1, count):
        raise ValueError(
            f"weights must have an element for each of the {count} column(s) of "
            f"{fitted.series.name!r}, but has shape {np.shape(given)}"
        )
    if not (np.isfinite(values).all() and values.any()):
        raise ValueError(f"weights must be finite, and not all 0, but got {values[0]}")
    return values, {_LONE: [0]}


def _squeezed(found: xr.Dataset, **given: ArrayLike) -> xr.Dataset:
    """A single number gives no dimension."""
    found = found.squeeze(_LONE, drop=True) if _LONE in found.dims else found
    return found.squeeze([dim for dim, value in given.items() if np.ndim(value) == 0])
