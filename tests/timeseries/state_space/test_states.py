"""sample_states, and predictive draws, from posteriors that are written down and not sampled."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.stats import kstest
from statsmodels.tsa.statespace.mlemodel import MLEModel

from pymc_stable import Stable, StateSpace, sample_states, stats
from tests.reference.grid_smoother import Law, above, normal, smooth
from tests.timeseries.results import result

Y = np.array([0.3, np.nan, 1.1, 2.9, np.nan, 4.2])
TREND = {"transition": [[1, 1], [0, 1]], "design": [1, 0]}


def gaussian(name="y", **options):
    return StateSpace(name, *[pm.Normal.dist()] * 3, **options)


def test_states_and_forecasts_match_the_smoother_of_statsmodels():
    with pm.Model():
        shock, noise = pm.Normal.dist(0, pm.HalfNormal("sd", shape=2)), pm.Normal.dist(0, 0.7)
        StateSpace("y", shock, noise, pm.Normal.dist(1, 2), **TREND, mu=0.5, observed=Y)
        states = sample_states(result(500, sd=[0.5, 0.2]), "y", horizon=2, random_seed=0)
    reference = MLEModel(np.r_[Y - 0.5, np.nan, np.nan], k_states=2)
    matrices = {"selection": np.eye(2), "state_cov": np.diag([0.25, 0.04]), "obs_cov": [[0.49]]}
    for name, value in (TREND | matrices).items():
        reference[name] = np.array(value, dtype=float)
    reference.ssm.initialize_known(np.ones(2), 4 * np.eye(2))
    smoothed = reference.ssm.smooth()
    sd = np.sqrt(np.diagonal(smoothed.smoothed_state_cov))
    white = ((states.values - smoothed.smoothed_state.T) / sd).reshape(1000, -1)
    assert states.dims == ("chain", "draw", "time", "state")
    assert np.abs(white.mean(0)).max() < 4 / 1000**0.5
    assert np.abs(white.var(0) - 1).max() < 4 * (2 / 1000) ** 0.5


def test_forecast_shocks_have_the_stable_law_and_a_seed_repeats_them():
    law = {"alpha": 1.3, "beta": -0.8, "mu": 0.2, "sigma": 0.5, "parameterization": "S1"}
    with pm.Model() as model:
        StateSpace("y", Stable.dist(**law), pm.Normal.dist(), pm.Normal.dist(), observed=Y)
    idata = result(**{rv.name: np.zeros(6) for rv in model.free_RVs})
    first, again = (
        sample_states(idata, "y", model=model, horizon=1500, random_seed=1) for _ in range(2)
    )
    assert first.identical(again)
    shocks = np.diff(first.values[:, 0, 5:, 0]).ravel()
    assert kstest(stats.cdf(shocks, **law), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("transition", [1.0, 0.5, 0.05])
def test_a_jump_in_a_gap_comes_at_any_time_that_the_data_allow(transition):
    """The sampler has left it at the gap's last time. If the state decays, an earlier is larger."""
    chances = transition ** (1.5 * np.arange(3, -1, -1))
    chances /= chances.sum()
    with pm.Model():
        shock, noise = (
            Stable.dist(1.5, sigma=0.002),
            pm.Normal.dist(0, [0.01, 0.01, 1e4, 0.01, 0.01, 0.01]),
        )
        y = [0, np.nan, -9999, np.nan, 9, 9 * transition]
        StateSpace("y", shock, noise, pm.Normal.dist(), transition=transition, observed=y)
        idata = result(150, y_mixing_shock=[0, 0, 0, 0, 12, 0])
        states = sample_states(idata, "y", random_seed=0).values.reshape(300, 6)
    times = np.bincount((states > 4).argmax(1), minlength=5)[1:]
    assert np.all(np.abs(times / 300 - chances) <= 4 * np.sqrt(chances * (1 - chances) / 300))


@pytest.mark.parametrize("left_at", [[20], [21], [20, 21]], ids=["before", "after", "split"])
@pytest.mark.long
def test_a_jump_beside_a_midway_point_forgets_where_the_sampler_left_it(left_at):
    y, grid = np.random.default_rng(0).normal(size=41), np.arange(-10, 18, 0.01)
    y[19:22] = 0
    y += np.r_[np.zeros(20), 4.08, np.full(20, 8)]
    want = above(smooth(y, Law(1.5, 0.001), normal(1), normal(5), grid).mass, grid, 6)[20]
    with pm.Model():
        shock = Stable.dist(1.5, sigma=0.001)
        StateSpace("y", shock, pm.Normal.dist(), pm.Normal.dist(0, 5), observed=y)
        idata = result(200, y_mixing_shock=14.0 * np.isin(np.arange(41), left_at))
        level = sample_states(idata, "y", random_seed=0).values[..., 20, 0]
    assert abs((level > 6).mean() - want) < 4 * np.sqrt(want * (1 - want) / 400)


@pytest.mark.parametrize("varying", ["nothing", "sigma", "alpha"])
@pytest.mark.long
def test_a_jump_is_spread_over_every_one_of_many_gaps(varying):
    """Far out, the chance that a shock is the jump is in proportion to its density there."""
    size, phase = 300, np.arange(1, 61) % 4
    alpha = np.where(phase == 0, 1.4, 1.5) if varying == "alpha" else 1.5
    sigma = np.where(phase == 0, 0.1, 0.05) if varying == "sigma" else 0.05
    y = np.where(np.arange(61) % 4 < 2, size * (np.arange(61) // 4 % 2), np.nan)
    with pm.Model():
        shock = Stable.dist(alpha, sigma=sigma)
        StateSpace("y", shock, pm.Normal.dist(0, 0.1), pm.Normal.dist(0, 5), observed=y)
        idata = result(40, y_mixing_shock=14.0 * (np.arange(61) % 4 == 2))
        level = sample_states(idata, "y", random_seed=0).values[..., 0]
    times = np.abs(np.diff(level)).reshape(80, 15, 4)[..., 1:].argmax(axis=-1)
    want = np.broadcast_to(stats.pdf(size, alpha, sigma=sigma), 60)[1:4]
    for time, chance in enumerate(want / want.sum()):
        error = np.sqrt(chance * (1 - chance) / 80)
        assert np.abs((times == time).mean(axis=0) - chance).max() < 4 * error
        assert abs((times == time).mean() - chance) < 4 * error / np.sqrt(15)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2020-01-31", periods=8, freq="ME"),
        pd.bdate_range("2020-01-02", periods=8, tz="Europe/Paris"),
        pd.period_range("2020Q1", periods=8, freq="Q"),
        pd.Index(pd.date_range("2020-01-01", periods=8, freq="MS").date),
        pd.Index(np.arange(1900, 1940, 5)),
        pd.Index(np.arange(8) / 4),
    ],
    ids=["months", "workdays", "periods", "dates", "years", "floats"],
)
@pytest.mark.parametrize("source", ["coords", "Series"])
@pytest.mark.long
def test_labels_run_on_into_the_forecast(labels, source):
    with pm.Model(coords={"when": labels[:6]} if source == "coords" else {}):
        gaussian(observed=pd.Series(Y, labels[:6] if source == "Series" else None), dims="when")
        states = sample_states(result(), "y", horizon=2)
    assert list(states.indexes["when"]) == list(labels)


def test_named_states_in_a_nested_model_that_was_cloned():
    with pm.Model("river", coords={"part": ["level", "slope"]}) as model:
        gaussian(**TREND, observed=pd.Series(Y, range(10, 16)), dims=("year", "part"))
    idata = result(4)
    idata.posterior = idata.posterior.isel(draw=slice(None, None, 2))
    states = sample_states(idata, "river::y", model=model.copy())
    assert {dim: list(index) for dim, index in states.indexes.items()} == {
        "chain": [0, 1],
        "draw": [0, 2],
        "year": [10, 11, 12, 13, 14, 15],
        "part": ["level", "slope"],
    }
    assert sample_states(idata, "y", model=model).dims == states.dims


def test_a_series_that_is_itself_latent():
    with pm.Model():
        StateSpace("y", pm.Normal.dist(), pm.Normal.dist(0, 1e-6), pm.Normal.dist(), steps=2)
        states = sample_states(result(y=[1.0, 5, 2]), "y")
    np.testing.assert_allclose(states[1, 0, :, 0], [1, 5, 2], atol=1e-4)


def test_the_posterior_predictive_depends_on_the_parameters_alone():
    with pm.Model():
        shock, still = Stable.dist(pm.Uniform("alpha", 1, 2)), pm.Normal.dist(0, 0)
        StateSpace("y", shock, still, pm.Normal.dist(), observed=np.r_[np.nan, np.ones(299)])
        options = {"random_seed": 0, "compile_kwargs": {"mode": "FAST_COMPILE"}}
        prior = pm.sample_prior_predictive(2, **options)
        posterior = result(3, alpha=1.1, y_mixing_shock=np.full(300, 5.0)).posterior
        drawn = pm.sample_posterior_predictive(posterior, progressbar=False, **options)
    assert prior.prior_predictive["y"].shape == (1, 2, 300)
    shocks = np.diff(drawn.posterior_predictive["y"].values).ravel()
    assert kstest(stats.cdf(shocks, 1.1), "uniform").pvalue > 1e-3


def test_what_sample_states_refuses():
    with pm.Model() as model:
        data, x = pm.Data("data", np.ones(3)), pm.Data("x", np.zeros(3))
        StateSpace("y", Stable.dist(1.5), pm.Normal.dist(), pm.Normal.dist(), mu=x, observed=data)
    same = {"observed_data": {"y": xr.DataArray(np.ones(3))}}
    good = result(groups=same, y_mixing_shock=np.zeros(3))
    other = {"constant_data": {"x": xr.DataArray(np.ones(3))}}
    assert sample_states(good, "y", model=model).shape == (2, 1, 3, 1)
    with pytest.raises(TypeError, match="pass model="):
        sample_states(good, "y")
    for cause, idata, options in [
        (r"no StateSpace named 'x'.*\['y'\]", good, {"name": "x"}),
        ("horizon must be", good, {"horizon": -1}),
        ("horizon must be", good, {"horizon": 1.5}),
        ("no posterior", object(), {}),
        ("do not match", result(y_mixing_shock=np.zeros(4)), {}),
        ("'x' is not what was sampled", result(groups=other, y_mixing_shock=np.zeros(3)), {}),
    ]:
        with pytest.raises(ValueError, match=cause):
            sample_states(idata, model=model, **{"name": "y"} | options)
    model.set_data("data", np.zeros(3))
    with pytest.raises(ValueError, match="'y' is not what was sampled"):
        sample_states(good, "y", model=model)
