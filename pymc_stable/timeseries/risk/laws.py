"""The standard law of a shock, under each of many draws of its parameters.

The first axis of every array is of those draws. A law's own parameters then have an axis of times
and one of shocks, either of which may have a length of 1. The functions of `z` need both to have.
"""

from collections.abc import Callable
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats as scipy_stats
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from pymc_stable._types import Array, Indices, Mask
from pymc_stable.stats import functions
from pymc_stable.stats.draws import chambers_mallows_stuck
from pymc_stable.stats.risk import expected_shortfall
from pymc_stable.timeseries.garch.elliptical import spread_of
from pymc_stable.timeseries.garch.innovation_law import Innovation
from pymc_stable.timeseries.joint_laws import NORMAL, STABLE, STUDENT
from pymc_stable.timeseries.risk.simulation import NO_VARIANCE

# A tilted uniform has a density like u^-0.55, which serves the quantile, or at times like u^-0.9,
# under which a tail's mean has a finite variance for any alpha above 1.06.
_NEAR, _FAR, _FAR_SHARE = 0.55, 0.9, 0.2
_LEAN = 0.8  # how much more often it goes to the side that makes a loss
_LEAST = 1e-12  # below which an angle has no digits left, and the tail is a pure power
_STEP = 0.125  # of the rule for a law with no formula for its tail's mean, in log distance
_LOG_DISTANCES = np.arange(-20, 25, _STEP)


class KnownLaws(NamedTuple):
    """Stable in S0, and perhaps tempered; Student-t, whose tail index is nu; or Normal."""

    family: str
    tail_index: Array
    beta: Array
    temper: Array

    def map(self, function: Callable[[Array], Array]) -> Self:
        return type(self)(self.family, *map(function, self[1:]))

    def of_shocks(self, shocks: Indices) -> Self:
        return self.map(lambda p: p[..., shocks] if p.shape[2] > 1 else p)

    def at_times(self, times: slice) -> Self:
        return self.map(lambda p: p[:, times] if p.shape[1] > 1 else p)

    def reflected(self) -> Self:
        return self._replace(beta=-self.beta)

    def varies(self) -> bool:
        return any(p.shape[1] > 1 for p in self[1:])

    def has_cdf(self) -> bool:
        return True

    def _stable(self, function: Callable[..., Any], z: Array) -> Array:
        return function(z, self.tail_index[:, 0], self.beta[:, 0], temper=self.temper[:, 0])

    def cdf(self, z: Array) -> Array:
        if self.family == STABLE:
            return self._stable(functions.cdf, z)
        return stdtr(self.tail_index[:, 0], z) if self.family == STUDENT else ndtr(z)

    def pdf(self, z: Array) -> Array:
        if self.family == STABLE:
            return self._stable(functions.pdf, z)
        is_student = self.family == STUDENT
        return (
            scipy_stats.t.pdf(z, self.tail_index[:, 0]) if is_student else scipy_stats.norm.pdf(z)
        )

    def bracket(self, prob: float) -> tuple[Array, Array]:
        """Columns, between which the quantile lies."""
        p = np.full((len(self.tail_index), 1), prob)
        if self.family == STABLE:
            return (self._stable(functions.ppf, p),) * 2
        return (stdtrit(self.tail_index[:, 0], p) if self.family == STUDENT else ndtri(p),) * 2

    def deficit(self, z: Array) -> Array:
        """The mean of max(z - Z, 0)."""
        below, nu = self.cdf(z), self.tail_index[:, 0]
        if self.family == NORMAL:
            return z * below + self.pdf(z)
        if self.family == STUDENT:
            return np.where(nu > 1, z * below + self.pdf(z) * (nu + z**2) / (nu - 1), np.inf)
        return np.where(below > 0, below * (z - self._stable(expected_shortfall, below)), 0.0)

    def sides_with_no_mean(self) -> Array:
        """For each draw, the most that any of its laws has: 0, 1 or 2."""
        sides = (self.tail_index <= 1) * (self.temper == 0) * (1 + (np.abs(self.beta) < 1))
        return sides.max(axis=(1, 2))

    def draw(
        self, shape: tuple[int, ...], lean: ArrayLike, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """For each draw, path, time and shock; and each path's weight, since tails are favoured.

        A shock whose `lean` is positive makes a loss when it is negative.
        """
        if self.family == NORMAL:
            return rng.standard_normal(shape), np.ones(shape[:2])
        uniform, is_left, weights = _tilted(shape, lean, rng)
        alpha, beta, temper = (p[:, None] for p in self[1:])
        if self.family == STUDENT:
            sizes = spread_of(STUDENT, alpha, uniform, rng) * np.abs(rng.standard_normal(shape))
            return np.where(is_left, -sizes, sizes), weights
        tail = np.maximum(uniform, _LEAST) / 2
        if temper.any():
            z = functions.ppf(np.where(is_left, tail, 1 - tail), alpha, beta, temper=temper)
        else:
            angle, wait = np.pi * (0.5 - tail) * (1 - 2 * is_left), rng.standard_exponential(shape)
            z = chambers_mallows_stuck(angle, wait, alpha, beta, 0.0, 1.0, "S0")
        is_light = (temper > 0) | (alpha == 2) | (beta == 2 * is_left - 1)
        return z * _beyond_least(uniform, np.where(is_light, np.inf, alpha)), weights

    def draw_spread(self, shape: tuple[int, ...], rng: np.random.Generator) -> tuple[Array, Array]:
        """The same for the factor that turns Gaussian vectors into elliptical ones."""
        if self.family == NORMAL:
            return np.ones(shape), np.ones(shape[:2])
        (uniform, _, weights), index = _tilted(shape, 0, rng), self.tail_index[:, None]
        spread = spread_of(self.family, index, np.maximum(uniform, _LEAST), rng)
        return spread * _beyond_least(uniform, index), weights


def _tilted(
    shape: tuple[int, ...], lean: ArrayLike, rng: np.random.Generator
) -> tuple[Array, Mask, Array]:
    """Uniforms, of which about one a path is moved towards 0; their sides; the paths' weights."""
    share, (choice, side, uniform) = (
        min(0.5, 1 / (shape[2] * shape[3])),
        1 - rng.random((3, *shape)),
    )
    is_tilted, bias = choice < share, _LEAN * np.sign(lean)
    uniform[is_tilted] **= 1 / (1 - np.where(choice[is_tilted] < share * _FAR_SHARE, _FAR, _NEAR))
    is_left, logs = side < (1 + is_tilted * bias) / 2, np.log(uniform)
    density = (1 - _FAR_SHARE) * (1 - _NEAR) * np.exp(-_NEAR * logs)
    density += _FAR_SHARE * (1 - _FAR) * np.exp(-_FAR * logs)
    density *= np.where(is_left, 1 + bias, 1 - bias)
    return uniform, is_left, 1 / (1 - share + share * density).prod(axis=(2, 3))


def _beyond_least(uniform: Array, index: Array) -> Array:
    result, is_beyond = np.ones(uniform.shape), uniform < _LEAST
    powers = 1 / np.broadcast_to(index, uniform.shape)[is_beyond]
    result[is_beyond] = np.minimum((_LEAST / uniform[is_beyond]) ** powers, 1e100)
    return result


class OtherLaws(NamedTuple):
    """Any other, through PyMC, a draw at a time. It is made roughly standard by two fixed rows."""

    innovation: Innovation
    parameters: list[list[Array]]
    centre: Array
    width: Array
    times: range
    shocks: Indices  # which of the columns
    sign: float = 1.0

    def of_shocks(self, shocks: Indices) -> Self:
        return self._replace(shocks=self.shocks[shocks])

    def at_times(self, times: slice) -> Self:
        return self._replace(times=self.times[times])

    def reflected(self) -> Self:
        return self._replace(sign=-self.sign)

    def varies(self) -> bool:
        return any(self.innovation.varies)

    def has_cdf(self) -> bool:
        return self.innovation.has_cdf

    def _runs(self) -> list[tuple[list[Array], int]]:
        """A draw comes once for each of its states."""
        runs = (list(run) for _, run in groupby(self.parameters, id))
        return [(run[0], len(run)) for run in runs]

    def _each(self, function: Callable[..., Any], z: Array) -> Array:
        z, (laws, counts) = (
            np.broadcast_to(z, (len(self.parameters), z.shape[1])),
            zip(*self._runs(), strict=True),
        )
        parts = np.split(
            self.centre + self.width * self.sign * z[..., None], np.cumsum(counts[:-1], dtype=int)
        )
        found = (
            function(law, part.reshape(-1, part.shape[2]))
            for law, part in zip(laws, parts, strict=True)
        )
        return np.concatenate([table[:, self.shocks[0]] for table in found]).reshape(z.shape)

    def cdf(self, z: Array) -> Array:
        below = self._each(self.innovation.cdf, z)
        return below if self.sign > 0 else 1 - below

    def pdf(self, z: Array) -> Array:
        return np.exp(self._each(self.innovation.log_density, z)) * self.width[self.shocks[0]]

    def bracket(self, prob: float) -> tuple[Array, Array]:
        grid = np.sinh(np.linspace(-30, 30, 241))
        above = (self.cdf(grid[None]) < prob).sum(axis=1, keepdims=True).clip(1, grid.size - 1)
        return grid[above - 1], grid[above]

    def deficit(self, z: Array) -> Array:
        """The integral of the cdf. Past the last point it is a geometric series."""
        distances = np.hypot(1, z) * np.exp(_LOG_DISTANCES)
        terms = self.cdf(z - distances) * distances * _STEP
        ratio = np.exp((1 - self._tail_indices()[:, 0]) * _STEP)
        total = terms.sum(axis=1, keepdims=True) + terms[:, -1:] * ratio / (1 - ratio)
        return np.where(ratio < 1, total, np.inf)

    def _tail_indices(self) -> Array:
        """Each shock's left and right, from the density's slope far out, at the first time."""
        z = self.centre + self.width * self.sign * np.reshape([-1e4, 1e4, -1e5, 1e5], (4, 1, 1))
        laws, counts = zip(*self._runs(), strict=True)
        logs = [self.innovation.log_density_from(law, self.times.start, z) for law in laws]
        near, far = np.split(np.repeat(logs, counts, axis=0)[:, :, 0, self.shocks], 2, axis=1)
        return np.where(far > -np.inf, (near - far) / np.log(10) - 1, np.inf).round(3)

    def sides_with_no_mean(self) -> NDArray[Any]:
        """Its draws do not favour the tails."""
        indices = self._tail_indices()
        sides = (indices <= 1).sum(axis=1).max(axis=1)
        return np.maximum(sides, NO_VARIANCE * (indices <= 2).any(axis=(1, 2)))

    def draw(
        self, shape: tuple[int, ...], lean: ArrayLike, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        first, draw = self.times.start, self.innovation.draw
        z = np.concatenate([draw(law, shape[1] * n, first, shape[2]) for law, n in self._runs()])
        z = z.reshape(*shape[:3], -1)
        return ((z - self.centre) / self.width)[..., self.shocks], np.ones(shape[:2])


Laws = KnownLaws | OtherLaws
