"""What comes after the data that were sampled: new observations, their times, and rows of data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable

from pymc_stable._dates import Times, in_terms_of, read_times
from pymc_stable._types import Array
from pymc_stable._validation import as_floats
from pymc_stable.distributions.graphs.evaluation import value_of
from pymc_stable.distributions.labels import Axis, aligned, counts, same_labels
from pymc_stable.timeseries.calendars import check_order, continued
from pymc_stable.timeseries.inputs import read_values


def with_observed(
    past: Array, times: Times, axes: Sequence[Axis], observed: ArrayLike
) -> tuple[Array, Times]:
    """The whole series, and its times as far as they are known. `past` has NaN where it may."""
    own, start = Axis(axes[0].name), 0
    columns = replace(axes[1], has_bare_data=False) if past.ndim > 1 else Axis()
    given = aligned("observed", observed, [own, columns], from_first=True)
    new = read_values(given, is_table=past.ndim > 1, may_be_blank=True)
    if own.labels is not None and not counts(own.labels):
        check_order("observed", reading := read_times("observed", own.labels, times))
        later = in_terms_of(reading.values, times.values)
        is_whole = own.labels.dtype.kind in "iu" and _begins_with(new, past)  # whatever its numbers
        if counts(times.values) and (is_whole or later is None):
            times = reading
        elif later is not None and (not is_whole or later[0] == times.values[0]):
            start = int((times.values < later[0]).sum())
            if not (
                later[: len(past) - start].equals(times.values[start:])
                and _joins_on(later, times.values)
            ):
                raise ValueError(
                    f"observed runs from {later[0]} to {later[-1]}, and the fitted times from "
                    f"{times.values[0]} to {times.values[-1]}. It must begin among those or just "
                    "after them, and have every one from there on. Pass a window that does"
                )
            times = times._replace(values=times.values[:start].append(later))
    if not _begins_with(new, past[start:]):
        raise ValueError(
            f"observed must begin with the {len(past) - start} values that were fitted, and go on "
            "with the new ones. Join the two, as by pd.concat, or give both their dates. If the "
            "past has changed, sample again"
        )
    return np.concatenate([past[:start], new]), times


def _joins_on(later: pd.Index, known: pd.Index) -> bool:
    """With no overlap, a longer wait than any before it may hide points that are left out."""
    longest = (known[1:] - known[:-1]).max() if len(known) > 1 else None
    return later[0] <= continued(known, 1)[-1] or (
        longest is not None and later[0] - known[-1] <= longest
    )


def _begins_with(new: Array, past: Array) -> bool:
    """To the digits that a file may keep."""
    is_known, head = ~np.isnan(past), new[: len(past)]
    return head.shape == past.shape and np.allclose(head[is_known], past[is_known], 1e-6, 0)


def time_axis(
    model: pm.Model, name: str, shape: tuple[int, ...], time_dim: str | None, length: int
) -> int | None:
    """That of some data: by their dims, or else by the length of the series or of its steps."""
    dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
    if time_dim and time_dim in dims:
        return dims.index(time_dim)
    is_other = [bool(model.coords.get(time_dim) and model.coords.get(dim)) for dim in dims]
    fits = [
        size == length - 1 or (size == length and not other)
        for size, other in zip(shape, is_other, strict=False)
    ]
    return fits.index(True) if any(fits) else None


def with_rows(
    model: pm.Model,
    data: Mapping[str, ArrayLike] | None,
    times: Times,
    own: Sequence[Axis],
    lengths: tuple[int, int],
) -> tuple[dict[Variable, Array], Times]:
    """Each pm.Data in `data`, from the model's length to the whole, and any dates that it adds."""
    if not isinstance(data, Mapping | None):
        raise TypeError(
            "data must be a dict from the names of pm.Data to their future rows, as in "
            f"data={{'x': rows}}, but got {type(data).__name__}"
        )
    (length, total), known, read = lengths, {v.name: v for v in model.data_vars}, {}
    for name, rows in (data or {}).items():
        if (variable := known.get(name, known.get(f"{model.prefix}::{name}"))) is None:
            raise ValueError(f"The model has no pm.Data named {name!r}. It has {list(known)}")
        if max(shape := value_of(variable).shape or (0,)) < max(length - 1, 1):
            raise ValueError(f"data gives {name!r}, which does not vary in time")
        if total == length:
            raise ValueError("data gives future rows, but there are no future times to use them")
        axis = time_axis(model, variable.name, shape, own[0].name, length) or 0
        dims = model.named_vars_to_dims.get(variable.name) or [None] * len(shape)
        axes = [Axis(dim) if i == axis else Axis.of(model, dim) for i, dim in enumerate(dims)]
        argument = f"data[{name!r}]"
        rows = aligned(argument, rows, [*axes, Axis()][: max(len(axes), 2)], from_first=True)
        if len(axes) > 1 and not axes[1].has_coords and same_labels(axes[1].labels, own[1].labels):
            rows = aligned(argument, rows, [Axis(), Axis(labels=own[1].labels)])  # the table's
        read[variable] = argument, as_floats(argument, rows), axis, axes[axis]

    whole, may_sort = {}, not any(counts(along.labels) for *_, along in read.values())
    for variable, (argument, rows, axis, along) in read.items():
        if not counts(along.labels):
            reading = read_times(argument, along.labels, times)
            is_unrelated = own[0].labels is None or (along.are_numbers and own[0].has_coords)
            later = (
                None
                if is_unrelated and (along.are_numbers or counts(times.values))
                else in_terms_of(reading.values, times.values)
            )
            if later is None or not may_sort:
                check_order(argument, reading)
            if later is not None:
                rows = rows.take(order := np.argsort(later, kind="stable"), axis)
                times = _with_times_of_rows(argument, times, later[order], total)
        whole[variable] = _lengthened(argument, value_of(variable), rows, axis, total - length)
    return whole, times


def _with_times_of_rows(argument: str, times: Times, later: pd.Index, total: int) -> Times:
    known, count = times.values, total - len(times.values)
    joined = known.append(later[-count:]) if count else known
    is_next = len(joined) == total and (not count or joined[len(known)] > known[-1])
    if not (is_next and joined[-len(later) :].equals(later)):
        raise ValueError(
            f"The {len(later)} times of {argument} run from {later[0]} to {later[-1]}, but must "
            + (f"be the next {count} after" if count else "be the series' own, up to")
            + f" {known[-1]}. Pick those rows by date, or to go by position, pass `.to_numpy()`"
        )
    return times._replace(values=joined)


def _lengthened(argument: str, past: Array, rows: Array, axis: int, count: int) -> Array:
    """The rows may begin with some of the past's."""
    rows = rows[:, 0] if past.ndim == 1 and rows.shape[1:] == (1,) else rows
    wanted = (*past.shape[:axis], count, *past.shape[axis + 1 :])
    shared = rows.shape[axis] - count if rows.ndim == past.ndim else 0
    if shared > 0 and _begins_with(rows.swapaxes(0, axis), past.swapaxes(0, axis)[-shared:]):
        rows = (
            rows.take(range(shared, shared + count), axis) if shared <= past.shape[axis] else rows
        )
    if rows.shape != wanted:
        raise ValueError(
            f"{argument} must have shape {wanted}, a row for each future time, but has shape "
            f"{rows.shape}. Any rows before those must be the model's own: the past cannot change"
        )
    if not np.isfinite(rows).all():
        raise ValueError(f"{argument} must be finite, but has missing or infinite values")
    if past.dtype.kind != "f" and (rows.astype(past.dtype) != rows).any():
        raise ValueError(
            f"{argument} has values that the model's {past.dtype} cannot hold. Give pm.Data floats"
        )
    return np.concatenate([past, rows], axis)
