"""Move all the elements of a vector at once, and accept each on its own terms and points.

That is one Metropolis-Hastings update for each element, for the price of a single evaluation.
"""

import math

import numpy as np

from pymc_stable._types import Array, Indices, Mask
from pymc_stable.steps.model.independence import (
    Owners,
    Pieces,
    PiecesAt,
    Standing,
    Weigh,
    effect_of,
    find_owners,
    generic,
)
from pymc_stable.steps.model.observations import log_densities, residuals
from pymc_stable.steps.model.rows import LOCATION, SIGMA
from pymc_stable.steps.model.target import DrawPriors
from pymc_stable.steps.proposals.element_walks import ElementWalk, Landmarks, climb_to_landmarks
from pymc_stable.steps.proposals.non_centred import Carrier

_SETTLING_MOVES = 25
# Each kind of wide move is made this often for each that succeeds, within these bounds a draw.
_WIDE_MOVES_A_SUCCESS, _FEWEST_WIDE_MOVES, _MOST_WIDE_MOVES = 20.0, 1 / 16, 3.0
_HOPELESS, _VALLEY = 0.01, 1.0  # A probability of acceptance, and a fall in the log-density.
_STARTS, _STARTS_BEHIND_A_LOCATION = 2, 16


class Sweep:
    """One chain's moves of the vector at `block` in a position, and of the coordinates `hyper`."""

    def __init__(
        self, pieces_at: PiecesAt, position: Array, block: Indices, hyper: Indices
    ) -> None:
        self._carrier = Carrier(pieces_at, position, block, hyper) if hyper.size else None
        self._pieces_at, self._block = pieces_at, block
        self._owners = find_owners(pieces_at, position, block)
        self._walk = ElementWalk(position[block])
        self._landmarks: Landmarks | None = None  # Unless the data give them: see `_anchors`.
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
        return self._owners is not None

    @np.errstate(all="ignore")
    def settle(self, position: Array, draw_priors: DrawPriors, rng: np.random.Generator) -> Array:
        """Find each element's scale and modes by the density. Return where that led."""
        here, block = _weighed(self._stand(position)), self._block
        for _ in range(_SETTLING_MOVES):
            here, _ = self.walk(here, log_densities, rng, tune=True)
        effect, other = (
            effect_of(self._pieces_at, generic(here.position), block, size) / size
            for size in (1.0, -2.0)
        )
        is_location = effect[2].any()
        is_linear = is_location and np.allclose(effect, other * [[0], [0], [1], [0]], atol=0.0)
        if (owners := self._owners) and not is_linear:

            def heights(ends: Array) -> Array:
                return self._gains(here, _weighed(self._go(here.position, ends, True)), owners)

            values = here.position[block]
            draws = draw_priors(_STARTS_BEHIND_A_LOCATION if is_location else _STARTS, rng)[
                :, block
            ]
            starts = [np.where(np.isfinite(x), x, self._walk.leap(values, rng)) for x in draws]
            starts += [values, -values]
            self._landmarks = climb_to_landmarks(heights, np.array(starts), self._walk)
        return here.position

    @np.errstate(all="ignore")
    def walk(
        self, here: Standing, weigh: Weigh, rng: np.random.Generator, tune: bool
    ) -> tuple[Standing, float]:
        """Make one short move of each element. Also return the mean probability of acceptance."""
        owners, is_moving = self._whose_turn(here.pieces, rng)
        ends, log_hastings = self._walk.propose(here.position[self._block], rng)
        there = _weighed(self._go(here.position, ends, is_moving), weigh)
        here, acceptances = self._choose(here, there, owners, log_hastings, is_moving, rng)
        if tune:
            self._walk.adapt(here.position[self._block], acceptances, is_moving)
        return here, float(acceptances[is_moving].mean())

    @np.errstate(all="ignore")
    def carry(self, here: Standing, weigh: Weigh, rng: np.random.Generator, tune: bool) -> Standing:
        """Move each hyperparameter once, with the vector in tow."""
        if not (self._carrier and self._owners):
            return here
        means, steps = self._walk.means, self._walk.steps
        stencil = means.mean(), means.std() + steps.mean()
        return self._carrier.move(here, weigh, self._owners, stencil, rng, tune)

    @np.errstate(all="ignore")
    def jump(
        self, position: Array, weigh_held: Weigh, weigh: Weigh, rng: np.random.Generator, tune: bool
    ) -> Array:
        """Make as many wide moves as have proved worth while: to landmarks, and at random.

        `weigh_held` is for the points as they stand, and `weigh` for a candidate's.
        """
        rates = _WIDE_MOVES_A_SUCCESS * self._successes.max(axis=1)
        counts = rates.clip(_FEWEST_WIDE_MOVES, _MOST_WIDE_MOVES) + rng.random(2)
        for kind in np.repeat([0, 1], counts.astype(int)):
            here, values = self._stand(position), position[self._block]
            owners, is_moving = self._whose_turn(here.pieces, rng)
            if kind == 0:
                landmarks = self._landmarks or self._anchors(position, owners)
                ends, log_hastings = landmarks.propose(values, rng)
            else:
                ends, log_hastings = self._walk.leap(values, rng), np.zeros(values.size)
            is_moving &= self._walk.is_far(values, ends) & np.isfinite(ends)
            there = self._go(position, ends, is_moving)
            if (rows := np.flatnonzero(np.append(is_moving, False)[owners.points])).size:
                here.log_likelihoods[rows] = weigh_held(here.pieces.observations.take(rows, 1))
                there.log_likelihoods[rows] = weigh(there.pieces.observations.take(rows, 1))
            (position, *_), acceptances = self._choose(
                here, there, owners, log_hastings, is_moving, rng
            )
            if tune:
                if (is_hopeful := acceptances > _HOPELESS).any():
                    acceptances *= self._has_valley(here.position, ends, is_hopeful, owners)
                self._wide_moves[kind] += 1
                weight = 2 / (self._wide_moves[kind] + 10)
                self._successes[kind] += weight * (acceptances - self._successes[kind])
        return position

    def _choose(
        self,
        here: Standing,
        there: Standing,
        owners: Owners,
        log_hastings: Array,
        is_moving: Mask,
        rng: np.random.Generator,
    ) -> tuple[Standing, Array]:
        """Take each element from one or the other. Also return the probabilities of acceptance."""
        gains = log_hastings + self._gains(here, there, owners)
        acceptances = np.where(is_moving & ~np.isnan(gains), np.exp(np.minimum(gains, 0.0)), 0.0)
        is_taken = rng.random(gains.size) < acceptances
        if not is_taken.any():
            return here, acceptances
        chosen = self._go(here.position, there.position[self._block], is_taken)
        terms, points = (np.append(is_taken, False)[each] for each in owners)
        expected = Pieces(
            np.where(terms, there.pieces.terms, here.pieces.terms),
            np.where(points, there.pieces.observations, here.pieces.observations),
        )
        if self._owners and any(marks.any() for marks in expected.differ_from(chosen.pieces)):
            self._owners = None  # The nudges missed a dependence, or the data have changed.
            return here, 0 * acceptances
        log_likelihoods = np.where(points, there.log_likelihoods, here.log_likelihoods)
        return chosen._replace(log_likelihoods=log_likelihoods), acceptances

    def _has_valley(self, position: Array, ends: Array, is_moving: Mask, owners: Owners) -> Mask:
        """Mark the moves that changed mode. The walk can make the others, given time."""
        start = _weighed(self._stand(position))
        middle, end = (
            self._gains(start, _weighed(self._go(position, values, is_moving)), owners)
            for values in ((position[self._block] + ends) / 2, ends)
        )
        return middle < np.minimum(end, 0.0) - _VALLEY

    def _gains(self, here: Standing, there: Standing, owners: Owners) -> Array:
        """Return the rise in the log-density that is due to each element."""
        bins = self._block.size + 1
        terms = np.bincount(owners.terms, there.pieces.terms - here.pieces.terms, bins)
        points = np.bincount(owners.points, there.log_likelihoods - here.log_likelihoods, bins)
        return (terms + points)[:-1]

    def _whose_turn(self, pieces: Pieces, rng: np.random.Generator) -> tuple[Owners, Mask]:
        """Return all the elements if they are independent, and else one, which owns everything."""
        size, counts = self._block.size, (pieces.terms.size, pieces.observations.shape[1])
        if self._owners and counts == tuple(each.size for each in self._owners):
            return self._owners, np.ones(size, dtype=bool)
        self._owners, one = None, rng.integers(size)
        return Owners(*(np.full(count, one) for count in counts)), np.arange(size) == one

    def _anchors(self, position: Array, owners: Owners) -> Landmarks:
        """Return the value of a linear element that puts the location on each of its points.

        They are worked out from fixed values, since a proposal must not depend on what it moves.
        """
        means, steps = self._walk.means, self._walk.steps
        low, high = (
            self._go(position, at, True).pieces.observations for at in (means, means + steps)
        )
        rows = np.argsort(owners.points, kind="stable")[: (owners.points < means.size).sum()]
        elements = owners.points[rows]
        widths = steps[elements] * (low[SIGMA] / (high[LOCATION] - low[LOCATION]))[rows]
        centres = means[elements] + widths * residuals(low)[rows]
        is_usable = np.isfinite(centres)
        return Landmarks(elements[is_usable], centres[is_usable], abs(widths[is_usable]) / 2)

    def _go(self, position: Array, ends: Array, is_moving: Mask | bool) -> Standing:
        moved = position.copy()
        moved[self._block] = np.where(is_moving, ends, position[self._block])
        return self._stand(moved)

    def _stand(self, position: Array) -> Standing:
        """Leave the log-likelihoods at zero, for the caller to fill."""
        pieces = self._pieces_at(position)
        return Standing(position, pieces, np.zeros(pieces.observations.shape[1]))


def _weighed(standing: Standing, weigh: Weigh = log_densities) -> Standing:
    return standing._replace(log_likelihoods=weigh(standing.pieces.observations))
