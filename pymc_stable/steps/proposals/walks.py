"""The moves behind each proposal. A walk belongs to one chain and holds what it has learned."""

import math
from abc import ABC, abstractmethod
from statistics import NormalDist

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.steps.model.supports import constrain_all, unconstrain_all

# Roberts, Gelman and Gilks (1997): the best step on a Gaussian, times sqrt(dimension).
OPTIMAL_STEP = 2.38
DEGREES_OF_FREEDOM = 5.0  # A t's tails outlast a log or logit posterior's: no chain sticks there.


class Walk(ABC):
    """Proposes new values for the coordinates `block` of a flat, unconstrained position."""

    def __init__(self, block: Indices) -> None:
        self.block = block

    @property
    @abstractmethod
    def scale(self) -> float:
        """The geometric mean of the random walk's standard deviations."""

    @abstractmethod
    def propose(self, values: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Return a candidate for the block, and the log of its Hastings ratio."""

    def adapt(self, values: Array, acceptance: float, attainable: float) -> None:  # noqa: B027
        """Learn from a tuning move that ended at `values`.

        `attainable` is the acceptance of a move of length zero: below 1 if the density is noisy.
        """

    def stop_tuning(self) -> None:  # noqa: B027
        """Settle on what has been learned."""


def _geometric_mean_of_diagonal(factor: Array) -> float:
    return math.exp(np.log(factor.diagonal()).mean())


def cholesky(covariance: Array) -> Array:
    """Factor a covariance that rounding may have left just short of positive definite."""
    return np.linalg.cholesky(covariance + np.diag(1e-12 * covariance.diagonal()))


def draw_standard_t(size: int, rng: np.random.Generator) -> Array:
    return rng.normal(0.0, math.sqrt(DEGREES_OF_FREEDOM / rng.chisquare(DEGREES_OF_FREEDOM)), size)


class _StudentT:
    def __init__(self, centre: Array, covariance: Array) -> None:
        self._centre = centre.copy()
        self.factor = cholesky(covariance)
        self.spread = _geometric_mean_of_diagonal(self.factor)
        self._inverse_factor = np.linalg.inv(self.factor)

    def draw(self, rng: np.random.Generator) -> Array:
        return self._centre + self.factor.dot(draw_standard_t(self._centre.size, rng))

    def log_density(self, values: Array) -> float:
        """Return it up to a constant."""
        standard = self._inverse_factor.dot(values - self._centre)
        power = (DEGREES_OF_FREEDOM + values.size) / 2
        return -power * math.log(DEGREES_OF_FREEDOM + standard.dot(standard))


class GaussianWalk(Walk):
    """A random walk with a fixed covariance."""

    def __init__(self, block: Indices, covariance: Array) -> None:
        super().__init__(block)
        self._factor = cholesky(covariance)

    @property
    def scale(self) -> float:
        return _geometric_mean_of_diagonal(self._factor)

    def propose(self, values: Array, rng: np.random.Generator) -> tuple[Array, float]:
        return values + self._factor @ rng.standard_normal(values.size), 0.0


class AdaptiveWalk(Walk):
    """A random walk or an independent Student-t draw, both fitted to the tuning draws."""

    # The first guess counts as this many moves for each dimension, and for each pair of them: a
    # walk's draws are worth 1 / dimension each, and a covariance needs several for each dimension.
    _PRIOR_MOVES, _PRIOR_MOVES_A_PAIR = 60, 10
    _REFIT_EVERY = 20

    def __init__(self, block: Indices, mean: Array, covariance: Array) -> None:
        super().__init__(block)
        self._mean, self._covariance = mean.copy(), covariance.copy()
        self._stretch = OPTIMAL_STEP / math.sqrt(block.size)
        # From the optimal 0.44 in one dimension down to 0.234 in many.
        self._target_acceptance = 0.234 + 0.206 / block.size
        self._independent_acceptance = 0.25
        self._was_independent = False
        self._walks = self._independent_moves = 0
        self._refit()

    @property
    def scale(self) -> float:
        return self._stretch * self._fit.spread

    def propose(self, values: Array, rng: np.random.Generator) -> tuple[Array, float]:
        fit = self._fit
        self._was_independent = rng.random() < self._independent_share
        if self._was_independent:
            candidate = fit.draw(rng)
            return candidate, fit.log_density(values) - fit.log_density(candidate)
        return values + fit.factor.dot(rng.normal(0.0, self._stretch, values.size)), 0.0

    def adapt(self, values: Array, acceptance: float, attainable: float) -> None:
        # Weights that grow with time forget the approach to the posterior.
        if self._was_independent:
            self._independent_moves += 1
            weight = 2 / (self._independent_moves + 20)
            self._independent_acceptance += weight * (acceptance - self._independent_acceptance)
        else:
            self._walks += 1
            excess = acceptance - attainable * self._target_acceptance
            self._stretch *= math.exp(excess / math.sqrt(self._walks))

        moves = self._walks + self._independent_moves
        prior_moves = (self._PRIOR_MOVES + self._PRIOR_MOVES_A_PAIR * values.size) * values.size
        weight = 2 / (moves + prior_moves)
        deviation = values - self._mean
        self._mean += weight * deviation
        self._covariance += weight * (deviation[:, None] * deviation - self._covariance)
        if moves % max(self._REFIT_EVERY, 2 * values.size) == 0:
            self._refit()

    def _refit(self) -> None:
        self._fit = _StudentT(self._mean, self._covariance)
        # Share the moves by worth: a tuned walk yields 0.3 / dimension effective draws a move,
        # and an independent move at best half its acceptance. One that is seldom accepted yields
        # far less, since it fails for long spells wherever the fit is too low.
        rate = self._independent_acceptance
        independent, walk = rate * min(rate, 0.5), 0.3 / self.block.size
        self._independent_share = min(max(independent / (independent + walk), 0.05), 0.8)


class MixtureWalk(Walk):
    """A truncated Gaussian walk on the variables' own scale, or a uniform draw."""

    _MIN_DISTINCT_DRAWS = 10  # For each dimension, before a covariance is trusted.

    def __init__(self, block: Indices, widths: Array, p: float, scale: float) -> None:
        super().__init__(block)
        self._widths = widths
        self._bounded = np.flatnonzero(np.isfinite(widths))
        self._walk_probability = p if self._bounded.size else 1.0
        self._factor = scale * np.eye(block.size)
        self._tuning_draws: list[Array] = []

    @property
    def scale(self) -> float:
        return _geometric_mean_of_diagonal(self._factor)

    def propose(self, values: Array, rng: np.random.Generator) -> tuple[Array, float]:
        start, start_log_jacobian = constrain_all(values, self._widths)
        if rng.random() < self._walk_probability:
            end, log_ratio = self._walk(start, rng)
        else:
            end, log_ratio = start.copy(), 0.0
            for index in self._bounded:
                end[index] = self._widths[index] * rng.random()
        candidate = unconstrain_all(end, self._widths)
        if log_ratio == -math.inf or not np.isfinite(candidate).all():
            return values, -math.inf
        return candidate, log_ratio + start_log_jacobian - constrain_all(candidate, self._widths)[1]

    def adapt(self, values: Array, acceptance: float, attainable: float) -> None:
        if values.size > 1:
            self._tuning_draws.append(constrain_all(values, self._widths)[0])

    def stop_tuning(self) -> None:
        """Take the covariance of the later tuning draws: the "short run" of Riabiz's code."""
        draws = np.array(self._tuning_draws[len(self._tuning_draws) // 2 :])
        self._tuning_draws = []
        needed = self._MIN_DISTINCT_DRAWS * self.block.size
        if draws.size and all(np.unique(column).size >= needed for column in draws.T):
            self._factor = cholesky(np.cov(draws.T))

    def _walk(self, start: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """Draw each coordinate from its truncated Gaussian, given those before it.

        The move back takes the opposite innovations, so the Hastings ratio is that of the
        probabilities which the truncations keep.
        """
        normal = NormalDist()
        end, innovations, log_ratio = start.copy(), np.zeros(start.size), 0.0
        for index, width in enumerate(self._widths.tolist()):
            drift, spread = self._factor[index] @ innovations, self._factor[index, index]
            below, kept = _truncate(start[index] + drift, spread, width)
            quantile = below + kept * rng.random()
            if not (kept > 0.0 and 0.0 < quantile < 1.0):
                return start, -math.inf
            innovations[index] = normal.inv_cdf(quantile)
            end[index] += drift + spread * innovations[index]
            kept_back = _truncate(end[index] - drift, spread, width)[1]
            if not kept_back > 0.0:
                return start, -math.inf
            log_ratio += math.log(kept / kept_back)
        return end, log_ratio


def _truncate(mean: float, spread: float, width: float) -> tuple[float, float]:
    """Return a Gaussian's probability below the support, and inside it."""
    if math.isnan(width):
        return 0.0, 1.0
    normal = NormalDist(mean, spread)
    below = normal.cdf(0.0)
    return below, normal.cdf(width) - below
