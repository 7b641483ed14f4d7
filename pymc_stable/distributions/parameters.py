"""What a distribution does with its parameters before PyMC sees them."""

import contextlib

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array, TensorLike
from pymc_stable._validation import as_floats, warn
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED, numbers_in
from pymc_stable.distributions.labels import Axis, aligned, labelled


def as_float64(parameter: TensorLike) -> TensorVariable:
    if isinstance(parameter, Variable):
        return parameter.astype("float64")
    if isinstance(parameter, list | tuple):  # it may hold variables
        return pt.as_tensor(parameter).astype("float64")
    if (array := labelled("A parameter", parameter)) is None:
        return pt.as_tensor(as_floats("A parameter", parameter))  # so that a model prints its value
    constant = pt.as_tensor(array.values)
    constant.tag.labelled = array  # for a series that is given this law
    return constant


def read_parameters(law: str, **given: TensorLike) -> list[TensorVariable]:
    """Those that have labels are put in the order of the first."""
    arrays = {key: a for key, p in given.items() if (a := labelled(key, p)) is not None}
    axes = [Axis() for _ in range(max((array.ndim for array in arrays.values()), default=0))]
    given |= {key: aligned(key, array, axes) for key, array in arrays.items()}
    parameters = {name: as_float64(parameter) for name, parameter in given.items()}
    check_for_nan(law, **parameters)
    return list(parameters.values())


def check_for_nan(law: str, **parameters: Variable) -> None:
    """Warn of NaN, on which a sampler fails obscurely or crashes."""
    for name, parameter in parameters.items():
        values = _value_if_suspect(parameter)
        if values is not None and (gaps := np.isnan(values)).any():
            first = ", ".join(map(str, np.argwhere(gaps)[0]))
            where = f" in {gaps.sum()} of {gaps.size} places, first at [{first}]" * bool(gaps.ndim)
            warn(
                f"{name} of {law} is NaN{where}, so the model cannot be sampled. Only observed may "
                "have gaps. If a predictor or a lagged series has them, drop or fill those rows"
            )


def _value_if_suspect(parameter: Variable) -> Array | None:
    """Data with NaN may feed a graph that leaves the NaN out, so such a graph is evaluated."""
    if any(map(_holds_nan, graph_inputs([parameter]))):
        graph = parameter.values if hasattr(parameter, "dims") else parameter
        # A graph may have no value yet, as outside a model. That is no fault.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            return _at_the_start(graph) if (values := numbers_in(graph)) is None else values
    return None


def _holds_nan(leaf: Variable) -> bool:
    if not str(getattr(leaf.type, "dtype", "")).startswith("float"):
        return False
    if isinstance(leaf, SharedVariable):
        return bool(np.isnan(leaf.get_value(borrow=True)).any())
    return isinstance(leaf, Constant) and bool(np.isnan(leaf.data).any())


def _at_the_start(graph: Variable) -> Array:
    model = pm.modelcontext(None).root
    [of_values] = model.replace_rvs_by_values([graph])
    options = {"inputs": model.value_vars, "on_unused_input": "ignore", "mode": UNCOMPILED}
    return model.compile_fn(of_values, **options)(model.initial_point(random_seed=0))
