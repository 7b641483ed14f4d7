"""The conjugate update of the Poisson series (Lemke and Godsill, eq. 15 to 18), as a proposal.

Given the latents, the observations are a Gaussian regression on m, with coefficient mu_w and noise
sigma_w. Any coefficients of the location join that regression. A draw is expressed as a *shift*
from the present state: one entry for each coefficient, then one for ``log(sigma)`` and one for
``atanh(beta)`` if those take part. The way back is then minus the shift.

The regression takes s as fixed, though part of it moves with beta; the acceptance ratio mends that.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_stable._kernels.jit.decorators import inner, kernel
from pymc_stable._types import Array, Indices
from pymc_stable.steps.poisson.series import Points
from pymc_stable.steps.poisson.weights import to_stable, to_weights

# Columns that follow the design in the regression.
_SERIES, _DATA, _DRIFT = range(3)


class Block(NamedTuple):
    """Coordinates of the model that one conjugate update draws together.

    Attributes
    ----------
    coordinates
        Their places in the model's vector, in the order of a shift.
    knots, links
        For each coordinate, an increasing piecewise linear function that gives what it shifts.
    rows
        The observations that they act on.
    design
        The location's change in each of those rows, for a unit shift of each coefficient.
    has_scale, has_skew
        Whether sigma takes part, and whether beta does too.
    """

    coordinates: Indices
    knots: Array
    links: Array
    rows: Indices
    design: Array
    has_scale: bool
    has_skew: bool


class _Fit(NamedTuple):
    """The regression, in units of the present sigma_w."""

    factor: Array  # the design's rows of the Gram matrix's Cholesky factor
    precision: float  # A of eq. 15
    mean: float  # B / A
    shape: float  # of the variance's inverse gamma law
    scale: float
    alpha: float
    beta: float
    ratio: float  # mu_w / sigma_w, or 1 if the series column includes it
    sigma: float
    skew_slope: float  # beta / ratio


@inner
def _skew_slope(alpha: float, beta: float, ratio: float) -> float:
    """Return ``beta / ratio``, continued to zero."""
    tiny = 1e-8
    return beta / ratio if abs(ratio) > tiny else to_stable(alpha, tiny, 1.0)[0] / tiny


@kernel
def _fit(block: Block, points: Points) -> _Fit:
    size, width = block.design.shape
    lead = points[block.rows[0]]
    ratio = lead.mu_w / lead.sigma_w if block.has_skew else 1.0
    skew_slope = _skew_slope(lead.alpha, lead.beta, ratio) if block.has_skew else 0.0

    gram = np.zeros((width + 3, width + 3))
    row = np.empty(width + 3)
    for i in range(size):
        point = points[block.rows[i]]
        weight = 1 / (point.sigma_w * math.sqrt(point.s))
        # In S0 the location moves with beta * sigma, which is nearly proportional to mu_w.
        if block.has_skew:
            series = point.sigma_w * point.m + point.drift * skew_slope
        else:
            series = point.mu_w * point.m + point.drift * point.beta
        for j in range(width):
            row[j] = weight * block.design[i, j]
        row[width + _SERIES] = weight * series
        row[width + _DATA] = weight * (point.centred - point.mu_w * point.m + ratio * series)
        row[width + _DRIFT] = weight * point.drift
        for j in range(width + 2):
            if row[j] != 0:
                for k in range(j, width + 3):
                    gram[j, k] += row[j] * row[k]

    # Eliminating the design integrates its coefficients out, and leaves A, B and C of eq. 15.
    for j in range(width):
        pivot = math.sqrt(gram[j, j])
        for k in range(j, width + 3):
            gram[j, k] /= pivot
        for i in range(j + 1, width + 2):
            for k in range(i, width + 3):
                gram[i, k] -= gram[j, i] * gram[j, k]
    a = gram[width + _SERIES, width + _SERIES]
    b = gram[width + _SERIES, width + _DATA]
    c = gram[width + _DATA, width + _DATA]

    if block.has_skew:
        shape, scale = (size - width - 3) / 2, (c - b * b / a) / 2
    else:
        # Beta ties mu_w to sigma_w. Match the mode and curvature in log(sigma_w), which is exact
        # at beta = 0.
        freedom = size - width - 2
        inverse_mode = (b + math.sqrt(b * b + 4 * c * freedom)) / (2 * c)
        shape = (c * inverse_mode**2 + freedom) / 4
        scale = shape / inverse_mode**2
    sigma = lead.sigma / lead.sigma_w
    return _Fit(gram, a, b / a, shape, scale, lead.alpha, lead.beta, ratio, sigma, skew_slope)


@inner
def _weights_after(block: Block, fit: _Fit, shift: Array) -> tuple[float, float, float]:
    """Return mu_w and sigma_w after a shift, and the location's drift beyond its linear part."""
    width = block.design.shape[1]
    if not block.has_scale:
        return fit.ratio, 1.0, 0.0
    growth = math.exp(shift[width])
    if not block.has_skew:
        return growth, growth, 0.0
    beta = math.tanh(math.atanh(fit.beta) + shift[width + 1])
    mu_w, sigma_w = to_weights(fit.alpha, beta, fit.sigma * growth)
    return mu_w, sigma_w, beta * growth - mu_w * fit.skew_slope


@inner
def _coefficient_gap(fit: _Fit, j: int, shift: Array, mu_w: float, drift: float) -> float:
    """Return row j of the triangular system for the coefficients: Gaussian noise of sd sigma_w."""
    width = fit.factor.shape[0] - 3
    row = fit.factor[j]
    gap = row[width + _DATA] - mu_w * row[width + _SERIES] - drift * row[width + _DRIFT]
    for k in range(j, width):
        gap -= row[k] * shift[k]
    return gap


@kernel
def _draw_shift(block: Block, fit: _Fit, rng: np.random.Generator) -> Array:
    width = block.design.shape[1]
    shift = np.zeros(block.coordinates.size)
    if block.has_scale:
        if not fit.shape > 0:
            return shift + np.nan
        sigma_w = math.sqrt(fit.scale / rng.standard_gamma(fit.shape))
        shift[width] = math.log(sigma_w)
        if block.has_skew:
            mu_w = fit.mean + sigma_w * rng.standard_normal() / math.sqrt(fit.precision)
            beta, sigma, _ = to_stable(fit.alpha, mu_w, sigma_w)
            shift[width] = math.log(sigma / fit.sigma)
            shift[width + 1] = math.atanh(beta) - math.atanh(fit.beta)
    mu_w, sigma_w, drift = _weights_after(block, fit, shift)
    for j in range(width - 1, -1, -1):
        gap = _coefficient_gap(fit, j, shift, mu_w, drift)
        shift[j] = (gap + sigma_w * rng.standard_normal()) / fit.factor[j, j]
    return shift


@kernel
def _log_shift_density(block: Block, fit: _Fit, shift: Array) -> float:
    """Return the log density of `_draw_shift`, up to a constant of the block."""
    mu_w, sigma_w, drift = _weights_after(block, fit, shift)
    total = 0.0
    for j in range(block.design.shape[1]):
        gap = _coefficient_gap(fit, j, shift, mu_w, drift)
        total += math.log(fit.factor[j, j] / sigma_w) - 0.5 * (gap / sigma_w) ** 2
    if block.has_scale:
        gamma = fit.scale / sigma_w**2
        total += fit.shape * math.log(gamma) - gamma - math.lgamma(fit.shape)
    if block.has_skew:
        total += 0.5 * math.log(fit.precision) - math.log(sigma_w)
        total -= 0.5 * fit.precision * ((mu_w - fit.mean) / sigma_w) ** 2
        # From (mu_w, log sigma_w) to (atanh beta, log sigma).
        beta, sigma, log_jacobian = to_stable(fit.alpha, mu_w, sigma_w)
        total += math.log((1 - beta * beta) * sigma / sigma_w) - log_jacobian
    return total


@inner
def _interpolate(x: float, xs: Array, ys: Array) -> tuple[float, float]:
    """Return the value and slope of the broken line through a table, continued past both ends."""
    rising = xs[-1] > xs[0]
    low, high = 0, xs.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        if (xs[middle] <= x) == rising:
            low = middle
        else:
            high = middle
    slope = (ys[high] - ys[low]) / (xs[high] - xs[low])
    return ys[low] + slope * (x - xs[low]), slope


@kernel
def _log_move_density(block: Block, fit: _Fit, start: Array, end: Array) -> float:
    shift = np.empty(block.coordinates.size)
    log_jacobian = 0.0
    for j, coordinate in enumerate(block.coordinates):
        link, slope = _interpolate(end[coordinate], block.knots[j], block.links[j])
        shift[j] = link - _interpolate(start[coordinate], block.knots[j], block.links[j])[0]
        log_jacobian += math.log(abs(slope))
    return _log_shift_density(block, fit, shift) + log_jacobian


@kernel
def propose(
    block: Block,
    points: Points,
    start: Array,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """Redraw a block's coordinates in the vector `start`, whose conditionals are given.

    Return the new vector and its log proposal density, which is NaN if the draw failed.
    """
    fit = _fit(block, points)
    shift = _draw_shift(block, fit, rng)
    end = start.copy()
    for j, coordinate in enumerate(block.coordinates):
        link = _interpolate(start[coordinate], block.knots[j], block.links[j])[0]
        end[coordinate] = _interpolate(link + shift[j], block.links[j], block.knots[j])[0]
    return end, _log_move_density(block, fit, start, end)


@kernel
def log_proposal_density(
    block: Block,
    points: Points,
    start: Array,
    end: Array,
) -> float:
    """Return the log density with which `propose` would give the block's coordinates in `end`."""
    return _log_move_density(block, _fit(block, points), start, end)
