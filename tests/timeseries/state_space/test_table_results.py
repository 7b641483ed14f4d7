"""The calls that follow the fit of a table, against each column's exact filter and smoother."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest

from pymc_stable import Stable, Structural, backtest, forecast, one_step, risk, sample_states, stats
from tests.reference.grid_smoother import Law, above, normal, smooth
from tests.timeseries.results import result

T, NAMES, GRID = np.arange(24), ["plain", "a run", "last", "late"], np.arange(-150, 150, 0.05)
EVENTS = [0 * T, 30 * np.isin(T, [9, 10]), 30 * (T == 23), np.where(T < 5, np.nan, 30 * (T > 14))]
Y = pd.DataFrame(np.random.default_rng(0).normal(0, 0.7, (24, 4)), 2000 + T, NAMES)
Y += np.transpose(EVENTS)
ALPHA, SIGMA, NOISE = np.array([2, 1.5, 1.3, 1.7]), np.array([0.2, 0.4, 0.6, 0.3]), Law(1.5, 0.5)
DRAWS = 1000


def model_of(y):
    with pm.Model() as model:
        level = Stable.dist(ALPHA, sigma=pm.HalfNormal("sigma", shape=4))
        noise, start = Stable.dist(1.5, sigma=0.5), pm.Normal.dist(0, 20)
        Structural("y", level=level, noise=noise, init_dist=start, observed=y)
    return model


@cache
def exact(j):
    """With two more times."""
    y = np.r_[Y.iloc[:, j], np.nan, np.nan]
    return smooth(y, Law(ALPHA[j], SIGMA[j]), NOISE, normal(20), GRID)


def assert_chances(got, want):
    assert (np.abs(got - want) < 4 * np.sqrt((want * (1 - want)).clip(2e-3) / DRAWS)).all()


def chance_below(j, t, value):
    return exact(j).mass[t] @ stats.cdf(value - GRID, 1.5, sigma=0.5)


def test_with_no_mixing_variables_in_the_result_the_states_are_still_exact():
    states = sample_states(result(DRAWS // 2, sigma=SIGMA), "y", model=model_of(Y), random_seed=0)
    assert states.dims == ("chain", "draw", "time", "series", "state")
    assert list(states.indexes["series"]) == NAMES
    for j in range(4):
        for levels in (np.nan_to_num(EVENTS[j]) / 2, Y.iloc[:, j].fillna(0).values + 0.3):
            got = (states.values[..., j, 0] > levels).mean(axis=(0, 1))
            assert_chances(got, above(exact(j).mass[:24], GRID, levels))


@pytest.mark.parametrize("fitted", [24, 8], ids=["as fitted", "with new rows"])
def test_forecasts(fitted):
    new = {"observed": Y[NAMES[::-1]][6:]} if fitted < 24 else {}
    idata, model = result(DRAWS // 2, sigma=SIGMA), model_of(Y[:fitted])
    ahead = forecast(idata, "y", 2, model=model, random_seed=0, **new)
    assert list(ahead.indexes["time"]) == [2024, 2025]
    for j, name in enumerate(NAMES):
        for value in (-1, 0.5, 15, 30.5):
            got = (ahead.sel(series=name) < value).mean(("chain", "draw")).values
            assert_chances(got, np.array([chance_below(j, t, value) for t in (24, 25)]))


def test_scores():
    scores = one_step(result(sigma=SIGMA), "y", model=model_of(Y[:8]), observed=Y, random_seed=0)
    want = np.where(Y.isna(), np.nan, np.transpose([exact(j).one_step[:24] for j in range(4)]))
    np.testing.assert_allclose(scores["log_likelihood"][1, 0], want, atol=0.1)


def test_each_column_s_risk():
    found = risk(result(DRAWS // 2, sigma=SIGMA), "y", prob=0.1, model=model_of(Y), random_seed=0)
    limits = found["value_at_risk"].sel(series=NAMES).values
    assert_chances(np.array([chance_below(j, 24, limits[j]) for j in range(4)]), np.full(4, 0.1))


def test_a_weighted_sum_of_random_walks_has_a_stable_law():
    y = pd.DataFrame(stats.rvs(1.5, size=(40, 2), rng=0).cumsum(axis=0), columns=["a", "b"])
    weights, scale = pd.Series({"b": -2.0, "a": 1.0}), (1 + 6**1.5) ** (1 / 1.5)
    with pm.Model():
        Structural("y", level=Stable.dist(1.5, sigma=[1, 3]), observed=y[:30])
        options = {"prob": 0.05, "weights": weights, "random_seed": 0}
        now, later = risk(result(), "y", **options), backtest(result(), "y", y, **options)
    last, fall = (y @ weights).values[29:-1], stats.ppf(0.05, 1.5, sigma=scale)
    assert abs(now["value_at_risk"] - last[0] - fall) < 4 * now["value_at_risk_mcse"] < -0.2 * fall
    np.testing.assert_allclose(later["value_at_risk"] - last, fall, rtol=0.04)


def test_columns_that_move_together_are_not_added_up():
    rng = np.random.default_rng(0)
    y = (rng.normal(size=(80, 1)) + rng.normal(0, 0.3, (80, 2))).cumsum(axis=0)
    with pm.Model(), pytest.raises(ValueError, match="to the weighted sum itself"):
        Structural("y", level=pm.Normal.dist(), observed=y)
        risk(result(), "y", weights=[1, 1])


def test_regressions_go_on_by_the_labels_of_their_rows():
    x, dims = Y.fillna(0).cumsum(), ("year", "state")
    with pm.Model(coords={"year": Y.index[:22], "state": NAMES}):
        mu = pm.Data("x", x[:22], dims=dims) * pm.Normal("b", dims="state")
        level, noise = pm.Normal.dist(0, 0), pm.Normal.dist(0, 1e-6)
        Structural("y", level=level, noise=noise, mu=mu, observed=(x * SIGMA + 7)[:22], dims=dims)
        ahead = forecast(result(b=SIGMA), "y", 2, data={"x": x[NAMES[::-1]][22:]})
        assert sample_states(result(b=SIGMA), "y").dims[2:] == (*dims, "hidden_state")
    np.testing.assert_allclose(ahead[0, 0], (x * SIGMA + 7)[22:], atol=1e-4)
