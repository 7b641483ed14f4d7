"""Evaluate the small graphs that a series is built from."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array, TensorLike
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED


class Evaluator(NamedTuple):
    """Graphs as functions of a model's free variables. An observed variable is its data."""

    free: list[TensorVariable]
    inputs: list[TensorVariable]  # which stand for those
    outputs: list[TensorVariable]

    @classmethod
    def of(cls, graphs: Sequence[TensorVariable], model: pm.Model) -> Self:
        needed = set(ancestors(graphs, blockers=model.basic_RVs))
        free = [rv for rv in model.free_RVs if rv in needed]
        inputs = [rv.type() for rv in free]
        known: dict[Variable, Variable] = dict(zip(free, inputs, strict=True))
        known |= {rv: model.rvs_to_values[rv] for rv in model.observed_RVs if rv in needed}
        return cls(free, inputs, clone_replace(list(graphs), known, rebuild_strict=False))

    def compile(self) -> Callable[[Sequence[Array]], list[Array]]:
        function = pytensor.function(
            self.inputs, self.outputs, mode=UNCOMPILED, on_unused_input="ignore"
        )
        dtypes = [variable.dtype for variable in self.inputs]
        return lambda values: function(*map(np.asarray, values, dtypes))


def shape_of(tensor: TensorVariable) -> tuple[int, ...]:
    """The shape that a tensor has with the model's present data and dims."""
    if None not in tensor.type.shape:
        return tensor.type.shape
    return tuple(tensor.shape.eval(mode=UNCOMPILED).tolist())


def value_of(graph: TensorLike) -> Array:
    """Its value with the model's present data."""
    graph = pt.as_tensor(graph)
    return np.asarray(graph.data if isinstance(graph, Constant) else graph.eval(mode=UNCOMPILED))


def is_fixed(tensor: TensorVariable) -> bool:
    """Whether neither a sampler nor pm.set_data can change it."""
    return all(isinstance(leaf, Constant) for leaf in graph_inputs([tensor]))


def is_always(tensor: TensorVariable, value: float) -> bool:
    """Whether every element is fixed at `value`."""
    return is_fixed(tensor) and bool((value_of(tensor) == value).all())
