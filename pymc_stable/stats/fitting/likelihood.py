"""The log-likelihood of a sample, in coordinates that do not depend on the data's unit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._kernels.stable.entry import Request, with_partials
from pymc_stable._kernels.stable.interval import INTERVAL
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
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
    limits: tuple[Array, Array] | None = None  # between which alone the data were recorded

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
        law, (alpha, beta, location, scale) = parameters[4:], self._standard(*parameters[:4])
        from_zeta, z = self.parameterization != "S0", (self.data - location) / scale
        if self.width is None:
            values, by_z, *by_shape = self._logs(DENSITY, z, alpha, beta, *law)
            value, narrowing = values.sum() - z.size * np.log(scale / self.unit), 1 + z * by_z
        else:
            bins = (z, alpha, beta, self.width / scale)
            values, by_z, *by_shape, by_width = INTERVAL.pointwise(bins, from_zeta)
            value, narrowing = values.sum(), bins[3] * by_width + z * by_z
        scores = np.array([*by_shape[:2], by_z / -scale, narrowing / -scale, *by_shape[2:]])
        if self.limits is not None:
            ends = ((limit - location) / scale for limit in self.limits)
            log_mass, slopes = self._log_mass(*ends, alpha, beta, *law)
            slopes[MU : SIGMA + 1] /= -scale
            value, scores = value - log_mass.mean() * z.size, scores - slopes
        if self.parameterization == "B" or (from_zeta and alpha == 1):
            scores[:4] = jacobian(self._standard, parameters[:4]).T @ scores[:4]
        scores *= self.stretch(parameters)[:, None]
        return value if value < np.inf else -np.inf, scores[self.free]

    def _logs(self, kind: int, z: Array, *shape: Array) -> Array:
        """A function of the standard law, and its partials in z and in each of the shape."""
        return with_partials(Request(kind, self.parameterization != "S0"), z, *shape)

    def _log_mass(self, low: Array, high: Array, *shape: Array) -> tuple[Array, Array]:
        """That between the limits, and its partials as for the scores, but in z and in its log."""
        ends = np.array(np.broadcast_arrays(low, high)).reshape(2, -1)
        below, above = (self._logs(kind, ends, *shape) for kind in (CUMULATIVE, SURVIVAL))
        is_right = above[0, 0] < below[0, 1]  # where the cdf has the fewer digits
        logs, ends = np.where(is_right, above[:, ::-1], below), np.where(is_right, ends[::-1], ends)
        ratio, by_scale = (
            np.exp(logs[0, 0] - logs[0, 1]),
            np.where(np.isinf(ends), 0, ends) * logs[1],
        )
        slopes = np.array([*logs[2:4], logs[1], by_scale, *logs[4:]])
        return logs[0, 1] + np.log1p(-ratio), (slopes[:, 1] - ratio * slopes[:, 0]) / (1 - ratio)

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
    alpha, beta, mu, sigma, *temper = np.asarray(parameters)
    law = translate(
        alpha, beta, mu, sigma, source=source, target=target, temper=temper[0] if temper else None
    )
    return np.array([*law, *temper])


def jacobian(function: Callable[..., ArrayLike], parameters: Array) -> Array:
    """Differentiate a map between parameterizations, without crossing alpha = 1 or an edge."""
    alpha, _, mu, sigma, *temper = parameters
    steps = 1e-6 * np.array([min(alpha, abs(1 - alpha)), 1, sigma + abs(mu), sigma, *temper])
    low, high = np.array([(0, 2), (-1, 1), (-np.inf, np.inf), (0, np.inf), (0, np.inf)])[
        : steps.size
    ].T
    ends = [np.clip(parameters + sign * np.diag(steps), low, high).T for sign in (1, -1)]
    rise = np.array(function(*ends[0])) - np.array(function(*ends[1]))
    run = np.diag(ends[0] - ends[1])
    return np.divide(rise, run, out=np.eye(steps.size), where=run != 0)
