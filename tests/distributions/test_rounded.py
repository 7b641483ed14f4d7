import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.utils import ParameterValueError
from scipy.special import logsumexp
from scipy.stats import chisquare

from pymc_stable import RoundedStable, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.distributions.test_stable import EVERY_FORM
from tests.distributions.test_with_pymc import GRID, NUTS, assert_exact, priors

DATA = 5 * np.round(stats.rvs(1.2, 0.3, 0.0, 1.5, size=150, rng=0) / 5)


def by_the_cdf(x, width, *law, **options):
    return np.log(
        stats.cdf(x + width / 2, *law, **options) - stats.cdf(x - width / 2, *law, **options)
    )


@EVERY_FORM
def test_values_and_gradients(parameterization):
    v, x, relative = pt.dvector(), np.array([-7.0, 0.4, 0.4, 30.0]), np.array([1, 1e-3, 3, 0.1])
    law = RoundedStable.dist(
        *[v[i] for i in range(4)], width=v[4] * relative, parameterization=parameterization
    )
    logp = pm.logp(law, x)
    function = pytensor.function([v], [logp, pt.grad(logp.sum(), v)], mode=UNCOMPILED)

    def exact(point):
        return by_the_cdf(x, point[4] * relative, *point[:4], parameterization=parameterization)

    for point in np.array([[0.6, 0.2, 0.4, 2.0, 1.0], [1.3, -0.7, 0.4, 0.5, 0.7]]):
        value, gradient = function(point)
        np.testing.assert_allclose(value, exact(point), rtol=1e-9)
        want = [(exact(point + h) - exact(point - h)).sum() / 2e-4 for h in 1e-4 * np.eye(5)]
        np.testing.assert_allclose(gradient, want, rtol=1e-5, atol=1e-5)
    for bad in ([2.1, 0, 0, 1, 1], [1.5, 0, 0, -1, -1], [1.5, 0, 0, 1, 0]):
        with pytest.raises(ParameterValueError), np.errstate(all="ignore"):
            function(bad)


def test_narrow_bins_and_far_tails_where_the_cdf_cancels():
    x, width = np.array([0.3, -1e12, 1e12, 1e5]), np.array([1e-13, 1, 1, 1e-3])
    got = pm.logp(RoundedStable.dist(1.5, 0.3, 1, 2, width=width), x).eval()
    np.testing.assert_allclose(got, stats.logpdf(x, 1.5, 0.3, 1, 2) + np.log(width), rtol=1e-12)


@EVERY_FORM
def test_draws_are_rounded_and_follow_the_probabilities(parameterization):
    law, options, widths = (1.3, 0.5, 0.2, 1.0), {"parameterization": parameterization}, [0.5, 2.0]
    variable = change_dist_size(RoundedStable.dist(*law, width=widths, **options), (20000, 2))
    ticks = pm.draw(variable, random_seed=1, mode=UNCOMPILED) / widths
    assert (ticks == ticks.round()).all()
    for column, width in zip(ticks.T, widths, strict=True):
        chances = np.diff([0, *stats.cdf(width * np.arange(-4.5, 5), *law, **options), 1])
        counts = np.bincount(column.clip(-5, 5).astype(int) + 5)
        assert chisquare(counts, 20000 * chances).pvalue > 1e-4
    start = support_point(variable).eval(mode=UNCOMPILED)
    assert start.shape == (20000, 2)
    assert (start % widths == 0).all()


def test_bad_input():
    with pytest.raises(ValueError, match="width must be positive"):
        RoundedStable.dist(1.5, width=0)
    with pytest.raises(ValueError, match="'S0', 'S1', 'B'"):
        RoundedStable.dist(1.5, width=1, parameterization="S2")


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        RoundedStable("y", *priors(), width=5, observed=DATA)
    return model


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["pymc", "numpyro"])
def test_nuts_and_loo_with_most_values_at_zero(model, sampler):
    assert np.mean(DATA == 0) > 0.5
    values, places = np.unique(DATA, return_inverse=True)
    pointwise = by_the_cdf(values, 5, *GRID)[..., places]
    idata = pm.sample(model=model, **NUTS | {"nuts_sampler": sampler})
    assert_exact(idata, pointwise)
    assert not idata.sample_stats["diverging"].any()

    loo = az.loo(pm.compute_log_likelihood(idata, model=model, progressbar=False))
    pointwise = pointwise.reshape(-1, DATA.size)
    total = pointwise.sum(axis=1, keepdims=True)
    exact = (logsumexp(total) - logsumexp(total - pointwise, axis=0)).sum()
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(exact, abs=0.5)


@pytest.mark.long
def test_the_hessian_is_that_of_fit():
    result, v, direction = stats.fit(DATA, width=5), pt.dvector(), pt.dvector()
    gradient = pt.grad(pm.logp(RoundedStable.dist(v[0], v[1], v[2], v[3], width=5), DATA).sum(), v)
    row = pytensor.function(
        [v, direction], pt.grad((gradient * direction).sum(), v), mode=UNCOMPILED
    )
    best = [result.alpha, result.beta, result.mu, result.sigma]
    hessian = np.array([row(best, axis) for axis in np.eye(4)])
    np.testing.assert_allclose(np.linalg.inv(-hessian), result.cov, atol=1e-4)
