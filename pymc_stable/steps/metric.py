"""NUTS with a diagonal metric that suits a trajectory, when other moves jump between modes."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor

from pymc_stable._pymc import QuadPotential
from pymc_stable._types import Array, Mask

# An estimate rests on the latest one to two windows, which grow with the tuning.
_SHORTEST_WINDOW, _WINDOW_SHARE, _FEWEST_DRAWS = 8, 0.3, 3
_FOLLOWING = 3.0  # the running mean forgets so many times in a window
_JUMP = 3.0  # standard deviations
_WIDEST = 2.0  # the greatest factor of a widened variance. More would double the trajectories.
_SETTLED = 100  # draws, before which none is widened


class TrajectoryMetric(QuadPotential):
    """Each variance is the spread of the draws over that of the gradient, as in nutpie.

    A trajectory keeps to one mode, so the spread is taken about a running mean that follows the
    other moves' jumps.

    A parameter that many latent variables pin down moves slowly under that variance. Among so many
    the step is short anyway, so those that are `widened` get more, up to their draws' own.
    """

    def __init__(self, variances: Array, dtype: str | None, widened: Mask | bool = False) -> None:
        super().__init__()
        self.widened = widened
        self.dtype = np.dtype(dtype or pytensor.config.floatX)
        self._first = variances.astype(self.dtype)
        self.reset()

    def reset(self) -> None:
        self.variances, self._centre, self._last = self._first, 0 * self._first, 0 * self._first
        self._sums = np.zeros((2, 2, self._first.size))  # of the last window, and of this one
        self._counts, self._draws = np.zeros(2, np.int64), 0

    def begin_at(self, position: Array) -> None:
        """Note where the other moves have left the chain."""
        has_jumped = (position - self._last) ** 2 > _JUMP**2 * self.variances
        self._centre = np.where(has_jumped | (self._draws == 0), position, self._centre)
        self._last = position

    def update(self, sample: Array, grad: Array, tune: bool) -> None:
        if not tune or np.array_equal(sample, self._last):
            return
        window = max(_SHORTEST_WINDOW, _WINDOW_SHARE * self._draws)
        self._sums[1] += np.square([sample - self._centre, grad], dtype=float)
        self._counts[1] += 1
        self._centre += (sample - self._centre) * (_FOLLOWING / window)
        self._last, self._draws = sample, self._draws + 1
        if self._draws >= _FEWEST_DRAWS:
            (draws, gradients), count = self._sums.sum(axis=0), self._counts.sum()
            with np.errstate(all="ignore"):
                gain = (np.sqrt(draws * gradients) / count).clip(1, _WIDEST)
                gain = np.where(self.widened & (self._draws > _SETTLED), gain, 1)
                found = (gain * np.sqrt(draws / gradients)).astype(self.dtype)
            self.variances = np.where((found > 0) & (found < np.inf), found, self.variances)
        if self._counts[1] >= window:
            self._sums[0] = self._sums[1]
            self._sums[1], self._counts = 0, np.array([self._counts[1], 0])

    def random(self) -> Array:
        return (self.rng.normal(size=self._first.size) / np.sqrt(self.variances)).astype(self.dtype)

    def velocity(self, x: Array, out: Array | None = None) -> Array:
        return np.multiply(self.variances, x, out=out)

    def energy(self, x: Array, velocity: Array | None = None) -> float:
        return x.dot(self.velocity(x) if velocity is None else velocity) / 2

    def velocity_energy(self, x: Array, v_out: Array) -> float:
        return x.dot(self.velocity(x, v_out)) / 2


class TrajectoryNUTS(pm.NUTS):
    """Tells a `TrajectoryMetric` where each trajectory begins."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if isinstance(self.potential, TrajectoryMetric):
            self.potential.set_rng(self.rng.spawn(1)[0])

    def astep(self, q0: Any) -> Any:
        if self.tune and isinstance(self.potential, TrajectoryMetric):
            self.potential.begin_at(q0.data)
        return super().astep(q0)
