"""The body: Fourier inversion, less its aliases.

Sampling the characteristic function at multiples of 2 pi / P gives the sum over m of f(x + m P).
The images lie in the tails, so Bergstrom's integral gives their sum. Each side adds

    integral over s > 0 of exp(-+ x s) Im exp(K(s)) / (exp(P s) - 1) ds / pi,

which is held as a polynomial in x / P.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inner
from pymc_stable._kernels.simd.elementary import acute_sine
from pymc_stable._kernels.simd.fft import LONGEST, clear, place, transform
from pymc_stable._kernels.simd.lanes import (
    WIDTH,
    bits,
    floor,
    from_bits,
    join,
    lane,
    load,
    load4,
    load8,
    magnitude,
    repeat,
    repeat4,
    scratch_record,
    store,
    vec,
    where_below,
)
from pymc_stable._kernels.stable.batch import BATCH, ROW, store_sums, sum_polynomial, sums_of
from pymc_stable._kernels.stable.bergstrom import integral_sums
from pymc_stable._kernels.stable.integrand import (
    BY_ALPHA,
    BY_BETA,
    BY_X,
    COARSE_NODES,
    FIRST_FREQUENCY,
    MOST_FREQUENCIES,
    NODES,
    REAL,
    SPARSE_FROM,
    SPARSE_NODES,
    TABLE,
    U,
    fill_terms,
    in_blocks,
    place_nodes,
    project,
)
from pymc_stable._kernels.stable.plan import DENSITY, StablePlan, fourier_exponent, laplace_exponent
from pymc_stable._types import Array, Record

SMALLEST_ALPHA = 0.4  # below it the spectrum is long, and the window holds under 2% of the mass
_PERIOD_OVER_REACH = 4.0
_ALIAS_TERMS = 18  # their Chebyshev series falls like 8^-n, from 1% of the density's peak
_NARROWEST_REACH = 6.0  # its aliases begin at 18, past every light tail
_MOST_INSPECTED = 1024  # more points than this are not looked at, and get the widest window
_MOST_NEAR_EDGE = 20  # so do more than this past the narrowest: their panel's nodes would spill out
_MOST_EVALUATIONS = 300  # however many points the window holds, panels leave about this many
# What the FFT costs, counted in waves summed at one point: to make a sample, and to read a point.
_WAVES_A_SAMPLE, _WAVES_A_POINT = 14, 28
_FLOOR = 3e-5  # of the peak: the sum's rounding, 2e-16 of the peak, is 1e-11 of this


def _alias_moments() -> Array:
    """At each node, -exp(u y) / (exp(u) - 1) as a polynomial for |y| <= 1/4: even powers, then odd.

    Each power of its Taylor series that is too high gives way to the nearest lower polynomial.
    """
    u = U[:FIRST_FREQUENCY, None]
    powers = np.cumprod(np.hstack([-1 / np.expm1(u), u / 4 / np.arange(1, 48)]), axis=1)  # of 4 y
    for n in range(47, _ALIAS_TERMS - 1, -1):
        chebyshev = np.polynomial.chebyshev.cheb2poly([0] * n + [1])
        powers[:, : n + 1] -= powers[:, [n]] * (chebyshev / chebyshev[n])
    powers = powers[:, :32] * 4.0 ** np.arange(32)
    return in_blocks(np.hstack([powers[:, ::2], powers[:, 1::2]]))


_ALIAS_MOMENTS = _alias_moments()
_ALIAS_MOMENTS[abs(_ALIAS_MOMENTS) < 1e-60] = 0.0  # some processors are slow on subnormal products
_RIGHT, _LEFT = MOST_FREQUENCIES, MOST_FREQUENCIES + NODES  # the aliases' columns in the table
# 1 / prod(k - m) over the other m, for sample k = -j of the sixteen from -7 to 8
_STENCIL = np.array([(-1) ** j / math.factorial(7 - j) / math.factorial(8 + j) for j in range(8)])

BODY = scratch_record(
    [
        ("ready", "i8"),
        ("points", "i8"),  # how many are expected; 0 once `sample_window` has decided
        ("frequencies", "i8"),
        ("length", "i8"),
        ("terms", "i8"),  # of the correction
        ("reach", "f8"),
        ("floor", "f8"),
        ("weights", "f8", 4 * 16),
        ("correction", "f8", 4 * 32),
        ("edge", BATCH),  # for the one point at which a tail probability is anchored
        ("table", TABLE),
        ("grid", "f8", 4 * LONGEST),
    ]
)


@inner
def open_window(
    body: Record, plan: StablePlan, kind: int, z: Array, first: int, stop: int, shift: float
) -> int:
    """Choose the window for the positions `z[first:stop] + shift`.

    It is narrow, to keep the spectrum short, but takes in every point that is too near for
    Bergstrom's integral. Returns how many points it found within a third of its widest reach.
    """
    if plan.alpha < SMALLEST_ALPHA:
        reach = 0.0
    elif plan.y_frame:
        z_at_edge = 7 - 7.5 * plan.alpha  # see bergstrom.series for z
        reach = (plan.modulus / z_at_edge) ** (1 / plan.alpha)
    else:  # where a light tail has fallen to 1e-20. A tail probability is anchored there.
        reach = max(_NARROWEST_REACH, 8 * plan.alpha - 2)
    inside, central = stop - first, 0
    if inside <= _MOST_INSPECTED:
        inside = near = farthest = 0
        for i in range(first, stop):
            distance = abs(z[np.uint64(i)] + shift)
            inside, central = inside + (distance < reach), central + (3 * distance < reach)
            near += distance < _NARROWEST_REACH
            farthest = max(farthest, bits(distance) if distance < reach else 0)
        if kind == DENSITY and not plan.y_frame and inside - near <= _MOST_NEAR_EDGE:
            reach = min(reach, max(_NARROWEST_REACH, from_bits(farthest) + 0.01))
    body.ready, body.reach, body.points = 0, reach, min(inside, _MOST_EVALUATIONS)
    return central


@inner
def sample_window(body: Record, plan: StablePlan) -> None:
    """Take the FFT of a prepared window, if the points that are expected will repay it."""
    # Oversampled until interpolation is exact to rounding; a near-Gaussian spectrum needs most.
    length, least = 64, max(4.0, 2 + 2.5 * plan.alpha) * (body.frequencies + 7 & ~7)
    while length < LONGEST and length <= least:
        length *= 2
    points, body.points = body.points, 0
    if points * (body.frequencies - _WAVES_A_POINT) < _WAVES_A_SAMPLE * length:
        return
    body.length = length
    clear(body.grid, length)
    terms = body.table.terms
    for j in range(body.frequencies):
        i = np.uint32(j)
        re = vec(terms[i], terms[i + BY_X], terms[i + BY_ALPHA], terms[i + BY_BETA])
        i = np.uint32(j + REAL)
        im = vec(terms[i], terms[i + BY_X], terms[i + BY_ALPHA], terms[i + BY_BETA])
        half = (j & 1) - 0.5  # its sign puts x = 0 in the middle of the grid
        place(body.grid, length, j + 1, join(re * half, im * -half))
    transform(body.grid, length)


@inner
def _fill_correction(body: Record, plan: StablePlan, kind: int, period: float) -> None:
    """Store, as a polynomial in x / P, the zero frequency less the aliases."""
    terms, correction = body.table.terms[:], body.correction[:]
    first, nodes = (0, NODES) if plan.y_frame else (NODES, COARSE_NODES)
    is_sparse = plan.alpha >= SPARSE_FROM
    if is_sparse:
        first, nodes = NODES + COARSE_NODES, SPARSE_NODES
    right = laplace_exponent(plan, 1.0, plan.y_frame)
    left = laplace_exponent(plan, -1.0, plan.y_frame)
    place_nodes(body.table, right, DENSITY, first, nodes, 1 / period)
    fill_terms(body.table, right, DENSITY, _RIGHT, nodes, 1 + 0j, is_sparse)
    fill_terms(body.table, left, DENSITY, _LEFT, nodes, 1 + 0j, is_sparse)
    for row in range(0, REAL, BY_X):  # even powers take the sides' sum, and odd ones their gap
        for j in range(row, row + nodes, 8):
            one, other = load8(terms, _RIGHT + j), load8(terms, _LEFT + j)
            store(terms, _RIGHT + j, other + one)
            store(terms, _LEFT + j, other - one)

    for n in range(32):
        store(correction, 4 * n, repeat4(0.0))
    for block in range(4):
        parity, is_late = block >> 1, block & 1
        skipped = is_late * nodes // 2  # there u is under 2, and adds under 1e-20 from n = 16 on
        row, start = block * FIRST_FREQUENCY + first + skipped, _RIGHT + parity * NODES + skipped
        lowest = 64 * is_late + 4 * parity
        project(_ALIAS_MOMENTS, row, nodes - skipped, terms, start, 1, BY_X, correction, lowest)

    inverse = 1 / period
    correction[0] += inverse
    body.terms = _ALIAS_TERMS
    if kind != DENSITY:
        body.terms += 2
        for n in range(_ALIAS_TERMS, 0, -1):
            store(correction, 4 * n, load4(correction, 4 * n - 4) * (-period / n))
        store(correction, 0, vec(0.5, 0.0, 0.0, 0.0))  # a guess, which `prepare_window` refines
    for n in range(body.terms):
        correction[4 * n + 1] = correction[4 * n + 4] * (n + 1) * inverse


@inner
def _interpolate(body: Record, batch: Record, count: int) -> None:
    """Add to the sums Lagrange's formula on the sixteen samples around each point."""
    weights, grid = body.weights, body.grid
    for j in range(0, count, 4):
        fraction = load4(batch.arguments, j)  # a NaN must not index the grid; the aliases keep it
        sample = where_below(magnitude(fraction), 0.3, fraction, 0.0) * body.length
        whole = floor(sample)
        u, product = sample - whole, repeat4(1.0)
        for m in range(8):  # samples -m and m + 1 make a pair, and each weight omits its own pair
            store(weights, 4 * m, product)
            product *= (u + m) * (u - (m + 1))
        product = repeat4(1.0)
        for m in range(7, -1, -1):
            others = load4(weights, 4 * m) * _STENCIL[m] * product
            store(weights, 4 * m, others * (u - (m + 1)))
            store(weights, 32 + 4 * m, others * -(u + m))
            product *= (u + m) * (u - (m + 1))
        for point in range(4):
            middle = 4 * (int(lane(whole, point)) + body.length // 2)
            left = right = repeat4(0.0)
            for m in range(7, -1, -1):
                left += weights[4 * m + point] * load4(grid, middle - 4 * m)
                right += weights[32 + 4 * m + point] * load4(grid, middle + 4 * m + 4)
            for channel in range(4):
                batch.sums[np.uint64(j + point + channel * ROW)] += lane(left + right, channel)


@inner
def _sum_spectrum(body: Record, batch: Record, count: int) -> None:
    """Add to the sums the waves, each made from the two before it.

    The usual recurrence, in 2 cos(angle), would lose digits near the peak. This one, in
    2 sin(angle), does so only at the window's edge, where the waves cancel its errors too.
    """
    terms, sums = body.table.terms, batch.sums
    for j in range(0, count, WIDTH):
        fraction = load(batch.arguments, j)
        store(batch.first_waves, j, acute_sine((0.25 - magnitude(fraction)) * (2 * math.pi)))
        store(batch.first_waves, j + ROW, acute_sine(fraction * (2 * math.pi)))
    for j in range(0, count, WIDTH):
        cosine, sine = load(batch.first_waves, j), load(batch.first_waves, j + ROW)
        step = 2.0 * sine
        last_cosine, last_sine = repeat(1.0), repeat(0.0)
        value, by_x = load(sums, j), load(sums, j + ROW)
        by_alpha, by_beta = load(sums, j + 2 * ROW), load(sums, j + 3 * ROW)
        for n in range(body.frequencies):
            i = np.uint32(n)
            value += cosine * terms[i] - sine * terms[i + REAL]
            by_x += cosine * terms[i + BY_X] - sine * terms[i + REAL + BY_X]
            by_alpha += cosine * terms[i + BY_ALPHA] - sine * terms[i + REAL + BY_ALPHA]
            by_beta += cosine * terms[i + BY_BETA] - sine * terms[i + REAL + BY_BETA]
            next_cosine, next_sine = last_cosine - step * sine, last_sine + step * cosine
            last_cosine, last_sine, cosine, sine = cosine, sine, next_cosine, next_sine
        store_sums(batch, j, value, by_x, by_alpha, by_beta)


@inner
def in_window(body: Record, batch: Record, count: int) -> None:
    """Leave in the batch's sums the density or survival function itself, with its partials."""
    period = _PERIOD_OVER_REACH * body.reach
    store(batch.positions, count, repeat(0.0))
    for j in range(0, count, WIDTH):
        store(batch.arguments, j, load(batch.positions, j) / period)
    # The aliases go first. The running total then nears the result, so a small one gains no
    # rounding from the many late waves.
    sum_polynomial(batch, count, body.correction[:], 0, body.terms)
    if body.length:
        _interpolate(body, batch, count)
    else:
        _sum_spectrum(body, batch, count)


@inner
def prepare_window(body: Record, tails: Record, plan: StablePlan, kind: int) -> None:
    period = _PERIOD_OVER_REACH * body.reach
    spacing = 2 * math.pi / period
    highest = (34 + 3 / plan.alpha) ** (1 / plan.alpha)  # what is left out is under 2e-16
    # Whole sets of four lanes, and for the partial in a small alpha, which falls later, one more.
    sets = math.ceil(highest / spacing / 4) + (plan.alpha < 1.2)
    body.frequencies = count = min(4 * sets, MOST_FREQUENCIES)
    k = fourier_exponent(plan)
    place_nodes(body.table, k, kind, FIRST_FREQUENCY, count, spacing)
    fill_terms(body.table, k, kind, 0, count, 1j, False)
    _fill_correction(body, plan, kind, period)
    body.length = 0
    if kind == DENSITY:
        w = 1 / plan.alpha  # the peak is at most Gamma(1 + w) / pi, which this cubic is to 9%
        body.floor = _FLOOR / math.pi * (1 + w * (w - 1) * (0.4 + 0.09 * w))
    else:  # the constant of integration: meet the tail at the window's edge
        body.floor, body.edge.positions[0] = _FLOOR, body.reach
        in_window(body, body.edge, 1)
        shortfall = integral_sums(tails, plan, kind, body.reach)[0] - sums_of(body.edge, 0)
        store(body.correction, 0, load4(body.correction, 0) + shortfall * vec(1, 0, 1, 1))
    body.ready = 1
