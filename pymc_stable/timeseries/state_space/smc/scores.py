"""Each point's density and probability transform, given the earlier points and the parameters."""

import math
from typing import NamedTuple

import numpy as np
from numba import types
from scipy.special import ndtr

from pymc_stable._kernels.jit.decorators import inner, kernel
from pymc_stable._kernels.jit.entry import DONE, MATRIX, Entry
from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.state_space.kalman.entry import contiguous, prediction_errors
from pymc_stable.timeseries.state_space.kalman.update import (
    LOG_ROOT_TWO_PI,
    SYSTEM,
    System,
    new_beliefs,
)
from pymc_stable.timeseries.state_space.mixing.model import Model
from pymc_stable.timeseries.state_space.smc.candidates import (
    CANDIDATES,
    Candidates,
    gaussian_approximation,
    pilot_filter,
)
from pymc_stable.timeseries.state_space.smc.particles import (
    Cloud,
    make_trials,
    new_cloud,
    resample,
    start_particles,
)
from pymc_stable.timeseries.state_space.smc.quadrature import quadrature

_FEWEST, _MOST, _TRIALS = 500, 200_000, 4  # particles, and the trials of each
_HARDEST = 200.0  # particles times the squared error. A harder point is not worth the time.
_AIMED = 0.3  # the share of trials that are drawn given the point
_LEAK = 7.0  # standard deviations, from a component to a far narrower one in a light tail
_MOST_BYTES = 3e8
_MARGIN = 2.0  # times the particles that would just do, so that the next draw seldom runs twice
_LAG = 5  # a score's error is traced back over this many informative points, or up to twice as many


class Scores(NamedTuple):
    """Each has an element for each time, which is NaN where y is missing."""

    log_density: Array
    pit: Array
    error: Array  # an estimate of the standard error of `log_density`


class Scorer:
    """Scores one series under many draws of the parameters, and learns where it is hard.

    It adds particles before any time whose score has an estimated error above `tolerance`.
    """

    def __init__(self, y: Array, tolerance: float, rng: np.random.Generator) -> None:
        self._y, self._tolerance, self._rng = y, tolerance, rng
        self._counts = np.full(y.size, float(_FEWEST))

    def __call__(self, model: Model) -> Scores:
        """Only the number of the model's mixing variables matters, not their values or length."""
        system = contiguous(gaussian_approximation(model, self._y), copy=True)
        if found := pilot_filter(model, self._y):
            scores = self._by_particles(system, quadrature(found), np.empty((0, 2, 0)))
        else:
            residual, sd = prediction_errors(system)
            scores = np.array([-np.log(sd) - residual**2 / 2, ndtr(residual), 0 * sd])
        scores[0] -= LOG_ROOT_TWO_PI
        return Scores(*np.where(np.isnan(self._y), np.nan, scores))

    def forecasts(self, model: Model, count: int) -> Array:
        """For so many particles: each point's mean and sd, but for its own stable terms."""
        system = contiguous(gaussian_approximation(model, self._y), copy=True)
        shown = np.empty((count, 2, self._y.size))
        if found := pilot_filter(model, self._y):
            self._by_particles(system, quadrature(found), shown)
        else:
            residual, sd = prediction_errors(system)
            shown[:] = self._y - residual * sd, sd
        return shown

    def _by_particles(self, system: System, candidates: Candidates, shown: Array) -> Array:
        room = _MOST_BYTES / (16 * (4 + system.start_mean.size) ** 2)
        most = min(_MOST, _HARDEST / self._tolerance**2, room)
        self._counts = np.maximum(0.9 * self._counts, _FEWEST)
        scores = np.empty((3, self._y.size))
        while True:
            SCORE(system, candidates, self._counts.astype(np.int64), scores, shown, self._rng)
            excess = (scores[2] / self._tolerance) ** 2
            hard = np.flatnonzero((excess > 1) & (self._counts < most))
            if not hard.size:
                return scores
            wanted = np.minimum(self._counts[hard] * _MARGIN * excess[hard], most)
            stretch = candidates.is_informative.cumsum() - candidates.is_informative
            firsts = stretch.searchsorted(stretch[hard] - 2 * _LAG)
            for first, last, count in zip(firsts, hard, wanted, strict=True):
                self._counts[first : last + 1] = self._counts[first : last + 1].clip(count)


@inner
def _shuffle(turns: Indices, rng: np.random.Generator) -> None:
    """In a fixed order, a particle's choices at successive times would keep in step.

    The error from that would not fall with more particles, nor show in their spread.
    """
    for i in range(turns.size):
        other = int(rng.random() * (1 + i))
        turns[i] = turns[other]
        turns[other] = i


@inner
def _is_leak(cloud: Cloud, i: int, m: int) -> bool:
    """Whether a trial reaches y only by a component's Gaussian tail, which is not the law's."""
    variance, largest = cloud.particles[i].variance, 0.0
    for s in range(len(cloud.table)):
        own = cloud.table[s, cloud.picks[m, s]].variance
        variance, largest = variance + own, max(largest, own)
    return cloud.trials[m].residual ** 2 * largest > _LEAK**2 * variance


@inner
def _pit_and_error(
    cloud: Cloud, count: int, lineages: Indices, gains: Array
) -> tuple[float, float]:
    """Lineages are nearly independent, so the spread of their gains in weight gives the error."""
    pit = variance = leaked = 0.0
    for i in range(count):
        for m in range(i * cloud.each, (i + 1) * cloud.each):
            trial = cloud.trials[m]
            if trial.prior > 0:
                pit += trial.prior * math.erfc(-trial.residual * math.sqrt(0.5)) / 2
            gains[lineages[i]] += trial.weight - trial.prior
            if abs(trial.residual) > _LEAK and _is_leak(cloud, i, m):
                leaked += trial.weight
    for i in range(count):
        variance, gains[lineages[i]] = variance + gains[lineages[i]] ** 2, 0.0
    return min(pit, 1.0), math.sqrt(variance) + leaked


@inner
def _show(cloud: Cloud, count: int, y: float, uniform: float, shown: Array, t: int) -> None:
    total, i = 0.0, 0
    for particle in cloud.particles[:count]:
        total += particle.weight
    passed = cloud.particles[0].weight
    for k in range(len(shown)):
        while passed * len(shown) < total * (k + uniform) and i + 1 < count:
            i += 1
            passed += cloud.particles[i].weight
        shown[k, 0, t] = y - cloud.particles[i].error
        shown[k, 1, t] = math.sqrt(cloud.particles[i].variance)


@kernel
def score_by_particles(
    system: System,
    candidates: Candidates,
    counts: Indices,
    out: Array,
    shown: Array,
    rng: np.random.Generator,
) -> int:
    """Fill `out` with the rows of a `Scores`, with `counts[t]` particles before time t.

    `shown` gets the forecasts of a few particles, picked by weight, if it has room for any.
    """
    n, most, informative = counts.size, counts.max(), 0
    cloud = new_cloud(system, candidates, most, _TRIALS, _AIMED)
    start_particles(cloud, 0, new_beliefs(system, 1)[0], counts[0])
    # Each particle's ancestors at two earlier times, before an even time and before an odd one.
    lineages, gains = np.empty((2, 2, most), np.int64), np.zeros(most)
    for i in range(counts[0]):
        lineages[0, 0, i] = lineages[0, 1, i] = i
    uniforms = np.empty(candidates.numbers.size)
    for t in range(n):
        row, older = t if candidates.sd.shape[1] > 1 else 0, informative // _LAG % 2
        for s in range(uniforms.size):
            uniforms[s] = rng.random()
        _shuffle(cloud.turns[: counts[t]], rng)
        out[0, t] = make_trials(system, candidates, cloud, t, row, counts[t], uniforms, -1, counts)
        out[1, t] = out[2, t] = math.nan
        if len(shown):
            _show(cloud, counts[t], system.y[t], rng.random(), shown, t)
        if not math.isnan(system.y[t]):
            out[1, t], out[2, t] = _pit_and_error(cloud, counts[t], lineages[t % 2, older], gains)
        informative += candidates.is_informative[t]
        if t + 1 < n:
            resample(system, candidates, cloud, t, row, counts[t], counts[t + 1], rng.random(), -1)
            for i in range(counts[t + 1]):
                for which in range(2):
                    parent = cloud.particles[i].trial // _TRIALS
                    lineages[1 - t % 2, which, i] = lineages[t % 2, which, parent]
                if informative // _LAG % 2 != older:
                    lineages[1 - t % 2, older, i] = i
    return DONE


SCORE = Entry(
    f"{__name__}:SCORE",
    score_by_particles,
    (SYSTEM, CANDIDATES, types.int64[::1], MATRIX, types.float64[:, :, ::1], types.npy_rng),
)
