"""`backtest`, and breaches on data that come from the model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.stats

from pymc_stable import (
    GARCH,
    MvStable,
    Stable,
    StateSpace,
    Structural,
    backtest,
    one_step,
    risk,
    stats,
)
from pymc_stable.timeseries.risk.coverage import coverage_p, independence_p
from tests.reference.garch import recursion
from tests.reference.grid_smoother import Law, normal, smooth
from tests.timeseries.results import result

SIGMA, WEIGHTS = np.array([[1, 0.6, 0.3], [0.6, 1, 0.2], [0.3, 0.2, 1]]), np.array([0.5, -0.2, 0.7])
SCALE = {
    "floor": 0.1,
    "reaction": 0.15,
    "memory": 0.7,
    "asymmetry": 0.4,
    "first_scale": 1.0,
    "ar": [0.2],
}
N = pm.Normal.dist


def simulated(n, seed=0, scale=SIGMA):
    z = (
        stats.rvs(1.7, size=(n, 3), rng=seed)
        if scale is None
        else stats.mv_rvs(1.7, 0, scale, size=n, rng=seed)
    )
    columns = [recursion(np.r_[0, np.full(n - 1, np.nan)], z=each, **SCALE)[0] for each in z.T]
    return pd.DataFrame(np.transpose(columns), pd.bdate_range("2000-01-03", periods=n), [*"abc"])


def model_of(table, law=lambda alpha: MvStable.dist(alpha, scale=SIGMA)):
    with pm.Model() as model:
        GARCH("y", law(pm.Flat("alpha")), **SCALE, observed=table)
    return model


def uncertain():
    idata = result(5)
    idata.posterior["alpha"] = ("chain", "draw"), np.linspace(1.3, 2, 10).reshape(2, 5)
    return idata


@pytest.mark.parametrize("weights", [WEIGHTS, None], ids=["portfolio", "each"])
def test_each_limit_is_the_risk_of_the_day_before(weights):
    table = simulated(160)
    with model_of(table[:100]):
        test = backtest(uncertain(), "y", table[90:], prob=[0.05, 0.01], weights=weights)
        for day in (0, 31, 59):
            want = risk(
                uncertain(), "y", prob=[0.05, 0.01], weights=weights, observed=table[: 100 + day]
            )
            for measure in ("value_at_risk", "expected_shortfall"):
                np.testing.assert_allclose(test[measure].isel(time=day), want[measure], 1e-6)
        pit = one_step(uncertain(), "y", observed=table)["pit"].mean(("chain", "draw"))[100:]
    assert test.indexes["time"].equals(table.index[100:])
    np.testing.assert_allclose(
        test["actual"], table[100:] if weights is None else table[100:] @ weights
    )
    assert test["coverage_p"].dims == ("prob", "series")[: 1 + (weights is None)]
    if weights is None:
        np.testing.assert_array_equal(test["breach"].sel(prob=0.05), pit < 0.05)


CASES = {
    "joint": (SIGMA, 0, lambda alpha: MvStable.dist(alpha, scale=SIGMA)),
    "joint, with holidays": (SIGMA, 0.04, lambda alpha: MvStable.dist(alpha, scale=SIGMA)),
    "independent, by simulation": (
        None,
        0,
        lambda alpha: Stable.dist(alpha + np.array([0, 0, 1e-9])),
    ),
    "independent, with holidays": (None, 0.01, Stable.dist),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.statistical
def test_breaches_come_at_the_stated_rate(case):
    (scale, missing, law), probs = CASES[case], np.array([0.05, 0.01])
    table = simulated(4100, scale=scale)
    table[100:] = table[100:].mask(np.random.default_rng(0).random((4000, 3)) < missing)
    test = backtest(
        result(alpha=1.7),
        "y",
        table,
        prob=probs,
        weights=WEIGHTS,
        model=model_of(table[:100], law),
        random_seed=0,
    )
    days = test["actual"].count().item()
    assert days == len(table[100:].dropna()) and np.isfinite(test["value_at_risk"]).all()
    assert (abs(test["breach"].sum("time") - days * probs) < 3.3 * np.sqrt(days * probs)).all()
    assert (test["coverage_p"] > 1e-3).all() and (test["independence_p"] > 1e-3).all()


@pytest.mark.statistical
def test_breaches_of_ten_steps_come_at_the_stated_rate():
    table, probs, breaches = simulated(2100), np.array([0.1, 0.02]), 0
    with model_of(table[:100]):
        for end in range(100, 2100, 10):
            limits = risk(
                result(alpha=1.7),
                "y",
                prob=probs,
                horizon=10,
                weights=WEIGHTS,
                observed=table[:end],
                random_seed=end,
            )
            breaches += table[end : end + 10].sum() @ WEIGHTS < limits["value_at_risk"].values
    assert (abs(breaches - 200 * probs) < 3.3 * np.sqrt(200 * probs * (1 - probs))).all()


def test_a_holiday_moves_no_earlier_limit():
    table = simulated(120) + 5
    with pm.Model():
        GARCH("y", MvStable.dist(1.7, scale=SIGMA), **SCALE, mu=5, observed=table[:100])
        whole = backtest(result(), "y", table, weights=WEIGHTS)["value_at_risk"]
        table.iloc[110, 1] = np.nan
        holed = backtest(result(), "y", table, weights=WEIGHTS, random_seed=0)
    np.testing.assert_allclose(holed["value_at_risk"][:11], whole[:11], 1e-6)
    assert abs(holed["value_at_risk"] - whole).max() < 1 and np.isnan(holed["actual"][10])


def test_a_wrong_model_fails():
    table = simulated(1100)
    with pm.Model():
        GARCH("y", N(), floor=0.5, reaction=0, memory=0, observed=table["a"][:100])
        test = backtest(result(), "y", table["a"])
    assert test["coverage_p"] < 1e-6 and test["independence_p"] < 1e-3


def test_a_gaussian_structural_series_breaches_where_its_pit_is_low():
    y = stats.rvs(2, size=200, rng=0).cumsum()
    y[150] = np.nan
    with pm.Model():
        Structural("y", level=N(), noise=N(0, 0.5), observed=y[:100])
        test, scores = backtest(result(), "y", y, prob=0.1), one_step(result(), "y", observed=y)
        want = risk(result(), "y", prob=0.1, observed=y[:170])
    np.testing.assert_array_equal(test["breach"], scores["pit"][0, 0, 100:] < 0.1)
    assert test["expected_shortfall"].sel(time=170) == pytest.approx(
        want["expected_shortfall"].item()
    )


def test_a_stable_structural_series_against_a_grid_filter():
    y = np.array([0.1, -0.3, 0.4, 0.2, -9.0, 0.3, -0.1, 12.0, 12.4, 11.8, 12.0])
    with pm.Model():
        StateSpace(
            "y", Stable.dist(1.5, sigma=0.3), Stable.dist(1.5, sigma=0.5), N(), observed=y[:3]
        )
        limits = backtest(result(5), "y", y, prob=0.05, random_seed=0)["value_at_risk"].values
    grid = np.arange(-80, 80, 0.05)
    states = [
        smooth(y[:n], Law(1.5, 0.3), Law(1.5, 0.5), normal(1), grid).mass[-1] for n in range(3, 11)
    ]
    below = stats.cdf(limits[:, None] - grid, 1.5, sigma=(0.3**1.5 + 0.5**1.5) ** (1 / 1.5))
    np.testing.assert_allclose((below * states).sum(axis=1), 0.05, atol=0.006)


def test_the_tests_are_likelihood_ratios():
    run = np.random.default_rng(0).random(500) < 0.1
    run[100:104] = True
    counts = [run.sum(), (~run).sum()]
    want = scipy.stats.power_divergence(counts, [40, 460], lambda_="log-likelihood").pvalue
    assert coverage_p(run, 0.08) == pytest.approx(want)
    table = scipy.stats.contingency.crosstab(run[:-1], run[1:]).count
    want = scipy.stats.chi2_contingency(table, correction=False, lambda_="log-likelihood").pvalue
    assert independence_p(run) == pytest.approx(want)
    none = np.zeros(250, bool)
    assert coverage_p(none, 0.01) == pytest.approx(0.025, abs=1e-3) and independence_p(none) == 1


def test_there_must_be_new_points():
    table = simulated(100)
    with model_of(table), pytest.raises(ValueError, match="no values past the 100"):
        backtest(result(alpha=1.7), "y", table)
