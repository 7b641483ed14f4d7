"""A model's observed Stables, as graphs of its value variables."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable.distributions.bounded import log_mass
from pymc_stable.distributions.observed import ObservedStable, observed_stables, select
from pymc_stable.distributions.stable import BaseStableRV, rv_class
from pymc_stable.distributions.tempered import tempered_class
from pymc_stable.parameterizations import standard_form


@dataclass
class StableLikelihood:
    """An observed Stable. The parameters are as the user gave them."""

    found: ObservedStable
    observed: TensorVariable  # Each value as many times as the model counts it.
    parameters: list[TensorVariable]
    lower: TensorVariable
    upper: TensorVariable

    def rows(self, has_temper: bool = False) -> list[TensorVariable]:
        """Return those of `model.rows`, for the points that count by their density."""
        y, (alpha, beta, mu, sigma, *temper) = self.observed, self.parameters
        *standard, from_zeta = standard_form(
            alpha, beta, mu, sigma, self.found.parameterization, pt
        )
        laws = [alpha, *standard, pt.as_tensor(np.float64(from_zeta))]
        if has_temper:
            laws += temper or [pt.as_tensor(np.float64(0))]
        if self.found.kind != "censored":
            return [y, *laws]
        is_inside = ~self._is_at_a_bound()
        return [y[is_inside], *(select(row, is_inside) for row in laws)]

    def log_bound_terms(self) -> TensorVariable:
        """Return the terms that censoring or truncation adds to the log-density of those."""
        y, lower, upper = self.observed, self.lower, self.upper
        if self.found.kind == "truncated":
            terms = pt.broadcast_to(
                -log_mass(self._rv_type(), self.parameters, lower, upper), y.shape
            )
        else:
            is_censored = self._is_at_a_bound()
            alpha, beta, mu, *rest = (select(graph, is_censored) for graph in self.parameters)
            # An upper tail is the lower tail of the mirror image.
            sign = pt.where(pt.eq(y, lower), 1.0, -1.0)[is_censored]
            terms = self._log_cdf(sign * y[is_censored], [alpha, sign * beta, sign * mu, *rest])
        return pt.where(pt.any((y < lower) | (y > upper)), -np.inf, terms)

    def _is_at_a_bound(self) -> TensorVariable:
        return pt.eq(self.observed, self.lower) | pt.eq(self.observed, self.upper)

    def _log_cdf(self, x: TensorVariable, parameters: list[TensorVariable]) -> TensorVariable:
        return pm.logcdf(self._rv_type().rv_op(*parameters), x, warn_rvs=False)

    def _rv_type(self) -> type[BaseStableRV]:
        return (tempered_class if self.found.is_tempered else rv_class)(self.found.parameterization)


def find_likelihoods(model: pm.Model, step_name: str, takes_temper: bool) -> list[StableLikelihood]:
    """Return those that a step can take apart, or refuse a model that has none."""
    likelihoods, every = [], observed_stables(model)
    usable = [found for found in every if takes_temper or not found.is_tempered]
    if every and not usable:
        raise ValueError(
            f"{step_name} cannot sample a TemperedStable: its latent variables are those of a "
            "stable law. Use MarginalStep, or leave out `step=`, and NUTS will sample it."
        )
    for found in usable:
        size = found.observed.shape if found.size is None else found.size
        size, *graphs = model.replace_rvs_by_values([size, *found.parameters, *found.bounds])
        *parameters, lower, upper = graphs
        if found.kind == "censored" and set(ancestors([lower, upper])) & set(model.value_vars):
            continue  # Which points have a latent would change with the bounds.
        # Either may be the larger: the law's size can be 1 where the data's is not.
        zeros = pt.zeros([size[axis] for axis in range(found.observed.ndim)], "float64")
        observed = pt.atleast_1d(found.observed + zeros)
        likelihoods.append(StableLikelihood(found, observed, parameters, lower, upper))
    if not likelihoods:
        raise ValueError(
            f"{step_name} needs an observed Stable, and this model has none. MvStable, StateSpace "
            "and RoundedStable are for NUTS, and so is a Stable that is minibatched, inside a "
            "mixture, or censored at a free variable: leave out `step=`, and NUTS will sample it."
        )
    return likelihoods
