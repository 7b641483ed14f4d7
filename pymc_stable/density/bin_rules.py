"""Three rules for the log of a bin's probability, and its partials.

Each fills the columns `chosen` of `out`: the value, then its partials in the bin's centre, alpha,
beta and the bin's width. The first two need only two nodes a bin, and send all their nodes to the
density together, where they share its panels.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_stable._jit import inline, inner
from pymc_stable._types import Array, Indices
from pymc_stable.density.evaluate import evaluate
from pymc_stable.density.law import DENSITY, SURVIVAL
from pymc_stable.vectors.elementary import exp
from pymc_stable.vectors.lanes import Quad, lane, quad

_GAUSS_NODE = 0.5 / math.sqrt(3)  # in widths from the centre
# Limits on the first three derivatives of log f across a bin, which keep that rule within 5e-10.
_MOST_RISE, _MOST_BEND, _MOST_TWIST = 2.5e-2, 3.6e-4, 5e-8
_LEAST_SHARE = 5e-4  # of a tail probability; a smaller difference has lost too many digits

_COARSE = 6  # nodes, which the fine rule's follow
_NODES, _WEIGHTS = np.hstack([np.polynomial.legendre.leggauss(n) for n in (_COARSE, 10)]) / 2
_TOLERANCE = 1e-9  # on the coarse rule, so the fine one is far better
_MOST_SPLITS = 100
FEWEST_NODES = 2 * (_MOST_SPLITS + 1)  # that the scratch space must have room for


class Bins(NamedTuple):
    """Each vector but the first has one element, or one for each bin."""

    centre: Array
    alpha: Array
    beta: Array
    width: Array
    from_zeta: bool


class Scratch(NamedTuple):
    """Room for a batch: an element for each node, and four in `results`."""

    nodes: Array
    alpha: Array
    beta: Array
    results: Array
    owners: Indices  # a node's bin
    places: Indices  # where an edge's node is
    middles: Array  # where x = 0 lies: one for each law in `Bins`
    spare: Array


@inline
def item(vector: Array, i: int) -> float:
    """Unsigned, which spares the hot loops numba's test for a negative index."""
    return vector[np.uint64(min(i, vector.size - 1))]


@inner
def _evaluate(bins: Bins, scratch: Scratch, kind: int, first: int, stop: int, side: float) -> None:
    """Store four rows for a run of nodes, from `results[4 * first]` on. Side -1 mirrors the law."""
    shared = bins.alpha.size == bins.beta.size == 1
    laws = min(stop - first, 1) if shared else stop - first
    for j in range(laws):
        scratch.alpha[j] = item(bins.alpha, scratch.owners[first + j])
        scratch.beta[j] = side * item(bins.beta, scratch.owners[first + j])
    out = scratch.results[4 * first : 4 * stop].reshape(4, stop - first)
    alpha, beta = scratch.alpha[:laws], scratch.beta[:laws]
    evaluate(scratch.nodes[first:stop], alpha, beta, bins.from_zeta, kind, out)


@inline
def _result(scratch: Scratch, start: int, stride: int) -> Quad:
    results, at, step = scratch.results, np.uint64(start), np.uint64(stride)
    later = at + step + step
    return quad(results[at], results[at + step], results[later], results[later + step])


@inline
def write_result(out: Array, i: int, value: float, partials: Quad, by_width: float) -> None:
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
            reach = (2 * k - 1) * _GAUSS_NODE * item(bins.width, i)
            scratch.nodes[np.uint64(2 * j + k)] = item(bins.centre, i) + reach
            scratch.owners[np.uint64(2 * j + k)] = i
    _evaluate(bins, scratch, DENSITY, 0, size, 1.0)

    count, width, log_width, inverse = 0, 1.0, 0.0, 1.0
    for j, i in enumerate(chosen):
        if item(bins.width, i) != width:
            width = item(bins.width, i)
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


@inner
def by_difference(
    bins: Bins, scratch: Scratch, chosen: Indices, out: Array, refused: Indices
) -> int:
    """A difference of tail probabilities, each on its own side of its law's middle.

    Lists in `refused` the bins for which it cancels, and counts them.
    """
    size = 2 * chosen.size
    rights, lefts = 0, size  # right edges fill the nodes from the front, and left from the back
    for j, i in enumerate(chosen):
        for k in range(2):
            edge = item(bins.centre, i) + (k - 0.5) * item(bins.width, i)
            is_left = int(edge < item(scratch.middles, i))
            place = rights + is_left * (lefts - 1 - rights)
            scratch.nodes[np.uint64(place)] = (1 - 2 * is_left) * edge
            scratch.owners[np.uint64(place)], scratch.places[np.uint64(2 * j + k)] = i, place
            rights, lefts = rights + 1 - is_left, lefts - is_left
    _evaluate(bins, scratch, SURVIVAL, 0, rights, 1.0)
    _evaluate(bins, scratch, SURVIVAL, rights, size, -1.0)

    count = 0
    for j, i in enumerate(chosen):
        low, low_side = _tail(scratch, 2 * j, rights, size)
        high, high_side = _tail(scratch, 2 * j + 1, rights, size)
        across = (high_side - low_side) / 2  # 1 if the bin holds the middle, and else 0
        base = max(lane(low, 0), lane(high, 0), -1e308) * (1 - across)
        tails = exp(quad(lane(low, 0), lane(high, 0), 0.0, 0.0) - base)
        from_low, from_high = low_side * lane(tails, 0), -high_side * lane(tails, 1)
        share = across + from_low + from_high
        scratch.spare[np.uint64(j)] = share
        if share < _LEAST_SHARE:
            if base > -1e308:
                refused[count], count = i, count + 1
            else:
                write_result(out, i, -math.inf, quad(0.0, 0.0, 0.0, 0.0), 0.0)
            scratch.spare[j] = 1.0
            continue
        low, high = low * (from_low * (1 / share)), high * (from_high * (1 / share))
        write_result(out, i, base, low + high, lane(high - low, 1) / 2)
    for j, i in enumerate(chosen):  # in a loop of its own, it need not wait for the exponential
        centre, width = item(bins.centre, i), item(bins.width, i)
        # Far from 0, as in S1 near alpha = 1, rounding the edges changes the width between them.
        ratio = width / ((centre + 0.5 * width) - (centre - 0.5 * width))
        out[0, np.uint64(i)] += math.log(scratch.spare[j] * (ratio if 0.5 < ratio < 2 else 1.0))
    return count


@inline
def _tail(scratch: Scratch, edge: int, rights: int, size: int) -> tuple[Quad, float]:
    """An edge's log tail probability, with partials for the law unmirrored, and its side."""
    place = scratch.places[np.uint64(edge)]
    is_left = int(place >= rights)
    side = 1.0 - 2 * is_left
    result = _result(scratch, place + 3 * rights * is_left, rights + is_left * (size - 2 * rights))
    return result * quad(1.0, side, 1.0, side), side


@inner
def by_splitting(bins: Bins, scratch: Scratch, i: int, out: Array) -> None:
    """Halve each piece of bin i until two Gauss rules agree on it."""
    width, size, pieces = item(bins.width, i), _NODES.size, scratch.spare
    scratch.owners[:size] = i
    pieces[0], pieces[1], waiting, splits = 0.0, 1.0, 1, 0  # each a centre and a length, in widths
    total, by_width, partials, top = 0.0, 0.0, quad(0.0, 0.0, 0.0, 0.0), -1e308  # over exp(top)
    while waiting:
        waiting -= 1
        middle, length = pieces[2 * waiting], pieces[2 * waiting + 1]
        for k in range(size):
            scratch.nodes[k] = item(bins.centre, i) + width * (middle + length * _NODES[k])
        _evaluate(bins, scratch, DENSITY, 0, size, 1.0)
        before = top
        for k in range(size):
            top = max(top, scratch.results[k])
        shrink = math.exp(before - top)
        total, by_width, partials = total * shrink, by_width * shrink, partials * shrink

        coarse, fine, widening, moving = 0.0, 0.0, 0.0, quad(0.0, 0.0, 0.0, 0.0)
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
                pieces[2 * waiting], pieces[2 * waiting + 1] = (
                    middle + side * length / 4,
                    length / 2,
                )
                waiting += 1
            splits += 1
        else:
            total, by_width, partials = total + fine, by_width + widening, partials + moving
    inverse = 1 / total if total else 0.0
    write_result(
        out, i, top + math.log(total) + math.log(width), partials * inverse, by_width * inverse
    )
