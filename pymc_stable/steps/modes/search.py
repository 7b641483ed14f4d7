"""Search a posterior for all its modes, by climbs from many starts."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array
from pymc_stable.steps.model.target import Target
from pymc_stable.steps.modes.climb import (
    Mode,
    climb,
    climb_to_new_mode,
    follow_ridge,
    share_a_basin,
)
from pymc_stable.steps.modes.starts import dispersed, either_side, mirror_images, subset_fits

_NEGLIGIBLE_LOG_MASS = 12.0  # Generous, since Laplace's approximation is rough on a curved ridge.
_HEAVY_LOG_MASS = 7.0  # A mode this much lighter than the heaviest may be one of hundreds.
_NOTABLE_LOG_MASS = 4.6  # Modes whose sum is this much lighter hold under 1% of the mass.
_MOST_MODES = 64
_SAME_PLACE = 3.0  # In standard deviations.
# Evaluations for each of (dimension + 1). MarginalStep's default run makes 2,000 for each.
_EFFORT = 250
# Once there are two peaks, the search ends after this many efforts without notable new mass, and
# after this many in all.
_PATIENCE, _MOST_EFFORTS = 6, 24


class FoundModes(NamedTuple):
    """What a search found."""

    modes: list[Mode]  # Those that carry any mass, the heaviest first.
    has_one_peak: bool  # Not even a negligible second one.
    is_unfinished: bool  # Notable mass was still turning up, or lay in too many modes to keep.
    initial_mode: Mode | None  # The mode above the place where the search began, if it is heavy.


def find_modes(
    target: Target,
    position: Array,
    rng: np.random.Generator,
    earlier: Sequence[Mode] = (),
    *,
    joins_ridges: bool = False,
) -> FoundModes:
    """Climb from `position` and the `earlier` modes, and then from starts drawn with `rng`.

    To a random walk, distant parts of a curved ridge are as good as modes. NUTS can follow one, and
    with `joins_ridges` it makes one peak.
    """
    search = (_RidgeSearch if joins_ridges else _Search)(target, rng)
    with np.errstate(all="ignore"):
        first, *given = either_side(target, position)
        search.add(initial_mode := climb(search.log_density, first, target.roles))
        for start in [*given, *(mode.position for mode in earlier)]:
            search.climb_from(start)
        return search.finish(initial_mode)


class _Search:
    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self._peaks: list[Mode] = []  # The heaviest first.
        self._suggested: deque[Array] = deque()  # Starts that the peaks suggest.
        self._evaluations = self._evaluations_at_discovery = 0
        self._new_log_mass = -math.inf

    def log_density(self, position: Array) -> float:
        self._evaluations += 1
        return self._target.log_posterior(position)

    def climb_from(self, start: Array) -> None:
        if math.isfinite(self.log_density(start)) and (
            mode := climb_to_new_mode(self.log_density, start, self._target.roles, self._peaks)
        ):
            self.add(mode)

    def add(self, mode: Mode) -> None:
        if duplicate := self._duplicate_of(mode):
            if mode.log_mass <= duplicate.log_mass:
                return
            self._peaks = [peak for peak in self._peaks if peak is not duplicate]
        self._peaks = sorted([*self._peaks, mode], key=lambda peak: -peak.log_mass)
        if duplicate and mode.log_mass < duplicate.log_mass + _NOTABLE_LOG_MASS:
            return
        self._new_log_mass = np.logaddexp(self._new_log_mass, mode.log_mass)
        if self._is_within(self._new_log_mass, _NOTABLE_LOG_MASS):
            self._evaluations_at_discovery, self._new_log_mass = self._evaluations, -math.inf
        if self._is_within(mode.log_mass, _HEAVY_LOG_MASS):
            others = [peak for peak in self._heavy_peaks() if peak is not mode]
            self._suggested += mirror_images(self._target, mode, others, _NEGLIGIBLE_LOG_MASS)
        if mode is self._peaks[0]:
            self._suggested.extendleft(subset_fits(self._target, mode, self._rng))

    def finish(self, initial_mode: Mode) -> FoundModes:
        effort = _EFFORT * (self._peaks[0].position.size + 1)
        starts, followed = dispersed(self._target, self._peaks[0], self._rng), self._peaks[0]
        while True:
            has_one_peak = len(self._peaks) == 1
            quiet = self._evaluations - self._evaluations_at_discovery
            is_done = not self._suggested and quiet > effort * (1 if has_one_peak else _PATIENCE)
            if is_done or self._evaluations > effort * _MOST_EFFORTS:
                break
            if followed is not self._peaks[0]:
                followed = self._peaks[0]
                starts = dispersed(self._target, followed, self._rng)
            # Both kinds take turns, so that neither can use up the whole effort.
            while self._suggested:
                suggestion = self._suggested.popleft()
                if all(peak.distance_to(suggestion) > 0.5 for peak in self._peaks):
                    self.climb_from(suggestion)
                    break
            self.climb_from(next(starts))

        modes = self._heavy_peaks()
        left_out = np.logaddexp.reduce([mode.log_mass for mode in modes[_MOST_MODES:]])
        is_unfinished = quiet < effort * _PATIENCE / 2 and not has_one_peak
        is_unfinished |= self._is_within(left_out, _NOTABLE_LOG_MASS)
        heavy = initial_mode if self._is_within(initial_mode.log_mass, _HEAVY_LOG_MASS) else None
        return FoundModes(modes[:_MOST_MODES], has_one_peak, is_unfinished, heavy)

    def _duplicate_of(self, mode: Mode) -> Mode | None:
        """Return a peak that the chain's own walks and sweeps connect to `mode`."""
        if not self._peaks:
            return None
        is_swept = self._target.roles.is_swept
        for peak in self._peaks if is_swept.any() else ():
            there = np.where(is_swept, peak.position, mode.position)
            if peak.distance_to(there) < _SAME_PLACE:
                return peak
        nearest = min(self._peaks, key=lambda peak: mode.distance_to(peak.position))
        return nearest if share_a_basin(self.log_density, nearest, mode) else None

    def _heavy_peaks(self) -> list[Mode]:
        heaviest, *others = self._peaks
        return [heaviest, *(p for p in others if self._is_within(p.log_mass, _NEGLIGIBLE_LOG_MASS))]

    def _is_within(self, log_mass: float, depth: float) -> bool:
        return bool(log_mass >= self._peaks[0].log_mass - depth)


class _RidgeSearch(_Search):
    def _duplicate_of(self, mode: Mode) -> Mode | None:
        if (duplicate := super()._duplicate_of(mode)) or len(self._peaks) != 1:
            return duplicate
        log_density, roles = self._target.log_posterior, self._target.roles
        self._peaks = [peak := follow_ridge(log_density, self._peaks[0], roles, [])]
        top = follow_ridge(log_density, mode, roles, [peak])
        return peak if share_a_basin(log_density, peak, top) else None
