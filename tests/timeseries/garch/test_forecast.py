"""`forecast` and `one_step` on ARMA and GARCH."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import scipy.stats
import xarray as xr
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.scan.op import Scan

from pymc_stable import ARMA, GARCH, Stable, forecast, one_step, sample_states, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.reference.garch import first_scale, recursion
from tests.timeseries.results import result

pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
Y = pd.Series(stats.rvs(1.6, size=80, rng=0), pd.bdate_range("2020-01-06", periods=80))
X = np.cos(np.arange(80.0))
SCALE = {"floor": 0.1, "reaction": 0.3, "memory": 0.5, "asymmetry": 0.4, "power": 1.3}
LAGS = {"ar": [0.5, -0.2], "ma": [0.3]}
FITTED = SCALE | LAGS


def regression(observed=Y[:60], x=X[:60]):
    """With a regressor in mu, and another in the innovations' scale."""
    with pm.Model() as model:
        shock = Stable.dist(pm.Flat("alpha"), -0.3, sigma=pm.math.exp(pm.Data("w", x / 2)))
        GARCH("y", shock, **SCALE, **LAGS, mu=pm.Flat("b") * pm.Data("x", x), observed=observed)
    return model


def with_no_cdf(nu):
    return pm.CustomDist.dist(
        nu,
        logp=lambda value, nu: pm.logp(pm.StudentT.dist(nu), value),
        random=lambda nu, rng, size: rng.standard_t(nu, size),
    )


def by_formula(scale):
    return pm.CustomDist.dist(scale, dist=lambda s, size: pm.Logistic.dist(0, s, size=size))


def forecasts(y, **model):
    """Each point's location and scale."""
    return recursion(y, **model, first_scale=first_scale(y, **model))[1:]


def rows(count):
    return {"x": X[60 : 60 + count], "w": X[60 : 60 + count] / 2}


def test_scores_of_new_points_under_each_draw_look_at_no_later_point():
    idata = result(3, alpha=1.6, b=0.0)
    idata.posterior["b"] = idata.posterior["b"] + np.array([[1, 1, 2], [2, 3, 1]])
    scores = one_step(idata, "y", observed=Y, data=rows(20), model=regression())
    assert scores["pit"].dims == ("chain", "draw", "time")
    assert scores.indexes["time"].equals(Y.index)
    for place in np.ndindex(2, 3):
        location, s = forecasts(Y, **FITTED, mu=idata.posterior["b"].values[place] * X)
        law = 1.6, -0.3, np.nan_to_num(location), s * np.exp(X / 2)
        want = {"log_likelihood": stats.logpdf(Y, *law), "pit": stats.cdf(Y, *law)}
        want = {name: np.where(np.isnan(location), np.nan, v) for name, v in want.items()}
        for name, values in (want | {"location": location, "scale": s}).items():
            np.testing.assert_allclose(scores[name].values[place], values, 1e-10)


def test_a_forecast_feeds_each_value_back_and_takes_the_future_rows():
    ahead = forecast(
        result(500, alpha=1.6, b=2.0), "y", 4, data=rows(4), model=regression(), random_seed=0
    )
    assert ahead.indexes["time"].equals(Y.index[60:64])
    z, start = [], first_scale(Y, **FITTED, mu=2 * X)
    for path in ahead.values.reshape(-1, 4):
        y, location, s = recursion(np.r_[Y[:60], path], **FITTED, mu=2 * X[:64], first_scale=start)
        z.append(((y - location) / s / np.exp(X[:64] / 2))[60:])
    assert np.unique(z).size == 4000
    for step in np.transpose(z):
        assert scipy.stats.kstest(step, lambda z: stats.cdf(z, 1.6, -0.3)).pvalue > 0.001


def test_a_stable_ars_forecast_has_its_closed_form_and_follows_the_seed():
    with pm.Model():
        ARMA("y", Stable.dist(1.4, sigma=pm.Flat("sigma")), ar=0.8, mu=3, observed=Y)
        first, second, other = (
            forecast(result(20_000, sigma=0.5), "y", 5, random_seed=seed) for seed in (0, 0, 1)
        )
    xr.testing.assert_equal(first, second)
    assert (first != other).all()
    mu, sigma = (
        3 + 0.8**5 * (Y.iloc[-1] - 3),
        0.5 * (0.8 ** (1.4 * np.arange(5))).sum() ** (1 / 1.4),
    )
    found = scipy.stats.kstest(
        first.values[..., -1].ravel(), lambda y: stats.cdf(y, 1.4, 0, mu, sigma)
    )
    assert found.pvalue > 0.001


def test_a_table_keeps_its_columns():
    table = pd.DataFrame({"a": Y, "b": 5 * Y.to_numpy()[::-1]})
    with pm.Model():
        shock = pm.StudentT.dist(pm.Flat("nu", shape=2))
        GARCH("y", shock, **SCALE, ar=[[0.2, 0.6]], mu=[0, 100], observed=table[:60].add([0, 100]))
        idata = result(200, nu=[3.0, 9.0])
        scores = one_step(idata, "y", observed=table.add([0, 100]), draws=2)
        ahead = forecast(idata, "y", 2, random_seed=0)
    assert dict(ahead.sizes) == {"chain": 2, "draw": 200, "time": 2, "series": 2}
    for name, nu, phi, mu in [("a", 3, 0.2, 0), ("b", 9, 0.6, 100)]:
        y = table[name]
        location, s = forecasts(y, **SCALE, ar=[phi])
        got = scores.sel(series=name).isel(chain=1, draw=1)
        np.testing.assert_allclose(got["pit"], scipy.stats.t.cdf(y, nu, location, s), 1e-10)
        z = (ahead.sel(series=name).values[..., 0].ravel() - mu - location[60]) / s[60]
        assert scipy.stats.kstest(z, scipy.stats.t(nu).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("law", "exact", "tolerance"),
    [
        (lambda a: pm.Normal.dist(0, a), scipy.stats.norm(0, 2), 1e-12),
        (lambda a: pm.StudentT.dist(5, mu=0.3, sigma=a), scipy.stats.t(5, 0.3, 2), 1e-12),
        (
            lambda a: pm.Mixture.dist([0.4, 0.6], [pm.Cauchy.dist(0, a)] * 2),
            scipy.stats.cauchy(0, 2),
            1e-12,
        ),
        (lambda a: pm.SkewNormal.dist(alpha=a), scipy.stats.skewnorm(2), 2e-5),
        (by_formula, scipy.stats.logistic(0, 2), 1e-12),
        (
            lambda a: pm.Mixture.dist([0.4, 0.6], [by_formula(a)] * 2),
            scipy.stats.logistic(0, 2),
            1e-12,
        ),
        (with_no_cdf, scipy.stats.t(2), 2e-5),
    ],
    ids=["Normal", "StudentT", "Mixture", "SkewNormal", "formula", "mixed formulas", "custom"],
)
def test_any_law_is_scored_even_one_with_no_cdf(law, exact, tolerance):
    with pm.Model() as model:
        ARMA("y", law(pm.HalfNormal("a")), ma=0.4, observed=Y[:60])
    with model.copy():
        scores = one_step(result(a=2.0), "y", observed=Y).isel(chain=0, draw=0)
        ahead = forecast(result(1000, a=2.0), "y", 1, random_seed=0).values.ravel()
    y, location, _ = recursion(Y, ma=[0.4])
    np.testing.assert_allclose(scores["pit"], exact.cdf(y - location), 0, tolerance)
    np.testing.assert_allclose(scores["log_likelihood"], exact.logpdf(y - location), 1e-7)
    assert (scores["scale"] == 1).all()
    assert scipy.stats.kstest(ahead - location[60], exact.cdf).pvalue > 0.001


def test_a_cdf_that_cannot_be_had_is_nan_with_a_warning():
    with pm.Model():
        ARMA("y", with_no_cdf(2 + X**2), observed=Y)
        with pytest.warns(UserWarning, match="no cdf for innovation_dist"):
            scores = one_step(result(), "y")
    assert np.isnan(scores["pit"]).all()
    assert np.isfinite(scores["log_likelihood"]).all()


def test_a_forecast_takes_the_imputed_values():
    y, model = Y[:60].copy(), FITTED | {"first_scale": 1.0}
    y.iloc[[30, 59]] = np.nan
    with pm.Model():
        GARCH("y", pm.Normal.dist(), **model, observed=y)
        ahead = forecast(result(200, y_unobserved=Y.iloc[[30, 59]]), "y", 1, random_seed=0)
    _, location, s = recursion(Y, **model)
    law = scipy.stats.norm(location[60], s[60])
    assert scipy.stats.kstest(ahead.values.ravel(), law.cdf).pvalue > 0.001


def test_a_series_that_was_sampled_is_forecast_from_its_draws():
    with pm.Model():
        ARMA("y", pm.Normal.dist(0, 1e-9), ar=0.5, steps=2)
        ahead = forecast(result(y=[1.0, 2.0, 8.0]), "y", 2)
        scores = one_step(result(), "y", observed=[1.0, 2.0, 8.0, 3.0])
    np.testing.assert_allclose(ahead[0, 0], [4, 2], 1e-7)
    np.testing.assert_allclose(scores["location"][0, 0], [np.nan, 0.5, 1, 4])


def test_data_may_grow_after_the_fit_but_not_change():
    with pm.Model() as model:
        ARMA("y", pm.Normal.dist(0, 1e-9), ar=pm.Flat("phi"), observed=pm.Data("data", Y[:60]))
    idata = result(groups={"observed_data": xr.Dataset({"y": ("t", Y[:60].to_numpy())})}, phi=0.5)
    model.set_data("data", Y)
    np.testing.assert_allclose(forecast(idata, "y", 1, model=model), Y.iloc[-1] / 2, 1e-7)
    for filler in ([0.0], [1.0, 1.0]):
        model.set_data("data", np.r_[Y[:60], filler])
        with pytest.warns(UserWarning, match="only hold a place"):
            forecast(idata, "y", 1, model=model)
    for changed in (Y[1:61], Y[1:], Y[:50]):
        model.set_data("data", changed)
        with pytest.raises(ValueError, match="'y' is not what was sampled"):
            forecast(idata, "y", 1, model=model)


@pytest.mark.parametrize(("y_length", "x_length"), [(60, 70), (70, 60), (70, 75)])
def test_a_regressor_must_grow_with_the_series(y_length, x_length):
    with pm.Model():
        ARMA("y", pm.Normal.dist(), mu=pm.Data("x", X[:60]), observed=pm.Data("data", Y[:60]))
        groups = {"observed_data": xr.Dataset({"y": ("t", Y[:60].to_numpy())})}
        groups |= {"constant_data": xr.Dataset({"x": ("t", X[:60])})}
        pm.set_data({"data": Y[:y_length], "x": X[:x_length]})
        with pytest.raises(ValueError, match=r"'x' is not what was sampled.*data="):
            forecast(result(groups=groups), "y", 1, data={"x": [0.0]})


def test_a_frozen_model_takes_future_rows():
    with pm.Model() as model:
        ARMA("y", pm.Normal.dist(0, 1e-9), mu=2 * pm.Data("x", X), observed=Y)
    ahead = forecast(result(), "y", 2, data={"x": [3, 4]}, model=freeze_dims_and_data(model))
    np.testing.assert_allclose(ahead[0, 0], [6, 8])


def test_bad_calls_name_their_cause():
    idata = result(alpha=1.6, b=1.0)
    with regression():
        with pytest.raises(ValueError, match=r"2 future rows of \['w', 'x'\] are needed"):
            forecast(idata, "y", 2)
        with pytest.raises(ValueError, match="must begin with the 60 values"):
            one_step(idata, "y", observed=Y[60:].to_numpy())
        with pytest.raises(ValueError, match=r"no hidden states.*one_step"):
            sample_states(idata, "y")
    for message, given in {
        "future of mu is unknown": lambda: {"mu": X},
        "future of innovation_dist is unknown": lambda: {"innovation_dist": pm.Normal.dist(X)},
        "change the past of mu": lambda: {"mu": (x := pm.Data("x", X)) - x.mean()},
    }.items():
        with pm.Model() as model, pytest.raises(ValueError, match=message):
            ARMA("y", **{"innovation_dist": pm.Normal.dist()} | given(), observed=Y)
            forecast(result(), "y", 1, data={v.name: [5.0] for v in model.data_vars})


@pytest.mark.parametrize("gap", [False, True])
def test_a_predictive_draw_on_new_data_warns_that_it_is_no_forecast(gap):
    with pm.Model():
        mu, y = pm.Normal("b") * pm.Data("x", X), Y.mask((np.arange(80) == 9) & gap)
        ARMA("y", pm.Normal.dist(), ar=0.5, mu=mu, observed=y)
        quick = {"progressbar": False, "compile_kwargs": {"mode": UNCOMPILED}}
        idata = pm.sample(
            5,
            tune=0,
            chains=1,
            step=pm.Slice(compile_kwargs={"mode": UNCOMPILED}),
            compute_convergence_checks=False,
            **quick,
        )
        with pytest.warns(UserWarning, match="Use 'y_observed'") if gap else nullcontext():
            drawn = pm.sample_posterior_predictive(idata, **quick).posterior_predictive
        assert np.unique(drawn["y"][..., -1]).size == 5
        pm.set_data({"x": X + 1})
        with pytest.warns(UserWarning, match="pymc_stable.forecast"):
            pm.sample_posterior_predictive(idata, **quick)


def test_a_scan_in_mu_is_run_for_all_draws_at_once(monkeypatch):
    """Each draw's scores are those of the same smoothing, written as a sum."""
    x, y = np.random.default_rng(0).normal(size=(2, 12))
    idata, lags = result(draws=3, decay=0.0), np.subtract.outer(range(12), range(12))
    idata.posterior["decay"] = ("chain", "draw"), [[0.1, 0.1, 0.5], [0.9, 0.3, 0.3]]
    with pm.Model():
        decay = pm.Beta("decay", 1, 1)
        mu = pytensor.scan(
            lambda new, last, decay: new + decay * last,
            sequences=pt.as_tensor(x),
            outputs_info=pt.zeros(()),
            non_sequences=decay,
            return_updates=False,
        )
        ARMA("y", pm.Normal.dist(), mu=mu, observed=y)
        monkeypatch.setattr(Scan, "make_thunk", lambda *_, **__: pytest.fail("It ran by draw"))
        location = one_step(idata, "y")["location"]
    want = np.tril(idata.posterior["decay"].values[..., None, None] ** abs(lags)) @ x
    np.testing.assert_allclose(location, want, atol=1e-12)
