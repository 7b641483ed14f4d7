"""`mv_logpdf`, `mv_rvs` and `mv_fit`."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.integrate
import scipy.optimize
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_stable import stats
from tests.reference.compare import error

MU = np.array([1.0, -2.0, 0.5])
SCALE = np.array([[2.0, 0.9, -0.3], [0.9, 1.0, 0.1], [-0.3, 0.1, 0.5]])


def sample(n, alpha=1.6, seed=1):
    return stats.mv_rvs(alpha, MU, SCALE, size=n, rng=seed)


def test_values_published_with_mvpd():
    for x, want in (([0, 1], 0.0121182824699044), ([0, 1, 2], 0.00160317218350272)):
        got = stats.mv_logpdf(x, 1.71, scale=7.5 + 2.5 * np.eye(len(x)))
        assert np.exp(got) == pytest.approx(want, rel=1e-12)


def test_the_cauchy_and_the_gaussian():
    x = sample(500, 1.2)
    cauchy = scipy.stats.multivariate_t(MU, SCALE, df=1)
    assert error(stats.mv_logpdf(x, 1, MU, SCALE), cauchy.logpdf(x)).max() < 1e-11
    gaussian = scipy.stats.multivariate_normal(MU, 2 * SCALE)
    assert error(stats.mv_logpdf(x, 2, MU, SCALE), gaussian.logpdf(x)).max() < 1e-11


@given(st.floats(0.2, 2))
@settings(max_examples=25)
def test_one_dimension_is_the_stable_law(alpha):
    x = 1 + np.sinh(np.linspace(-30, 30, 401))
    got = stats.mv_logpdf(x[:, None], alpha, [1], [[9]])
    assert error(got, stats.logpdf(x, alpha, 0, 1, 3)).max() < 1e-10


def test_every_parameter_broadcasts():
    x, alpha = sample(4)[:, None, None], np.array([[0.8], [1.9]])
    mu, scale = np.outer([0, 1, 2], MU), SCALE * np.array([1, 2, 3])[:, None, None]
    x[1, ..., 0] = np.nan
    got = stats.mv_logpdf(x, alpha, mu, scale)
    assert got.shape == (4, 2, 3)
    for i, j, k in np.ndindex(got.shape):
        assert got[i, j, k] == pytest.approx(
            stats.mv_logpdf(x[i, 0, 0], alpha[j, 0], mu[k], scale[k])
        )
    assert stats.mv_rvs(alpha, mu, scale, rng=1).shape == (2, 3, 3)
    assert stats.mv_logpdf(np.zeros((0, 3)), 1.5, MU, SCALE).shape == (0,)


def test_a_margin_is_the_integral_over_what_is_missing():
    t, step = np.linspace(-15, 15, 601, retstep=True)
    line = np.column_stack([0 * t + 0.3, np.sinh(t), 0 * t + 2])
    integral = np.exp(stats.mv_logpdf(line, 1.4, MU, SCALE)) @ np.cosh(t) * step
    got = stats.mv_logpdf([[0.3, None, 2], [None, 4, None], [None] * 3], 1.4, MU, SCALE)
    assert got == pytest.approx([np.log(integral), stats.logpdf(4, 1.4, 0, -2, 1), 0], abs=1e-10)


def test_any_units_and_any_radius():
    x, units = sample(5), np.array([1e-150, 1, 1e140])
    got = stats.mv_logpdf(x * units, 1.6, MU * units, SCALE * np.outer(units, units))
    assert got + np.log(units).sum() == pytest.approx(stats.mv_logpdf(x, 1.6, MU, SCALE), abs=1e-12)
    near, far, beyond = stats.mv_logpdf(np.outer([1e100, 1e300, np.inf], MU), 1.6, MU, SCALE)
    assert near - far == pytest.approx(4.6 * np.log(1e200), rel=1e-13)
    assert beyond == -np.inf


@pytest.mark.parametrize("alpha", [0.3, 1, 1.7, 1.99, 2])
def test_projections_of_draws_are_stable(alpha):
    x = sample(20_000, alpha)
    for w in np.array([[1, 0, 0], [1, -2, 0.5], [0.2, 0.3, 0.5]]):
        law = alpha, 0, w @ MU, np.sqrt(w @ SCALE @ w)
        assert scipy.stats.kstest(x @ w, stats.cdf, law).pvalue > 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(scale=[[1, 2], [2, 1]]), "positive definite.*eigenvalue is -1"),
        (dict(scale=[[1, 1], [1, 1]]), "positive definite"),
        (dict(scale=[[1, 0], [0.5, 1]]), "not symmetric"),
        (dict(scale=[[1, 0], [0, np.nan]]), "finite"),
        (dict(scale=[1, 2]), "square matrix"),
        (dict(scale=np.ones((2, 3))), "square matrix"),
        (dict(scale=[[1]], mu=[0, 0]), "2 in mu and 1 in the scale"),
        (dict(mu=np.zeros((5, 2)), alpha=[1, 1.5]), "do not broadcast"),
        (dict(mu=[0, np.inf]), "mu must be finite"),
        (dict(alpha=2.5), r"alpha must be in \(0, 2\]"),
    ],
)
def test_a_bad_law_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        stats.mv_logpdf([0, 1], **{"alpha": 1.5} | arguments)
    with pytest.raises(ValueError, match=message):
        stats.mv_rvs(**{"alpha": 1.5} | arguments)


def test_shapes_that_do_not_fit_the_law():
    with pytest.raises(ValueError, match="1 in the data and 3 in the scale"):
        stats.mv_logpdf(np.zeros((3, 1)), 1.5, scale=SCALE)
    with pytest.raises(ValueError, match="x must have shape"):
        stats.mv_logpdf(1.0, 1.5)
    with pytest.raises(ValueError, match="size 1 cannot hold"):
        stats.mv_rvs([1.5, 1.6], MU, size=1)
    with pytest.raises(TypeError, match="mu= for loc="):
        stats.mv_rvs(1.5, loc=MU)


def assert_is_a_maximum(fit, x):
    assert fit.loglik == pytest.approx(stats.mv_logpdf(x, fit.alpha, fit.mu, fit.scale).sum())
    rng = np.random.default_rng(0)
    for _ in range(10):
        alpha, mu, scale = (1e-4 * rng.normal(size=shape) for shape in [(), 3, (3, 3)])
        for sign in (1, -1):
            law = min(fit.alpha + sign * alpha, 2), fit.mu + sign * mu
            moved = stats.mv_logpdf(x, *law, fit.scale + sign * (scale + scale.T))
            assert moved.sum() < fit.loglik


@pytest.mark.parametrize("alpha", [0.3, 1, 1.7, 1.97])
def test_a_fit_is_the_maximum_and_near_the_truth(alpha):
    x = sample(3000, alpha)
    fit = stats.mv_fit(x)
    assert_is_a_maximum(fit, x)
    gain = fit.loglik - stats.mv_logpdf(x, alpha, MU, SCALE).sum()
    assert 0 < 2 * gain < scipy.stats.chi2(10).isf(1e-3)


def test_a_fit_of_light_tails_is_the_gaussians():
    x = np.random.default_rng(1).uniform(size=(200, 3))
    fit = stats.mv_fit(x)
    assert fit.alpha == 2
    np.testing.assert_allclose(fit.mu, x.mean(axis=0))
    np.testing.assert_allclose(fit.scale, np.cov(x.T, bias=True) / 2, atol=1e-8)


def test_small_samples_are_fitted_no_worse_than_by_a_gaussian():
    for seed in range(15):
        x = sample(20, 1.9, seed)
        gaussian = scipy.stats.multivariate_normal(x.mean(axis=0), np.cov(x.T, bias=True))
        assert stats.mv_fit(x).loglik > gaussian.logpdf(x).sum() - 1e-6


def test_a_fit_of_one_column_is_the_symmetric_fit():
    y = stats.rvs(1.4, 0, 3, 2, size=500, rng=1)
    got, want = stats.mv_fit(y[:, None]), stats.fit(y, fixed={"beta": 0})
    assert [got.alpha, got.mu[0], got.scale[0, 0] ** 0.5, got.loglik] == pytest.approx(
        [want.alpha, want.mu, want.sigma, want.loglik], abs=1e-4
    )


def test_a_fit_in_any_units():
    x, units, origin = sample(500), np.array([1e-120, 1, 1e100]), np.array([0, 1e6, 0])
    got, want = stats.mv_fit(pd.DataFrame(x * units + origin)), stats.mv_fit(x)
    assert got.alpha == pytest.approx(want.alpha, abs=1e-6)
    np.testing.assert_allclose((got.mu - origin) / units, want.mu, atol=1e-6)
    np.testing.assert_allclose(got.scale / np.outer(units, units), want.scale, atol=1e-6)


def test_a_fit_counts_margins():
    x = sample(600)
    x[np.random.default_rng(2).random(x.shape) < 0.2] = np.nan
    with pytest.warns(UserWarning, match="missing values") as caught:
        fit = stats.mv_fit(np.ma.masked_invalid(x))
    assert len(caught) == 2  # of empty rows, and of partial ones
    assert fit.n == (~np.isnan(x)).any(axis=1).sum()
    assert_is_a_maximum(fit, x)


def test_holidays():
    x = sample(1000) - MU
    x[:40] = 0
    with pytest.warns(UserWarning, match="ties: 40 of its 1000"):
        assert stats.mv_fit(x).n == 1000
    x[:300] = 0
    with pytest.warns(UserWarning, match="ties: 300|uses the other 700"):
        assert stats.mv_fit(x).loglik == stats.mv_fit(x[300:]).loglik
    x[:600] = 0
    with pytest.warns(UserWarning, match="ties: 600"), pytest.raises(ValueError, match="ties"):
        stats.mv_fit(x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x[:11], "Too few rows: mv_fit needs 12"),
        (lambda x: x.T, "needs 102 for 100 variables, but got 3"),
        (lambda x: np.where(np.arange(100)[:, None] % 3 == [0, 1, 1], x, np.nan)[::3], "Too few"),
        (lambda x: x[:, 0], "use stats.fit"),
        (lambda x: x * [1, 0, 1], "Column 1 of data is constant"),
        (lambda x: np.column_stack([x, x[:, 0] - x[:, 1]]), "combination of others"),
        (lambda x: x * [1, np.inf, 1], "infinite"),
        (lambda x: x * 1e200, "rescale"),
        (lambda x: pd.DataFrame(x).assign(day=pd.date_range("2020", periods=100)), "dates"),
    ],
)
def test_data_that_cannot_be_fitted(change, message):
    with pytest.raises(ValueError, match=message):
        stats.mv_fit(change(sample(100)))


def test_a_long_call_is_cut_into_pieces_without_a_trace(monkeypatch):
    x, alpha = stats.mv_rvs(1.5, scale=np.eye(3), size=50, rng=0), np.linspace(0.5, 2, 50)
    whole = stats.mv_logpdf(x, alpha)
    monkeypatch.setattr("pymc_stable._kernels.elliptical.evaluate.EVALUATE.points_a_call", 7)
    np.testing.assert_array_equal(stats.mv_logpdf(x, alpha), whole)


@pytest.mark.parametrize("fixed", [{"alpha": 1.0}, {"mu": [1.5, -2]}, {"alpha": 1.9, "mu": 0}])
def test_a_fit_with_fixed_values_is_the_maximum_over_the_rest(fixed):
    data = sample(80)[:, :2]
    data[:5, 0] = np.nan
    with pytest.warns(UserWarning, match="missing"):
        result = stats.mv_fit(data, fixed=fixed)
    for name, value in fixed.items():
        np.testing.assert_array_equal(getattr(result, name), value)

    def loss(v):
        factor = np.array([[np.exp(v[3]), 0], [v[4], np.exp(v[5])]])
        law = {"alpha": v[0], "mu": v[1:3], "scale": factor @ factor.T} | fixed
        return -stats.mv_logpdf(data, **law).sum()

    bounds = [(0.5, 1.999), *[(-3, 3)] * 5]
    best = scipy.optimize.minimize(loss, [1.5, 1, -2, 0, 0, 0], bounds=bounds, tol=1e-13)
    assert result.loglik == pytest.approx(-best.fun, abs=1e-6)
    assert result.loglik == pytest.approx(
        stats.mv_logpdf(data, result.alpha, result.mu, result.scale).sum()
    )


def test_a_fit_with_alpha_fixed_at_two_is_the_gaussians():
    data = sample(50)
    result = stats.mv_fit(data, fixed={"alpha": 2})
    np.testing.assert_allclose(2 * result.scale, np.cov(data.T, bias=True))


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"scale": SCALE}, "use alpha, mu or both"),
        ({"alpha": 2.5}, "alpha must be in"),
        ({"alpha": [1, 2]}, "single number"),
        ({"mu": [0, 0]}, "each of the 3 columns"),
        ({"mu": [0, np.nan, 0]}, "mu must be finite"),
    ],
)
def test_bad_fixed_values(fixed, message):
    with pytest.raises(ValueError, match=message):
        stats.mv_fit(sample(50), fixed=fixed)


def test_cauchy_draws_given_others_are_students():
    """Each row has its own pattern of gaps, and each of two laws its own scale."""
    rows = np.array([[9.0, np.nan, np.nan], [np.nan, -40.0, 3.0], [np.nan] * 3, [1.0, 2.0, 3.0]])
    scales = np.array([SCALE, SCALE[::-1, ::-1] * 100])
    draws = stats.mv_rvs(1.0, MU, scales[:, None], given=rows, size=(4000, 2, 4), rng=0)
    for (i, scale), (j, row) in itertools.product(enumerate(scales), enumerate(rows)):
        has, drawn = ~np.isnan(row), draws[:, i, j]
        assert (drawn[:, has] == row[has]).all()
        if has.all():
            continue
        inverse, off, freedom = np.linalg.inv(scale[has][:, has]), (row - MU)[has], 1 + has.sum()
        slopes = scale[~has][:, has] @ inverse
        rest = scale[~has][:, ~has] - slopes @ scale[has][:, ~has]
        spread = np.sqrt(rest.sum() * (1 + off @ inverse @ off) / freedom)
        student = scipy.stats.t(freedom, (MU[~has] + slopes @ off).sum(), spread)
        assert scipy.stats.kstest(drawn[:, ~has].sum(axis=1), student.cdf).pvalue > 1e-4


@settings(max_examples=12)
@given(
    st.floats(0.2, 2) | st.sampled_from([2, 2 - 1e-9]),
    st.sampled_from([1, 3, 60]),
    st.sampled_from([0, 1e-3, 2, 9, 1e6]),
)
def test_draws_given_others_follow_the_ratio_of_densities(alpha, count, radius):
    row = np.r_[radius, np.zeros(count - 1), np.nan]
    radius = 0 if alpha == 2 else radius  # the Gaussian's gap does not depend on it
    drawn = np.log(np.abs(stats.mv_rvs(alpha, given=row, size=3000, rng=0)[:, -1]))
    grid = np.linspace(drawn.min() - 10, drawn.max() + 15, 4000)
    points = np.zeros((grid.size, count + 1))
    points[:, 0], points[:, -1] = radius, np.exp(grid)
    log_ratio = stats.mv_logpdf(points, alpha) - stats.mv_logpdf(points[0, :-1], alpha)
    cdf = scipy.integrate.cumulative_trapezoid(2 * np.exp(log_ratio + grid), grid, initial=0)
    assert scipy.stats.kstest(np.interp(drawn, grid, cdf), "uniform").pvalue > 1e-4


def test_filling_gaps_in_draws_of_many_laws_keeps_each_law():
    alpha = np.random.default_rng(0).uniform(0.5, 2, 6000)
    holed = stats.mv_rvs(alpha, MU, SCALE, rng=1) * [1, np.nan, 1]
    weights = np.array([1.0, -2.0, 1.0])
    total = stats.mv_rvs(alpha, MU, SCALE, given=holed, rng=2) @ weights
    uniform = stats.cdf(total, alpha, 0, weights @ MU, np.sqrt(weights @ SCALE @ weights))
    assert scipy.stats.kstest(uniform, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"given": [np.inf, np.nan]}, "given must be finite"),
        ({"given": 1.0}, r"given must have shape \(..., d\)"),
        ({"given": [1, np.nan], "scale": SCALE}, "number of variables"),
        ({"given": [[1, np.nan]] * 3, "size": 2}, "cannot"),
        ({"given": [1e200, np.nan]}, "too improbable"),
    ],
)
def test_bad_given_values(options, message):
    with pytest.raises(ValueError, match=message):
        stats.mv_rvs(1.5, **options)
