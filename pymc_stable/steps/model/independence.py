"""Find whether a vector's elements are independent given the rest, and which points depend on each.

They are if no term of the log-density changes with more than one element. That is found by
perturbing them, so it does not matter how the model is spelled.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array, Indices, Mask
from pymc_stable.steps.model.rows import ALPHA, BETA, LOCATION, SIGMA, TEMPER

_PERTURBATIONS = (0.3, -2.0)  # Both ways and far, since a clip or a switch can hide an element.
# A tail probability changes by about 1e-12 with the other points that are evaluated beside it.
_TERM_ROUNDING, _PARAMETER_ROUNDING = 1e-9, 1e-13
_SLIGHT = 1e-6
ON_LOCATION = 2  # That row of `effect_of`.


class Summands(NamedTuple):
    """A log-density before it is summed."""

    terms: Array  # All but the Stables' densities.
    observations: Array  # See `model.rows`.

    def differ_from(self, other: "Summands") -> tuple[Mask, Mask]:
        """Mark the terms, and the points, that differ by more than rounding."""
        with np.errstate(invalid="ignore"):
            terms = abs(self.terms - other.terms) > _TERM_ROUNDING * (1 + abs(self.terms))
            gaps = abs(self.observations - other.observations)
            laws = gaps > _PARAMETER_ROUNDING * abs(self.observations)
        terms |= np.isfinite(self.terms) != np.isfinite(other.terms)
        laws |= np.isfinite(self.observations) != np.isfinite(other.observations)
        return terms, laws.any(axis=0)


SummandsAt = Callable[[Array], Summands]
PointLogp = Callable[[Array], Array]  # From observations to each one's log-likelihood.


class EvaluatedPosition(NamedTuple):
    """A position and its density, term by term."""

    position: Array
    summands: Summands
    log_likelihoods: Array

    def log_density(self) -> float:
        return self.summands.terms.sum() + self.log_likelihoods.sum()


class Partition(NamedTuple):
    """The element with which each term and each point changes: the vector's size if none."""

    terms: Indices
    points: Indices


def jittered(position: Array) -> Array:
    """Return a position nearby. A symmetric one, such as zero, hides effects."""
    return position + 0.2 * np.sin(np.arange(1, position.size + 1) ** 2)


@np.errstate(all="ignore")
def find_partition(summands_at: SummandsAt, position: Array, block: Indices) -> Partition | None:
    """Return None unless the elements `block` are independent given the rest.

    For each binary digit of an element's number, those with a 1 are perturbed, and then those with
    a 0. What changes with one element responds to one of the two, and so spells out its number.
    """
    if np.isfinite(summands_at(nearby := jittered(position)).terms).all():
        position = nearby
    before, numbers = summands_at(position), np.arange(block.size)
    if not np.isfinite(before.terms).all():
        return None

    def changes_with(chosen: Mask) -> Mask:
        marks = []
        for perturbation in _PERTURBATIONS:
            probe = position.copy()
            probe[block[chosen]] += perturbation * (1 + 0.3 * np.sin(numbers[chosen]))
            marks.append(np.concatenate(before.differ_from(summands_at(probe))))
        return np.any(marks, axis=0)

    partition = np.where(changes_with(numbers >= 0), 0, block.size)
    for digit in range((block.size - 1).bit_length()):
        is_one = (numbers >> digit) % 2 == 1
        ones = changes_with(is_one)
        if (ones & changes_with(~is_one)).any():
            return None
        partition += ones.astype(np.int64) << digit
    return Partition(*np.split(partition.clip(max=block.size), [before.terms.size]))


@np.errstate(all="ignore")
def effect_of(summands_at: SummandsAt, position: Array, block: Indices, by: Array | float) -> Array:
    """Return the change in each point's alpha, beta, location (in scales), log scale and temper."""
    probe = position.copy()
    probe[block] += by
    before, after = (summands_at(at).observations for at in (position, probe))
    change = (after - before)[[ALPHA, BETA, LOCATION, SIGMA, *range(TEMPER, len(before))]]
    change[2:4] /= before[SIGMA]
    return np.nan_to_num(change, posinf=0.0, neginf=0.0)


def share_explained(partition: Partition, own_effect: Array, other_effect: Array) -> float:
    """Return how much of another variable's effect the elements could have instead, as an R^2."""
    products, squares = (
        np.bincount(partition.points, (own_effect * effect).sum(axis=0))
        for effect in (other_effect, own_effect)
    )
    total = (other_effect**2).sum()
    return float((products[squares > 0] ** 2 / squares[squares > 0]).sum() / (total or 1.0))


def scales_any(
    summands_at: SummandsAt, position: Array, scale: Indices, blocks: Iterable[Indices]
) -> bool:
    """Say whether raising the coordinate `scale` has the same effect as stretching a block."""
    position = jittered(position)
    own = effect_of(summands_at, position, scale, _SLIGHT).ravel()
    others = (effect_of(summands_at, position, x, _SLIGHT * position[x]).ravel() for x in blocks)
    return any((own @ x) ** 2 > (1 - _SLIGHT) * (own @ own) * (x @ x) for x in others)
