"""What the steps with latent variables share."""

from typing import ClassVar

from pymc_stable._types import Array
from pymc_stable.steps.base import Memory, StableStep, State
from pymc_stable.steps.buckle.estimators import Estimator, StratifiedEstimator


class LatentStep(StableStep[Memory]):
    """A step that accepts or rejects through latent variables, never through the density."""

    _USES_DENSITY: ClassVar[bool] = False
    _estimator: Estimator = StratifiedEstimator()

    def _logp(self, observations: Array) -> Array:
        return self._estimator._log_densities(observations, self.rng)

    def _current_logp(self, observations: Array) -> Array:
        return self._estimator._log_densities(observations, self.rng, conditional=True)

    def _estimate(self, position: Array, current: State) -> State:
        """Return a state with an unbiased estimate of its likelihood, and each point's part."""
        log_prior, observations = self._posterior.log_prior_and_observations(position)
        estimates = self._logp(observations)
        return State(position, log_prior, float(estimates.sum()), (observations, estimates))

    def _jump(self, position: Array) -> Array:
        """Make the plan's jumps with the latents integrated out: held, they would reject them all.

        If the position changes, the latents must be drawn afresh.
        """
        if not (jumps := self._chain.plan.jumps):
            return position
        log_prior, observations = self._posterior.log_prior_and_observations(position)
        state = State(position, log_prior, float(self._current_logp(observations).sum()))
        return self._metropolis(state, self._estimate, jumps)[0].position
