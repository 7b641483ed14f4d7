import copy
import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.special
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pymc_stable import stats
from tests.processes import run
from tests.strategies import betas

X = np.array([-4.0, 0.3, 2.5, 9.0])


@pytest.fixture(params=["S0", "S1"])
def both(request, monkeypatch):
    """Ours and SciPy's, in one parameterization."""
    for law in (stats.levy_stable, scipy.stats.levy_stable):
        monkeypatch.setattr(law, "parameterization", request.param)
    return stats.levy_stable, scipy.stats.levy_stable


@pytest.mark.parametrize("alpha", [0.7, 1.0, 1.6, 2.0])
def test_it_agrees_with_scipy(both, alpha):
    ours, theirs = (law(alpha, 0.5, loc=1, scale=3) for law in both)
    assert_allclose(ours.pdf(X), theirs.pdf(X), rtol=1e-8)
    assert_allclose(ours.cdf(X), theirs.cdf(X), rtol=1e-8)
    for seed in (int, np.random.RandomState, np.random.default_rng):
        assert_allclose(ours.rvs((2, 3), seed(1)), theirs.rvs((2, 3), seed(1)), rtol=1e-9)


def test_every_method_describes_one_law_at_alpha_one(both):
    law = both[0](1, 0.5, 1, 3)
    p, density = law.cdf(X), law.pdf(X)
    assert_allclose([law.ppf(p), law.isf(1 - p)], [X, X], rtol=1e-9)
    assert_allclose([np.exp(law.logcdf(X)), 1 - law.sf(X), -np.expm1(law.logsf(X))], [p] * 3)
    assert_allclose(law.logpdf(X), np.log(density))
    assert_allclose(law.cdf([*law.interval(0.9), law.median()]), [0.05, 0.95, 0.5])
    assert_allclose(both[0].nnlf((1, 0.5, 1, 3), X), -np.log(density).sum())
    assert_allclose(law.expect(lambda x: 1, lb=X[0], ub=X[-1]), p[-1] - p[0])


def test_the_default_is_s1_and_the_tails_are_right():
    assert stats.levy_stable.parameterization == "S1"
    assert_allclose(stats.levy_stable.sf(1e20, 0.5, 1), scipy.stats.levy.sf(1e20), rtol=1e-11)
    assert_allclose(stats.levy_stable.logpdf(x=1e-4, alpha=0.5, beta=1), -4987.1034279752)


def test_moments_and_support(both):
    ours, options = both[0], {"parameterization": both[0].parameterization}
    mean, variance = ours.stats([1.5, 2, 0.5, 0.5], [0.5, 0.5, 0, 1], 1, 3)
    assert_allclose(mean, [stats.mean(1.5, 0.5, 1, 3, **options), 1, np.nan, np.inf])
    assert_array_equal(variance, [np.inf, 18, np.inf, np.inf])
    assert_allclose(ours.moment(6, [2, 1.9], 0), [120, np.inf])
    assert_allclose(ours.entropy(1, 0, scale=2), scipy.stats.cauchy.entropy(scale=2))
    law = [0.5, 0.5, 0.5, 1.5], [1, -1, 0, 1], 1, 3
    assert_allclose(ours.support(*law), stats.ppf([[0], [1]], *law, **options))


def test_higher_moments_are_infinite_wherever_the_law_is_placed():
    moment, inf = stats.levy_stable.moment, np.inf
    assert_array_equal(moment(2, [0.8, 1.5, 1.5], [0, 0.5, 1], loc=[1, -3, 0]), inf)
    assert_array_equal(moment(3, 1.5, [1, -1, 0.5, 2], loc=-1), [inf, -inf, np.nan, np.nan])
    assert_allclose(moment(3, 2, 0, loc=[0, 1], scale=3), [0, 1 + 3 * 18])
    assert (moment(0, 0.5, 0), moment(1, 1.5, 0.5, loc=4)) == (1, 4)
    with pytest.raises(ValueError, match="whole number"):
        moment(0.5, 1.5, 0)


def test_an_interval_keeps_its_digits_in_both_tails():
    low, high = stats.levy_stable.interval(1 - 3 * 2.0**-53, 1, 0)
    assert_allclose([-low, high], 2.0**54 / (3 * np.pi))
    with pytest.raises(ValueError, match="between 0 and 1"):
        stats.levy_stable.interval(95, 1, 0)


@pytest.mark.parametrize("alpha", [0.7, 1.0, 1.6, 2.0])
def test_fit_loc_scale_needs_no_moments(both, alpha):
    data = both[0].ppf(np.arange(0.5, 2000) / 2000, alpha, 0.5, 10, 3)
    assert_allclose(both[0].fit_loc_scale(data, alpha, 0.5), [10, 3], rtol=2e-3)


def test_entropy(both):
    want = [law.entropy() for law in (scipy.stats.levy(0, 3), scipy.stats.norm(0, 3 * 2**0.5))]
    assert_allclose(both[0].entropy([0.5, 2], -1, 7, 3), want, rtol=1e-9)
    before, at, after = both[0].entropy([0.999, 1, 1.001], 1)
    assert at == pytest.approx((before + after) / 2, abs=1e-5)
    assert np.isnan([both[0].entropy(1.5, 3), both[0].entropy(-1, 0)]).all()
    with pytest.warns(UserWarning, match="alpha < 0.05"):
        assert np.isnan(both[0].entropy(0.01, 0))


@settings(max_examples=8)
@given(st.floats(0.1, 2), betas)
def test_entropy_is_the_mean_surprise_of_draws(alpha, beta):
    law = {"alpha": alpha, "beta": beta, "parameterization": "S1" if alpha < 0.9 else "S0"}
    surprise = -stats.logpdf(stats.rvs(**law, size=40_000, rng=0), **law)
    assert abs(stats.levy_stable.entropy(alpha, beta) - surprise.mean()) < 4 * surprise.std() / 200


@pytest.mark.parametrize(("alpha", "power"), [(0.1, 0.09), (0.8, 0.79), (1.5, -0.5), (1.99, 1.9)])
def test_expect_gives_fractional_moments_that_barely_exist(alpha, power):
    gamma = scipy.special.gamma
    want = 2**power * gamma((power + 1) / 2) * gamma(1 - power / alpha) / gamma(1 - power / 2)
    got = stats.levy_stable(alpha, 0, scale=1e-9).expect(lambda x: abs(1e9 * x) ** power)
    assert got == pytest.approx(want / np.sqrt(np.pi), rel=1e-8)


def test_expect_where_there_is_no_mean():
    law = stats.levy_stable(0.8, 0)
    assert law.expect(ub=law.ppf(0.05), conditional=True) == -np.inf
    assert law.expect(lambda x: -x, lb=3) == -np.inf
    assert np.isnan(law.expect())
    assert stats.levy_stable(1, 0).expect(abs, ub=0) == np.inf
    got = stats.levy_stable(1, 0).expect(lb=1e9, ub=1e30, conditional=True)
    assert got == pytest.approx(1e9 * np.log(1e21))


def test_expect_finds_the_mass_wherever_it_lies():
    law = stats.levy_stable
    assert law(1.001, 0.5, 3, 2).expect(lambda x: x) == pytest.approx(3, abs=1e-7)
    assert law(1.5, 0, 1e6, 1e-3).expect() == pytest.approx(1e6, abs=1e-9)
    assert law(2, 0).expect(lambda x: np.exp(5 * x)) == pytest.approx(np.exp(25))
    assert law(1.5, 1).expect(lambda x: np.exp(-x)) == pytest.approx(np.exp(2**0.5))
    assert law(1, 0).expect(lb=2, ub=1) == pytest.approx(-np.log(5 / 2) / (2 * np.pi))
    assert np.isnan(law.expect(args=(3, 0)))


def test_expect_warns_if_it_cannot_follow_the_function():
    cauchy = stats.levy_stable(1, 0)
    with pytest.warns(UserWarning, match="may be off by"):
        assert cauchy.expect(np.cos, limit=10) == pytest.approx(np.exp(-1), abs=0.02)
    with pytest.warns(UserWarning, match="give lb and ub"):
        cauchy.expect(lambda x: 1j, complex_func=True)
    assert cauchy.expect(lambda x: 1j, lb=-1, ub=1, complex_func=True) == pytest.approx(0.5j)


def test_bad_parameters_give_nan_as_in_scipy():
    got = stats.levy_stable.cdf(0, [1.5, 3, 1.5, np.nan], 0, scale=[1, 1, -1, 1])
    assert_allclose(got, [0.5, np.nan, np.nan, np.nan])
    assert np.isnan(stats.levy_stable(1.5, 2).ppf(0.5))
    with pytest.raises(ValueError, match="Domain error"):
        stats.levy_stable.rvs(3, 0)


def test_a_frozen_law_keeps_its_parameterization_and_pickles(both):
    ours, name = both[0], both[0].parameterization
    frozen = [ours(0.5, 1), ours.freeze(0.5, beta=1)]
    assert pickle.loads(pickle.dumps(ours)).parameterization == name
    ours.parameterization = {"S0": "S1", "S1": "S0"}[name]
    for law in (*frozen, pickle.loads(pickle.dumps(frozen[0])), copy.deepcopy(frozen[1])):
        assert_array_equal(law.pdf(X), stats.pdf(X, 0.5, 1, parameterization=name))
        assert law.a == law.support()[0] == pytest.approx({"S0": -1, "S1": 0}[name])
    frozen[0].parameterization = ours.parameterization
    assert_array_equal(frozen[0].pdf(X), ours.pdf(X, 0.5, 1))


@pytest.mark.parametrize(
    ("keywords", "fixed"),
    [
        ({"loc": 5, "scale": 1, "method": "MLE", "floc": None}, {}),
        ({"f0": 1}, {"alpha": 1}),
        ({"fbeta": 0, "floc": 1}, {"beta": 0, "mu": 1}),
        ({"fix_alpha": 1.5, "f1": 0.5, "fscale": 3}, {"alpha": 1.5, "beta": 0.5, "sigma": 3}),
    ],
)
def test_fit(both, keywords, fixed):
    ours = both[0]
    data = ours.rvs(1.5, 0.5, 1, 3, size=300, random_state=0)
    want = stats.fit(data, parameterization=ours.parameterization, fixed=fixed)
    got = ours.fit(data.reshape(3, 100), 1.2, **keywords)
    assert got == (want.alpha, want.beta, want.mu, want.sigma)
    assert_allclose(ours.nnlf(got, data), -want.loglik)


def test_scipys_own_searches(both):
    ours = both[0]
    data = ours.rvs(1, 0.5, 1, 3, size=300, random_state=0)
    best = ours.fit(data, f0=1, f1=0.5)
    assert_allclose(ours.fit(data, f0=1, f1=0.5, optimizer=scipy.optimize.fmin), best, atol=1e-3)
    censored = scipy.stats.CensoredData.right_censored(data.clip(max=30), data > 30)
    assert_allclose(ours.fit(censored, f0=1, f1=0.5), best, atol=0.05)
    bounds = [(1, 1), (0.5, 0.5), (-5, 5), (1, 5)]
    assert_allclose(scipy.stats.fit(ours, data, bounds).params, best, atol=0.05)


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"fgamma": 1}, TypeError, "Unknown arguments"),
        ({"f0": 1, "falpha": 1}, ValueError, "give only one"),
        ({"f0": 1, "f1": 0, "floc": 0, "fscale": 1}, ValueError, "All parameters fixed"),
        ({"method": "mm"}, ValueError, "non-finite"),
        ({"data": [*range(20), np.nan]}, ValueError, "non-finite"),
    ],
)
def test_fit_refuses(keywords, error, message):
    with pytest.raises(error, match=message):
        stats.levy_stable.fit(**{"data": stats.rvs(1.5, size=50, rng=0), **keywords})


def test_scipys_tests_of_fit(both):
    ours = both[0]
    data = ours.rvs(1.5, 0.5, 1, 3, size=500, random_state=0)
    assert scipy.stats.kstest(data, ours.cdf, (1.5, 0.5, 1, 3)).pvalue > 0.01
    assert scipy.stats.kstest(data, ours(1.5, 0.5, 2, 3).cdf).pvalue < 0.01
    (quantiles, ordered), _ = scipy.stats.probplot(data, (1.5, 0.5), dist=ours)
    assert np.abs(1 + 3 * quantiles - ordered)[100:400].max() < 1

    skewed = np.random.default_rng(0).exponential(size=500)
    options = {"n_mc_samples": 39, "random_state": 0}
    assert scipy.stats.goodness_of_fit(ours, data, **options).pvalue > 0.05
    assert scipy.stats.goodness_of_fit(ours, skewed, **options).pvalue < 0.05


def test_the_other_functions_do_not_load_scipy_stats():
    program = (
        "import sys\n"
        "from pymc_stable.stats import expected_shortfall, fit, mode\n"
        "print('scipy.stats' in sys.modules)"
    )
    done = run(program)
    assert done.stdout.strip() == "False", done.stderr
