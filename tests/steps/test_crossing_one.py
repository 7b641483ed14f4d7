"""S1 and B posteriors with a branch on each side of alpha = 1: cross, or warn."""

import logging

import numpy as np
import pymc as pm
import pytest
from scipy.special import softmax
from scipy.stats import norm

from pymc_stable import BuckleGibbsStep, MarginalStep, Stable, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.steps.model.posterior import Posterior
from pymc_stable.steps.model.split import ModelSplit
from pymc_stable.steps.modes.climb import Mode
from pymc_stable.steps.proposals.reparameterized_moves import plan_reparameterized_moves
from tests.steps.chains import (
    Runner,
    assert_mixed,
    assert_within_four,
    errors_from_exact,
    mean_and_error,
)
from tests.steps.quadrature import grid_moments

DATA = stats.rvs(1.0, 0.5, size=(1000, 2), rng=0)


def model_of(form="S1", bounds=(0.5, 1.6), groups=2, beta=0.5, points=40, mu=None):
    with pm.Model() as model:
        alpha = pm.Uniform("alpha", *bounds, shape=groups)
        mu = mu() if mu else pm.Normal("mu")
        Stable("y", alpha, beta, mu, parameterization=form, observed=DATA[:points])
    return model


@pytest.mark.parametrize(
    ("options", "owned", "at_risk"),
    [
        ({}, ["alpha", "mu"], True),
        ({"form": "B", "groups": 1}, ["alpha"], True),
        ({"groups": 1}, ["alpha", "mu"], False),
        ({"form": "S0"}, ["alpha", "mu"], False),
        ({"beta": 0.0}, ["alpha", "mu"], False),
        ({"bounds": (1.01, 1.2)}, ["alpha", "mu"], False),
        ({"bounds": (0.9, 2), "points": 1000}, ["alpha", "mu"], False),
        ({"groups": 1}, ["alpha"], False),
        ({"mu": lambda: pm.Normal("mu", shape=2)}, ["alpha", "mu"], False),
        ({"groups": 1, "mu": lambda: pm.Normal("mu") * np.arange(2)}, ["alpha", "mu"], True),
        ({"groups": 1, "mu": lambda: pm.Normal("mu") ** 3}, ["alpha", "mu"], True),
        ({"groups": 1, "mu": lambda: pm.Normal("mu", pm.Normal("top"))}, ["alpha", "mu"], True),
    ],
)
@pytest.mark.long
def test_only_models_that_may_not_cross_one_are_named(options, owned, at_risk):
    model = model_of(**options)
    split = ModelSplit(model, [model[name] for name in owned], "a step", None, {"mode": UNCOMPILED})
    position = split.enter(split.initial_point)
    target = Posterior(split, has_likelihood=False).target(position)
    mode = Mode(position, np.eye(position.size) / 100, 0.0)
    assert plan_reparameterized_moves(target, mode).may_not_cross_one == at_risk


@pytest.mark.long
def test_the_user_is_told(caplog):
    with model_of(), caplog.at_level(logging.WARNING, logger="pymc"):
        pm.sample(5, tune=20, chains=1, step=MarginalStep, random_seed=1, progressbar=False)
    assert sum("parameterization='S0'" in message for message in caplog.messages) == 1


@pytest.mark.statistical
@pytest.mark.parametrize("step", [MarginalStep, BuckleGibbsStep])
def test_one_alpha_crosses_with_a_location_for_each_group(step):
    y = stats.rvs(1.0, 0.5, [-1.0, 1.0], size=(150, 2), rng=3)
    with pm.Model() as model:
        alpha, mu = pm.Uniform("alpha", 0.5, 1.5), pm.Normal("mu", 0, 10, shape=2)
        group = np.arange(y.size) % 2
        Stable("y", alpha, 0.5, mu[group], parameterization="S1", observed=y.ravel())
        method = step()

    def log_posterior(alpha):
        """Given alpha the groups are independent, so each S0 location is summed out alone."""
        total = 0.0
        for column in y.T:
            s0_mu = np.median(column) + np.linspace(-1.2, 1.2, 60)
            terms = stats.logpdf(column, alpha[..., None], 0.5, s0_mu[:, None]).sum(-1)
            terms += norm.logpdf(s0_mu - 0.5 * np.tan(np.pi * alpha / 2), 0, 10)
            total += np.logaddexp.reduce(terms, axis=-1)
        return total

    draws, statistics = Runner(model).run([method], draws=1200, tune=300)
    heights = log_posterior(np.arange(0.5025, 1.5, 0.005)[:, None])
    below = softmax(heights)[:100].sum()
    share, error = mean_and_error(1.0 * (draws["alpha"] < 1))
    assert abs(share - below) < 4 * error < below
    assert_mixed({"alpha": draws["alpha"]}, least=100)
    assert_within_four(errors_from_exact(draws, grid_moments(log_posterior, alpha=(0.5, 1.5, 200))))
    assert not any(statistics["warning"])
