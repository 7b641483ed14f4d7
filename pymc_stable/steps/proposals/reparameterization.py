"""Propose in the parameterization in which the posterior is round, whichever the model uses.

Near alpha = 1 a posterior that is unimodal in S0 becomes, in S1 or B, two curved branches that run
off to infinity, and a chain stays on the one where it began. At small alpha it is the other way
about: the data pin the density's spike, which is S1's location, and in S0 that is a thin ridge.

A reparameterization is a fixed bijection between the position and better coordinates. Any bijection
gives an exact move, so one that describes the model badly costs only time.
"""

import math

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.steps.model.observations import location_gap
from pymc_stable.steps.model.supports import constrain_all, unconstrain_all
from pymc_stable.steps.model.target import Target
from pymc_stable.steps.modes.climb import Mode
from pymc_stable.steps.proposals.form_b import FormB
from pymc_stable.steps.proposals.walks import Walk, cholesky


class Reparameterization:
    """Shifts the variables in which mu is linear, to give each point's location in another form.

    That is S0's for a point whose sign is 1, and S1's for one whose sign is -1. A map returns NaN
    where it leaves the support.
    """

    def __init__(self, target: Target, mode: Mode, signs: Array) -> None:
        self.shifted, effects = _linear_effects(target, mode)
        self._observations_at, self._signs = target.observations_at, signs
        self._reference = mode.position[self.shifted]
        self._widths = target.widths[self.shifted]
        self._form_b = None
        if target.form_b_at and signs.max() > 0:
            self._form_b = FormB(target.form_b_at, mode.position, target.widths)
        if self.shifted.size:
            # Where several shifts would do, as of an intercept or of all offsets, take the one that
            # the priors resist least.
            low, high = (
                constrain_all(self._reference + step, self._widths)[0]
                for step in np.outer([-0.5, 0.5], mode.spreads[self.shifted])
            )
            factor = cholesky(mode.conditional_covariance(self.shifted))
            factor *= ((high - low) / mode.spreads[self.shifted])[:, None]
            self._solver = factor @ np.linalg.pinv(effects @ factor, rcond=1e-8)

    def forward(self, position: Array) -> tuple[Array, float]:
        """Return the coordinates, and log |d position / d coordinates| up to a constant."""
        coordinates = self._form_b.forward(position)[0] if self._form_b else position.copy()
        variables, _ = constrain_all(position[self.shifted], self._widths)
        coordinates[self.shifted] = variables + self._shifts(position)
        return coordinates, self.log_jacobian(position)

    def backward(self, coordinates: Array) -> Array:
        """Return the position."""
        position = self._form_b.backward(coordinates) if self._form_b else coordinates.copy()
        variables = coordinates[self.shifted] - self._shifts(position)
        position[self.shifted] = unconstrain_all(variables, self._widths)
        return position

    def log_jacobian(self, position: Array) -> float:
        rest = self._form_b.forward(position)[1] if self._form_b else 0.0
        return rest - constrain_all(position[self.shifted], self._widths)[1]

    def _shifts(self, position: Array) -> Array:
        # Whatever the model is, the shifts must not depend on what they shift.
        held = position.copy()
        held[self.shifted] = self._reference
        return self._solver @ (self._signs * location_gap(self._observations_at(held)))


def _linear_effects(target: Target, mode: Mode) -> tuple[Indices, Array]:
    """Return the coordinates whose effect on the location is the same everywhere, and those."""
    coordinates = np.flatnonzero(target.roles.is_location)
    here, there = (
        target.effects(mode.position + offset * mode.spreads, coordinates, mode.spreads)
        for offset in (0.0, 0.7)
    )
    is_linear = np.linalg.norm(here - there, axis=0) < 1e-5 * np.linalg.norm(here, axis=0)
    return coordinates[is_linear], here[:, is_linear]


class ReparameterizedWalk(Walk):
    """Runs a walk in another parameterization."""

    def __init__(self, walk: Walk, mapping: Reparameterization, size: int) -> None:
        super().__init__(np.arange(size))
        self._walk, self._mapping = walk, mapping

    @property
    def scale(self) -> float:
        return self._walk.scale

    @np.errstate(all="ignore")
    def propose(self, values: Array, rng: np.random.Generator) -> tuple[Array, float]:
        coordinates, log_jacobian = self._mapping.forward(values)
        block = self._walk.block
        coordinates[block], log_hastings = self._walk.propose(coordinates[block], rng)
        candidate = self._mapping.backward(coordinates)
        log_hastings += self._mapping.log_jacobian(candidate) - log_jacobian
        if math.isfinite(log_hastings) and np.isfinite(candidate).all():
            return candidate, log_hastings
        return values, -math.inf

    @np.errstate(all="ignore")
    def adapt(self, values: Array, acceptance: float, attainable: float) -> None:
        coordinates, _ = self._mapping.forward(values)
        if np.isfinite(coordinates).all():
            self._walk.adapt(coordinates[self._walk.block], acceptance, attainable)
