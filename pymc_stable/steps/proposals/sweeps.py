"""Move all the elements of a vector at once, and accept each on its own terms and points.

That is one Metropolis-Hastings update for each element, for the price of a single evaluation.
"""

import math

import numpy as np

from pymc_stable._types import Array, Indices, Mask
from pymc_stable.steps.model.independence import (
    ON_LOCATION,
    EvaluatedPosition,
    Partition,
    PointLogp,
    Summands,
    SummandsAt,
    effect_of,
    find_partition,
    jittered,
)
from pymc_stable.steps.model.observations import log_densities, residuals
from pymc_stable.steps.model.rows import LOCATION, SIGMA
from pymc_stable.steps.model.target import DrawPriors
from pymc_stable.steps.proposals.element_walks import (
    CandidateModes,
    ElementWalk,
    find_element_modes,
)
from pymc_stable.steps.proposals.non_centred import NonCentredUpdate

_WARM_UP_MOVES = 25
# Each kind of wide move is made this often for each that succeeds, within these bounds a draw.
_WIDE_MOVES_A_SUCCESS, _FEWEST_WIDE_MOVES, _MOST_WIDE_MOVES = 20.0, 1 / 16, 3.0
_HOPELESS, _VALLEY = 0.01, 1.0  # A probability of acceptance, and a fall in the log-density.
_STARTS, _STARTS_BEHIND_A_LOCATION = 2, 16
# NUTS crosses a shallower valley than this, and a lower peak has under 1% of the mass.
_PEAK_TRIES, _DEEP_VALLEY, _LOW_PEAK = 20, 3.0, 5.0


class Sweep:
    """One chain's moves of the vector at `block` in a position, and of the coordinates `hyper`."""

    def __init__(
        self, summands_at: SummandsAt, position: Array, block: Indices, hyper: Indices
    ) -> None:
        self._hyper = NonCentredUpdate(summands_at, position, block, hyper) if hyper.size else None
        self._summands_at, self._block = summands_at, block
        self._partition = find_partition(summands_at, position, block)
        self._walk = ElementWalk(position[block])
        self._candidates: CandidateModes | None = None  # Or the data give them: see `_exact_fits`.
        # For each kind of wide move: how many were made, and how often each element's succeeded.
        self._wide_moves = [0, 0]
        self._successes = np.full((2, block.size), 1 / _WIDE_MOVES_A_SUCCESS)

    @property
    def scale(self) -> float:
        """The geometric mean of the random walk's standard deviations."""
        return math.exp(np.log(self._walk.steps).mean())

    @property
    def moves_all(self) -> bool:
        """Whether the elements still seem independent. If not, they move one at a time."""
        return self._partition is not None

    @np.errstate(all="ignore")
    def warm_up(self, position: Array, draw_priors: DrawPriors, rng: np.random.Generator) -> Array:
        """Find each element's scale and modes by the density. Return where that led."""
        here, block = _scored(self._evaluate(position)), self._block
        for _ in range(_WARM_UP_MOVES):
            here, _ = self.walk(here, log_densities, rng, tune=True)
        effect, other = (
            effect_of(self._summands_at, jittered(here.position), block, size) / size
            for size in (1.0, -2.0)
        )
        is_location = effect[ON_LOCATION].any()
        other[np.arange(len(other)) != ON_LOCATION] = 0.0
        is_linear = is_location and np.allclose(effect, other, atol=0.0)
        if (partition := self._partition) and not is_linear:

            def heights(ends: Array) -> Array:
                return self._gains(here, _scored(self._moved(here.position, ends, True)), partition)

            values = here.position[block]
            draws = draw_priors(_STARTS_BEHIND_A_LOCATION if is_location else _STARTS, rng)[
                :, block
            ]
            starts = [np.where(np.isfinite(x), x, self._walk.long_jump(values, rng)) for x in draws]
            starts += [values, -values]
            self._candidates = find_element_modes(heights, np.array(starts), self._walk)
        return here.position

    @np.errstate(all="ignore")
    def walk(
        self, here: EvaluatedPosition, logp_of: PointLogp, rng: np.random.Generator, tune: bool
    ) -> tuple[EvaluatedPosition, float]:
        """Make one short move of each element. Also return the mean probability of acceptance."""
        partition, is_moving = self._moving_elements(here.summands, rng)
        ends, log_hastings = self._walk.propose(here.position[self._block], rng)
        there = _scored(self._moved(here.position, ends, is_moving), logp_of)
        here, acceptances = self._choose(here, there, partition, log_hastings, is_moving, rng)
        if tune:
            self._walk.adapt(here.position[self._block], acceptances, is_moving)
        return here, float(acceptances[is_moving].mean())

    @np.errstate(all="ignore")
    def move_hyperparameters(
        self, here: EvaluatedPosition, logp_of: PointLogp, rng: np.random.Generator, tune: bool
    ) -> EvaluatedPosition:
        """Move each hyperparameter once, in the vector's non-centred form."""
        if not (self._hyper and self._partition):
            return here
        means, steps = self._walk.means, self._walk.steps
        stencil = means.mean(), means.std() + steps.mean()
        return self._hyper.move(here, logp_of, self._partition, stencil, rng, tune)

    @np.errstate(all="ignore")
    def jump(
        self,
        position: Array,
        held_logp_of: PointLogp,
        logp_of: PointLogp,
        rng: np.random.Generator,
        tune: bool,
    ) -> Array:
        """Make as many wide moves as have proved worth while: to candidate modes, and at random.

        `held_logp_of` is for the points as they stand, and `logp_of` for a candidate's.
        """
        rates = _WIDE_MOVES_A_SUCCESS * self._successes.max(axis=1)
        counts = rates.clip(_FEWEST_WIDE_MOVES, _MOST_WIDE_MOVES) + rng.random(2)
        for kind in np.repeat([0, 1], counts.astype(int)):
            here, values = self._evaluate(position), position[self._block]
            partition, is_moving = self._moving_elements(here.summands, rng)
            if kind == 0:
                candidates = self._candidates or self._exact_fits(position, partition)
                ends, log_hastings = candidates.propose(values, rng)
            else:
                ends, log_hastings = self._walk.long_jump(values, rng), np.zeros(values.size)
            is_moving &= self._walk.is_far(values, ends) & np.isfinite(ends)
            there = self._moved(position, ends, is_moving)
            if (rows := np.flatnonzero(np.append(is_moving, False)[partition.points])).size:
                here.log_likelihoods[rows] = held_logp_of(here.summands.observations.take(rows, 1))
                there.log_likelihoods[rows] = logp_of(there.summands.observations.take(rows, 1))
            (position, *_), acceptances = self._choose(
                here, there, partition, log_hastings, is_moving, rng
            )
            if tune:
                if (is_hopeful := acceptances > _HOPELESS).any():
                    acceptances *= self._has_valley(here.position, ends, is_hopeful, partition)
                self._wide_moves[kind] += 1
                weight = 2 / (self._wide_moves[kind] + 10)
                self._successes[kind] += weight * (acceptances - self._successes[kind])
        return position

    def has_several_peaks(self, position: Array, rng: np.random.Generator) -> bool:
        """Say whether some element has mass beyond a valley that only a wide move would cross."""
        if not (partition := self._partition):
            return False
        here, values = _scored(self._evaluate(position)), position[self._block]
        candidates = self._candidates or self._exact_fits(position, partition)

        def gains(ends: Array) -> Array:
            return self._gains(here, _scored(self._moved(position, ends, True)), partition)

        for _ in range(_PEAK_TRIES):
            ends, _ = candidates.propose(values, rng)
            heights = gains(ends := np.where(np.isfinite(ends), ends, values))
            is_deep = gains((values + ends) / 2) < np.minimum(heights, 0.0) - _DEEP_VALLEY
            if (is_deep & (heights > -_LOW_PEAK)).any():
                return True
        return False

    def _choose(
        self,
        here: EvaluatedPosition,
        there: EvaluatedPosition,
        partition: Partition,
        log_hastings: Array,
        is_moving: Mask,
        rng: np.random.Generator,
    ) -> tuple[EvaluatedPosition, Array]:
        """Take each element from one or the other. Also return the probabilities of acceptance."""
        gains = log_hastings + self._gains(here, there, partition)
        acceptances = np.where(is_moving & ~np.isnan(gains), np.exp(np.minimum(gains, 0.0)), 0.0)
        is_taken = rng.random(gains.size) < acceptances
        if not is_taken.any():
            return here, acceptances
        chosen = self._moved(here.position, there.position[self._block], is_taken)
        terms, points = (np.append(is_taken, False)[each] for each in partition)
        expected = Summands(
            np.where(terms, there.summands.terms, here.summands.terms),
            np.where(points, there.summands.observations, here.summands.observations),
        )
        if self._partition and any(marks.any() for marks in expected.differ_from(chosen.summands)):
            self._partition = None  # The probes missed a dependence, or the data have changed.
            return here, 0 * acceptances
        log_likelihoods = np.where(points, there.log_likelihoods, here.log_likelihoods)
        return chosen._replace(log_likelihoods=log_likelihoods), acceptances

    def _has_valley(
        self, position: Array, ends: Array, is_moving: Mask, partition: Partition
    ) -> Mask:
        """Mark the moves that changed mode. The walk can make the others, given time."""
        start = _scored(self._evaluate(position))
        middle, end = (
            self._gains(start, _scored(self._moved(position, values, is_moving)), partition)
            for values in ((position[self._block] + ends) / 2, ends)
        )
        return middle < np.minimum(end, 0.0) - _VALLEY

    def _gains(
        self, here: EvaluatedPosition, there: EvaluatedPosition, partition: Partition
    ) -> Array:
        """Return the rise in the log-density that is due to each element."""
        bins = self._block.size + 1
        terms = np.bincount(partition.terms, there.summands.terms - here.summands.terms, bins)
        points = np.bincount(partition.points, there.log_likelihoods - here.log_likelihoods, bins)
        return (terms + points)[:-1]

    def _moving_elements(
        self, summands: Summands, rng: np.random.Generator
    ) -> tuple[Partition, Mask]:
        """Return all the elements if they are independent, and else one, with every term."""
        size, counts = self._block.size, (summands.terms.size, summands.observations.shape[1])
        if self._partition and counts == tuple(each.size for each in self._partition):
            return self._partition, np.ones(size, dtype=bool)
        self._partition, one = None, rng.integers(size)
        return Partition(*(np.full(count, one) for count in counts)), np.arange(size) == one

    def _exact_fits(self, position: Array, partition: Partition) -> CandidateModes:
        """Return the value of a linear element that puts the location on each of its points.

        They are worked out from fixed values, since a proposal must not depend on what it moves.
        """
        means, steps = self._walk.means, self._walk.steps
        low, high = (
            self._moved(position, at, True).summands.observations for at in (means, means + steps)
        )
        rows = np.argsort(partition.points, kind="stable")[: (partition.points < means.size).sum()]
        elements = partition.points[rows]
        widths = steps[elements] * (low[SIGMA] / (high[LOCATION] - low[LOCATION]))[rows]
        centres = means[elements] + widths * residuals(low)[rows]
        is_usable = np.isfinite(centres)
        return CandidateModes(elements[is_usable], centres[is_usable], abs(widths[is_usable]) / 2)

    def _moved(self, position: Array, ends: Array, is_moving: Mask | bool) -> EvaluatedPosition:
        moved = position.copy()
        moved[self._block] = np.where(is_moving, ends, position[self._block])
        return self._evaluate(moved)

    def _evaluate(self, position: Array) -> EvaluatedPosition:
        """Leave the log-likelihoods at zero, for the caller to fill."""
        summands = self._summands_at(position)
        return EvaluatedPosition(position, summands, np.zeros(summands.observations.shape[1]))


def _scored(evaluated: EvaluatedPosition, logp_of: PointLogp = log_densities) -> EvaluatedPosition:
    return evaluated._replace(log_likelihoods=logp_of(evaluated.summands.observations))
