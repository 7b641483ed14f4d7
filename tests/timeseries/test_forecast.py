"""forecast and one_step, from posteriors that are written down and not sampled."""

import logging
import threading
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats import kstest, norm
from statsmodels.tsa.statespace.mlemodel import MLEModel

from pymc_stable import Stable, StateSpace, Structural, forecast, one_step, sample_states, stats
from pymc_stable.timeseries.state_space.smc.scores import Scorer
from tests.reference.grid_smoother import Law, normal, smooth
from tests.timeseries.results import result

DAYS = pd.bdate_range("2024-07-01", periods=13)
RNG = np.random.default_rng(0)
Y, X, Z = RNG.normal(size=13).cumsum(), RNG.normal(size=(13, 2)), RNG.normal(size=13)
WAITS, ERRORS = RNG.uniform(0.2, 3, 12), RNG.uniform(0.3, 2, 13)
Y[3] = np.nan
FUTURE = {"x": X[10:], "z": Z[10:], "waits": WAITS[9:], "errors": ERRORS[10:]}
QUICK = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "progressbar": False}


@pytest.fixture(scope="module")
def varying():
    """Ten points of a model in which all that can varies in time, and statsmodels' of thirteen."""
    with pm.Model(coords={"day": DAYS[:10], "kind": ["a", "b"]}) as model:
        x, z = pm.Data("x", X[:10], dims=("day", "kind")), pm.Data("z", Z[:10])
        StateSpace(
            "y",
            pm.Normal.dist([0.1, 0], pm.Data("waits", WAITS[:9])[:, None] * [0.5, 0.2]),
            pm.Normal.dist(0, pm.Data("errors", ERRORS[:10])),
            pm.Normal.dist(0, 3),
            transition=np.eye(2),
            design=pm.math.stack([1 + 0 * z, z], axis=1),
            mu=x @ pm.Normal("b", dims="kind") + pm.Data("offset", 2.0),
            observed=Y[:10],
            dims="day",
        )

    def reference(y):
        theirs = MLEModel(y, k_states=2)
        theirs["transition"] = theirs["selection"] = np.eye(2)
        theirs["design"], theirs["state_intercept"] = np.array([[1 + 0 * Z, Z]]), [[0.1], [0]]
        theirs["state_cov"] = np.diag([0.25, 0.04])[..., None] * np.r_[WAITS, 1] ** 2
        theirs["obs_cov"], theirs["obs_intercept"] = ERRORS[None, None] ** 2, [X @ [1, -2] + 2]
        theirs.ssm.initialize_known(np.zeros(2), 9 * np.eye(2))
        return theirs.ssm.filter()

    return model, reference


def test_a_forecast_matches_statsmodels(varying):
    model, reference = varying
    ahead = forecast(result(600, b=[1, -2]), "y", 3, data=FUTURE, model=model, random_seed=0)
    want = reference(np.r_[Y[:10], [np.nan] * 3])
    white = (ahead.values - want.forecasts[0, 10:]) / np.sqrt(want.forecasts_error_cov[0, 0, 10:])
    assert ahead.dims == ("chain", "draw", "day") and list(ahead.indexes["day"]) == list(DAYS[10:])
    assert np.abs(white.mean((0, 1))).max() < 4 / 1200**0.5
    assert np.abs(white.var((0, 1)) - 1).max() < 4 * (2 / 1200) ** 0.5
    assert model["x"].get_value().shape == (10, 2)


def test_scores_of_new_points_match_statsmodels(varying):
    model, reference = varying
    scores = one_step(result(2, b=[1, -2]), "y", observed=Y, data=FUTURE, model=model)
    want = reference(Y)
    law = norm(want.forecasts[0], np.sqrt(want.forecasts_error_cov[0, 0]))
    np.testing.assert_allclose(scores["log_likelihood"][1, 1], law.logpdf(Y), atol=1e-10)
    np.testing.assert_allclose(scores["pit"][1, 1], law.cdf(Y), atol=1e-10)
    assert list(scores.indexes["day"]) == list(DAYS)


def test_rows_come_in_any_form_and_their_dates_label_the_future(varying):
    options = {"idata": result(b=[1, -2]), "name": "y", "model": varying[0], "random_seed": 0}
    want = forecast(**options, horizon=3, data=FUTURE)
    dates = pd.to_datetime(["2024-08-01", "2024-08-05", "2024-09-30"])
    table = pd.DataFrame(X[10:, ::-1], dates, ["b", "a"])
    got = forecast(
        **options, horizon=3, data=FUTURE | {"x": table, "z": Z, "errors": ERRORS[10:, None]}
    )
    np.testing.assert_array_equal(got, want)
    assert list(got.indexes["day"]) == list(dates)
    states = sample_states(**options, horizon=3, data={"waits": WAITS[9:]})
    assert states.shape == (2, 1, 13, 2)


@pytest.mark.parametrize(
    ("cause", "options"),
    [
        (r"3 future rows of \['x', 'waits'\]", {"data": {"z": Z[10:], "errors": ERRORS[10:]}}),
        (r"future rows of \['x', 'z', 'waits', 'errors'\]", {"data": None}),
        (r"data\['x'\] must have shape \(3, 2\)", {"data": FUTURE | {"x": X[11:]}}),
        (r"data\['z'\] must be finite", {"data": FUTURE | {"z": [1, None, 2]}}),
        ("sigma out of range, in the shocks", {"data": FUTURE | {"waits": [1, -1, 1]}}),
        (
            r"has \['c'\] and lacks \['b'\]",
            {"data": FUTURE | {"x": pd.DataFrame({"a": Z[10:], "c": 0})}},
        ),
        ("no pm.Data named 'w'", {"data": FUTURE | {"w": Z[10:]}}),
        ("'offset', which does not vary", {"data": FUTURE | {"offset": 3.0}}),
        ("data must be a dict", {"data": X[10:]}),
        ("horizon must be a whole number, at least 1", {"horizon": 0}),
    ],
)
def test_what_forecast_refuses(varying, cause, options):
    with pytest.raises((TypeError, ValueError), match=cause):
        forecast(
            result(b=[1, -2]), "y", model=varying[0], **{"horizon": 3, "data": FUTURE} | options
        )


@pytest.mark.parametrize(
    ("cause", "mu"),
    [
        ("mu .* is unknown.* pm.Data", lambda x: 0 * x[0] + pm.Normal("b") * Z),
        ("mu .* is unknown", lambda x: x + Z),
        ("free variable with an element for each time", lambda x: x + pm.Normal("b", shape=13)),
        ("change the past", lambda x: x - x.mean()),
        ("cannot hold", lambda x: x + pm.Data("count", np.arange(13))),
    ],
)
def test_a_future_that_cannot_be_known(cause, mu):
    with pm.Model() as model:
        Structural("y", level=pm.Normal.dist(), mu=mu(pm.Data("x", Z)), observed=Y)
        idata = result(**{rv.name: np.ones(rv.type.shape) for rv in model.free_RVs})
        with pytest.raises(ValueError, match=cause):
            forecast(idata, "y", 2, data={v.name: [0.5, 9] for v in model.data_vars})
        assert sample_states(idata, "y", horizon=2).sizes["time"] == 15


@pytest.mark.parametrize(("first", "words"), [("2022-05", "holes"), ("2021-05", "next 2")])
def test_rows_whose_dates_do_not_come_next_are_refused(first, words):
    y = pd.Series(Y, pd.date_range(end="2021-12", periods=13, freq="MS"))
    rows = pd.Series(0.0, pd.date_range(first, periods=2, freq="MS"))
    with pm.Model(), pytest.raises(ValueError, match=words):
        Structural("y", level=pm.Normal.dist(), mu=pm.Data("x", Z), observed=y)
        forecast(result(), "y", 2, data={"x": rows})


def test_a_lagged_regressor():
    with pm.Model():
        x = pm.Data("x", [0.0, 1, 3, 6, 10])
        noise, y = pm.Normal.dist(0, 1e-6), [1.0, 2, 3, 4]
        Structural("y", level=noise, mu=x[1:] - x[:-1], observed=y)
        ahead = forecast(result(), "y", 2, data={"x": [20, 19]})
    np.testing.assert_allclose(ahead[0, 0], [10, -1], atol=1e-4)


def test_a_forecast_has_fresh_stable_shocks_and_noise():
    """With no memory, it is their sum."""
    with pm.Model() as model:
        shock, noise = (Stable.dist(1.3, 0.6, 1.0, s, parameterization="S1") for s in (1.0, 2.0))
        StateSpace("y", shock, noise, pm.Normal.dist(), transition=0, mu=5, observed=[7.0, 6.5])
        idata = result(**{rv.name: np.zeros(2) for rv in model.free_RVs})
        ahead = forecast(idata, "y", 1500, random_seed=0).values.ravel()
    chances = stats.cdf(ahead, 1.3, 0.6, 7.0, (1 + 2**1.3) ** (1 / 1.3), parameterization="S1")
    assert kstest(chances, "uniform").pvalue > 1e-3


@pytest.fixture(scope="module")
def stable():
    with pm.Model() as model:
        shock = Stable.dist(1.5, sigma=pm.HalfNormal("sigma"))
        StateSpace("y", shock, pm.Normal.dist(0, 0.7), pm.Normal.dist(0, 5), observed=Y)
    return model


def test_a_new_jump_is_scored_with_no_refit_and_no_mixing_variables(stable):
    y = pd.Series(np.r_[Y, np.nan, Y[-3:] + 40], range(2000, 2017))
    want = smooth(
        y, Law(1.5, 0.4), normal(0.7), normal(5), np.arange(-60, 99, 0.02), backward=False
    )
    scores = one_step(result(9, sigma=0.4), "y", observed=y, draws=3, model=stable, random_seed=0)
    assert list(scores["draw"]) == [0, 3, 6] and list(scores["time"]) == list(y.index)
    assert np.nanmax(np.abs(scores["log_likelihood"].mean(("chain", "draw")) - want.one_step)) < 0.1
    assert (scores["pit"].isnull() == y.isna().values).all()


@pytest.mark.parametrize(
    ("cause", "options"),
    [
        ("must begin with the 13 values", {"observed": [1.0, 2.0]}),
        ("must begin with the 13 values", {"observed": np.zeros(20)}),
        ("infinite at position 13", {"observed": np.r_[Y, np.inf]}),
        ("draws must be a whole number", {"draws": 0}),
    ],
)
def test_what_one_step_refuses(stable, cause, options):
    with pytest.raises(ValueError, match=cause):
        one_step(result(sigma=0.4), "y", model=stable, **options)


def test_a_score_that_the_particles_cannot_reach_is_warned_of():
    with pm.Model(), pytest.warns(UserWarning, match=r"at times \['1'\] may be off"):
        one_sided, still = Stable.dist(1.5, 1.0), pm.Normal.dist(0, 0.01)
        StateSpace("y", one_sided, still, pm.Normal.dist(), observed=[0.0, -30.0])
        one_step(result(), "y", random_seed=0)


def test_a_long_call_reports_its_progress(stable, monkeypatch, caplog):
    monkeypatch.setattr("pymc_stable._progress._SECONDS", 0.001)
    reported, score = threading.Semaphore(0), Scorer.__call__

    def after_two_reports(*batch):
        """The first may have been worded before this draw began."""
        while reported.acquire(blocking=False):
            pass
        assert reported.acquire(timeout=60) and reported.acquire(timeout=60)
        return score(*batch)

    monkeypatch.setattr("pymc_stable._progress._MOST_SECONDS", 0.001)
    monkeypatch.setattr("pymc_stable.timeseries.state_space.fitted._VALUES", 1)
    monkeypatch.setattr(caplog.handler, "flush", reported.release)
    monkeypatch.setattr(Scorer, "__call__", after_two_reports)
    with caplog.at_level(logging.INFO, logger="pymc"):
        one_step(result(sigma=0.4), "y", model=stable)
    said = {message.partition(" (")[0] for message in caplog.messages}
    assert said == {f"one_step has done {done} of 2 draws" for done in (0, 1)}


@pytest.fixture
def sampled():
    with pm.Model(coords={"day": DAYS[:6]}) as model:
        y, level = pm.Data("data", Z[:6], dims="day"), pm.Normal.dist(0, pm.HalfNormal("sd"))
        Structural("y", level=level, noise=pm.Normal.dist(), observed=y, dims="day")
        run = {"nuts_sampler": "pymc", "compute_convergence_checks": False, "random_seed": 0}
        return model, pm.sample(30, tune=10, chains=2, cores=1, **run, **QUICK)


@pytest.mark.parametrize("count", [3, 6])
@pytest.mark.long
def test_a_predictive_draw_after_set_data_points_to_forecast(sampled, count):
    model, idata = sampled
    with model:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*since sampling")
            pm.sample_posterior_predictive(idata, **QUICK)
            pm.set_data({"data": Z[:count]}, coords={"day": DAYS[6 : 6 + count]})
            pm.sample_prior_predictive(2, compile_kwargs=QUICK["compile_kwargs"])
        with pytest.warns(UserWarning, match="from the start.*pymc_stable.forecast"):
            pm.sample_posterior_predictive(idata, predictions=True, **QUICK)


def test_arviz_reads_the_scores(sampled):
    model, idata = sampled
    scores = one_step(idata, "y", draws=25, model=model)["log_likelihood"][..., 1:]
    idata["log_likelihood"] = scores.to_dataset(name="y")
    loo = az.loo(idata)
    total = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    assert total == pytest.approx(float(scores.mean(("chain", "draw")).sum()), abs=1)
