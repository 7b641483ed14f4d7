"""Proposals for all the elements of a vector at once, each with a Hastings ratio of its own."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array, Indices, Mask
from pymc_stable.steps.proposals.walks import DEGREES_OF_FREEDOM

_TARGET_ACCEPTANCE = 0.44  # The best in one dimension.
_FAR = 2.0  # In steps of the walk, and so about five standard deviations.
_DECADES = 2.5  # The range of a long jump's length.
_CLIMBING_TRIALS = 40
_NEGLIGIBLE_HEIGHT = 12.0


class ElementWalk:
    """For each element, a random walk or an independent Student-t draw, fitted while tuning."""

    def __init__(self, values: Array) -> None:
        self.means, self.steps = values.copy(), np.ones(values.size)
        self._variances = np.ones(values.size)
        self._independent_acceptance = np.zeros(values.size)
        self._was_independent = np.zeros(values.size, dtype=bool)
        self._moves = 0

    def propose(self, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the candidates, and the logs of their Hastings ratios."""
        size, sds = values.size, np.sqrt(self._variances)
        # A walk yields 0.23 effective draws a move, as does an independent draw accepted so often.
        shares = (2 * self._independent_acceptance - 0.3).clip(0.1, 0.9)
        self._was_independent = is_independent = rng.random(size) < shares
        before, after = (values - self.means) / sds, rng.standard_t(DEGREES_OF_FREEDOM, size)
        ratios = (DEGREES_OF_FREEDOM + after * after) / (DEGREES_OF_FREEDOM + before * before)
        walked = values + self.steps * rng.standard_normal(size)
        return (
            np.where(is_independent, self.means + sds * after, walked),
            is_independent * (DEGREES_OF_FREEDOM + 1) / 2 * np.log(ratios),
        )

    def adapt(self, values: Array, acceptances: Array, has_tried: Mask) -> None:
        """Learn from a tuning move that ended at `values`."""
        self._moves += 1
        is_independent = has_tried & self._was_independent
        gains = min(1.5, 4 / math.sqrt(self._moves)) * (has_tried & ~is_independent)
        self.steps *= np.exp(gains * (acceptances - _TARGET_ACCEPTANCE))
        # Weights that grow with time forget the approach to the posterior.
        weight = 4 / (self._moves + 5)
        excess = acceptances - self._independent_acceptance
        self._independent_acceptance += max(weight, 0.03) * is_independent * excess
        deviations = values - self.means
        self.means += weight * deviations
        self._variances += weight * ((1 - weight) * deviations**2 - self._variances)

    def long_jump(self, values: Array, rng: np.random.Generator) -> Array:
        """Return the ends of a symmetric move of any length, from a few steps to hundreds."""
        lengths = _FAR * self.steps * 10 ** (_DECADES * rng.random(values.size) ** 2)
        return values + lengths * rng.standard_normal(values.size)

    def is_far(self, first: Array, second: Array) -> Mask:
        """Mark the elements that the walk would hardly carry from one value to the other."""
        return abs(first - second) > _FAR * self.steps


class CandidateModes(NamedTuple):
    """Places where an element may have a mode, in the order of their `elements`."""

    elements: Indices
    centres: Array
    widths: Array

    def propose(self, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw from each element's mixture of Cauchy laws. One with no candidate stays."""
        counts = np.bincount(self.elements, minlength=values.size)
        picks = (counts.cumsum() - counts + (counts * rng.random(values.size)).astype(int))[
            counts > 0
        ]
        ends = values.copy()
        ends[counts > 0] = self.centres[picks] + self.widths[picks] * rng.standard_cauchy(
            picks.size
        )
        return ends, np.log(self._density(values) / self._density(ends))

    def _density(self, values: Array) -> Array:
        gaps = (values[self.elements] - self.centres) / self.widths
        return np.bincount(self.elements, 1 / (self.widths * (1 + gaps * gaps)), values.size)


def find_element_modes(
    log_densities: Callable[[Array], Array], starts: Array, walk: ElementWalk
) -> CandidateModes:
    """Climb each element's own density from each row of `starts`, and keep the distinct peaks."""
    peaks, heights = starts.copy(), np.empty(starts.shape)
    for values, height in zip(peaks, heights, strict=True):
        height[:], steps = np.fmax(log_densities(values), -math.inf), walk.steps
        for _ in range(_CLIMBING_TRIALS):
            reached = log_densities(values + steps)
            rises = reached > height
            values[rises], height[rises] = (values + steps)[rises], reached[rises]
            steps = steps * np.where(rises, 2.0, -0.5)
    is_kept = heights > heights.max(axis=0) - _NEGLIGIBLE_HEIGHT
    for row in range(1, len(peaks)):
        is_kept[row] &= (walk.is_far(peaks[:row], peaks[row]) | ~is_kept[:row]).all(axis=0)
    elements, rows = np.nonzero(is_kept.T)
    return CandidateModes(elements, peaks[rows, elements], walk.steps[elements] / 4)
