"""What a model does with ties, gaps and dates in `observed`."""

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pymc.dims as pmd
import pytest
import xarray as xr

from pymc_stable import RoundedStable, Stable, dims, stats
from pymc_stable.__main__ import _daily_returns

CLEAN = stats.rvs(1.6, 0, 0, 0.01, size=1000, rng=2)
STALE = np.append(np.zeros(250), CLEAN[250:])
BUILDERS = {
    "array": lambda y: Stable("y", 1.5, observed=y),
    "series": lambda y: Stable("y", 1.5, observed=pd.Series(y)),
    "generator": lambda y: Stable("y", 1.5, observed=iter(y)),
    "data": lambda y: Stable("y", 1.5, observed=pm.Data("d", y)),
    "scaled data": lambda y: Stable("y", 1.5, observed=100 * pm.Data("d", y)),
    "gaps": lambda y: Stable("y", 1.5, observed=np.append(y, np.nan)),
    "dims": lambda y: dims.Stable("y", 1.5, observed=xr.DataArray(y, dims="day")),
    "dims constant": lambda y: dims.Stable("y", 1.5, observed=pmd.as_xtensor(y, dims=["day"])),
    "dims data": lambda y: dims.Stable("y", 1.5, observed=pmd.Data("d", y, dims="day")),
}
pytestmark = pytest.mark.filterwarnings("error:.*has ties", "ignore:.*imputed")


@pytest.mark.parametrize("kind", BUILDERS)
def test_ties_get_one_warning_at_the_users_line(kind):
    with pm.Model(coords={"day": range(1000)}):
        BUILDERS[kind](CLEAN)
    advice = "y has ties: 250 of its 1000.*equal 0.0.*RoundedStable.*aside"
    model = pm.Model(coords={"day": range(1000)})
    with model, pytest.warns(UserWarning, match=advice) as caught:
        BUILDERS[kind](STALE)
    assert [w.filename for w in caught if "ties" in str(w.message)] == [__file__]
    model.logp()


def _set_later(y):
    Stable("y", 1.5, observed=pm.Data("d", CLEAN[::-1]))
    pm.set_data({"d": y})
    return pm.modelcontext(None)


def _observed_later(y):
    Stable("y", 1.5, shape=1000)
    return pm.observe(pm.modelcontext(None), {"y": y})


def _wrapped(wrapper, y, *more):
    data = np.concatenate([y, *more])
    wrapper("y", Stable.dist(1.5), lower=-9, upper=9, observed=data)
    return pm.modelcontext(None)


LATE_BUILDERS = {
    "set_data": _set_later,
    "observe": _observed_later,
    "truncated": lambda y: _wrapped(pm.Truncated, y),
    "truncated, with gaps": lambda y: _wrapped(pm.Truncated, y, [np.nan]),
    "censored": lambda y: _wrapped(pm.Censored, y, [9] * 400, [-9] * 400),
}


@pytest.mark.parametrize("kind", LATE_BUILDERS)
def test_late_ties_get_one_warning_at_the_users_line(kind):
    with pm.Model():
        LATE_BUILDERS[kind](CLEAN).logp()
    with pm.Model():
        model = LATE_BUILDERS[kind](STALE)
    with pytest.warns(UserWarning, match="has ties: 250 of its 1000.*equal 0.0") as caught:
        model.logp()
    assert [w.filename for w in caught if "ties" in str(w.message)] == [__file__]
    model.logp()


def test_placeholders_for_prediction_get_no_warning():
    with pm.Model():
        _set_later(np.zeros(50))
        assert pm.sample_prior_predictive(2).prior_predictive["y"].shape == (1, 2, 50)


def test_ties_in_one_series_of_a_table():
    table = stats.rvs(1.6, size=(400, 30), rng=1)
    table[:60, 3] = 0
    with pm.Model(), pytest.warns(UserWarning, match="Series 3 of y has ties: 60 of its 400"):
        Stable("y", 1.5, sigma=pm.HalfNormal("sigma", shape=30), observed=table)


def test_stale_values_among_rounded_ones():
    with pm.Model(), pytest.warns(UserWarning, match="y has ties that rounding does not explain"):
        RoundedStable("y", 1.5, width=pm.Data("tick", 1e-4), observed=STALE.round(4))
    with pm.Model():  # a width that is itself unknown says nothing
        RoundedStable("y", 1.5, width=pm.HalfNormal("tick"), observed=STALE.round(4))


def test_what_gets_no_warning():
    with pm.Model() as model:
        Stable("demo", 1.5, observed=_daily_returns())
        pm.Censored("censored", Stable.dist(1.5), 0, None, observed=CLEAN.clip(0))
        RoundedStable("rounded", 1.5, width=0.02, observed=0.02 * (CLEAN / 0.02).round())
        Stable("batch", 1.5, observed=pm.Minibatch(CLEAN, batch_size=500), total_size=1000)
        Stable("one", 1.5, observed=0.0)
    assert len(model.logp(sum=False)) == 5


@pytest.mark.parametrize(("family", "options"), [(Stable, {}), (RoundedStable, {"width": 1})])
def test_the_shared_reader(family, options):
    for column in ([1, None, 3], pl.Series([1, None, 3]), pd.Series([1, pd.NA, 3], dtype=object)):
        with pm.Model() as model:
            family("y", 1.5, observed=column, **options)
        assert model.rvs_to_values[model["y_observed"]].data.tolist() == [1, 3]
    with pm.Model():
        with pytest.raises(ValueError, match=r"data of y.*dates or times"):
            family("y", 1.5, observed=pd.Series(pd.to_timedelta([1, 2], unit="s")), **options)
        with pytest.raises(TypeError, match=r"sigma= for scale=.*S1"):
            family("y", 1.5, scale=2, **options)
