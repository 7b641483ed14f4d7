"""Carry the parts of a model that vary in time past its end, with new rows of its data."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from numpy.typing import ArrayLike
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array
from pymc_stable._validation import as_floats
from pymc_stable.distributions.graphs.evaluation import value_of

Varying = Sequence[tuple[str, TensorVariable]]  # graphs with time last, each with its user's name


class Future:
    """The graphs are evaluated over past and future together, so that they may hold lags."""

    def __init__(
        self,
        varying: Varying,
        context: pm.Model,
        time_dim: str | None,
        length: int,
        horizon: int,
        data: Mapping[str, ArrayLike] | None,
    ) -> None:
        self._length, self._horizon = length, horizon
        self._context, self._time_dim = context, time_dim
        self._arguments = [argument for argument, _ in varying]
        self.graphs = [graph for _, graph in varying]
        self._new = self._new_values(self._named(data))

    def _named(self, data: Mapping[str, ArrayLike] | None) -> dict[Variable, ArrayLike]:
        if not isinstance(data, Mapping | None):
            raise TypeError(
                "data must be a dict from the names of pm.Data to their future rows, as in "
                f"data={{'x': rows}}, but got {type(data).__name__}"
            )
        known, given = {v.name: v for v in self._context.data_vars}, {}
        for name, rows in (data or {}).items():
            variable = known.get(name, known.get(f"{self._context.prefix}::{name}"))
            if variable is None:
                raise ValueError(f"The model has no pm.Data named {name!r}. It has {list(known)}")
            if max(value_of(variable).shape, default=0) < max(self._length - 1, 1):
                raise ValueError(f"data gives {name!r}, which does not vary in time")
            given[variable] = rows
        if given and not self._horizon:
            raise ValueError("data gives future rows, but there are no future times to use them")
        return given

    def _time_axis(self, variable: Variable) -> int | None:
        """By its dims, or else by its length: that of the series, or of its steps."""
        dims = self._context.named_vars_to_dims.get(variable.name, ())
        if self._time_dim and self._time_dim in dims:
            return dims.index(self._time_dim)
        fits = [size in (self._length, self._length - 1) for size in value_of(variable).shape]
        return fits.index(True) if any(fits) else None

    def _new_values(self, given: dict[Variable, ArrayLike]) -> dict[Variable, Array]:
        context = self._context
        used = set(ancestors(self.graphs, blockers=context.basic_RVs))
        in_time = [v for v in context.data_vars if v in given or self._time_axis(v) is not None]
        in_time = [v for v in in_time if v in used]
        if missing := [v.name for v in in_time if v not in given]:
            example = ", ".join(f"{name!r}: ..." for name in missing)
            raise ValueError(
                f"The {self._horizon} future rows of {missing} are needed: pass data={{{example}}}"
            )
        new = {v: self._lengthened(v, given[v]) for v in in_time}
        if isinstance(length := context.dim_lengths.get(self._time_dim), SharedVariable):
            new[length] = np.asarray(self._length + self._horizon)
        return new

    def _lengthened(self, variable: Variable, rows: ArrayLike) -> Array:
        """The rows may be the future's alone, or the past's too."""
        name, past, axis = variable.name, value_of(variable), self._time_axis(variable) or 0
        columns = self._context.coords.get(
            (*self._context.named_vars_to_dims.get(name, ()), None, None)[1]
        )
        if columns and isinstance(rows, pd.DataFrame) and rows.columns.inferred_type == "string":
            if missing := [column for column in columns if column not in rows]:
                raise ValueError(f"data[{name!r}] lacks the columns {missing}")
            rows = rows[list(columns)]
        values = as_floats(f"data[{name!r}]", rows)
        if past.ndim == 1 and values.shape[1:] == (1,):
            values = values[:, 0]
        wanted, whole = (
            (*past.shape[:axis], length, *past.shape[axis + 1 :])
            for length in (self._horizon, past.shape[axis] + self._horizon)
        )
        if values.shape not in (wanted, whole):
            raise ValueError(
                f"data[{name!r}] must have shape {wanted}, a row for each future time, but has "
                f"shape {values.shape}"
            )
        if not np.isfinite(values).all():
            raise ValueError(f"data[{name!r}] must be finite, but has missing or infinite values")
        if past.dtype.kind != "f" and (values.astype(past.dtype) != values).any():
            raise ValueError(
                f"data[{name!r}] has values that the model's {past.dtype} cannot hold. Give "
                "pm.Data floats"
            )
        return values if values.shape == whole else np.concatenate([past, values], axis)

    def with_new_rows(self, graphs: list[TensorVariable]) -> list[TensorVariable]:
        """`self.graphs`, once they are free of random variables, with the longer data."""
        shared = {}
        for old, values in self._new.items():  # a frozen model's data have a fixed length
            shape = [
                n if n == m else None for n, m in zip(old.type.shape, values.shape, strict=True)
            ]
            shared[old] = pytensor.shared(values.astype(old.dtype), shape=shape)
        with self.explaining():
            return clone_replace(graphs, shared, rebuild_strict=False)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Say why shapes may have clashed."""
        try:
            yield
        except (ValueError, IndexError, AssertionError) as error:
            if not self.graphs:
                raise
            advice = _cannot_go_on(set(self._arguments))
            cause = str(error).partition("\n")[0]
            raise ValueError(f"{advice}. Or the rows do not suit the model: {cause}") from error

    def check(self, longer: Sequence[Array], fitted: Sequence[Array] | None = None) -> None:
        """Of the graphs' values with the new rows and, if they are given, without."""
        for i, (argument, values) in enumerate(zip(self._arguments, longer, strict=True)):
            if values.shape[-1] != self._length + self._horizon:
                raise ValueError(_cannot_go_on({argument}))
            if fitted is not None and not np.allclose(
                values[..., : self._length], fitted[i], 1e-9, 1e-9 * np.abs(fitted[i]).max()
            ):
                raise ValueError(
                    f"The future rows change the past of {argument}. If the model centres or "
                    "scales its data, do that with fixed numbers"
                )
            if not np.isfinite(values).all():
                raise ValueError(f"The future rows put {argument} out of range: it is not finite")


def _cannot_go_on(arguments: set[str]) -> str:
    return (
        f"The future of {' or '.join(sorted(arguments))} is unknown. All that varies in time must "
        "come from pm.Data, whose future rows go in data=, and not from a plain array or from a "
        "free variable with an element for each time. Build the model again with pm.Data: there "
        "is no need to sample again"
    )
