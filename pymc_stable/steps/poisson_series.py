"""Lemke and Godsill's conditionally Gaussian sampler."""

import math
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import ClassVar, Literal

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable

from pymc_stable._progress import reporting
from pymc_stable._types import Array, Seed
from pymc_stable.steps.base import State, StatisticTypes, mean
from pymc_stable.steps.conditional_nuts import ConditionalNUTS
from pymc_stable.steps.latent import LatentStep
from pymc_stable.steps.model.blocking import SHAPE
from pymc_stable.steps.model.coordinates import CompileOptions, Point
from pymc_stable.steps.model.observations import changed_points, log_densities
from pymc_stable.steps.model.rows import ALPHA, BETA
from pymc_stable.steps.model.variables import Variables, names_of
from pymc_stable.steps.poisson.blocks import find_blocks
from pymc_stable.steps.poisson.conjugate import Block, log_proposal_density, propose
from pymc_stable.steps.poisson.series import (
    CONDITIONAL,
    Latents,
    Points,
    condition,
    default_cutoff,
    draw_latents,
    pointwise_log_density,
)
from pymc_stable.steps.poisson.updates import MOST_CANDIDATES, refit_latents, update_latents
from pymc_stable.steps.proposals.choices import Proposal

# Beyond this range the series is a poor likeness of the law, or its storage runs to gigabytes.
_CUTOFFS = (1.0, 10_000.0)
_CANDIDATES = {"metropolis": 0, "rejection": MOST_CANDIDATES}
# A strong prior defeats a conjugate draw. Below this acceptance its coordinates are walked too.
_USEFUL = 0.4
_RATE_WEIGHT = 0.01
# A region whose log posterior density is this much lower holds no mass worth refusing for.
_NEGLIGIBLE = 10.0


@dataclass
class _Memory:
    """A chain's conjugate blocks, its latents, and the state in which it last left the model."""

    blocks: list[Block]
    rates: list[float]  # Each block's recent acceptance, as of the end of tuning.
    latents: Latents
    points: Points
    position: Array  # At the start of this iteration.
    point: Point = field(default_factory=dict)
    observations: Array = field(default_factory=lambda: np.empty((0, 0)))
    has_diverged: bool = False
    has_met_edge: bool = False  # In this iteration's sweeps.
    stats: dict[str, float] = field(default_factory=dict)


class PoissonSeriesStep(LatentStep[_Memory]):
    """Lemke and Godsill's sampler, under which the data are Gaussian given Poisson arrival times.

    Scale, skewness, location and regression coefficients are drawn by conjugacy, and alpha with
    those integrated out. Each draw is a proposal, corrected to the model's own priors.

    Unlike the other steps it is approximate, because the series is cut. With the default cutoff
    the posterior moves by less than a tenth of a standard deviation, unless beta is within 0.01
    of 1 or -1.

    Parameters
    ----------
    vars : list of free variables, optional
        Continuous variables that feed an observed Stable's parameters directly, including all
        behind alpha and beta. The default is those that the step moves well. It runs NUTS itself,
        given its latents, on any others behind mu and sigma. PyMC gives the rest their own steps.
    cutoff : float, optional
        The time c at which the series is cut, from 1 to 10,000. Each observation keeps about that
        many arrivals. The default is 10 up to 1,000 observations, and grows as their number to
        the power 2/3.
    latent_update : {"metropolis", "rejection"}, default "metropolis"
        How the arrivals and the residual are redrawn. Rejection costs more and mixes little better.
    inner_steps : int, default 5
        Rounds of latent and parameter updates for each draw.
    proposal : AdaptiveProposal, MixtureProposal or LaplaceProposal, optional
        How the moves that are not conjugate are proposed. The default is `AdaptiveProposal()`.
    model : pymc.Model, optional
        The default is the model of the enclosing `with` block.
    rng, initial_point, compile_kwargs : optional
        As for PyMC's own steps. `pm.sample` replaces `rng` for each chain.

    Returns
    -------
    PoissonSeriesStep
        For ``pm.sample(step=...)``, which also takes the class itself.

    References
    ----------
    Lemke and Godsill (2014). A Poisson series approach to Bayesian Monte Carlo inference for
    skewed alpha-stable distributions.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model():
    ...     alpha = pm.Uniform("alpha", 0.5, 2)
    ...     y = pm_stable.Stable("y", alpha, observed=[-1.2, 0.1, 0.4, 7.0])
    ...     step = pm_stable.PoissonSeriesStep()  # for pm.sample(step=step)
    >>> step.vars
    [alpha_interval__]
    """

    name = "stable_poisson_series"
    stats_dtypes_shapes: ClassVar[StatisticTypes] = LatentStep.stats_dtypes_shapes | {
        "stable_conjugate_acceptance": (np.float64, []),
        "stable_latent_acceptance": (np.float64, []),
    }
    _FOLLOWS_RIDGES: ClassVar[bool] = False  # The conjugate draws do.
    _KEEPS_SHAPES: ClassVar[bool] = True

    def __init__(
        self,
        vars: Variables = None,
        *,
        cutoff: float | None = None,
        latent_update: Literal["metropolis", "rejection"] = "metropolis",
        inner_steps: int = 5,
        proposal: Proposal | None = None,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: Point | None = None,
        compile_kwargs: CompileOptions | None = None,
    ) -> None:
        low, high = _CUTOFFS
        if cutoff is not None and not (isinstance(cutoff, Real) and low <= cutoff <= high):
            raise ValueError(f"cutoff must be from {low:g} to {high:g}, or None; got {cutoff!r}.")
        if latent_update not in tuple(_CANDIDATES):
            raise ValueError(
                f'latent_update must be "metropolis" or "rejection"; got {latent_update!r}.'
            )
        self._cutoff = cutoff
        self._candidates = _CANDIDATES[latent_update]
        super().__init__(
            vars,
            joint=False,
            inner_steps=inner_steps,
            proposal=proposal,
            model=model,
            rng=rng,
            initial_point=initial_point,
            compile_kwargs=compile_kwargs,
        )
        split = self._split
        if split.walked_size:
            self._blocks.append(np.arange(split.walked_size))
        if reason := _edge_of(self._posterior.observations_at(split.enter(split.initial_point))):
            raise ValueError(reason)
        self._nuts = None
        self._sampler: pm.NUTS | None = None  # It holds compiled code, which `Chain` must not.
        if left := self._parents_left():
            with reporting(
                lambda: "PoissonSeriesStep is compiling its Gaussian model", self._progress
            ):
                self._nuts = ConditionalNUTS(split, left)
        self._kept = [var.name for var in split.blocking.own + left]
        self.vars = self.vars + left

    def step(self, point: Point) -> tuple[Point, list[dict[str, object]]]:
        """Make one iteration from `point`; PyMC calls this."""
        left = self._started.memory.point if self._started else point
        if not all(np.array_equal(point[name], left[name]) for name in self._kept):
            raise RuntimeError(
                "Something else has moved a variable of PoissonSeriesStep, which leaves its "
                "latents stale and biases the draws. Give each variable to one step only. This one "
                "runs NUTS itself on what feeds mu or sigma and is not in its `vars`."
            )
        return super().step(point)

    def _parents_left(self) -> list[Variable]:
        """Return those for `ConditionalNUTS`. Another step's move would leave the latents stale."""
        factors, own = self._split.factors, self._split.blocking.own
        left = [var for var in factors.parents() if var not in own and factors.may_move(var)]
        if shapes := [var for var in left if var in factors.parents(SHAPE)]:
            raise ValueError(
                "PoissonSeriesStep must own every continuous variable behind alpha and beta, or "
                "its latents go stale and bias the draws. It lacks: "
                f"{names_of(factors.model, shapes)}. Add them to `vars`, or use PseudoMarginalStep "
                "or BuckleGibbsStep, which can share them with other steps."
            )
        return left

    def _new_memory(self, position: Array) -> _Memory:
        size = self._split.walked_size
        blocks = find_blocks(
            lambda walked: self._posterior.observations_at(np.r_[walked, position[size:]]),
            position[:size],
        )
        if not self._started:
            self._sampler = None
        observations = self._posterior.observations_at(position)
        if reason := _edge_of(observations):
            raise ValueError(reason)
        count = observations.shape[1]
        cutoff = float(self._cutoff or default_cutoff(count))
        latents = draw_latents(observations[ALPHA], cutoff, self.rng)
        return _Memory(blocks, [1.0] * len(blocks), latents, np.zeros(count, CONDITIONAL), position)

    def _transition(self, position: Array) -> tuple[State, list[float]]:
        memory = self._chain.memory
        state = self._resume(self._jump(position))
        walked: list[float] = []
        conjugate, latent = [], []
        for turn in range(self._inner_steps):
            log_density, acceptance = update_latents(
                state.extra, memory.latents, 1, self._candidates, self.rng
            )
            state = State(state.position, state.log_prior, log_density, state.extra)
            latent.append(acceptance)

            for index, block in enumerate(memory.blocks):
                candidate = self._redraw(block, state.position, state)
                state, acceptance = self._accept_or_stay(state, candidate)
                conjugate.append(acceptance)
                if self.tune:
                    memory.rates[index] += _RATE_WEIGHT * (acceptance - memory.rates[index])

            if self._swept:
                position, _, swept = self._sweep(
                    state.position, partial(self._logp_given_latents, state), 1
                )
                state, walked = self._evaluate(position, state), walked + swept
            if self._blocks:
                state, acceptances = self._walk_the_rest(state, is_first=turn == 0)
                walked += acceptances

        if memory.has_met_edge:
            self._refuse_if_swept_to_edge(state.position)
        memory.points = state.extra
        memory.stats = {
            "stable_conjugate_acceptance": mean(conjugate),
            "stable_latent_acceptance": mean(latent),
        }
        return state, walked

    def _finish(self, point: Point) -> Point:
        memory, diagnostics = self._chain.memory, self._chain.diagnostics
        if self._nuts:
            self._sampler = self._sampler or self._nuts.new_sampler(self.rng)
            point, has_diverged = self._nuts.move(self._sampler, point, memory.points, self.tune)
            if has_diverged and not self.tune and not memory.has_diverged:
                memory.has_diverged = True
                diagnostics.warn(
                    "The NUTS inside PoissonSeriesStep diverged, so the draws may be biased. "
                    "Write any centred effects in the non-centred form, or use another step with "
                    "a higher `target_accept`."
                )
        memory.point = point
        memory.observations = self._posterior.observations_at(self._split.enter(point))
        return point

    def _walk_the_rest(self, state: State, is_first: bool) -> tuple[State, list[float]]:
        """Walk each coordinate that no conjugate draw moves well, and then all of them at once."""
        memory, (*singles, joint) = self._chain.memory, self._chain.plan.moves
        useful = [
            pair for pair in zip(memory.blocks, memory.rates, strict=True) if pair[1] > _USEFUL
        ]
        drawn = {index for block, _ in useful for index in block.coordinates.tolist()}
        acceptances = []
        for index, move in enumerate(singles):
            if index not in drawn:
                block, rate = useful[int(self.rng.random() * len(useful))] if useful else (None, 1)
                evaluate = self._evaluate if block is None else partial(self._redraw, block)
                state, more = self._metropolis(state, evaluate, [move], rate)
                acceptances += more
        if is_first or len(acceptances) != 1:  # Else the rest has just moved along with that one.
            state, more = self._metropolis(state, self._evaluate, [joint])
            acceptances += more
        return state, acceptances

    def _resume(self, position: Array) -> State:
        """Return the state at `position`, with the latents refitted where they belong elsewhere."""
        memory = self._chain.memory
        memory.position = position
        log_prior, observations = self._posterior.log_prior_and_observations(position)
        if memory.points.size != observations.shape[1]:
            raise RuntimeError("The number of observations changed while a chain was running.")
        points, log_density = condition(observations, memory.latents, memory.points)
        if (stale := changed_points(observations, memory.observations)).size:
            if reason := _edge_of(observations):
                raise ValueError(reason)
            refit_latents(points, memory.latents, stale, self.rng)
            points, log_density = condition(observations, memory.latents, points)
            if log_density == -math.inf:
                raise ValueError(
                    "PoissonSeriesStep cannot start: its series overflows. Either an observation "
                    "is not finite or lies beyond 1e150 sigma, or alpha is below 0.02. Use NUTS."
                )
        return State(position, log_prior, log_density, points)

    def _logp_given_latents(self, near: State, observations: Array) -> Array:
        memory = self._chain.memory
        points, log_density = condition(observations, memory.latents, near.extra)
        memory.has_met_edge |= log_density == -math.inf and bool(_edge_of(observations))
        return pointwise_log_density(points)

    def _refuse_if_swept_to_edge(self, position: Array) -> None:
        """Try a sweep by the density, which ends on an edge only if there is mass on it."""
        self._chain.memory.has_met_edge = False
        trial, *_ = self._sweep(position, log_densities, 1)
        if reason := _edge_of(self._posterior.observations_at(trial)):
            raise ValueError(reason)

    def _evaluate(self, position: Array, near: State) -> State:
        log_prior, observations = self._posterior.log_prior_and_observations(position)
        points, log_density = condition(observations, self._chain.memory.latents, near.extra)
        if log_density == -math.inf and (reason := _edge_of(observations)):
            self._refuse_if_probable(position, reason)
        return State(position, log_prior, log_density, points)

    def _refuse_if_probable(self, position: Array, reason: str) -> None:
        """Refuse an edge where a clipped or saturated parameter has mass that chains miss."""
        prior, likelihood = self._posterior.log_prior_and_likelihood(position)
        own_prior, own_likelihood = self._posterior.log_prior_and_likelihood(
            self._chain.memory.position
        )
        if prior - own_prior + min(likelihood - own_likelihood, 0.0) > -_NEGLIGIBLE:
            raise ValueError(reason)

    def _redraw(self, block: Block, position: Array, current: State) -> State:
        """Return a candidate whose block is drawn by conjugacy, with the rest at `position`.

        Moving the rest and then redrawing the block integrates it out (eq. 19 to 21). The way back
        goes in the same order, and so draws the block at the rest's current values.
        """
        has_walked = position is not current.position
        walked = self._evaluate(position, current) if has_walked else current
        position, log_forward = propose(block, walked.extra, position, self.rng)
        if not math.isfinite(log_forward):
            return current._replace(log_jacobian=-math.inf)
        candidate = origin = self._evaluate(position, walked)
        if has_walked:
            halfway = current.position.copy()
            halfway[block.coordinates] = position[block.coordinates]
            origin = self._evaluate(halfway, current)
        log_back = log_proposal_density(block, origin.extra, origin.position, current.position)
        return candidate._replace(log_jacobian=log_back - log_forward)

    def _extra_stats(self) -> dict[str, float]:
        return self._chain.memory.stats


def _edge_of(observations: Array) -> str | None:
    """Say why no series with Gaussian weights has these laws, if that is so."""
    if (observations[ALPHA] == 2).any():
        return (
            "PoissonSeriesStep cannot sample at alpha = 2: the Gaussian law has no Poisson series. "
            "Use pm.Normal or another step, or keep alpha below 2: neither fixed, started nor "
            "clipped there."
        )
    if (np.abs(observations[BETA]) == 1).any():
        return (
            "PoissonSeriesStep cannot sample at beta = 1 or -1: the series' weights then have no "
            "variance, so the data are not conditionally Gaussian. Use NUTS or another step, or "
            "keep beta inside (-1, 1): neither fixed, started nor clipped at an end."
        )
    return None
