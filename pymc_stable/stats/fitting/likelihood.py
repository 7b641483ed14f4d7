"""The log-likelihood of a sample, in coordinates that do not depend on the data's unit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_stable._types import Array
from pymc_stable.density.entry import Request, with_partials
from pymc_stable.density.law import DENSITY
from pymc_stable.parameterizations import standard_form
from pymc_stable.stats.fitting.newton import Summit, climb

# The likelihood of any sample grows without limit as alpha nears 0, with the peak on a point.
LEAST_ALPHA = 0.1
_LOW = np.array([LEAST_ALPHA, -1, -np.inf, -100])
_HIGH = np.array([2, 1, np.inf, 100])


@dataclass(frozen=True)
class Likelihood:
    """Its coordinates are the free ones of (alpha, beta, mu / unit, log(sigma / unit))."""

    data: Array
    unit: float
    parameterization: str
    held: Array  # (alpha, beta, mu, sigma), with NaN for each that is free

    @property
    def free(self) -> Any:
        return np.isnan(self.held)

    def coordinates(self, parameters: Array) -> Array:
        alpha, beta, mu, sigma = parameters
        every = np.array([alpha, beta, mu / self.unit, np.log(sigma / self.unit)])
        return np.clip(every, _LOW, _HIGH)[self.free]

    def parameters(self, coordinates: Array) -> Array:
        every = np.zeros(4)
        every[self.free] = coordinates
        every[2:] = self.unit * every[2], self.unit * np.exp(every[3])
        return np.where(self.free, every, self.held)

    def stretch(self, parameters: Array) -> Array:
        """The slope of each parameter in its coordinate."""
        return np.array([1, 1, self.unit, parameters[3]])

    def maximise(self, start: Array) -> Summit:
        return climb(self, self.coordinates(start), _LOW[self.free], _HIGH[self.free])

    def __call__(self, coordinates: Array) -> tuple[float, Array]:
        """The log-likelihood of the data in `unit`s, and each point's gradient."""
        parameters = self.parameters(coordinates)
        alpha, *form, from_zeta = self._standard(*parameters)
        beta, location, scale = form
        z = (self.data - location) / scale
        value, by_z, by_alpha, by_beta = with_partials(Request(DENSITY, from_zeta), z, alpha, beta)
        scores = np.array([by_alpha, by_beta, -by_z / scale, -(1 + z * by_z) / scale])
        if self.parameterization == "B" or (from_zeta and alpha == 1):
            scores = jacobian(lambda *p: self._standard(*p)[:4], parameters).T @ scores
        scores *= self.stretch(parameters)[:, None]
        return value.sum() - z.size * np.log(scale / self.unit), scores[self.free]

    def _standard(self, alpha: Any, beta: Any, mu: Any, sigma: Any) -> tuple[Any, ...]:
        return alpha, *standard_form(alpha, beta, mu, sigma, self.parameterization)


def jacobian(function: Callable[..., Any], parameters: Array) -> Array:
    """Differentiate a map between parameterizations, without crossing alpha = 1 or an edge."""
    alpha, _, mu, sigma = parameters
    steps = 1e-6 * np.array([min(alpha, abs(1 - alpha)), 1, sigma + abs(mu), sigma])
    ends = [
        np.clip(parameters + sign * np.diag(steps), [0, -1, -np.inf, 0], [2, 1, np.inf, np.inf]).T
        for sign in (1, -1)
    ]
    rise = np.array(function(*ends[0])) - np.array(function(*ends[1]))
    run = np.diag(ends[0] - ends[1])
    return np.divide(rise, run, out=np.eye(4), where=run != 0)
