"""The part of a reparameterization that takes form B's beta and sigma to S0's."""

import math
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array
from pymc_stable.parameterizations import translate
from pymc_stable.steps.model.supports import constrain, unconstrain
from pymc_stable.steps.model.target import ParametersAt

_ALPHA, _BETA, _MU, _SIGMA = range(4)
_PROBE = 0.5


class _Link(NamedTuple):
    """A parameter, as `offset + slope * x` for the variable x behind the `coordinate`."""

    coordinate: int
    width: float
    offset: float
    slope: float

    def read(self, position: Array) -> tuple[float, float]:
        """Return the parameter, and its log derivative by the coordinate up to a constant."""
        variable, log_jacobian = constrain(position[self.coordinate], self.width)
        return self.offset + self.slope * variable, log_jacobian

    def write(self, position: Array, parameter: float) -> None:
        position[self.coordinate] = unconstrain((parameter - self.offset) / self.slope, self.width)


class FormB:
    """Replaces the coordinates of beta and sigma by S0's atanh(beta) and log(sigma).

    That takes a coordinate that shifts the whole parameter and nothing else; a parameter without
    one is taken to stay as it is at `position`. A map returns NaN where it leaves the support.
    """

    def __init__(self, parameters_at: ParametersAt, position: Array, widths: Array) -> None:
        before = parameters_at(position)
        self._held = [float(values.mean()) for values in before]
        self._links: dict[int, _Link] = {}
        for coordinate, width in enumerate(widths.tolist()):
            probe = position.copy()
            probe[coordinate] += _PROBE
            shifts = [new - old for new, old in zip(parameters_at(probe), before, strict=True)]
            changed = [which for which, shift in enumerate(shifts) if np.any(shift)]
            if len(changed) != 1 or changed[0] in self._links:
                continue
            which = changed[0]
            if np.allclose(shifts[which], shifts[which].flat[0], atol=0.0):
                if which == _SIGMA and math.isnan(width):
                    width = math.inf  # A scale from an unbounded variable is most likely its exp.
                old, new = (constrain(point[coordinate], width)[0] for point in (position, probe))
                slope = shifts[which].flat[0] / (new - old)
                offset = self._held[which] - slope * old
                self._links[which] = _Link(coordinate, width, offset, slope)
        self._moved = {k: self._links[k] for k in (_BETA, _SIGMA) if k in self._links}

    def forward(self, position: Array) -> tuple[Array, float]:
        """Return S0 coordinates, and log |d position / d coordinates| up to a constant."""
        alpha, beta, _, sigma = self._read(position)
        if not (0 < alpha < 2 and abs(beta) < 1 and sigma > 0):
            return np.full_like(position, math.nan), math.nan
        s0_beta, s0_sigma = _to_s0(alpha, beta, sigma)
        s0 = {_BETA: np.arctanh(s0_beta), _SIGMA: np.log(s0_sigma)}
        # The map is triangular: sigma is only scaled.
        log_jacobian = math.log(sigma) if _SIGMA in self._moved else 0.0
        if _BETA in self._moved:
            log_jacobian += np.log((1 - s0_beta**2) * _form_b_slope(alpha, s0_beta))
        coordinates = position.copy()
        for which, link in self._moved.items():
            coordinates[link.coordinate] = s0[which]
            log_jacobian -= link.read(position)[1]
        return coordinates, float(log_jacobian)

    def backward(self, coordinates: Array) -> Array:
        """Return the position."""
        position = coordinates.copy()
        alpha, beta, _, _ = self._read(position)
        if link := self._moved.get(_BETA):
            beta = float(_form_b_beta(alpha, np.tanh(coordinates[link.coordinate])))
            link.write(position, beta)
        if link := self._moved.get(_SIGMA):
            link.write(position, np.exp(coordinates[link.coordinate]) / _to_s0(alpha, beta, 1.0)[1])
        return position

    def _read(self, position: Array) -> list[float]:
        links = self._links
        return [links[k].read(position)[0] if k in links else self._held[k] for k in range(4)]


def _to_s0(alpha: float, beta: float, sigma: float) -> tuple[float, float]:
    """Return beta and sigma, which S0 shares with S1."""
    law = translate(*map(np.float64, (alpha, beta, 0.0, sigma)), source="B", target="S1")
    return law[_BETA], law[_SIGMA]


def _form_b_beta(alpha: float, s0_beta: Array) -> Array:
    return translate(np.float64(alpha), s0_beta, 0.0, 1.0, source="S1", target="B")[_BETA]


def _form_b_slope(alpha: float, s0_beta: float) -> float:
    """Return d beta_B / d beta. The central difference is good to about 1e-8."""
    step = 1e-4 * min(abs(s0_beta) + abs(1 - alpha), 1 - abs(s0_beta) + 1e-3)
    points = np.clip([s0_beta - step, s0_beta + step], -1.0, 1.0)
    low, high = _form_b_beta(alpha, points)
    return (high - low) / (points[1] - points[0])
