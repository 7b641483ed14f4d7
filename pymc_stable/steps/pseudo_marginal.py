"""Metropolis-Hastings on an unbiased estimate of the likelihood."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm

from pymc_stable._types import Array, Seed
from pymc_stable.steps.base import State, StatisticTypes
from pymc_stable.steps.buckle.estimators import Estimator, StratifiedEstimator
from pymc_stable.steps.latent import LatentStep
from pymc_stable.steps.model.coordinates import CompileOptions, Point
from pymc_stable.steps.model.observations import changed_points
from pymc_stable.steps.model.variables import Variables
from pymc_stable.steps.proposals.choices import Proposal

# Iterations between redraws of the estimate in hand, each of which also measures the noise.
_REFRESH_EVERY = 10
_SMOOTHING = 0.1
# The noise is to blame if it alone rejects half of all moves, as it does from an sd of about 1.
_HARMFUL_ATTAINABLE = 0.5


@dataclass
class _Memory:
    """The estimate in hand, the observations that it is of, and its noise when last measured."""

    observations: Array
    estimates: Array  # The log of each point's.
    noise: float = math.nan
    attainable: float = 1.0  # The recent acceptance of moves of length zero.


class PseudoMarginalStep(LatentStep[_Memory]):
    """Metropolis-Hastings on an unbiased estimate of the likelihood, which is exact all the same.

    Noise in the estimate slows the chain but does not bias it, alone or beside other steps. A
    chain that sticks warns, and `stable_log_likelihood_sd` in the sample statistics shows the
    noise.

    Parameters
    ----------
    vars : list of free variables, optional
        Continuous variables that feed an observed Stable's parameters directly. The default is
        those that the step moves well: a few numbers, and vectors whose elements are independent
        given the rest. PyMC gives the other variables their own steps.
    estimator : StratifiedEstimator or EnvelopeEstimator, optional
        The default is `StratifiedEstimator()`.
    joint : bool, default True
        Walk all variables at once, or else one number at a time. Independent vectors move apart.
    inner_steps : int, optional
        Moves of each variable for each draw. The default is one joint move for each number that
        is walked (or one move each if `joint` is False), and two of each independent vector.
    proposal : AdaptiveProposal, MixtureProposal or LaplaceProposal, optional
        How moves are proposed. The default is `AdaptiveProposal()`.
    model : pymc.Model, optional
        The default is the model of the enclosing `with` block.
    rng, initial_point, compile_kwargs : optional
        As for PyMC's own steps. `pm.sample` replaces `rng` for each chain.

    Returns
    -------
    PseudoMarginalStep
        For ``pm.sample(step=...)``, which also takes the class itself.

    References
    ----------
    Riabiz, Lindsten and Godsill (2015). Pseudo-marginal MCMC for parameter estimation in
    alpha-stable distributions.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model():
    ...     alpha = pm.Uniform("alpha", 0.5, 2)
    ...     y = pm_stable.Stable("y", alpha, observed=[-1.2, 0.1, 0.4, 7.0])
    ...     step = pm_stable.PseudoMarginalStep()  # for pm.sample(step=step)
    >>> step.vars
    [alpha_interval__]
    """

    name = "stable_pseudo_marginal"
    stats_dtypes_shapes: ClassVar[StatisticTypes] = LatentStep.stats_dtypes_shapes | {
        "stable_log_likelihood_sd": (np.float64, [])
    }

    def __init__(
        self,
        vars: Variables = None,
        *,
        estimator: Estimator | None = None,
        joint: bool = True,
        inner_steps: int | None = None,
        proposal: Proposal | None = None,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: Point | None = None,
        compile_kwargs: CompileOptions | None = None,
    ) -> None:
        if not isinstance(estimator, Estimator | None):
            raise TypeError(
                "estimator must be StratifiedEstimator() or EnvelopeEstimator(); "
                f"got {estimator!r}."
            )
        self._estimator = estimator or StratifiedEstimator()
        super().__init__(
            vars,
            joint=joint,
            inner_steps=inner_steps,
            proposal=proposal,
            model=model,
            rng=rng,
            initial_point=initial_point,
            compile_kwargs=compile_kwargs,
        )

    def _new_memory(self, position: Array) -> _Memory:
        return _Memory(np.empty((0, 0)), np.empty(0))

    def _transition(self, position: Array) -> tuple[State, list[float]]:
        log_prior, observations = self._posterior.log_prior_and_observations(position)
        memory = self._chain.memory
        # The schedule is fixed: one that looked at the estimate or at rejections would bias it.
        is_due = self._chain.iteration % _REFRESH_EVERY == 0 or math.isnan(memory.noise)
        stale = changed_points(observations, memory.observations)
        if is_due or stale.size == observations.shape[1]:
            memory.estimates = self._current_logp(observations)
        elif stale.size:
            memory.estimates[stale] = self._current_logp(observations.take(stale, 1))
        if is_due:
            self._measure_noise(observations, memory.estimates)

        position, estimates, swept = self._sweep(
            position, self._logp, self._inner_sweeps, memory.estimates
        )
        assert estimates is not None
        if swept:
            log_prior, observations = self._posterior.log_prior_and_observations(position)
        state = State(position, log_prior, float(estimates.sum()), (observations, estimates))
        state, walked = self._jump_and_walk(state, self._estimate, memory.attainable)
        memory.observations, memory.estimates = state.extra
        return state, swept + walked

    def _measure_noise(self, observations: Array, held: Array) -> None:
        """Compare the estimate in hand with a fresh one. Independent points make one enough."""
        memory = self._chain.memory
        with np.errstate(invalid="ignore"):
            gaps = self._logp(observations) - held
        gaps[np.isnan(gaps)] = -math.inf
        memory.noise = math.hypot(*gaps.tolist()) / math.sqrt(2)
        acceptance = math.exp(min(gaps.sum(), 0.0))
        weight = max(1 / (1 + self._chain.iteration / _REFRESH_EVERY), _SMOOTHING)
        memory.attainable += weight * (acceptance - memory.attainable)

    def _extra_stats(self) -> dict[str, float]:
        return {"stable_log_likelihood_sd": self._chain.memory.noise}

    def _remedy(self) -> str:
        noise = self._chain.memory.noise
        if self._chain.memory.attainable > _HARMFUL_ATTAINABLE:
            return super()._remedy()
        options = " and ".join(f"`{name}`" for name in vars(self._estimator))
        return (
            f"The likelihood estimate is too noisy: its log has an sd of {noise:.2g}. "
            f"Raise {options} in {self._estimator!r} until that is below 1."
        )
