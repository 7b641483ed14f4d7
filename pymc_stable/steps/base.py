"""What the steps share: the model split, the Metropolis update, tuning and statistics."""

import io
import math
import pickle
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pymc as pm

from pymc_stable._progress import SamplingProgress, reporting
from pymc_stable._pymc import (
    BlockedStep,
    SamplerWarning,
    StepMethodState,
    get_random_generator,
    with_state,
)
from pymc_stable._types import Array, Indices, Seed
from pymc_stable._validation import checked_count
from pymc_stable.steps.bare_class import BareStepClass
from pymc_stable.steps.diagnostics import Diagnostics
from pymc_stable.steps.model.coordinates import CompileOptions, Point
from pymc_stable.steps.model.imputation import Imputation
from pymc_stable.steps.model.independence import EvaluatedPosition, PointLogp
from pymc_stable.steps.model.observations import log_densities
from pymc_stable.steps.model.posterior import Posterior
from pymc_stable.steps.model.split import ModelSplit
from pymc_stable.steps.model.variables import Variables, names_of
from pymc_stable.steps.modes.search import find_modes
from pymc_stable.steps.proposals.choices import AdaptiveProposal, Proposal
from pymc_stable.steps.proposals.plan import Move, MovePlan, plan_moves
from pymc_stable.steps.proposals.sweeps import Sweep

StatisticTypes: TypeAlias = dict[str, tuple[type, list[int] | None]]
# Tuning iterations at which to search afresh, when other steps are moving the target.
_RESTARTS = (25, 100)
Memory = TypeVar("Memory")  # What a step keeps of its own: latents, or a cached estimate.


class State(NamedTuple):
    """A position and its density. `extra` is whatever the step wants back if it is accepted."""

    position: Array
    log_prior: float
    log_likelihood: float
    extra: Any = None
    log_jacobian: float = 0.0  # Of the move that proposed this state, if it carried latents along.


Evaluate: TypeAlias = Callable[[Array, State], State]  # A candidate's state, given the current one.


@dataclass
class Chain(Generic[Memory]):
    """Everything that a chain has learned or counted. Each chain starts with a new one."""

    plan: MovePlan
    sweeps: dict[str, Sweep]  # For each of the blocking's vectors, by name.
    diagnostics: Diagnostics
    memory: Memory
    iteration: int


@dataclass(kw_only=True)
class _SamplingState(StepMethodState):
    tune: bool
    _started: Chain | bytes | None

    def __getstate__(self) -> dict[str, object]:
        """A trace may store this at each draw, so the step's own compiled graphs are left out."""
        if not isinstance(self._started, Chain):
            return dict(vars(self))
        _ChainPickler(file := io.BytesIO()).dump(self._started)
        return vars(self) | {"_started": file.getvalue()}


class _ChainPickler(pickle.Pickler):
    def persistent_id(self, obj: object) -> str | None:
        return "posterior" if isinstance(obj, Posterior) else None


class _ChainUnpickler(pickle.Unpickler):
    def __init__(self, chain: bytes, posterior: Posterior) -> None:
        super().__init__(io.BytesIO(chain))
        self._posterior = posterior

    def persistent_load(self, pid: object) -> Posterior:
        return self._posterior


@with_state(_SamplingState)
class StableStep(BlockedStep, Generic[Memory], metaclass=BareStepClass):
    """A step on variables that feed an observed Stable.

    A subclass writes `_transition`, which runs the sweeps and the plan's jumps and moves. It
    keeps nothing between iterations outside `self._chain.memory`, and since other steps and
    `set_data` give no notice, it checks on entry that what it kept still applies.
    """

    stats_dtypes_shapes: ClassVar[StatisticTypes] = {
        "stable_acceptance": (np.float64, []),
        "stable_proposal_scale": (np.float64, []),
        "stable_log_likelihood": (np.float64, []),
        "warning": (SamplerWarning, None),
    }
    _USES_DENSITY: ClassVar[bool] = True
    _FOLLOWS_RIDGES: ClassVar[bool] = True  # See `proposals.reparameterization`.
    _KEEPS_SHAPES: ClassVar[bool] = False  # See `BlockPlanner.default`.
    _TAKES_TEMPER: ClassVar[bool] = False  # Or else a TemperedStable counts with the prior.
    _SWEEPS: ClassVar[int] = 2  # Of each vector for each draw, unless `inner_steps` is given.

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
        name, model = type(self).__name__, pm.modelcontext(model)
        self._progress = SamplingProgress()
        with reporting(lambda: f"{name} is compiling the model", self._progress):
            self._split = split = ModelSplit(
                model,
                vars,
                name,
                initial_point,
                compile_kwargs,
                self._KEEPS_SHAPES,
                self._TAKES_TEMPER,
            )
            self._posterior = Posterior(split, has_likelihood=self._USES_DENSITY)
            self._posterior.check(name)
            self._imputations = [Imputation(split, law) for law in split.imputed]
        blocking = split.blocking
        self.vars = blocking.own + [imputation.var for imputation in self._imputations]
        self._swept = [var.name for var in blocking.own if var not in blocking.walked]
        self._proposal = proposal or AdaptiveProposal()
        walked = np.arange(split.walked_size)
        self._blocks = [walked] if joint and walked.size else list(walked[:, None])
        # A joint walk's worth falls as 1 / dimension; this keeps a draw's worth about level.
        self._inner_steps = inner_steps or (walked.size if joint else 1)
        self._inner_sweeps = inner_steps or self._SWEEPS
        self.rng = get_random_generator(rng)
        self.reset_tuning()

    def step(self, point: Point) -> tuple[Point, list[dict[str, object]]]:
        """Make one iteration from `point`; PyMC calls this."""
        position = self._split.enter(point)
        if self._started and not self._is_time_to_restart():
            return self._iterate(point, position)
        name = type(self).__name__
        with reporting(
            lambda: f"{name} is starting a chain, and searching for modes", self._progress
        ):
            return self._iterate(point, self._start(position))

    def reset_tuning(self) -> None:
        """Forget the last chain; PyMC calls this."""
        self.tune = True
        self._started = None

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
    def _transition(self, position: Array) -> tuple[State, list[float]]:
        """Return the next state, and the probabilities of acceptance of the moves to it."""

    @abstractmethod
    def _new_memory(self, position: Array) -> Memory:
        """Return that of a chain whose heaviest mode is at `position`."""

    def _blocks_for(self, memory: Memory) -> list[Indices]:
        """Return the coordinates of each of the plan's moves."""
        return self._blocks

    def _logp(self, observations: Array) -> Array:
        """Return each point's log-likelihood as a wide move judges a candidate."""
        return log_densities(observations)

    def _current_logp(self, observations: Array) -> Array:
        """Return the same for the place that the move would leave."""
        return log_densities(observations)

    def _finish(self, point: Point) -> Point:
        """Make any move that works on the model's point, and not on the position."""
        return point

    def _extra_stats(self) -> dict[str, float]:
        """Return the statistics that a subclass adds to `stats_dtypes_shapes`."""
        return {}

    def _remedy(self) -> str:
        """Say what to do about a chain that sticks, or mixes poorly."""
        split = self._split
        if any(var not in split.advised for var in split.blocking.own):
            names = names_of(split.model, split.advised)
            return f"Leave out `vars`, or pass only [{names}]: NUTS moves the rest far better."
        if not isinstance(self._proposal, AdaptiveProposal):
            return "Use the default AdaptiveProposal, or sample with NUTS."
        return (
            "Raise `tune` and `draws`, leave the slow variables out of `vars`, or use NUTS alone."
        )

    def _iterate(self, point: Point, position: Array) -> tuple[Point, list[dict[str, object]]]:
        chain, split = self._chain, self._split
        for sweep in chain.sweeps.values():
            position = sweep.jump(position, self._current_logp, self._logp, self.rng, self.tune)
        state, acceptances = self._transition(position)
        acceptance = mean(acceptances)
        chain.iteration += 1
        point = self._finish(split.leave(point, state.position))
        for imputation in self._imputations:
            imputation.redraw(point, split.enter(point), self.rng)

        warning = None
        if not self.tune:
            for name in (name for name in self._swept if not chain.sweeps[name].moves_all):
                chain.diagnostics.warn_of_mixing(
                    f"The elements of {name} have turned out to depend on each other, so "
                    f"{type(self).__name__} moves one at a time, which is slow. Pass `vars` "
                    "without it, and NUTS will take it."
                )
            warning = chain.diagnostics.count(chain.plan, state.position, acceptance, self._remedy)
        scales = [move.walks[0].scale for move in chain.plan.moves]
        scales += [chain.sweeps[name].scale for name in self._swept]
        stats = {
            "stable_acceptance": acceptance,
            "stable_proposal_scale": math.exp(sum(map(math.log, scales)) / len(scales)),
            "stable_log_likelihood": state.log_likelihood,
            "warning": warning,
            **self._extra_stats(),
        }
        return point, [stats]

    @property
    def _chain(self) -> Chain[Memory]:
        assert self._started is not None
        return self._started

    def _metropolis(
        self, state: State, evaluate: Evaluate, moves: Sequence[Move], attainable: float = 1.0
    ) -> tuple[State, list[float]]:
        """Make each move in turn. Also return their probabilities of acceptance.

        `attainable` is the acceptance of a move of length zero, which is below 1 if `evaluate` is
        noisy.
        """
        acceptances = []
        for move in moves:
            number, log_chance = move.choose(state.position, self.rng)
            walk, position = move.walks[number], state.position.copy()
            position[walk.block], log_hastings = walk.propose(position[walk.block], self.rng)
            candidate = evaluate(position, state)
            log_hastings += move.log_chance(number, candidate.position) - log_chance
            state, acceptance = self._accept_or_stay(state, candidate, log_hastings)
            if self.tune:
                walk.adapt(state.position[walk.block], acceptance, attainable)
            acceptances.append(acceptance)
        return state, acceptances

    def _jump_and_walk(
        self, state: State, evaluate: Evaluate, attainable: float = 1.0
    ) -> tuple[State, list[float]]:
        """Make each jump once and each move `inner_steps` times. Only the moves are counted."""
        plan = self._chain.plan
        state, _ = self._metropolis(state, evaluate, plan.jumps, attainable)
        return self._metropolis(state, evaluate, self._inner_steps * plan.moves, attainable)

    def _sweep(
        self, position: Array, logp_of: PointLogp, rounds: int, log_likelihoods: Array | None = None
    ) -> tuple[Array, Array | None, list[float]]:
        """Sweep each of the step's own vectors `rounds` times.

        Return the position, its `log_likelihoods`, and the mean probabilities of acceptance.
        """
        if not (self._swept and rounds):
            return position, log_likelihoods, []
        summands, acceptances = self._posterior.summands_at(position), []
        if log_likelihoods is None:
            log_likelihoods = logp_of(summands.observations)
        here = EvaluatedPosition(position, summands, log_likelihoods)
        for sweep in rounds * [self._chain.sweeps[name] for name in self._swept]:
            here, acceptance = sweep.walk(here, logp_of, self.rng, self.tune)
            here = sweep.move_hyperparameters(here, logp_of, self.rng, self.tune)
            acceptances.append(acceptance)
        return here.position, here.log_likelihoods, acceptances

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
        split, posterior, chain = self._split, self._posterior, self._started
        size, start = split.searched_size, position.copy()
        if size:
            target, earlier = posterior.target(position), chain.plan.modes_found if chain else ()
            found = find_modes(target, position[:size], self.rng, earlier)
            memory = self._new_memory(np.r_[found.modes[0].position, position[size:]])
            blocks, has_initvals = self._blocks_for(memory), split.has_initvals(position)
            plan = plan_moves(
                target, found, self._proposal, blocks, self._FOLLOWS_RIDGES, has_initvals, self.rng
            )
        else:
            memory, plan = self._new_memory(position), MovePlan()
        if plan.start is not None:
            start[:size] = plan.start

        sweeps = {}
        for var, hyperparameters in split.blocking.vectors.items():
            block, hyper = split.places([var]), split.places(hyperparameters)
            sweep = Sweep(posterior.summands_at, start, block, hyper)
            start = sweep.warm_up(start, posterior.priors.draw, self.rng)
            sweeps[var.name] = sweep
        places = {names_of(split.model, [var]): split.places([var]) for var in split.blocking.own}
        diagnostics = Diagnostics(type(self).__name__, places)
        self._started = Chain(plan, sweeps, diagnostics, memory, chain.iteration if chain else 0)
        return start if self.tune else position

    @property
    def _started(self) -> Chain[Memory] | None:
        return self._present_chain

    @_started.setter
    def _started(self, chain: Chain[Memory] | bytes | None) -> None:
        self._present_chain: Chain[Memory] | None = (
            _ChainUnpickler(chain, self._posterior).load() if isinstance(chain, bytes) else chain
        )

    def _is_time_to_restart(self) -> bool:
        return self._chain.iteration in _RESTARTS and self.tune and self._split.has_fixed_neighbours


def mean(values: Sequence[float]) -> float:
    return sum(values) / len(values) if values else math.nan
