"""The Poisson series of a stable law, cut at c (Lemke and Godsill, eq. 8 to 13).

Given the arrival times ``G < c`` of a unit Poisson process and a Gaussian residual ``(R1, R2)``,

    y ~ N(mu + mu_w * m, sigma_w**2 * s),
    m = sum(G**(-1 / alpha)) + R1,    s = sum(G**(-2 / alpha)) + |R2|,

where mu is the S1 location. Folding R2 keeps the variance positive and needs no normalising
constant.

Two choices of coordinates decide what stays put while alpha moves:

- The residual is kept as two standard normal variables, whose density is free of alpha.
- An arrival is kept as its *level*: ``log(G)`` if G > 1, and ``log(G) / alpha`` if not. So a large
  term ``G**(-1 / alpha)`` keeps its size, and the observation that it explains does not pin alpha.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_stable._jit import inline, inner, kernel
from pymc_stable.buckle.observations import ALPHA, BETA, IS_S1, LOCATION, SIGMA, Y
from pymc_stable.buckle.representation import make_law
from pymc_stable.poisson.weights import to_weights

# One observation's Gaussian law, given its latents.
CONDITIONAL = np.dtype(
    [
        (name, np.float64)
        for name in (
            "alpha",
            "beta",
            "sigma",
            "mu_w",
            "sigma_w",
            "drift",  # of mu for a unit of beta, at a fixed location in S0; zero in S1
            "centred",  # y - mu
            "terms",  # sum(G**(-1 / alpha))
            "squares",  # sum(G**(-2 / alpha))
            "m",
            "s",
            "log_prior",  # of the levels, as far as it depends on alpha
        )
    ]
)

# How many distinct (alpha, beta) pairs `condition` remembers, for groups that are interleaved.
_REMEMBERED_PAIRS = 32


class Latents(NamedTuple):
    """The latent variables of all observations, one a row."""

    cutoff: float
    levels: NDArray[np.float64]
    counts: NDArray[np.int64]
    noise: NDArray[np.float64]


class Residual(NamedTuple):
    """The mean and the Cholesky factor of (R2, R1)."""

    alpha: float
    mean1: float
    mean2: float
    sd2: float
    shared1: float
    own1: float


def default_cutoff(size: int) -> float:
    """Return a cutoff at which the distribution function errs by about ``0.02 / sqrt(size)``.

    From c = 10 on, the largest error over alpha and beta is near ``6e-4 * (10 / c)**0.75``, as
    measured by ``benchmarks.poisson_series``.
    """
    return 10.0 * max(1.0, size / 1000) ** (2 / 3)


@kernel
def residual_law(alpha: float, cutoff: float) -> Residual:
    """Return the moments of the terms beyond the cutoff (eq. 12 and 13)."""
    last = cutoff ** (-1 / alpha)
    mass = alpha * cutoff
    return Residual(
        alpha=alpha,
        mean1=mass * last / (1 - alpha),
        mean2=mass * last**2 / (2 - alpha),
        sd2=last**2 * math.sqrt(mass / (4 - alpha)),
        shared1=last * math.sqrt(mass * (4 - alpha)) / (3 - alpha),
        own1=last * math.sqrt(mass / (2 - alpha)) / (3 - alpha),
    )


@inline
def residual_at(law: Residual, noise1: float, noise2: float) -> tuple[float, float]:
    """Return R1 and |R2| for two standard normal variables."""
    return law.mean1 + law.shared1 * noise2 + law.own1 * noise1, abs(law.mean2 + law.sd2 * noise2)


@inline
def add_residual(point: Any, law: Residual, noise1: float, noise2: float) -> None:
    """Complete a conditional's m and s from its sums."""
    r1, r2 = residual_at(law, noise1, noise2)
    point.m, point.s = point.terms + r1, point.squares + r2


@inline
def term_at(level: float, alpha: float) -> float:
    """Return ``G**(-1 / alpha)`` for the arrival at a level."""
    return math.exp(-level if level < 0 else -level / alpha)


@inner
def draw_arrivals(
    levels: NDArray[np.float64],
    first: float,
    alpha: float,
    cutoff: float,
    most_squares: float,
    rng: np.random.Generator,
) -> tuple[int, float, float]:
    """Fill `levels` with a Poisson process whose first arrival is given.

    Return the number of arrivals and the sums of their terms and of the squares. Give up, with the
    sums so far, once the squares exceed `most_squares`.
    """
    arrival, count, terms, squares = first, 0, 0.0, 0.0
    while arrival < cutoff and count < levels.size and squares <= most_squares:
        level = math.log(arrival) / alpha if arrival < 1 else math.log(arrival)
        term = term_at(level, alpha)
        levels[count] = level
        count += 1
        terms += term
        squares += term * term
        arrival += rng.standard_exponential()
    return count, terms, squares


@kernel
def draw_latents(alpha: NDArray[np.float64], cutoff: float, rng: np.random.Generator) -> Latents:
    """Draw the latents from their prior, for one observation at each alpha."""
    # More arrivals than this have a probability below 1e-15.
    capacity = int(cutoff + 8 * math.sqrt(cutoff) + 12)
    size = alpha.size
    latents = Latents(
        cutoff, np.zeros((size, capacity)), np.zeros(size, np.int64), np.zeros((size, 2))
    )
    for n in range(size):
        first = rng.standard_exponential()
        latents.counts[n] = draw_arrivals(latents.levels[n], first, alpha[n], cutoff, np.inf, rng)[
            0
        ]
        latents.noise[n, 0] = rng.standard_normal()
        latents.noise[n, 1] = rng.standard_normal()
    return latents


@inline
def level_log_prior(latents: Latents, n: int, alpha: float) -> float:
    """Return the log intensity of the negative levels; the other levels' is free of alpha."""
    total = 0.0
    for i in range(latents.counts[n]):
        if latents.levels[n, i] >= 0:
            break
        total += math.log(alpha) + alpha * latents.levels[n, i]
    return total


@inline
def log_likelihood(point: Any, m: float, s: float) -> float:
    """Return the log density of one observation given m and s, up to a constant."""
    spread = point.sigma_w * math.sqrt(s)
    return -0.5 * ((point.centred - point.mu_w * m) / spread) ** 2 - math.log(spread)


@inner
def log_density(points: NDArray[Any]) -> float:
    """Return the joint log density of the data and the latents, up to a constant."""
    total = 0.0
    for n in range(points.size):
        point = points[n]
        total += log_likelihood(point, point.m, point.s) + point.log_prior
    return total if math.isfinite(total) else -np.inf


@inner
def _solve(alpha: float, beta: float) -> tuple[float, float, float, float, float]:
    """Return the alpha to use and, for sigma = 1, the weights and the drifts in S0 and in S1."""
    # Like Buckle's representation, the series has no alpha = 1 and must step aside.
    law = make_law(alpha, 1.0, 1.0)
    mu_w, sigma_w = to_weights(law.alpha, beta, 1.0)
    return law.alpha, mu_w, sigma_w, -law.s0_shift, -law.s1_shift


@kernel
def _set_laws(points: NDArray[Any], observations: NDArray[np.float64]) -> None:
    """Set all that is free of the latents, solving once for each distinct (alpha, beta)."""
    pairs = np.full(_REMEMBERED_PAIRS, complex(np.nan, np.nan))
    solutions = np.empty((_REMEMBERED_PAIRS, 5))
    slot = solved = 0
    for n in range(points.size):
        pair = complex(observations[ALPHA, n], observations[BETA, n])
        if pairs[slot] != pair:
            for slot in range(_REMEMBERED_PAIRS):
                if pairs[slot] == pair:
                    break
            else:
                slot = solved % _REMEMBERED_PAIRS
                solved += 1
                pairs[slot] = pair
                for column, value in enumerate(_solve(pair.real, pair.imag)):
                    solutions[slot, column] = value
        point = points[n]
        point.alpha, mu_w, sigma_w, s0_drift, s1_drift = solutions[slot]
        point.beta = pair.imag
        point.sigma = observations[SIGMA, n] if observations[SIGMA, n] > 0 else np.nan
        point.mu_w, point.sigma_w = mu_w * point.sigma, sigma_w * point.sigma
        point.drift = (s1_drift if observations[IS_S1, n] else s0_drift) * point.sigma
        point.centred = observations[Y, n] - observations[LOCATION, n] - point.drift * point.beta


@kernel
def condition(
    observations: NDArray[np.float64], latents: Latents, known: NDArray[Any]
) -> tuple[NDArray[Any], float]:
    """Return each observation's `CONDITIONAL`, and their `log_density`.

    `known` holds the conditionals of the same latents under other parameters, or zeros. Their
    sums are reused wherever alpha is the same.
    """
    points = known.copy()
    _set_laws(points, observations)
    residual = residual_law(np.nan, latents.cutoff)
    for n in range(points.size):
        point = points[n]
        if point.alpha == known[n].alpha:
            continue
        if point.alpha != residual.alpha:
            residual = residual_law(point.alpha, latents.cutoff)
        terms = squares = 0.0
        for i in range(latents.counts[n]):
            term = term_at(latents.levels[n, i], point.alpha)
            terms += term
            squares += term * term
        point.terms, point.squares = terms, squares
        add_residual(point, residual, latents.noise[n, 0], latents.noise[n, 1])
        point.log_prior = level_log_prior(latents, n, point.alpha)
    return points, log_density(points)
