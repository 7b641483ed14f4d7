"""`fit` on data that were recorded only in a range, against SciPy's search."""

import numpy as np
import pytest
from scipy.optimize import minimize

from pymc_stable import stats

TRUTH = np.array([1.4, 0.6, 1.0, 2.0])
ALL = stats.rvs(*TRUTH, size=6000, rng=0)


def log_likelihood(law, y, lower, upper, width=None, **options):
    mass = stats.sf(lower, *law, **options) - stats.sf(upper, *law, **options)
    if width is None:
        return np.sum(stats.logpdf(y, *law, **options) - np.log(mass))
    return np.log((stats.sf(y - width / 2, *law) - stats.sf(y + width / 2, *law)) / mass).sum()


@pytest.mark.parametrize("form", ["S0", "S1", "B"])
@pytest.mark.parametrize(
    ("lower", "upper"),
    [(0, np.inf), (-np.inf, 4), (-3, 20), (np.resize([-2.0, 1, 3], 6000), np.inf)],
)
def test_it_finds_the_maximum_and_the_truth(lower, upper, form):
    is_seen = (lower < ALL) & (upper > ALL)
    y, lower = ALL[is_seen], lower[is_seen] if np.ndim(lower) else lower
    found = stats.fit(y, lower=lower, upper=upper, parameterization=form)
    law = np.array([found.alpha, found.beta, found.mu, found.sigma])
    assert found.loglik == pytest.approx(
        log_likelihood(law, y, lower, upper, parameterization=form)
    )
    bounds = [(1.05, 2), (-1, 1), (None, None), (0.1, None)]
    other = minimize(lambda at: -log_likelihood(at, y, lower, upper), TRUTH, bounds=bounds)
    assert found.loglik > -other.fun - 1e-4
    assert abs(found.alpha - TRUTH[0]) < 4 * found.stderr["alpha"] < 0.6


def test_rounded_values_count_with_their_whole_bins():
    y = ALL.round()[ALL.round() >= 0]
    found = stats.fit(y, lower=0, width=1)
    law = found.alpha, found.beta, found.mu, found.sigma
    assert found.loglik == pytest.approx(log_likelihood(law, y, -0.5, np.inf, width=1))
    assert abs(found.alpha - TRUTH[0]) < 4 * found.stderr["alpha"] < 0.6


def test_a_tempered_law():
    y = stats.rvs(*TRUTH, temper=0.1, size=6000, rng=0)
    found = stats.fit(y := y[y > -1], lower=-1, tempered=True)
    law = found.alpha, found.beta, found.mu, found.sigma
    assert found.loglik == pytest.approx(log_likelihood(law, y, -1, np.inf, temper=found.temper))
    assert found.loglik > log_likelihood(TRUTH, y, -1, np.inf, temper=0.1)


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"lower": 0}, "points lie outside"),
        ({"lower": 1, "upper": 1}, "less than upper"),
        ({"upper": np.nan}, "NaN"),
        ({"lower": [-1e9, -1e9]}, "one for each"),
    ],
)
def test_bad_limits(limits, cause):
    with pytest.raises(ValueError, match=cause):
        stats.fit(ALL, **limits)
