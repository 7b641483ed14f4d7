"""The Poisson series of a stable law, cut at c (Lemke and Godsill, eq. 8 to 13).

Given the arrival times ``G < c`` of a unit Poisson process and a Gaussian residual ``(R1, R2)``,

    y ~ N(mu + mu_w * m, sigma_w**2 * s),
    m = sum(G**(-1 / alpha)) + R1,    s = sum(G**(-2 / alpha)) + |R2|,

where mu is the S1 location. Folding R2 keeps the variance positive and needs no normalising
constant. The part of R1 that is independent of R2 is Gaussian like y, so it is integrated out: it
leaves m and joins s. Held, it would pin beta as alpha nears 2.

Two choices of coordinates decide what stays put while alpha moves:

- The residual is kept as a standard normal variable, whose density is free of alpha.
- An arrival is kept as its *level*: ``log(G)`` if G > 1, and ``log(G) / alpha`` if not. So a large
  term ``G**(-1 / alpha)`` keeps its size, and the observation that it explains does not pin alpha.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.simd.elementary import exp, log
from pymc_stable._kernels.simd.lanes import load4, repeat4, store, total, vec, where_below
from pymc_stable._types import Array, Indices, Record
from pymc_stable.steps.buckle.representation import make_plan
from pymc_stable.steps.model.rows import ALPHA, BETA, IS_S1, LOCATION, SIGMA, Y
from pymc_stable.steps.poisson.weights import to_weights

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

Points: TypeAlias = np.ndarray  # of CONDITIONAL

# How many distinct (alpha, beta) pairs `condition` remembers, for groups that are interleaved.
_REMEMBERED_PAIRS = 32
_LANES = 4  # Levels are handled this many at a time, so each row has as many to spare.


class Latents(NamedTuple):
    """The latent variables of all observations, one a row."""

    cutoff: float
    levels: Array
    counts: Indices
    noise: Array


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
def own_variance(point: Record, law: Residual) -> float:
    """Return what the part of R1 that is integrated out adds to s."""
    return (law.own1 * point.mu_w / point.sigma_w) ** 2


@inline
def residual_at(point: Record, law: Residual, noise: float) -> tuple[float, float]:
    """Return what the residual adds to m and to s, for a standard normal variable."""
    r2 = abs(law.mean2 + law.sd2 * noise)
    return law.mean1 + law.shared1 * noise, r2 + own_variance(point, law)


@inline
def add_residual(point: Record, law: Residual, noise: float) -> None:
    """Complete a conditional's m and s from its sums."""
    r1, r2 = residual_at(point, law, noise)
    point.m, point.s = point.terms + r1, point.squares + r2


@inline
def _sum_terms(levels: Array, count: int, alpha: float) -> tuple[float, float]:
    """Return the sums of ``G**(-1 / alpha)`` and of its square, over the first `count` levels."""
    terms = squares = repeat4(0.0)
    for start in range(0, count, _LANES):
        level = load4(levels, start)
        term = exp(where_below(level, 0.0, -level, level * (-1 / alpha)))
        term = where_below(vec(0.0, 1.0, 2.0, 3.0), float(count - start), term, 0.0)
        terms, squares = terms + term, squares + term * term
    return total(terms), total(squares)


@inner
def draw_arrivals(
    levels: Array, first: float, alpha: float, cutoff: float, rng: np.random.Generator
) -> tuple[int, float, float]:
    """Fill `levels` with a Poisson process whose first arrival is given.

    Return the number of arrivals and the sums of their terms and of the squares.
    """
    arrival, count = first, 0
    while arrival < cutoff and count < levels.size - _LANES:
        levels[count] = arrival
        count += 1
        arrival += rng.standard_exponential()
    store(levels, count, repeat4(1.0))
    for start in range(0, count, _LANES):
        log_times = log(load4(levels, start))
        store(levels, start, where_below(log_times, 0.0, log_times * (1 / alpha), log_times))
    terms, squares = _sum_terms(levels, count, alpha)
    return count, terms, squares


@kernel
def draw_latents(alpha: Array, cutoff: float, rng: np.random.Generator) -> Latents:
    """Draw the latents from their prior, for one observation at each alpha."""
    # More arrivals than this have a probability below 1e-15.
    capacity = int(cutoff + 8 * math.sqrt(cutoff) + 12) + _LANES
    size = alpha.size
    latents = Latents(cutoff, np.zeros((size, capacity)), np.zeros(size, np.int64), np.zeros(size))
    for n in range(size):
        first = rng.standard_exponential()
        count, _, _ = draw_arrivals(latents.levels[n], first, alpha[n], cutoff, rng)
        latents.counts[n], latents.noise[n] = count, rng.standard_normal()
    return latents


@inline
def level_log_prior(latents: Latents, n: int, alpha: float) -> float:
    """Return the log intensity of the negative levels; the other levels' is free of alpha."""
    log_prior = 0.0
    for i in range(latents.counts[n]):
        if latents.levels[n, i] >= 0:
            break
        log_prior += math.log(alpha) + alpha * latents.levels[n, i]
    return log_prior


@inline
def misfit(point: Record, m: float, s: float) -> float:
    """Return the square of an observation's distance from its mean, in standard deviations."""
    gap = (point.centred - point.mu_w * m) / point.sigma_w
    return gap * (gap / s)


@inline
def log_likelihood(point: Record, m: float, s: float) -> float:
    """Return the log density of one observation given m and s, up to a constant."""
    return -0.5 * misfit(point, m, s) - math.log(point.sigma_w * math.sqrt(s))


@inner
def log_density(points: Points) -> float:
    """Return the joint log density of the data and the latents, up to a constant."""
    joint, spreads = 0.0, 1.0
    for n in range(points.size):
        point = points[n]
        joint += point.log_prior - 0.5 * misfit(point, point.m, point.s)
        # One logarithm serves as many points as a double can hold the product of.
        spread = point.sigma_w * math.sqrt(point.s)
        if 1e-300 < spreads * spread < 1e300:
            spreads *= spread
        else:
            joint, spreads = joint - math.log(spreads), spread
    joint -= math.log(spreads)
    return joint if math.isfinite(joint) else -np.inf


@kernel
def pointwise_log_density(points: Points) -> Array:
    """Return each point's term of `log_density`."""
    terms = np.empty(points.size)
    for n in range(points.size):
        terms[n] = points[n].log_prior + log_likelihood(points[n], points[n].m, points[n].s)
    return terms


@inner
def _solve(alpha: float, beta: float) -> tuple[float, float, float, float, float]:
    """Return the alpha to use and, for sigma = 1, the weights and the drifts in S0 and in S1."""
    # Like Buckle's representation, the series has no alpha = 1 and must step aside.
    plan = make_plan(alpha, 1.0, 1.0)
    mu_w, sigma_w = to_weights(plan.alpha, beta, 1.0)
    return plan.alpha, mu_w, sigma_w, -plan.s0_shift, -plan.s1_shift


@kernel
def _set_laws(points: Points, observations: Array) -> None:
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
def condition(observations: Array, latents: Latents, known: Points) -> tuple[Points, float]:
    """Return each observation's `CONDITIONAL`, and their `log_density`.

    `known` holds the conditionals of the same latents under other parameters, or zeros. Their
    sums are reused wherever alpha is the same.
    """
    points = known.copy()
    _set_laws(points, observations)
    residual = residual_law(np.nan, latents.cutoff)
    for n in range(points.size):
        point = points[n]
        if point.alpha != residual.alpha:
            residual = residual_law(point.alpha, latents.cutoff)
        if point.alpha != known[n].alpha:
            point.terms, point.squares = _sum_terms(
                latents.levels[n], latents.counts[n], point.alpha
            )
            point.log_prior = level_log_prior(latents, n, point.alpha)
        add_residual(point, residual, latents.noise[n])
    return points, log_density(points)
