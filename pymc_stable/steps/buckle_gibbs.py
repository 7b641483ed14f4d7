"""Gibbs sampling between Buckle's latent variables and the parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from pymc_stable._types import Array, Indices, Seed
from pymc_stable.steps.base import State, StatisticTypes
from pymc_stable.steps.buckle.centred import log_density_with_offsets, to_offsets
from pymc_stable.steps.buckle.gibbs import (
    draw_latents,
    log_density_given_w,
    log_density_with_angles,
)
from pymc_stable.steps.latent import LatentStep
from pymc_stable.steps.model.coordinates import CompileOptions, Point
from pymc_stable.steps.model.rows import ALPHA
from pymc_stable.steps.model.variables import Variables
from pymc_stable.steps.proposals.choices import Proposal
from pymc_stable.steps.proposals.plan import Move

# Above this alpha, offsets leave the parameters more room than w does.
_NEAR_GAUSSIAN = 1.5
_CENTRED_SHARE = 0.7  # Of the inner steps, there.
_STEPS_A_SWEEP = 3  # An element's own update is worth about this many joint moves.

# From observations and guesses, to each point's log-density and then better guesses.
_LogpGivenLatents: TypeAlias = Callable[[Array, Array], Sequence[Array]]


@dataclass
class _Memory:
    holds_offsets: bool
    candidates: float = math.nan


class _Angles(NamedTuple):
    observations: Array
    logits: Array
    log_ws: Array
    branches: NDArray[np.int8]


def _logp_given_angles(observations: Array, logits: Array) -> tuple[float, _Angles]:
    log_densities, log_ws, branches = log_density_with_angles(observations, logits)
    return float(log_densities.sum()), _Angles(observations, logits, log_ws, branches)


def _logp_given_offsets(offsets: Array, observations: Array, guesses: Array) -> Sequence[Array]:
    return log_density_with_offsets(observations, offsets, guesses)


def _logp_given_w(log_ws: Array, observations: Array, guesses: Array) -> Sequence[Array]:
    return log_density_given_w(observations, log_ws, guesses)


class BuckleGibbsStep(LatentStep[_Memory]):
    """Buckle's Gibbs sampler, with one latent variable for each observation.

    Each iteration draws the latents exactly, by rejection, and then moves the parameters by
    Metropolis-Hastings with the latents held. It is exact alone or beside other steps.

    Parameters
    ----------
    vars : list of free variables, optional
        Continuous variables that feed an observed Stable's parameters directly. The default is
        those that the step moves well: a few numbers, and vectors whose elements are independent
        given the rest. PyMC gives the other variables their own steps.
    latent : {"v", "y"}, default "v"
        With "v" the parameters move with ``w = |z / v|^(alpha / (alpha - 1))`` held. That takes
        the place of Buckle's v, which would stop mu passing a data point and alpha passing 1.
        Above alpha = 1.5 most moves hold the latent's offset from its peak instead. With "y" they
        move with his angle held, which mixes badly and is here for comparison.
    inner_steps : int, default 10
        Moves of each variable for each draw of the latents; a third as many of each independent
        vector.
    joint : bool, default True
        Walk all variables at once, or else one number at a time. Independent vectors move apart.
    proposal : AdaptiveProposal, MixtureProposal or LaplaceProposal, optional
        How moves are proposed. The default is `AdaptiveProposal()`.
    model : pymc.Model, optional
        The default is the model of the enclosing `with` block.
    rng, initial_point, compile_kwargs : optional
        As for PyMC's own steps. `pm.sample` replaces `rng` for each chain.

    Returns
    -------
    BuckleGibbsStep
        For ``pm.sample(step=...)``, which also takes the class itself.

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

    def _new_memory(self, position: Array) -> _Memory:
        is_near_gaussian = (self._posterior.observations_at(position)[ALPHA] > _NEAR_GAUSSIAN).any()
        return _Memory(holds_offsets=self._latent == "v" and bool(is_near_gaussian))

    def _blocks_for(self, memory: _Memory) -> list[Indices]:
        """Give the moves that hold offsets their own walks."""
        return self._blocks * (2 if memory.holds_offsets else 1)

    def _transition(self, position: Array) -> tuple[State, list[float]]:
        position, memory = self._jump(position), self._chain.memory
        observations = self._posterior.observations_at(position)
        logits, log_ws, memory.candidates = draw_latents(observations, self.rng)
        moves, count = self._chain.plan.moves, len(self._blocks)
        steps = self._inner_steps
        early: list[float] = []

        # Yu and Meng's interweaving: the same latents are held in one form, and then in the other.
        if memory.holds_offsets and (
            early_steps := int(_CENTRED_SHARE * steps + self.rng.random())
        ):
            offsets, centres = to_offsets(observations, logits)
            logp_of = partial(_logp_given_offsets, offsets)
            state, early = self._move(position, logp_of, (centres,), moves[count:], early_steps)
            position, logits, steps = state.position, state.extra[1], steps - early_steps
            _, log_ws, _ = log_density_with_angles(
                self._posterior.observations_at(position), logits
            )

        logp_of = partial(_logp_given_w, log_ws)
        if self._latent == "v":
            state, late = self._move(position, logp_of, (logits,), moves[:count], steps)
            return state, early + late
        if self._swept:
            state, early = self._move(position, logp_of, (logits,), (), steps)
            position, (logits,) = state.position, state.extra
        log_prior, observations = self._posterior.log_prior_and_observations(position)
        state = State(position, log_prior, *_logp_given_angles(observations, logits))
        state, late = self._metropolis(state, self._evaluate_holding_angles, steps * moves)
        return state, early + late

    def _move(
        self,
        position: Array,
        logp_of: _LogpGivenLatents,
        guesses: Sequence[Array],
        moves: tuple[Move, ...],
        steps: int,
    ) -> tuple[State, list[float]]:
        """Sweep and walk, with the latents held in the form that `logp_of` takes."""

        def evaluate(at: Array, current: State) -> State:
            log_prior, observations = self._posterior.log_prior_and_observations(at)
            log_densities, *found = logp_of(observations, current.extra[0])
            return State(at, log_prior, float(log_densities.sum()), found)

        rounds = math.ceil(steps / _STEPS_A_SWEEP)
        position, _, swept = self._sweep(position, lambda at: logp_of(at, guesses[0])[0], rounds)
        state = evaluate(position, State(position, 0.0, 0.0, guesses))
        state, walked = self._metropolis(state, evaluate, steps * moves)
        return state, swept + walked

    def _evaluate_holding_angles(self, position: Array, current: State) -> State:
        log_prior, observations = self._posterior.log_prior_and_observations(position)
        held = current.extra
        log_density, angles = _logp_given_angles(observations, held.logits)
        if np.array_equal(angles.branches, held.branches):
            return State(position, log_prior, log_density, angles)

        # With its angle held no point can pass zeta, nor alpha pass 1, and the chain would never
        # leave the region where it began. Such moves, and so their reverses, hold w instead.
        before, _ = log_density_given_w(held.observations, held.log_ws, held.logits)
        after, logits = log_density_given_w(observations, held.log_ws, held.logits)
        log_density, angles = _logp_given_angles(observations, logits)
        log_jacobian = float(after.sum() - before.sum()) - (log_density - current.log_likelihood)
        return State(position, log_prior, log_density, angles, log_jacobian)

    def _extra_stats(self) -> dict[str, float]:
        return {"stable_candidates": self._chain.memory.candidates}

    def _remedy(self) -> str:
        if self._latent == "y":
            return 'Use latent="v": the angles leave the parameters almost no room to move.'
        return super()._remedy()
