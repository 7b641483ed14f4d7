"""`MvStable` in PyMC."""

import warnings

import arviz as az
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import scipy.stats
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from pytensor.graph.replace import vectorize_graph

from pymc_stable import MvStable, stats
from pymc_stable._pymc import is_pymc_6
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED

MU = np.array([1.0, -2.0, 0.5])
SCALE = np.array([[2.0, 0.9, -0.3], [0.9, 1.0, 0.1], [-0.3, 0.1, 0.5]])
CHOL = np.linalg.cholesky(SCALE)
X = stats.mv_rvs(1.6, MU, SCALE, size=6, rng=1)
GAPS = np.where(
    np.array([[0, 0, 0], [1, 0, 0], [0, 1, 1], [1, 1, 1], [1, 0, 0], [0, 0, 0]]), np.nan, X
)
RUN = dict(chains=2, cores=1, progressbar=False, compute_convergence_checks=False, random_seed=1)


@pytest.fixture(autouse=True)
def _plain_inner_graphs(request):
    """A random variable compiles its own graph in the default mode, whatever the outer one is."""
    if request.node.get_closest_marker("long"):
        yield
    else:
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            yield


def value(graph):
    return graph.eval(mode=UNCOMPILED)


def differences(function, point, step=1e-6):
    moves = step * np.eye(point.size)
    return np.array([(function(point + m) - function(point - m)) / (2 * step) for m in moves])


@pytest.mark.parametrize("x", [X, GAPS, X[0], GAPS[1]], ids=["rows", "gaps", "row", "gap"])
@pytest.mark.parametrize(
    "form",
    [dict(scale=SCALE), dict(chol=CHOL * [1, -1, 1]), dict(tau=np.linalg.inv(SCALE))],
    ids=min,
)
def test_logp_in_each_form(form, x):
    got = value(pm.logp(MvStable.dist(1.6, mu=MU, **form), x))
    np.testing.assert_allclose(got, stats.mv_logpdf(x, 1.6, MU, SCALE), atol=1e-12)


@pytest.mark.parametrize("x", [X, GAPS], ids=["rows", "gaps"])
@pytest.mark.parametrize(
    ("alpha", "mu", "scale"),
    [
        (1.6, X[::-1], SCALE),
        (np.linspace(1, 2, 6), 0.5, SCALE),
        (np.array([[0.8], [2]]), MU, SCALE),
        (1.6, np.arange(2.0)[:, None, None], SCALE),
        (1.6, MU, SCALE * np.arange(1, 7)[:, None, None]),
        (1.6, MU, SCALE * np.arange(1, 3)[:, None, None, None]),
    ],
)
def test_batches(alpha, mu, scale, x):
    law = MvStable.dist(alpha, mu=mu, scale=scale)
    np.testing.assert_allclose(value(pm.logp(law, x)), stats.mv_logpdf(x, alpha, mu, scale))
    shape = stats.mv_rvs(alpha, mu, scale).shape
    assert pm.draw(law, mode=UNCOMPILED).shape == shape
    np.testing.assert_array_equal(
        value(support_point(law)), np.broadcast_to(mu, shape), strict=True
    )


def test_draws_follow_the_law():
    x = pm.draw(
        MvStable.dist(1.3, mu=MU, tau=np.linalg.inv(SCALE), size=20_000), 1, 1, mode=UNCOMPILED
    )
    for w in np.array([[1, 0, 0], [1, -2, 0.5]]):
        law = 1.3, 0, w @ MU, np.sqrt(w @ SCALE @ w)
        assert scipy.stats.kstest(x @ w, stats.cdf, law).pvalue > 1e-3


def unpack(point, xp):
    """alpha, mu and a symmetric scale."""
    matrix = point[4:].reshape((3, 3))
    return point[0], point[1:4], (matrix + xp.transpose(matrix)) / 2


POINT = np.concatenate([[1.6], MU, SCALE.ravel()])
AWKWARD = np.vstack([GAPS, MU, 1e300 * X[0]])  # with radii of 0 and 1e300
# FAST_RUN is C under PyMC 5, and numba under 6.
SLOW_MODES = [pytest.param(mode, marks=pytest.mark.long) for mode in ("FAST_RUN", "JAX")]


@pytest.mark.parametrize("mode", [pytest.param(UNCOMPILED, id="plain"), *SLOW_MODES])
def test_gradient_and_invalid_parameters_on_each_back_end(mode):
    with pm.Model() as model:
        alpha, mu, scale = unpack(pm.Flat("point", shape=13), pt)
        MvStable("y", alpha, mu=mu, scale=scale, observed=AWKWARD)
    if mode == "JAX":  # as NumPyro has it
        import jax
        from pymc.sampling.jax import get_jaxified_logp

        logp = get_jaxified_logp(model)
        function = jax.jit(jax.value_and_grad(lambda point: logp([point])))
    else:
        function = pm.compile(model.value_vars, [model.logp(), model.dlogp()], mode=mode)
        function = cloudpickle.loads(cloudpickle.dumps(function))  # as a spawned chain gets it

    def want(point):
        return stats.mv_logpdf(AWKWARD, *unpack(point, np)).sum()

    got, gradient = function(POINT)
    assert got == pytest.approx(want(POINT), rel=1e-13)
    np.testing.assert_allclose(gradient, differences(want, POINT), rtol=1e-6, atol=1e-6)
    for place, bad in [(0, 2.1), (0, 0), (5, 9), (4, 0), (12, -1), (4, np.nan)]:
        assert function(np.where(np.arange(13) == place, bad, POINT))[0] == -np.inf


def test_the_gradient_at_alpha_2():
    point = pt.dvector()
    alpha, mu, scale = unpack(point, pt)
    logp = pm.logp(MvStable.dist(alpha, mu=mu, scale=scale), X).sum()
    gradient = pt.grad(logp, point).eval({point: np.append(2, POINT[1:])}, mode=UNCOMPILED)
    np.testing.assert_allclose(gradient[1:4], np.linalg.solve(2 * SCALE, (X - MU).sum(axis=0)))
    below, at = (stats.mv_logpdf(X, a, MU, SCALE) for a in (2 - 2**-24, 2))
    assert gradient[0] == pytest.approx(-np.expm1(below - at).sum() * 2**24, rel=1e-6)


@pytest.mark.parametrize("alpha", [0.7, 1.99])
def test_second_derivatives(alpha):
    point, direction = pt.dvector(), pt.dvector()
    logp = pm.logp(MvStable.dist(point[0], mu=point[1:], chol=CHOL), np.vstack([X, MU])).sum()
    gradient = pt.grad(logp, point)
    function = pytensor.function(
        [point, direction], [gradient, pt.grad(gradient @ direction, point)], mode=UNCOMPILED
    )
    at = np.append(alpha, MU)
    hessian = [function(at, row)[1] for row in np.eye(4)]
    np.testing.assert_allclose(hessian, differences(lambda p: function(p, p)[0], at), 1e-5, 1e-5)


def test_a_graph_can_be_vectorised():
    alpha, alphas = pt.dscalar(), np.array([1.0, 1.5])
    logp = vectorize_graph(
        pm.logp(MvStable.dist(alpha, chol=CHOL), X), {alpha: pt.as_tensor(alphas)}
    )
    np.testing.assert_allclose(value(logp), stats.mv_logpdf(X, alphas[:, None], 0, SCALE))


@pytest.mark.parametrize("batched", [False, True])
def test_mixture(batched):
    alpha, mu, scale = np.array([1.2, 1.9]), np.array([MU, -MU]), np.array([SCALE, 3 * SCALE])
    parts = [MvStable.dist(a, mu=m, scale=s) for a, m, s in zip(alpha, mu, scale, strict=True)]
    law = pm.Mixture.dist(
        [0.3, 0.7], MvStable.dist(alpha, mu=mu, scale=scale) if batched else parts
    )
    want = np.exp(stats.mv_logpdf(X[:, None], alpha, mu, scale)) @ [0.3, 0.7]
    np.testing.assert_allclose(value(pm.logp(law, X)), np.log(want))
    assert pm.draw(law, 5, mode=UNCOMPILED).shape == (5, 3)


def test_dims_and_data():
    with pm.Model(coords={"day": range(6), "asset": list("abc")}) as model:
        dims = ("day", "asset")
        gaps = MvStable(
            "gaps", 1.6, scale=SCALE, observed=pd.DataFrame(GAPS).astype("Float64"), dims=dims
        )
        MvStable("data", 1.6, scale=SCALE, observed=pm.Data("x", X))
        pm.set_data({"x": X[:2]})
    assert not model.free_RVs  # nothing is imputed
    assert pm.draw(gaps, mode=UNCOMPILED).shape == (6, 3)
    assert "MvStable(1.6" in gaps.str_repr()
    for got, x in zip(model.logp(sum=False), (GAPS, X[:2]), strict=True):
        np.testing.assert_allclose(value(got), stats.mv_logpdf(x, 1.6, 0, SCALE))


@pytest.mark.parametrize("form", ["scale", "chol", "tau"])
def test_a_singular_constant(form):
    with pm.Model() as model:
        y = MvStable("y", 1.6, **{form: np.diag([1.0, 0, 1])}, observed=X)
    assert model.compile_logp(mode=UNCOMPILED)({}) == -np.inf
    assert np.isnan(pm.draw(y, mode=UNCOMPILED)).all()
    with pytest.raises(ParameterValueError, match="positive definite"):
        value(pm.logp(y, X))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(), "exactly one of scale, chol and tau"),
        (dict(scale=SCALE, chol=CHOL), "exactly one"),
        (dict(scale=MU), "square matrix"),
        (dict(scale=CHOL), "not symmetric"),
        (dict(chol=CHOL.T), "lower triangular"),
        (dict(scale=SCALE, mu=[0, 0]), "2 in mu and 3 in the scale"),
        (dict(scale=SCALE, shape=(5, 2)), "2 in the data and 3"),
        (dict(scale=SCALE, observed=X.T), "6 in the data and 3"),
        (dict(scale=SCALE, observed=X[:, :1]), "1 in the data and 3"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        MvStable("y", 1.6, **arguments)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # of the empty row, in ArviZ 0
def test_loo_with_an_empty_row():
    with pm.Model():
        MvStable("y", pm.Uniform("alpha", 1.4, 1.6), scale=SCALE, observed=GAPS)
        idata = pm.sample_prior_predictive(200, random_seed=1)
        groups = {"posterior": {"alpha": idata.prior["alpha"].values}}
        idata = az.from_dict(groups) if is_pymc_6() else az.from_dict(**groups)
        pm.compute_log_likelihood(idata, progressbar=False)
    loo = az.loo(idata, pointwise=True)
    got = loo.elpd_i if is_pymc_6() else loo.loo_i
    np.testing.assert_allclose(got, stats.mv_logpdf(GAPS, 1.5, 0, SCALE), atol=0.02)


def test_holidays_get_a_warning():
    x = stats.mv_rvs(1.6, scale=SCALE, size=500, rng=1)
    with pm.Model(), warnings.catch_warnings(action="error"):
        MvStable("clean", 1.6, scale=SCALE, observed=x)
    x[:20] = 0
    with pm.Model(), pytest.warns(UserWarning, match="ties: 20 of its 500"):
        MvStable("y", 1.6, scale=SCALE, observed=x)


@pytest.mark.statistical
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro"])
def test_the_posterior_against_importance_sampling(sampler):
    """With gaps, an LKJ prior, predictive draws and LOO."""
    x = stats.mv_rvs(1.5, scale=SCALE[:2, :2], size=60, rng=3)
    x[:5, 0] = x[4:8, 1] = np.nan
    with pm.Model(coords={"day": range(60), "asset": ["a", "b"]}):
        alpha = pm.Uniform("alpha", 1, 2)
        chol, _, _ = pm.LKJCholeskyCov("chol", n=2, eta=1, sd_dist=pm.Uniform.dist(0, 3))
        MvStable("y", alpha, chol=chol, observed=x, dims=("day", "asset"))
        idata = pm.sample(700, tune=400, nuts_sampler=sampler, **RUN)
        if sampler == "pymc":
            pm.compute_log_likelihood(idata, progressbar=False)
            predicted = pm.sample_posterior_predictive(idata, progressbar=False, random_seed=1)
            assert np.isfinite(predicted.posterior_predictive["y"].values).all()
            assert idata.log_likelihood["y"].dims == ("chain", "draw", "day")
            assert np.isfinite(az.loo(idata, pointwise=True).pareto_k.values[5:]).all()

    # The prior is flat in these four, and the box holds the whole posterior.
    box = scipy.stats.qmc.scale(
        scipy.stats.qmc.Sobol(4, seed=1).random(2**14), [1, 0.6, 0.4, -0.1], [2, 2.5, 1.8, 0.99]
    )
    one, other, rho = box[:, 1:].T
    scale = np.array([[one**2, rho * one * other], [rho * one * other, other**2]]).T
    loglik = np.concatenate(
        [
            stats.mv_logpdf(x, a[:, None], 0, s[:, None]).sum(axis=1)
            for a, s in zip(np.split(box[:, 0], 8), np.split(scale, 8), strict=True)
        ]
    )
    weights = scipy.special.softmax(loglik)
    posterior = idata.posterior
    draws = [posterior["alpha"], *np.moveaxis(posterior["chol_stds"].values, -1, 0)]
    for got, exact in zip([*draws, posterior["chol_corr"][..., 0, 1]], box.T, strict=True):
        mean = weights @ exact
        for power in (1, 2):
            moments = (np.asarray(got) - mean) ** power
            assert abs(moments.mean() - weights @ (exact - mean) ** power) < 4 * az.mcse(moments)
