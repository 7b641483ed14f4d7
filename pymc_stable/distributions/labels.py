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

_ROW_NUMBERS = "dim_rows"  # like xarray's own "dim_0", such a name says nothing of the axis


@dataclass
class Axis:
    """If it lacks a name or labels, it takes those of the first input that has them."""

    name: str | None = None
    labels: pd.Index | None = None
    has_coords: bool = False
    has_bare_data: bool = False  # observed data with no labels along it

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
    if array is None and isinstance(value, Variable):
        _check_coords(argument, value, axes)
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
    for axis in axes:
        axis.has_bare_data = data is not None and counts(axis.labels)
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
    if wanted is not None and len(given) == 1 < len(wanted) and given[0] not in wanted:
        return array.drop_vars(dim)  # a lone column, which stands for all
    # Shuffled rows keep their numbers, and coords that only count do not ask to undo that.
    is_open = counts(wanted) and (given.dtype.kind not in "iu" or (is_numbered and axis.has_coords))
    if wanted is None or is_open or len(wanted) == 1 < len(given):
        axis.labels, axis.has_coords = given.rename(None), False
        return array
    own, theirs = _comparable(given, wanted)
    if own.equals(theirs):
        if getattr(given, "freq", None) and given.equals(wanted):  # which coords do not keep
            axis.labels = given.rename(None)
        return array
    is_shuffled = len(own) == len(theirs) and own.is_unique and own.isin(theirs).all()
    is_ambiguous = (is_numbered and counts(given)) or (axis.has_bare_data and not counts(wanted))
    if is_shuffled and not is_ambiguous:
        return array.assign_coords({dim: own}).reindex({dim: theirs}).assign_coords({dim: wanted})
    if not is_shuffled and (counts(given) or (is_numbered and not own.isin(theirs).any())):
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


def _check_coords(argument: str, graph: Variable, axes: Sequence[Axis]) -> None:
    """An expression has no dims, so it cannot be reordered. One that indexes has its own order."""
    model = pm.Model.get_context(error_if_none=False)
    axes = [axis for axis in axes if not counts(axis.labels)]
    parts = list(ancestors([graph])) if model and axes else []
    if any(v.owner and "AdvancedSubtensor" in type(v.owner.op).__name__ for v in parts):
        return
    orders = {dim: Axis.of(model, dim).labels for dim in {d for v in parts for d in named_dims(v)}}
    for array in (array for v in parts if (array := labelled(argument, v)) is not None):
        orders |= {f"a part's {dim}": labels for dim, labels in array.indexes.items()}
    for (dim, own), axis in product(orders.items(), axes):
        is_same = not counts(own) and same_labels(own, axis.labels)
        if is_same and not pd.Index.equals(*_comparable(own, axis.labels)):
            raise ValueError(
                f"{argument} follows the coords of {dim!r}, but the data have those labels in "
                "another order. Name that dimension in dims, or give the data its order"
            )
