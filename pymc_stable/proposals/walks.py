"""The moves behind each proposal. A walk belongs to one chain and holds what it has learned."""

import math
from abc import ABC, abstractmethod
from statistics import NormalDist

import numpy as np

from pymc_stable.proposals.mode_search import Mode

# Roberts, Gelman and Gilks (1997): the best step on a Gaussian, times sqrt(dimension).
OPTIMAL_STEP = 2.38
_LARGEST_LOG = math.log(np.finfo(float).max)


class Walk(ABC):
    """Proposes new values for the coordinates `block` of a flat, unconstrained position."""

    def __init__(self, block: np.ndarray) -> None:
        self.block = block

    @property
    @abstractmethod
    def scale(self) -> float:
        """The geometric mean of the random walk's standard deviations."""

    @abstractmethod
    def propose(self, values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Return a candidate for the block, and the log of its Hastings ratio."""

    def adapt(self, values: np.ndarray, acceptance: float, attainable: float) -> None:  # noqa: B027
        """Learn from a tuning move that ended at `values`.

        `attainable` is the acceptance of a move of length zero: below 1 if the density is noisy.
        """

    def stop_tuning(self) -> None:  # noqa: B027
        """Settle on what has been learned."""


def _geometric_mean_of_diagonal(factor: np.ndarray) -> float:
    return math.exp(np.log(factor.diagonal()).mean())


def cholesky(covariance: np.ndarray) -> np.ndarray:
    """Factor a covariance that rounding may have left just short of positive definite."""
    return np.linalg.cholesky(covariance + np.diag(1e-12 * covariance.diagonal()))


class _StudentT:
    """A multivariate t, whose tails outlast a log or logit posterior's: no chain sticks there."""

    _NU = 5.0

    def __init__(self, centre: np.ndarray, covariance: np.ndarray) -> None:
        self._centre = centre.copy()
        self.factor = cholesky(covariance)
        self.spread = _geometric_mean_of_diagonal(self.factor)
        self._inverse_factor = np.linalg.inv(self.factor)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        stretch = math.sqrt(self._NU / rng.chisquare(self._NU))
        return self._centre + self.factor.dot(rng.normal(0.0, stretch, self._centre.size))

    def log_density(self, values: np.ndarray) -> float:
        """Return it up to a constant that depends on the dimension alone."""
        standard = self._inverse_factor.dot(values - self._centre)
        log_kernel = -(self._NU + values.size) / 2 * math.log(self._NU + standard.dot(standard))
        return log_kernel - values.size * math.log(self.spread)


class ModeJump(Walk):
    """An independent draw from around one of several modes, which no random walk would connect."""

    def __init__(self, modes: list[Mode]) -> None:
        super().__init__(np.arange(modes[0].position.size))
        heaviest, *others = modes
        # A lesser mode often leans on the wall at alpha = 1, where curvature understates its reach.
        self._components = [
            _StudentT(heaviest.position, heaviest.covariance),
            *(_StudentT(mode.position, mode.covariance + heaviest.covariance) for mode in others),
        ]

    @property
    def scale(self) -> float:
        return self._components[0].spread

    def propose(self, values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        candidate = self._components[int(rng.random() * len(self._components))].draw(rng)
        return candidate, self._log_density(values) - self._log_density(candidate)

    def _log_density(self, values: np.ndarray) -> float:
        return float(np.logaddexp.reduce([part.log_density(values) for part in self._components]))


class GaussianWalk(Walk):
    """A random walk with a fixed covariance."""

    def __init__(self, block: np.ndarray, covariance: np.ndarray) -> None:
        super().__init__(block)
        self._factor = cholesky(covariance)

    @property
    def scale(self) -> float:
        return _geometric_mean_of_diagonal(self._factor)

    def propose(self, values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        return values + self._factor @ rng.standard_normal(values.size), 0.0


class AdaptiveWalk(Walk):
    """A random walk or an independent Student-t draw, both fitted to the tuning draws."""

    # The first guess counts as this many moves for each dimension.
    _PRIOR_MOVES = 100
    _REFIT_EVERY = 20

    def __init__(self, block: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> None:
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

    def propose(self, values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        fit = self._fit
        self._was_independent = rng.random() < self._independent_share
        if self._was_independent:
            candidate = fit.draw(rng)
            return candidate, fit.log_density(values) - fit.log_density(candidate)
        return values + fit.factor.dot(rng.normal(0.0, self._stretch, values.size)), 0.0

    def adapt(self, values: np.ndarray, acceptance: float, attainable: float) -> None:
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
        weight = 2 / (moves + self._PRIOR_MOVES * values.size)
        deviation = values - self._mean
        self._mean += weight * deviation
        self._covariance += weight * (deviation[:, None] * deviation - self._covariance)
        if moves % self._REFIT_EVERY == 0:
            self._refit()

    def _refit(self) -> None:
        self._fit = _StudentT(self._mean, self._covariance)
        # Share the moves by worth: a tuned walk yields 0.3 / dimension effective draws a move,
        # and an independent move about half its acceptance.
        independent, walk = self._independent_acceptance / 2, 0.3 / self.block.size
        self._independent_share = min(max(independent / (independent + walk), 0.05), 0.8)


class MixtureWalk(Walk):
    """A truncated Gaussian walk on the variables' own scale, or a uniform draw."""

    _MIN_DISTINCT_DRAWS = 10  # For each dimension, before a covariance is trusted.

    def __init__(self, block: np.ndarray, widths: np.ndarray, p: float, scale: float) -> None:
        super().__init__(block)
        self._widths: list[float] = widths.tolist()
        self._bounded = np.flatnonzero(np.isfinite(widths))
        self._walk_probability = p if self._bounded.size else 1.0
        self._factor = scale * np.eye(block.size)
        self._tuning_draws: list[np.ndarray] = []

    @property
    def scale(self) -> float:
        return _geometric_mean_of_diagonal(self._factor)

    def propose(self, values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        start, start_log_jacobian = self._constrain(values)
        if rng.random() < self._walk_probability:
            end, log_ratio = self._walk(start, rng)
        else:
            end, log_ratio = start.copy(), 0.0
            for index in self._bounded:
                end[index] = self._widths[index] * rng.random()
        if log_ratio == -math.inf or not all(map(is_inside, end, self._widths)):
            return values, -math.inf
        candidate = np.array(list(map(unconstrain, end, self._widths)))
        return candidate, log_ratio + start_log_jacobian - self._constrain(candidate)[1]

    def adapt(self, values: np.ndarray, acceptance: float, attainable: float) -> None:
        if values.size > 1:
            self._tuning_draws.append(self._constrain(values)[0])

    def stop_tuning(self) -> None:
        """Take the covariance of the later tuning draws: the "short run" of Riabiz's manual."""
        draws = np.array(self._tuning_draws[len(self._tuning_draws) // 2 :])
        self._tuning_draws = []
        needed = self._MIN_DISTINCT_DRAWS * self.block.size
        if draws.size and all(np.unique(column).size >= needed for column in draws.T):
            self._factor = cholesky(np.cov(draws.T))

    def _constrain(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the variables on their own scale, and the log Jacobian of that map."""
        constrained, log_jacobians = zip(*map(constrain, values, self._widths), strict=True)
        return np.array(constrained), sum(log_jacobians)

    def _walk(self, start: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Draw each coordinate from its truncated Gaussian, given those before it.

        The move back takes the opposite innovations, so the Hastings ratio is that of the
        probabilities which the truncations keep.
        """
        normal = NormalDist()
        end, innovations, log_ratio = start.copy(), np.zeros(start.size), 0.0
        for index, width in enumerate(self._widths):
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


def constrain(value: float, width: float) -> tuple[float, float]:
    """Return the variable behind a coordinate, measured from its bound, and the log Jacobian.

    A coordinate is the logit of a variable on (0, width) if its width is finite, the log of a
    positive variable if the width is infinite, and the variable itself if the width is NaN.
    """
    if math.isnan(width):
        return value, 0.0
    if math.isinf(width):
        return math.exp(value) if value < _LARGEST_LOG else math.inf, value
    log_share = min(value, 0.0) - math.log1p(math.exp(-abs(value)))
    return width * math.exp(log_share), 2 * log_share - value


def is_inside(constrained: float, width: float) -> bool:
    return math.isnan(width) or 0.0 < constrained < width


def unconstrain(constrained: float, width: float) -> float:
    if math.isnan(width):
        return constrained
    return math.log(constrained if math.isinf(width) else constrained / (width - constrained))
