"""`pm.Truncated` and `pm.Censored` around `RoundedStable`."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.utils import ParameterValueError
from scipy.integrate import trapezoid
from scipy.stats import chisquare, norm

from pymc_stable import RoundedStable, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.distributions.test_with_pymc import GRID, NUTS, assert_exact, priors

BOTH = pytest.mark.parametrize("wrapper", [pm.Censored, pm.Truncated])
LAW, WIDTH = (1.3, 0.5, 0.2, 1.1), 0.7  # 3 * 0.7 is not the double 2.1
pytestmark = pytest.mark.filterwarnings("error:.*not multiples")


def by_counting(wrapper, law, lower, upper, **options):
    """Each outcome and its probability, from those of the unbounded law's ticks."""
    ticks = (WIDTH * np.arange(-20, 21)).round(9)  # the first and last stand for all beyond
    chances = np.diff([0, *stats.cdf(ticks[1:] - WIDTH / 2, *law, **options), 1])
    seen = ticks.clip(-np.inf if lower is None else lower, upper)
    if wrapper is pm.Truncated:
        seen, chances = ticks[seen == ticks], chances[seen == ticks]
    outcomes, places = np.unique(seen, return_inverse=True)
    return outcomes, np.bincount(places, chances) / chances.sum()


@BOTH
@pytest.mark.parametrize(
    ("lower", "upper", "parameterization"),
    [(-1.4, 2.1, "S0"), (-1.5, 2.3, "S1"), (2.1, None, "B"), (None, 0, "S0"), (2.8, 7, "S1")],
)
@pytest.mark.long
def test_probabilities_gradients_and_draws(wrapper, lower, upper, parameterization):
    v, options = pt.dvector(), {"parameterization": parameterization}
    outcomes, chances = by_counting(wrapper, LAW, lower, upper, **options)
    single = np.abs(outcomes) < 14

    def bounded(*law):
        return wrapper.dist(RoundedStable.dist(*law, width=WIDTH, **options), lower, upper)

    def exact(point):
        return np.log(by_counting(wrapper, point, lower, upper, **options)[1][single])

    logp = pm.logp(bounded(v[0], v[1], v[2], v[3]), outcomes[single] + 1e-12)
    value, gradient = pytensor.function([v], [logp, pt.grad(logp.sum(), v)], mode=UNCOMPILED)(LAW)
    np.testing.assert_allclose(value, exact(LAW), rtol=1e-9)
    want = [(exact(LAW + h) - exact(LAW - h)).sum() / 2e-5 for h in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(gradient, want, rtol=1e-5, atol=1e-6)

    draws = pm.draw(change_dist_size(bounded(*LAW), 20000), random_seed=1, mode=UNCOMPILED)
    counts = (draws.clip(-14, 14).round(9)[:, None] == outcomes).sum(axis=0)
    assert chisquare(counts, 20000 * chances).pvalue > 1e-4


@BOTH
def test_a_bound_and_a_width_for_each_point(wrapper):
    width, upper, y = np.array([0.5, 1, 2, 2]), np.array([1, np.inf, 4, 4]), np.array([1, 9, 0, 6])
    variable = wrapper.dist(RoundedStable.dist(*LAW, width=width), None, upper)
    want = stats.cdf(y + width / 2, *LAW) - stats.cdf(y - width / 2, *LAW)
    if wrapper is pm.Censored:
        want[0] = stats.sf(0.75, *LAW)
    else:
        want /= stats.cdf(upper + width / 2, *LAW)
    np.testing.assert_allclose(np.exp(pm.logp(variable, y).eval()), [*want[:3], 0])


def test_truncation_far_out_in_a_light_tail():
    variable = pm.Truncated.dist(RoundedStable.dist(2, width=0.1, shape=3), lower=[[30], [40]])
    edges = np.array([[29.95], [39.95]])
    want = 1 - norm.sf(edges + 0.1, scale=2**0.5) / norm.sf(edges, scale=2**0.5)
    got = pm.logp(variable, support_point(variable)).eval(mode=UNCOMPILED)
    np.testing.assert_allclose(np.exp(got), np.tile(want, 3))
    assert np.abs(pm.draw(variable, random_seed=0, mode=UNCOMPILED) - edges - 0.5).max() < 0.5


def test_a_gap_in_truncated_data_favours_no_law():
    x, sigma = np.linspace(-2, 5, 7001), np.array([[0.1], [10]])
    law = RoundedStable.dist(1.5, sigma=sigma, width=1)
    variable = pm.Truncated.dist(law, 0, 3, shape=(2, 7001))
    heights = np.exp(pm.logp(variable, x).eval(mode=UNCOMPILED))
    np.testing.assert_allclose(trapezoid(heights, x), 1, rtol=1e-5)


def test_bad_bounds():
    empty = pm.Truncated.dist(RoundedStable.dist(1.5, width=1), 0.2, 0.8)
    with pytest.raises(ParameterValueError, match="multiple of width"):
        pm.logp(empty, 0.5).eval(mode=UNCOMPILED)
    assert np.isnan(pm.draw(empty, mode=UNCOMPILED))
    with pytest.raises(NotImplementedError, match="not both"):
        pm.logp(pm.Censored.dist(empty, 0, 1), 0)


@BOTH
@pytest.mark.filterwarnings("ignore:.*imputed")
@pytest.mark.parametrize("last", [4.0, np.nan])
def test_data_off_the_grid_get_one_warning(wrapper, last):
    def built(*y):
        with pm.Model() as model:
            law = RoundedStable.dist(1.5, width=[1, 1, 1, 2])
            wrapper("y", law, lower=None, upper=8.5, observed=[*y, last])
        return model

    built(0, 1, 8.5 if wrapper is pm.Censored else 8).logp()
    model = built(0.5, 1.5, 3)
    with pytest.warns(UserWarning, match="2 values of y.* not multiples"):
        model.logp()
    model.logp()


@pytest.mark.long
@pytest.mark.parametrize(("wrapper", "sampler"), [(pm.Censored, "nutpie"), (pm.Truncated, "pymc")])
def test_nuts_and_predictive_draws(wrapper, sampler):
    data = 2 * np.round(stats.rvs(1.2, 0.3, 0.0, 1.5, size=150, rng=0) / 2)
    data = data.clip(-4, 8) if wrapper is pm.Censored else data[(data >= -4) & (data <= 8)]
    below = stats.cdf(np.arange(-5.0, 10, 2), *GRID)
    if wrapper is pm.Censored:
        below[..., 0], below[..., -1] = 0, 1
    chances = np.diff(below) / (below[..., -1:] - below[..., :1])
    with pm.Model():
        wrapper("y", RoundedStable.dist(*priors(), width=2), -4, 8, observed=data)
        # alpha's posterior has a long tail. With fewer draws its variance's error is understated.
        idata = pm.sample(**NUTS | {"nuts_sampler": sampler, "draws": 2400})
        again = pm.sample_posterior_predictive(idata, progressbar=False, random_seed=0)
    assert_exact(idata, np.log(chances)[..., (data / 2 + 2).astype(int)])
    assert set(again.posterior_predictive["y"].values.flat) == set(range(-4, 9, 2))
