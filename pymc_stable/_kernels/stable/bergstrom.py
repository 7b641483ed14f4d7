"""The tails: Bergstrom's (1952) series, and the integral that it expands."""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import exp, wide_log
from pymc_stable._kernels.simd.factorial import factorial
from pymc_stable._kernels.simd.lanes import (
    WIDTH,
    Vec4,
    bits,
    count_from,
    from_bits,
    imag,
    join,
    lane,
    load,
    load4,
    load8,
    magnitude,
    repeat,
    repeat4,
    repeat8,
    scratch_record,
    store,
    totals,
    vec,
    where_below,
)
from pymc_stable._kernels.stable.batch import ROW, store_sums, sum_polynomial, take_logarithms
from pymc_stable._kernels.stable.integrand import (
    BY_ALPHA,
    BY_BETA,
    BY_X,
    COLUMNS,
    NODES,
    TABLE,
    U,
    fill_terms,
    in_blocks,
    place_nodes,
    project,
)
from pymc_stable._kernels.stable.plan import DENSITY, StablePlan, laplace_exponent
from pymc_stable._types import Record

_TERMS_CONVERGENT, _TERMS_ASYMPTOTIC = 48, 24  # for alpha below and above 1
_LARGEST_Z = 4.0  # the terms cancel by exp(2 z), which is 3,000 here
_INVERSE_FACTORIALS = np.array([1 / math.factorial(n + 1) for n in range(_TERMS_CONVERGENT)])
_TRUNCATION = 2e-15  # the relative size of a first neglected term
_LARGEST_FRAME_LOSS = 1e4  # going to the x frame cancels terms of size (dtau/dalpha) / y
_SMALL_EXPONENT_FROM = 32.0  # from this x on, `small_exp` errs by under 1e-16 of the integral
_RULE_SLOTS = COLUMNS // NODES
# Within an octave, x s = r u with r from 1 to 2. At the first nodes u is under 1.4, and exp(-r u)
# is within 1e-16 of sixteen terms of its Taylor series about r = 3/2: eight even, and eight odd.
_SMALL_NODES = 40
_TAYLOR = in_blocks(
    np.array(
        [(-U[:_SMALL_NODES]) ** n / math.factorial(n) for n in (*range(0, 16, 2), *range(1, 16, 2))]
    ).T
    * np.exp(-1.5 * U[:_SMALL_NODES, None])
)
_TAYLOR[abs(_TAYLOR) < 1e-60] = 0.0  # some processors are slow on subnormal products

TAILS = scratch_record(
    [
        ("series_ready", "i8"),  # a bit for each side
        ("log_modulus", "f8"),
        ("log_z_limit", "f8", 2),
        ("sizes", "f8", 2 * _TERMS_CONVERGENT),
        ("coefficients", "f8", 2 * _TERMS_CONVERGENT * 4),
        ("rule_key", "i8", _RULE_SLOTS),
        ("rule_last_size", "f8", _RULE_SLOTS),
        ("small_nodes", "f8", _RULE_SLOTS * 64),  # their sum, as a polynomial in r - 3/2
        ("rules", TABLE),
    ]
)


@inline
def reset_tails(tails: Record) -> None:
    tails.series_ready = 0
    for slot in range(_RULE_SLOTS):
        tails.rule_key[slot] = 0


@inline
def _term_count(plan: StablePlan) -> int:
    return _TERMS_CONVERGENT if plan.gap > 0 else _TERMS_ASYMPTOTIC


@inner
def _prepare_series(tails: Record, plan: StablePlan, kind: int, index: int) -> None:
    """Store the coefficients of one side, and how large z may be there."""
    terms, sizes = _term_count(plan), tails.sizes
    # Each term's size, and then its logarithm's slope in alpha, unless the other side made them.
    for j in range(0, 0 if tails.series_ready else terms, 8):
        n = count_from(j + 1)
        gamma, digamma = factorial(n * plan.alpha)
        if kind != DENSITY:
            gamma, digamma = gamma / (n * plan.alpha), digamma - repeat8(1 / plan.alpha) / n
        store(sizes, j, gamma * load8(_INVERSE_FACTORIALS, j))
        store(sizes, _TERMS_CONVERGENT + j, n * digamma)

    inverse = 1 / plan.modulus
    k, lower = laplace_exponent(plan, 1.0 - 2 * index, True), join(repeat4(inverse), 0.0)
    parts = join(
        vec(k.power.real, k.power.real, k.power_alpha.real, k.power_beta.real),
        vec(k.power.imag, k.power.imag, k.power_alpha.imag, k.power_beta.imag),
    )
    turn = join(repeat4(k.power.real * inverse), k.power.imag * inverse)
    for j in range(terms):
        sines = imag(lower * parts)
        row = sines * vec(1, j + 1, j + 1, j + 1)
        row += vec(0, 0, sizes[_TERMS_CONVERGENT + j] * lane(sines, 0), 0)
        store(tails.coefficients, 4 * (index * _TERMS_CONVERGENT + j), sizes[j] * row)
        lower *= turn

    # An asymptotic series hides a light tail as large as its least term without the sine.
    sine = k.power.imag * inverse
    room = _TRUNCATION * sizes[0] / sizes[terms - 1] * (1 / terms if plan.gap > 0 else sine)
    tails.log_z_limit[index] = min(math.log(room) / (terms - 1), math.log(_LARGEST_Z))
    tails.series_ready, tails.log_modulus = tails.series_ready | 1 << index, math.log(plan.modulus)


@inline
def nearest_for_series(plan: StablePlan) -> float:
    """The least |y| to try: nearer, its partials lose digits in the x frame, or it is too slow."""
    if plan.y_frame:
        return 0.0
    converging = 1.4 * plan.modulus if abs(plan.gap) < 0.1 else 0.0
    return max(max(abs(plan.tau_alpha), abs(plan.tangent)) / _LARGEST_FRAME_LOSS, converging)


@inner
def series(
    tails: Record, batch: Record, plan: StablePlan, kind: int, index: int, count: int
) -> None:
    """The log of the density, or of the mass beyond y, in the y frame. It is NaN if it declines.

    The batch's positions are values of y: positive if `index` is 0, and negative if it is 1.

    With K(s) = p s^alpha and z = |p| |y|^-alpha, the mass is the sum over n >= 1 of
    Gamma(n alpha) / n! Im((p / |p|)^n) z^n / pi. The density has Gamma(n alpha + 1), over |y|.
    """
    if not tails.series_ready >> index & 1:
        _prepare_series(tails, plan, kind, index)
    sums, limit = batch.sums, tails.log_z_limit[index]
    store(batch.positions, count, repeat(1.0))
    for j in range(0, count, WIDTH):
        log_distance = wide_log(magnitude(load(batch.positions, j)))
        log_z = tails.log_modulus - plan.alpha * log_distance
        store(batch.log_distances, j, log_distance)
        store(batch.arguments, j, where_below(log_z, limit, exp(log_z), math.nan))
    start = 4 * index * _TERMS_CONVERGENT
    sum_polynomial(batch, count, tails.coefficients[:], start, _term_count(plan))
    take_logarithms(batch, count, 0.0)
    extra = 1.0 if kind == DENSITY else 0.0
    for j in range(0, count, WIDTH):
        log_distance, mean_order = load(batch.log_distances, j), load(sums, j + ROW)
        log_z = tails.log_modulus - plan.alpha * log_distance
        store_sums(
            batch,
            j,
            load(sums, j) + (log_z - extra * log_distance - math.log(math.pi)),
            -(plan.alpha * mean_order + extra) / load(batch.positions, j),
            load(sums, j + 2 * ROW) - mean_order * log_distance,
            load(sums, j + 3 * ROW),
        )


@inner
def integral_sums(
    tails: Record, plan: StablePlan, kind: int, position: float
) -> tuple[Vec4, float]:
    """Bergstrom's integral and its partials, and a bound on what the rule leaves out.

    It is in the law's frame, and serves near alpha = 1, where zeta runs away from the series.
    Points in one octave share their nodes, so each costs one real exponential a large node.
    """
    side, distance = math.copysign(1.0, position), abs(position)
    octave = bits(distance) >> 52
    unit, key = from_bits(octave << 52), 2 * octave + int(side < 0)
    slot = key % _RULE_SLOTS
    start, terms = slot * NODES, tails.rules.terms[:]
    polynomials = tails.small_nodes[:]
    if tails.rule_key[slot] != key:
        k = laplace_exponent(plan, side, plan.y_frame)
        # The density's further factor s leaves under 1e-20 of it at the first nodes.
        first = 0 if kind != DENSITY else 8 if plan.y_frame else 12
        place_nodes(tails.rules, k, kind, first, NODES - first, 1 / unit)
        is_small = unit >= _SMALL_EXPONENT_FROM and not plan.y_frame
        last = fill_terms(tails.rules, k, kind, start + first, NODES - first, 1 + 0j, is_small)
        # No sine in this bound: it must also cover a light tail, which the integral cannot see.
        size = math.exp(last)
        tails.rule_last_size[slot] = size * (U[NODES - 1] / unit if kind == DENSITY else 1.0)
        tails.rule_key[slot] = key
        for n in range(16):
            store(polynomials, 64 * slot + 4 * n, repeat4(0.0))
        for parity in range(2):
            row, place = parity * _SMALL_NODES + first, 64 * slot + 4 * parity
            count = _SMALL_NODES - first
            project(_TAYLOR, row, count, terms, start + first, 1, BY_X, polynomials, place)

    rate = -distance / unit
    value = by_x = by_alpha = by_beta = decay = repeat8(0.0)
    for j in range(_SMALL_NODES, NODES, 8):
        decay = exp(rate * load8(U, j))
        value += decay * load8(terms, start + j)
        by_x += decay * load8(terms, start + BY_X + j)
        by_alpha += decay * load8(terms, start + BY_ALPHA + j)
        by_beta += decay * load8(terms, start + BY_BETA + j)
    offset = -rate - 1.5
    even = odd = repeat4(0.0)
    for i in range(64 * slot + 56, 64 * slot - 8, -8):
        even = even * (offset * offset) + load4(polynomials, i)
        odd = odd * (offset * offset) + load4(polynomials, i + 4)
    sums = totals(value, by_x, by_alpha, by_beta) + (even + offset * odd)
    return sums * vec(1.0, side, 1.0, 1.0), tails.rule_last_size[slot] * lane(decay, 7)
