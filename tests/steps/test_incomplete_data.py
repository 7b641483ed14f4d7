"""Data that are broadcast, censored, truncated or missing count as the model counts them."""

import numpy as np
import pymc as pm
import pytest
from scipy.stats import kstest

from pymc_stable import (
    BuckleGibbsStep,
    MarginalStep,
    PoissonSeriesStep,
    PseudoMarginalStep,
    Stable,
    stats,
)
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.steps.model.likelihoods import StableLikelihood
from tests.steps.chains import Runner, assert_mixed, assert_within_four, errors_from_exact
from tests.steps.quadrature import grid_moments

Y = stats.rvs(1.2, 0.5, size=24, rng=1)
LOW, HIGH = -1.0, 2.0
INSIDE = Y[(Y > LOW) & (Y < HIGH)]
INTERPRETED = {"compile_kwargs": {"mode": UNCOMPILED}}

pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")


def broadcast(*law):
    Stable("y", *law, shape=(8, 3), observed=Y[:8, None])
    return lambda *law: 3 * stats.logpdf(Y[:8], *law).sum(-1)


def censored(*law):
    pm.Censored("y", Stable.dist(*law), LOW, HIGH, observed=Y.clip(LOW, HIGH))

    def log_likelihood(*law):
        tails = sum(Y < LOW) * stats.logcdf(LOW, *law) + sum(Y > HIGH) * stats.logsf(HIGH, *law)
        return stats.logpdf(INSIDE, *law).sum(-1) + tails[..., 0]

    return log_likelihood


def truncated(*law):
    pm.Truncated("y", Stable.dist(*law), LOW, HIGH, observed=INSIDE)

    def log_likelihood(*law):
        kept = stats.cdf(HIGH, *law) - stats.cdf(LOW, *law)
        return (stats.logpdf(INSIDE, *law) - np.log(kept)).sum(-1)

    return log_likelihood


def imputed(*law):
    Stable("y", *law, observed=np.r_[np.full(6, np.nan), Y])
    return lambda *law: stats.logpdf(Y, *law).sum(-1)


def make(kind):
    """Return the model, and its log-likelihood in NumPy."""
    with pm.Model() as model:
        log_likelihood = kind(pm.Uniform("alpha", 0.6, 1.9), 0.5, pm.Uniform("mu", -2, 2))
    return model, lambda alpha, mu: log_likelihood(alpha, 0.5, mu)


KINDS = pytest.mark.parametrize("kind", [broadcast, censored, truncated, imputed])


@KINDS
def test_a_latent_steps_target_is_the_likelihood(kind):
    model, log_likelihood = make(kind)
    step = BuckleGibbsStep(model=model, **INTERPRETED)
    positions = np.log([[1.0, 1.0], [3.0, 1 / 3]])
    first, second = (sum(step._posterior.log_prior_and_likelihood(at)) for at in positions)
    expected = np.diff(log_likelihood(np.array([[1.25], [1.575]]), np.array([[0.0], [-1.0]])))
    assert second - first == pytest.approx(expected[0] + 2 * np.log(3 / 4), abs=1e-8)


@pytest.mark.statistical
@KINDS
def test_each_step_is_exact(kind):
    model, log_likelihood = make(kind)
    runner, exact = Runner(model), grid_moments(log_likelihood, alpha=(0.6, 1.9), mu=(-2, 2, 80))
    for step in (MarginalStep, PseudoMarginalStep, BuckleGibbsStep, PoissonSeriesStep):
        draws, _ = runner.run([step(model=model)], draws=800, tune=150)
        assert_mixed({name: draws[name] for name in exact}, least=100)
        assert_within_four(errors_from_exact(draws, exact))
        if kind is imputed:
            levels = stats.cdf(draws["y_unobserved"].T, draws["alpha"], 0.5, draws["mu"])
            assert kstest(levels.ravel(), "uniform").pvalue > 1e-4


def test_missing_values_are_drawn_by_the_step_unless_something_depends_on_them():
    model, _ = make(imputed)
    step = MarginalStep(model=model, rng=0, **INTERPRETED)
    assert step.vars[-1].name == "y_unobserved"
    step.stop_tuning()
    assert np.unique(step.step(model.initial_point())[0]["y_unobserved"]).size == 6
    with model:
        pm.Normal("total", model["y"].sum(), observed=3.0)
        assert len(BuckleGibbsStep(**INTERPRETED).vars) == 2


@pytest.mark.long
def test_a_step_that_misreads_its_model_refuses_it(monkeypatch):
    rows = StableLikelihood.rows
    monkeypatch.setattr(
        StableLikelihood, "rows", lambda self, *rest: [rows(self)[0][1:], *rows(self, *rest)[1:]]
    )
    with pytest.raises(ValueError, match="its own target and the model's logp"):
        PseudoMarginalStep(model=make(imputed)[0], **INTERPRETED)
