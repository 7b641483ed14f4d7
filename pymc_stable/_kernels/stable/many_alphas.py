"""Many alphas with one beta: interpolate the density between the polynomials of a few laws.

Preparing a law costs as much as some twenty of its points, which is most of the work in a
hierarchical model. But the density itself, unlike its logarithm, is analytic in alpha right up to
2. A tensor-product interpolant covers a band of alpha and a strip of x, with a polynomial in x at
each Chebyshev node of the band. A point that none holds accurately is left to `evaluate`.
"""

import math

import numpy as np

from pymc_stable._kernels.groups import hash_of, row_length
from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.simd.chebyshev import (
    FITTING_SPACE,
    POLYNOMIAL_SIZE,
    TERMS,
    combine,
    fit,
    is_plain,
    node,
    value_at,
)
from pymc_stable._kernels.simd.lanes import (
    lane,
    load4,
    load8,
    magnitude,
    repeat8,
    scratch_record,
    store,
    total,
    vec,
    where_below,
)
from pymc_stable._kernels.stable.batch import sums_of
from pymc_stable._kernels.stable.evaluate import evaluate
from pymc_stable._kernels.stable.fourier import in_window, prepare_window, sample_window
from pymc_stable._kernels.stable.methods import FFT, METHODS, write_column
from pymc_stable._kernels.stable.panels import read_column
from pymc_stable._kernels.stable.plan import DENSITY, logarithm, make_plan, to_callers_frame
from pymc_stable._types import Array, Indices, Record

_WIDEST_BAND = 1.25  # the ratio of its ends. Bands begin at alpha = 1: below, the peak is sharp.
_NARROWEST_BAND = 1e-6  # so that its nodes stay distinct
_MOST_LAWS = 16
_MOST_STRIPS = 36  # the window at alpha = 1.4, in half units
_FEWEST_LAWS = 90  # a band of wide strips costs about as much as preparing this many,
_POINTS_FOR_A_LAW = 50  # and this many points cost about one law more if they are interpolated
_WIDE_STRIPS_ABOVE = 1.4
_FEWEST_IN_STRIP = 3
_FLOOR = 3e-5  # three times the FFT's own, since interpolation amplifies its rounding
_VALUE_TOLERANCE, _PARTIAL_TOLERANCE = 2e-12, 1e-9  # on the last coefficient in alpha, over f
_SLOTS = 4096  # for sorting points by the hash of their alpha

_SCRATCH = scratch_record(
    [
        ("methods", METHODS),
        ("space", FITTING_SPACE),
        ("alphas", "f8", _MOST_LAWS),  # the nodes
        ("signs", "f8", _MOST_LAWS),  # their barycentric weights; 0 for those not in use
        ("weights", "f8", _MOST_LAWS),
        ("units", "f8", _MOST_STRIPS * _MOST_LAWS),  # what each polynomial is to be multiplied by
        ("polynomials", "f8", _MOST_STRIPS * _MOST_LAWS * POLYNOMIAL_SIZE),
        ("at_alpha", "f8", POLYNOMIAL_SIZE),
        ("heads", "i8", _MOST_STRIPS),  # each strip's first point, or -1
        ("counts", "i8", _MOST_STRIPS),  # 0 once a strip has been given up
        ("slots", "i8", _SLOTS),
    ]
)


@inner
def _sort_band(scratch: Record, alpha: Array, low: float, high: float, following: Indices) -> bool:
    """Chain a band's points by the hash of their alpha, and say whether interpolation would pay."""
    for each in range(_SLOTS):
        scratch.slots[each] = -1
    points = laws = 0
    for i in range(alpha.size):
        if low <= alpha[i] <= high:
            slot = hash_of(alpha[i], 0.0) & np.uint64(_SLOTS - 1)
            points, laws = points + 1, laws + (scratch.slots[slot] < 0)
            following[i], scratch.slots[slot] = scratch.slots[slot], i
    fewest = _FEWEST_LAWS * (1.0 if low > _WIDE_STRIPS_ABOVE else 1.5)
    is_countless = laws > 0.99 * _SLOTS
    return is_countless or laws >= fewest + points / _POINTS_FOR_A_LAW


@inner
def _fit_law(scratch: Record, m: int, beta: float, reach: float, width: float) -> None:
    """Give each strip its polynomial at node m, or give the strip up."""
    methods, space = scratch.methods, scratch.space
    plan = make_plan(scratch.alphas[m], beta, False)
    methods.body.reach, methods.body.points = reach, _MOST_STRIPS * TERMS
    prepare_window(methods.body, methods.tails, plan, DENSITY)
    sample_window(methods.body, plan)
    for strip in range(_MOST_STRIPS):
        if scratch.counts[strip] < _FEWEST_IN_STRIP:
            continue
        near, lowest = strip * width - reach, math.inf
        for j in range(TERMS):
            methods.batch.positions[j] = node(near, near + width, j)
        in_window(methods.body, methods.batch, TERMS)
        for j in range(TERMS):
            sums = sums_of(methods.batch, j)
            store(space.values, 4 * j, sums)
            lowest = min(lowest, lane(sums, 0))
        for j in range(TERMS):  # so that the fit's tolerance is a relative one
            store(space.values, 4 * j, load4(space.values, 4 * j) * (1 / lowest))
        place = strip * _MOST_LAWS + m
        start, scratch.units[place] = place * POLYNOMIAL_SIZE, lowest
        is_fitted = lowest > _FLOOR and fit(space, scratch.polynomials, start, near, near + width)
        if not (is_fitted and is_plain(scratch.polynomials, start)):
            scratch.counts[strip] = 0


@inner
def _interpolate(scratch: Record, strip: int, laws: int, alpha: float) -> None:
    """Store a strip's polynomial at alpha, or if alpha is 0 its last Chebyshev coefficient."""
    first, whole = strip * _MOST_LAWS, 0.0
    for m in range(0, _MOST_LAWS, 8):
        gap = alpha - load8(scratch.alphas, m) if alpha else repeat8(1.0)
        weights = load8(scratch.signs, m) / where_below(magnitude(gap), 1e-100, 1e-100, gap)
        store(scratch.weights, m, weights)
        whole += total(weights)
    factor = 1 / whole if alpha else 2 / laws
    for m in range(0, _MOST_LAWS, 8):
        store(
            scratch.weights, m, load8(scratch.weights, m) * load8(scratch.units, first + m) * factor
        )
    combine(scratch.polynomials, first * POLYNOMIAL_SIZE, scratch.weights, laws, scratch.at_alpha)


@inline
def _has_converged(scratch: Record, strip: int, laws: int, near: float, width: float) -> bool:
    lowest, failures = math.inf, 0.0
    for m in range(laws):
        lowest = min(lowest, scratch.units[strip * _MOST_LAWS + m])
    tolerance = vec(_VALUE_TOLERANCE, _PARTIAL_TOLERANCE, _PARTIAL_TOLERANCE, _PARTIAL_TOLERANCE)
    _interpolate(scratch, strip, laws, 0.0)
    for half in range(3):
        last = magnitude(value_at(scratch.at_alpha, 0, near + width * half / 2))
        failures += total(where_below(last, tolerance * lowest, 0.0, 1.0))
    return failures == 0


@inner
def _fill_band(
    scratch: Record,
    x: Array,
    alpha: Array,
    beta: float,
    low: float,
    high: float,
    following: Indices,
    out: Array,
) -> None:
    """Write the result for each point of a sorted band that can be interpolated."""
    reach, width = float(int(8 * low - 2)), 1.0 if low > _WIDE_STRIPS_ABOVE else 0.5
    for strip in range(_MOST_STRIPS):
        scratch.heads[strip], scratch.counts[strip] = -1, 0
    for i in scratch.slots:  # chain them anew by strip; points of one law stay together
        while i >= 0:
            place, after = (x[i] + reach) / width, following[i]
            if 0 < place < 2 * reach / width:
                strip = int(place)
                following[i], scratch.heads[strip] = scratch.heads[strip], i
                scratch.counts[strip] += 1
            i = after

    # Enough nodes for the tolerance, by trial over bands of every width.
    laws = min(int(2.5 + 27 / math.log(1.8 / math.log(high / low)) + 2 * abs(beta)), _MOST_LAWS)
    for m in range(_MOST_LAWS):
        angle = math.pi * (m + 0.5) / laws
        scratch.alphas[m] = (low + high) / 2 + (high - low) / 2 * math.cos(angle)
        scratch.signs[m] = (1 - 2 * (m & 1)) * math.sin(angle) * (m < laws)
    for m in range(laws):
        _fit_law(scratch, m, beta, reach, width)

    for strip in range(_MOST_STRIPS):
        i, near = scratch.heads[strip], strip * width - reach
        if scratch.counts[strip] < _FEWEST_IN_STRIP:
            continue
        if _has_converged(scratch, strip, laws, near, width):
            last_alpha = 0.0
            while i >= 0:
                if alpha[i] != last_alpha:
                    last_alpha = alpha[i]
                    _interpolate(scratch, strip, laws, last_alpha)
                write_column(out, i, logarithm(value_at(scratch.at_alpha, 0, x[i]), 0.0))
                i = following[i]


@kernel
def evaluate_many(
    z: Array, alpha: Array, beta: Array, from_zeta: bool, kind: int, out: Array
) -> int:
    """`evaluate`, for the DENSITY with an alpha for each point and a single beta."""
    row, most_laws = alpha[: row_length(alpha, beta, 0, alpha.size)], 1
    for i in range(1, row.size):
        most_laws += row[np.uint64(i)] != row[np.uint64(i - 1)]
    if most_laws < _FEWEST_LAWS + z.size / _POINTS_FOR_A_LAW:
        return evaluate(z, alpha, beta, from_zeta, kind, out)
    low, high = math.inf, 0.0
    for a in row:
        if 1 <= a <= 2:
            low, high = min(low, a), max(high, a)
    if not (high > low + _NARROWEST_BAND and abs(beta[0]) <= 1):
        return evaluate(z, alpha, beta, from_zeta, kind, out)

    holder, following, x = np.empty(1, _SCRATCH), np.empty(z.size, np.int64), z
    bands, is_begun = int(math.log(high / low) / math.log(_WIDEST_BAND)) + 1, False
    ratio, top = (high / low) ** (1 / bands), low
    for band in range(bands):
        bottom, top = top, high if band == bands - 1 else top * ratio
        if not _sort_band(holder[0], alpha, bottom, top, following):
            continue
        if not is_begun:
            x, is_begun = np.empty(z.size), True
            for i in range(z.size):
                out[0, i], x[i] = math.nan, z[i]
                if from_zeta and alpha[i] != 1:
                    x[i] -= make_plan(alpha[i], beta[0], True).tau
        _fill_band(holder[0], x, alpha, beta[0], bottom, top, following, out)
    if not is_begun:
        return evaluate(z, alpha, beta, from_zeta, kind, out)

    left, alphas = 0, np.empty(z.size)
    for i in range(z.size):
        if math.isnan(out[0, i]):
            following[left], x[left], alphas[left] = i, z[i], alpha[i]
            left += 1
        elif from_zeta:
            plan = make_plan(alpha[i], beta[0], True)
            write_column(out, i, to_callers_frame(plan, read_column(out, i), False))
    results = np.empty((4, left))
    used = evaluate(x[:left], alphas[:left], beta, from_zeta, kind, results)
    for j in range(left):
        write_column(out, following[j], read_column(results, j))
    return used | FFT * (left < z.size)
