"""Read an observed Stable's data, and draws of its parameters, out of a result."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from pymc_stable._pymc import PartialObservedRV
from pymc_stable._types import Array, Result
from pymc_stable._validation import warn
from pymc_stable.distributions.bins import edge
from pymc_stable.distributions.fit import Fit
from pymc_stable.distributions.graphs.draws import at_draws, stacked
from pymc_stable.distributions.graphs.wrappers import Kind, read_law
from pymc_stable.distributions.multivariate import MvStableRV
from pymc_stable.distributions.observed import observed_stables, where_present
from pymc_stable.distributions.rounded import RoundedStableRV
from pymc_stable.distributions.truncated import TruncatedRoundedRV
from pymc_stable.parameterizations import check_tempered_form
from pymc_stable.stats.fitting.result import NAMES, TEMPERED_NAMES

Sources = Mapping[str, str | ArrayLike]  # for each parameter, a variable's name or a value
Draws = Mapping[str, Callable[[], Array]]  # a variable is read only if it is needed
_GROUPS = ("posterior", "constant_data", "observed_data")


class FittedStable(NamedTuple):
    """A parameter, bound or width has a row for each draw, and a column for each point or one."""

    name: str
    data: Array  # flat and finite
    parameterization: str
    kind: Kind
    parameters: list[Array]  # alpha, beta, mu and sigma
    bounds: list[Array]  # lower and upper; none if it is plain
    width: Array | None  # if it is rounded
    temper: Array | None


class _Graphs(NamedTuple):
    parameterization: str
    kind: Kind
    graphs: Sequence[Variable]  # the parameters with any temper, any bounds, and then any width
    is_rounded: bool = False
    is_tempered: bool = False


def fitted_stable(
    idata: Result,
    var_name: str | None,
    model: pm.Model | None,
    parameters: Sources | None,
    parameterization: str | None,
    count: int,
) -> FittedStable:
    """Take up to `count` evenly spaced draws. The arguments are those of `plot_fit`."""
    if not (hasattr(idata, "posterior") and hasattr(idata, "observed_data")):
        raise ValueError("idata needs a posterior and observed data: pass what pm.sample returned")
    if model is not None and hasattr(model, "backend") and not hasattr(model, "named_vars"):
        # It is Bambi's, which alone can read its own result.
        idata, model = model.predict(idata, inplace=False), model.backend.model
    fit = Fit(idata, model, _sampled_coords(idata, model))
    available = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    kept = np.linspace(0, available - 1, min(count, available)).astype(int)

    def read(name: str) -> Array:
        values = fit.draws_of(name)
        return values.reshape(available, *values.shape[2:])[kept]

    posterior = {str(name): partial(read, name) for name in fit.posterior.data_vars}

    if model is None or parameters is not None:
        name = _choose(var_name, list(idata.observed_data.data_vars), "variable")
        given = {
            k: v if isinstance(v, str) else fit.like(name, k, v)
            for k, v in (parameters or {}).items()
        }
        draws = _by_name(posterior, given, kept.size)
        law = _Graphs(parameterization or "S0", "plain", (), is_tempered=len(draws) > len(NAMES))
        if law.is_tempered and draws[-1].any():
            check_tempered_form(law.parameterization)
    else:
        laws = observed_laws(model) | (_observed_margins(model) if var_name else {})
        name = _choose(var_name, list(laws), "Stable")
        law = laws[name]
        if parameterization not in (None, law.parameterization):
            raise ValueError(
                f"The model's {name} is in {law.parameterization}: leave out `parameterization`"
            )
        sources = list(model.free_RVs)
        if idata.posterior.attrs.get("modeling_interface") == "bambi":
            sources += _stored_by_bambi(model, law.graphs, posterior)
        stored = _stored_data(model, idata, fit)
        draws = _from_model(model, law.graphs, sources, posterior, stored, kept.size)

    data = np.asarray(fit.stored(name), dtype=float)
    finite = np.isfinite(data).ravel()
    draws = [_by_point(d, data.shape) for d in draws]
    draws = [d if d.shape[1] == 1 else d[:, finite] for d in draws]
    label, points = name.removesuffix("_observed"), data.ravel()[finite]
    width = draws.pop() if law.is_rounded else None
    temper = draws.pop(4) if law.is_tempered else None
    return FittedStable(
        label, points, law.parameterization, law.kind, draws[:4], draws[4:], width, temper
    )


def observed_laws(model: pm.Model) -> dict[str, _Graphs]:
    """The scalar ones, or if there are none, the multivariate ones."""
    laws = {}
    for found in observed_stables(model):
        graphs = [*found.parameters, *(found.bounds if found.kind != "plain" else [])]
        laws[found.variable.name] = _Graphs(
            found.parameterization, found.kind, graphs, is_tempered=found.is_tempered
        )
    for variable in model.observed_RVs:
        has_gaps = isinstance(variable.owner.op, PartialObservedRV)
        node = variable.owner.inputs[0].owner if has_gaps else variable.owner
        if law := read_law(node, RoundedStableRV) or read_law(node, TruncatedRoundedRV):
            *graphs, width, lower, upper = law.inputs
            if law.kind != "plain":  # the edges of the bins that are neither lost nor pooled
                side = 1 if law.kind == "truncated" else -1
                graphs += [edge(lower, side, width), edge(upper, -side, width)]
            graphs.append(width)
            if has_gaps:
                graphs = [where_present(graph, variable.owner.inputs[1]) for graph in graphs]
            laws[variable.name] = _Graphs(
                law.op.parameterization, law.kind, graphs, is_rounded=True
            )
    return laws or _observed_margins(model)


def _observed_margins(model: pm.Model) -> dict[str, _Graphs]:
    """Each element of an `MvStable` is a symmetric Stable."""
    laws = {}
    for variable in model.observed_RVs:
        if isinstance(variable.owner.op, MvStableRV):
            alpha, mu, factor = variable.owner.inputs[-3:]
            sigma = pt.sqrt(pt.sum(pt.tril(factor) ** 2, axis=-1))
            laws[variable.name] = _Graphs(
                "S0", "plain", [alpha[..., None], pt.zeros(()), mu, sigma]
            )
    return laws


def _choose(name: str | None, choices: list[str], kind: str) -> str:
    if not choices:
        raise ValueError(
            f"There is no observed {kind} to plot. One inside a mixture or a state space has "
            "another law, and does not count"
        )
    if name is None and len(choices) == 1:
        return choices[0]
    for choice in (name, f"{name}_observed"):  # PyMC renames a variable that has missing values
        if choice in choices:
            return choice
    raise ValueError(f"Set var_name to the observed {kind} to plot, one of {choices}")


def _by_name(posterior: Draws, given: Sources, count: int) -> list[Array]:
    if unknown := set(given) - set(TEMPERED_NAMES):
        known = ", ".join(TEMPERED_NAMES)
        raise ValueError(f"Unknown names {sorted(unknown)} in parameters: use {known}")
    draws = []
    for name in TEMPERED_NAMES if "temper" in {*given, *posterior} else NAMES:
        source = given.get(name, name)
        if not isinstance(source, str):
            draws.append(np.broadcast_to(source, (count, *np.shape(source))))
        elif source in posterior:
            draws.append(posterior[source]())
        else:
            raise ValueError(
                f"The posterior has no variable {source!r}. Pass model=, or give {name} a "
                "variable's name or a value in parameters="
            )
    return draws


def _sampled_coords(idata: Result, model: pm.Model | None) -> dict[str, pd.Index]:
    """`pm.set_data` may have changed those of the data's dims. With no model, the data's hold."""
    groups = [getattr(idata, name) for name in _GROUPS if hasattr(idata, name)]
    coords = {dim: labels for group in groups for dim, labels in group.indexes.items()}
    if model is None:
        return coords
    dims = {dim for v in model.data_vars for dim in model.named_vars_to_dims.get(v.name, ())}
    return {dim: coords[dim] for dim in dims & coords.keys()}


def _stored_data(model: pm.Model, idata: Result, fit: Fit) -> dict[Variable, Array]:
    """The model's data as they were when it was sampled: `pm.set_data` may have changed them."""
    groups = [getattr(idata, name) for name in _GROUPS if hasattr(idata, name)]
    arrays = {
        name: np.asarray(fit.stored(name)) for name in fit.records if name in model.named_vars
    }
    sizes = {dim: np.array(size) for group in groups for dim, size in group.sizes.items()}
    stored = {model.dim_lengths[dim]: sizes[dim] for dim in sizes.keys() & model.dim_lengths.keys()}
    stored |= {v: arrays[v.name] for v in model.data_vars if v.name in arrays}
    stored = {v: value for v, value in stored.items() if isinstance(v, SharedVariable)}
    for rv in model.observed_RVs:  # as in an autoregression
        if rv.name in arrays:
            stored[rv] = arrays[rv.name]
            if isinstance(model.rvs_to_values[rv], SharedVariable):
                stored[model.rvs_to_values[rv]] = arrays[rv.name]
    return stored


def _stored_by_bambi(
    model: pm.Model, graphs: Sequence[Variable], posterior: Draws
) -> list[Variable]:
    """Deterministics to read in place of the free variables, which Bambi drops or shifts."""
    found = [v for v in model.deterministics if v.name in posterior and v.ndim < 2]
    if set(ancestors(graphs, blockers=found)).intersection(model.deterministics).difference(found):
        warn(
            "Bambi's result does not fit its PyMC model: it drops offsets unless "
            "omit_offsets=False, and shifts an intercept that has predictors beside it. So this "
            "plot may be wrong. Pass the Bambi model itself as model="
        )
    return found


def _from_model(
    model: pm.Model,
    graphs: Sequence[Variable],
    sources: Sequence[Variable],
    posterior: Draws,
    stored: dict[Variable, Array],
    count: int,
) -> list[Array]:
    needed = set(ancestors(graphs, blockers=[*sources, *model.observed_RVs]))
    free = [v for v in sources if v in needed]
    absent = needed.intersection(model.basic_RVs).difference(stored)
    if missing := sorted(rv.name for rv in absent if rv.name not in posterior):
        raise ValueError(f"The posterior lacks {missing}: pass the model that was sampled")

    # ArviZ adds an axis to a single number.
    fixed = {v: stored[v] if v.ndim else stored[v].reshape(()) for v in needed if v in stored}
    return stacked(at_draws(graphs, {rv: posterior[rv.name]() for rv in free}, count, fixed))


def _by_point(draws: Array, shape: tuple[int, ...]) -> Array:
    if draws[0].size == 1:
        return draws.reshape(-1, 1)
    try:
        return np.array([np.broadcast_to(draw, shape).ravel() for draw in draws])
    except ValueError:
        raise ValueError(
            f"A parameter of shape {draws.shape[1:]} does not fit data of shape {shape}. "
            "Pass the model that was sampled"
        ) from None
