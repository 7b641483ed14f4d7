"""The log-likelihood of a sample, in coordinates that do not depend on the data's unit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._kernels.stable.entry import Request, with_partials
from pymc_stable._kernels.stable.interval import INTERVAL
from pymc_stable._kernels.stable.plan import DENSITY
from pymc_stable._types import Array, Mask
from pymc_stable.parameterizations import Parameters, standard_form, translate

ALPHA, BETA, MU, SIGMA = range(4)
LEAST_ALPHA = 0.1
_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Likelihood:
    """Its coordinates are the free ones of alpha, beta, mu / unit, log(sigma / unit) and any
    further parameters' logarithms.
    """

    data: Array
    width: Array | None  # of each point's bin, if the data are rounded
    unit: float
    parameterization: str
    held: Array  # (alpha, beta, mu, sigma), with NaN for each that is free
    alphas: tuple[float, float] = (LEAST_ALPHA, 2.0)  # the range of a free alpha

    @cached_property
    def free(self) -> Mask:
        return np.isnan(self.held)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        low, high = np.array([self.alphas, (-1, 1), (-np.inf, np.inf), (-100, 100)])[self.free].T
        return low, high

    def holding(self, index: int, value: float) -> "Likelihood":
        return replace(self, held=np.where(np.arange(4) == index, value, self.held))

    @cached_property
    def _units(self) -> Array:
        return np.array([1, 1, self.unit, self.unit, 1])[: self.held.size]

    def coordinates(self, parameters: Array) -> Array:
        every = parameters / self._units
        every[SIGMA:] = np.log(every[SIGMA:])
        return np.clip(every[self.free], *self.bounds)

    def parameters(self, coordinates: Array) -> Array:
        every = np.zeros(self.held.size)
        every[self.free] = coordinates
        every[SIGMA:] = np.exp(every[SIGMA:])
        return np.where(self.free, every * self._units, self.held)

    def stretch(self, parameters: Array) -> Array:
        """The slope of each parameter in its coordinate."""
        return np.array([1, 1, self.unit, *parameters[SIGMA:]])

    def __call__(self, coordinates: Array) -> tuple[float, Array]:
        """The log-likelihood of the data in `unit`s, and each point's gradient."""
        parameters = self.parameters(coordinates)
        alpha, beta, location, scale = self._standard(*parameters)
        from_zeta, z = self.parameterization != "S0", (self.data - location) / scale
        if self.width is None:
            request = Request(DENSITY, from_zeta)
            values, by_z, by_alpha, by_beta = with_partials(request, z, alpha, beta)
            value, narrowing = values.sum() - z.size * np.log(scale / self.unit), 1.0
        else:
            bins = (z, alpha, beta, self.width / scale)
            values, by_z, by_alpha, by_beta, by_width = INTERVAL.pointwise(bins, from_zeta)
            value, narrowing = values.sum(), bins[3] * by_width
        scores = np.array([by_alpha, by_beta, by_z / -scale, (narrowing + z * by_z) / -scale])
        if self.parameterization == "B" or (from_zeta and alpha == 1):
            scores = jacobian(self._standard, parameters).T @ scores
        scores *= self.stretch(parameters)[:, None]
        return value, scores[self.free]

    def _standard(self, alpha: Array, beta: Array, mu: Array, sigma: Array) -> Parameters:
        return alpha, *standard_form(alpha, beta, mu, sigma, self.parameterization)[:3]


def unrounded(data: Array, width: Array | None) -> Array:
    """The data in order, with rounded values spread evenly over their bins."""
    if width is None:
        return np.sort(data)
    offsets = np.empty(data.size)
    offsets[np.argsort(data, kind="stable")] = (0.5 + _GOLDEN * np.arange(data.size)) % 1 - 0.5
    return np.sort(data + width * offsets)


def translated(parameters: ArrayLike, source: str, target: str) -> Array:
    """`translate` on parameters stacked along the first axis."""
    alpha, beta, mu, sigma = np.asarray(parameters)
    return np.array(translate(alpha, beta, mu, sigma, source=source, target=target))


def jacobian(function: Callable[..., ArrayLike], parameters: Array) -> Array:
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
