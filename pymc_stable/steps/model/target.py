"""What a proposal may know of the posterior."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array, Indices, Mask
from pymc_stable.steps.model.rows import ALPHA, BETA, LOCATION, SIGMA, TEMPER
from pymc_stable.steps.model.supports import constrain

LogDensity = Callable[[Array], float]
DrawPriors = Callable[[int, np.random.Generator], Array]  # One a row; NaN where there is none.
ParametersAt = Callable[[Array], Sequence[Array]]


class Roles(NamedTuple):
    """Marks on the coordinates of a position, by what depends on them."""

    is_shape: Mask  # alpha or beta
    is_location: Mask  # mu, and neither of those
    is_discontinuous: Mask  # the alpha of an S1 or B law, which jumps at 1
    has_hyperprior: Mask  # a prior that has a hyperparameter, or a variable outside the position
    is_hyper: Mask  # no Stable's parameter, but only other coordinates' priors
    is_swept: Mask  # the vectors whose elements find their own modes: see `sweeps`


class Target(NamedTuple):
    """The posterior, as functions of a flat, unconstrained position.

    These only shape proposals. A step accepts or rejects by its own likelihood.
    """

    log_prior_and_likelihood: Callable[[Array], tuple[float, float]]
    observations_at: Callable[[Array], Array]  # See `model.rows`.
    draw_priors: DrawPriors
    form_b_at: ParametersAt | None  # Of the first law in form B, as it was given.
    widths: Array  # Of each coordinate's support; see `supports`.
    roles: Roles

    def log_posterior(self, position: Array) -> float:
        total = sum(self.log_prior_and_likelihood(position))
        return total if math.isfinite(total) else -math.inf

    def effects(self, position: Array, coordinates: Indices, perturbations: Array) -> Array:
        """Return the change in each point's location for a unit of each coordinate's variable.

        A column is NaN if its coordinate moves another parameter too.
        """
        before, others = self.observations_at(position), [ALPHA, BETA, SIGMA]
        others += range(TEMPER, len(before))
        effects = np.full((before.shape[1], coordinates.size), math.nan)
        for column, index in zip(effects.T, coordinates, strict=True):
            probe = position.copy()
            probe[index] += perturbations[index]
            after = self.observations_at(probe)
            if np.array_equal(after[others], before[others]):
                old, new = (constrain(at[index], self.widths[index])[0] for at in (position, probe))
                column[:] = (after[LOCATION] - before[LOCATION]) / (new - old)
        return effects
