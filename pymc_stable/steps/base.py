"""What the steps share: the model split, the Metropolis update, tuning and statistics."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pymc as pm
from pymc.stats.convergence import SamplerWarning
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator

from pymc_stable._options import checked_count
from pymc_stable._types import Array, Indices, Seed
from pymc_stable.proposals.choices import AdaptiveProposal, Proposal
from pymc_stable.proposals.mode_search import find_modes
from pymc_stable.proposals.plan import Move, Plan, make_plan
from pymc_stable.steps.bare_class import BareStepClass
from pymc_stable.steps.imputation import Imputation
from pymc_stable.steps.model_split import CompileOptions, ModelSplit, Point
from pymc_stable.steps.posterior import Posterior
from pymc_stable.steps.variables import Variables
from pymc_stable.steps.watch import Watch

StatisticTypes: TypeAlias = dict[str, tuple[type, list[int] | None]]
# Tuning iterations at which to search afresh, when other steps are moving the target.
_RESTARTS = (25, 100)


class State(NamedTuple):
    """A position and its density. `extra` is whatever the step wants back if it is accepted."""

    position: Array
    log_prior: float
    log_likelihood: float
    extra: Any = None
    log_jacobian: float = 0.0  # Of the move that proposed this state, if it carried latents along.


Evaluate: TypeAlias = Callable[[Array, State], State]  # A candidate's state, given the current one.


@dataclass
class Chain:
    """Everything that a chain has learned or counted. Each chain starts with a new one."""

    plan: Plan
    watch: Watch
    iteration: int = 0
    memory: Any = None  # The step's own: latents, or a cached estimate.


@dataclass(kw_only=True)
class _SamplingState(StepMethodState):
    tune: bool
    _started: Chain | None


class StableStep(BlockedStep, metaclass=BareStepClass):
    """A step on variables that feed an observed Stable.

    A subclass writes `_transition`, which runs the plan's jumps and moves through `_metropolis`. It
    keeps nothing between iterations outside `self._chain.memory`, and since other steps and
    `set_data` give no notice, it checks on entry that what it kept still applies.
    """

    stats_dtypes_shapes: ClassVar[StatisticTypes] = {
        "stable_acceptance": (np.float64, []),
        "stable_proposal_scale": (np.float64, []),
        "stable_log_likelihood": (np.float64, []),
        "warning": (SamplerWarning, None),
    }
    _state_class = _SamplingState
    _USES_DENSITY: ClassVar[bool] = True
    _FOLLOWS_RIDGES: ClassVar[bool] = True  # See `proposals.chart`.

    def __new__(cls, *args: object, **kwargs: Any) -> "StableStep":
        if kwargs.get("model") is None and pm.Model.get_context(error_if_none=False) is None:
            name = cls.__name__
            raise TypeError(
                f"{name} needs a model: write {name}(model=model), or make it inside `with model:`."
            )
        return super().__new__(cls, *args, **kwargs)

    def __init__(
        self,
        vars: Variables,
        *,
        joint: bool,
        inner_steps: int | None,
        proposal: Proposal | None,
        model: pm.Model | None,
        rng: Seed,
        initial_point: Point | None,
        compile_kwargs: CompileOptions | None,
    ) -> None:
        if not isinstance(joint, bool | np.bool_):
            raise TypeError(f"joint must be True or False; got {joint!r}.")
        if not isinstance(proposal, Proposal | None):
            raise TypeError(
                "proposal must be AdaptiveProposal(), MixtureProposal() or LaplaceProposal(); "
                f"got {proposal!r}."
            )
        if inner_steps is not None:
            inner_steps = checked_count("inner_steps", inner_steps)
        name = type(self).__name__
        split = ModelSplit(pm.modelcontext(model), vars, name, initial_point, compile_kwargs)
        self._split, self._posterior = split, Posterior(split, has_likelihood=self._USES_DENSITY)
        self._posterior.check(name)
        self._imputations = [Imputation(split, law) for law in split.imputed]
        self.vars = split.vars + [imputation.var for imputation in self._imputations]
        self._proposal = proposal or AdaptiveProposal()
        coordinates = np.arange(split.own_size)
        self._blocks = [coordinates] if joint else list(coordinates[:, None])
        # A joint walk's worth falls as 1 / dimension; this keeps a draw's worth about level.
        self._inner_steps = inner_steps or (coordinates.size if joint else 1)
        self.rng = get_random_generator(rng)
        self.reset_tuning()

    def step(self, point: Point) -> tuple[Point, list[dict[str, object]]]:
        """Make one iteration from `point`; PyMC calls this."""
        position = self._split.enter(point)
        if self._started is None or self._is_time_to_restart():
            position = self._start(position)
        chain = self._chain
        state, acceptance = self._transition(position)
        chain.iteration += 1
        point = self._split.leave(point, state.position)
        for imputation in self._imputations:
            imputation.redraw(point, state.position, self.rng)

        warning = None
        if not self.tune:
            warning = chain.watch.count(chain.plan, state.position, acceptance, self._remedy)
        log_scales = [math.log(move.walks[0].scale) for move in chain.plan.moves]
        stats = {
            "stable_acceptance": acceptance,
            "stable_proposal_scale": math.exp(sum(log_scales) / len(log_scales)),
            "stable_log_likelihood": state.log_likelihood,
            "warning": warning,
            **self._extra_stats(),
        }
        return point, [stats]

    def reset_tuning(self) -> None:
        """Forget the last chain; PyMC calls this."""
        self.tune = True
        self._started: Chain | None = None

    def stop_tuning(self) -> None:
        """Fix the proposal; PyMC calls this."""
        self.tune = False
        for move in self._started.plan.moves if self._started else ():
            for walk in move.walks:
                walk.stop_tuning()

    def set_rng(self, rng: Seed) -> None:
        """Start a chain; PyMC 5 calls this."""
        self.rng = get_random_generator(rng, copy=False)
        self.reset_tuning()

    def setup_chain(self, rng: Seed, tune: int, draws: int) -> None:
        """Start a chain; PyMC 6 calls this."""
        self.set_rng(rng)

    @abstractmethod
    def _transition(self, position: Array) -> tuple[State, float]:
        """Return the next state, and the mean acceptance probability of the moves to it."""

    def _blocks_near(self, mode: Array) -> list[Indices]:
        """Return the coordinates of each of the plan's moves."""
        return self._blocks

    def _extra_stats(self) -> dict[str, float]:
        """Return the statistics that a subclass adds to `stats_dtypes_shapes`."""
        return {}

    def _remedy(self) -> str:
        """Say what to do about a chain that sticks."""
        return "Use the default AdaptiveProposal with a longer `tune`, or sample with NUTS."

    @property
    def _chain(self) -> Chain:
        assert self._started is not None
        return self._started

    def _metropolis(
        self, state: State, evaluate: Evaluate, moves: Sequence[Move], attainable: float = 1.0
    ) -> tuple[State, float]:
        """Make each move in turn. Also return their mean acceptance probability.

        `attainable` is the acceptance of a move of length zero, which is below 1 if `evaluate` is
        noisy.
        """
        total = 0.0
        for move in moves:
            number, log_chance = move.choose(state.position, self.rng)
            walk, position = move.walks[number], state.position.copy()
            position[walk.block], log_hastings = walk.propose(position[walk.block], self.rng)
            candidate = evaluate(position, state)
            log_hastings += move.log_chance(number, candidate.position) - log_chance
            state, acceptance = self._accept_or_stay(state, candidate, log_hastings)
            if self.tune:
                walk.adapt(state.position[walk.block], acceptance, attainable)
            total += acceptance
        return state, total / max(len(moves), 1)

    def _jump_and_walk(
        self, state: State, evaluate: Evaluate, attainable: float = 1.0
    ) -> tuple[State, float]:
        """Make each jump once and each move `inner_steps` times. Only the moves are counted."""
        plan = self._chain.plan
        state, _ = self._metropolis(state, evaluate, plan.jumps, attainable)
        return self._metropolis(state, evaluate, self._inner_steps * plan.moves, attainable)

    def _accept_or_stay(
        self, current: State, candidate: State, log_hastings: float = 0.0
    ) -> tuple[State, float]:
        """Also return the probability of acceptance. A density that is not finite counts as 0."""
        gain = candidate.log_prior + candidate.log_likelihood + candidate.log_jacobian
        if not math.isfinite(gain := gain + log_hastings):
            return current, 0.0
        log_ratio = gain - (current.log_prior + current.log_likelihood)
        acceptance = math.exp(log_ratio) if log_ratio < 0.0 else 1.0
        return candidate if self.rng.random() < acceptance else current, acceptance

    def _start(self, position: Array) -> Array:
        """Search for the modes and plan the moves. Return where the chain is to go on from."""
        target, chain = self._posterior.target(position), self._started
        survey = find_modes(target, position, self.rng, chain.plan.survey.modes if chain else ())
        blocks = self._blocks_near(survey.modes[0].position)
        plan = make_plan(target, survey, self._proposal, blocks, self._FOLLOWS_RIDGES, self.rng)
        self._started = Chain(plan, Watch(type(self).__name__), chain.iteration if chain else 0)
        return plan.start if self.tune and plan.start is not None else position

    def _is_time_to_restart(self) -> bool:
        is_due = self._chain.iteration in _RESTARTS
        return is_due and self.tune and self._split.has_other_variables
