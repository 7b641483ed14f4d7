"""Read and check the data, the length and the dims of any series."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable._dates import read_times
from pymc_stable._types import Array, TensorLike
from pymc_stable._validation import as_floats, checked_count, warn
from pymc_stable.distributions.graphs.evaluation import is_fixed, numbers_in, shape_of, value_of
from pymc_stable.distributions.graphs.wrappers import node_of
from pymc_stable.distributions.labels import (
    Axis,
    aligned,
    aligned_data,
    counts,
    labelled,
    named_dims,
    same_labels,
)
from pymc_stable.distributions.observed import as_plain_tensor
from pymc_stable.distributions.stable import BaseStableRV
from pymc_stable.timeseries.calendars import check_order

_WIDE = 20  # columns for each row, past which a table is probably on its side


class SeriesData(NamedTuple):
    """A series' data, and its axes."""

    data: TensorVariable | None  # in which PyMC does not impute NaN
    length: "int | TensorVariable"
    time: Axis
    second: Axis  # of the states, or of a table's columns
    time_dim: str | None  # these two are as the user named them
    second_dim: str | None
    columns: "int | TensorVariable | None" = None  # their number, in a table

    def dims(self) -> tuple[str, ...]:
        return tuple(dim for dim in (self.time_dim, self.second_dim) if dim)

    def size(self) -> int:
        """The length, with the model's present data."""
        return int(value_of(self.length))

    def shape(self) -> tuple[int, ...]:
        return tuple(int(value_of(n)) for n in (self.length, self.columns) if n is not None)

    def check_broadcasts(self, name: str, shape: tuple[int, ...], rows: int | None = None) -> None:
        """To the series' shape, or to that with so many rows."""
        size = (rows or self.size(), *self.shape()[1:])
        pairs = zip(shape[::-1], size[::-1], strict=False)
        if len(shape) > len(size) or any(given not in (1, wanted) for given, wanted in pairs):
            hint = ". To vary by time alone, make it a column, as by [:, None]"
            raise ValueError(
                f"{name} must broadcast to the series' shape {self.shape()}, but has shape {shape}"
                + hint * (len(size) > 1 and shape in (size[:1], (size[0] - 1,)))
                + ". steps is one less than the length" * (self.data is None)
            )

    def check_columns(self, context: pm.Model) -> None:
        (n, *columns), named = self.shape(), context.dim_lengths.get(self.second_dim)
        if columns and len(self.dims()) == 1:
            raise ValueError(f"dims must name a table's time and its columns, not {self.dims()}")
        if self.second_dim and not (columns and (named is None or value_of(named) == columns[0])):
            raise ValueError(
                f"The dimension {self.second_dim!r} must match the columns of observed, whose "
                f"shape is {self.shape()}"
            )
        dated = pd.DatetimeIndex | pd.PeriodIndex
        if isinstance(self.second.labels, dated) and (
            counts(self.time.labels)
            or read_times("observed", self.time.labels).values.dtype.kind != "M"
        ):
            raise ValueError(
                "The columns of observed are dates, and its rows are not. Time runs down: give "
                "`y.T`, or `y.rename(columns=str)` if each column is a series"
            )
        if columns and columns[0] > _WIDE * n:
            warn(f"observed has {columns[0]} series of {n} times. Time runs down: transpose it?")


def check_name(kind: str, name: object) -> None:
    if not isinstance(name, str):
        raise TypeError(f"The first argument of {kind} is its name, but got {name!r}")


def read_series(
    kind: str,
    name: object,
    observed: "TensorLike | None",
    steps: "int | TensorVariable | None",
    dims: str | Sequence[str] | None,
    context: pm.Model,
    *,
    may_be_table: bool = False,
    is_joint: bool = False,
) -> SeriesData:
    """Check that `observed`, `steps` and `dims` agree."""
    check_name(kind, name)
    names = [] if dims is None else [dims] if isinstance(dims, str) else list(dims)
    if len(names) > 2 or not all(isinstance(name, str) for name in names):
        other = "columns" if may_be_table else "states"
        raise ValueError(f"dims must name the time, or the time and the {other}, but got {dims!r}")
    time_dim, second_dim, *_ = *names, None, None

    own = (*named_dims(observed)[: 1 + may_be_table], None, None)
    time, second = Axis.of(context, time_dim or own[0]), Axis.of(context, second_dim or own[1])
    rows, columns = Axis(time.name), second if may_be_table else Axis()
    observed = aligned("observed", observed, [rows, columns], from_first=True)
    if not counts(time.labels) and same_labels(rows.labels, time.labels):
        check_order(repr(name), read_times(repr(name), rows.labels))
    observed = aligned_data("observed", observed, [time, columns], from_first=True)

    def is_table(values: Array) -> bool:
        """A lone column is one series, unless it has a dimension or a joint law."""
        return (
            may_be_table
            and values.ndim > 1
            and (values.shape[1] > 1 or bool(second_dim) or is_joint)
        )

    lengths: dict[str, int | TensorVariable] = {}  # the first is the one that pm.set_data changes
    if time_dim in context.dim_lengths:
        lengths[f"the dimension {time_dim!r}"] = context.dim_lengths[time_dim]
    data = None
    if isinstance(observed, Variable):
        data = as_plain_tensor(observed)
        if (values := numbers_in(data)) is None:
            raise ValueError("observed must be a whole series, and not random, as a Minibatch is")
        if read_values(values, is_table=is_table(values)).ndim < data.ndim:
            data = data.ravel()
        lengths["observed"] = data.shape[0]
    elif observed is not None:
        values = as_floats("observed", observed)
        values = read_values(values, is_table=is_table(values))
        data, lengths["observed"] = pt.constant(values.copy()), len(values)
    if steps is not None:
        if isinstance(steps, Variable) and value_of(steps) % 1 == 0:  # pm.Data makes a float of it
            steps = steps.astype("int64")
        count = value_of(steps)[()] if isinstance(steps, Variable) else steps
        checked_count("steps", count, 0)
        lengths["steps + 1"] = steps + 1 if isinstance(steps, Variable) else int(steps) + 1
    if not lengths:
        raise ValueError("The length of the series is unknown: give observed, steps or dims")
    found = {source: int(value_of(length)) for source, length in lengths.items()}
    if len(set(found.values())) > 1:
        sizes = ", but ".join(f"{source} gives {length}" for source, length in found.items())
        raise ValueError(f"The series must have one length: {sizes}")
    if data is None:
        count = context.dim_lengths.get(second_dim) if may_be_table else None
    else:
        count = (data.type.shape[1] or data.shape[1]) if data.ndim > 1 else None
    return SeriesData(data, next(iter(lengths.values())), time, second, time_dim, second_dim, count)


def plain_law(argument: str, dist: TensorVariable, axes: Sequence[Axis]) -> TensorVariable:
    """A scalar law from `pymc.dims`, with its parameters along these axes. Any other is kept."""
    node = node_of(dist) if hasattr(dist, "dims") and isinstance(dist, Variable) else None
    core = getattr(node.op, "core_op", None) if node else None
    if node is None or getattr(core, "ndim_supp", True) or dist in pm.modelcontext(None).basic_RVs:
        return dist
    given = node.inputs[-len(core.ndims_params) :]  # type: ignore[union-attr]
    parameters = (as_plain_tensor(aligned(f"a parameter of {argument}", p, axes)) for p in given)
    return getattr(core, "rv_op", core)(*parameters)  # type: ignore[misc]


def aligned_law(argument: str, dist: TensorVariable, axes: Sequence[Axis]) -> TensorVariable:
    """A stable law's parameters keep their labels. PyMC's own laws have dropped theirs."""
    if (own := getattr(dist.tag, "columns", None)) is not None:  # of an MvStable
        order = np.asarray(aligned(argument, pd.Series(range(len(own)), own), axes[-1:]), int)
        alpha, mu, factor = dist.owner.inputs[2:]
        rows = factor[..., order, :]
        return dist.owner.op.rv_op(alpha, mu[..., order], pt.linalg.cholesky(rows @ rows.mT))
    if not isinstance(op := dist.owner.op, BaseStableRV):
        return aligned(argument, dist, axes)
    given = dist.owner.inputs[2:]
    parameters = [aligned(f"a parameter of {argument}", p, axes) for p in given]
    return dist if all(map(operator.is_, parameters, given)) else op.rv_op(*parameters)


def read_lags(name: str, lags: TensorLike, frame: SeriesData) -> TensorLike:
    """In a list, one lag may be shared by the columns and another not."""
    if isinstance(lags, list | tuple | None):
        if all(map(np.isscalar, lags or ())):
            return lags or ()
        tensors = [as_tensor(name, aligned(name, lag, [frame.second])) for lag in lags or ()]
        shapes = set(map(shape_of, tensors))
        return list(pt.broadcast_arrays(*tensors)) if len(shapes) == 2 and () in shapes else tensors
    tensor = as_tensor(name, aligned(name, lags, [Axis(), frame.second], from_first=True))
    columns, shape = () if frame.data is None else shape_of(frame.data)[1:], shape_of(tensor)
    if not named_dims(lags) and labelled(name, lags) is None and shape[:1] == columns > (1,):
        warn(
            f"{name} has shape {shape}, which is read as {shape[0]} lags. For a coefficient for "
            f"each column, write {name}=[phi]. If they are lags, pass them as a list"
        )
    return tensor


def by_lag(name: str, tensor: TensorVariable, frame: SeriesData) -> TensorVariable:
    """With a row for each lag, and a column for each series or one for all."""
    shape, columns = shape_of(tensor), frame.shape()[1:]
    if len(shape) > 2 or shape[1:] not in ((), (1,), columns):
        each = "".join(f", which may have an element for each of the {m} columns" for m in columns)
        raise ValueError(
            f"{name} must have a coefficient for each lag{each}, but has shape {shape}. The "
            "lags are its first axis"
        )
    tensor = tensor if tensor.ndim == 2 else pt.atleast_1d(tensor)[:, None]
    return pt.specify_shape(tensor, ((*shape, 1)[0], 1 if shape[1:] in ((), (1,)) else None))


def read_values(observed: object, *, is_table: bool = False, may_be_blank: bool = False) -> Array:
    """A table with a series in each column, or else one series, which may come as a column."""
    values = as_floats("observed", observed)
    if is_table and values.ndim != 2:
        raise ValueError(
            f"observed must be a table with a row for each time and a series in each column, but "
            f"has shape {values.shape}"
        )
    if not is_table and (values.ndim == 0 or values.shape[1:] not in ((), (1,))):
        raise ValueError(
            f"observed must be one series, with a single axis or column, but has shape "
            f"{values.shape}. Give each series a variable of its own, or the model a whole table"
        )
    values = values if is_table else values.ravel()
    if np.isinf(values).any():
        place = ", ".join(map(str, np.argwhere(np.isinf(values))[0]))
        raise ValueError(f"observed is infinite at position {place}. Write NaN for a missing value")
    if np.isnan(values).all() and not (may_be_blank and values.size):
        raise ValueError(
            "observed is empty, or all its values are missing (NaN). "
            "To draw from the prior, leave it out and give steps"
        )
    return values


def as_tensor(argument: str, value: TensorLike) -> TensorVariable:
    """Numbers, variables, or nested lists of both."""
    if isinstance(value, Variable):
        tensor = as_plain_tensor(value).astype("float64")
    elif holds_variables(value):
        rows = [as_tensor(argument, row) for row in value]  # type: ignore[union-attr]
        if len({shape_of(row) for row in rows}) > 1:
            raise ValueError(f"The rows of {argument} must all have one shape")
        tensor = pt.stack(rows)
    else:
        tensor = pt.constant(as_floats(argument, value).copy())
    if is_fixed(tensor) and not np.isfinite(value_of(tensor)).all():
        raise ValueError(f"{argument} must be finite. Only observed may hold NaN")
    return tensor


def shape_of_input(argument: str, value: "TensorLike | None") -> tuple[int, ...]:
    """In any container, and before it is aligned."""
    if value is None:
        return ()
    if (array := labelled(argument, value)) is not None:
        return array.shape
    if holds_variables(value):
        return shape_of(value if isinstance(value, Variable) else as_tensor(argument, value))
    return value.shape if isinstance(value, np.ndarray) else as_floats(argument, value).shape


def with_ndim(tensor: TensorVariable, ndim: int) -> TensorVariable:
    """PyTensor broadcasts only an axis that it knows to have a length of 1."""
    tensor = pt.atleast_Nd(tensor, n=ndim)
    ones = [axis for axis, size in enumerate(shape_of(tensor)) if size == 1]
    return pt.specify_broadcastable(tensor, *ones)


def holds_variables(value: object) -> bool:
    """Whether it is a variable, or nested lists with one in them."""
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        return any(map(holds_variables, value))  # type: ignore[call-overload]
    return isinstance(value, Variable)
