"""The adaptive piecewise-constant envelope of Buckle's integrand, and what is drawn from it.

The integrand is unimodal, with its peak at w = 1. Once it is known at an angle, that value bounds
it on the side away from the peak. Buckle (1995) refines the envelope with each rejected candidate;
Riabiz, Lindsten and Godsill (2015) refine it a set number of times and use it as an importance
density.

An envelope is an array of cells in no order, one a column. A cell records its distances from both
ends of the range, so every angle is a sum of positive terms however narrow the peak is.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._types import Array
from pymc_stable.steps.buckle.representation import (
    Integrand,
    first_plan,
    log_height,
    log_w_at,
    make_integrand,
)

_NEAR, _FAR, _WIDTH, _HEIGHT, _CUMULATIVE_MASS = range(5)
# Each rejection cuts the peak's cell by a random share, so even one exp(-700) wide is found in
# some 1,400 candidates.
_MAX_CANDIDATES = 4000


@kernel
def allocate_envelope(cells: int = _MAX_CANDIDATES + 1) -> Array:
    """Return room for an envelope; by default, enough for `draw_angle`."""
    return np.empty((5, cells))


@inner
def _log_peak(integrand: Integrand) -> float:
    return log_height(math.log(max(integrand.least_w, 1.0)))


@inner
def _flatten(envelope: Array, integrand: Integrand) -> None:
    """Start with one cell as high as the peak. Heights are relative to that."""
    envelope[_NEAR, 0] = envelope[_FAR, 0] = 0.0
    envelope[_WIDTH, 0] = envelope[_CUMULATIVE_MASS, 0] = integrand.span
    envelope[_HEIGHT, 0] = 1.0


@inline
def _draw_candidate(
    envelope: Array, cells: int, rng: np.random.Generator
) -> tuple[int, float, float, float]:
    """Return a cell, the share of it that lies before the candidate, and the candidate's angle."""
    mass = rng.random() * envelope[_CUMULATIVE_MASS, cells - 1]
    cell = 0
    for other in range(cells - 1):  # Counting has no branch to mispredict, as bisection would.
        cell += envelope[_CUMULATIVE_MASS, other] <= mass
    share = max(rng.random(), 2.0**-54)
    width = envelope[_WIDTH, cell]
    near, far = envelope[_NEAR, cell] + share * width, envelope[_FAR, cell] + (1 - share) * width
    return cell, share, near, far


@inline
def _split(
    envelope: Array, cells: int, cell: int, share: float, log_w: float, height: float
) -> None:
    """Cut `cell` at a candidate, and lower the part that lies away from the peak to `height`."""
    width = envelope[_WIDTH, cell]
    envelope[_NEAR, cells] = envelope[_NEAR, cell] + share * width
    envelope[_FAR, cells] = envelope[_FAR, cell]
    envelope[_WIDTH, cells] = (1 - share) * width
    envelope[_HEIGHT, cells] = envelope[_HEIGHT, cell]
    envelope[_FAR, cell] += (1 - share) * width
    envelope[_WIDTH, cell] = share * width
    envelope[_HEIGHT, cells if log_w > 0.0 else cell] = height

    mass = envelope[_CUMULATIVE_MASS, cell - 1] if cell else 0.0
    for other in range(cell, cells + 1):
        mass += envelope[_WIDTH, other] * envelope[_HEIGHT, other]
        envelope[_CUMULATIVE_MASS, other] = mass


@inner
def _locate(envelope: Array, cells: int, near: float, far: float) -> int:
    """Return the cell that holds an angle, judged from the end that is closer to it."""
    row, distance = (_NEAR, near) if near < far else (_FAR, far)
    found, start = 0, -1.0
    for cell in range(cells):
        if start < envelope[row, cell] <= distance:
            found, start = cell, envelope[row, cell]
    return found


@inner
def draw_angle(
    integrand: Integrand, envelope: Array, rng: np.random.Generator
) -> tuple[float, float, float, int]:
    """Draw exactly from the integrand by adaptive rejection.

    Returns `near`, `far`, log w, and the number of candidates that it took.
    """
    _flatten(envelope, integrand)
    log_peak = _log_peak(integrand)
    for cells in range(1, _MAX_CANDIDATES + 1):
        cell, share, near, far = _draw_candidate(envelope, cells, rng)
        log_w = log_w_at(integrand, near, far)
        height = math.exp(log_height(log_w) - log_peak)
        if rng.random() * envelope[_HEIGHT, cell] < height:
            return near, far, log_w, cells
        _split(envelope, cells, cell, share, log_w, height)
    raise RuntimeError("The rejection sampler found no latent variable; please report the data.")


@kernel
def estimate_with_envelopes(
    observations: Array, levels: int, draws: int, conditional: bool, rng: np.random.Generator
) -> Array:
    """Return the log of an unbiased estimate of each density (Riabiz et al., algorithms 1, 3).

    If `conditional`, one draw comes from the integrand itself. The estimate then has the law that
    it has in a pseudo-marginal chain at rest: the usual one, weighted by the estimate.
    """
    estimates = np.full(observations.shape[1], -math.inf)
    envelope, scratch = allocate_envelope(levels + 1), allocate_envelope()
    plan = first_plan()
    for index in range(estimates.size):
        integrand, plan = make_integrand(observations, index, plan)
        if integrand.log_factor == -math.inf:
            continue
        _flatten(envelope, integrand)
        log_peak = _log_peak(integrand)
        for cells in range(1, levels + 1):
            cell, share, near, far = _draw_candidate(envelope, cells, rng)
            log_w = log_w_at(integrand, near, far)
            _split(envelope, cells, cell, share, log_w, math.exp(log_height(log_w) - log_peak))

        total = 0.0
        for draw in range(draws):
            if conditional and draw == 0:
                near, far, log_w, _ = draw_angle(integrand, scratch, rng)
                cell = _locate(envelope, levels + 1, near, far)
            else:
                cell, _, near, far = _draw_candidate(envelope, levels + 1, rng)
                log_w = log_w_at(integrand, near, far)
            total += math.exp(log_height(log_w) - log_peak) / envelope[_HEIGHT, cell]
        log_mass = math.log(envelope[_CUMULATIVE_MASS, levels]) + log_peak
        estimates[index] = integrand.log_factor + log_mass + math.log(total / draws)
    return estimates
