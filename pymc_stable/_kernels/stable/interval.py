"""The log of the probability of a bin, with its partials in centre, alpha, beta and width.

Repeated bins are done once, and dense ones by the polynomials of `bin_panels`. The rest, and
those polynomials' nodes, meet the rules of `bin_rules` in turn:

1. A narrow bin takes the two-point Gauss rule, if the log density is nearly straight across it.
2. Any other is a difference of tail probabilities.
3. If that cancels, as beside the spike of a small alpha, the density is integrated adaptively.
"""

import math

import numpy as np
from numba import types

from pymc_stable._kernels.angles import sincos_half_pi
from pymc_stable._kernels.groups import MIX, element
from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.jit.entry import MATRIX, VECTOR, Entry
from pymc_stable._kernels.simd.lanes import bits
from pymc_stable._kernels.stable.bin_panels import PANELS, list_centres, read
from pymc_stable._kernels.stable.bin_rules import (
    FEWEST_NODES,
    OVERHANG,
    Bins,
    Scratch,
    by_difference,
    by_gauss,
    by_splitting,
)
from pymc_stable._kernels.stable.plan import Y_FRAME_BELOW
from pymc_stable._types import Array, Indices

# Widths, over the distance in which the density changes. The Gauss rule's error goes as the
# fourth power of that, and is 2e-11 at the first. Where the body's bins are differences, the
# second leaves the rule only the far tails, which need no FFT of their own.
_NARROW, _NARROW_IN_A_TAIL = 8e-3, 1e-3

_FEWEST_FOR_PANELS = 400
_WIDEST_FOR_PANELS = 16.0  # in peak widths; a wider bin's shoulder could hide between two nodes
_SLOT_BITS = 11  # of the table that finds repeated bins
_BATCH = 2**12  # bins at a time: few enough to stay in cache


@inline
def _locate_peak(alpha: float, beta: float, from_zeta: bool) -> tuple[float, float, float]:
    """Where x = 0 and the peak lie, and roughly the peak's width."""
    sharp, (sine, cosine) = alpha < Y_FRAME_BELOW, sincos_half_pi(alpha, np)
    tau = beta * (sine / cosine) if sharp or (from_zeta and alpha != 1) else 0.0
    middle = tau if from_zeta else 0.0
    peak_width = 4 * (alpha / 4) ** (1 / alpha) if alpha < 1 else 1.0
    return middle, middle - tau if sharp else middle, peak_width


@inner
def _sort_out_repeats(bins: Bins, order: Indices, originals: Indices, table: Indices) -> int:
    """List distinct bins from the front of `order`, and count them. A repeat may pass for one.

    Repeats are listed from the back, each with its earlier equal at that place in `originals`.
    """
    distinct, back = 0, order.size
    for i in range(order.size):
        centre, width = element(bins.centre, i), element(bins.width, i)
        slot = (np.uint64(bits(centre + width)) * MIX) >> np.uint64(64 - _SLOT_BITS)
        earlier = table[slot]
        if (
            element(bins.centre, earlier) == centre
            and earlier != i
            and element(bins.width, earlier) == width
            and element(bins.alpha, earlier) == element(bins.alpha, i)
            and element(bins.beta, earlier) == element(bins.beta, i)
        ):
            back -= 1
            order[np.uint64(back)], originals[np.uint64(back)] = i, earlier
        else:
            table[slot] = order[np.uint64(distinct)] = i
            distinct += 1
    return distinct


@inner
def _copy_to_repeats(repeats: Indices, originals: Indices, out: Array) -> None:
    for row in range(5):
        for j in range(repeats.size):
            out[row, np.uint64(repeats[j])] = out[row, np.uint64(originals[j])]


@inner
def _by_rules(bins: Bins, chosen: Indices, out: Array, scratch: Scratch, lists: Indices) -> None:
    narrow, wide, middles = lists[0], lists[1], scratch.middles
    alpha = beta = middle = peak = peak_width = in_a_tail = math.nan
    for first in range(0, chosen.size, _BATCH):
        narrows = wides = 0
        for i in chosen[first : first + _BATCH]:
            if element(bins.alpha, i) != alpha or element(bins.beta, i) != beta:
                alpha, beta = element(bins.alpha, i), element(bins.beta, i)
                middle, peak, peak_width = _locate_peak(alpha, beta, bins.from_zeta)
                in_a_tail = _NARROW if alpha < Y_FRAME_BELOW else _NARROW_IN_A_TAIL
            middles[np.uint64(min(i, middles.size - 1))], width = middle, element(bins.width, i)
            if not width > 0:
                out[:, i] = math.nan
            elif width < max(_NARROW * peak_width, in_a_tail * abs(element(bins.centre, i) - peak)):
                narrow[np.uint64(narrows)], narrows = i, narrows + 1
            else:
                wide[np.uint64(wides)], wides = i, wides + 1

        wides += by_gauss(bins, scratch, narrow[:narrows], out, wide[wides:])
        for j in range(by_difference(bins, scratch, wide[:wides], out, narrow)):
            by_splitting(bins, scratch, narrow[j], out)


@kernel
def log_probabilities(
    centre: Array, alpha: Array, beta: Array, width: Array, from_zeta: bool, out: Array
) -> int:
    """Fill the five rows of `out`. The law is standard in S1 if `from_zeta`, and else in S0."""
    bins, laws = Bins(centre, alpha, beta, width, from_zeta), max(alpha.size, beta.size)
    order, originals = np.empty(centre.size, np.int64), np.empty(centre.size, np.int64)
    distinct = _sort_out_repeats(bins, order, originals, np.zeros(2**_SLOT_BITS, np.int64))

    size = max(2 * min(distinct, _BATCH), FEWEST_NODES)
    floats, links = np.empty((4, size)), np.empty((3, size), np.int64)
    results, middles = np.empty(4 * size + OVERHANG), np.empty(laws)
    ranked = np.empty((6, size // 2 + OVERHANG))
    scratch = Scratch(
        floats[0], floats[1], floats[2], results, links[0], middles, floats[3], ranked
    )
    left = distinct
    if laws == width.size == 1 and distinct >= _FEWEST_FOR_PANELS:
        _, peak, peak_width = _locate_peak(alpha[0], beta[0], from_zeta)
        if 0 < width[0] < _WIDEST_FOR_PANELS * peak_width:
            holder, centres = np.empty(1, PANELS), np.empty(distinct)
            chosen = order[:distinct], originals[:distinct]  # the second is free up to there
            built, count = list_centres(holder[0], peak, 2 * peak_width, bins, chosen, centres)
            listed = Bins(centres[:count], alpha, beta, width, from_zeta)
            found = np.empty((5, count))
            _by_rules(listed, np.arange(count), found, scratch, links[1:])
            left = read(holder[0], built, bins, chosen, found, out)
            left *= holder.size  # 1. numba frees an array after its last use, which a record is not
    _by_rules(bins, order[:left], out, scratch, links[1:])
    _copy_to_repeats(order[distinct:], originals[distinct:], out)
    return 1


_ARGUMENT_TYPES = (VECTOR, VECTOR, VECTOR, VECTOR, types.boolean, MATRIX)
INTERVAL = Entry(f"{__name__}:INTERVAL", log_probabilities, _ARGUMENT_TYPES)
