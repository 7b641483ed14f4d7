"""Posteriors with several modes, against quadrature."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from scipy.stats import norm

from pymc_stable import (
    AdaptiveProposal,
    BuckleGibbsStep,
    LaplaceProposal,
    MarginalStep,
    MixtureProposal,
    PoissonSeriesStep,
    PseudoMarginalStep,
    Stable,
    stats,
)
from pymc_stable.steps.proposals.mode_jump import ModeJump
from tests.steps.chains import Runner, assert_mixed, assert_within_four, errors_from_exact
from tests.steps.quadrature import grid_moments

STEPS = [MarginalStep, PseudoMarginalStep, BuckleGibbsStep, PoissonSeriesStep]
NOISE = stats.rvs(1.8, sigma=0.3, size=50, rng=1)


def leverage(xp):
    """Five bad points far out in x make a second line, on which every climb from zero ends."""
    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(0, 1, 45), rng.normal(8, 0.3, 5)]
    y = np.r_[2 * x[:45] + NOISE[:45], rng.normal(-2, 0.3, 5)]
    priors = {"a": (0, 5, -1, 1), "b": (0, 5, -0.5, 2.5, 90), "s": (0, 1, -2.2, 0.6, 28)}
    return y, priors, lambda a, b, s: (1.5, 0.0, a + b * x, xp.exp(s))


def humps(xp):
    """Two clusters, one of them wider, so that the modes differ in scale as well."""
    y = np.r_[NOISE[:12] - 6, 2 * NOISE[12:25] + 6]
    priors = {"m": (0, 10, -12, 12, 600), "s": (-1, 0.4, -3, 1.5)}
    return y, priors, lambda m, s: (0.9, 0.0, m, xp.exp(s))


def signs(xp):
    priors = {"r": (1, 2, -3, 3, 600), "s": (0, 1, -2.5, 0.5)}
    return 4 + NOISE[:30], priors, lambda r, s: (1.7, 0.3, r**2, xp.exp(s))


def aliases(xp):
    """At whole times, frequencies that are 2 pi apart look the same."""
    t = np.arange(20.0)
    priors = {"w": (0, 6, -30, 30, 12_000)}
    return np.sin(1.1 * t) + NOISE[:20], priors, lambda w: (1.7, 0.0, xp.sin(w * t), 0.3)


def labels(xp):
    """Two bumps of one shape, whose places can be swapped."""
    t = np.linspace(-4, 4, 30)

    def law(u, v):
        return 1.7, 0.0, 3 * xp.exp(-((t - u) ** 2)) + 3 * xp.exp(-((t - v) ** 2)), 0.3

    y = 3 * np.exp(-((t + 2) ** 2)) + 3 * np.exp(-((t - 1.5) ** 2)) + NOISE[:30]
    return y, {"u": (1, 2, -3, 3, 200), "v": (0, 2, -3, 3, 200)}, law


@cache
def problem(kind):
    """Each prior is Gaussian, and listed as its mean, its sd and its axis of the grid."""
    y, priors, law = kind(pm.math)
    with pm.Model() as model:
        Stable("y", *law(*(pm.Normal(name, *p[:2]) for name, p in priors.items())), observed=y)

    def log_posterior(*values):
        pairs = zip(values, priors.values(), strict=True)
        log_prior = sum(norm.logpdf(value[..., 0], *prior[:2]) for value, prior in pairs)
        return log_prior + stats.logpdf(y, *kind(np)[2](*values)).sum(-1)

    return Runner(model), grid_moments(log_posterior, **{k: p[2:] for k, p in priors.items()})


@pytest.mark.statistical
@pytest.mark.parametrize("kind", [leverage, humps, signs, aliases, labels])
def test_modes_get_their_weights_for_every_seed(kind):
    runner, exact = problem(kind)
    step = MarginalStep(model=runner.model)
    for seed in range(10):
        draws, statistics = runner.run([step], draws=800, tune=100, seed=seed)
        assert_mixed(draws, least=50)
        assert_within_four(errors_from_exact(draws, exact))
        assert not any(statistics["warning"])


@pytest.mark.statistical
@pytest.mark.parametrize(
    "proposal", [AdaptiveProposal(), LaplaceProposal("mle"), MixtureProposal(scale=0.2)], ids=repr
)
@pytest.mark.parametrize("step", STEPS)
def test_every_step_and_proposal_weighs_the_modes(step, proposal):
    runner, exact = problem(humps)
    draws, _ = runner.run([step(model=runner.model, proposal=proposal)], draws=600, tune=100)
    assert 0.1 < np.mean(draws["m"] > 0) < 0.9
    assert_mixed(draws, least=50)
    assert_within_four(errors_from_exact(draws, exact))


@pytest.mark.statistical
@pytest.mark.parametrize("own", ["m", "s"])
def test_modes_are_weighed_whichever_variable_nuts_has(own):
    runner, exact = problem(humps)
    with runner.model as model:
        steps = [MarginalStep([model[own]]), pm.NUTS([model["s" if own == "m" else "m"]])]
    draws, _ = runner.run(steps, draws=800, tune=200)
    assert_mixed(draws, least=50)
    assert_within_four(errors_from_exact(draws, exact))


@pytest.fixture(scope="module")
def two_signs():
    runner, exact = problem(signs)
    return runner, exact, MarginalStep(model=runner.model)


def test_a_far_start_finds_both_signs(two_signs):
    runner, exact, step = two_signs
    start = {"r": np.array(-8e3), "s": np.array(9.0)}
    draws, _ = runner.run([step], draws=800, tune=100, start=start)
    assert_mixed(draws, least=50)
    assert_within_four(errors_from_exact(draws, exact))


def test_without_tuning_a_chain_starts_at_its_initial_point(two_signs, monkeypatch):
    runner, _, step = two_signs
    monkeypatch.setattr(MarginalStep, "_accept_or_stay", lambda self, current, *_: (current, 0.0))
    start = {"r": np.array(-8.0), "s": np.array(0.0)}
    assert runner.run([step], draws=1, tune=0, start=start)[0]["r"] == -8


@pytest.mark.long
def test_if_jumps_fail_chains_disagree_and_warn(two_signs, monkeypatch):
    runner, _, step = two_signs
    monkeypatch.setattr(ModeJump, "propose", lambda self, values, rng: (values, -np.inf))
    ends = [runner.run([step], draws=1, tune=1, seed=seed)[0]["r"] > 0 for seed in range(8)]
    assert 0 < np.mean(ends) < 1
    _, statistics = runner.run([step], draws=400, tune=50)
    assert ["hardly moves" in found.message for found in statistics["warning"] if found] == [True]
