"""Gibbs sampling between Buckle's latent variables and the parameters."""

from functools import partial
from typing import ClassVar, Literal, NamedTuple

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from pymc_stable._types import Array, Indices, Seed
from pymc_stable.buckle.centred import log_density_with_offsets, to_offsets
from pymc_stable.buckle.gibbs import draw_latents, log_density_given_w, log_density_with_angles
from pymc_stable.observations.rows import ALPHA
from pymc_stable.proposals.choices import Proposal
from pymc_stable.steps.base import State, StatisticTypes
from pymc_stable.steps.latent import LatentStep
from pymc_stable.steps.model_split import CompileOptions, Point
from pymc_stable.steps.variables import Variables

# Above this alpha, offsets leave the parameters more room than w does.
_NEAR_GAUSSIAN = 1.5
_CENTRED_SHARE = 0.7  # Of the inner steps, there.


class _Angles(NamedTuple):
    observations: Array
    logits: Array
    log_ws: Array
    branches: NDArray[np.int8]


def _weigh_angles(observations: Array, logits: Array) -> tuple[float, _Angles]:
    log_density, log_ws, branches = log_density_with_angles(observations, logits)
    return log_density, _Angles(observations, logits, log_ws, branches)


class BuckleGibbsStep(LatentStep):
    """Buckle's Gibbs sampler, with one latent variable for each observation.

    Each iteration draws the latents exactly, by rejection, and then moves the parameters by
    Metropolis-Hastings with the latents held. It is exact alone or beside other steps.

    Parameters
    ----------
    vars : list of free variables, optional
        Continuous variables that feed an observed Stable's parameters directly. The default is
        all of them. PyMC gives the other variables their own steps.
    latent : {"v", "y"}, default "v"
        With "v" the parameters move with ``w = |z / v|^(alpha / (alpha - 1))`` held. That takes
        the place of Buckle's v, which would stop mu passing a data point and alpha passing 1.
        Above alpha = 1.5 most moves hold the latent's offset from its peak instead. With "y" they
        move with his angle held, which mixes badly and is here for comparison.
    inner_steps : int, default 10
        Joint moves, or sweeps, for each draw of the latents.
    joint : bool, default True
        Move all variables at once, or else one number at a time.
    proposal : AdaptiveProposal, MixtureProposal or LaplaceProposal, optional
        How moves are proposed. The default is `AdaptiveProposal()`.
    model : pymc.Model, optional
        The default is the model of the enclosing `with` block.
    rng, initial_point, compile_kwargs : optional
        As for PyMC's own steps. `pm.sample` replaces `rng` for each chain.

    References
    ----------
    Buckle (1995). Bayesian inference for stable distributions. JASA 90, 605-613.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model():
    ...     alpha = pm.Uniform("alpha", 0.5, 2)
    ...     y = pm_stable.Stable("y", alpha, observed=[-1.2, 0.1, 0.4, 7.0])
    ...     step = pm_stable.BuckleGibbsStep()  # for pm.sample(step=step)
    >>> step.vars
    [alpha_interval__]
    """

    name = "stable_buckle_gibbs"
    stats_dtypes_shapes: ClassVar[StatisticTypes] = LatentStep.stats_dtypes_shapes | {
        "stable_candidates": (np.float64, [])
    }

    def __init__(
        self,
        vars: Variables = None,
        *,
        latent: Literal["v", "y"] = "v",
        inner_steps: int = 10,
        joint: bool = True,
        proposal: Proposal | None = None,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: Point | None = None,
        compile_kwargs: CompileOptions | None = None,
    ) -> None:
        if latent not in ("v", "y"):
            raise ValueError(f'latent must be "v" or "y"; got {latent!r}.')
        self._latent = latent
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

    def _blocks_near(self, mode: Array) -> list[Indices]:
        """Give the moves that hold offsets their own walks, if there are to be any."""
        is_near_gaussian = (self._posterior.observations_at(mode)[ALPHA] > _NEAR_GAUSSIAN).any()
        return self._blocks * (2 if self._latent == "v" and is_near_gaussian else 1)

    def _transition(self, position: Array) -> tuple[State, float]:
        position = self._jump(position)
        log_prior, observations = self._posterior.log_prior_and_observations(position)
        logits, log_ws, self._chain.memory = draw_latents(observations, self.rng)
        moves, count = self._chain.plan.moves, len(self._blocks)
        if self._latent == "y":
            state = State(position, log_prior, *_weigh_angles(observations, logits))
            return self._metropolis(state, self._evaluate_holding_angles, self._inner_steps * moves)

        # Yu and Meng's interweaving: the same latents are held in one form, and then in the other.
        steps, early_acceptance = self._inner_steps, 0.0
        early_steps = int(_CENTRED_SHARE * steps + self.rng.random()) if len(moves) > count else 0
        if early_steps:
            offsets, centres = to_offsets(observations, logits)
            evaluate = partial(self._evaluate_holding_offsets, offsets)
            state = evaluate(position, State(position, log_prior, 0.0, (centres, logits)))
            state, early_acceptance = self._metropolis(state, evaluate, early_steps * moves[count:])
            position, log_prior, _, (_, logits), _ = state
            observations = self._posterior.observations_at(position)
            _, log_ws, _ = log_density_with_angles(observations, logits)

        state = State(position, log_prior, *log_density_given_w(observations, log_ws, logits))
        evaluate = partial(self._evaluate_holding_w, log_ws)
        state, acceptance = self._metropolis(state, evaluate, (steps - early_steps) * moves[:count])
        return state, acceptance + (early_acceptance - acceptance) * early_steps / steps

    def _evaluate_holding_offsets(self, offsets: Array, position: Array, current: State) -> State:
        log_prior, observations = self._posterior.log_prior_and_observations(position)
        log_density, *logits = log_density_with_offsets(observations, offsets, current.extra[0])
        return State(position, log_prior, log_density, logits)

    def _evaluate_holding_w(self, log_ws: Array, position: Array, current: State) -> State:
        log_prior, observations = self._posterior.log_prior_and_observations(position)
        return State(position, log_prior, *log_density_given_w(observations, log_ws, current.extra))

    def _evaluate_holding_angles(self, position: Array, current: State) -> State:
        log_prior, observations = self._posterior.log_prior_and_observations(position)
        held = current.extra
        log_density, angles = _weigh_angles(observations, held.logits)
        if np.array_equal(angles.branches, held.branches):
            return State(position, log_prior, log_density, angles)

        # With its angle held no point can pass zeta, nor alpha pass 1, and the chain would never
        # leave the region where it began. Such moves, and so their reverses, hold w instead.
        before, _ = log_density_given_w(held.observations, held.log_ws, held.logits)
        after, logits = log_density_given_w(observations, held.log_ws, held.logits)
        log_density, angles = _weigh_angles(observations, logits)
        log_jacobian = (after - before) - (log_density - current.log_likelihood)
        return State(position, log_prior, log_density, angles, log_jacobian)

    def _extra_stats(self) -> dict[str, float]:
        return {"stable_candidates": self._chain.memory}

    def _remedy(self) -> str:
        if self._latent == "y":
            return 'Use latent="v": the angles leave the parameters almost no room to move.'
        return super()._remedy()
