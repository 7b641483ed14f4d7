"""Some of a model's variables as one flat, unconstrained position, and functions of that."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace

from pymc_stable._types import Array, Indices, Mask
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED

Point: TypeAlias = dict[str, np.ndarray]
CompileOptions: TypeAlias = dict[str, Any]  # Keywords of `pm.compile`.
PositionFunction: TypeAlias = Callable[[Array], list[Array]]


class Coordinates:
    """The value variables `moved` make the position. The others stay where `enter` found them."""

    def __init__(
        self,
        model: pm.Model,
        moved: list[Variable],
        initial_point: Point,
        compile_kwargs: CompileOptions | None = None,
    ) -> None:
        self.model, self.moved, self.initial_point = model, moved, initial_point
        self.compile_kwargs = compile_kwargs or {}
        self._shapes = {var.name: np.shape(initial_point[var.name]) for var in moved}
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes.values()]).tolist()
        self.slices = dict(zip(self._shapes, map(slice, [0, *ends], ends), strict=False))
        self.size: int = ends[-1]
        self._others = [var for var in model.value_vars if var not in moved]
        self._other_values: list[np.ndarray] = []

    def marks(self, variables: Iterable[Variable]) -> Mask:
        """Mark the places of those of `variables` that are in the position."""
        marks = np.zeros(self.size, dtype=bool)
        for var in variables:
            marks[self.slices.get(var.name, slice(0))] = True
        return marks

    def places(self, variables: Iterable[Variable]) -> Indices:
        return np.flatnonzero(self.marks(variables))

    def enter(self, point: Point) -> Array:
        """Hold the other variables at `point`, and return the position there."""
        self._other_values = [np.asarray(point[var.name], var.dtype) for var in self._others]
        position = np.empty(self.size)
        for name, where in self.slices.items():
            position[where] = np.ravel(point[name])
        return position

    def leave(self, point: Point, position: Array) -> Point:
        """Return a copy of `point` that stands at `position`."""
        return point | {
            var.name: position[self.slices[var.name]]
            .reshape(self._shapes[var.name])
            .astype(var.dtype)
            for var in self.moved
        }

    def compile(self, outputs: Sequence[Variable]) -> PositionFunction:
        """Compile graphs of value variables into a function of the position."""
        return self._compile(outputs, self.compile_kwargs)

    def interpret(self, outputs: Sequence[Variable]) -> PositionFunction:
        """Like `compile`, but for the interpreter."""
        return self._compile(outputs, {"mode": UNCOMPILED})

    def _compile(self, outputs: Sequence[Variable], options: CompileOptions) -> PositionFunction:
        position = pt.tensor("position", shape=(self.size,), dtype="float64")
        parts = {
            var: var.type.filter_variable(
                position[self.slices[var.name]].reshape(self._shapes[var.name]).astype(var.dtype)
            )
            for var in self.moved
        }
        graphs = clone_replace(list(outputs), parts, rebuild_strict=False)
        with self.model:
            function = pm.compile(
                [position, *self._others], graphs, on_unused_input="ignore", **options
            )
        function.trust_input = True
        return _BoundFunction(function, self)


@dataclass
class _BoundFunction:
    function: Callable[..., list[Array]]
    coordinates: Coordinates

    def __call__(self, position: Array) -> list[Array]:
        return self.function(position, *self.coordinates._other_values)
