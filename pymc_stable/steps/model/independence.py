"""Find whether a vector's elements are independent given the rest, and which points each owns.

They are if no term of the log-density changes with more than one element. That is found by nudging
them, so it does not matter how the model is spelled.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array, Indices, Mask
from pymc_stable.steps.model.rows import ALPHA, BETA, LOCATION, SIGMA, TEMPER

_NUDGES = (0.3, -2.0)  # Both ways and far, since a clip or a switch hides an element in places.
# A tail probability changes by about 1e-12 with the other points that are evaluated beside it.
_TERM_ROUNDING, _PARAMETER_ROUNDING = 1e-9, 1e-13
_SLIGHT = 1e-6


class Pieces(NamedTuple):
    """A log-density before it is summed."""

    terms: Array  # All but the Stables' densities.
    observations: Array  # See `observations.rows`.

    def differ_from(self, other: "Pieces") -> tuple[Mask, Mask]:
        """Mark the terms, and the points, that differ by more than rounding."""
        with np.errstate(invalid="ignore"):
            terms = abs(self.terms - other.terms) > _TERM_ROUNDING * (1 + abs(self.terms))
            gaps = abs(self.observations - other.observations)
            laws = gaps > _PARAMETER_ROUNDING * abs(self.observations)
        terms |= np.isfinite(self.terms) != np.isfinite(other.terms)
        laws |= np.isfinite(self.observations) != np.isfinite(other.observations)
        return terms, laws.any(axis=0)


PiecesAt = Callable[[Array], Pieces]
Weigh = Callable[[Array], Array]  # From observations to each one's log-likelihood.


class Standing(NamedTuple):
    """A position and its density, piece by piece."""

    position: Array
    pieces: Pieces
    log_likelihoods: Array

    def log_density(self) -> float:
        return self.pieces.terms.sum() + self.log_likelihoods.sum()


class Owners(NamedTuple):
    """The element with which each term and each point changes: the vector's size if none."""

    terms: Indices
    points: Indices


def generic(position: Array) -> Array:
    """Return a position nearby. A symmetric one, such as zero, hides effects."""
    return position + 0.2 * np.sin(np.arange(1, position.size + 1) ** 2)


@np.errstate(all="ignore")
def find_owners(pieces_at: PiecesAt, position: Array, block: Indices) -> Owners | None:
    """Return None unless the elements `block` are independent given the rest.

    For each binary digit of an element's number, those with a 1 are nudged, and then those with a
    0. What changes with one element responds to one of the two, and so spells out its number.
    """
    if np.isfinite(pieces_at(nearby := generic(position)).terms).all():
        position = nearby
    before, numbers = pieces_at(position), np.arange(block.size)
    if not np.isfinite(before.terms).all():
        return None

    def changes_with(chosen: Mask) -> Mask:
        marks = []
        for nudge in _NUDGES:
            probe = position.copy()
            probe[block[chosen]] += nudge * (1 + 0.3 * np.sin(numbers[chosen]))
            marks.append(np.concatenate(before.differ_from(pieces_at(probe))))
        return np.any(marks, axis=0)

    owners = np.where(changes_with(numbers >= 0), 0, block.size)
    for digit in range((block.size - 1).bit_length()):
        is_one = (numbers >> digit) % 2 == 1
        ones = changes_with(is_one)
        if (ones & changes_with(~is_one)).any():
            return None
        owners += ones.astype(np.int64) << digit
    return Owners(*np.split(owners.clip(max=block.size), [before.terms.size]))


@np.errstate(all="ignore")
def effect_of(pieces_at: PiecesAt, position: Array, block: Indices, nudges: Array | float) -> Array:
    """Return the change in each point's alpha, beta, location (in scales), log scale and temper."""
    probe = position.copy()
    probe[block] += nudges
    before, after = (pieces_at(at).observations for at in (position, probe))
    change = (after - before)[[ALPHA, BETA, LOCATION, SIGMA, *range(TEMPER, len(before))]]
    change[2:4] /= before[SIGMA]
    return np.nan_to_num(change, posinf=0.0, neginf=0.0)


def share_mimicked(owners: Owners, own_effect: Array, other_effect: Array) -> float:
    """Return how much of another variable's effect the elements could have instead, as an R^2."""
    products, squares = (
        np.bincount(owners.points, (own_effect * effect).sum(axis=0))
        for effect in (other_effect, own_effect)
    )
    total = (other_effect**2).sum()
    return float((products[squares > 0] ** 2 / squares[squares > 0]).sum() / (total or 1.0))


def scales_any(
    pieces_at: PiecesAt, position: Array, scale: Indices, blocks: Iterable[Indices]
) -> bool:
    """Say whether raising the coordinate `scale` has the same effect as stretching a block."""
    position = generic(position)
    own = effect_of(pieces_at, position, scale, _SLIGHT).ravel()
    others = (effect_of(pieces_at, position, x, _SLIGHT * position[x]).ravel() for x in blocks)
    return any((own @ x) ** 2 > (1 - _SLIGHT) * (own @ own) * (x @ x) for x in others)
