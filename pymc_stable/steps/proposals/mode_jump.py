"""Moves between modes that no random walk would connect."""

import math
from collections.abc import Sequence

import numpy as np

from pymc_stable._types import Array
from pymc_stable.steps.modes.climb import Mode
from pymc_stable.steps.proposals.walks import DEGREES_OF_FREEDOM, Walk, cholesky, draw_standard_t

# Laplace's masses are rough, so light modes are tried more than their share, and none is left out.
_TEMPERING, _LEAST_LOG_WEIGHT = 0.5, -4.0


class ModeJump(Walk):
    """Lands in a mixture of Student t's, one on each mode.

    Half the time the draw is independent. Otherwise it keeps its standardised place in the mode
    that it leaves, which serves in many dimensions. Both have the same Hastings ratio.
    """

    def __init__(self, modes: Sequence[Mode]) -> None:
        super().__init__(np.arange(modes[0].position.size))
        self._centres = np.array([mode.position for mode in modes])
        self._factors = np.array([cholesky(mode.covariance) for mode in modes])
        self._inverses = np.linalg.inv(self._factors)
        self._log_volumes = np.log(self._factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
        log_masses = np.array([mode.log_mass - modes[0].log_mass for mode in modes])
        self._log_weights = np.fmax(_TEMPERING * log_masses, _LEAST_LOG_WEIGHT)

    @property
    def scale(self) -> float:
        return math.exp(self._log_volumes[0] / self.block.size)

    def pick(self, rng: np.random.Generator) -> int:
        """Return the number of a mode to go to."""
        return draw_index(self._log_weights, rng)

    def log_shares(self, position: Array) -> Array:
        """Return the log of the chance that each mode is the one to which a position belongs."""
        parts = self._log_parts(position[self.block])
        return parts - np.logaddexp.reduce(parts)

    def propose(self, values: Array, rng: np.random.Generator) -> tuple[Array, float]:
        parts = self._log_parts(values)
        source, goal = draw_index(parts, rng), self.pick(rng)
        if source == goal or rng.random() < 0.5:
            standard = draw_standard_t(values.size, rng)
        else:
            standard = self._inverses[source] @ (values - self._centres[source])
        candidate = self._centres[goal] + self._factors[goal] @ standard
        back, forth = np.logaddexp.reduce([parts, self._log_parts(candidate)], axis=1)
        return candidate, float(back - forth)

    def _log_parts(self, position: Array) -> Array:
        standard = self._inverses @ (position - self._centres)[..., None]
        spread = np.log(DEGREES_OF_FREEDOM + (standard * standard).sum(axis=(1, 2)))
        power = (DEGREES_OF_FREEDOM + position.size) / 2
        return self._log_weights - self._log_volumes - power * spread


def draw_index(log_weights: Array, rng: np.random.Generator) -> int:
    return int((log_weights + rng.gumbel(size=log_weights.size)).argmax())
