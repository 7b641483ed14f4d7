"""The integrand of `plan.py`'s formula at the nodes of a rule, on the real or the imaginary axis.

A term is exp(K(s)) ds / pi, over s for the survival function. So a rule's result at x is the sum
of Im(term exp(-x s)). The work is split in short loops, whose turns the processor overlaps.
"""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import cis, exp, small_exp
from pymc_stable._kernels.simd.fft import LONGEST
from pymc_stable._kernels.simd.lanes import (
    WIDTH,
    Register,
    imag,
    join,
    lane,
    load,
    load4,
    load8,
    real,
    repeat8,
    scratch_record,
    store,
    vec,
)
from pymc_stable._kernels.stable.plan import DENSITY, Exponent, exponent_from, powers_at
from pymc_stable._types import Array, Record


def _double_exponential(
    nodes: int, first: float, step: float, pull: float = 1.0, rate: float = 1.0
) -> Array:
    """A rule on (0, inf): log u = v - pull exp(-rate v) at equal steps in v, and its weights."""
    v = first + step * np.arange(nodes)
    squeeze = pull * np.exp(-rate * v)
    return np.array([v - squeeze, step * (1 + rate * squeeze)])


# Four rules, end to end. The first runs from where u^0.4 is 1e-20 to where exp(-u) is 1e-26. The
# second is enough for the FFT's aliases in the x frame, which are small: it is within 3e-17 of the
# first. So is the third from `SPARSE_FROM` on; its constants are from a search for the least error.
NODES, COARSE_NODES, SPARSE_NODES, SPARSE_FROM = 64, 32, 24, 1.2
_LOG_U, _STEPS = np.hstack(
    [
        _double_exponential(NODES, -4.7, 0.14),
        _double_exponential(COARSE_NODES, -3.5, 0.24),
        _double_exponential(SPARSE_NODES, -1.3, 0.2225, 3.6, 1.36),
    ]
)
# The last is the trapezoid rule of Fourier inversion: u = 1, 2, 3 and so on.
FIRST_FREQUENCY, MOST_FREQUENCIES = NODES + COARSE_NODES + SPARSE_NODES, LONGEST // 4 - 8
_INTEGERS = np.arange(1.0, MOST_FREQUENCIES + 1)
U, _LOGS = np.append(np.exp(_LOG_U), _INTEGERS), np.append(_LOG_U, np.log(_INTEGERS))
_WEIGHTS = np.append(_STEPS, 1 / _INTEGERS) / math.pi  # for d(log u)

# Where each row of `terms` starts: the imaginary parts of the term and of its partials in x, alpha
# and beta, and then their real parts. The odd length keeps the rows on different cache lines.
COLUMNS = 16 * NODES + 8
BY_X, BY_ALPHA, BY_BETA, REAL = (row * COLUMNS for row in range(1, 5))
TABLE = scratch_record([("powers", "f8", 6 * MOST_FREQUENCIES), ("terms", "f8", 8 * COLUMNS)])


@inner
def place_nodes(table: Record, k: Exponent, kind: int, first: int, count: int, unit: float) -> None:
    """Take `count` nodes from `U[first]` on, at |s| = u unit. Both sides of a law share this."""
    log_unit, powers = math.log(unit), table.powers
    for j in range(0, count, WIDTH):
        r, log_r = load(U, first + j) * unit, load(_LOGS, first + j) + log_unit
        raised, curve, curve_alpha = powers_at(k, r, log_r)
        weight, start = load(_WEIGHTS, first + j), 6 * j
        store(powers, start, raised)
        store(powers, start + WIDTH, curve)
        store(powers, start + 2 * WIDTH, curve_alpha)
        store(powers, start + 3 * WIDTH, log_r)
        store(powers, start + 4 * WIDTH, r)
        store(powers, start + 5 * WIDTH, weight * r if kind == DENSITY else weight)


@inline
def _store(terms: Array, i: int, lanes: Register) -> None:
    store(terms, i, imag(lanes))
    store(terms, i + REAL, real(lanes))


@inline
def _load(terms: Array, i: int) -> Register:
    return join(load(terms, i + REAL), load(terms, i))


@inner
def fill_terms(
    table: Record,
    k: Exponent,
    kind: int,
    column: int,
    count: int,
    direction: complex,
    is_small: bool,
) -> float:
    """Store the terms at s = direction |s|, from `column` on. Returns Re K at the last node.

    If K `is_small` wherever a term counts, a short series serves for exp(K). The last
    lanes may spill into four more columns.
    """
    powers, terms = table.powers, table.terms
    for j in range(0, count, WIDTH):  # K and its partials wait in the rows that they will become
        start, i = 6 * j, column + j
        raised, log_r = load(powers, start), load(powers, start + 3 * WIDTH)
        curve, curve_alpha = load(powers, start + WIDTH), load(powers, start + 2 * WIDTH)
        value, k_alpha, k_beta = exponent_from(k, log_r, raised, curve, curve_alpha)
        _store(terms, i, value)
        _store(terms, i + BY_ALPHA, k_alpha)
        _store(terms, i + BY_BETA, k_beta)
    last = terms[REAL + column + count - 1]
    if is_small:
        for i in range(column, column + count, WIDTH):
            _store(terms, i, small_exp(_load(terms, i)))
    else:
        for i in range(REAL + column, REAL + column + count, WIDTH):
            store(terms, i, exp(load(terms, i)))
        for i in range(column, column + count, WIDTH):
            _store(terms, i, cis(load(terms, i)) * load(terms, REAL + i))
    turn = direction if kind == DENSITY else 1 + 0j
    for j in range(0, count, WIDTH):
        start, i = 6 * j, column + j
        r, weight = load(powers, start + 4 * WIDTH), load(powers, start + 5 * WIDTH)
        term = _load(terms, i) * (weight * turn)
        _store(terms, i, term)
        _store(terms, i + BY_X, term * (-r * direction))
        _store(terms, i + BY_ALPHA, term * _load(terms, i + BY_ALPHA))
        _store(terms, i + BY_BETA, term * _load(terms, i + BY_BETA))
    return last


def in_blocks(matrix: Array) -> Array:
    """Lay a matrix out for `project`: all its rows for eight columns, then for the next eight."""
    return np.vstack(np.hsplit(matrix, matrix.shape[1] // 8)).ravel()


@inner
def project(
    matrix: Array,
    row: int,
    count: int,
    source: Array,
    start: int,
    step: int,
    gap: int,
    out: Array,
    place: int,
) -> None:
    """Add to eight coefficients of a polynomial: `count` terms, each times a row of the matrix.

    Term j has its value at `source[start + j * step]`, and its partials `gap` apart after that.
    The coefficients are every other Vec4 from `out[place]` on: the even ones, or the odd.
    """
    value = by_x = by_alpha = by_beta = repeat8(0.0)
    for j in range(count):
        weights, i = load8(matrix, 8 * (row + j)), start + j * step
        value += weights * source[np.uint64(i)]
        by_x += weights * source[np.uint64(i + gap)]
        by_alpha += weights * source[np.uint64(i + 2 * gap)]
        by_beta += weights * source[np.uint64(i + 3 * gap)]
    for k in range(8):
        sums = vec(lane(value, k), lane(by_x, k), lane(by_alpha, k), lane(by_beta, k))
        store(out, place + 8 * k, load4(out, place + 8 * k) + sums)
