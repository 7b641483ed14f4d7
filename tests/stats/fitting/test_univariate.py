import itertools
import warnings

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import ndtri

from pymc_stable import convert, stats
from pymc_stable.__main__ import _daily_returns
from pymc_stable.stats.fitting import newton
from tests.reference.fitting import brute_force, gaussian_maximum, real_columns, simulated_sample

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


@pytest.mark.long
@pytest.mark.parametrize(("law", "size"), [((0.25, 0.2), 150), ((0.7, 1.0), 300), ((1.97, 0), 100)])
def test_no_lesser_maximum_is_returned(law, size):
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
@pytest.mark.parametrize(
    "alpha", [pytest.param(a, marks=pytest.mark.long) for a in (0.7, 1.0)] + [1.5]
)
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


@pytest.mark.long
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
        (SAMPLE[:2], {"alpha": 1.5, "beta": 0}, "needs 3"),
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


def test_a_failure_blames_fixed_values_only_if_there_are_some(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_ITERATIONS", 1)
    for fixed in (None, {"beta": 0}):
        with pytest.raises(RuntimeError) as failure:
            stats.fit(SAMPLE, fixed=fixed)
        assert ("the fixed values" in str(failure.value)) == bool(fixed)


def assert_no_worse_than(law, data):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*has no maximum")
        result = stats.fit(data)
    found = stats.logpdf(data, *estimates(result)).sum()
    assert found == pytest.approx(result.loglik, abs=1e-5)
    assert found >= max(stats.logpdf(data, *law).sum(), gaussian_maximum(data)) - 1e-6


@pytest.mark.parametrize("count", [12, pytest.param(150, marks=pytest.mark.long)])
@pytest.mark.parametrize("size", [20, 100, 1000])
def test_never_below_the_truth_or_the_gaussian(size, count):
    for seed in range(count):
        assert_no_worse_than(*simulated_sample(size, 100 * count + seed))


def test_samples_with_a_lower_maximum_near_the_quantiles():
    for size, seed in ((100, 13), (20, 4)):
        rng = np.random.default_rng([seed, size, 2, 3])
        assert_no_worse_than((0.5, 1), stats.rvs(0.5, 1, size=size, rng=rng))
    assert_no_worse_than((2, 0), np.random.default_rng(122).normal(size=20))


@pytest.mark.parametrize("count", [1, pytest.param(6, marks=pytest.mark.long)])
def test_two_humps_against_brute_force(count):
    rng = np.random.default_rng(count)
    for _ in range(count):
        data = np.append(rng.normal(0, 0.3, 25), rng.normal(5, rng.uniform(0.3, 2), 25))
        assert stats.fit(data).loglik > brute_force(data, climbs=4) - 1e-3


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:data has ties")
def test_real_columns_against_brute_force():
    for name, data in list(real_columns())[::8]:
        assert stats.fit(data).loglik > brute_force(data) - 1e-3, name


def test_a_small_sample_with_no_maximum_says_so():
    data = np.append(np.geomspace(1e-6, 1e6, 10), -np.geomspace(2e-6, 2e6, 10))
    with pytest.warns(UserWarning, match="has no maximum.*alpha = 0.2"):
        result = stats.fit(data)
    assert (result.alpha, result.on_boundary) == (0.2, ("alpha",))
    assert result.loglik == pytest.approx(stats.fit(data, fixed={"alpha": 0.2}).loglik)


def test_fixed_parameters_need_fewer_points():
    result = stats.fit([1, 2, 6], fixed={"alpha": 2, "beta": 0})
    assert [result.mu, result.sigma] == pytest.approx([3, np.sqrt(7 / 3)])
    # With sigma fixed, a Cauchy likelihood has a maximum at each cluster.
    data, grid = np.array([-30, 0, 0.5, 20, 20.2, 20.4]), np.linspace(-40, 40, 8001)
    result = stats.fit(data, fixed={"alpha": 1, "beta": 0, "sigma": 1})
    want = grid[np.log1p((data - grid[:, None]) ** 2).sum(axis=1).argmin()]
    assert result.mu == pytest.approx(want, abs=0.01)
    for name, value in zip(NAMES, (1.5, 0.4, 0.7, 2.0), strict=True):
        result = stats.fit(SAMPLE[:9], fixed={name: value})
        assert result.loglik > stats.logpdf(SAMPLE[:9], 1.5, 0.4, 0.7, 2.0).sum()


@pytest.mark.parametrize(
    ("mu", "sigma"), [(101325.45, 0.05), (0, 1), (-3e9, 2e6), (1e-12, 1e-17), (5e20, 1e15)]
)
def test_the_table_has_the_digits_that_the_standard_errors_support(mu, sigma):
    result = stats.fit(mu + sigma * SAMPLE)
    rows = [line.split() for line in str(result).splitlines()[2:]]
    errors = np.sqrt(np.diag(result.cov))
    assert (np.abs([float(row[1]) for row in rows] - estimates(result)) < errors / 190).all()
    assert len(rows[2][1].split("e")[0].strip("-0.")) < 5 + np.log10(1 + abs(mu) / errors[2])


def test_the_table_gives_a_fixed_value_whole():
    assert "101325.45  fixed" in str(stats.fit(101325 + SAMPLE, fixed={"mu": 101325.45}))


def test_standard_errors_by_name():
    data = stats.rvs(2.0, sigma=3, size=200, rng=0)
    result = stats.fit(data, fixed={"alpha": 2})
    errors = result.stderr
    assert list(errors) == ["alpha", "beta", "mu", "sigma"]
    assert errors["alpha"] == 0
    assert np.isnan(errors["beta"])  # it has no effect on a Gaussian
    assert errors["mu"] == pytest.approx(data.std() / 200**0.5, rel=1e-3)
    assert errors["sigma"] == pytest.approx(result.sigma / 400**0.5, rel=1e-3)
