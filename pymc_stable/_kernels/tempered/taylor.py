"""All of a panel's nodes for the price of a few: the hyperbola's sum, as a Taylor series in y.

Each coefficient is a moment of the terms at the panel's centre, so only those take an exponential.
Nothing here estimates an error. The caller compares the two outermost nodes with their own sums.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inner
from pymc_stable._kernels.simd.chebyshev import TERMS, node
from pymc_stable._kernels.simd.elementary import exp, norm
from pymc_stable._kernels.simd.lanes import (
    imag,
    lane,
    load4,
    real,
    repeat4,
    repeat8,
    scratch_record,
    store,
    totals,
)
from pymc_stable._kernels.stable.plan import logarithm
from pymc_stable._kernels.tempered.hyperbola import (
    BLOCK,
    BY_ALPHA,
    BY_BETA,
    BY_TEMPER,
    EXPONENT,
    MOST_BLOCKS,
    NODE,
    VALUE,
    ZONES,
    completed,
    get,
    path_of,
    put,
    zone_of,
)
from pymc_stable._kernels.tempered.methods import at_fixed_x
from pymc_stable._kernels.tempered.plan import TemperedPlan
from pymc_stable._types import Array, Record

_MOST_POWERS = 56
_NEGLIGIBLE = 5e-14  # two coefficients in a row, over the first
_LOG_DEAD = -42.0
# The square of the q for which q^n / n! is below rounding. The innermost nodes drop out first.
_SPENT = np.array([(1e-16 * math.factorial(n)) ** (2 / n) for n in range(1, _MOST_POWERS + 1)])

SERIES = scratch_record(
    [
        ("terms", "f8", 16 * MOST_BLOCKS),
        ("coefficients", "f8", 4 * _MOST_POWERS),
        ("by_temper", "f8", _MOST_POWERS),
    ]
)


@inner
def _expand(series: Record, path: Record, centre: float, radius: float) -> int:
    """Store the coefficients in (y - centre) / radius. Returns their even count, or else 0."""
    nodes, terms, first, blocks = path.nodes, series.terms, 0, 0
    while blocks < path.blocks:
        offset = get(nodes, BLOCK * blocks + NODE)
        exponent = get(nodes, BLOCK * blocks + EXPONENT) - centre * offset
        if lane(real(exponent), 0) + abs(radius) * lane(real(offset), 0) < _LOG_DEAD:
            break
        put(terms, 16 * blocks, exp(exponent))
        blocks += 1

    for n in range(_MOST_POWERS):
        value = by_alpha = by_beta = by_temper = repeat8(0.0)
        factor = -radius / (n + 1)
        for block in range(first, blocks):
            term, start = get(terms, 16 * block), BLOCK * block
            value += imag(term * get(nodes, start + VALUE))
            by_alpha += imag(term * get(nodes, start + BY_ALPHA))
            by_beta += imag(term * get(nodes, start + BY_BETA))
            by_temper += imag(term * get(nodes, start + BY_TEMPER))
            put(terms, 16 * block, term * (get(nodes, start + NODE) * factor))
        row = totals(value, by_temper, by_alpha, by_beta)
        store(series.coefficients, 4 * n, row)
        series.by_temper[n] = lane(row, 1)
        if n & 1:
            last = abs(lane(row, 0)) + abs(series.coefficients[4 * n - 4])
            if last < _NEGLIGIBLE * abs(series.coefficients[0]):
                return n + 1
        if first < blocks:
            first += lane(norm(get(nodes, BLOCK * first + NODE)), 7) * radius**2 < _SPENT[n]
    return 0


@inner
def fill_nodes(
    series: Record,
    paths: Record,
    plan: TemperedPlan,
    kind: int,
    near: float,
    far: float,
    values: Array,
    d_temper: Array,
) -> bool:
    """Store what `at_point` gives at an interval's nodes, if the series ends. It is in y."""
    zone, side = zone_of(plan, (near + far) / 2)
    if zone == ZONES:
        return False
    path, coefficients = path_of(paths, zone, side, 0), series.coefficients
    centre, radius = side * (near + far) / 2, side * (far - near) / 2
    count = _expand(series, path, centre, radius)
    if count == 0:
        return False
    for n in range(count):  # the slope in y takes the place of the partial in temper
        following = coefficients[4 * n + 4] * ((n + 1) / radius) if n + 1 < count else 0.0
        coefficients[4 * n + 1] = following - path.crossing * coefficients[4 * n]

    for j in range(TERMS // 2):  # the nodes are symmetric
        u = node(-1.0, 1.0, j)
        even = odd = repeat4(0.0)
        even_temper = odd_temper = 0.0
        for n in range(count - 2, -1, -2):
            even = even * (u * u) + load4(coefficients, 4 * n)
            odd = odd * (u * u) + load4(coefficients, 4 * n + 4)
            even_temper = even_temper * (u * u) + series.by_temper[np.uint64(n)]
            odd_temper = odd_temper * (u * u) + series.by_temper[np.uint64(n + 1)]
        for place in (j, TERMS - 1 - j):
            sums, slope = even + u * odd, even_temper + u * odd_temper
            log_scale, (sums, slope) = completed(path, kind, side, centre + radius * u, sums, slope)
            result = logarithm(sums, log_scale), slope / lane(sums, 0)
            four, d_temper[place] = at_fixed_x(plan.frame, plan.beta, result)
            store(values, 4 * place, four)
            u = -u
    return True
