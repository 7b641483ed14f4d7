"""Varying effects, against the exact posterior: given its prior, each group is one integral."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from scipy.special import expit, logsumexp, softmax
from scipy.stats import norm

from pymc_stable import (
    BuckleGibbsStep,
    MarginalStep,
    PoissonSeriesStep,
    PseudoMarginalStep,
    Stable,
    TemperedStable,
    stats,
)
from tests.steps.chains import (
    Runner,
    assert_mixed,
    assert_within_four,
    errors_from_exact,
    mean_and_error,
)

pytestmark = pytest.mark.statistical

STEPS = [MarginalStep, PseudoMarginalStep, BuckleGibbsStep, PoissonSeriesStep]
GROUPS = 6
NOISE = stats.rvs(1.4, 0.3, size=(GROUPS, 5), rng=1)
EFFECTS = np.linspace(-1, 1, GROUPS)[:, None]
CLUSTERS = np.array([-0.8, 0, 0.8, 11.2, 12, 12.8])

# The data, their law given the effects, and the mean and sd of the effects' centre and log spread.
KINDS = {
    "scales": (NOISE * np.exp(EFFECTS), lambda a, xp: (1.4, 0.3, 0.0, xp.exp(a)), 0, 1, -0.5, 0.4),
    "alphas": (NOISE, lambda a, xp: (0.8 + 1 / (1 + xp.exp(-a)), 0.3, 0.0), 0, 1, -0.5, 0.4),
    "means": (NOISE + 2 * EFFECTS, lambda a, xp: (1.4, 0.3, a), 0, 1, 0.3, 0.3),
    "two clusters": (CLUSTERS + EFFECTS, lambda a, xp: (1.5, 0.0, a), 3, 1, 1.7, 0.2),
}


@cache
def problem(kind):
    y, law, *priors = KINDS[kind]
    with pm.Model() as model:
        centre, spread = pm.Normal("centre", *priors[:2]), pm.Normal("log_spread", *priors[2:])
        a = pm.Normal("a", centre, pm.math.exp(spread), shape=GROUPS)
        Stable("y", *law(a[:, None], pm.math), observed=y)

    standard = np.linspace(-5, 5, 41)
    centre, spread = priors[0] + priors[1] * standard, priors[2] + priors[3] * standard
    grid = np.arange(-15, 25, 0.04)
    likelihoods = softmax(stats.logpdf(y, *law(grid[:, None, None], np)).sum(-1), axis=0)
    prior = norm.pdf(grid, centre[:, None, None], np.exp(spread)[:, None])
    evidence = prior @ likelihoods
    mass = np.outer(*2 * [norm.pdf(standard)]) * evidence.prod(-1)
    marginals = {"centre": (centre, mass.sum(1)), "log_spread": (spread, mass.sum(0))}
    for group, weights in enumerate(
        np.einsum("ijg,ijk,kg->gk", mass[..., None] / evidence, prior, likelihoods, optimize=True)
    ):
        marginals[f"a{group}"] = grid, weights
    exact = {}
    for name, (values, weights) in marginals.items():
        mean = np.average(values, weights=weights)
        exact[name] = mean, np.average((values - mean) ** 2, weights=weights)
    return Runner(model), exact


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("kind", KINDS)
def test_pooled_effects_are_exact_by_default(kind, step):
    runner, exact = problem(kind)
    draws, statistics = runner.run(runner.beside_nuts(step), draws=1500, tune=300)
    draws |= {f"a{group}": values for group, values in enumerate(draws.pop("a").T)}
    assert_mixed(draws, least=80)
    assert_within_four(errors_from_exact(draws, exact))
    assert not any(statistics["warning"])


COMMON = {"alpha": 1.4, "beta": 0.3, "mu": 0.0, "sigma": 1.0}
PRIORS = {"alpha": (0.8, 1.9), "beta": (-0.9, 0.9), "mu": (-3, 3), "sigma": (0.3, 3)}
PRIORS["temper"] = (0.0, 2)


@pytest.mark.parametrize(
    ("law", "step", "name"),
    [(Stable, step, name) for step in STEPS for name in COMMON]
    + [(TemperedStable, MarginalStep, name) for name in PRIORS],
)
def test_each_step_and_law_takes_each_parameter_by_group(law, step, name):
    shared = COMMON | ({"temper": 0.2} if law is TemperedStable else {})
    with pm.Model() as model:
        by_row = pm.Uniform("a", *PRIORS[name], shape=GROUPS)[np.arange(NOISE.size) // 5]
        law("y", **shared | {name: by_row}, observed=NOISE.ravel())
    draws = Runner(model).run([step(model=model)], draws=600, tune=150)[0]["a"]
    grid = np.linspace(*PRIORS[name], 201)[1::2]
    mass = softmax(stats.logpdf(NOISE[..., None], **shared | {name: grid}).sum(1), axis=1)
    exact = {i: (m @ grid, m @ (grid - m @ grid) ** 2) for i, m in enumerate(mass)}
    assert_mixed({name: draws}, least=30)
    assert_within_four(errors_from_exact(dict(enumerate(draws.T)), exact))


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("groups", [8, 40])
def test_each_of_many_groups_gives_its_lighter_mode_its_share(groups, step):
    grid = np.linspace(-25, 40, 6501)
    log_mass = stats.logpdf(CLUSTERS[:, None], 1.5, 0, grid).sum(0) + norm.logpdf(grid, 0, 5.5)
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 5.5, shape=groups)
        Stable("y", 1.5, 0, mu[:, None], observed=np.tile(CLUSTERS, (groups, 1)))
    draws, statistics = Runner(model).run([step(model=model)], draws=12_000 // groups, tune=150)
    share, error = mean_and_error((draws["mu"] > 6).mean(axis=1))
    assert abs(share - np.exp(logsumexp(log_mass[grid > 6]) - logsumexp(log_mass))) < 4 * error
    assert error < 0.01
    assert not any(statistics["warning"])


@cache
def hidden_slope(centred):
    """Three points far out in x make a mode at zero. The heavy one needs a wide prior."""
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=30) / 4, 8 + 0.3 * rng.normal(size=3)]
    y = np.r_[32 * x[:30], np.zeros(3)] + stats.rvs(1.5, 0, size=33, rng=1)
    with pm.Model() as model:
        tau = pm.HalfCauchy("tau", 1)
        slope = pm.Normal("b", 0, tau) if centred else tau * pm.Normal("b")
        Stable("y", 1.5, 0, slope * x, pm.HalfNormal("sigma", 2), observed=y)

    slopes, sigmas = np.arange(-3.005, 40, 0.01), np.arange(0.3, 10, 0.1)
    taus = np.geomspace(1e-4, 1e4, 300)
    prior = norm.pdf(slopes[:, None], 0, taus) @ (taus / (1 + taus**2))
    log_mass = stats.logpdf(y, 1.5, 0, slopes[:, None, None] * x, sigmas[:, None]).sum(-1)
    log_mass = logsumexp(log_mass + norm.logpdf(sigmas, 0, 2), axis=1) + np.log(prior)
    return Runner(model), expit(logsumexp(log_mass[slopes > 16]) - logsumexp(log_mass[slopes < 16]))


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("centred", [True, False], ids=["centred", "not centred"])
def test_a_hyperprior_does_not_hide_the_heavy_mode(centred, step):
    runner, exact = hidden_slope(centred)
    steps = runner.beside_nuts(step)
    for seed in range(3):
        draws, _ = runner.run(steps, draws=1600, tune=150, seed=seed)
        share, error = mean_and_error(1.0 * (draws["b"] * (1 if centred else draws["tau"]) > 16))
        assert abs(share - exact) < 4 * error < 0.1


def test_a_chain_that_starts_in_a_heavy_mode_stays_there_until_it_jumps(monkeypatch):
    monkeypatch.setattr(MarginalStep, "_accept_or_stay", lambda self, current, *_: (current, 0.0))
    runner, _ = hidden_slope(True)
    steps, start = runner.beside_nuts(MarginalStep), runner.start | {"b": np.array(32.0)}
    for seed in range(8):
        assert runner.run(steps, draws=1, tune=30, seed=seed, start=start)[0]["b"] > 16


@pytest.mark.parametrize("step", STEPS)
def test_a_discrete_change_point_is_left_to_pymc_and_is_exact(step):
    y, sizes = stats.rvs(1.5, 0, np.repeat([0, 2.5], 6), rng=1), np.linspace(-12, 16, 561)
    with pm.Model() as model:
        change = pm.Categorical("change", np.full(12, 1 / 12))
        Stable("y", 1.5, 0, pm.Normal("size", 0, 3) * (np.arange(12) >= change), observed=y)
        steps = [step(), pm.CategoricalGibbsMetropolis([change])]
    log_mass = stats.logpdf(y, 1.5, 0, sizes[:, None, None] * np.tri(12).T).sum(-1)
    mass = softmax(log_mass + norm.logpdf(sizes, 0, 3)[:, None])
    exact = {}
    for name, values in {"size": sizes[:, None], "change": np.arange(12)}.items():
        mean = (mass * values).sum()
        exact[name] = mean, (mass * (values - mean) ** 2).sum()
    draws, _ = Runner(model).run(steps, draws=3000, tune=200)
    assert_mixed(draws, least=100)
    assert_within_four(errors_from_exact(draws, exact))
