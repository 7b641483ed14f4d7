import itertools

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import ndtri

from pymc_stable import convert, stats
from pymc_stable.__main__ import _daily_returns
from pymc_stable.stats.fitting import newton

NAMES = ("alpha", "beta", "mu", "sigma")
SAMPLE = stats.rvs(1.5, 0.4, 0.7, 2.0, size=500, rng=0)


def estimates(result):
    return np.array([getattr(result, name) for name in NAMES])


def test_the_demo_data():
    result = stats.fit(_daily_returns())
    off = np.abs(estimates(result) - [1.6525, 0.007, 0.0967, 1.2451])
    assert (off <= [5e-5, 5e-4, 5e-5, 5e-5]).all()
    assert "alpha        1.6525  0.0501" in str(result)


@pytest.mark.parametrize("unit", [1e-6, 1e-2, -1.0, 1e3, -1e6])
@pytest.mark.parametrize("shift", [0.0, 1e4])
def test_units_mirrors_and_shifts(unit, shift):
    base, moved = stats.fit(SAMPLE), stats.fit(unit * (SAMPLE + shift))
    factors = np.array([1, np.sign(unit), unit, abs(unit)])
    np.testing.assert_allclose(
        estimates(moved) / factors - [0, 0, shift, 0], estimates(base), rtol=1e-6
    )
    np.testing.assert_allclose(moved.cov / np.outer(factors, factors), base.cov, atol=1e-5)
    assert moved.loglik == pytest.approx(base.loglik - SAMPLE.size * np.log(abs(unit)))


@pytest.mark.parametrize(
    ("law", "size"),
    [
        ((1.6, 0.0, 0.0003, 0.005), 2000),
        ((1.5, 0.8, 0.0, 1.0), 10000),
        ((1.0, 0.0, 0.0, 1.0), 1000),
        ((1.0, 0.7, 5.0, 3.0), 1000),
        ((0.4, -0.3, 0.0, 1.0), 1000),
        ((0.2, 0.0, 0.0, 1.0), 1000),
    ],
)
def test_the_truth_is_within_four_standard_errors(law, size):
    data = stats.rvs(*law, size=size, rng=1)
    result = stats.fit(data)
    assert (np.abs(estimates(result) - law) < 4 * np.sqrt(np.diag(result.cov))).all()
    assert result.loglik == pytest.approx(stats.logpdf(data, *estimates(result)).sum())


@pytest.mark.parametrize(("law", "size"), [((0.25, 0.2), 150), ((0.7, 1.0), 300), ((1.97, 0), 100)])
def test_no_lesser_summit_is_returned(law, size):
    rng = np.random.default_rng(2)
    for _ in range(25):
        data = stats.rvs(*law, size=size, rng=rng)
        held = stats.fit(data, fixed={"beta": law[1]}).loglik
        assert stats.logpdf(data, *law).sum() < held < stats.fit(data).loglik + 1e-6


def test_gaussian_data_ends_on_the_boundary_and_says_so():
    data = 3 + 2 * ndtri((np.arange(400) + 0.5) / 400)
    result = stats.fit(data)
    np.testing.assert_allclose(estimates(result), [2, 0, 3, data.std() / np.sqrt(2)], rtol=1e-7)
    assert result.on_boundary == ("alpha", "beta")
    assert np.isnan(result.cov[:2]).all()
    assert result.cov[2, 2] == pytest.approx(data.var() / 400, rel=1e-3)
    assert "on the boundary" in str(result)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_sided_data(sign):
    levy = sign / np.random.default_rng(3).normal(size=1000) ** 2
    result = stats.fit(levy, parameterization="S1")
    assert (result.beta, result.on_boundary) == (sign, ("beta",))
    off = np.abs(estimates(result) - [0.5, sign, 0, 1]) / np.sqrt(np.diag(result.cov))
    assert (off[[0, 2, 3]] < 4).all()


@pytest.mark.parametrize("parameterization", ["S0", "S1", "B"])
@pytest.mark.parametrize("alpha", [0.7, 1.0, 1.5])
def test_any_subset_can_be_held(alpha, parameterization):
    truth = np.array([alpha, 0.4, 0.7, 2.0])
    data = stats.rvs(*truth, size=300, rng=4, parameterization=parameterization)
    for held in itertools.product([True, False], repeat=4):
        if alpha == 1 and not held[0]:  # S1 and B reach that law only if alpha is held
            continue
        fixed = {name: value for name, value, h in zip(NAMES, truth, held, strict=True) if h}
        result = stats.fit(data, parameterization=parameterization, fixed=fixed)
        found, free = estimates(result), ~np.array(held)
        assert (found == truth)[~free].all()
        assert not result.cov[~free].any()

        def loss(values, found=found, free=free):
            law = found.copy()
            law[free] = values
            return -stats.logpdf(data, *law, parameterization=parameterization).sum()

        assert loss(found[free]) == pytest.approx(-result.loglik)
        assert loss(truth[free]) >= -result.loglik - 1e-9
        if free.any():
            # A step of one Mahalanobis unit either way costs 1/2, to second order.
            for step in np.linalg.cholesky(result.cov[np.ix_(free, free)]).T / 100:
                cost = np.array([loss(found[free] + s) for s in (step, -step)]) + result.loglik
                np.testing.assert_allclose(cost * 1e4, 0.5, rtol=0.02)


def test_agrees_with_a_derivative_free_search():
    def loss(law):
        return -stats.logpdf(SAMPLE, *law).sum()

    want = minimize(loss, [1.5, 0.4, 0.7, 2], method="Nelder-Mead", tol=1e-8).x
    for target in ("S0", "S1", "B"):
        got = estimates(stats.fit(SAMPLE, parameterization=target))
        np.testing.assert_allclose(got, convert(*want, source="S0", target=target), rtol=1e-5)


def test_intervals_cover_at_their_rate():
    rng, law, runs = np.random.default_rng(5), np.array([1.4, 0.3, 0.0, 1.0]), 400
    fits = [stats.fit(stats.rvs(*law, size=1000, rng=rng)) for _ in range(runs)]
    covered = [np.abs(estimates(f) - law) < 1.96 * np.sqrt(np.diag(f.cov)) for f in fits]
    assert np.abs(np.mean(covered, axis=0) - 0.95).max() < 3.5 * np.sqrt(0.95 * 0.05 / runs)


@pytest.mark.parametrize(
    ("data", "fixed", "cause"),
    [
        (SAMPLE[:5], None, "Too few"),
        ([], None, "Too few"),
        (np.ones(50), None, "constant"),
        (np.append(SAMPLE, np.nan), None, "NaN"),
        (np.append(SAMPLE, np.inf), None, "infinite"),
        (SAMPLE.reshape(-1, 2), None, "one sample"),
        (SAMPLE, {"scale": 1}, "'scale'"),
        (SAMPLE, {"alpha": 3}, "alpha"),
        (np.append(SAMPLE, np.zeros(300)), None, "ties"),
        (np.append(SAMPLE, np.zeros(200)), None, "ties"),
        (np.append(SAMPLE, np.zeros(3000)), {"alpha": 1.5}, "ties"),
    ],
)
def test_bad_input_names_its_cause(data, fixed, cause):
    with pytest.raises(ValueError, match=cause):
        stats.fit(data, fixed=fixed)


def test_a_failure_is_never_a_result(monkeypatch):
    with pytest.raises(RuntimeError, match="converge"):  # no such law covers negative points
        stats.fit(SAMPLE, parameterization="S1", fixed={"alpha": 0.5, "beta": 1, "mu": 0})
    with pytest.raises(RuntimeError, match="still rising"):
        stats.fit(stats.rvs(0.06, size=500, rng=6))
    monkeypatch.setattr(newton, "_MOST_ITERATIONS", 1)
    with pytest.raises(RuntimeError, match="converge"):
        stats.fit(SAMPLE)
