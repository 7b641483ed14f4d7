"""Models too large for quadrature, with NUTS as the reference."""

import numpy as np
import pymc as pm
import pytest

from pymc_stable import BuckleGibbsStep, MarginalStep, PseudoMarginalStep, Stable, stats
from tests.steps.chains import Runner, assert_mixed, assert_within_four, errors_between

pytestmark = pytest.mark.statistical


def hierarchy():
    group = np.arange(60) % 3
    y = stats.rvs(np.array([1.1, 1.4, 1.6])[group], 0.3, group - 1.0, size=60, rng=1)
    with pm.Model() as model:
        centre, spread = pm.Normal("centre"), pm.Gamma("spread", 8, 8)
        mu = pm.Normal("mu", centre, spread, shape=3)
        alpha = pm.Uniform("alpha", 0.7, 1.9, shape=3)
        Stable("y", alpha[group], 0.3, mu[group], observed=y)
    return model


def regression():
    x = np.linspace(2, 6, 50)  # Away from zero, so that intercept and slope are entangled.
    y = stats.rvs(1.4, 0.5, 1 + 2 * x, 0.5, size=50, rng=2, parameterization="B")
    with pm.Model() as model:
        weights = pm.Normal("weights", 0, 10, shape=2)
        alpha, sigma = pm.Uniform("alpha", 1.2, 1.9), pm.HalfNormal("sigma")
        Stable(
            "y", alpha, 0.5, weights[0] + weights[1] * x, sigma, parameterization="B", observed=y
        )
        pm.Normal("gauge", sigma, 0.2, observed=0.7)
    return model


@pytest.fixture(scope="module", params=[hierarchy, regression])
def case(request):
    model = request.param()
    runner = Runner(model)
    reference, _ = runner.run([pm.NUTS(model=model)], draws=800)
    assert_mixed(reference, least=100)
    return runner, reference


@pytest.mark.parametrize("step", [BuckleGibbsStep, MarginalStep, PseudoMarginalStep])
def test_step_agrees_with_nuts(case, step):
    runner, reference = case
    draws, _ = runner.run(runner.beside_nuts(step), draws=2000)
    assert_mixed(draws, least=60)
    assert_within_four(errors_between(draws, reference))
