"""Notice that a model's data are no longer those that were sampled."""

import inspect
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph.op import Op
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable._types import Result
from pymc_stable._validation import warn
from pymc_stable.series.graphs import value_of


def coords_of(model: pm.Model, dim: str | None) -> pd.Index | None:
    """The labels that the model has for a dimension."""
    labels = model.coords.get(dim)
    return None if labels is None else pd.Index(list(labels), tupleize_cols=False)


def changed_data(idata: Result, model: pm.Model, graphs: Sequence[TensorVariable]) -> str | None:
    """The name of any data in the graphs that differ from the result's record of them."""
    needed = set(ancestors(graphs, blockers=model.basic_RVs))
    groups = {
        "observed_data": {
            v.name: model.rvs_to_values[v] for v in model.observed_RVs if v in needed
        },
        "constant_data": {v.name: v for v in model.data_vars if v in needed},
    }
    for group, data in groups.items():
        sampled = getattr(idata, group, {})
        for name in [name for name in data if name in sampled]:
            before, now = sampled[name].values.ravel(), value_of(data[name]).ravel()
            if not np.array_equal(before, now, equal_nan=True):
                return name
    return None


def warn_if_drawn_on_new_data(op: Op) -> None:
    """With other laws that is how one forecasts. PyMC tells an Op nothing of its caller."""
    frame = inspect.currentframe()
    while frame and frame.f_code is not inspect.unwrap(pm.sample_posterior_predictive).__code__:
        frame = frame.f_back
    scope = frame.f_locals if frame else {}
    if not isinstance(model := scope.get("model"), pm.Model):
        return
    for series in [rv for rv in model.basic_RVs if rv.owner.op is op]:
        (dim,) = model.named_vars_to_dims.get(series.name, [None])
        idata, coords = scope.get("idata"), dict(scope.get("trace_coords", {}))
        coords |= getattr(getattr(idata, "observed_data", None), "indexes", {})
        has_moved = _has_moved(coords.get(dim), coords_of(model, dim))
        if has_moved or changed_data(idata, model, [series, *series.owner.inputs]):
            warn(
                f"The data or the times of {series.name!r} have changed since sampling. A "
                "posterior predictive draw is a new series from init_dist: whatever its labels, it "
                "does not carry on from the data. To forecast, set the data back and call "
                f"pymc_stable.forecast(idata, {series.name!r}, horizon, data=...)"
            )


def _has_moved(before: object, now: pd.Index | None) -> bool:
    """A result may store the same dates in another type, so only like labels are compared."""
    if before is None or now is None:
        return False
    stored = pd.Index(before)
    is_like = stored.dtype.kind == now.dtype.kind and getattr(now, "tz", None) is None
    return len(stored) != len(now) or (is_like and bool((stored != now).any()))
