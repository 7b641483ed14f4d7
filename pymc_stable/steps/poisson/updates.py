"""Updates of the Poisson series' latents, given the parameters (Lemke and Godsill, eq. 22 to 25).

Each update changes one observation's row of the latents and its conditional, in place.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, kernel
from pymc_stable._types import Array, Indices, Record
from pymc_stable.steps.poisson.series import (
    Latents,
    Points,
    Residual,
    add_residual,
    draw_arrivals,
    level_log_prior,
    log_density,
    log_likelihood,
    misfit,
    own_variance,
    residual_at,
    residual_law,
)

# The paper's envelopes are loose in the tails and at small alpha, without limit. After this many
# candidates a Metropolis update takes over. That is still exact, as the chance of running out does
# not depend on the value being replaced.
MOST_CANDIDATES = 100
# An observation is large if its first arrival should come before this time.
_LARGE_ARRIVAL = 0.2
_REFITTING_SWEEPS = 50


@inline
def _keep_arrivals(
    point: Record,
    latents: Latents,
    n: int,
    levels: Array,
    arrivals: tuple[int, float, float],
    residual: Residual,
) -> None:
    count, point.terms, point.squares = arrivals
    latents.counts[n] = count
    for i in range(count):
        latents.levels[n, i] = levels[i]
    add_residual(point, residual, latents.noise[n])


@inline
def _draw_threshold(
    point: Record, least_s: float, under_envelope: bool, rng: np.random.Generator
) -> tuple[float, float]:
    """Draw the likelihood to beat, under the envelope or the present value, as a misfit and s."""
    slack = 2 * rng.standard_exponential()
    if under_envelope:
        return slack, least_s
    return slack + misfit(point, point.m, point.s), point.s


@inline
def _exceeds(threshold: tuple[float, float], point: Record, m: float, s: float) -> bool:
    gain, ratio = threshold[0] - misfit(point, m, s), s / threshold[1]
    # Two bounds on the logarithm nearly always spare it.
    return gain > ratio - 1 or (gain > 1 - 1 / ratio and gain > math.log(ratio))


@inline
def _update_arrivals(
    point: Record,
    latents: Latents,
    n: int,
    residual: Residual,
    candidates: int,
    levels: Array,
    rng: np.random.Generator,
) -> bool:
    """Try `candidates` under the envelope of eq. 24, then the Metropolis update of eq. 22."""
    r1, r2 = residual_at(point, residual, latents.noise[n])
    for tried in range(candidates + 1):
        threshold = _draw_threshold(point, r2, tried < candidates, rng)
        arrivals = draw_arrivals(
            levels, rng.standard_exponential(), point.alpha, latents.cutoff, rng
        )
        if _exceeds(threshold, point, arrivals[1] + r1, arrivals[2] + r2):
            _keep_arrivals(point, latents, n, levels, arrivals, residual)
            return True
    return False


@inline
def _update_residual(
    point: Record,
    latents: Latents,
    n: int,
    residual: Residual,
    candidates: int,
    rng: np.random.Generator,
) -> None:
    """Try `candidates` under the envelope of eq. 25, then the Metropolis update of eq. 23."""
    least_s = point.squares + own_variance(point, residual)
    for tried in range(candidates + 1):
        threshold = _draw_threshold(point, least_s, tried < candidates, rng)
        noise = rng.standard_normal()
        r1, r2 = residual_at(point, residual, noise)
        if _exceeds(threshold, point, point.terms + r1, point.squares + r2):
            latents.noise[n] = noise
            add_residual(point, residual, noise)
            return


@inline
def _update_if_large(
    point: Record,
    latents: Latents,
    n: int,
    residual: Residual,
    levels: Array,
    rng: np.random.Generator,
) -> None:
    """Propose all the latents of a large observation at once, aiming the first arrival at it.

    Far out, the observation is its first term: ``size = w * G**(-1 / alpha)`` in units of sigma_w.
    Then ``log w`` has the log density ``(alpha + 1) log w - (w - ratio)**2 / 2``. The proposal is
    a Student t with two degrees of freedom, of the same mode and curvature, turned into ``log G``.
    Later arrivals and the residual come from their prior, and so cancel.
    """
    alpha = point.alpha
    # The terms that arrive after time 1 add up to alpha / (1 - alpha) on average.
    size = (point.centred - point.mu_w * alpha / (1 - alpha)) / point.sigma_w
    ratio = math.copysign(1.0, size) * point.mu_w / point.sigma_w
    weight = (ratio + math.sqrt(ratio**2 + 4 * (alpha + 1))) / 2
    if abs(size) < weight or latents.counts[n] == 0:
        return
    centre = alpha * math.log(weight / abs(size))
    if centre > math.log(_LARGE_ARRIVAL):
        return
    width = alpha / math.sqrt(weight**2 + alpha + 1)

    new = centre + width * rng.standard_normal() / math.sqrt(rng.standard_exponential())
    if not new < math.log(latents.cutoff):
        return
    arrivals = draw_arrivals(levels, math.exp(new), alpha, latents.cutoff, rng)
    noise = rng.standard_normal()
    r1, r2 = residual_at(point, residual, noise)
    level = latents.levels[n, 0]
    old = level * alpha if level < 0 else level
    log_ratio = (
        log_likelihood(point, arrivals[1] + r1, arrivals[2] + r2)
        - log_likelihood(point, point.m, point.s)
        + _log_prior_over_proposal(new, centre, width)
        - _log_prior_over_proposal(old, centre, width)
    )
    if log_ratio > -rng.standard_exponential():
        latents.noise[n] = noise
        _keep_arrivals(point, latents, n, levels, arrivals, residual)


@inline
def _log_prior_over_proposal(log_first: float, centre: float, width: float) -> float:
    log_proposal = -1.5 * math.log(2 + ((log_first - centre) / width) ** 2)
    return log_first - math.exp(log_first) - log_proposal


@kernel
def update_latents(
    points: Points, latents: Latents, sweeps: int, candidates: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Update every observation's latents `sweeps` times.

    With no `candidates` for the rejection samplers, the updates are the Metropolis ones, and twice
    as many below alpha = 1. Return the new `log_density`, and how often eq. 22 or 24 replaced the
    arrivals.
    """
    levels = np.empty(latents.levels.shape[1])
    residual = residual_law(np.nan, latents.cutoff)
    moves = tries = 0
    for n in range(points.size):
        point = points[n]
        if point.alpha != residual.alpha:
            residual = residual_law(point.alpha, latents.cutoff)
        # Below alpha = 1 the data pin the arrivals closely, and fewer proposals are accepted.
        turns = 2 * sweeps if point.alpha < 1 and not candidates else sweeps
        for _ in range(turns):
            _update_if_large(point, latents, n, residual, levels, rng)
            moves += _update_arrivals(point, latents, n, residual, candidates, levels, rng)
            _update_residual(point, latents, n, residual, candidates, rng)
        # The large observations are few, and hold the parameters most.
        _update_if_large(point, latents, n, residual, levels, rng)
        tries += turns
        point.log_prior = level_log_prior(latents, n, point.alpha)
    return log_density(points), moves / tries


def refit_latents(
    points: Points, latents: Latents, rows: Indices, rng: np.random.Generator
) -> None:
    """Fit some observations' latents to new laws, by many updates in place of an exact draw."""
    chosen = points[rows]
    theirs = Latents._make([latents.cutoff, *(each[rows] for each in latents[1:])])
    update_latents(chosen, theirs, _REFITTING_SWEEPS, 0, rng)
    for whole, part in zip((points, *latents[1:]), (chosen, *theirs[1:]), strict=True):
        whole[rows] = part
