"""Split a model into its Stable likelihoods and the rest, as functions of a step's variables."""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array
from pymc_stable.distributions.observed import as_plain_tensor
from pymc_stable.steps.model.blocking import LOCATION, SHAPE, BlockPlanner
from pymc_stable.steps.model.coordinates import CompileOptions, Coordinates, Point
from pymc_stable.steps.model.factors import Factors, total
from pymc_stable.steps.model.target import Roles
from pymc_stable.steps.model.variables import Variables, check_variables


class ModelSplit(Coordinates):
    """A model as one step sees it.

    The position holds more than the step's own variables. A mode is a place in all that feed the
    same Stables and in their hyperparameters, so the search and the jumps move those too.

    Attributes
    ----------
    layout : Layout
        Which variables are moved in which way.
    advised : list
        The variables that the step would own by default.
    factors : Factors
        The log-density, with only the Stables that the step's variables feed in play.
    imputed : list of StableLikelihood
        Those whose missing values the step draws. Nothing else depends on them, so they are
        integrated out of the split.
    walked_size, searched_size : int
        The lengths of those two beginnings of a position.
    """

    def __init__(
        self,
        model: pm.Model,
        variables: Variables,
        step_name: str,
        initial_point: Point | None = None,
        compile_kwargs: CompileOptions | None = None,
        keeps_shapes: bool = False,
        takes_temper: bool = False,
    ) -> None:
        point = model.initial_point(0) if initial_point is None else initial_point
        self.factors = factors = Factors(model, step_name, takes_temper)
        named = check_variables(model, variables, factors.parents(), step_name)
        if named:
            factors.keep_stables_of(named)
        self.imputed = [] if named else factors.integrate_out_leaves()
        planner = BlockPlanner(factors, point)
        self.advised = planner.default(keeps_shapes)
        self.blocking = blocking = planner.make_blocks(named or self.advised)

        super().__init__(model, blocking.searched + blocking.unsearched(), point, compile_kwargs)
        self.walked_size = self.places(blocking.walked).size
        self.searched_size = self.places(blocking.searched).size
        rvs = [model.values_to_rvs[var] for var in self.moved]
        self._untransformed = self.interpret(
            [as_plain_tensor(graph) for graph in model.replace_rvs_by_values(rvs)]
        )
        neighbours = factors.inputs_of(factors.other_terms(self.moved)) + factors.parents()
        self.has_fixed_neighbours = any(var not in blocking.searched for var in neighbours)

    def has_initvals(self, position: Array) -> bool:
        """Say whether the searched variables stand elsewhere than at PyMC's default start."""
        model, here = self.model, self.leave({}, position)
        return any(
            model.rvs_to_initial_values[model.values_to_rvs[var]] is not None
            or not np.array_equal(here[var.name], self.initial_point[var.name])
            for var in self.blocking.searched
        )

    def log_prior(self) -> TensorVariable:
        """Return the graph of all else that the position changes: priors, potentials, data."""
        return total(self.factors.other_terms(self.moved))

    def log_likelihood(self) -> TensorVariable:
        """Return the graph of the Stable log-likelihood, by the package's own density."""
        return total(self.factors.stable_terms())

    def log_posterior(self) -> TensorVariable:
        """Return PyMC's own graph of what those add up to, but for a constant."""
        return self.model.logp(vars=list(self.factors.terms))

    def roles(self) -> Roles:
        """Mark the searched coordinates by what depends on them."""
        factors, blocking = self.factors, self.blocking
        is_shape, parents = self.marks(factors.parents(SHAPE)), factors.parents()
        split = (x.parameters[0] for x in factors.likelihoods if x.found.parameterization != "S0")
        plain = {var for var in blocking.searched if var in parents}
        priors = (factors.inputs_of([term]) for term in factors.other_terms(self.moved))
        marks = (
            is_shape,
            self.marks(factors.parents(LOCATION)) & ~is_shape,
            self.marks(factors.inputs_of(split)),
            self.marks(var for inputs in priors if not plain.issuperset(inputs) for var in inputs),
            ~self.marks(parents),
            self.marks(blocking.vectors),
        )
        return Roles(*(each[: self.searched_size] for each in marks))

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
