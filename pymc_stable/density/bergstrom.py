"""The tails: Bergstrom's (1952) series, and the integral that it expands."""

import math

import numpy as np

from pymc_stable._types import Array, Record
from pymc_stable.compilation.jit import inline, inner
from pymc_stable.density.law import (
    DENSITY,
    Law,
    declined,
    exponent_at,
    laplace_exponent,
    logarithm,
)
from pymc_stable.vectors.elementary import exp
from pymc_stable.vectors.factorial import factorial
from pymc_stable.vectors.lanes import (
    Quad,
    bits,
    count_from,
    from_bits,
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
    totals,
)

_TERMS_CONVERGENT, _TERMS_ASYMPTOTIC = 48, 24  # for alpha below and above 1
_LARGEST_Z = 4.0  # the terms cancel by exp(2 z), which is 3,000 here
_INVERSE_FACTORIALS = np.array([1 / math.factorial(n + 1) for n in range(_TERMS_CONVERGENT)])
_TRUNCATION = 2e-15  # the relative size of a first neglected term
_LARGEST_FRAME_LOSS = 1e4  # going to the x frame cancels terms of size (dtau/dalpha) / y

# Two double-exponential rules on (0, inf), end to end: u = exp(v - exp(-v)) at equal steps in v.
# The first runs from where u^0.4 is 1e-20 to where exp(-u) is 1e-26. The second is enough for the
# FFT's aliases in the x frame, which are small: it is within 2e-17 of the first.
NODES, COARSE_NODES = 64, 32
_STEPS = np.repeat([0.14, 0.24], [NODES, COARSE_NODES])
_V = np.append(-4.7 + 0.14 * np.arange(NODES), -3.5 + 0.24 * np.arange(COARSE_NODES))
LOG_U = _V - np.exp(-_V)
U = np.exp(LOG_U)
LOG_U_WEIGHTS = _STEPS * (1 + np.exp(-_V))  # for d(log u)
_RULE_SLOTS = 16

TAILS = scratch_record(
    [
        ("series_ready", "i8"),
        ("log_modulus", "f8"),
        ("log_z_limit", "f8", 2),
        ("sizes", "f8", 2 * _TERMS_CONVERGENT),
        ("coefficients", "f8", 2 * _TERMS_CONVERGENT * 4),
        ("rule_owner", "i8", _RULE_SLOTS),
        ("rule_last_size", "f8", _RULE_SLOTS),
        ("rules", "f8", _RULE_SLOTS * 3 * NODES),
    ]
)


@inline
def forget_tails(tails: Record) -> None:
    tails.series_ready = 0
    for slot in range(_RULE_SLOTS):
        tails.rule_owner[slot] = 0


@inline
def _term_count(law: Law) -> int:
    return _TERMS_CONVERGENT if law.gap > 0 else _TERMS_ASYMPTOTIC


@inner
def _prepare_series(tails: Record, law: Law, kind: int) -> None:
    """Store the coefficients of both sides, and how large z may be on each."""
    terms, sizes = _term_count(law), tails.sizes
    for j in range(0, terms, 8):  # each term's size, and then its logarithm's slope in alpha
        n = count_from(j + 1)
        gamma, digamma = factorial(n * law.alpha)
        if kind != DENSITY:
            gamma, digamma = gamma / (n * law.alpha), digamma - repeat8(1 / law.alpha) / n
        store(sizes, j, gamma * load8(_INVERSE_FACTORIALS, j))
        store(sizes, _TERMS_CONVERGENT + j, n * digamma)

    inverse = 1 / law.modulus
    for index in range(2):
        k, lower = laplace_exponent(law, 1.0 - 2 * index, True), join(repeat4(inverse), 0.0)
        parts = join(
            quad(k.power.real, k.power.real, k.power_alpha.real, k.power_beta.real),
            quad(k.power.imag, k.power.imag, k.power_alpha.imag, k.power_beta.imag),
        )
        turn = join(repeat4(k.power.real * inverse), k.power.imag * inverse)
        for j in range(terms):
            sines = imag(lower * parts)
            row = sines * quad(1, j + 1, j + 1, j + 1)
            row += quad(0, 0, sizes[_TERMS_CONVERGENT + j] * lane(sines, 0), 0)
            store(tails.coefficients, 4 * (index * _TERMS_CONVERGENT + j), sizes[j] * row)
            lower *= turn

        # An asymptotic series hides a light tail as large as its least term without the sine.
        sine = k.power.imag * inverse
        room = _TRUNCATION * sizes[0] / sizes[terms - 1] * (1 / terms if law.gap > 0 else sine)
        tails.log_z_limit[index] = min(math.log(room) / (terms - 1), math.log(_LARGEST_Z))
    tails.series_ready, tails.log_modulus = 1, math.log(law.modulus)


@inline
def series(tails: Record, law: Law, kind: int, y: float) -> Quad:
    """The log of the density, or of the mass beyond y, in the y frame. It may decline.

    With K(s) = p s^alpha and z = |p| |y|^-alpha, the mass is the sum over n >= 1 of
    Gamma(n alpha) / n! Im((p / |p|)^n) z^n / pi. The density has Gamma(n alpha + 1), over |y|.
    """
    distance = abs(y)
    frame_speed = max(abs(law.tau_alpha), abs(law.tangent))
    if not law.y_frame and frame_speed > _LARGEST_FRAME_LOSS * distance:
        return declined()
    if not tails.series_ready:
        _prepare_series(tails, law, kind)
    index, log_distance = int(y < 0), math.log(distance)
    log_z = tails.log_modulus - law.alpha * log_distance
    if not log_z <= tails.log_z_limit[index]:
        return declined()

    z = math.exp(log_z)
    square = z * z
    start = 4 * index * _TERMS_CONVERGENT
    even = odd = repeat4(0.0)
    for n in range(_term_count(law) - 2, -1, -2):
        even = even * square + load4(tails.coefficients, start + 4 * n)
        odd = odd * square + load4(tails.coefficients, start + 4 * n + 4)
    extra = 1.0 if kind == DENSITY else 0.0
    sums = logarithm(even + z * odd, log_z - extra * log_distance - math.log(math.pi))
    mean_order = lane(sums, 1)
    by_y = -(law.alpha * mean_order + extra) / y
    return quad(lane(sums, 0), by_y, lane(sums, 2) - mean_order * log_distance, lane(sums, 3))


@inner
def fill_rule(
    rule: Array, start: int, law: Law, side: float, unit: float, kind: int, coarse: bool
) -> float:
    """Store Im exp(K(s)) / pi and its two partials at s = u / unit, times a rule's weights.

    Returns Re K at the last node.
    """
    k, log_unit, inverse = laplace_exponent(law, side, law.y_frame), math.log(unit), 1 / unit
    last, first = 0.0, NODES if coarse else 0
    for j in range(0, COARSE_NODES if coarse else NODES, 8):
        s = load8(U, first + j) * inverse
        value, by_alpha, by_beta = exponent_at(k, s, load8(LOG_U, first + j) - log_unit)
        weight = load8(LOG_U_WEIGHTS, first + j) * (1 / math.pi)
        term = exp(value) * (weight * s if kind == DENSITY else weight)
        store(rule, start + j, imag(term))
        store(rule, start + NODES + j, imag(term * by_alpha))
        store(rule, start + 2 * NODES + j, imag(term * by_beta))
        last = lane(real(value), 7)
    return last


@inner
def integral_sums(tails: Record, law: Law, kind: int, position: float) -> tuple[Quad, float]:
    """Bergstrom's integral and its partials, and a bound on what the rule leaves out.

    It is in the law's frame, and serves near alpha = 1, where zeta runs away from the series.
    Points in one octave share their nodes, so each costs one real exponential a node.
    """
    side, distance = math.copysign(1.0, position), abs(position)
    octave = bits(distance) >> 52
    unit, owner = from_bits(octave << 52), 2 * octave + int(side < 0)
    slot = owner % _RULE_SLOTS
    start = slot * 3 * NODES
    if tails.rule_owner[slot] != owner:
        tails.rule_last_size[slot] = fill_rule(tails.rules[:], start, law, side, unit, kind, False)
        tails.rule_owner[slot] = owner

    rate = -distance / unit
    value = by_x = by_alpha = by_beta = repeat8(0.0)
    for j in range(0, NODES, 8):
        decay = exp(rate * load8(U, j))
        term = decay * load8(tails.rules, start + j)
        value += term
        by_x += term * load8(U, j)
        by_alpha += decay * load8(tails.rules, start + NODES + j)
        by_beta += decay * load8(tails.rules, start + 2 * NODES + j)
    # No sine in this bound: it must also cover a light tail, which the integral cannot see.
    left_out = math.exp(tails.rule_last_size[slot] + rate * U[NODES - 1])
    if kind == DENSITY:
        left_out *= U[NODES - 1] / unit
    return totals(value, by_x * (-side / unit), by_alpha, by_beta), left_out
