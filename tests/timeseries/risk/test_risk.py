"""`risk` against closed forms, root finding on SciPy's laws, and plain simulation."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import scipy.stats
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq
from statsmodels.tsa.statespace.structural import UnobservedComponents

from pymc_stable import (
    ARMA,
    GARCH,
    MvStable,
    Stable,
    StateSpace,
    Structural,
    TemperedStable,
    forecast,
    risk,
    stats,
)
from pymc_stable.timeseries.joint_laws import STABLE
from pymc_stable.timeseries.risk.laws import KnownLaws
from pymc_stable.timeseries.risk.mixture import tail_of_mixture
from tests.reference.garch import recursion
from tests.timeseries.results import result

Y, N = stats.rvs(1.7, size=200, rng=0), pm.Normal.dist
SIGMA = np.array([[1, 0.6, 0.3], [0.6, 1, 0.2], [0.3, 0.2, 1]])
NAMES, WEIGHTS = ["bond", "coin", "gold"], np.array([0.5, -0.2, 0.7])
TABLE = pd.DataFrame(stats.mv_rvs(1.7, 0, SIGMA, size=200, rng=0), columns=NAMES)
APART = stats.rvs(1.7, size=(200, 3), rng=1)
SCALE = {"floor": 0.1, "reaction": 0.15, "memory": 0.7, "asymmetry": 0.4, "first_scale": 1.0}


def tomorrow(y, **model):
    return [each[-1] for each in recursion(np.append(y, 0), **SCALE | model)[1:]]


def assert_near(found, limit, shortfall):
    """Within four of the errors that it states, which must be small."""
    assert abs(found["value_at_risk"] - limit) < 4 * found["value_at_risk_mcse"] < 0.04 * abs(limit)
    error = found["expected_shortfall_mcse"]
    assert abs(found["expected_shortfall"] - shortfall) < 4 * error < 0.12 * abs(shortfall)


class Ours:
    def __init__(self, *law, **options):
        self.cdf = lambda x: stats.cdf(x, *law, **options)


LAWS = {
    "stable": (lambda a: Stable.dist(a, -0.4, 0.1, 2), lambda a: Ours(a, -0.4, 0.1, 2)),
    "S1": (
        lambda a: Stable.dist(a, 0.9, parameterization="S1"),
        lambda a: Ours(a, 0.9, parameterization="S1"),
    ),
    "tempered": (
        lambda a: TemperedStable.dist(a, 0.3, temper=0.2),
        lambda a: Ours(a, 0.3, temper=0.2),
    ),
    "Student-t": (lambda a: pm.StudentT.dist(2 * a, mu=0.2), lambda a: scipy.stats.t(2 * a, 0.2)),
    "Normal": (lambda a: N(0, a), lambda a: scipy.stats.norm(0, a)),
    "Logistic": (
        lambda a: pm.Logistic.dist(5, a / 100),
        lambda a: scipy.stats.logistic(5, a / 100),
    ),
    "Gumbel": (lambda a: pm.Gumbel.dist(0, a), lambda a: scipy.stats.gumbel_r(0, a)),
}


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("weight", [1, -2])
def test_one_step_is_the_exact_mixture_over_the_draws(law, weight):
    (dist, frozen), idata = LAWS[law], result(2)
    draws = {"a": [[1.5, 1.5], [1.9, 1.7]], "floor": [[0.1, 0.1], [0.9, 0.2]]}
    idata.posterior = idata.posterior.assign({k: (("chain", "draw"), v) for k, v in draws.items()})
    with pm.Model():
        GARCH("y", dist(pm.Flat("a")), **SCALE | {"floor": pm.Flat("floor")}, ar=[0.3], observed=Y)
        found = risk(idata, "y", prob=[0.05, 0.001], weights=weight, random_seed=0)
    parts = [
        (frozen(a), *tomorrow(Y, floor=f, ar=[0.3]))
        for a, f in zip(*map(np.ravel, draws.values()), strict=True)
    ]

    def cdf(x):
        below = np.mean([law.cdf((x / weight - mu) / s) for law, mu, s in parts])
        return below if weight > 0 else 1 - below

    for prob in (0.05, 0.001):
        limit = brentq(lambda x, p=prob: cdf(x) - p, -1e4, 1e4, xtol=1e-13)
        deficit = quad(
            lambda u, x=limit: cdf(x - np.exp(u)) * np.exp(u), -30, 22, limit=200, full_output=1
        )[0]
        got = found.sel(prob=prob)
        assert got["value_at_risk"] == pytest.approx(limit, rel=1e-7)
        # The quadrature stops at 4e9, and leaves out 1e-4 of a stable tail's mean.
        assert got["expected_shortfall"] == pytest.approx(limit - deficit / prob, rel=3e-4)
        assert got["value_at_risk_mcse"] == got["expected_shortfall_mcse"] == 0


@settings(max_examples=40)
@given(st.floats(0.3, 2), st.floats(-1, 1), st.floats(1e-6, 0.5), st.floats(-3, 3))
def test_a_mixture_of_one_law_is_that_law(alpha, beta, prob, mu):
    laws = KnownLaws(STABLE, *np.reshape([alpha, beta, 0], (3, 1, 1, 1)))
    got = tail_of_mixture(laws, np.full((1, 1), mu), np.full((1, 1), 2.0), np.ones(1), prob)[:, 0]
    want = [f(prob, alpha, beta, mu, 2) for f in (stats.ppf, stats.expected_shortfall)]
    np.testing.assert_allclose(got, want, 1e-6, 1e-6)


def test_a_portfolio_of_joint_shocks_is_exact_and_goes_by_label():
    with pm.Model():
        GARCH("y", MvStable.dist(1.7, scale=SIGMA), **SCALE, mu=[1, 2, 3], observed=TABLE)
        found = [
            risk(result(), "y", weights=w)
            for w in (
                WEIGHTS,
                pd.Series(WEIGHTS, NAMES)[::-1],
                dict(zip(NAMES, WEIGHTS, strict=True)),
            )
        ]
        each = risk(result(), "y")
    s = np.array([tomorrow(TABLE[name], mu=mu)[1] for mu, name in enumerate(NAMES, start=1)])
    law = 1.7, 0, WEIGHTS @ [1, 2, 3], np.sqrt(WEIGHTS * s @ SIGMA @ (WEIGHTS * s))
    for got in found:
        assert not got.dims and got["value_at_risk"] == pytest.approx(
            stats.ppf(0.01, *law), rel=1e-9
        )
        assert got["expected_shortfall"] == pytest.approx(
            stats.expected_shortfall(0.01, *law), rel=1e-8
        )
    np.testing.assert_allclose(
        each["value_at_risk"].sel(series=NAMES), stats.ppf(0.01, 1.7, 0, [1, 2, 3], s)
    )


def test_independent_stable_columns_add_up_exactly():
    betas = np.array([0.8, 0.5, -0.2])
    with pm.Model():
        ARMA("y", Stable.dist(1.4, betas, parameterization="S1"), observed=APART)
        found = risk(result(), "y", weights=WEIGHTS)
    powers = np.abs(WEIGHTS) ** 1.4
    law = 1.4, np.sign(WEIGHTS) * betas @ powers / powers.sum(), 0, powers.sum() ** (1 / 1.4)
    assert found["value_at_risk"] == pytest.approx(
        stats.ppf(0.01, *law, parameterization="S1"), rel=1e-9
    )


@pytest.mark.parametrize("alpha", [1.15, 1.7, 2.0])
@pytest.mark.parametrize("kind", ["single", "joint", "StateSpace"])
def test_ten_steps_of_a_linear_series_have_a_closed_form(alpha, kind):
    phi, beta, weights, last = 0.6, 0.5 * (kind != "joint"), None, Y[-1]
    shock, size = Stable.dist(alpha, beta, parameterization="S1"), 1
    with pm.Model() as model:
        if kind == "joint":
            ARMA("y", MvStable.dist(alpha, scale=SIGMA), ar=[phi], observed=TABLE)
            weights, last, size = (
                WEIGHTS,
                TABLE.iloc[-1] @ WEIGHTS,
                np.sqrt(WEIGHTS @ SIGMA @ WEIGHTS),
            )
        elif kind == "single":
            ARMA("y", shock, ar=[phi], observed=Y)
        else:
            StateSpace("y", shock, N(0, 1e-6), N(0, 9), transition=phi, observed=Y[-3:])
        idata = result(**{rv.name: np.zeros(3) for rv in model.free_RVs})
        found = risk(idata, "y", horizon=[1, 10], weights=weights, random_seed=0).sel(horizon=10)
    responses = np.cumsum(phi ** np.arange(10))
    law = alpha, beta, phi * responses[-1] * last, size * (responses**alpha).sum() ** (1 / alpha)
    assert_near(
        found,
        *(f(0.01, *law, parameterization="S1") for f in (stats.ppf, stats.expected_shortfall)),
    )


@pytest.mark.statistical
def test_the_stated_errors_are_the_spread_over_seeds():
    with pm.Model():
        GARCH("y", Stable.dist(1.6), **SCALE, observed=Y)
        runs = xr.concat(
            [risk(result(), "y", horizon=10, random_seed=seed) for seed in range(60)], "seed"
        )
    for measure in ("value_at_risk", "expected_shortfall"):
        stated = np.sqrt((runs[f"{measure}_mcse"] ** 2).mean())
        assert 0.7 < runs[measure].std() / stated < 1.3


@pytest.mark.filterwarnings("ignore:After .* paths")
@pytest.mark.parametrize("kind", ["gap", "new states"])
@pytest.mark.statistical
def test_the_stated_error_includes_that_of_states_in_doubt(kind):
    with pm.Model():
        if kind == "gap":
            GARCH("y", Stable.dist(1.6), **SCALE, ar=[0.5], ma=[0.4], observed=Y)
            y, idata = np.r_[Y, np.nan, np.nan, 25], result()
        else:
            StateSpace("y", Stable.dist(1.6, sigma=0.3), Stable.dist(1.6), N(), observed=Y[:3])
            y, idata = (
                np.r_[Y[:5], 12],
                result(y_mixing_shock=np.zeros(3), y_mixing_noise=np.zeros(3)),
            )
        runs = xr.concat(
            [risk(idata, "y", prob=0.05, observed=y, random_seed=seed) for seed in range(12)],
            "seed",
        )
    assert 0.4 < runs["value_at_risk"].std() / runs["value_at_risk_mcse"].mean() < 1.7


def test_a_heavy_tail_of_any_other_law():
    with pm.Model():
        ARMA("varies", pm.Cauchy.dist(0, pm.Data("x", np.ones(200))), observed=Y)
        ARMA("has a mean", pm.SkewStudentT.dist(a=0.7, b=3), observed=Y)
        assert (
            risk(result(), "varies", prob=0.1, data={"x": [2.0]})["expected_shortfall"] == -np.inf
        )
        found = risk(result(), "has a mean", prob=0.05, horizon=2)
    assert np.isfinite(found["expected_shortfall"]) and found["expected_shortfall_mcse"] == np.inf


def test_one_draw_of_a_huge_scale_costs_no_digits():
    laws, scale = KnownLaws(STABLE, *np.reshape([2, 2, 0, 0, 0, 0], (3, 2, 1, 1))), np.c_[[1, 1e6]]
    limit = tail_of_mixture(laws, 0 * scale, scale, np.array([0.999, 0.001]), 0.0123)[0]
    assert stats.cdf(limit / scale, 2)[:, 0] @ [0.999, 0.001] == pytest.approx(0.0123, rel=1e-7)


SIMULATED = {
    "joint": (lambda: pm.MvStudentT.dist(6, scale=SIGMA), TABLE),
    "independent": (lambda: pm.StudentT.dist([5, 6, 9]), APART),
    "tempered": (lambda: TemperedStable.dist(1.3, -0.5, temper=0.5), APART),
    "no cdf": (lambda: pm.SkewNormal.dist(alpha=-3), APART),
}


@pytest.mark.parametrize("case", SIMULATED)
@pytest.mark.parametrize("gap", [None, [-1, 0], [-3, 1], [-1, slice(None)]], ids=str)
def test_a_garch_portfolio_agrees_with_its_forecast(case, gap):
    dist, table = SIMULATED[case]
    table = np.array(table)
    table[tuple(gap or (0, 0))] *= np.nan if gap else 1
    with pm.Model():
        GARCH("y", dist(), **SCALE, ar=[0.5], observed=table[:190])
        options = {"observed": table, "random_seed": 0}
        found = risk(result(), "y", prob=0.05, horizon=[1, 3], weights=WEIGHTS, **options)
        paths = forecast(result(), "y", 3, paths=20_000, **options).values.reshape(-1, 3, 3)
    for horizon in (1, 3):
        sums, got = paths[:, :horizon].sum(axis=1) @ WEIGHTS, found.sel(horizon=horizon)
        assert (sums < got["value_at_risk"].item()).mean() == pytest.approx(0.05, abs=0.005)
        assert got["expected_shortfall"] == pytest.approx(
            np.sort(sums)[:2000].mean(), abs=0.15 * sums.std()
        )


def test_a_gaussian_structural_series_is_statsmodels():
    y = Y[:60].cumsum()
    with pm.Model():
        Structural(
            "y",
            level=N(0, 0.5),
            slope=N(0, 0.1),
            seasons={4: N(0, 0.2)},
            noise=N(),
            observed=y[:50],
        )
        found = risk(result(), "y", observed=y)
    want = (
        UnobservedComponents(y, "lltrend", seasonal=4).filter([1, 0.25, 0.01, 0.04]).get_forecast(1)
    )
    law = scipy.stats.norm(want.predicted_mean[0], want.se_mean[0])
    assert found["value_at_risk"] == pytest.approx(law.ppf(0.01), abs=1e-4)
    assert found["expected_shortfall"] == pytest.approx(
        law.expect(ub=law.ppf(0.01), conditional=True), abs=1e-4
    )


def test_a_stable_structural_series_agrees_with_its_forecast():
    with pm.Model():
        parts = {
            "level": Stable.dist(1.6, sigma=0.3),
            "slope": N(0, 0.1),
            "noise": Stable.dist(1.8),
        }
        Structural("y", **parts, mu=pm.Data("x", Y[:20]), observed=Y[:20] + np.arange(20))
        idata = result(20, y_mixing_shock=np.zeros(20), y_mixing_noise=np.zeros(20))
        options = {"data": {"x": [5.0, -30, 2]}, "random_seed": 0}
        limit = risk(idata, "y", prob=0.05, horizon=3, weights=-1, **options)["value_at_risk"]
        sums = -forecast(idata, "y", 3, paths=1000, **options).sum("time")
    assert (sums < limit).mean() == pytest.approx(0.05, abs=0.005)


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize(
    ("dist", "weight", "is_infinite"),
    [
        (lambda a: Stable.dist(a), 1, True),
        (lambda a: pm.StudentT.dist(a), 1, True),
        (lambda a: pm.Cauchy.dist(0, a), 1, True),
        (lambda a: Stable.dist(a, 1), 1, False),
        (lambda a: Stable.dist(a, 1), -1, True),
        (lambda a: TemperedStable.dist(a, temper=0.5), 1, False),
    ],
)
def test_one_draw_whose_tail_has_no_mean_makes_the_shortfall_infinite(
    dist, weight, is_infinite, horizon
):
    idata = result(5, a=1.5)
    idata.posterior["a"] = idata.posterior["a"].where(idata.posterior["draw"] < 4, 0.95)
    with pm.Model():
        ARMA("y", dist(pm.Flat("a")), ar=[0.5], observed=Y)
        found = risk(idata, "y", horizon=horizon, weights=weight, random_seed=0)
    assert (
        np.isfinite(found["value_at_risk"])
        and (found["expected_shortfall"] == -np.inf) == is_infinite
    )
    assert not np.isnan(found.to_array()).any()


@pytest.mark.parametrize(
    ("dist", "table", "cause"),
    [
        (lambda: Stable.dist(1.7), TABLE, "residuals have a rank correlation of up to 0.[56]"),
        (lambda: pm.MvNormal.dist(0, np.eye(3)), TABLE, "residuals have"),
        (
            lambda: pm.MvNormal.dist(0, [[1, 0, 0], [0, 1, 0.2], [0, 0.2, 1]]),
            TABLE,
            "residuals have",
        ),
        (lambda: Stable.dist(1.2), stats.mv_rvs(1.2, np.zeros(3), size=1000, rng=0), "sizes have"),
    ],
)
def test_weights_are_refused_if_the_columns_are_wrongly_independent(dist, table, cause):
    with pm.Model():
        GARCH("y", dist(), **SCALE, observed=table)
        with pytest.raises(ValueError, match=f"independent.*{cause}.*MvStable.dist"):
            risk(result(), "y", weights=WEIGHTS)
        alone = risk(result(), "y", weights=[0, 1, 0])["value_at_risk"]
        assert alone == pytest.approx(risk(result(), "y")["value_at_risk"][1].item())


@pytest.mark.parametrize(
    ("cause", "options"),
    [
        (r"each of the 3 column.*\(2,\)", {"weights": [0.5, 0.5]}),
        (r"each of the 3 column.*\(\)", {"weights": 1.0}),
        (r"weights.*has \['oil'\]", {"weights": {"bond": 1, "coin": 1, "oil": 1}}),
        (r"weights.*lacks \['gold'\]", {"weights": {"bond": 1, "coin": 1}}),
        ("finite, and not all 0", {"weights": [1, np.nan, 1]}),
        ("finite, and not all 0", {"weights": [0, 0, 0]}),
        *[
            ("99% value at risk, give 0.01", {"prob": prob})
            for prob in (0.99, 1, 0, [0.01, 95], [])
        ],
        *[("horizon must be a whole number", {"horizon": h}) for h in (0, 2.5, [], [1, -1])],
        ("would need", {"horizon": 10**7}),
    ],
    ids=str,
)
def test_bad_input_names_its_cause(cause, options):
    with pm.Model(), pytest.raises(ValueError, match=cause):
        GARCH("y", MvStable.dist(1.7, scale=SIGMA), **SCALE, observed=TABLE)
        risk(result(100), "y", **options)
