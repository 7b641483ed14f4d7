"""PoissonSeriesStep against quadrature and NUTS, and what it refuses."""

import numpy as np
import pymc as pm
import pytest
from scipy.stats import norm

from pymc_stable import MixtureProposal, PoissonSeriesStep, Stable, stats
from pymc_stable.steps.proposals.sweeps import Sweep
from tests.steps import hierarchies
from tests.steps.chains import (
    Runner,
    assert_mixed,
    assert_within_four,
    errors_between,
    errors_from_exact,
)
from tests.steps.quadrature import exact_moments, grid_moments, make_data, make_model


class Series(Runner):
    """Four free parameters, with data and a prior on sigma that can be replaced."""

    def __init__(self):
        with pm.Model() as model:
            alpha = pm.Uniform("alpha", 0.2, 2)
            beta = pm.Uniform("beta", -1, 1)
            mu = pm.Normal("mu", 0, 1e5)
            prior = pm.Data("prior", [0.0, 5.0])
            sigma = pm.LogNormal("sigma", prior[0], prior[1])
            Stable("y", alpha, beta, mu, sigma, observed=pm.Data("data", np.arange(5.0)))
            self.steps = {"metropolis": PoissonSeriesStep()}
            self.steps["rejection"] = PoissonSeriesStep(latent_update="rejection", inner_steps=3)
        super().__init__(model)

    def use(self, y, prior=(0.0, 5.0)):
        pm.set_data({"data": y, "prior": np.array(prior)}, model=self.model)


@pytest.fixture(scope="module")
def series():
    return Series()


@pytest.fixture(scope="module")
def nuts(series):
    return pm.NUTS(model=series.model)


@pytest.mark.statistical
@pytest.mark.parametrize("latent_update", ["metropolis", "rejection"])
def test_posterior_matches_quadrature_across_alpha_one(latent_update):
    y = make_data(40)
    model = make_model(y)
    step = PoissonSeriesStep(latent_update=latent_update, model=model)
    draws, _ = Runner(model).run([step], draws=1800, tune=200)
    assert 0.1 < np.mean(draws["alpha"] < 1) < 0.9
    assert_mixed(draws, least=240)
    assert_within_four(errors_from_exact(draws, exact_moments(y, nodes=16)))


@pytest.mark.statistical
@pytest.mark.parametrize(
    "alpha, beta, prior",
    [(0.8, -0.8, (0.0, 5.0)), (1.5, 0.5, (0.0, 5.0)), (1.5, 0.0, (np.log(1.4), 0.02))],
    ids=["alpha 0.8", "alpha 1.5", "strong prior on sigma"],
)
def test_defaults_agree_with_nuts(series, nuts, alpha, beta, prior):
    series.use(stats.rvs(alpha, beta, size=200, rng=1), prior)
    draws, _ = series.run([series.steps["metropolis"]], draws=2500, tune=300)
    reference, _ = series.run([nuts], draws=1500)
    assert_within_four(errors_between(draws, reference))
    for name, theirs in reference.items():
        assert draws[name].mean() == pytest.approx(theirs.mean(), abs=0.3 * theirs.std())
        assert draws[name].std() == pytest.approx(theirs.std(), rel=0.2)


@pytest.mark.statistical
@pytest.mark.parametrize(
    "parameterization, fixed, free",
    [
        ("S0", {"alpha": 1.0, "mu": 0.0}, {"beta": (-1, 1), "sigma": (0.3, 3)}),
        ("S1", {"beta": 0.6, "mu": 0.0}, {"alpha": (1.1, 2), "sigma": (0.3, 3)}),
        ("B", {"alpha": 0.7}, {"beta": (-1, 1), "mu": (-2, 2), "sigma": (0.2, 4)}),
    ],
    ids=["S0 at alpha 1", "S1 with beta fixed", "B"],
)
def test_fixed_parameters_in_each_parameterization(parameterization, fixed, free):
    truth = {"alpha": 1.5, "beta": 0.4} | fixed
    y = stats.rvs(**truth, size=15, rng=1, parameterization=parameterization)
    with pm.Model() as model:
        priors = {name: pm.Uniform(name, *bounds) for name, bounds in free.items()}
        Stable("y", **fixed, **priors, parameterization=parameterization, observed=y)
        step = PoissonSeriesStep()

    def log_posterior(*values):
        law = fixed | dict(zip(free, values, strict=True))
        return stats.logpdf(y, **law, parameterization=parameterization).sum(-1)

    draws, statistics = Runner(model).run([step], draws=1800, tune=200)
    assert statistics["stable_conjugate_acceptance"].mean() > 0.5
    assert_mixed(draws, least=180)
    assert_within_four(errors_from_exact(draws, grid_moments(log_posterior, **free)))


@pytest.mark.statistical
def test_both_modes_of_an_s1_posterior_get_their_share():
    """The S1 location leaps from minus to plus infinity as alpha passes 1."""
    y = stats.rvs(1.0, 0.5, size=20, rng=1)
    with pm.Model() as model:
        alpha, mu = pm.Uniform("alpha", 0.5, 1.5), pm.Normal("mu", 0, 3)
        Stable("y", alpha, 0.5, mu, parameterization="S1", observed=y)
        step = PoissonSeriesStep()

    def log_posterior(alpha, s0_mu):
        mu = s0_mu - 0.5 * np.tan(np.pi * alpha / 2)
        return stats.logpdf(y, alpha, 0.5, s0_mu).sum(-1) + norm.logpdf(mu[..., 0], 0, 3)

    draws, _ = Runner(model).run([step], draws=2000, tune=300)
    assert 0.1 < np.mean(draws["alpha"] < 1) < 0.9
    assert_mixed(draws, least=200)
    exact = grid_moments(log_posterior, alpha=(0.5, 1.5), s0_mu=(-2, 2))
    assert_within_four(errors_from_exact(draws, {"alpha": exact["alpha"]}))


@pytest.mark.statistical
def test_a_symmetric_regression_beside_nuts_on_a_hyperprior():
    x = np.linspace(0, 2, 25)
    y = stats.rvs(1.3, mu=1 - x, size=25, rng=1)
    with pm.Model() as model:
        centre = pm.Normal("centre", 0, 1)
        intercept, slope = pm.Normal("intercept", centre, 1), pm.Normal("slope", centre, 1)
        Stable("y", 1.3, 0.0, intercept + slope * x, pm.Uniform("sigma", 0.3, 3), observed=y)
        steps = [PoissonSeriesStep(), pm.NUTS([centre])]

    def log_posterior(intercept, slope, sigma):
        # The prior, with the centre integrated out.
        prior = norm.logpdf(intercept - slope, 0, 2**0.5) + norm.logpdf(
            intercept + slope, 0, 6**0.5
        )
        return stats.logpdf(y, 1.3, 0.0, intercept + slope * x, sigma).sum(-1) + prior[..., 0]

    draws, statistics = Runner(model).run(steps, draws=1500, tune=200)
    assert statistics["stable_conjugate_acceptance"].mean() > 0.5
    assert_mixed(draws, least=180)
    exact = grid_moments(log_posterior, intercept=(-3, 4), slope=(-4, 3), sigma=(0.3, 3))
    assert_within_four(errors_from_exact(draws, exact))


@pytest.mark.statistical
def test_two_stables_with_their_own_scales_and_one_alpha():
    first, second = stats.rvs(1.2, 0.5, sigma=[[1], [10]], size=(2, 12), rng=1)
    free = {"alpha": (0.6, 2), "small": (0.2, 4), "large": (2, 40)}
    with pm.Model() as model:
        alpha, small, large = (pm.Uniform(name, *bounds) for name, bounds in free.items())
        Stable("first", alpha, 0.5, sigma=small, observed=first)
        Stable("second", alpha, -0.2, sigma=large, observed=second)
        step = PoissonSeriesStep()

    def log_posterior(alpha, small, large):
        terms = stats.logpdf(first, alpha, 0.5, 0, small) + stats.logpdf(
            second, alpha, -0.2, 0, large
        )
        return terms.sum(-1)

    draws, _ = Runner(model).run([step], draws=1800, tune=200)
    assert_mixed(draws, least=180)
    assert_within_four(errors_from_exact(draws, grid_moments(log_posterior, **free)))


@pytest.mark.statistical
@pytest.mark.parametrize("latent_update", ["metropolis", "rejection"])
def test_an_outlier_leaves_the_chain_mixing_and_right(series, nuts, latent_update):
    series.use(np.append(stats.rvs(1.5, 0.5, size=100, rng=1), 1e6))
    draws, _ = series.run([series.steps[latent_update]], draws=1000, tune=200)
    assert_mixed(draws, least=100)
    assert_within_four(errors_between(draws, series.run([nuts], draws=1000)[0]))


@pytest.mark.statistical
@pytest.mark.parametrize("scale", [0.005, 5000])
def test_the_chain_finds_data_of_any_scale_from_its_initial_point(series, scale):
    y = stats.rvs(1.5, 0.5, 6 * scale, scale, size=100, rng=1)
    series.use(y)
    step = PoissonSeriesStep(proposal=MixtureProposal(), model=series.model)
    draws, _ = series.run([step], draws=200, tune=200)
    for name, truth in [("mu", 6 * scale), ("sigma", scale)]:
        assert abs(draws[name].mean() - truth) < 4 * draws[name].std() < scale


@pytest.mark.long
def test_seeded_runs_repeat_on_one_core_or_two(series):
    series.use(stats.rvs(1.5, 0.5, size=20, rng=1))

    def sample(step, cores):
        with series.model:
            return pm.sample(
                20,
                tune=20,
                step=step,
                chains=2,
                cores=cores,
                random_seed=1,
                progressbar=False,
                compute_convergence_checks=False,
            )

    first, second = sample(series.steps["metropolis"], 1), sample(PoissonSeriesStep, 2)
    alpha = first.posterior["alpha"].values
    np.testing.assert_array_equal(alpha, second.posterior["alpha"].values)
    assert not np.array_equal(*alpha)
    assert 0 < first.sample_stats["stable_latent_acceptance"].values.mean() < 1


@pytest.mark.long
def test_its_own_nuts_repeats_when_the_step_is_reused_or_sent_to_another_process():
    with hierarchies.intercepts(points=60, groups=15):
        options = {"tune": 10, "chains": 2, "random_seed": 1, "step": PoissonSeriesStep()}
        options |= {"progressbar": False, "compute_convergence_checks": False}
        first, again, spawned = (
            pm.sample(3, **options, **more).posterior["a"].values
            for more in ({"cores": 1}, {"cores": 1}, {"cores": 2, "mp_ctx": "spawn"})
        )
    np.testing.assert_array_equal(again, first)
    np.testing.assert_allclose(spawned, first, rtol=0, atol=1e-6)
    assert not np.array_equal(*first)


def test_sharing_alpha_or_beta_is_refused_by_name(series):
    model = series.model
    with pytest.raises(ValueError, match=r"It lacks: alpha, beta\. Add them to `vars`"):
        PoissonSeriesStep([model["mu"]], model=model)


@pytest.mark.long
def test_a_variable_given_to_two_steps_is_caught(series, nuts):
    series.use(make_data(10))
    with pytest.raises(RuntimeError, match="one step only"):
        series.run([series.steps["metropolis"], nuts], draws=1, tune=50)


@pytest.mark.long
@pytest.mark.parametrize(
    "alpha, beta, cause", [(2.0, 0.0, "alpha = 2"), (1.5, 1.0, "beta = 1"), (0.7, -1.0, "or -1")]
)
def test_laws_without_a_series_are_refused(alpha, beta, cause):
    with pm.Model(), pytest.raises(ValueError, match=cause):
        Stable("y", alpha, beta, pm.Normal("mu"), parameterization="B", observed=[-3.0, -4.0])
        PoissonSeriesStep()


@pytest.mark.long
def test_posterior_mass_on_the_edge_is_refused_and_not_left_out():
    with pm.Model() as model:
        beta = pm.math.clip(pm.Normal("unclipped"), -1, 1)
        Stable("y", 1.2, beta, observed=stats.rvs(1.2, 1.0, size=10, rng=1))
        step = PoissonSeriesStep(proposal=MixtureProposal(scale=0.5))
    with pytest.raises(ValueError, match="clipped"):
        Runner(model).run([step], draws=1, tune=100)


@pytest.mark.long
def test_so_is_such_mass_in_a_vector_that_is_swept(monkeypatch):
    monkeypatch.setattr(Sweep, "warm_up", lambda self, position, *_: position)
    monkeypatch.setattr(Sweep, "jump", lambda self, position, *_: position)
    with pm.Model() as model:
        alpha = pm.math.minimum(pm.TruncatedNormal("a", 1.6, 0.2, lower=1, shape=20), 2)
        Stable("y", alpha, observed=stats.rvs(1.7, 0, size=(3, 20), rng=1))
    with pytest.raises(ValueError, match="clipped"):
        Runner(model).run([PoissonSeriesStep(model=model)], draws=1, tune=50)


def test_data_that_overflow_the_series_are_refused(series):
    series.use(np.append(make_data(10), 1e200))
    with pytest.raises(ValueError, match="overflows"):
        series.run([series.steps["metropolis"]], draws=1, tune=1)


@pytest.mark.parametrize(
    "option",
    [
        {"cutoff": 0},
        {"cutoff": np.nan},
        {"cutoff": 1e9},
        {"cutoff": "10"},
        {"latent_update": "gibbs"},
        {"inner_steps": 0},
    ],
    ids=str,
)
def test_bad_options_are_refused_by_name(series, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        PoissonSeriesStep(model=series.model, **option)
