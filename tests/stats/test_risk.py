import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from pymc_stable import convert, stats
from pymc_stable.stats import expected_shortfall
from tests.reference.shortfall import upper_shortfall
from tests.strategies import alphas, betas, parameterizations

pytestmark = pytest.mark.filterwarnings("error")


def assert_matches_the_oracle(q, alpha, beta):
    want = upper_shortfall(q, float(stats.isf(q, alpha, beta)), alpha, beta)
    got = expected_shortfall(q, alpha, beta, tail="upper"), -expected_shortfall(q, alpha, -beta)
    assert_allclose(got, want, rtol=1e-10, atol=1e-10, err_msg=f"{q, alpha, beta}")


@pytest.mark.parametrize(
    ("q", "alpha", "beta"),
    [
        (1e-6, 1.01, 0.0),
        (1e-6, 1.01, 1.0),
        (1e-6, 1.01, -1.0),
        (0.05, 1 + 1e-9, 0.5),
        (0.9, 1 + 1e-9, -1.0),
        (0.6, 1.0, -1.0),
        (1e-6, 1 - 1e-9, -1.0),
        (1e-9, 2 - 1e-8, 0.3),  # where the Gaussian core gives way to the power law
        (1e-8, 1.2, -1 + 1e-7),
        (1e-100, 1.5, 0.3),
        (1 - 1e-14, 1.1, 0.985),
        (0.01, 0.9, -1.0),
        (0.999, 0.3, -1.0),
    ],
)
def test_against_the_oracle(q, alpha, beta):
    assert_matches_the_oracle(q, alpha, beta)


@pytest.mark.long
def test_against_the_oracle_at_random():
    rng = np.random.default_rng(0)
    for _ in range(150):
        near, gap = 10 ** rng.uniform(-14, -1, 2)
        alpha = rng.choice([rng.uniform(0.1, 1), rng.uniform(1, 2), 1 - near, 1 + near, 2 - near])
        beta = rng.choice([rng.uniform(-1, 1), -1, 1, gap - 1, 1 - gap]) if alpha > 1 else -1
        tiny = 10 ** rng.uniform(-15, 0)
        q = rng.choice([rng.uniform(), tiny, tiny**10, 1 - tiny])
        assert_matches_the_oracle(float(q), float(alpha), float(beta))


def test_a_known_value():
    assert_allclose(expected_shortfall(0.01, 1.7), -11.471334, atol=5e-7, rtol=0)


def test_gaussian():
    q = np.array([1e-250, 1e-6, 0.05, 0.5, 0.7, 1 - 1e-9])
    want = -np.exp(-(special.ndtri(q) ** 2) / 2) / (np.sqrt(np.pi) * q)
    assert_allclose(expected_shortfall(q, 2, 0.7, 3, 2), 3 + 2 * want, rtol=1e-10)


def test_levys_law_keeps_its_digits_beside_the_edge():
    q = np.array([1e-200, 1e-6, 0.3, 0.9, 0.999])
    z = special.erfcinv(q)
    want = 1 / (np.sqrt(np.pi) * z * special.erfcx(z)) - 1
    assert_allclose(expected_shortfall(q, 0.5, 1, parameterization="S1"), want, rtol=1e-10)


def test_a_tail_without_a_mean():
    assert_array_equal(expected_shortfall(0.1, [[1], [0.6]], [-1, 0, 1 - 1e-15]), -np.inf)
    assert_array_equal(expected_shortfall(0.9, [1, 0.6], 1, tail="upper"), np.inf)


@pytest.mark.parametrize("parameterization", ["S0", "S1", "B"])
@pytest.mark.parametrize(("tail", "quantile"), [("lower", stats.ppf), ("upper", stats.isf)])
def test_the_ends_of_q(tail, quantile, parameterization):
    law = np.array([[0.3], [0.9], [1], [1.4], [2]]), [-1, 0.3, 1], 2, 3
    options = {"parameterization": parameterization}
    q = np.array([0, 1, -0.1, 1.1, np.nan])[:, None, None]
    nothing, everything, *invalid = expected_shortfall(q, *law, tail=tail, **options)
    assert_allclose(nothing, quantile(0, *law, **options), rtol=1e-14)
    assert_array_equal(everything, stats.mean(*law, **options))
    assert np.isnan(invalid).all()


@given(st.floats(1e-4, 1 - 1e-4), st.floats(1.001, 2), betas, parameterizations)
def test_the_two_tails_make_up_the_mean(q, alpha, beta, parameterization):
    law, options = (alpha, beta, 1.0, 2.0), {"parameterization": parameterization}
    lower = q * expected_shortfall(q, *law, **options)
    upper = (1 - q) * expected_shortfall(1 - q, *law, tail="upper", **options)
    assert_allclose(lower + upper, stats.mean(*law, **options), atol=1e-9, rtol=1e-10)


@given(alphas | st.floats(1e-3, 0.1), betas, parameterizations)
def test_it_rises_with_q_and_lies_beyond_the_quantile(alpha, beta, parameterization):
    q = np.array([1e-300, 1e-20, 1e-3, 0.5, 0.6, 1 - 1e-15])
    got = expected_shortfall(q, alpha, beta, parameterization=parameterization)
    assert (got[:-1] <= got[1:]).all()
    quantile = stats.ppf(q, alpha, beta, parameterization=parameterization)
    assert ((got <= quantile) | np.isclose(got, quantile, rtol=1e-13, atol=0)).all()


@pytest.mark.parametrize("target", ["S1", "B"])
def test_every_parameterization_gives_one_answer(target):
    law = [0.4, 0.9, 1.0, 1.01, 1.6], [1, 1, 1, -0.5, 0.3], 2.0, 3.0
    got = expected_shortfall(
        0.05, *convert(*law, source="S0", target=target), parameterization=target
    )
    assert_allclose(got, expected_shortfall(0.05, *law), rtol=1e-12)


def test_draws_broadcast_across_batches():
    alpha, q = np.linspace(1.1, 2, 600), np.array([[0.01], [0.2], [0.6]])
    got = expected_shortfall(q, alpha, 0.2)
    assert got.shape == (3, 600)
    assert_allclose(
        got[:, -7], [expected_shortfall(p, alpha[-7], 0.2) for p in q[:, 0]], rtol=1e-11
    )
    assert isinstance(expected_shortfall(0.1, 1.5), float)
    assert expected_shortfall([], 1.5).shape == (0,)


def test_bad_input():
    with pytest.raises(ValueError, match="use 'lower' or 'upper'"):
        expected_shortfall(0.1, 1.5, tail="left")
    with pytest.raises(ValueError, match="alpha must be"):
        expected_shortfall(0.1, 2.5)
    with pytest.raises(TypeError, match="sigma= for scale="):
        expected_shortfall(0.1, 1.5, scale=2)
