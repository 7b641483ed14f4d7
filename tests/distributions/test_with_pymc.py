"""Stable with the rest of PyMC. Samplers are judged against a posterior found by quadrature."""

import arviz as az
import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytest
from scipy.special import logsumexp
from scipy.stats import kstest

from pymc_stable import Stable, dims, stats

DATA = stats.rvs(1.2, 0.3, 0.0, 1.5, size=60, rng=0)
QUIET = {"progressbar": False, "random_seed": 1}
NUTS = {"draws": 600, "tune": 400, "chains": 2, "cores": 1, "nuts_sampler": "pymc"} | QUIET
ALPHAS, SIGMAS = np.meshgrid(
    0.5 + 1.5 * np.arange(0.5, 60) / 60, 0.5 + 3.5 * np.arange(0.5, 60) / 60
)
GRID = (ALPHAS[..., None], 0.3, 0.0, SIGMAS[..., None])


def priors():
    return pm.Uniform("alpha", 0.5, 2), 0.3, 0.0, pm.Uniform("sigma", 0.5, 4)


def exact_moments(log_likelihoods=None):
    total = (stats.logpdf(DATA, *GRID) if log_likelihoods is None else log_likelihoods).sum(axis=-1)
    weights = np.exp(total - logsumexp(total))
    means = {"alpha": (weights * ALPHAS).sum(), "sigma": (weights * SIGMAS).sum()}
    return {
        name: (means[name], (weights * (grid - means[name]) ** 2).sum())
        for name, grid in (("alpha", ALPHAS), ("sigma", SIGMAS))
    }


def assert_exact(idata, log_likelihoods=None):
    for name, (mean, variance) in exact_moments(log_likelihoods).items():
        draws = idata.posterior[name].values
        for values, want in ((draws, mean), ((draws - mean) ** 2, variance)):
            assert abs(values.mean() - want) < 4 * az.mcse(values)


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        data = pm.Data("data", DATA)
        Stable("y", *priors(), observed=data, shape=data.shape)
    return model


@pytest.fixture(scope="module")
def idata(model):
    return pm.sample(model=model, **NUTS)


@pytest.mark.long
def test_nuts(idata):
    assert_exact(idata)
    assert not idata.sample_stats["diverging"].any()


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["nutpie", "numpyro"])
def test_other_nuts_samplers(model, sampler):
    assert_exact(pm.sample(model=model, **NUTS | {"nuts_sampler": sampler}))


@pytest.mark.long
def test_spawned_chains_repeat_those_of_one_process(model, idata):
    spawned = pm.sample(model=model, **NUTS | {"cores": 2, "mp_ctx": "spawn"})
    np.testing.assert_allclose(spawned.posterior["alpha"], idata.posterior["alpha"])


@pytest.mark.long
def test_smc(model):
    result = pm.sample_smc(1000, chains=4, cores=1, model=model, **QUIET)
    assert_exact(result)


@pytest.mark.long
def test_advi(model):
    approximation = pm.fit(4000, model=model, obj_optimizer=pm.adam(learning_rate=0.005), **QUIET)
    posterior = approximation.sample(2000, random_seed=2).posterior
    for name, (mean, variance) in exact_moments().items():
        assert abs(posterior[name].mean() - mean) < 0.4 * np.sqrt(variance)
        assert 0.6 < posterior[name].std() / np.sqrt(variance) < 1.3


@pytest.mark.long
def test_map_and_hessian_are_those_of_fit():
    data = stats.rvs(1.5, 0.3, 1.0, 2.0, size=400, rng=3)
    result, names = stats.fit(data), ("alpha", "beta", "mu", "sigma")
    with pm.Model() as model:
        starts = zip(names, (1.4, 0.2, 0.9, 1.9), strict=True)
        Stable("y", *(pm.Flat(name, initval=start) for name, start in starts), observed=data)
    best = {name: np.float64(getattr(result, name)) for name in names}
    hessian = model.compile_d2logp(negate_output=False)(best)
    np.testing.assert_allclose(np.linalg.inv(-hessian), result.cov, atol=1e-5)

    with pm.Model():
        Stable("y", *priors(), observed=DATA)
        mode = pm.find_MAP(progressbar=False)
    result = stats.fit(DATA, fixed={"beta": 0.3, "mu": 0})
    if not isinstance(mode, dict):
        mode = mode.posterior
    assert float(np.squeeze(mode["alpha"])) == pytest.approx(result.alpha, rel=1e-3)
    assert float(np.squeeze(mode["sigma"])) == pytest.approx(result.sigma, rel=1e-3)


@pytest.mark.long
def test_log_likelihood_and_loo(model, idata):
    result = pm.compute_log_likelihood(idata.copy(), model=model, progressbar=False)
    alpha, sigma = (result.posterior[name].values[..., None] for name in ("alpha", "sigma"))
    want = stats.logpdf(DATA, alpha, 0.3, 0, sigma)
    np.testing.assert_allclose(result.log_likelihood["y"], want, rtol=1e-10)
    loo = az.loo(result)
    pointwise = stats.logpdf(DATA, *GRID).reshape(-1, DATA.size)
    total = pointwise.sum(axis=1, keepdims=True)
    exact = (logsumexp(total) - logsumexp(total - pointwise, axis=0)).sum()
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(exact, abs=0.5)


@pytest.mark.long
def test_prior_draws_and_predictions_on_new_data(model, idata):
    def assert_from_the_law(y, source):
        alpha, sigma = (source[name].values[..., None] for name in ("alpha", "sigma"))
        assert kstest(stats.cdf(y.values, alpha, 0.3, 0, sigma).ravel(), "uniform").pvalue > 1e-4

    with model.copy():
        prior = pm.sample_prior_predictive(200, random_seed=4)
        pm.set_data({"data": np.zeros(7)})
        new = pm.sample_posterior_predictive(idata, predictions=True, **QUIET)
    assert_from_the_law(prior.prior_predictive["y"], prior.prior)
    assert new.predictions["y"].shape == (2, 600, 7)
    assert_from_the_law(new.predictions["y"], idata.posterior)


@pytest.mark.long
def test_censored():
    with pm.Model():
        law = Stable.dist(*priors())
        pm.Censored("y", law, lower=-3, upper=4, observed=DATA.clip(-3, 4))
        idata = pm.sample(**NUTS)
    tails = np.where(DATA < 0, stats.logcdf(-3, *GRID), stats.logsf(4, *GRID))
    assert_exact(idata, np.where((DATA > -3) & (DATA < 4), stats.logpdf(DATA, *GRID), tails))


@pytest.mark.long
def test_truncated():
    kept = DATA[DATA > -2]
    with pm.Model():
        pm.Truncated("y", Stable.dist(*priors()), lower=-2, observed=kept)
        idata = pm.sample(**NUTS)
    assert_exact(idata, stats.logpdf(kept, *GRID) - stats.logsf(-2, *GRID))


def test_truncated_draws_far_in_a_tail():
    law = pm.Truncated.dist(Stable.dist(1.5, parameterization="S1"), 300, 900, shape=2000)
    above = stats.sf([300, 900], 1.5)
    uniforms = (stats.sf(pm.draw(law, random_seed=5), 1.5) - above[1]) / (above[0] - above[1])
    assert kstest(uniforms, "uniform").pvalue > 1e-4


@pytest.mark.long
def test_latent_and_missing_values():
    with pm.Model(coords={"day": range(3)}), pytest.warns(pm.exceptions.ImputationWarning):
        Stable("y", 1.9, 0.5, [0, 10, 20], observed=np.array([0.3, np.nan, 19]), dims="day")
        Stable("positive", 0.8, 1, parameterization="S1", transform=pm.distributions.transforms.log)
        posterior = pm.sample(**NUTS | {"draws": 1500}).posterior
    uniforms = [
        stats.cdf(posterior["y"].values[..., 1], 1.9, 0.5, 10),
        stats.cdf(posterior["positive"].values, 0.8, 1, parameterization="S1"),
    ]
    for u in uniforms:
        for values, want in ((u, 1 / 2), ((u - 0.5) ** 2, 1 / 12)):
            assert abs(values.mean() - want) < 4 * az.mcse(values)


@pytest.mark.long
def test_groups_sample_cleanly():
    group, truth = np.arange(1200) % 4, np.array([0.9, 1.3, 1.6, 1.8])
    data = stats.rvs(truth[group], 0, 0, 0.01 * (1 + group), rng=6)
    with pm.Model(coords={"group": range(4)}):
        alpha = pm.Uniform("alpha", 0, 2, dims="group")
        sigma = pm.LogNormal("sigma", pm.Normal("level", -4, 2), 1, dims="group")
        Stable("y", alpha[group], sigma=sigma[group], observed=data)
        idata = pm.sample(**NUTS)
    draws = idata.posterior["alpha"].values
    assert not idata.sample_stats["diverging"].any()
    assert (np.abs(draws.mean(axis=(0, 1)) - truth) < 4 * draws.std(axis=(0, 1))).all()


@pytest.mark.long
def test_mixture():
    batched = Stable.dist([0.7, 1.8], [0.5, 0], [-2, 1], parameterization="S1")
    mixture = pm.Mixture.dist([0.3, 0.7], batched)
    parts = stats.pdf(DATA[:, None], [0.7, 1.8], [0.5, 0], [-2, 1], parameterization="S1")
    np.testing.assert_allclose(pm.logp(mixture, DATA).eval(), np.log(parts @ [0.3, 0.7]))

    listed = pm.Mixture.dist([0.3, 0.7], [Stable.dist(0.7, 0.5), Stable.dist(1.8)], shape=3000)
    uniforms = stats.cdf(pm.draw(listed, random_seed=7)[:, None], [0.7, 1.8], [0.5, 0]) @ [0.3, 0.7]
    assert kstest(uniforms, "uniform").pvalue > 1e-4


@pytest.mark.long
def test_random_walk():
    walk = pm.RandomWalk.dist(Stable.dist(1.2, 0.3), Stable.dist(1.2, 0.3), steps=DATA.size - 1)
    logp = pm.logp(walk, DATA.cumsum()).eval()
    assert logp == pytest.approx(stats.logpdf(DATA, 1.2, 0.3).sum())
    increments = np.diff(pm.draw(walk, 50, random_seed=8)).ravel()
    assert kstest(stats.cdf(increments, 1.2, 0.3), "uniform").pvalue > 1e-4


def test_do_and_observe():
    with pm.Model() as generative:
        Stable("y", *priors(), shape=DATA.size, parameterization="B")
    fixed = pm.observe(pm.do(generative, {"alpha": 1.4, "sigma": 2.0}), {"y": DATA})
    want = stats.logpdf(DATA, 1.4, 0.3, 0, 2, parameterization="B").sum()
    assert fixed.compile_logp()({}) == pytest.approx(want)


@pytest.mark.long
def test_named_dims():
    data = DATA.reshape(2, 30)
    with pm.Model(coords={"asset": range(2), "day": range(30)}) as model:
        mu = pmd.Normal("mu", dims="asset")
        observed = pmd.as_xtensor(data, dims=("asset", "day"))
        y = dims.Stable("y", 1.3, 0.5, mu, parameterization="S1", observed=observed)
    logp = model.compile_logp(vars=[model["y"]])({"mu": np.array([1.0, -2.0])})
    want = stats.logpdf(data, 1.3, 0.5, [[1], [-2]], parameterization="S1").sum()
    assert logp == pytest.approx(want)
    draws, centres = pm.draw([y.transpose("asset", "day").values, mu.values], 100, random_seed=9)
    uniforms = stats.cdf(draws, 1.3, 0.5, centres[..., None], parameterization="S1")
    assert kstest(uniforms.ravel(), "uniform").pvalue > 1e-4
