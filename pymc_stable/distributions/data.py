"""What a distribution does with `observed=` before PyMC sees it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.basic import Variable

from pymc_stable._types import Array
from pymc_stable._validation import as_floats, rereadable
from pymc_stable.distributions.graphs.evaluation import numbers_in
from pymc_stable.distributions.labels import Axis, aligned, aligned_data, labelled, named_dims
from pymc_stable.stats.fitting.sample import warn_of_stale_values, warn_of_ties

_SHORTEST_SERIES = 100
_PARAMETERS = ("alpha", "beta", "mu", "sigma", "temper", "width")


def read_observed(name: str, observed: object) -> Variable | Array | None:
    """Pass numbers through the package's reader. PyMC would take a date for a number."""
    if observed is None or isinstance(observed, Variable):
        return observed
    return as_floats(f"The observed data of {name}", observed)


def read_table(
    name: str,
    observed: object,
    dims: str | Sequence[str] | None,
    given: Mapping[str, Any],
    least: int = 1,
) -> tuple[Variable | Array | None, list[Axis]]:
    """The data in the order of the coords, and the axes to which the parameters must keep."""
    model, argument = pm.modelcontext(None), f"The observed data of {name}"
    array = labelled(argument, observed)
    data = read_observed(name, observed) if array is None else array
    names = [dims] if isinstance(dims, str) else [*(dims or named_dims(data))]
    arrays = (data, *(labelled(key, value) for key, value in given.items()))
    count = len(names) or max(least, *(getattr(each, "ndim", 0) for each in arrays))
    axes = [Axis.of(model, dim) for dim in names or [None] * count]
    data = aligned_data(f"the observed data of {name}", data, axes)
    return data if array is None else data.values, axes


def read_arguments(
    name: str, observed: object, args: Sequence[Any], kwargs: dict[str, Any]
) -> tuple[Variable | Array | None, tuple[Any, ...], dict[str, Any]]:
    """Those of a scalar law, all in one order."""
    keys = _PARAMETERS[: min(len(args), 4)]
    named = {key: kwargs[key] for key in _PARAMETERS if key in kwargs}
    given = dict(zip(keys, args, strict=False)) | named
    data, axes = read_table(name, observed, kwargs.get("dims"), given)
    first = [aligned(key, rereadable(value), axes) for key, value in zip(keys, args, strict=False)]
    later = {key: aligned(key, rereadable(value), axes) for key, value in named.items()}
    return data, (*first, *args[len(keys) :]), kwargs | later


def check_for_ties(name: str, observed: Variable | Array | None) -> None:
    """Warn once: of all the data, or of one series in a table, which may have its own law."""
    values = numbers_in(observed)
    if values is None or warn_of_ties(name, values[np.isfinite(values)]):
        return
    if values.ndim > 1 and max(values.shape) >= _SHORTEST_SERIES:
        table = np.moveaxis(values, np.argmax(values.shape), -1)
        for index in np.ndindex(table.shape[:-1]):
            series = table[index][np.isfinite(table[index])]
            if warn_of_ties(f"Series {', '.join(map(str, index))} of {name}", series):
                return


def check_for_stale_values(name: str, observed: Variable | Array | None, width: object) -> None:
    """The same for rounded data, if their width is known."""
    values, widths = numbers_in(observed), numbers_in(read_observed(name, width))
    if values is not None and widths is not None:
        values, widths = np.broadcast_arrays(values, widths)
        warn_of_stale_values(name, values[np.isfinite(values)], widths[np.isfinite(values)])
