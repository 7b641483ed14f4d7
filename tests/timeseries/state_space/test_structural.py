"""Structural, against statsmodels' UnobservedComponents and against StateSpace."""

import numpy as np
import pymc as pm
import pytest
from statsmodels.tsa.statespace.structural import UnobservedComponents

from pymc_stable import Stable, StateSpace, Structural, one_step, sample_states
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.timeseries.results import result

T = np.arange(30)
Y = np.where(T % 11 == 4, np.nan, np.random.default_rng(0).normal(size=30).cumsum() + T % 4)


def logp(model, **point):
    return model.compile_logp(vars=[model["y"]], mode=UNCOMPILED)(point)


def gaussian(sd):
    return pm.Normal.dist(0, sd)


@pytest.mark.parametrize(
    ("ours", "theirs", "parameters"),
    [
        ({"level": gaussian(0.5)}, {"level": "random walk"}, [0.25]),
        ({"level": gaussian(0.5), "noise": gaussian(1)}, {"level": "llevel"}, [1, 0.25]),
        ({"slope": gaussian(0.1), "noise": gaussian(1)}, {"level": "strend"}, [1, 0.01]),
        (
            {"seasons": {2: gaussian(0)}, "ar": (0.7, gaussian(1))},
            {"seasonal": 2, "stochastic_seasonal": False, "autoregressive": 1},
            [1, 0.7],
        ),
        (
            {"level": gaussian(0.5), "slope": gaussian(0.1), "seasons": {4: gaussian(0.2)}}
            | {"ar": ([0.5, -0.2], gaussian(0.3)), "noise": gaussian(1), "mu": 0.4 * np.cos(T)},
            {"level": "lltrend", "seasonal": 4, "autoregressive": 2, "exog": np.cos(T)},
            [1, 0.25, 0.01, 0.04, 0.09, 0.5, -0.2, 0.4],
        ),
    ],
    ids=["no noise", "level", "smooth trend", "no level", "everything"],
)
def test_gaussian_parts_match_statsmodels(ours, theirs, parameters):
    reference = UnobservedComponents(Y, **theirs, loglikelihood_burn=0)
    reference.ssm.initialize_known(np.ones(reference.k_states), 9 * np.eye(reference.k_states))
    reference.ssm.tolerance = 0
    with pm.Model() as model:
        Structural("y", **ours, init_dist=pm.Normal.dist(1, 3), observed=Y)
        scores = one_step(result(), "y")["log_likelihood"].fillna(0)
    assert logp(model) == pytest.approx(reference.loglike(parameters), abs=1e-9)
    np.testing.assert_allclose(scores[0, 0], reference.loglikeobs(parameters), atol=1e-9)


def test_the_states_are_labelled_and_each_season_sums_to_nothing():
    with pm.Model():
        seasons, ar = {4: gaussian(0), 3: gaussian(0)}, ([pm.Normal("phi"), 0.1], gaussian(1))
        Structural("y", slope=gaussian(0.1), seasons=seasons, ar=ar, observed=Y)
        states = sample_states(result(phi=0.5), "y")[0, 0]
    lags = ["season_4_lag_1", "season_4_lag_2", "season_3_lag_1", "ar_lag_1"]
    assert list(states["state"]) == ["level", "slope", "season_4", "season_3", "ar", *lags]
    for period in (3, 4):
        sums = states.sel(state=f"season_{period}").rolling(time=period).sum()
        np.testing.assert_allclose(sums[period:], 0, atol=1e-9)
    total = states.sel(state=["level", "season_4", "season_3", "ar"]).sum("state")
    np.testing.assert_allclose(total[~np.isnan(Y)], Y[~np.isnan(Y)], atol=1e-9)


def test_only_the_stable_parts_get_mixing_variables():
    sizes, sigma = np.random.default_rng(0).normal(size=(30, 3)), np.linspace(0.1, 0.3, 29)
    common = {"init_dist": gaussian(3), "observed": Y, "dims": "t"}
    with pm.Model(coords={"t": T}) as model:
        parts = {"level": gaussian(0.5 * np.sqrt(2)), "slope": Stable.dist(1.2, sigma=0.1)}
        Structural(
            "y", **parts, ar=(0.5, Stable.dist(1.7, sigma=sigma)), noise=gaussian(1), **common
        )
    with pm.Model(coords={"t": T}) as general:
        shock = Stable.dist([2, 1.2, 1.7], sigma=np.c_[0.5 + 0 * sigma, 0.1 + 0 * sigma, sigma])
        matrices = {"transition": [[1, 1, 0], [0, 1, 0], [0, 0, 0.5]], "design": [1, 0, 1]}
        StateSpace("y", shock, gaussian(1), **matrices, **common)
    assert model.coords["y_mixing_component"] == ("slope", "ar")
    want = logp(general, y_mixing_shock=sizes)
    assert logp(model, y_mixing_shock=sizes[:, 1:]) == pytest.approx(want, abs=1e-9)


BAD_INPUTS = {
    "needs a level, a slope": lambda: {"level": None, "noise": gaussian(1)},
    "level must be .* got 0.5": lambda: {"level": 0.5},
    "level must be .* got True": lambda: {"level": True},
    "slope is the model's random variable": lambda: {"slope": pm.Normal("a")},
    "noise must be .* StudentT": lambda: {"noise": pm.StudentT.dist(3)},
    r"level .* \(29,\)": lambda: {"level": pm.Normal.dist(shape=2)},
    "seasons must be a dict": lambda: {"seasons": 12},
    "season_4 must be .* got None": lambda: {"seasons": {4: None}},
    "whole number of steps.* 365.25.* sines": lambda: {"seasons": {365.25: gaussian(1)}},
    "at least 2, but got 1": lambda: {"seasons": {1: gaussian(1)}},
    "got 'monthly'": lambda: {"seasons": {"monthly": gaussian(1)}},
    "ar must be a pair": lambda: {"ar": 0.5},
    "ar must be .*Stable.dist": lambda: {"ar": [0.5, 0.2]},
    "coefficients of ar must be a number or a vector": lambda: {"ar": ([], gaussian(1))},
    "coefficients of ar must be finite": lambda: {"ar": (np.nan, gaussian(1))},
    "needs init_dist": lambda: {"observed": None, "steps": 5},
    r"init_dist .* \(1,\)": lambda: {"init_dist": pm.Normal.dist([0, 0])},
}


@pytest.mark.parametrize("cause", BAD_INPUTS)
def test_bad_input_is_named(cause):
    with pm.Model() as model:
        arguments = {"level": Stable.dist(1.5), "observed": Y} | BAD_INPUTS[cause]()
        with pytest.raises((TypeError, ValueError), match=cause):
            Structural("y", **arguments)
    assert not [name for name in model.named_vars if name.startswith("y")]


@pytest.mark.parametrize(("period", "words"), [(30, "does not repeat"), (61, "slow")])
def test_a_doubtful_season_is_warned_of(period, words):
    with pm.Model(), pytest.warns(UserWarning, match=words):
        Structural("y", seasons={period: gaussian(1)}, observed=Y)
