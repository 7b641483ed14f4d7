"""Decide which variables a step owns, how it moves each, and which its search covers."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from pytensor.graph.basic import Variable

from pymc_stable._types import Array
from pymc_stable.steps.model.coordinates import Coordinates, Point
from pymc_stable.steps.model.factors import Factors, is_continuous
from pymc_stable.steps.model.independence import (
    Summands,
    effect_of,
    find_partition,
    jittered,
    scales_any,
    share_explained,
)

SHAPE, LOCATION = slice(0, 2), slice(2, 3)  # Of a Stable's parameters.

_SHORTEST_VECTOR = 4  # Fewer elements cost no more in the joint walk than in a sweep of their own.
_MOST_WALKED = 12  # A joint walk costs the square of its size, and beyond this NUTS does better.
# Numbers that join the search although they are not walked, and those of them that are also swept.
_MOST_SHARED, _MOST_SWEPT_AND_SEARCHED = 32, 16
_MOST_HYPERPARAMETERS = 6  # In a vector's prior. Each costs an evaluation of the likelihood.
# A vector that can reproduce this much of another variable's effect makes a ridge with it.
_MOST_EXPLAINED = 0.5


class Blocking(NamedTuple):
    """Lists of value variables. A position is `searched`, and then `unsearched`."""

    own: list[Variable]
    walked: list[Variable]  # Those of `own` that are not swept.
    searched: list[Variable]  # `walked`, and then others' variables and hyperparameters.
    # Those whose elements are independent, and which get wide moves whoever owns them. With each,
    # the hyperparameters that move with it.
    vectors: dict[Variable, list[Variable]]

    def unsearched(self) -> list[Variable]:
        """Return the rest of a position."""
        moved = [var for vector, more in self.vectors.items() for var in (vector, *more)]
        return [var for var in dict.fromkeys(moved) if var not in self.searched]


class BlockPlanner:
    """Knows the sizes of the likelihoods' parents in a model, and which of them can be swept."""

    def __init__(self, factors: Factors, point: Point) -> None:
        self._factors, self._point = factors, point
        self._parents = [var for var in factors.parents() if factors.may_move(var)]
        self._vectors: list[Variable] = []
        self._collinear: list[Variable] = []
        self._scales: list[Variable] = []
        self._groups = [
            factors.inputs_of([x]) for law in factors.likelihoods for x in law.parameters
        ]
        candidates = [var for var in self._parents if self._may_be_swept(var)]
        if candidates or any(len(group) > 1 for group in self._groups):
            self._probe(candidates)

    def default(self, keeps_shapes: bool) -> list[Variable]:
        """Return the parents that a step moves well, and if asked, all behind alpha and beta.

        A long vector goes to NUTS, as does a scale of offsets, whose curved ridge no walk can
        follow. Each takes along all that feeds the same parameter: split between two steps, an
        intercept and its offsets would each hold the other still.
        """
        factors, left = self._factors, self._partners(self._scales)
        own = [var for var in self._parents if var not in left]
        locations = factors.parents(LOCATION)
        # Group means that start far from their hyperparameters need a gradient to converge.
        swept = [
            var
            for var in self._vectors
            if var not in self._collinear
            and not (var in locations and factors.hyperparameters([var]))
        ]
        while self._size(walked := [var for var in own if var not in swept]) > _MOST_WALKED:
            if self._size([longest := max(walked, key=self._size_of)]) < _SHORTEST_VECTOR:
                break
            left = self._partners([longest])
            own = [var for var in own if var not in left]
        kept = factors.parents(SHAPE) if keeps_shapes else []
        short = [var for var in self._parents if self._size_of(var) < _SHORTEST_VECTOR]
        return (
            [var for var in self._parents if var in own + kept]
            or [var for var in self._parents if var in short + self._vectors]
            or self._parents
        )

    def make_blocks(self, own: list[Variable]) -> Blocking:
        vectors = self._vectors
        walked = [var for var in own if var not in vectors or var in self._collinear]
        if self._size(walked) > _MOST_WALKED:
            walked = [var for var in own if var not in vectors]

        shared = [var for var in self._parents if var not in walked]
        if self._size(var for var in shared if var in vectors) > _MOST_SWEPT_AND_SEARCHED:
            shared = [var for var in shared if var not in vectors]
        shared = self._smallest(shared, _MOST_SHARED)
        hyperparameters = self._factors.hyperparameters(walked + shared)
        shared += self._smallest(hyperparameters, _MOST_SHARED - self._size(shared))
        hyper = {
            var: self._smallest(
                self._factors.hyperparameters([var], is_direct=True), _MOST_HYPERPARAMETERS
            )
            for var in own
            if var not in walked
        }
        return Blocking(own, walked, walked + shared, {var: hyper.get(var, []) for var in vectors})

    def _may_be_swept(self, var: Variable) -> bool:
        """A discrete variable could hand a point from one element to another at any draw."""
        factors = self._factors
        neighbours = factors.inputs_of(factors.other_terms([var])) + factors.parents()
        return self._size_of(var) >= _SHORTEST_VECTOR and all(map(is_continuous, neighbours))

    def _probe(self, candidates: list[Variable]) -> None:
        # Hyperparameters are perturbed too: a correlation that starts at zero hides a dependence.
        perturbed = self._parents + self._factors.inputs_of(self._factors.other_terms(candidates))
        moved = [var for var in dict.fromkeys(perturbed) if is_continuous(var)]
        coordinates = Coordinates(self._factors.model, moved, self._point)
        function = coordinates.interpret(self._factors.summands(candidates))
        position = coordinates.enter(self._point)

        def summands_at(at: Array) -> Summands:
            return self._factors.read_summands(function(at))

        @cache
        def effects_of(var: Variable) -> list[Array]:
            block = coordinates.places([var])
            is_short = block.size <= _MOST_WALKED
            patterns = np.eye(block.size) if is_short else jittered(np.zeros(block.size))
            return [
                effect_of(summands_at, jittered(position), block, 0.1 * pattern)
                for pattern in np.vstack([np.ones(block.size), patterns])
            ]

        for var in candidates:
            if partition := find_partition(summands_at, position, coordinates.places([var])):
                self._vectors.append(var)
                own = effects_of(var)[0]
                others = (
                    x for other in self._parents if other is not var for x in effects_of(other)
                )
                if any(share_explained(partition, own, x) > _MOST_EXPLAINED for x in others):
                    self._collinear.append(var)
        for var in (var for var in self._parents if self._size_of(var) == 1):
            partners = self._partners([var]).intersection(self._parents) - {var}
            blocks = (coordinates.places([other]) for other in partners)
            if scales_any(summands_at, position, coordinates.places([var]), blocks):
                self._scales.append(var)

    def _partners(self, variables: list[Variable]) -> set[Variable]:
        """Return all that feed a parameter which one of `variables` feeds."""
        return {var for group in self._groups if set(group) & set(variables) for var in group}

    def _smallest(self, variables: list[Variable], room: int) -> list[Variable]:
        """Return as many as fit, the smallest first."""
        ordered = sorted(variables, key=self._size_of)
        return ordered[: np.searchsorted(np.cumsum([*map(self._size_of, ordered)]), room, "right")]

    def _size_of(self, var: Variable) -> int:
        return np.size(self._point[var.name])

    def _size(self, variables: Iterable[Variable]) -> int:
        return sum(map(self._size_of, variables))
