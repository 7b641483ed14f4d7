"""A model's log-density as a sum of factors, and which variables each depends on."""

from collections.abc import Iterable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import has_foreign_step
from pymc_stable._types import Array
from pymc_stable.distributions.observed import as_plain_tensor
from pymc_stable.steps.model.independence import Summands
from pymc_stable.steps.model.likelihoods import StableLikelihood, find_likelihoods
from pymc_stable.steps.model.observations import as_table


class Factors:
    """All graphs here are of the model's value variables.

    Attributes
    ----------
    likelihoods : list of StableLikelihood
        The observed Stables that are in play.
    terms : dict
        The log-density of each random variable and potential, not yet summed.
    """

    def __init__(self, model: pm.Model, step_name: str, takes_temper: bool) -> None:
        self.model, self.likelihoods = model, find_likelihoods(model, step_name, takes_temper)
        self._has_temper = any(law.found.is_tempered for law in self.likelihoods)
        factors = [*model.basic_RVs, *model.potentials]
        self.terms = dict(zip(factors, model.logp(vars=factors, sum=False), strict=True))
        self._inputs = {factor: self.inputs_of([term]) for factor, term in self.terms.items()}

    def inputs_of(self, graphs: Iterable[Variable]) -> list[Variable]:
        """Return the value variables on which `graphs` depend, in the model's order."""
        found = set(ancestors(list(graphs)))
        return [var for var in self.model.value_vars if var in found]

    def parents(self, parameters: slice = slice(None)) -> list[Variable]:
        """Return the Stables' parents in the graph: those that some parameters depend on."""
        return self.inputs_of(x for law in self.likelihoods for x in law.parameters[parameters])

    def may_move(self, var: Variable) -> bool:
        """Say whether `var` is continuous, and no other package's step lays claim to it.

        Such a variable, like BART's, has a stand-in for a prior, which only its own step can read.
        """
        return is_continuous(var) and not has_foreign_step(self.model.values_to_rvs[var])

    def hyperparameters(self, variables: list[Variable], is_direct: bool = False) -> list[Variable]:
        """Return the continuous variables, other than parents, behind the priors of `variables`."""
        found, parents = list(variables), self.parents()
        for var in variables if is_direct else found:  # `found` grows meanwhile.
            inputs = self._inputs[self.model.values_to_rvs[var]]
            found += [x for x in inputs if x not in found + parents and self.may_move(x)]
        return found[len(variables) :]

    def keep_stables_of(self, variables: Sequence[Variable]) -> None:
        """Count the Stables that none of `variables` feeds among the other terms."""
        self.likelihoods = [
            law for law in self.likelihoods if set(self.inputs_of(law.parameters)) & set(variables)
        ]

    def integrate_out_leaves(self) -> list[StableLikelihood]:
        """Drop the missing values on which nothing depends, and return their plain Stables."""
        leaves = [law for law in self.likelihoods if self._is_leaf(law)]
        for law in leaves:
            del self.terms[law.found.imputed]
        return leaves

    def other_terms(self, variables: Iterable[Variable]) -> list[TensorVariable]:
        """Return the terms that depend on `variables`, but for the Stables'."""
        stables, chosen = [law.found.variable for law in self.likelihoods], set(variables)
        return [
            as_plain_tensor(term)
            for factor, term in self.terms.items()
            if factor not in stables and chosen.intersection(self._inputs[factor])
        ]

    def stable_terms(self) -> list[TensorVariable]:
        """Return the Stables' log-likelihoods, by the package's own density."""
        return [as_plain_tensor(self.terms[law.found.variable]) for law in self.likelihoods]

    def bound_terms(self) -> list[TensorVariable]:
        """Return the part of those which `rows` leave out."""
        return [law.log_bound_terms() for law in self.likelihoods if law.found.kind != "plain"]

    def rows(self) -> list[TensorVariable]:
        """Return the graphs from which `read_rows` makes the observations."""
        return [row for law in self.likelihoods for row in law.rows(self._has_temper)]

    def read_rows(self, outputs: Sequence[Array]) -> Array:
        return as_table(outputs, self._has_temper)

    def summands(self, variables: Iterable[Variable]) -> list[TensorVariable]:
        """Return the graphs from which `read_summands` makes all that `variables` change."""
        terms = [pt.zeros(1, "float64"), *self.other_terms(variables), *self.bound_terms()]
        return [pt.concatenate([term.ravel() for term in terms]), *self.rows()]

    def read_summands(self, outputs: Sequence[Array]) -> Summands:
        return Summands(outputs[0], self.read_rows(outputs[1:]))

    def _is_leaf(self, law: StableLikelihood) -> bool:
        found = law.found
        if found.imputed is None or found.kind != "plain":
            return False
        own = found.variable, found.imputed
        rest = [term for factor, term in self.terms.items() if factor not in own]
        is_used = self.model.rvs_to_values[found.imputed] in self.inputs_of(rest + law.parameters)
        return not is_used and self.model.rvs_to_transforms[found.imputed] is None


def is_continuous(variable: Variable) -> bool:
    return variable.dtype.startswith("float")


def total(terms: Iterable[TensorVariable]) -> TensorVariable:
    return pt.add(np.float64(0), *(term.sum() for term in terms))
