"""Carry the parts of a model that vary in time past its end, with new rows of its data."""

from collections.abc import Collection, Iterator, Mapping, Sequence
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
from pytensor.tensor.basic import Alloc

from pymc_stable._types import Array, Numeric
from pymc_stable._validation import as_floats
from pymc_stable.kalman.mixing import Model, Term
from pymc_stable.series.graphs import shape_of, value_of

ARGUMENTS = SHOCKS, NOISE, DESIGN = "the shocks' law", "mu or the noise's law", "design"
_ARGUMENT_OF = [*[SHOCKS] * 4, *[NOISE] * 4, DESIGN]  # for each of `_in_time`
_TERM = [("alpha", 1e-300, 2), ("beta", -1, 1), ("mu", -np.inf, np.inf), ("sigma", 0, np.inf)]
_RANGES = [*_TERM, *_TERM, ("a weight", -np.inf, np.inf)]


def _in_time(model: Model) -> list[Numeric]:
    """All that may vary, with time as the last axis."""
    design = model.design.T if model.design.ndim > 1 else model.design[:, None]
    return [*model.shock[:4], *model.noise[:4], design]


class Future:
    """The graphs are evaluated over past and future together, so that they may hold lags."""

    def __init__(
        self,
        graphs: Model,
        context: pm.Model,
        time_dim: str | None,
        horizon: int,
        data: Mapping[str, ArrayLike] | None,
        needs: Collection[str],
    ) -> None:
        self._length, self._horizon = shape_of(graphs.noise.mu)[0], horizon
        self._context, self._time_dim = context, time_dim
        mu = graphs.noise.mu
        while mu.owner and isinstance(mu.owner.op, Alloc) and mu.owner.inputs[0].ndim:
            mu = mu.owner.inputs[0]  # as it was before it was stretched to the series' length
        parts = _in_time(graphs._replace(noise=graphs.noise._replace(mu=mu)))
        varies = [shape_of(part)[-1] > 1 for part in parts]
        self._places = [
            i
            for i, argument in enumerate(_ARGUMENT_OF)
            if argument in needs and varies[i] and horizon
        ]
        self._is_mu_fixed = shape_of(mu) == (1,)
        self.graphs = [parts[i] for i in self._places]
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
        shared = {
            old: pytensor.shared(values.astype(old.dtype), shape=old.type.shape)
            for old, values in self._new.items()
        }
        with self.explaining():
            return clone_replace(graphs, shared, rebuild_strict=False)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Say why shapes may have clashed."""
        try:
            yield
        except (ValueError, IndexError, AssertionError) as error:
            if not self._places:
                raise
            advice = _cannot_go_on({_ARGUMENT_OF[i] for i in self._places})
            cause = str(error).partition("\n")[0]
            raise ValueError(f"{advice}. Or the rows do not suit the model: {cause}") from error

    def model(self, fitted: Model, arrays: Sequence[Array], *, check: bool) -> Model:
        """`fitted` over all the times, given the values of `self.graphs`. Its mixing stays."""
        parts, total = _in_time(fitted), self._length + self._horizon
        if self._is_mu_fixed:
            parts[6] = np.broadcast_to(parts[6][:1], total)
        for i, longer in zip(self._places, arrays, strict=True):
            if longer.shape[-1] != total:
                raise ValueError(_cannot_go_on({_ARGUMENT_OF[i]}))
            slack = 1e-9 * np.abs(parts[i]).max() if check else 0
            if check and not np.allclose(longer[..., : self._length], parts[i], 1e-9, slack):
                raise ValueError(
                    f"The future rows change the past of {_ARGUMENT_OF[i]}. If the model centres "
                    "or scales its data, do that with fixed numbers"
                )
            name, low, high = _RANGES[i]
            if not (np.isfinite(longer) & (low <= longer) & (longer <= high)).all():
                raise ValueError(f"The future rows put {name} out of range, in {_ARGUMENT_OF[i]}")
            parts[i] = longer
        return fitted._replace(
            design=parts[8].T if fitted.design.ndim > 1 else fitted.design,
            shock=Term._make([*parts[:4], fitted.shock.mixing]),
            noise=Term._make([*parts[4:8], fitted.noise.mixing]),
        )


def _cannot_go_on(arguments: set[str]) -> str:
    return (
        f"The future of {' or '.join(sorted(arguments))} is unknown. All that varies in time must "
        "come from pm.Data, whose future rows go in data=, and not from a plain array or from a "
        "free variable with an element for each time. Build the model again with pm.Data: there "
        "is no need to sample again"
    )
