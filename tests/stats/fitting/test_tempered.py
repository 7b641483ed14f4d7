"""`fit(tempered=True)`."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_stable import stats
from tests.reference.markets import returns

NAMES = ("alpha", "beta", "mu", "sigma", "temper")


def loglik(data, alpha, beta, mu, sigma, temper):
    return stats.logpdf(data, alpha, beta, mu, sigma, temper=temper).sum()


def estimates(result):
    return np.array([getattr(result, name) for name in NAMES])


@pytest.mark.parametrize(
    ("name", "best", "want"),
    [
        ("sp500", -7411.8, (0.609, -0.085, 0.0668, 0.5724, 0.364)),
        ("nasdaq", -8900.4, (0.475, -0.132, 0.1181, 0.7739, 0.423)),
        ("google", -2267.8, (1.269, 0.040, 0.0799, 1.2235, 0.190)),
        ("frenchdata", -3303.5, (1.452, -0.466, 1.2615, 2.8383, 0.135)),
    ],
)
def test_the_maxima_that_an_fft_found_on_real_returns(name, best, want):
    data = returns(name)
    result = stats.fit(data, tempered=True)
    assert result.loglik == pytest.approx(best, abs=0.1)
    assert result.loglik >= loglik(data, *want)
    assert_allclose(estimates(result), want, atol=1e-3)
    assert result.on_boundary == ()


def test_the_covariance_is_the_inverse_curvature_in_any_unit():
    data = stats.rvs(1.1, 0.3, 5e3, 200, temper=0.2, size=2000, rng=0)
    result = stats.fit(data, tempered=True)
    assert result.loglik == pytest.approx(loglik(data, *estimates(result)), abs=1e-7)
    for move in 0.02 * np.linalg.cholesky(result.cov).T:
        drop = sum(result.loglik - loglik(data, *estimates(result) + s * move) for s in (1, -1))
        assert drop == pytest.approx(0.02**2, rel=0.01)
    assert list(result.stderr) == list(NAMES)
    assert str(pickle.loads(pickle.dumps(result))).startswith("Tempered stable fit")


@pytest.mark.filterwarnings("ignore:The likelihood of these")
@pytest.mark.parametrize("count", [24, pytest.param(200, marks=pytest.mark.long)])
def test_it_is_never_below_the_stable_fit_or_the_truth(count):
    rng = np.random.default_rng(count)
    for _ in range(count):
        truth = rng.uniform(0.4, 2), rng.uniform(-1, 1), 0, 1, rng.choice([0, 0.03, 0.3, 3])
        data = stats.rvs(*truth[:4], temper=truth[4], size=rng.choice([30, 200, 1000]), rng=rng)
        result = stats.fit(data, tempered=True)
        assert result.loglik >= max(stats.fit(data).loglik, loglik(data, *truth)), truth
        assert ("temper" in result.on_boundary) == (result.temper in (0, 100)), truth


def test_no_tempering_is_a_boundary():
    data = np.append(stats.rvs(1.8, size=500, rng=0), 1e4)
    result, stable = stats.fit(data, tempered=True), stats.fit(data)
    assert (result.temper, result.on_boundary, result.loglik) == (0, ("temper",), stable.loglik)
    assert_allclose(result.cov[:4, :4], stable.cov)
    assert np.isnan(result.stderr["temper"])
    assert str(result).endswith("0  none: on the boundary")
    assert (stable.temper, stable.cov.shape, "temper" in str(stable)) == (0, (4, 4), False)
    flat = stats.fit(range(100), tempered=True)
    assert flat.on_boundary == ("alpha", "beta", "temper")


@pytest.mark.parametrize(
    "fixed", [{"beta": 0}, {"temper": 0.5}, {"temper": 0}, {"alpha": 1, "mu": 0.1}, {"alpha": 2}]
)
def test_fixed_values(fixed):
    data = stats.rvs(1.1, 0.3, temper=0.2, size=500, rng=1)
    result = stats.fit(data, tempered=True, fixed=fixed)
    assert result.loglik == pytest.approx(loglik(data, *estimates(result)), abs=1e-7)
    for i, (name, error) in enumerate(result.stderr.items()):
        if name in fixed:
            assert (getattr(result, name), error) == (fixed[name], 0)
        elif name not in result.on_boundary:
            for step in (-0.01 * error, 0.01 * error):
                assert loglik(data, *estimates(result) + step * np.eye(5)[i]) < result.loglik


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameterization": "B"}, "no form 'B'"),
        ({"width": 0.1}, "takes no width"),
        ({"fixed": {"temper": -1}}, "temper must be"),
        ({"fixed": {"temper": 1}, "tempered": False}, "pass tempered=True"),
    ],
)
def test_what_it_refuses(options, message):
    with pytest.raises(ValueError, match=message):
        stats.fit(stats.rvs(1.5, size=50, rng=0), **{"tempered": True} | options)
