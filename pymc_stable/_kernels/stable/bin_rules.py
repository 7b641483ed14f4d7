"""Three rules for the log of a bin's probability, and its partials.

Each fills the columns `chosen` of `out`: the value, then its partials in the bin's centre, alpha,
beta and the bin's width. The first two need only two nodes a bin, and send all their nodes to the
density together, where they share its panels.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_stable._kernels.groups import element
from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import exp, log
from pymc_stable._kernels.simd.lanes import (
    Vec4,
    Vec8,
    greatest,
    lane,
    load8,
    repeat4,
    store,
    vec,
    where_below,
)
from pymc_stable._kernels.stable.evaluate import evaluate
from pymc_stable._kernels.stable.plan import DENSITY, SURVIVAL
from pymc_stable._types import Array, Indices

_GAUSS_NODE = 0.5 / math.sqrt(3)  # in widths from the centre
# Limits on the first three derivatives of log f across a bin, which keep that rule within 5e-10.
_MOST_RISE, _MOST_BEND, _MOST_TWIST = 2.5e-2, 3.6e-4, 5e-8
_LEAST_SHARE = 5e-4  # of a tail probability; a smaller difference has lost too many digits

_COARSE = 6  # nodes, which the fine rule's follow
_NODES, _WEIGHTS = np.hstack([np.polynomial.legendre.leggauss(n) for n in (_COARSE, 10)]) / 2
_TOLERANCE = 1e-9  # on the coarse rule, so the fine one is far better
_MOST_SPLITS = 100
FEWEST_NODES = 2 * (_MOST_SPLITS + 1)  # that the scratch space must have room for
OVERHANG = 8


class Bins(NamedTuple):
    """Each vector but the first has one element, or one for each bin."""

    centre: Array
    alpha: Array
    beta: Array
    width: Array
    from_zeta: bool


class Scratch(NamedTuple):
    """Room for a batch: an element for each node, and four in `results`.

    Lanes are read past the last bin, so `results` and `ranked` end with `OVERHANG` more.
    """

    nodes: Array
    alpha: Array
    beta: Array
    results: Array
    bin_of: Indices  # a node's bin
    middles: Array  # where x = 0 lies: one for each law in `Bins`
    spare: Array
    ranked: Array  # a column for each bin: its five results, and its share of a tail


@inner
def _evaluate(bins: Bins, scratch: Scratch, kind: int, first: int, stop: int, side: float) -> None:
    """Store four rows for a run of nodes, from `results[4 * first]` on. Side -1 mirrors the law."""
    shared = bins.alpha.size == bins.beta.size == 1
    laws = min(stop - first, 1) if shared else stop - first
    for j in range(laws):
        scratch.alpha[j] = element(bins.alpha, scratch.bin_of[first + j])
        scratch.beta[j] = side * element(bins.beta, scratch.bin_of[first + j])
    out = scratch.results[4 * first : 4 * stop].reshape(4, stop - first)
    alpha, beta = scratch.alpha[:laws], scratch.beta[:laws]
    evaluate(scratch.nodes[first:stop], alpha, beta, bins.from_zeta, kind, out)


@inline
def _result(scratch: Scratch, start: int, stride: int) -> Vec4:
    results, at, step = scratch.results, np.uint64(start), np.uint64(stride)
    later = at + step + step
    return vec(results[at], results[at + step], results[later], results[later + step])


@inline
def write_result(out: Array, i: int, value: float, partials: Vec4, by_width: float) -> None:
    at = np.uint64(i)
    out[0, at], out[4, at] = value, by_width
    for row in range(1, 4):
        out[row, at] = lane(partials, row)


@inner
def by_gauss(bins: Bins, scratch: Scratch, chosen: Indices, out: Array, refused: Indices) -> int:
    """The two-point Gauss rule. Lists in `refused` the bins too curved for it, and counts them."""
    size = 2 * chosen.size
    for j, i in enumerate(chosen):
        for k in range(2):
            reach = (2 * k - 1) * _GAUSS_NODE * element(bins.width, i)
            scratch.nodes[np.uint64(2 * j + k)] = element(bins.centre, i) + reach
            scratch.bin_of[np.uint64(2 * j + k)] = i
    _evaluate(bins, scratch, DENSITY, 0, size, 1.0)

    count, width, log_width, inverse = 0, 1.0, 0.0, 1.0
    for j, i in enumerate(chosen):
        if element(bins.width, i) != width:
            width = element(bins.width, i)
            log_width, inverse = math.log(width), 1 / width
        low, high = _result(scratch, 2 * j, size), _result(scratch, 2 * j + 1, size)
        mean, gap = (low + high) * 0.5, (high - low) * 0.5
        half, rise, bend = lane(gap, 0), width * lane(mean, 1), 2 * width * lane(gap, 1)
        twist = 2 * (half - _GAUSS_NODE * rise)
        if abs(rise) < _MOST_RISE and abs(bend) < _MOST_BEND and abs(twist) < _MOST_TWIST:
            square = half * half
            log_cosh, tanh = square * (0.5 - square * (1 / 12)), half * (1 - square * (1 / 3))
            by_width = inverse + _GAUSS_NODE * (lane(gap, 1) + tanh * lane(mean, 1))
            write_result(out, i, log_width + lane(mean, 0) + log_cosh, mean + gap * tanh, by_width)
        else:
            refused[count], count = i, count + 1
    return count


class _Run(NamedTuple):
    """Where the results lie for one edge of each bin in a run, all on one side of the middle."""

    offset: int  # from a bin's rank
    stride: int
    side: float


@inline
def _edges(bins: Bins, scratch: Scratch, i: int) -> tuple[float, float, int, int]:
    """Bin i's two edges, then for each a 1 if it is left of its law's middle."""
    centre, half = element(bins.centre, i), 0.5 * element(bins.width, i)
    low, high, middle = centre - half, centre + half, element(scratch.middles, i)
    return low, high, int(low < middle), int(high < middle)


@inner
def by_difference(
    bins: Bins, scratch: Scratch, chosen: Indices, out: Array, refused: Indices
) -> int:
    """A difference of tail probabilities, each on its own side of its law's middle.

    Lists in `refused` the bins for which it cancels, and counts them.
    """
    # Bins are ranked: those right of the middle, those across it, then those left of it. Each kind
    # then has its edges in two runs, which can be read eight bins at a time.
    total = first_across = first_left = chosen.size
    for i in chosen:
        _, _, low_is_left, high_is_left = _edges(bins, scratch, i)
        first_across, first_left = first_across - low_is_left, first_left - high_is_left
    right, across, left = 0, first_across, first_left
    for i in chosen:
        low, high, low_is_left, high_is_left = _edges(bins, scratch, i)
        rank = right + low_is_left * (across - right) + high_is_left * (left - across)
        right, left = right + 1 - low_is_left, left + high_is_left
        across += low_is_left - high_is_left
        at_low, at_high = np.uint64(rank + first_left), np.uint64(rank + high_is_left * total)
        scratch.nodes[at_low], scratch.bin_of[at_low] = low, i
        scratch.nodes[at_high], scratch.bin_of[at_high] = high, i
        # Far from 0, as in S1 near alpha = 1, rounding the edges changes the width between them.
        scratch.spare[np.uint64(rank)] = element(bins.width, i) / (high - low)
    rights = first_across + first_left
    for j in range(rights, 2 * total):
        scratch.nodes[np.uint64(j)] *= -1
    _evaluate(bins, scratch, SURVIVAL, 0, rights, 1.0)
    _evaluate(bins, scratch, SURVIVAL, rights, 2 * total, -1.0)

    lefts, past = 2 * total - rights, 3 * rights  # the right edges' partials come between
    right_lows, left_lows = _Run(first_left, rights, 1.0), _Run(first_left + past, lefts, -1.0)
    right_highs, left_highs = _Run(0, rights, 1.0), _Run(total + past, lefts, -1.0)
    _subtract(scratch, right_lows, right_highs, 0, first_across)
    _subtract(scratch, left_lows, right_highs, first_across, first_left)
    _subtract(scratch, left_lows, left_highs, first_left, total)

    count, bin_of, ranked = 0, scratch.bin_of[first_left : first_left + total], scratch.ranked
    for rank, i in enumerate(bin_of):
        if not ranked[5, np.uint64(rank)] < _LEAST_SHARE:
            for row in range(5):
                out[row, np.uint64(i)] = ranked[row, np.uint64(rank)]
        elif ranked[0, rank] > -1e308:
            refused[count], count = i, count + 1
        else:
            write_result(out, i, -math.inf, repeat4(0.0), 0.0)
    return count


@inline
def _tails(scratch: Scratch, run: _Run, rank: int) -> tuple[Vec8, Vec8, Vec8, Vec8]:
    """Eight bins' log tail probabilities, then each partial for the law unmirrored."""
    results, at, stride = scratch.results, run.offset + rank, run.stride
    return (
        load8(results, at),
        load8(results, at + stride) * run.side,
        load8(results, at + 2 * stride),
        load8(results, at + 3 * stride) * run.side,
    )


@inner
def _subtract(scratch: Scratch, lows: _Run, highs: _Run, first: int, stop: int) -> None:
    """Fill `ranked` from `first` to `stop`. Up to seven columns after that are spoilt."""
    across = (highs.side - lows.side) / 2  # 1 if the bins hold the middle, and else 0
    ranked, row = scratch.ranked, scratch.ranked.shape[1]
    for rank in range(first, stop, 8):
        low, high = _tails(scratch, lows, rank), _tails(scratch, highs, rank)
        base = greatest(greatest(low[0], high[0]), -1e308) * (1 - across)
        from_low, from_high = exp(low[0] - base) * lows.side, exp(high[0] - base) * -highs.side
        share, stretch = across + from_low + from_high, load8(scratch.spare, rank)
        stretch = where_below(0.5, stretch, where_below(stretch, 2.0, stretch, 1.0), 1.0)
        store(ranked, rank, where_below(share, _LEAST_SHARE, base, base + log(share * stretch)))
        from_low, from_high = from_low / share, from_high / share
        store(ranked, row + rank, high[1] * from_high + low[1] * from_low)
        store(ranked, 2 * row + rank, high[2] * from_high + low[2] * from_low)
        store(ranked, 3 * row + rank, high[3] * from_high + low[3] * from_low)
        store(ranked, 4 * row + rank, (high[1] * from_high - low[1] * from_low) * 0.5)
        store(ranked, 5 * row + rank, share)


@inner
def by_splitting(bins: Bins, scratch: Scratch, i: int, out: Array) -> None:
    """Halve each piece of bin i until two Gauss rules agree on it."""
    width, size, pieces = element(bins.width, i), _NODES.size, scratch.spare
    scratch.bin_of[:size] = i
    pieces[0], pieces[1], waiting, splits = 0.0, 1.0, 1, 0  # each a centre and a length, in widths
    total, by_width, partials, top = 0.0, 0.0, vec(0.0, 0.0, 0.0, 0.0), -1e308  # over exp(top)
    while waiting:
        waiting -= 1
        middle, length = pieces[2 * waiting], pieces[2 * waiting + 1]
        for k in range(size):
            scratch.nodes[k] = element(bins.centre, i) + width * (middle + length * _NODES[k])
        _evaluate(bins, scratch, DENSITY, 0, size, 1.0)
        before = top
        for k in range(size):
            top = max(top, scratch.results[k])
        shrink = math.exp(before - top)
        total, by_width, partials = total * shrink, by_width * shrink, partials * shrink

        coarse, fine, widening, moving = 0.0, 0.0, 0.0, vec(0.0, 0.0, 0.0, 0.0)
        for k in range(size):
            result = _result(scratch, k, size)
            mass = length * _WEIGHTS[k] * math.exp(lane(result, 0) - top)
            if k < _COARSE:
                coarse += mass
            else:
                fine, moving = fine + mass, moving + result * mass
                widening += mass * (lane(result, 1) * (middle + length * _NODES[k]) + 1 / width)
        if abs(coarse - fine) > _TOLERANCE * fine and splits < _MOST_SPLITS:
            for side in (-1, 1):
                pieces[2 * waiting] = middle + side * length / 4
                pieces[2 * waiting + 1] = length / 2
                waiting += 1
            splits += 1
        else:
            total, by_width, partials = total + fine, by_width + widening, partials + moving
    inverse = 1 / total if total else 0.0
    write_result(
        out, i, top + math.log(total) + math.log(width), partials * inverse, by_width * inverse
    )
