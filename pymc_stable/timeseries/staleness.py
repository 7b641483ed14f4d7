"""Notice that a model's data are no longer those that were sampled."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import predictive_call
from pymc_stable._types import Result
from pymc_stable._validation import warn
from pymc_stable.distributions.graphs.evaluation import value_of


def coords_of(model: pm.Model, dim: str | None) -> pd.Index | None:
    """The labels that the model has for a dimension."""
    labels = model.coords.get(dim)
    return None if labels is None else pd.Index(list(labels), tupleize_cols=False)


def changed_data(
    idata: Result,
    model: pm.Model,
    graphs: Sequence[TensorVariable],
    grown: tuple[int, int] | None = None,
) -> str | None:
    """The name of any data in the graphs that differ from the result's record of them.

    If the series has `grown` from one length to another, so must all data of that length.
    """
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
            before, now = sampled[name].values, value_of(data[name])
            if grown and before.shape[:1] == grown[:1]:
                if len(now) != grown[1]:
                    return name
                now = now[: grown[0]]
            if not np.array_equal(before.ravel(), now.ravel(), equal_nan=True):
                return name
    return None


def growth(idata: Result, model: pm.Model, series: TensorVariable) -> tuple[int, int] | None:
    """The length that was sampled and the present one, if the observed data are longer now."""
    sampled = getattr(idata, "observed_data", {})
    if series not in model.observed_RVs or series.name not in sampled:
        return None
    before, now = len(sampled[series.name]), value_of(model.rvs_to_values[series])
    if (new := now[before:]).size and not np.ptp(new) and (new.size > 1 or not new.any()):
        warn(
            f"The values added to {series.name!r} since sampling are all {new.flat[0]}, and are "
            "taken for real ones. If they only hold a place, set the data back"
        )
    return (before, len(now)) if new.size else None


def warn_if_drawn_on_new_data(drawn: Callable[[pm.Model], dict[TensorVariable, Apply]]) -> None:
    """With other laws that is how one forecasts. PyMC tells an Op nothing of its caller."""
    scope = predictive_call()
    if not isinstance(model := scope.get("model"), pm.Model):
        return
    for series, node in drawn(model).items():
        dim = (model.named_vars_to_dims.get(series.name) or [None])[0]
        idata, coords = scope.get("idata"), dict(scope.get("trace_coords", {}))
        coords |= getattr(getattr(idata, "observed_data", None), "indexes", {})
        has_moved = _has_moved(coords.get(dim), coords_of(model, dim))
        gaps, asked = f"{series.name}_unobserved", scope.get("var_names") or [series.name]
        redrawn = [*asked, *(scope.get("sample_vars") or ())]
        if gaps in model.named_vars and series.name in asked and gaps not in redrawn:
            warn(
                f"A predictive draw of {series.name!r} is a new series, but PyMC fills its gaps "
                f"from the fitted one, so it may leap there. Use '{series.name}_observed'"
            )
        if has_moved or changed_data(idata, model, [series, *node.inputs]):
            warn(
                f"The data or the times of {series.name!r} have changed since sampling. A "
                "posterior predictive draw is a new series from the start: whatever its labels, it "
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
