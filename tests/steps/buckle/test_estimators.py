import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_stable import EnvelopeEstimator, StratifiedEstimator, stats
from pymc_stable.steps.buckle.estimators import tabulate

# x, alpha, beta in S0
POINTS = {
    "body": (0.3, 1.5, 0.3),
    "body below one": (-0.7, 0.6, 0.7),
    "right tail": (300.0, 1.3, 0.2),
    "left tail": (-1e6, 0.7, 0.5),
    "at zeta": (0.0, 1.4, 0.0),
    "at zeta, small alpha": (0.0, 0.2, 0.0),
    "just below one": (1.5, 0.999, 0.5),
    "just above one": (-2.0, 1.001, -0.3),
    "at one": (0.5, 1.0, 0.8),
    "near two": (1.0, 1.999, 0.5),
    "near two, where the tail takes over": (6.5, 1.999, 0.0),
    "at two": (3.0, 2.0, 0.0),
    "beta = 1, heavy side": (20.0, 1.5, 1.0),
    "beta = 1, light side": (-4.0, 1.5, 1.0),
    "beta = -1, near the edge": (0.9, 0.5, -1.0),
    "beta = -1 at one": (2.0, 1.0, -1.0),
    "beta near 1, light side": (-4.0, 1.3, 0.999),
}
# The noisy ones make the checks bite: the default's error is too small to hide a bias.
ESTIMATORS = [
    StratifiedEstimator(),
    StratifiedEstimator(draws=3),
    EnvelopeEstimator(levels=50, draws=5),
]


def estimates_over_density(estimator, point, count, rng, conditional=False):
    x, alpha, beta = point
    estimates = estimator._log_densities(tabulate(np.full(count, x), alpha, beta), rng, conditional)
    return np.exp(estimates - stats.logpdf(x, alpha, beta))


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize("name", POINTS)
def test_estimate_is_unbiased(estimator, name):
    ratios = estimates_over_density(estimator, POINTS[name], 10_000, np.random.default_rng(1))
    rounding_at_one = 1e-6
    assert abs(ratios.mean() - 1) < 4 * scipy.stats.sem(ratios) + rounding_at_one
    assert scipy.stats.sem(ratios) < 0.02


@pytest.mark.parametrize(
    "estimator", [StratifiedEstimator(draws=2), EnvelopeEstimator(levels=12, draws=2)], ids=repr
)
@pytest.mark.parametrize(
    "name", ["body", "body below one", "at one", "near two, where the tail takes over"]
)
def test_conditional_estimate_is_the_usual_one_weighted_by_itself(estimator, name):
    rng = np.random.default_rng(2)
    usual = estimates_over_density(estimator, POINTS[name], 40_000, rng)
    conditional = estimates_over_density(estimator, POINTS[name], 40_000, rng, conditional=True)
    weighted, direct, unweighted = usual / (1 + usual), 1 / (1 + conditional), 1 / (1 + usual)
    error = np.hypot(scipy.stats.sem(weighted), scipy.stats.sem(direct))
    assert abs(weighted.mean() - direct.mean()) < 4 * error
    assert abs(weighted.mean() - unweighted.mean()) > 8 * error


def test_product_over_points_is_unbiased():
    y, rng = [0.4, 0.4, 0.4, -3.0], np.random.default_rng(3)
    estimator = StratifiedEstimator(draws=2)
    estimates = np.array([estimator.log_likelihood(y, 1.3, 0.4, rng=rng) for _ in range(5000)])
    ratios = np.exp(estimates - stats.logpdf(y, 1.3, 0.4).sum())
    assert abs(ratios.mean() - 1) < 4 * scipy.stats.sem(ratios)


@pytest.mark.parametrize(
    ("alpha", "beta", "law", "y"),
    [
        (2.0, 0.4, scipy.stats.norm(1, 3 * 2**0.5), [-40.0, 1.0, 2.0, 1e5]),
        (1.0, 0.0, scipy.stats.cauchy(1, 3), [-1e100, -40.0, 1.0, 2.0]),
        (0.5, 1.0, scipy.stats.levy(1, 3), [1 + 2**-40, 1.01, 2.0, 1e300]),
    ],
)
def test_closed_forms(alpha, beta, law, y):
    for point in y:
        estimate = StratifiedEstimator(draws=200).log_likelihood(
            point, alpha, beta, 1.0, 3.0, parameterization="S1", rng=0
        )
        # SciPy's Levy log-density is the log of a density that underflows.
        expected = law.logpdf(point)
        if alpha == 0.5:
            expected = 0.5 * np.log(1.5 / np.pi) - 1.5 * np.log(point - 1) - 1.5 / (point - 1)
        assert estimate == pytest.approx(expected, rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("parameterization", ["S0", "S1", "B"])
def test_parameters_broadcast_in_each_parameterization(parameterization):
    y = np.array([[-3.0], [0.2], [11.0]])
    parameters = [0.7, 1.0, 1.6], [0.5, -0.6, 0.9], 0.3, [2.0, 0.4, 5.0]
    estimate = StratifiedEstimator(draws=100).log_likelihood(
        y, *parameters, parameterization=parameterization, rng=0
    )
    expected = stats.logpdf(y, *parameters, parameterization=parameterization).sum()
    assert estimate == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("alpha", [0.2, 0.6, 1.0, 1.4, 1.8, 1.99])
@pytest.mark.parametrize("beta", [0.0, 0.7, -0.99, 1.0])
def test_default_is_nearly_free_of_noise_on_a_thousand_points(alpha, beta):
    y = stats.rvs(alpha, beta, size=1000, rng=4, parameterization="S1")
    rng = np.random.default_rng(5)
    estimates = [
        StratifiedEstimator().log_likelihood(y, alpha, beta, parameterization="S1", rng=rng)
        for _ in range(10)
    ]
    assert 0 < np.std(estimates) < 0.2


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    x=st.floats(allow_nan=False),
    alpha=st.floats(0.01, 2) | st.sampled_from([1.0, 1 - 1e-12, 1 + 1e-7, 2 - 1e-15]),
    beta=st.floats(-1, 1) | st.sampled_from([1 - 1e-16, -1 + 1e-12]),
    parameterization=st.sampled_from(["S0", "S1", "B"]),
    estimator=st.sampled_from(ESTIMATORS),
    conditional=st.booleans(),
)
def test_no_input_gives_nan_or_hangs(x, alpha, beta, parameterization, estimator, conditional):
    observations = tabulate(x, alpha, beta, parameterization=parameterization)
    (estimate,) = estimator._log_densities(observations, np.random.default_rng(6), conditional)
    assert estimate < np.inf
    if conditional and abs(x) < 1e250 and abs(beta) < 0.999 and alpha < 2:
        assert estimate > -np.inf


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_seeds_impossible_points_and_no_points(estimator):
    def estimate(y, seed):
        return estimator.log_likelihood(y, 0.5, 1.0, parameterization="S1", rng=seed)

    assert estimate([1.0, 2.0], 1) == estimate([1.0, 2.0], 1) != estimate([1.0, 2.0], 2)
    assert estimate([1.0, -0.1], 1) == estimate([0.0], 1) == -np.inf
    assert estimate([], 1) == 0.0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: StratifiedEstimator(draws=0), "draws must be a whole number, at least 1"),
        (lambda: StratifiedEstimator(draws=2.5), "draws must be a whole number"),
        (lambda: EnvelopeEstimator(levels=-1), "levels must be a whole number"),
        (lambda: EnvelopeEstimator(draws=True), "draws must be a whole number"),
        (lambda: StratifiedEstimator().log_likelihood([np.nan], 1.5, 0), "y holds NaN"),
        (lambda: StratifiedEstimator().log_likelihood([1.0], 2.5, 0), "alpha must be"),
        (lambda: EnvelopeEstimator().log_likelihood([1.0], 1.5, 0, sigma=0), "sigma must be"),
        (lambda: EnvelopeEstimator().log_likelihood(1, 1, 0, parameterization="S2"), "S2"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
