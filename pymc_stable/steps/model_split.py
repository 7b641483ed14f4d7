"""Split a model into its Stable likelihoods and the rest, as functions of a step's variables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors

from pymc_stable.distributions.observed import as_plain_tensor, observed_stables
from pymc_stable.parameterizations import standard_form

Point = dict[str, np.ndarray]


class StableLikelihood(NamedTuple):
    """An observed Stable. The parameters are as the user gave them, in terms of value variables."""

    variable: Any
    parameterization: str
    observed: Any
    alpha: Any
    beta: Any
    mu: Any
    sigma: Any

    @property
    def parameters(self) -> list[Any]:
        return [self.alpha, self.beta, self.mu, self.sigma]


class ModelSplit:
    """A model as one step sees it.

    The step's variables are one flat, unconstrained `position`. Every other variable stays where
    the latest `enter` found it.

    Attributes
    ----------
    vars : list
        The step's value variables.
    feeders : list
        Every value variable on which an observed Stable's parameters depend directly.
    likelihoods : list of StableLikelihood
        The observed Stables that the step's variables feed.
    slices : dict
        Where each of `vars` lies in a position, by name.
    """

    def __init__(
        self,
        model: pm.Model,
        variables: Any,
        step_name: str,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
    ) -> None:
        self.model = model
        likelihoods = _find_likelihoods(model, step_name)
        self.feeders = self.inputs_of(p for found in likelihoods for p in found.parameters)
        self.vars = _choose_variables(model, variables, self.feeders, step_name)
        self.likelihoods = [found for found in likelihoods if self._moves(found.parameters)]

        self._compile_kwargs = compile_kwargs or {}
        self._initial_point = model.initial_point(0) if initial_point is None else initial_point
        self._shapes = {var.name: np.shape(self._initial_point[var.name]) for var in self.vars}
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes.values()]).tolist()
        self.slices = dict(zip(self._shapes, map(slice, [0, *ends], ends), strict=False))
        self.size: int = ends[-1]
        self._others = [var for var in model.value_vars if var not in self.vars]
        self._other_values: list[np.ndarray] = []
        rvs = [model.values_to_rvs[var] for var in self.vars]
        self._untransformed = self.interpret(
            [as_plain_tensor(graph) for graph in model.replace_rvs_by_values(rvs)]
        )

    @property
    def has_other_variables(self) -> bool:
        return bool(self._others)

    def inputs_of(self, graphs: Iterable[Any]) -> list[Any]:
        """Return the value variables on which `graphs` depend, in the model's order."""
        found = set(ancestors(list(graphs)))
        return [var for var in self.model.value_vars if var in found]

    def coordinates_behind(self, graphs: Iterable[Any]) -> np.ndarray:
        """Mark the coordinates of a position on which `graphs` depend."""
        marks = np.zeros(self.size, dtype=bool)
        for var in self.inputs_of(graphs):
            if var in self.vars:
                marks[self.slices[var.name]] = True
        return marks

    def enter(self, point: Point) -> np.ndarray:
        """Hold the other variables at `point`, and return the step's position there."""
        self._other_values = [np.asarray(point[var.name], var.dtype) for var in self._others]
        position = np.empty(self.size)
        for name, where in self.slices.items():
            position[where] = np.ravel(point[name])
        return position

    def leave(self, point: Point, position: np.ndarray) -> Point:
        """Return a copy of `point` with the step's variables at `position`."""
        return point | {
            var.name: position[self.slices[var.name]]
            .reshape(self._shapes[var.name])
            .astype(var.dtype)
            for var in self.vars
        }

    def log_prior(self) -> Any:
        """Return the graph of all else that the position changes: priors, potentials, data."""
        model, stables = self.model, [found.variable for found in self.likelihoods]
        rest = [var for var in (*model.basic_RVs, *model.potentials) if var not in stables]
        terms = [term for term in model.logp(vars=rest, sum=False) if self._moves([term])]
        return pt.add(np.float64(0), *(as_plain_tensor(term).sum() for term in terms))

    def log_likelihood(self) -> Any:
        """Return the graph of the Stable log-likelihood, by the package's own density."""
        return self.model.logp(vars=[found.variable for found in self.likelihoods])

    def observations(self) -> Any:
        """Return the graph of the array that `buckle.observations` describes."""
        tables = []
        for found in self.likelihoods:
            alpha, beta, mu, sigma = found.parameters
            *standard, from_zeta = standard_form(alpha, beta, mu, sigma, found.parameterization, pt)
            rows = pt.broadcast_arrays(found.observed, alpha, *standard, np.float64(from_zeta))
            tables.append(pt.stack([row.ravel() for row in rows]))
        return pt.concatenate(tables, axis=1)

    def compile(self, outputs: Sequence[Any]) -> Callable[[np.ndarray], list[np.ndarray]]:
        """Compile graphs of value variables into a function of the position."""
        return self._compile(outputs, self._compile_kwargs)

    def interpret(self, outputs: Sequence[Any]) -> Callable[[np.ndarray], list[np.ndarray]]:
        """Like `compile`, for a function that runs too seldom to be worth a compiler's time."""
        return self._compile(outputs, {"mode": Mode(linker="py", optimizer="fast_compile")})

    def support_widths(self, position: np.ndarray) -> np.ndarray:
        """Return the length of each coordinate's support, before PyMC transformed it.

        That is finite for a logit, inf for a log, and NaN for any other coordinate.
        """
        widths = np.full(self.size, np.nan)
        for index, var in enumerate(self.vars):
            transform = self.model.rvs_to_transforms[self.model.values_to_rvs[var]]
            if getattr(transform, "name", None) in ("interval", "log", "logodds"):
                ends, where = np.array([position, position]), self.slices[var.name]
                ends[:, where] = [[-np.inf], [np.inf]]
                with np.errstate(all="ignore"):
                    first, last = (self._untransformed(end)[index].ravel() for end in ends)
                is_bounded = np.isfinite(first) | np.isfinite(last)
                widths[where] = np.where(is_bounded, np.abs(last - first), np.nan)
        return widths

    def _moves(self, graphs: Iterable[Any]) -> bool:
        return any(var in self.vars for var in self.inputs_of(graphs))

    def _compile(
        self, outputs: Sequence[Any], options: dict[str, Any]
    ) -> Callable[[np.ndarray], list[np.ndarray]]:
        position = pt.tensor("position", shape=(self.size,), dtype="float64")
        pieces = {
            var: var.type.filter_variable(
                position[self.slices[var.name]].reshape(self._shapes[var.name]).astype(var.dtype)
            )
            for var in self.vars
        }
        graphs = clone_replace(list(outputs), pieces, rebuild_strict=False)
        with self.model:
            function = pm.compile(
                [position, *self._others], graphs, on_unused_input="ignore", **options
            )
        function.trust_input = True
        return _PositionFunction(function, self)


@dataclass
class _PositionFunction:
    function: Any
    split: ModelSplit

    def __call__(self, position: np.ndarray) -> list[np.ndarray]:
        return self.function(position, *self.split._other_values)


def _find_likelihoods(model: pm.Model, step_name: str) -> list[StableLikelihood]:
    likelihoods = [
        StableLikelihood(
            found.variable,
            found.parameterization,
            found.observed,
            *model.replace_rvs_by_values(found.parameters),
        )
        for found in observed_stables(model)
        if found.kind == "plain" and found.imputed is None
    ]
    if not likelihoods:
        raise ValueError(
            f"{step_name} needs an observed Stable, and this model has none. Give a Stable "
            "`observed=` data without missing values. If it is censored, truncated, imputed, "
            "minibatched or inside a mixture, leave out `step=` and NUTS will sample it."
        )
    return likelihoods


def _choose_variables(
    model: pm.Model, variables: Any, feeders: list[Any], step_name: str
) -> list[Any]:
    """Return the value variables that the user asked for, or refuse them."""

    def names(values: Iterable[Any]) -> str:
        return ", ".join(model.values_to_rvs[value].name for value in values)

    usable = [var for var in feeders if var.dtype.startswith("float")]
    if not usable:
        raise ValueError(
            f"{step_name} has nothing to sample: no continuous free variable feeds the observed "
            "Stable's parameters. Give one of them a prior, or leave out `step=`."
        )
    remedy = f"Pass `vars` from among [{names(usable)}]; PyMC gives the rest their own steps."
    if variables is None:
        variables = feeders
    elif not isinstance(variables, list | tuple):
        variables = [variables]

    chosen = []
    for variable in variables:
        if any(variable is rv for rv in model.free_RVs):
            variable = model.rvs_to_values[variable]
        if not any(variable is value for value in model.value_vars):
            raise ValueError(
                f"{step_name} takes free variables of the model, and {variable!r} is not one. "
                + remedy
            )
        if not variable.dtype.startswith("float"):
            raise ValueError(
                f"{step_name} cannot sample {names([variable])}, which is discrete. {remedy}"
            )
        if variable not in feeders:
            raise ValueError(
                f"{step_name} cannot sample {names([variable])}, which does not feed an observed "
                f"Stable's parameters directly. {remedy}"
            )
        if variable not in chosen:
            chosen.append(variable)
    return chosen
