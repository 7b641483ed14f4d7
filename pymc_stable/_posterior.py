"""Read an observed Stable's data, and draws of its parameters, out of a result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
from pytensor.compile.mode import Mode
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from pymc_stable._types import Array
from pymc_stable.distributions.observed import observed_stables

_NAMES = ("alpha", "beta", "mu", "sigma")


class FittedStable(NamedTuple):
    name: str
    data: Array  # flat
    parameters: list[Array]  # alpha, beta, mu, sigma: a row a draw; one column, or one a point
    parameterization: str


def fitted_stable(
    idata: Any,
    var_name: str | None,
    model: pm.Model | None,
    parameters: Mapping[str, Any] | None,
    parameterization: str | None,
    count: int,
) -> FittedStable:
    """Take up to `count` evenly spaced draws. The arguments are those of `plot_fit`."""
    if not (hasattr(idata, "posterior") and hasattr(idata, "observed_data")):
        raise ValueError("idata needs a posterior and observed data: pass what pm.sample returned")
    available = idata.posterior.sizes["chain"] * idata.posterior.sizes["draw"]
    kept = np.linspace(0, available - 1, min(count, available)).astype(int)
    posterior = {
        name: values.values.reshape(available, *values.shape[2:])[kept]
        for name, values in idata.posterior.data_vars.items()
    }
    if model is None and parameters is None:
        model = pm.Model.get_context(error_if_none=False)

    if model is None or parameters is not None:
        name = _choose(var_name, list(idata.observed_data.data_vars), "variable")
        draws = _by_name(posterior, parameters or {}, kept.size)
        parameterization = parameterization or "S0"
    else:
        stables = {found.variable.name: found for found in observed_stables(model)}
        name = _choose(var_name, list(stables), "Stable")
        own = stables[name].parameterization
        draws = _from_model(model, stables[name].parameters, posterior, kept.size)
        if parameterization not in (None, own):
            raise ValueError(f"The model's {name} is in {own}: leave out `parameterization`")
        parameterization = own

    data = np.asarray(idata.observed_data[name].values, dtype=float)
    return FittedStable(
        name, data.ravel(), [_by_point(d, data.shape) for d in draws], parameterization
    )


def _choose(name: str | None, choices: list[str], kind: str) -> str:
    if not choices:
        raise ValueError(
            f"There is no observed {kind} to plot. One that is censored, truncated or inside a "
            "mixture has another law, and does not count"
        )
    if name is None and len(choices) == 1:
        return choices[0]
    if name is None or name not in choices:
        raise ValueError(f"Set var_name to the observed {kind} to plot, one of {choices}")
    return name


def _by_name(posterior: dict[str, Array], given: Mapping[str, Any], count: int) -> list[Array]:
    if unknown := set(given) - set(_NAMES):
        raise ValueError(f"Unknown names {sorted(unknown)} in parameters: use {', '.join(_NAMES)}")
    draws = []
    for name in _NAMES:
        source = given.get(name, name)
        if not isinstance(source, str):
            draws.append(np.broadcast_to(source, (count, *np.shape(source))))
        elif source in posterior:
            draws.append(posterior[source])
        else:
            raise ValueError(
                f"The posterior has no variable {source!r}. Pass model=, or give {name} a "
                "variable's name or a value in parameters="
            )
    return draws


def _from_model(
    model: pm.Model, graphs: list[Any], posterior: dict[str, Array], count: int
) -> list[Array]:
    needed = set(ancestors(graphs, blockers=model.basic_RVs))
    free = [rv for rv in model.free_RVs if rv in needed]
    if missing := [rv.name for rv in free if rv.name not in posterior]:
        raise ValueError(f"The posterior lacks {missing}: pass the model that was sampled")

    inputs = [rv.type() for rv in free]
    replacements = dict(zip(free, inputs, strict=True))
    for rv in needed.intersection(model.observed_RVs):  # as in an autoregression
        replacements[rv] = rv.type.filter_variable(model.rvs_to_values[rv])
    graphs = graph_replace(graphs, replacements, strict=False)
    # Run a few hundred times, so not worth a compiler's time.
    function = pytensor.function(inputs, graphs, mode=Mode("py", "fast_compile"))
    rows = [function(*(posterior[rv.name][i] for rv in free)) for i in range(count)]
    return [np.array(column) for column in zip(*rows, strict=True)]


def _by_point(draws: Array, shape: tuple[int, ...]) -> Array:
    if draws[0].size == 1:
        return draws.reshape(-1, 1)
    try:
        return np.array([np.broadcast_to(draw, shape).ravel() for draw in draws])
    except ValueError:
        raise ValueError(
            f"A parameter of shape {draws.shape[1:]} does not fit data of shape {shape}. "
            "Pass model=, holding the data that it was sampled with"
        ) from None
