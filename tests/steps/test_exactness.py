"""Every scheme against quadrature, alone and beside NUTS, with alpha on both sides of 1."""

from functools import partial

import numpy as np
import pymc as pm
import pytest

from pymc_stable import (
    BuckleGibbsStep,
    EnvelopeEstimator,
    LaplaceProposal,
    MarginalStep,
    MixtureProposal,
    PseudoMarginalStep,
    StratifiedEstimator,
)
from tests.steps.chains import Runner, assert_mixed, assert_within_four, errors_from_exact
from tests.steps.quadrature import exact_moments, make_data, make_model

NOISY_STRATA = StratifiedEstimator(draws=2)
NOISY_ENVELOPE = EnvelopeEstimator(levels=12, draws=8)
WIDE_MIXTURE = MixtureProposal(scale=0.4)  # So wide that the truncation matters.

SCHEMES = {
    "conditional_v": BuckleGibbsStep,
    "GS_approx_marg": partial(MarginalStep, joint=False),
    "MH_approx_marg": MarginalStep,
    "GS_pm": partial(PseudoMarginalStep, joint=False),
    "MH_pm": PseudoMarginalStep,
    "Lombardi, MLE": partial(MarginalStep, proposal=LaplaceProposal(at="mle")),
    "Lombardi, MAP": partial(MarginalStep, proposal=LaplaceProposal(at="map")),
    "noisy strata": partial(PseudoMarginalStep, estimator=NOISY_STRATA, inner_steps=8),
    "noisy envelope": partial(PseudoMarginalStep, estimator=NOISY_ENVELOPE, joint=False),
    "mixture": partial(PseudoMarginalStep, proposal=WIDE_MIXTURE, joint=False),
    "joint mixture": partial(PseudoMarginalStep, proposal=WIDE_MIXTURE),
}


class Problem(Runner):
    def __init__(self, count):
        y = make_data(count)
        super().__init__(make_model(y))
        self.exact = exact_moments(y)
        self.nuts = pm.NUTS([self.model["mu"], self.model["sigma"]], model=self.model)

    def sample(self, scheme, beside_nuts, draws):
        with self.model as model:
            steps = (
                [scheme([model["alpha"], model["beta"]]), self.nuts] if beside_nuts else [scheme()]
            )
        return self.run(steps, draws=draws, tune=300)


@pytest.fixture(scope="module")
def problem():
    return Problem(40)


@pytest.fixture(scope="module")
def small_problem():
    return Problem(8)


@pytest.mark.statistical
def test_quadrature_has_converged(problem):
    coarse = exact_moments(make_data(40), nodes=16)
    for name, (mean, variance) in problem.exact.items():
        assert coarse[name][0] == pytest.approx(mean, abs=0.003 * variance**0.5)
        assert coarse[name][1] == pytest.approx(variance, rel=0.005)


@pytest.mark.statistical
@pytest.mark.parametrize("beside_nuts", [False, True], ids=["alone", "beside NUTS"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_posterior_is_exact(problem, scheme, beside_nuts):
    # A noisy chain rests for long spells, and a short one misjudges its own standard errors.
    length = 5000 if scheme.startswith("noisy") else 1600
    draws, statistics = problem.sample(SCHEMES[scheme], beside_nuts, draws=length)
    assert 0.1 < np.mean(draws["alpha"] < 1) < 0.9
    assert_mixed(draws, least=60)
    assert_within_four(errors_from_exact(draws, problem.exact))
    if scheme.startswith("noisy"):
        assert np.median(statistics["stable_log_likelihood_sd"]) > 0.8


@pytest.mark.statistical
@pytest.mark.parametrize("beside_nuts", [False, True], ids=["alone", "beside NUTS"])
def test_holding_the_angles_is_exact_on_few_points(small_problem, beside_nuts):
    scheme = partial(BuckleGibbsStep, latent="y")
    draws, _ = small_problem.sample(scheme, beside_nuts, draws=2500)
    assert_mixed(draws, least=200)
    assert_within_four(errors_from_exact(draws, small_problem.exact))


class FreshOnEntry(EnvelopeEstimator):
    """Draws the auxiliary variables from their prior where their conditional is needed."""

    def _log_densities(self, observations, rng, conditional=False):
        return super()._log_densities(observations, rng, conditional=False)


@pytest.mark.statistical
def test_fresh_auxiliary_variables_on_entry_fail_the_same_check(problem):
    def errors(estimator):
        scheme = partial(PseudoMarginalStep, estimator=estimator, inner_steps=1)
        draws, _ = problem.sample(scheme, beside_nuts=True, draws=8000)
        return errors_from_exact(draws, problem.exact)

    assert_within_four(errors(EnvelopeEstimator(levels=12, draws=6)))
    biased = errors(FreshOnEntry(levels=12, draws=6))
    with pytest.raises(AssertionError):
        assert_within_four(biased)
