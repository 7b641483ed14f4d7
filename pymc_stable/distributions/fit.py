"""A result of sampling, read by its labels and in its model's order."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_stable._types import Array, Result
from pymc_stable._validation import as_floats, warn
from pymc_stable.distributions.labels import Axis, aligned

_DRAWS = ("chain", "draw")


class Fit:
    """`coords` are the labels that the model had when it was sampled, where it has others now."""

    def __init__(
        self, idata: Result, model: pm.Model | None, coords: Mapping[str, pd.Index] | None = None
    ) -> None:
        self._idata, self._model, self._coords = idata, model, coords or {}
        groups = (getattr(idata, name, {}) for name in ("constant_data", "observed_data"))
        self.records = {name: array for group in groups for name, array in group.items()}
        self.statistics = set(getattr(idata, "sample_stats", ()))
        self._is_reordered = False  # whether any of those had their labels in another order

    @cached_property
    def posterior(self) -> xr.Dataset:
        """With a chain and a draw for dimensions, even if one of each was picked."""
        if not hasattr(self._idata, "posterior"):
            raise ValueError("idata has no posterior: pass what pm.sample returned")
        drawn = getattr(self._idata.posterior, "to_dataset", self._idata.posterior.copy)()
        drawn = drawn.expand_dims([dim for dim in _DRAWS if dim not in drawn.dims])
        if not drawn.sizes["chain"] * drawn.sizes["draw"]:
            raise ValueError("The posterior has no draws. Keep at least one")
        return _complete(drawn, [rv.name for rv in self._model.free_RVs] if self._model else ())

    def draws_of(self, name: str) -> Array:
        """With the chains and the draws on its first two axes."""
        if name not in self.posterior:
            raise ValueError(
                f"The posterior lacks {[name]}. Pass the model that was sampled, and keep its "
                "parameters in the result"
            )
        drawn = self.posterior[name].transpose(*_DRAWS, ...)
        drawn = drawn.drop_vars(_DRAWS, errors="ignore")
        axes = self._axes(name, drawn.dims[2:])
        if self._is_reordered and any(axis.labels is None for axis in axes):
            raise ValueError(
                f"The result has the model's labels in another order, and {name!r} has no dims by "
                "which to follow them. Give the model and the result the coords that were sampled"
            )
        values = aligned(f"the posterior's {name!r}", drawn, [*map(Axis, _DRAWS), *axes])
        return values.values.astype(drawn.dtype, copy=False)

    def stored(self, name: str) -> Array | None:
        """Some data as they were sampled. ArviZ adds an axis to a single number."""
        if (array := self.records.get(name)) is None:
            return None
        values = aligned(f"the result's {name!r}", array, self._axes(name, array.dims))
        values = np.asarray(values, array.dtype)
        self._is_reordered |= not np.array_equal(values, array, True)
        return values

    def _axes(self, name: str, own: Sequence[str]) -> list[Axis]:
        """By the model's dims for that variable, or else by the result's `own`."""
        model, coords = self._model, self._coords
        dims = (model and model.named_vars_to_dims.get(name)) or own
        return [
            Axis.of(model, dim) if model and dim not in coords else Axis(dim, coords.get(dim), True)
            for dim in dims
        ]

    def like(self, name: str, argument: str, value: ArrayLike) -> Array:
        """Numbers that go with some stored data, in the order in which `stored` gives those."""
        return as_floats(
            argument, aligned(argument, value, self._axes(name, self.records[name].dims))
        )

    def differs(self, name: str, values: Array) -> bool:
        """From the record, if there is one. PyMC renames observed data that have gaps."""
        try:
            before = self.stored(name)
        except ValueError:  # it has other labels
            return True
        if before is None:
            twin = name.removesuffix("_observed") + "_observed" * (not name.endswith("_observed"))
            return twin in self.records
        return not np.array_equal(before.ravel(), values.ravel(), equal_nan=True)


def data_in(model: pm.Model, graphs: Sequence[Variable]) -> dict[str, Variable]:
    """The observed values and the pm.Data on which the graphs depend, by name."""
    needed = set(ancestors(graphs, blockers=model.basic_RVs))
    found = (v for v in (*model.observed_RVs, *model.data_vars) if v in needed)
    return {v.name: model.rvs_to_values.get(v, v) for v in found}


def _complete(posterior: xr.Dataset, free: Sequence[str]) -> xr.Dataset:
    """The most draws, equally many from each chain that is kept, of which none is incomplete.

    After Ctrl-C, nutpie pads the shorter chains with NaN in every variable. A Deterministic may be
    NaN in a sound draw, but none of the `free` variables may.
    """
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    is_broken, paddings = np.zeros(shape, bool), []
    for name, variable in posterior.data_vars.items():
        if variable.dtype.kind == "f" and variable.size and {"chain", "draw"} <= {*variable.dims}:
            values = variable.transpose("chain", "draw", ...).values
            is_finite, axes = np.isfinite(values), tuple(range(2, values.ndim))
            paddings.append(~is_finite.any(axis=axes))
            if name in free:
                is_broken |= ~is_finite.all(axis=axes)
    if paddings:
        is_broken |= np.all(paddings, axis=0)
    if not is_broken.any():
        return posterior
    longest_first = np.argsort(is_broken.sum(axis=1), kind="stable")
    is_whole = np.logical_and.accumulate(~is_broken[longest_first])
    totals = is_whole.sum(axis=1) * np.arange(1, shape[0] + 1)
    if not totals.any():
        raise ValueError("Every draw of the posterior has NaN or infinite values. Sample again")
    last = np.flatnonzero(totals == totals.max())[-1]
    warn(
        f"{is_broken.sum()} of the posterior's {is_broken.size} draws are incomplete, as happens "
        f"if sampling is interrupted. They are dropped, which leaves {is_whole[last].sum()} draws "
        f"in each of {last + 1} of the {shape[0]} chains"
    )
    chains, draws = np.sort(longest_first[: last + 1]), np.flatnonzero(is_whole[last])
    return posterior.isel(chain=chains, draw=draws)
