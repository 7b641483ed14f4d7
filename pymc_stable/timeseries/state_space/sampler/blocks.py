"""The sets of series that change mode together, each with its parameters."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from pymc_stable._types import Array, Indices, Mask
from pymc_stable.steps.model.coordinates import Coordinates, Point
from pymc_stable.timeseries.state_space.sampler.series import Elements, Series, Table

# Past so many numbers the longest vectors are left out, and stay where NUTS puts them.
MOST_PARAMETERS, _FOR_EACH_SERIES = 200, 10
_NUDGE = 1e-3


class Density:
    """NUTS's own log-density and gradient, at whole points."""

    def __init__(self, coordinates: Coordinates, function: Any) -> None:
        self.coordinates, self.function = coordinates, function

    def __call__(self, point: Point) -> tuple[float, Array]:
        """Outside the model's domain it is -inf, whatever the graph does there."""
        position = self.coordinates.enter(point).astype(self.function.dtype)
        try:
            logp, gradient = self.function(position, extra_vars=point)
        except (ValueError, np.linalg.LinAlgError):
            return -math.inf, np.zeros(position.size)
        return float(logp) if np.isfinite(logp) else -math.inf, gradient


class Block:
    """Some series, and the places in NUTS's position of the parameters that feed no others.

    Attributes
    ----------
    is_own : mask
        Of the parameters that feed all of them.
    is_pooling : mask
        Of those that change nothing that each series' own could not, as a hierarchy's mean does.
    """

    def __init__(
        self, series: Sequence[Series], places: Indices, marks: Mask, density: Density
    ) -> None:
        self.series, self.places, self.density = series, places, density
        self.is_own, self.is_pooling = marks
        self.parameters = Elements(
            (name, inside - span.start)
            for name, span in density.coordinates.slices.items()
            if (inside := places[(span.start <= places) & (places < span.stop)]).size
        )
        self.mixing = Elements.joined(each.mixing for each in series)
        self.sizes = Elements.joined(each.sizes for each in series)

    @classmethod
    def union(cls, blocks: Sequence[Self]) -> Self:
        series = {(s.table, s.column): s for block in blocks for s in block.series}
        places, firsts = np.unique(np.concatenate([b.places for b in blocks]), return_index=True)
        is_pooling = np.concatenate([block.is_pooling for block in blocks])[firsts]
        marks = np.array([np.zeros_like(is_pooling), is_pooling])
        return cls(list(series.values()), places, marks, blocks[0].density)

    def zero_mixing(self, point: Point) -> Point:
        """`point`, with this block's mixing variables at their ordinary value."""
        return self.mixing.put(point, np.zeros_like(self.mixing.take(point)))

    def guided(self, point: Point, sizes: Array, parameters: Array) -> Point:
        return self.parameters.put(self.sizes.put(self.zero_mixing(point), sizes), parameters)

    def copy(self, source: Point, point: Point) -> Point:
        """`point`, with this block's parameters and mixing variables as in `source`."""
        every = Elements(self.parameters | self.mixing)
        return every.put(point, every.take(source))


def find_blocks(tables: Sequence[Table], density: Density, point: Point) -> list[Block]:
    """One for each series, and one for each set that shares a parameter. The largest come first."""
    every = [series for table in tables for series in table.series]
    effects = _effects(tables, density.coordinates, point)
    fed = {place: frozenset(i for i, _ in found) for place, found in effects.items() if found}
    private = set().union(*(effects[place] for place, users in fed.items() if len(users) == 1))
    blocks, sets = [], {frozenset([i]) for i in range(len(every))} | set(fed.values())
    for own in sorted(sets, key=lambda own: (-len(own), sorted(own))):
        places = sorted(place for place, users in fed.items() if users <= own)
        is_own = [fed[place] == own for place in places]
        is_pooling = [len(fed[place]) > 1 and effects[place] <= private for place in places]
        series, marks = [every[i] for i in sorted(own)], np.array([is_own, is_pooling], bool)
        blocks.append(Block(series, np.array(places, np.int64), marks, density))
    return blocks


def _effects(
    tables: Sequence[Table], coordinates: Coordinates, point: Point
) -> dict[int, set[tuple[int, int]]]:
    """For each place in the position: the series that it changes, each with the array that does.

    A graph cannot tell which element of a vector feeds which series, so each is nudged in turn.
    """
    mixing = {name for table in tables for name in table.series[0].mixing}
    before = [_arrays(table, point) for table in tables]
    *firsts, count = np.cumsum([0, *(len(table.series) for table in tables)]).tolist()
    effects: dict[int, set[tuple[int, int]]] = {}
    room = MOST_PARAMETERS + _FOR_EACH_SERIES * (count - 1)
    for name in sorted(coordinates.slices, key=lambda name: point[name].size):
        users = [i for i, table in enumerate(tables) if name in table.inputs]
        if name in mixing or not users or (room := room - point[name].size) < 0:
            continue
        for element, value in enumerate(point[name].ravel()):
            step = np.array([value + _NUDGE * (1 + abs(value))])
            nudged, found = Elements({name: np.array([element])}).put(point, step), set()
            for i in users:
                for part, (old, new) in enumerate(
                    zip(before[i], _arrays(tables[i], nudged), strict=True)
                ):
                    rows = np.broadcast_to(
                        (old != new).reshape(len(old), -1).any(axis=1), len(tables[i].series)
                    )
                    found |= {(firsts[i] + j, part) for j in np.flatnonzero(rows).tolist()}
            effects[coordinates.slices[name].start + element] = found
    return effects


def _arrays(table: Table, point: Point) -> list[Array]:
    batch, y = table.at(point)
    return [np.nan_to_num(y), *batch.with_mixing((), ()).flatten()]
