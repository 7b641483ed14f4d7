"""Split a model into its Stable likelihoods and the rest, as functions of a step's variables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array, Mask
from pymc_stable.distributions.observed import as_plain_tensor
from pymc_stable.graphs.evaluation import UNCOMPILED
from pymc_stable.proposals.target import Roles
from pymc_stable.steps.likelihoods import StableLikelihood, find_likelihoods
from pymc_stable.steps.variables import Variables, choose_variables

Point: TypeAlias = dict[str, np.ndarray]
CompileOptions: TypeAlias = dict[str, Any]  # Keywords of `pm.compile`.
PositionFunction: TypeAlias = Callable[[Array], list[Array]]

# Numbers that other steps own and that join the position. A search costs their square.
_MOST_SHARED = 20


class ModelSplit:
    """A model as one step sees it.

    The variables in `moved` are one flat, unconstrained `position`. Every other variable stays
    where the latest `enter` found it.

    Attributes
    ----------
    vars : list
        The step's own value variables, which fill the first `own_size` places of a position.
    moved : list
        Those, and a few more that feed the same Stables. A mode is a place in all of them, so
        the search and the jumps move these too, though other steps sample them.
    likelihoods : list of StableLikelihood
        The observed Stables that the step's variables feed.
    imputed : list of StableLikelihood
        Those whose missing values the step draws. Nothing else depends on them, so they are
        integrated out of the split.
    slices : dict
        Where each of `moved` lies in a position, by name.
    """

    def __init__(
        self,
        model: pm.Model,
        variables: Variables,
        step_name: str,
        initial_point: Point | None = None,
        compile_kwargs: CompileOptions | None = None,
    ) -> None:
        self.model = model
        likelihoods = find_likelihoods(model, step_name)
        self.vars = choose_variables(model, variables, self.feeders_of(likelihoods), step_name)
        self.likelihoods = [
            law for law in likelihoods if set(self.feeders_of([law])) & set(self.vars)
        ]
        self.initial_point = model.initial_point(0) if initial_point is None else initial_point
        self.moved = self.vars + self._shared_feeders()

        self._compile_kwargs = compile_kwargs or {}
        self._shapes = {var.name: np.shape(self.initial_point[var.name]) for var in self.moved}
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes.values()]).tolist()
        self.slices = dict(zip(self._shapes, map(slice, [0, *ends], ends), strict=False))
        self.own_size: int = ends[len(self.vars) - 1]
        self.size: int = ends[-1]
        self._others = [var for var in model.value_vars if var not in self.moved]
        self._other_values: list[np.ndarray] = []
        rvs = [model.values_to_rvs[var] for var in self.moved]
        self._untransformed = self.interpret(
            [as_plain_tensor(graph) for graph in model.replace_rvs_by_values(rvs)]
        )

        factors = [*model.basic_RVs, *model.potentials]
        self._terms = dict(zip(factors, model.logp(vars=factors, sum=False), strict=True))
        self.imputed = [law for law in self.likelihoods if variables is None and self._is_leaf(law)]
        for law in self.imputed:
            del self._terms[law.found.imputed]

    @property
    def has_other_variables(self) -> bool:
        return len(self._others) > len(self.imputed)

    def inputs_of(self, graphs: Iterable[Variable]) -> list[Variable]:
        """Return the value variables on which `graphs` depend, in the model's order."""
        found = set(ancestors(list(graphs)))
        return [var for var in self.model.value_vars if var in found]

    def feeders_of(self, likelihoods: Iterable[StableLikelihood]) -> list[Variable]:
        """Return the value variables on which their parameters depend directly."""
        return self.inputs_of(graph for law in likelihoods for graph in law.parameters)

    def enter(self, point: Point) -> Array:
        """Hold the other variables at `point`, and return the position there."""
        self._other_values = [np.asarray(point[var.name], var.dtype) for var in self._others]
        position = np.empty(self.size)
        for name, where in self.slices.items():
            position[where] = np.ravel(point[name])
        return position

    def leave(self, point: Point, position: Array) -> Point:
        """Return a copy of `point` that stands at `position`."""
        return point | {
            var.name: position[self.slices[var.name]]
            .reshape(self._shapes[var.name])
            .astype(var.dtype)
            for var in self.moved
        }

    def log_prior(self) -> TensorVariable:
        """Return the graph of all else that the position changes: priors, potentials, data."""
        return _total(self._other_terms())

    def log_likelihood(self) -> TensorVariable:
        """Return the graph of the Stable log-likelihood, by the package's own density."""
        return _total(self._terms[law.found.variable] for law in self.likelihoods)

    def log_bound_terms(self) -> TensorVariable:
        """Return the graph of the part of that which `rows` leave out."""
        return _total(law.log_bound_terms() for law in self.likelihoods)

    def rows(self) -> list[TensorVariable]:
        """Return the graphs from which `observations.table.as_table` makes the observations."""
        return [row for law in self.likelihoods for row in law.rows()]

    def log_posterior(self) -> TensorVariable:
        """Return PyMC's own graph of what those add up to, but for a constant."""
        return self.model.logp(vars=list(self._terms))

    def compile(self, outputs: Sequence[Variable]) -> PositionFunction:
        """Compile graphs of value variables into a function of the position."""
        return self._compile(outputs, self._compile_kwargs)

    def interpret(self, outputs: Sequence[Variable]) -> PositionFunction:
        """Like `compile`, but for the interpreter."""
        return self._compile(outputs, {"mode": UNCOMPILED})

    def roles(self) -> Roles:
        """Mark the coordinates of a position by what depends on them."""
        laws, others = self.likelihoods, set(self._others)
        is_shape = self._behind(graph for law in laws for graph in law.parameters[:2])
        return Roles(
            is_shape,
            self._behind(law.parameters[2] for law in laws) & ~is_shape,
            self._behind(law.parameters[0] for law in laws if law.found.parameterization != "S0"),
            self._behind(t for t in self._other_terms() if others & set(self.inputs_of([t]))),
        )

    def support_widths(self, position: Array) -> Array:
        """Return the length of each coordinate's support, before PyMC transformed it.

        That is finite for a logit, inf for a log, and NaN for any other coordinate.
        """
        widths = np.full(self.size, np.nan)
        for index, var in enumerate(self.moved):
            transform = self.model.rvs_to_transforms[self.model.values_to_rvs[var]]
            if getattr(transform, "name", None) in ("interval", "log", "logodds"):
                ends, where = np.array([position, position]), self.slices[var.name]
                ends[:, where] = [[-np.inf], [np.inf]]
                with np.errstate(all="ignore"):
                    first, last = (self._untransformed(end)[index].ravel() for end in ends)
                is_bounded = np.isfinite(first) | np.isfinite(last)
                widths[where] = np.where(is_bounded, np.abs(last - first), np.nan)
        return widths

    def _shared_feeders(self) -> list[Variable]:
        """Return the Stables' other continuous feeders, the smallest first, as far as they fit."""
        sizes = {
            var: np.size(self.initial_point[var.name])
            for var in self.feeders_of(self.likelihoods)
            if var not in self.vars and var.dtype.startswith("float")
        }
        ordered = sorted(sizes, key=sizes.__getitem__)
        return ordered[: np.searchsorted(np.cumsum(sorted(sizes.values())), _MOST_SHARED, "right")]

    def _is_leaf(self, law: StableLikelihood) -> bool:
        """Say whether a plain Stable has missing values on which nothing depends."""
        found = law.found
        if found.imputed is None or found.kind != "plain":
            return False
        own = found.variable, found.imputed
        rest = [term for factor, term in self._terms.items() if factor not in own]
        is_used = self.model.rvs_to_values[found.imputed] in self.inputs_of(rest + law.parameters)
        return not is_used and self.model.rvs_to_transforms[found.imputed] is None

    def _other_terms(self) -> list[Variable]:
        stables = [law.found.variable for law in self.likelihoods]
        return [
            term
            for factor, term in self._terms.items()
            if factor not in stables and self._behind([term]).any()
        ]

    def _behind(self, graphs: Iterable[Variable]) -> Mask:
        marks = np.zeros(self.size, dtype=bool)
        for var in self.inputs_of(graphs):
            if var in self.moved:
                marks[self.slices[var.name]] = True
        return marks

    def _compile(self, outputs: Sequence[Variable], options: CompileOptions) -> PositionFunction:
        position = pt.tensor("position", shape=(self.size,), dtype="float64")
        pieces = {
            var: var.type.filter_variable(
                position[self.slices[var.name]].reshape(self._shapes[var.name]).astype(var.dtype)
            )
            for var in self.moved
        }
        graphs = clone_replace(list(outputs), pieces, rebuild_strict=False)
        with self.model:
            function = pm.compile(
                [position, *self._others], graphs, on_unused_input="ignore", **options
            )
        function.trust_input = True
        return _BoundFunction(function, self)


@dataclass
class _BoundFunction:
    function: Callable[..., list[Array]]
    split: ModelSplit

    def __call__(self, position: Array) -> list[Array]:
        return self.function(position, *self.split._other_values)


def _total(terms: Iterable[Variable]) -> TensorVariable:
    return pt.add(np.float64(0), *(as_plain_tensor(term).sum() for term in terms))
