"""The step of `update.py` for eight beliefs at once, one in each lane.

A lone step waits on the square root and the division of each rotation in turn. Eight wait no
longer. They share the matrices and y, and differ in their terms, as a filter's particles do. Like
those, this squares its standard deviations, which must therefore lie between 1e-150 and 1e150.

A *group* of eight has the shape (2 + d + k, 1 + d, 8): the columns of the step's matrix, and last
the mean. Only what lies on or below the root's diagonal has any meaning, except before time 0.
"""

import math

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import sqrt
from pymc_stable._kernels.simd.lanes import (
    Vec8,
    gather8,
    load8,
    magnitude,
    repeat8,
    store,
    total,
    where_below,
)
from pymc_stable._types import Array, Indices

LANES = 8
_NEGLIGIBLE = 1e-150


@inline
def _at(group: Array, j: int, i: int) -> int:
    return (j * group.shape[1] + i) * LANES


@inner
def fill(group: Array, belief: Array) -> None:
    """Put one belief in all the lanes."""
    rows = group.shape[1]
    for j in range(1, 1 + rows):
        for i in range(1, rows):
            store(group, _at(group, j if j < rows else len(group) - 1, i), repeat8(belief[j, i]))


@inner
def read(groups: Array, which: int, belief: Array) -> None:
    """Copy one out, after a step."""
    group, rows = groups[which // LANES], groups.shape[2]
    for j in range(1, 1 + rows):
        for i in range(j if j < rows else 1, rows):
            belief[j, i] = group[j if j < rows else len(group) - 1, i, which % LANES]


@inline
def predict_y(effects: Array, t: int, group: Array) -> tuple[Vec8, Vec8]:
    """The mean and the variance of what the last state adds to y[t]."""
    mean, variance, rows = repeat8(0.0), repeat8(0.0), group.shape[1]
    for j in range(1, rows):
        mean += load8(group, _at(group, len(group) - 1, j)) * effects[j, 0]
        part = repeat8(0.0)
        for m in range(j if t else 1, rows):
            part += load8(group, _at(group, j, m)) * effects[m, 0]
        variance += part * part
    return mean, variance


@inline
def _gather(groups: Array, sources: Indices, t: int, group: Array) -> None:
    rows, s, size = group.shape[1], sources, group.size - LANES
    for each in range(LANES):
        s[each] += s[each] // LANES * size
    places = s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]
    for j in range(1, 1 + rows):
        start = _at(group, j, j if t else 1) if j < rows else _at(group, len(group) - 1, 1)
        for at in range(start, _at(group, j if j < rows else len(group) - 1, rows), LANES):
            store(group, at, gather8(groups, at, places))


@inner
def list_effects(effects: Array, rows: int, places: Indices) -> int:
    """Put the places of the last state's effects that are not 0 in rows, and count them."""
    count = 0
    for m in range(1, rows):
        for i in range(rows):
            places[count, 0], places[count, 1] = m, i
            count += effects[m, i] != 0
    return count


@inline
def _predict(
    effects: Array, places: Indices, t: int, terms: Array, before: Array, after: Array
) -> None:
    """Write the matrix, but for the noise."""
    rows, mean = after.shape[1], len(after) - 1
    for at in range(0, after.size, LANES):
        store(after, at, repeat8(0.0))
    for place in range(len(places)):
        m, i = places[place, 0], places[place, 1]
        effect, shift, at = effects[m, i], (m - i) * LANES, _at(after, mean, i)
        store(after, at, load8(after, at) + load8(before, at + shift) * effect)
        at = _at(after, 1, i)
        for _ in range(m if t else rows - 1):
            store(after, at, load8(after, at) + load8(before, at + shift) * effect)
            at += rows * LANES
    for j in range(mean - rows):
        for i in range(rows):
            effect, at = effects[rows + j, i], _at(after, mean, i)
            store(after, _at(after, rows + j, i), load8(terms, _at(terms, j, 1)) * effect)
            store(after, at, load8(after, at) + load8(terms, _at(terms, j, 0)) * effect)


@inline
def _triangulate(group: Array) -> None:
    """As `givens.triangulate` does. The mean stays as it is."""
    rows = group.shape[1]
    for i in range(rows):
        last = len(group) - 2
        while last > i and total(magnitude(load8(group, _at(group, last, i)))) < _NEGLIGIBLE:
            last -= 1
        removed = load8(group, _at(group, last, i))
        square = removed * removed  # carried along, so that no rotation waits for the last
        for j in range(last, i, -1):
            kept = load8(group, _at(group, j - 1, i))
            square += kept * kept
            length = sqrt(square)
            inverse = length * (1.0 / square)  # which need not wait for the root
            cosine = where_below(length, _NEGLIGIBLE, 1.0, kept * inverse)
            sine = where_below(length, _NEGLIGIBLE, 0.0, removed * inverse)
            for at in range(_at(group, j, i + 1), _at(group, j, rows), LANES):
                left, right = load8(group, at - rows * LANES), load8(group, at)
                store(group, at - rows * LANES, left * cosine + right * sine)
                store(group, at, right * cosine - left * sine)
            removed = length
        store(group, _at(group, i, i), removed)


@inner
def step_group(
    effects: Array,
    places: Indices,
    t: int,
    y: float,
    terms: Array,
    groups: Array,
    sources: Indices,
    after: Array,
) -> None:
    """Take eight beliefs among `groups`, whose last is scratch space, past step t.

    `terms`, of shape (k + 1, 2, 8), has the mean and the sd of each shock and of the noise.
    `places` is from `list_effects`. `sources` has the beliefs' numbers, and is overwritten.
    """
    mean, noise = _at(after, len(after) - 1, 0), _at(terms, len(terms) - 1, 0)
    _gather(groups, sources, t, groups[-1])
    _predict(effects, places, t, terms, groups[-1], after)
    store(after, 0, repeat8(1.0) if math.isnan(y) else load8(terms, noise + LANES))
    _triangulate(after)
    if not math.isnan(y):
        residual = (y - load8(terms, noise) - load8(after, mean)) / load8(after, 0)
        for at in range(0, after.shape[1] * LANES, LANES):
            store(after, mean + at, load8(after, mean + at) + residual * load8(after, at))
