"""The conjugate proposal against eq. 17 and 18, worked out here by least squares."""

import numpy as np
import pytest
from scipy.stats import invgamma, kstest, norm

from pymc_stable import stats
from pymc_stable.steps.buckle.estimators import tabulate
from pymc_stable.steps.poisson.conjugate import Block, log_proposal_density, propose
from pymc_stable.steps.poisson.series import CONDITIONAL, condition, draw_latents
from pymc_stable.steps.poisson.updates import update_latents

SIZE = 30


class Regression:
    """A position is an intercept, a slope, log(sigma), and atanh(beta) unless beta is fixed."""

    def __init__(self, alpha, parameterization, fixed_beta=None):
        self.rng = np.random.default_rng(0)
        self.alpha, self.parameterization, self.fixed_beta = alpha, parameterization, fixed_beta
        self.design = np.column_stack([np.ones(SIZE), self.rng.normal(size=SIZE)])
        self.y = stats.rvs(alpha, 0.3, self.design @ [1, 2], size=SIZE, rng=self.rng)
        self.start = np.array([1.0, 2.0, 0.1, 0.3][: 4 if fixed_beta is None else 3])
        self.latents = draw_latents(np.full(SIZE, alpha), 10.0, self.rng)
        self.points, _ = self.evaluate(self.start)
        update_latents(self.points, self.latents, 50, 0, self.rng)
        line = np.tile([0.0, 1.0], (self.start.size, 1))
        coordinates = np.arange(self.start.size)
        self.block = Block(
            coordinates, line, line, np.arange(SIZE), self.design, True, fixed_beta is None
        )

    def evaluate(self, position):
        beta = np.tanh(position[3]) if self.fixed_beta is None else self.fixed_beta
        law = self.alpha, beta, self.design @ position[:2], np.exp(position[2])
        observations = tabulate(self.y, *law, self.parameterization)
        return condition(observations, self.latents, np.zeros(SIZE, CONDITIONAL))

    def evaluate_given_s(self, position):
        """As in the paper, whose s has no part that moves with beta."""
        points, _ = self.evaluate(position)
        points["s"] = self.points["s"]
        spread = points["sigma_w"] * np.sqrt(points["s"])
        return points, norm.logpdf(points["centred"], points["mu_w"] * points["m"], spread).sum()

    def propose(self):
        return propose(self.block, self.points, self.start, self.rng)


@pytest.mark.parametrize("alpha, parameterization", [(0.8, "S1"), (1.5, "S1"), (1.2, "S0")])
@pytest.mark.long
def test_draws_follow_the_normal_inverse_gamma_law(alpha, parameterization):
    problem = Regression(alpha, parameterization)
    weight = problem.points["s"] ** -0.5
    columns = np.column_stack([problem.design, problem.points["m"]]) * weight[:, None]
    fitted, (squares,), *_ = np.linalg.lstsq(columns, problem.y * weight)
    whitening = np.linalg.cholesky(columns.T @ columns).T

    uniforms = []
    for _ in range(1000):
        position, _ = problem.propose()
        point = problem.evaluate(position)[0][0]
        s1_intercept = position[0] + point["drift"] * point["beta"]
        gaps = whitening @ ([s1_intercept, position[1], point["mu_w"]] - fitted) / point["sigma_w"]
        level = invgamma.cdf(point["sigma_w"] ** 2, (SIZE - 2 - 3) / 2, scale=squares / 2)
        uniforms.append([level, *norm.cdf(gaps)])
    assert kstest(uniforms, "uniform").pvalue.min() > 1e-4


@pytest.mark.parametrize("parameterization", ["S0", "S1"])
@pytest.mark.parametrize("fixed_beta", [None, 0.0])
def test_under_the_papers_flat_prior_every_draw_is_accepted(parameterization, fixed_beta):
    problem = Regression(1.3, parameterization, fixed_beta)

    def log_posterior(position):
        def flat(position):
            point = problem.evaluate(position)[0][0]
            return np.array([point["sigma_w"] ** 2, point["mu_w"]])[: position.size - 2]

        steps = 1e-6 * np.eye(position.size)[2:]
        jacobian = np.linalg.det([flat(position + h) - flat(position - h) for h in steps])
        return problem.evaluate_given_s(position)[1] + np.log(abs(jacobian))

    for _ in range(20):
        end, log_forward = problem.propose()
        points, _ = problem.evaluate_given_s(end)
        log_back = log_proposal_density(problem.block, points, end, problem.start)
        gain = log_posterior(end) - log_posterior(problem.start)
        assert gain == pytest.approx(log_forward - log_back, abs=1e-6)
