"""The sets of series that change mode together, each with its parameters."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.steps.model.coordinates import Coordinates, Point
from pymc_stable.timeseries.state_space.sampler.series import Series

_MOST_PARAMETERS = 200  # the longest vectors are left out, and stay where NUTS puts them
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


class Block(NamedTuple):
    """Some series, and the places in NUTS's position of the parameters that feed no others."""

    series: tuple[Series, ...]
    places: Indices
    density: Density

    def parameters(self, point: Point) -> Array:
        return self.density.coordinates.enter(point)[self.places]

    def with_parameters(self, point: Point, values: Array) -> Point:
        position = self.density.coordinates.enter(point)
        position[self.places] = values
        return self.density.coordinates.leave(point, position)

    def zero_mixing(self, point: Point) -> Point:
        """This block's mixing variables alone, at their ordinary value."""
        return {name: np.zeros_like(point[name]) for each in self.series for name in each.names}

    def copy(self, source: Point, point: Point) -> Point:
        """`point`, with this block's parameters and mixing variables as in `source`."""
        mixing = {name: source[name] for series in self.series for name in series.names}
        return self.with_parameters(point, self.parameters(source)) | mixing


def find_blocks(every: Sequence[Series], density: Density, point: Point) -> list[Block]:
    """One for each series, and one for each set that shares a parameter. The largest come first.

    A graph cannot tell which element of a vector feeds which series, so each is nudged in turn.
    """
    coordinates, mixing = density.coordinates, {name for each in every for name in each.names}
    fed: dict[int, frozenset[int]] = {}
    before, room = [_flat(series, point) for series in every], _MOST_PARAMETERS
    for name in sorted(coordinates.slices, key=lambda name: point[name].size):
        users = [i for i, series in enumerate(every) if name in series.inputs]
        if name in mixing or not users or (room := room - point[name].size) < 0:
            continue
        for place in range(*coordinates.slices[name].indices(coordinates.size)):
            fed[place] = frozenset(users)
            if len(users) > 1:
                position = coordinates.enter(point)
                position[place] += _NUDGE * (1 + abs(position[place]))
                nudged = coordinates.leave(point, position)
                fed[place] -= {i for i in users if _flat(every[i], nudged) == before[i]}
    sets = {frozenset([i]) for i in range(len(every))} | set(filter(None, fed.values()))
    return [
        Block(
            tuple(every[i] for i in sorted(own)),
            np.array([place for place, users in fed.items() if users and users <= own], np.int64),
            density,
        )
        for own in sorted(sets, key=lambda own: (-len(own), sorted(own)))
    ]


def _flat(series: Series, point: Point) -> list[bytes]:
    model, y = series.at(point)
    return [array.tobytes() for array in (y, *model.flatten())]
