"""Propose in S0 for a model written in S1 or B.

Near alpha = 1 a posterior that is one round hill in S0 becomes, in S1 or B, two curved ridges that
run off to infinity, and a chain stays on the one where it began. A chart is a fixed bijection
between the position and S0 coordinates. Any bijection gives an exact move, so a chart that
describes the model badly costs only time.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_stable.parameterizations import translate
from pymc_stable.proposals.walks import Walk, constrain, is_inside, unconstrain

_ALPHA, _BETA, _MU, _SIGMA = range(4)
_PROBE = 0.5


class _Link(NamedTuple):
    """A parameter, as `offset + slope * x` for the variable x behind the `coordinate`."""

    coordinate: int
    width: float
    offset: float
    slope: float

    def read(self, position: np.ndarray) -> tuple[float, float]:
        """Return the parameter, and its log derivative by the coordinate up to a constant."""
        variable, log_jacobian = constrain(position[self.coordinate], self.width)
        return self.offset + self.slope * variable, log_jacobian

    def write(self, position: np.ndarray, parameter: float) -> None:
        variable = (parameter - self.offset) / self.slope
        is_possible = is_inside(variable, self.width)
        position[self.coordinate] = unconstrain(variable, self.width) if is_possible else math.nan


class S0Chart:
    """Replaces the coordinates of mu, and in form B of beta and sigma, by S0's own.

    These are mu, atanh(beta) and log(sigma). A map returns NaN where it leaves the support.
    """

    def __init__(self, parameterization: str, links: dict[int, _Link], held: list[float]) -> None:
        self._parameterization, self._links, self._held = parameterization, links, held
        moved = (_BETA, _MU, _SIGMA) if parameterization == "B" else (_MU,)
        self._moved = {which: links[which] for which in moved if which in links}

    @classmethod
    def find(
        cls,
        parameterization: str,
        parameters_at: Callable[[np.ndarray], Sequence[np.ndarray]],
        position: np.ndarray,
        widths: np.ndarray,
    ) -> "S0Chart | None":
        """Look for coordinates that each shift one whole parameter; alpha and mu need one."""
        before, links = parameters_at(position), {}
        for coordinate, width in enumerate(widths.tolist()):
            probe = position.copy()
            probe[coordinate] += _PROBE
            shifts = [new - old for new, old in zip(parameters_at(probe), before, strict=True)]
            changed = [which for which, shift in enumerate(shifts) if np.any(shift)]
            if len(changed) != 1 or changed[0] in links:
                continue
            which = changed[0]
            if np.allclose(shifts[which], shifts[which].flat[0], atol=0.0):
                if which == _SIGMA and math.isnan(width):
                    width = math.inf  # A scale from an unbounded variable is most likely its exp.
                old, new = (constrain(point[coordinate], width)[0] for point in (position, probe))
                slope = shifts[which].flat[0] / (new - old)
                links[which] = _Link(coordinate, width, before[which].mean() - slope * old, slope)
        if _ALPHA not in links or _MU not in links:
            return None
        return cls(parameterization, links, [float(values.mean()) for values in before])

    def spans_one(self, centre: np.ndarray, covariance: np.ndarray) -> bool:
        """Say whether alpha = 1 lies within six standard deviations of `centre`."""
        reach = 6 * np.sqrt(covariance.diagonal())
        low, high = (self._links[_ALPHA].read(centre + sign * reach)[0] for sign in (-1, 1))
        return (low - 1) * (high - 1) < 0

    def forward(self, position: np.ndarray) -> tuple[np.ndarray, float]:
        """Return S0 coordinates, and log |d position / d coordinates| up to a constant."""
        alpha, beta, mu, sigma = self._read(position)
        if not (0 < alpha < 2 and abs(beta) < 1 and sigma > 0):
            return np.full_like(position, math.nan), math.nan
        with np.errstate(all="ignore"):
            _, s0_beta, s0_mu, s0_sigma = self._to_s0(alpha, beta, mu, sigma)
            s0 = {_BETA: np.arctanh(s0_beta), _MU: s0_mu, _SIGMA: np.log(s0_sigma)}
            # The map is triangular: mu is only shifted, and sigma only scaled.
            log_jacobian = math.log(sigma) if _SIGMA in self._moved else 0.0
            if _BETA in self._moved:
                log_jacobian += np.log((1 - s0_beta**2) * _form_b_slope(alpha, s0_beta))
        coordinates = position.copy()
        for which, link in self._moved.items():
            coordinates[link.coordinate] = s0[which]
            log_jacobian -= link.read(position)[1]
        return coordinates, float(log_jacobian)

    def backward(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the position."""
        s0 = {which: coordinates[link.coordinate] for which, link in self._moved.items()}
        position = coordinates.copy()
        position[[link.coordinate for link in self._moved.values()]] = 0.0
        alpha, beta, _, sigma = self._read(position)
        with np.errstate(all="ignore"):
            if _BETA in s0:
                beta = _form_b_beta(alpha, np.tanh(s0[_BETA]))
            # The S0 location and scale are proportional to sigma, except at alpha = 1 itself.
            _, _, unit_mu, unit_sigma = self._to_s0(alpha, beta, 0.0, 1.0)
            if _SIGMA in s0:
                sigma = np.exp(s0[_SIGMA]) / unit_sigma
            parameters = alpha, beta, s0[_MU] - sigma * unit_mu, sigma
        for which, link in self._moved.items():
            link.write(position, float(parameters[which]))
        return position

    def _read(self, position: np.ndarray) -> list[float]:
        links = self._links
        return [links[k].read(position)[0] if k in links else self._held[k] for k in range(4)]

    def _to_s0(self, alpha: float, beta: float, mu: float, sigma: float) -> tuple[float, ...]:
        arrays = map(np.float64, (alpha, beta, mu, sigma))
        return translate(*arrays, source=self._parameterization, target="S0")


def _form_b_beta(alpha: float, s0_beta: Any) -> Any:
    return translate(np.float64(alpha), s0_beta, 0.0, 1.0, source="S1", target="B")[_BETA]


def _form_b_slope(alpha: float, s0_beta: float) -> float:
    """Return d beta_B / d beta. The central difference is good to about 1e-8."""
    step = 1e-4 * min(abs(s0_beta) + abs(1 - alpha), 1 - abs(s0_beta) + 1e-3)
    points = np.clip([s0_beta - step, s0_beta + step], -1.0, 1.0)
    low, high = _form_b_beta(alpha, points)
    return (high - low) / (points[1] - points[0])


class ChartWalk(Walk):
    """Runs a walk of all coordinates in a chart."""

    def __init__(self, walk: Walk, chart: S0Chart) -> None:
        super().__init__(walk.block)
        self._walk, self._chart = walk, chart

    @property
    def scale(self) -> float:
        return self._walk.scale

    def propose(self, values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        coordinates, log_jacobian = self._chart.forward(values)
        proposed, log_hastings = self._walk.propose(coordinates, rng)
        candidate = self._chart.backward(proposed)
        log_hastings += self._chart.forward(candidate)[1] - log_jacobian
        if math.isfinite(log_hastings) and np.isfinite(candidate).all():
            return candidate, log_hastings
        return values, -math.inf

    def adapt(self, values: np.ndarray, acceptance: float, attainable: float) -> None:
        coordinates, _ = self._chart.forward(values)
        if np.isfinite(coordinates).all():
            self._walk.adapt(coordinates, acceptance, attainable)
