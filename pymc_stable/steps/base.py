"""What the steps share: the model split, the Metropolis update, tuning and statistics."""

import math
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
from pymc.stats.convergence import SamplerWarning, WarningType
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator

from pymc_stable._options import checked_count
from pymc_stable.buckle.stratified import log_likelihood_by_quadrature
from pymc_stable.proposals.choices import AdaptiveProposal, Proposal, Start, Target
from pymc_stable.proposals.s0_chart import S0Chart
from pymc_stable.proposals.walks import Walk
from pymc_stable.steps.arms import variables_with_two_arms
from pymc_stable.steps.model_split import ModelSplit, Point

# A tuned walk accepts a quarter of its moves or more; a chain that accepts this few is stuck.
_STUCK_ACCEPTANCE = 0.05
# Enough iterations that a healthy chain's mean acceptance cannot fall that low by chance.
_ITERATIONS_BEFORE_JUDGING = 50


class State(NamedTuple):
    """A position and its density. `extra` is whatever the step wants back if it is accepted."""

    position: np.ndarray
    log_prior: float
    log_likelihood: float
    extra: Any = None
    log_jacobian: float = 0.0  # Of the move that proposed this state, if it carried latents along.


@dataclass
class Chain:
    """Everything that a chain has learned or counted. Each chain starts with a new one."""

    walks: Sequence[Walk] = ()
    jumps: Sequence[Walk] = ()
    iteration: int = 0
    draws: int = 0  # Iterations since tuning ended.
    total_acceptance: float = 0.0  # Summed over those.
    has_warned: bool = False
    memory: Any = None  # The step's own: latents, or a cached estimate.


@dataclass(kw_only=True)
class _SamplingState(StepMethodState):
    tune: bool
    _chain: Chain


class _IterableStepClass(ABCMeta):
    """Lets `pm.sample(step=SomeStep)` work: PyMC takes the class for a list of one step."""

    def __iter__(cls) -> Iterator[Any]:
        yield cls()


Sequence.register(_IterableStepClass)


class StableStep(BlockedStep, metaclass=_IterableStepClass):
    """A step on variables that feed an observed Stable.

    A subclass writes `_transition`, which usually ends in `_metropolis`. It keeps nothing between
    iterations outside `self._chain.memory`, and since other steps and `set_data` give no notice,
    it checks on entry that what it kept still applies.
    """

    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "stable_acceptance": (np.float64, []),
        "stable_proposal_scale": (np.float64, []),
        "stable_log_likelihood": (np.float64, []),
        "warning": (SamplerWarning, None),
    }
    _state_class = _SamplingState

    def __init__(
        self,
        vars: Any,
        *,
        joint: bool,
        inner_steps: int | None,
        proposal: Proposal | None,
        model: pm.Model | None,
        rng: Any,
        initial_point: Point | None,
        compile_kwargs: dict[str, Any] | None,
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
        self._split = ModelSplit(
            pm.modelcontext(model), vars, type(self).__name__, initial_point, compile_kwargs
        )
        self.vars = self._split.vars
        self._proposal = proposal or AdaptiveProposal()
        coordinates = np.arange(self._split.size)
        self._blocks = [coordinates] if joint else list(coordinates[:, None])
        # A joint walk's worth falls as 1 / dimension; this keeps a draw's worth about level.
        self._inner_steps = inner_steps or (coordinates.size if joint else 1)
        self.rng = get_random_generator(rng)
        self.reset_tuning()

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Make one iteration from `point`; PyMC calls this."""
        chain = self._chain
        position = self._split.enter(point)
        if not chain.walks or self._is_time_to_restart():
            start, chain.walks, chain.jumps = self._start_walks(position)
            if self.tune:
                position = start

        state, acceptance = self._transition(position)
        chain.iteration += 1
        log_scales = [math.log(walk.scale) for walk in chain.walks]
        stats = {
            "stable_acceptance": acceptance,
            "stable_proposal_scale": math.exp(sum(log_scales) / len(log_scales)),
            "stable_log_likelihood": state.log_likelihood,
            "warning": None if self.tune else self._watch(state.position, acceptance),
            **self._extra_stats(),
        }
        return self._split.leave(point, state.position), [stats]

    def reset_tuning(self) -> None:
        """Forget the last chain; PyMC calls this."""
        self.tune = True
        self._chain = Chain()

    def stop_tuning(self) -> None:
        """Fix the proposal; PyMC calls this."""
        self.tune = False
        for walk in self._chain.walks:
            walk.stop_tuning()

    def set_rng(self, rng: Any) -> None:
        """Start a chain; PyMC 5 calls this."""
        self.rng = get_random_generator(rng, copy=False)
        self.reset_tuning()

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a chain; PyMC 6 calls this."""
        self.set_rng(rng)

    @abstractmethod
    def _transition(self, position: np.ndarray) -> tuple[State, float]:
        """Return the next state, and the mean acceptance probability of the moves to it."""

    @abstractmethod
    def _log_prior_and_likelihood(self, position: np.ndarray) -> tuple[float, float]:
        """Return both without noise. They only shape the proposal, so they need not be exact."""

    def _extra_stats(self) -> dict[str, Any]:
        """Return the statistics that a subclass adds to `stats_dtypes_shapes`."""
        return {}

    def _remedy_for_sticking(self) -> str:
        return "Use the default AdaptiveProposal with a longer `tune`, or sample with NUTS."

    def _metropolis(
        self,
        state: State,
        evaluate: Callable[[np.ndarray, State], State],
        attainable: float = 1.0,
    ) -> tuple[State, float]:
        """Run each jump once and each walk `inner_steps` times. Also return the walks' acceptance.

        `evaluate(candidate, current)` gives a candidate position's state. `attainable` is the
        acceptance of a move of length zero, which is below 1 if `evaluate` is noisy.
        """
        chain, total = self._chain, 0.0
        for turn, walk in enumerate([*chain.jumps, *self._inner_steps * list(chain.walks)]):
            state, acceptance = self._move(walk, state, evaluate)
            if self.tune:
                walk.adapt(state.position[walk.block], acceptance, attainable)
            if turn >= len(chain.jumps):
                total += acceptance
        return state, total / (self._inner_steps * len(chain.walks))

    def _move(
        self, walk: Walk, state: State, evaluate: Callable[[np.ndarray, State], State]
    ) -> tuple[State, float]:
        position = state.position.copy()
        position[walk.block], log_hastings = walk.propose(position[walk.block], self.rng)
        candidate = evaluate(position, state)
        acceptance = acceptance_probability(state, candidate, log_hastings)
        return candidate if self.rng.random() < acceptance else state, acceptance

    def _start_walks(self, position: np.ndarray) -> Start:
        split = self._split
        widths = split.support_widths(position)
        jumping = [law for law in split.likelihoods if law.parameterization != "S0"]

        def find_chart(mode: np.ndarray) -> S0Chart | None:
            if not jumping:
                return None
            parameters_at = split.interpret(jumping[0].parameters)
            return S0Chart.find(jumping[0].parameterization, parameters_at, mode, widths)

        target = Target(
            self._log_prior_and_likelihood,
            widths,
            split.coordinates_behind(p for law in split.likelihoods for p in (law.alpha, law.beta)),
            split.coordinates_behind(law.alpha for law in jumping),
            find_chart,
        )
        return self._proposal._start(target, position, self._blocks, self.rng)

    def _is_time_to_restart(self) -> bool:
        is_due = self._chain.iteration in self._proposal._RESTARTS
        return is_due and self.tune and self._split.has_other_variables

    def _watch(self, position: np.ndarray, acceptance: float) -> SamplerWarning | None:
        """Count a draw, and return a warning when the chain is first seen to be at risk."""
        chain = self._chain
        chain.draws += 1
        chain.total_acceptance += acceptance
        if chain.draws == 1 and (names := variables_with_two_arms(self._split, position)):
            message = (
                f"The alpha of {', '.join(names)} may lie on either side of 1, where S1 and B "
                f"jump, and in this model {type(self).__name__} may never cross. Use "
                "parameterization='S0', or a prior that keeps alpha on one side."
            )
            return SamplerWarning(WarningType.CONVERGENCE, message, "warn")
        rate = chain.total_acceptance / chain.draws
        if chain.has_warned or chain.draws < _ITERATIONS_BEFORE_JUDGING or rate > _STUCK_ACCEPTANCE:
            return None
        chain.has_warned = True
        message = (
            f"{type(self).__name__} is sticking: it accepted {rate:.1%} of its moves in the "
            f"{chain.draws} draws since tuning. {self._remedy_for_sticking()}"
        )
        return SamplerWarning(WarningType.BAD_ACCEPTANCE, message, "warn")


class LatentStep(StableStep):
    """A step that reaches the likelihood through latent variables, never through the density."""

    def __init__(self, vars: Any, **options: Any) -> None:
        super().__init__(vars, **options)
        self._graphs = self._split.compile([self._split.log_prior(), self._split.observations()])

    def _log_prior_and_observations(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        log_prior, observations = self._graphs(position)
        return float(log_prior), np.ascontiguousarray(observations)

    def _log_prior_and_likelihood(self, position: np.ndarray) -> tuple[float, float]:
        log_prior, observations = self._log_prior_and_observations(position)
        return log_prior, log_likelihood_by_quadrature(observations)


def acceptance_probability(current: State, candidate: State, log_hastings: float) -> float:
    """Return the Metropolis-Hastings probability. A density that is not finite counts as zero."""
    forward = candidate.log_prior + candidate.log_likelihood + candidate.log_jacobian + log_hastings
    if not math.isfinite(forward):
        return 0.0
    log_ratio = forward - (current.log_prior + current.log_likelihood)
    return math.exp(log_ratio) if log_ratio < 0.0 else 1.0
