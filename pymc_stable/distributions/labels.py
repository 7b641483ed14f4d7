"""Put a labelled input in a variable's order. Only what has no labels goes by position."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_stable._dates import in_terms_of, read_times
from pymc_stable._validation import as_floats
from pymc_stable.distributions.graphs.evaluation import is_data, value_of

_LOW = 1000  # row numbers begin below this, and years do not
_ROW_NUMBERS = "dim_rows"  # like xarray's own "dim_0", such a name says nothing of the axis


@dataclass
class Axis:
    """If it lacks a name or labels, it takes those of the first input that has them."""

    name: str | None = None
    labels: pd.Index | None = None
    has_coords: bool = False
    has_bare_data: bool = False  # observed data with no labels along it, as a pm.Data has none
    is_fixed: bool = False  # whether some constant has been laid along its labels
    has_moved: bool = False  # whether that took a change of order
    are_numbers: bool = False  # whether its labels are a frame's row numbers
    numbers: "Axis | None" = None  # those of the inputs that have them, if it has other labels
    moved_shape: tuple[int, ...] = ()  # how an array begins that may be in the data's old order

    @classmethod
    def of(cls, model: pm.Model, dim: str | None) -> Self:
        coords = model.coords.get(dim)
        return cls(dim) if coords is None else cls(dim, _plain(list(coords)), has_coords=True)


def _plain(labels: Any) -> pd.Index:
    """Arrow's types and categories become NumPy's, and several levels become tuples."""
    is_plain = isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.RangeIndex)
    return pd.Index(labels if is_plain else list(labels), tupleize_cols=False).rename(None)


def counts(labels: pd.Index | None) -> bool:
    """Whether they are no more than 0, 1, 2 and so on."""
    return labels is None or (
        labels.dtype.kind in "iu" and bool((labels == np.arange(len(labels))).all())
    )


def labelled(argument: str, value: Any) -> xr.DataArray | None:
    """The numbers of a pandas, Polars or xarray object. One column of Polars dates labels rows."""
    axes: dict[Any, Any]
    if isinstance(value, Variable):
        return getattr(value.tag, "labelled", None)
    if isinstance(value, xr.DataArray):
        axes = {dim: value.indexes.get(dim) for dim in value.dims}
    elif isinstance(value, pd.Series | pd.DataFrame):
        is_numbered = value.index.dtype.kind in "iu" and value.index.name is None
        dims = _ROW_NUMBERS if is_numbered else "dim_0", "dim_1"
        axes = dict(zip(dims, value.axes, strict=False))
    elif type(value).__module__.startswith("polars") and hasattr(value, "columns"):
        dated = [name for name, kind in value.schema.items() if kind.is_temporal()][:1]
        times, value = value[dated[0]] if dated else None, value.drop(dated)
        axes = {"dim_0": times, "dim_1": value.columns if "column_0" not in value else None}
    else:
        return None
    coords = {dim: _plain(labels) for dim, labels in axes.items() if labels is not None}
    return xr.DataArray(as_floats(argument, value), coords, list(axes))


def named_dims(value: object) -> tuple[str | None, ...]:
    """Those of a tensor from `pymc.dims`, or of a variable of the model in context."""
    if not isinstance(value, Variable):
        return ()
    model = pm.Model.get_context(error_if_none=False)
    if model and model.named_vars.get(value.name) is value:
        return tuple(model.named_vars_to_dims.get(value.name, ()))
    return getattr(value, "dims", ())


def aligned(argument: str, value: Any, axes: Sequence[Axis], *, from_first: bool = False) -> Any:
    """With its axes, and the labels along each, in the order of `axes`, to which it broadcasts.

    An axis is known by its name, or else by its labels, or else by its place among the last ones.
    """
    array = labelled(argument, value)
    if array is not None and array.ndim == len(axes) + 1 and array.shape[-1] == 1:
        value = array = array.squeeze(array.dims[-1], drop=True)  # a frame of one column
    if array is not None and array.ndim == 2 and len(axes) > 1 and axes[-1] is axes[-2]:
        rows, columns = (array.indexes.get(dim) for dim in array.dims)
        if counts(rows) and not counts(columns) and len(array) == len(columns):
            array = array.assign_coords({array.dims[0]: columns.rename(None)})
    if array is None:
        _check_unlabelled(argument, value, axes)
    if array is None and isinstance(value, Variable):
        dims, indexes = named_dims(value), {}
        value = value.values if hasattr(value, "dims") else value
    else:
        dims, indexes = ((), {}) if array is None else (array.dims, array.indexes)
    if not 0 < len(dims) <= len(axes):
        return value
    usual = range(len(dims)) if from_first else range(len(axes) - len(dims), len(axes))
    places: dict[int, int] = {}
    for i, dim in enumerate(dims):
        free = [j for j in (usual[i], *range(len(axes))) if j not in places]
        fits = [j for j in free if dim and axes[j].name == dim]
        if not counts(labels := indexes.get(dim)):
            fits += [j for j in free if same_labels(labels, axes[j].labels)]
        places |= dict.fromkeys(fits[:1], i)
    for i in sorted({*range(len(dims))} - {*places.values()}):
        places[next(j for j in (usual[i], *usual, *range(len(axes))) if j not in places)] = i
    span = range(max(places) + 1) if from_first else range(min(places), len(axes))
    if array is None:
        for j, i in places.items():
            _check_dim(argument, dims[i], axes[j], is_own=True)
        pattern = [places.get(j, "x") for j in span]
        return value if pattern == list(range(value.ndim)) else value.dimshuffle(pattern)
    for j, i in sorted(places.items()):
        array = _reindexed(argument, array, str(dims[i]), axes[j])
    names = [dims[places[j]] if j in places else f"dim_new_{j}_{len(dims)}" for j in span]
    return array.expand_dims([name for name in names if name not in dims]).transpose(*names)


def aligned_data(
    argument: str, data: Any, axes: Sequence[Axis], *, from_first: bool = False
) -> Any:
    """The same for observed data, which come before the parameters."""
    result = aligned(argument, data, axes, from_first=from_first)
    for i, axis in enumerate(axes):
        axis.has_bare_data = isinstance(data, Variable) or (
            data is not None and counts(axis.labels)
        )
        axis.moved_shape = result.shape[: i + 1] if axis.has_moved else ()
    return result


def _comparable(given: pd.Index, wanted: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Dates may be spelt in two ways, and a stored label may have become text."""
    if given.isin(wanted).all():
        return given, wanted
    with suppress(ValueError, IndexError):
        theirs = read_times("", wanted)
        if (own := in_terms_of(read_times("", given, theirs).values, theirs.values)) is not None:
            return own, theirs.values
    return given.map(str), wanted.map(str)


def same_labels(given: pd.Index | None, wanted: pd.Index | None) -> bool:
    """In any order."""
    if given is None or wanted is None or len(given) != len(wanted):
        return False
    given, wanted = _comparable(given, wanted)
    return given.equals(wanted) or (given.is_unique and bool(given.isin(wanted).all()))


def _reindexed(argument: str, array: xr.DataArray, dim: str, axis: Axis) -> xr.DataArray:
    given, wanted, is_numbered = array.indexes.get(dim), axis.labels, dim == _ROW_NUMBERS
    axis.name = axis.name or (None if dim.startswith("dim_") else dim)
    if given is None:
        return array
    is_lone = array.ndim > 1 and len(given) == 1
    if is_lone and wanted is not None and len(wanted) > 1 and given[0] not in wanted:
        return array.drop_vars(dim)  # one column, which stands for all
    # The data's rows keep their numbers when shuffled. Coords that count do not ask to undo that.
    is_first = not (axis.is_fixed or axis.has_bare_data)
    is_open = counts(wanted) and (given.dtype.kind not in "iu" or (is_numbered and is_first))
    if wanted is None or is_open or len(wanted) == 1 < len(given):
        axis.labels, axis.has_coords = given.rename(None), False
        axis.is_fixed, axis.are_numbers = True, is_numbered and given.min() < _LOW
        return array
    own, theirs = _comparable(given, wanted)
    is_shuffled = len(own) == len(theirs) and own.is_unique and own.isin(theirs).all()
    is_ambiguous = (is_numbered and counts(given)) or (
        axis.has_bare_data and (not counts(wanted) or (is_numbered and not axis.is_fixed))
    )
    if own.equals(theirs) or (is_shuffled and not is_ambiguous):
        axis.is_fixed, axis.has_moved = True, axis.has_moved or not own.equals(theirs)
        if getattr(given, "freq", None) and given.equals(wanted):  # which coords do not keep
            axis.labels = given.rename(None)
        if own.equals(theirs):
            return array
        return array.assign_coords({dim: own}).reindex({dim: theirs}).assign_coords({dim: wanted})
    if is_numbered and not is_shuffled:
        is_unrelated = (
            axis.has_coords
            and not axis.is_fixed
            and (given.min() < _LOW or not own.isin(theirs).any())
        )
        if is_unrelated or wanted.dtype.kind not in "iu":
            axis.numbers = axis.numbers or Axis()
            return _reindexed(argument, array, dim, axis.numbers).drop_vars(dim, errors="ignore")
    if counts(given) and not is_shuffled:
        return array.drop_vars(dim)
    extra, lacking = given[~own.isin(theirs)], wanted[~theirs.isin(own)]
    faults = [
        f"{verb} {list(labels[:3].map(str))}"
        for verb, labels in (("has", extra), ("lacks", lacking))
        if len(labels)
    ]
    source = f"the coords of {axis.name!r}" if axis.has_coords else "the other inputs"
    raise ValueError(
        f"The labels of {argument} are not those of {source}: its index (or columns) "
        f"{' and '.join(faults) or 'is in another order, and the data do not say which holds'}. "
        "Give it the same ones, as by `.reindex()`, or to go by position, pass `.to_numpy()`"
    )


def _check_unlabelled(argument: str, value: Any, axes: Sequence[Axis]) -> None:
    """Neither an expression nor an array can be reordered, so it must not seem to need that."""
    if all(counts(axis.labels) for axis in axes):
        return
    parts = []
    if isinstance(value, Variable):  # what is indexed by an array has an order of its own
        picked = (
            v
            for v in ancestors([value])
            if "AdvancedSubtensor" in type(v.owner and v.owner.op).__name__
        )
        parts = list(ancestors([value], blockers=list(picked)))
    arrays = [value] if isinstance(value, np.ndarray) else []
    for v, axis in product(parts, axes):
        for dim in named_dims(v):
            _check_dim(argument, dim, axis)
        for labels in getattr(labelled(argument, v), "indexes", {}).values():
            _check_order(f"A part of {argument}", labels, axis)
    arrays += [value_of(v) for v in parts if is_data(v) and labelled(argument, v) is None]
    for array, shape in product(arrays, (axis.moved_shape for axis in axes if axis.moved_shape)):
        if array.shape[: len(shape)] == shape:
            raise ValueError(
                f"The data are not in the order of their coords, and {argument} holds an array "
                "with no labels to say which order it is in. Give the coords the data's order"
            )


def _check_dim(argument: str, dim: str | None, axis: Axis, *, is_own: bool = False) -> None:
    """`is_own` if the dimension is known to lie along that axis."""
    model = pm.Model.get_context(error_if_none=False)
    if not model or counts(axis.labels) or (axis.has_coords and dim == axis.name):
        return
    coords, what = Axis.of(model, dim).labels, f"{argument} follows the coords of {dim!r}, and so"
    _check_order(what, coords, axis)
    is_named = is_own and not (counts(coords) or axis.are_numbers)
    if (
        is_named
        and not _differ_in_kind(coords, axis.labels)
        and not same_labels(coords, axis.labels)
    ):
        raise ValueError(f"{what} has other labels than the data. Give it the data's dimension")


def _differ_in_kind(*labels: Any) -> bool:
    """Whether only some are whole numbers, which then say nothing of the others."""
    return len({each.dtype.kind in "iu" for each in labels}) > 1


def _check_order(what: str, labels: pd.Index | None, axis: Axis) -> None:
    is_same = not counts(labels) and same_labels(labels, axis.labels)
    if is_same and not pd.Index.equals(*_comparable(labels, axis.labels)):
        raise ValueError(
            f"{what} has the data's labels in another order. Name its dimension in dims, or give "
            "the data its order"
        )
