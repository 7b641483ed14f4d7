"""Read and check the axes and the matrices of a `StateSpace`."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_stable._types import TensorLike
from pymc_stable.distributions.graphs.evaluation import shape_of
from pymc_stable.distributions.labels import Axis, aligned, labelled, named_dims
from pymc_stable.distributions.parameters import check_for_nan
from pymc_stable.timeseries.inputs import (
    SeriesData,
    as_tensor,
    read_series,
    shape_of_input,
    with_ndim,
)
from pymc_stable.timeseries.state_space.inputs import (
    for_each_time,
    steps_axis,
    the_states,
    with_shape,
)
from pymc_stable.timeseries.state_space.joint import is_multivariate
from pymc_stable.timeseries.state_space.limits import check_size


def read_frame(
    name: str,
    observed: "TensorLike | None",
    steps: "int | TensorVariable | None",
    dims: str | Sequence[str] | None,
    design: TensorLike,
    noise: TensorVariable,
) -> tuple[SeriesData, Axis, str | None]:
    """The data, and the states' axis and dim. With no data, the rest may ask for a table."""
    context, names = pm.modelcontext(None), [dims] if isinstance(dims, str) else list(dims or ())
    shape, weights = shape_of_input("observed", observed), shape_of_input("design", design)
    is_table = shape[1:2] > (1,) or len(names) == 3 or len(weights) == 3 or is_multivariate(noise)
    if not is_table:
        frame = read_series("StateSpace", name, observed, steps, dims, context)
        if observed is not None or len(weights) != 2 or weights[0] in (1, frame.size()):
            return frame, frame.second, frame.second_dim
    if len(shape) == 1:
        raise ValueError(
            f"observed is one series, of shape {shape}. Three dims, a design with three axes and a "
            "multivariate noise_dist are for a table, with a column for each measurement"
        )
    state_dim = names.pop() if len(names) == 3 else None
    frame = read_series(
        "StateSpace", name, observed, steps, names, context, may_be_table=True, is_joint=True
    )
    if frame.columns is None:
        frame = frame._replace(
            columns=(*shape_of(noise)[-1:], 1)[0] if len(weights) < 2 else weights[-2]
        )
    frame.check_columns(context)
    return frame._replace(columns=frame.shape()[1]), Axis.of(context, state_dim), state_dim


def check_one_reading(frame: SeriesData, **arguments: object) -> None:
    """In a square table, only labels could tell what varies by time from what does by column."""
    for argument, value in arguments.items():
        if frame.columns is None or not frame.size() == frame.columns > 1:
            return
        shape = shape_of_input(argument, value)  # type: ignore[arg-type]
        is_bare = labelled(argument, value) is None and not any(named_dims(value))
        if is_bare and shape[:1] == (frame.columns,) and len(shape) <= 1 + (argument == "design"):
            raise ValueError(
                f"observed has as many times as columns, so the first axis of {argument} could be "
                f"either. Give it an axis for each, as in shape {(1, *shape)} to vary by column"
            )


def read_matrices(
    transition: TensorLike,
    design: TensorLike,
    selection: "TensorLike | None",
    frame: SeriesData,
    states: Axis,
    shocks: Axis,
) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """With the shapes of one Model's."""
    n, values = frame.size(), int(np.prod(frame.shape()))
    shapes = shape_of_input("transition", transition), shape_of_input("selection", selection)
    for shape in shapes:  # before anything copies them
        check_size(values, *(shape[-2:] if len(shape) > 1 else (1, 1)))
    if len(shapes[0]) == 3 or (shapes[0] in ((n - 1,), (n,)) and n > 2):
        axes = [steps_axis(frame, shapes[0]), states, states][: len(shapes[0])]
        transition = as_tensor("transition", aligned("transition", transition, axes))
        transition = transition if transition.ndim == 3 else transition[:, None, None]
        d = shape_of(transition)[1]
        transition = _in_time("transition", transition, n, (d, d))
    else:
        transition = as_tensor("transition", aligned("transition", transition, [states, states]))
        d = (1, *shape_of(transition))[-1]
        rule = f"be square, with shape {(n - 1, d, d)} if it varies in time, or else"
        transition = with_shape("transition", transition, [(d, d)], rule)
    design = (_of_series if frame.columns is None else _of_table)(design, d, frame, states)
    if len(shapes[1]) == 3:
        axes = [steps_axis(frame, shapes[1]), states, shocks]
        selection = as_tensor("selection", aligned("selection", selection, axes))
        selection = _in_time("selection", selection, n, (d, k := shape_of(selection)[-1]))
    else:
        selection = aligned("selection", selection, [states, shocks], from_first=d > 1)
        selection = as_tensor("selection", np.eye(d) if selection is None else selection)
        k = shape_of(selection)[-1] if len(shape_of(selection)) > (d > 1) else 1
        rule = f"have a row for each of {the_states(d)}, and three axes if it varies, or else come"
        selection = with_shape("selection", selection, [(d, k), *[(d * k,)] * (1 in (d, k))], rule)
    check_size(values, d, k)
    check_for_nan("StateSpace", transition=transition, design=design, selection=selection)
    return transition, design, selection


def _in_time(
    argument: str, matrices: TensorVariable, n: int, each: tuple[int, int]
) -> TensorVariable:
    shape = shape_of(matrices)
    if shape[0] not in (1, n - 1, n) or shape[1:] != each:
        raise ValueError(
            f"To vary in time, {argument} must have shape {(n - 1, *each)}, with a matrix for each "
            f"step along its first axis, but has shape {shape}"
        )
    return (
        pt.specify_shape(matrices[0], each)
        if shape[0] == 1
        else pt.specify_shape(for_each_time(matrices, n), (None, *each))
    )


def _of_series(design: TensorLike, d: int, frame: SeriesData, states: Axis) -> TensorVariable:
    design = aligned("design", design, [frame.time, states if d > 1 else Axis()], from_first=d == 1)
    n, design = frame.size(), as_tensor("design", design)
    if n > 1 and shape_of(design) in ((n, d), (n,) * (d == 1) or None):
        return pt.specify_shape(design if design.ndim > 1 else design[:, None], (None, d))
    rule = f"weigh {the_states(d)}, with shape {(n, d)} if it varies in time, or else"
    return with_shape("design", design, [(d,), (1, d)], rule)


def _of_table(design: TensorLike, d: int, frame: SeriesData, states: Axis) -> TensorVariable:
    """With one state, it may lack that axis, and then broadcasts to the table."""
    (n, p), given = frame.shape(), shape_of_input("design", design)
    is_flat = d == 1 and len(given) < 3 and given != (p, 1)
    axes = [frame.time, frame.second, states][: 3 - is_flat]
    design = as_tensor("design", aligned("design", design, axes))
    design = with_ndim(design[..., None] if is_flat else design, 3)
    shape = shape_of(design)
    if shape[0] not in (1, n) or shape[1:] not in ((p, d), (1, 1) * is_flat):
        raise ValueError(
            f"design must have shape {(p, d)}, a row for each column of observed that weighs "
            f"{the_states(d)}, or {(n, p, d)} to vary in time, but has shape {given}"
        )
    return pt.specify_shape(design + np.zeros((p, 1)) if shape[1] < p else design, (None, p, d))
