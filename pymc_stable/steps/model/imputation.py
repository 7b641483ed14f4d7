"""Exact draws of missing values, whose tails are too heavy for NUTS to explore."""

import numpy as np

from pymc_stable._types import Array
from pymc_stable.distributions.observed import imputed_parameters
from pymc_stable.stats.draws import rvs
from pymc_stable.steps.model.coordinates import Point
from pymc_stable.steps.model.likelihoods import StableLikelihood
from pymc_stable.steps.model.split import ModelSplit


class Imputation:
    """Draws the missing values of one of `ModelSplit.imputed`, given the parameters."""

    def __init__(self, split: ModelSplit, law: StableLikelihood) -> None:
        model, imputed = split.model, law.found.imputed
        self.var = model.rvs_to_values[imputed]
        self._parameterization = law.found.parameterization
        self._parameters = split.compile(model.replace_rvs_by_values(imputed_parameters(imputed)))

    def redraw(self, point: Point, position: Array, rng: np.random.Generator) -> None:
        law = self._parameters(position)
        draws = rvs(
            *law[:4],
            temper=law[4] if len(law) > 4 else 0.0,
            size=point[self.var.name].shape,
            rng=rng,
            parameterization=self._parameterization,
        )
        point[self.var.name] = np.asarray(draws, self.var.dtype)
