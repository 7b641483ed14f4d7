"""Evaluate a graph without waiting for a compiler."""

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array, TensorLike

# For graphs that run too few times to be worth a compiler's time.
UNCOMPILED = Mode("py", "fast_compile")


def is_data(variable: Variable) -> bool:
    """Whether it is a constant or a shared array."""
    return isinstance(variable, SharedVariable | Constant) and hasattr(variable.type, "ndim")


def numbers_in(observed: Variable | Array | None) -> Array | None:
    """The present value of the data, unless they are random, as a minibatch is."""
    if not isinstance(observed, Variable):
        return observed
    if isinstance(observed, Constant):
        return np.asarray(observed.data, dtype=np.float64)
    if not all(is_data(v) or isinstance(v, Constant) for v in graph_inputs([observed])):
        return None
    return np.asarray(observed.eval(mode=UNCOMPILED), dtype=np.float64)


def shape_of(tensor: TensorVariable) -> tuple[int, ...]:
    """The shape that a tensor has with the model's present data and dims."""
    if None not in tensor.type.shape:
        return tensor.type.shape
    tensor = tensor.values if hasattr(tensor, "dims") else tensor
    return tuple(tensor.shape.eval(mode=UNCOMPILED).tolist())


def value_of(graph: TensorLike) -> Array:
    """Its value with the model's present data."""
    graph = pt.as_tensor(getattr(graph, "values", graph))  # which drops any named dims
    return np.asarray(graph.data if isinstance(graph, Constant) else graph.eval(mode=UNCOMPILED))


def is_fixed(*tensors: TensorVariable) -> bool:
    """Whether neither a sampler nor pm.set_data can change them."""
    return all(isinstance(leaf, Constant) for leaf in graph_inputs(tensors))


def is_always(tensor: TensorVariable, value: float) -> bool:
    """Whether every element is fixed at `value`."""
    return is_fixed(tensor) and bool((value_of(tensor) == value).all())
