"""The body: Fourier inversion, less its aliases.

Sampling the characteristic function at multiples of 2 pi / P gives the sum over m of f(x + m P).
The images lie in the tails, so Bergstrom's integral gives their sum. Each side adds

    integral over s > 0 of exp(-+ x s) Im exp(K(s)) / (exp(P s) - 1) ds / pi,

which is held as its Taylor series in x / P.
"""

import math

import numpy as np

from pymc_stable._types import Array, Record
from pymc_stable.compilation.jit import inline, inner
from pymc_stable.density.bergstrom import COARSE_NODES, NODES, U, fill_rule, integral_sums
from pymc_stable.density.law import (
    DENSITY,
    Law,
    declined,
    exponent_at,
    fourier_exponent,
    logarithm,
)
from pymc_stable.vectors.elementary import cis, exp
from pymc_stable.vectors.fft import LONGEST, clear, place, transform
from pymc_stable.vectors.lanes import (
    Octet,
    Quad,
    count_from,
    imag,
    join,
    lane,
    load4,
    load8,
    quad,
    real,
    repeat4,
    repeat8,
    scratch_record,
    store,
    total,
    totals,
)

SMALLEST_ALPHA = 0.4  # below it the spectrum is long, and the window holds under 2% of the mass
_PERIOD_OVER_REACH = 4.0
_ALIAS_TERMS = 24  # the series falls like (1/4)^n, from 1% of the density's peak
_MOST_FREQUENCIES = LONGEST // 4 - 8
_NARROWEST_REACH = 6.0  # its aliases begin at 18, past every light tail
FEWEST_FOR_FFT = 56  # fewer points than this sum the spectrum themselves
_BELOW_ONE = 1 - 2.0**-53
_FLOOR = 3e-5  # of the peak: the sum's rounding, 2e-16 of the peak, is 1e-11 of this

_LOG_INTEGERS = np.log(np.arange(1.0, _MOST_FREQUENCIES + 1))
_ALIAS_MOMENTS = np.array([U**n / math.factorial(n) / np.expm1(U) for n in range(_ALIAS_TERMS)])
_ALIAS_MOMENTS[_ALIAS_MOMENTS < 1e-60] = 0.0  # some processors are slow on subnormal products
# Barycentric weights for 16 equally spaced samples.
_STENCIL = np.array([(-1.0) ** j * math.comb(15, j) for j in range(16)])

BODY = scratch_record(
    [
        ("ready", "i8"),
        ("points", "i8"),
        ("frequencies", "i8"),
        ("length", "i8"),
        ("reach", "f8"),
        ("floor", "f8"),
        ("weights", "f8", 16),
        ("correction", "f8", 4 * (_ALIAS_TERMS + 2)),
        ("rules", "f8", 2 * 3 * NODES),
        ("spectrum", "f8", 6 * _MOST_FREQUENCIES),
        ("grid", "f8", 4 * LONGEST),
    ]
)


@inner
def open_window(body: Record, law: Law, kind: int, z: Array, shift: float, points: int) -> None:
    """Choose the window for the positions `z + shift`: narrow, to keep the spectrum short.

    It takes in every point that is too near for Bergstrom's integral.
    """
    body.ready, body.points = 0, points
    if law.alpha < SMALLEST_ALPHA:
        body.reach = 0.0
    elif law.y_frame:
        z_at_edge = 7 - 7.5 * law.alpha  # see bergstrom.series for z
        body.reach = (law.modulus / z_at_edge) ** (1 / law.alpha)
    else:
        # Where a light tail has fallen to 1e-20. A tail probability is anchored there.
        body.reach = reach = max(_NARROWEST_REACH, 8 * law.alpha - 2)
        if kind == DENSITY:
            for i in range(points):
                if _NARROWEST_REACH <= abs(z[i] + shift) < reach:
                    return
            body.reach = _NARROWEST_REACH


@inner
def _fill_spectrum(body: Record, law: Law, kind: int, period: float) -> None:
    """Store blocks of eight frequencies: real and imaginary parts of the value and two partials."""
    spacing = 2 * math.pi / period
    highest = (34 + 3 / law.alpha) ** (1 / law.alpha)  # what is left out is under 2e-16
    body.frequencies = min(8 * math.ceil(highest / spacing / 8), _MOST_FREQUENCIES)
    k, log_spacing = fourier_exponent(law), math.log(spacing)
    for j in range(0, body.frequencies, 8):
        t = count_from(j + 1) * spacing
        value, by_alpha, by_beta = exponent_at(k, t, load8(_LOG_INTEGERS, j) + log_spacing)
        term = exp(value) * (1 / period)
        if kind != DENSITY:
            term = join(imag(term), -real(term)) / t
        _set_channel(body, j, 0, term)
        _set_channel(body, j, 1, term * by_alpha)
        _set_channel(body, j, 2, term * by_beta)


@inline
def _set_channel(body: Record, j: int, channel: int, part: Octet) -> None:
    store(body.spectrum, 6 * j + 16 * channel, real(part))
    store(body.spectrum, 6 * j + 16 * channel + 8, imag(part))


@inline
def _channel(body: Record, j: int, channel: int) -> Octet:
    start = 6 * j + 16 * channel
    return join(load8(body.spectrum, start), load8(body.spectrum, start + 8))


@inner
def _fill_grid(body: Record, law: Law, period: float) -> None:
    # Oversampled until interpolation is exact to rounding; a near-Gaussian spectrum needs most.
    length = 64
    while length < LONGEST and length <= max(4.0, 2 + 2.5 * law.alpha) * body.frequencies:
        length *= 2
    body.length = length
    clear(body.grid, length)
    spectrum, spacing = body.spectrum, 2 * math.pi / period
    for j in range(body.frequencies):
        i, t = 6 * (j & ~7) + (j & 7), (j + 1) * spacing
        re = quad(spectrum[i], t * spectrum[i + 8], spectrum[i + 16], spectrum[i + 32])
        im = quad(spectrum[i + 8], -t * spectrum[i], spectrum[i + 24], spectrum[i + 40])
        place(body.grid, length, j + 1, join(re, im))
    transform(body.grid, length)


@inner
def _fill_correction(body: Record, law: Law, kind: int, period: float) -> None:
    """Store, as a polynomial in x / P, the zero frequency less the aliases."""
    rules, correction = body.rules, body.correction
    coarse = not law.y_frame
    first, nodes = (NODES, COARSE_NODES) if coarse else (0, NODES)
    fill_rule(rules[:], 0, law, 1.0, period, DENSITY, coarse)
    fill_rule(rules[:], 3 * NODES, law, -1.0, period, DENSITY, coarse)
    for start in range(0, 3 * NODES, NODES):
        for j in range(start, start + nodes, 8):  # even powers take the sides' sum, odd their gap
            right, left = load8(rules, j), load8(rules, 3 * NODES + j)
            store(rules, j, left + right)
            store(rules, 3 * NODES + j, left - right)

    store(correction, 0, repeat4(0.0))
    store(correction, 4 * _ALIAS_TERMS, repeat4(0.0))
    store(correction, 4 * _ALIAS_TERMS + 4, repeat4(0.0))
    for n in range(_ALIAS_TERMS):
        start = 3 * NODES * (n & 1)
        value = by_alpha = by_beta = repeat8(0.0)
        for j in range(0, nodes, 8):
            moment = load8(_ALIAS_MOMENTS, n * (NODES + COARSE_NODES) + first + j)
            value -= moment * load8(rules, start + j)
            by_alpha -= moment * load8(rules, start + NODES + j)
            by_beta -= moment * load8(rules, start + 2 * NODES + j)
        row = totals(value, 0.0, by_alpha, by_beta)
        if n == 0:
            row += quad(1 / period, 0.0, 0.0, 0.0)
        if kind == DENSITY:
            store(correction, 4 * n, row)
        else:
            store(correction, 4 * n + 4, row * (-period / (n + 1)))
    inverse = 1 / period
    for n in range(_ALIAS_TERMS):
        correction[4 * n + 1] = correction[4 * n + 4] * (n + 1) * inverse


@inline
def _interpolate(body: Record, fraction: float) -> Quad:
    sample = fraction * body.length
    first = math.floor(sample) - 7
    offset = sample - (first + 7)
    offset = min(max(offset, 1e-100), _BELOW_ONE)  # on a sample, its weight would be infinite
    low = load8(_STENCIL, 0) / (offset - count_from(-7))
    high = load8(_STENCIL, 8) / (offset - count_from(1))
    store(body.weights, 0, low)
    store(body.weights, 8, high)
    wrap = body.length - 1
    left = right = repeat4(0.0)
    for j in range(8):
        left += body.weights[j] * load4(body.grid, 4 * ((first + j) & wrap))
        right += body.weights[15 - j] * load4(body.grid, 4 * ((first + 15 - j) & wrap))
    return (left + right) * (1 / total(low + high))


@inner
def _sum_spectrum(body: Record, fraction: float, period: float) -> Quad:
    value = by_x = by_alpha = by_beta = repeat8(0.0)
    counts = count_from(1)
    wave = cis(counts * (-2 * math.pi * fraction))
    stride = join(repeat8(lane(real(wave), 7)), lane(imag(wave), 7))
    for j in range(0, body.frequencies, 8):
        term = wave * _channel(body, j, 0)
        value += real(term)
        by_x += imag(term) * counts
        by_alpha += real(wave * _channel(body, j, 1))
        by_beta += real(wave * _channel(body, j, 2))
        wave, counts = wave * stride, counts + 8.0
    return totals(value, by_x, by_alpha, by_beta) * quad(2, 4 * math.pi / period, 2, 2)


@inner
def in_window(body: Record, position: float) -> Quad:
    """The density or survival function itself, with its partials."""
    period = _PERIOD_OVER_REACH * body.reach
    fraction = position / period
    square = fraction * fraction
    even = odd = repeat4(0.0)
    for n in range(_ALIAS_TERMS, -1, -2):
        even = even * square + load4(body.correction, 4 * n)
        odd = odd * square + load4(body.correction, 4 * n + 4)
    if body.length:
        return _interpolate(body, fraction) + (even + fraction * odd)
    return _sum_spectrum(body, fraction, period) + (even + fraction * odd)


@inner
def prepare_window(body: Record, tails: Record, law: Law, kind: int) -> None:
    period = _PERIOD_OVER_REACH * body.reach
    _fill_spectrum(body, law, kind, period)
    _fill_correction(body, law, kind, period)
    body.length = 0
    if body.points >= FEWEST_FOR_FFT:
        _fill_grid(body, law, period)
    if kind == DENSITY:
        body.floor = _FLOOR / math.pi * math.gamma(1 + 1 / law.alpha)
    else:  # the constant of integration: meet the tail at the window's edge
        body.floor = _FLOOR
        shortfall = integral_sums(tails, law, kind, body.reach)[0] - in_window(body, body.reach)
        store(body.correction, 0, load4(body.correction, 0) + shortfall * quad(1, 0, 1, 1))
    body.ready = 1


@inline
def invert(body: Record, tails: Record, law: Law, kind: int, position: float) -> Quad:
    """The log density or log survival function inside the window, in the law's frame.

    It declines where the value is too small for a sum of waves to resolve.
    """
    if not body.ready:
        prepare_window(body, tails, law, kind)
    sums = in_window(body, position)
    return logarithm(sums, 0.0) if lane(sums, 0) > body.floor else declined()
