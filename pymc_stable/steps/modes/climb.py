"""Climb to a density's nearest mode and find its spread there, without gradients, at any scale."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pymc_stable._types import Array, Indices
from pymc_stable.steps.model.target import LogDensity, Roles

_LONGEST_STEP = 1e50  # Keeps the covariance finite along a direction that is quite flat.
_MAX_SWEEPS = 50
_MAX_LINE_TRIALS = 100
_MAX_NEWTON_ROUNDS = 12
_MAX_HALVINGS = 10
# A Hessian takes dimension^2 evaluations; beyond this size that rivals the sampling itself.
_MAX_HESSIAN_DIMENSION = 50
# Differences span half a standard deviation, so a log-density with an error of 0.01 will do.
_DIFFERENCE_STEP = 0.5
# A round may stretch a direction fourfold at most, since small curvatures are mostly error.
_MIN_CURVATURE = 1 / 16
# Where to look for a valley on the way to a mode: closest at first, since a basin may be narrow.
_WAYPOINTS = (0.03, 0.12, 0.3, 0.55, 0.8, 1.0)
_LEVEL = 1e-4  # A ridge's slope at its top, for each standard deviation.
_MAX_RIDGE_STEPS, _WALL = 300, 1e4
_SHALLOW = 0.1  # A rise or fall in the log-density that is not worth a step.


class Mode(NamedTuple):
    """A local maximum, and the inverse of the negative Hessian there."""

    position: Array
    covariance: Array
    log_mass: float  # By Laplace's approximation, up to a constant.

    @property
    def spreads(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    def distance_to(self, position: Array) -> float:
        """Return it in standard deviations of the coordinate that differs most."""
        return float(np.abs((position - self.position) / self.spreads).max())

    def conditional_covariance(self, block: Indices) -> Array:
        """Return the covariance of the coordinates `block`, given the others."""
        within = np.ix_(block, block)
        if block.size == self.position.size:
            return self.covariance[within]
        units = np.outer(self.spreads, self.spreads)
        correlation = self.covariance / units + 1e-12 * np.eye(self.position.size)
        return np.linalg.inv(np.linalg.inv(correlation)[within]) * units[within]


def climb(log_density: LogDensity, position: Array, roles: Roles) -> Mode:
    """Search along each coordinate to find its scale, and then take Newton steps."""
    mode = climb_to_new_mode(log_density, position, roles, [])
    assert mode is not None
    return mode


def climb_to_new_mode(
    log_density: LogDensity, position: Array, roles: Roles, known: Sequence[Mode]
) -> Mode | None:
    """Like `climb`, but give up as soon as the basin is seen to be that of a `known` mode.

    Hyperparameters and scales move first, so that a location stays with the points that it fits.
    Coordinates behind alpha and beta join late and move slowly. Otherwise they would run off to
    make up for a location or scale that is still far out.
    """
    height, steps = log_density(position), np.ones(position.size)
    if known:
        steps = np.where(roles.is_shape, 1.0, 2 * known[0].spreads)
    order = np.lexsort([roles.is_location, ~roles.is_hyper])
    early, late = order[~roles.is_shape[order]], order[roles.is_shape[order]]
    for indices in (early, np.concatenate([late, early])):
        for sweep in range(_MAX_SWEEPS):
            before = height
            for index in indices:
                if roles.is_hyper[index]:
                    position, steps[index] = _search_smoothed(log_density, position, index, steps)
                    height, lower = log_density(position), height
                    before -= 2 * max(lower - height, 0.0)  # A fall is progress too.
                else:
                    position, height, steps[index] = _search_line(
                        log_density, position, height, index, steps[index], roles.is_shape[index]
                    )
            has_settled = not height > before + 0.5
            if (sweep or has_settled) and leads_to_any(log_density, position, height, known):
                return None
            if has_settled:
                break

    axes, is_refined = np.diag(np.abs(steps)), ~roles.is_hyper
    if 0 < is_refined.sum() <= _MAX_HESSIAN_DIMENSION and math.isfinite(height):
        position, height, axes[:, is_refined] = _refine(
            log_density, position, height, axes[:, is_refined]
        )
        if leads_to_any(log_density, position, height, known):
            return None
    return Mode(position, axes @ axes.T, height + np.linalg.slogdet(axes)[1])


def follow_ridge(log_density: LogDensity, mode: Mode, roles: Roles, known: Sequence[Mode]) -> Mode:
    """Climb on by quasi-Newton steps, but stop on the way up to a `known` mode.

    `climb` differences over half a standard deviation, and so stalls on a thin, curved ridge, such
    as that of a scale and its offsets. This needs an exact density.
    """
    block, height = np.flatnonzero(~roles.is_hyper), log_density(mode.position)
    if not (block.size and math.isfinite(height)):
        return mode
    units = mode.spreads[block]
    variances, axes = np.linalg.eigh(mode.conditional_covariance(block) / np.outer(units, units))

    def moved(shift: Array) -> Array:
        position = mode.position.copy()
        position[block] += units * (axes @ (np.sqrt(np.abs(variances)) * shift))
        return position

    def cost(shift: Array) -> float:
        return min(height - log_density(moved(shift)), _WALL)

    def stop_if_known(shift: Array) -> None:
        if leads_to_any(log_density, moved(shift), height - cost(shift), known):
            raise StopIteration

    best = minimize(
        cost,
        np.zeros(block.size),
        method="L-BFGS-B",
        jac="3-point",  # the bias of a one-sided difference across a ridge hides the slope along it
        callback=stop_if_known,
        options={"maxiter": _MAX_RIDGE_STEPS, "maxcor": 40, "ftol": 0, "gtol": _LEVEL},
    )
    return mode._replace(position=moved(best.x))


def leads_to_any(
    log_density: LogDensity, position: Array, height: float, modes: Sequence[Mode]
) -> bool:
    """Say whether the straight way to the nearest of `modes` runs uphill throughout."""
    if not modes:
        return False
    nearest = min(modes, key=lambda mode: mode.distance_to(position))
    for share in _WAYPOINTS:
        reached = log_density(position + share * (nearest.position - position))
        if not reached > height - _SHALLOW:
            return False
        height = max(height, reached)
    return True


def share_a_basin(log_density: LogDensity, first: Mode, second: Mode) -> bool:
    """Say whether no valley lies on the straight way between two modes.

    Climbs stop at different points of one basin if it has many dimensions, or is a funnel.
    """
    low, high = sorted([first.position, second.position], key=log_density)
    floor = log_density(low) - _SHALLOW
    return all(log_density(low + share * (high - low)) > floor for share in _WAYPOINTS[:-1])


def _search_smoothed(
    log_density: LogDensity, position: Array, index: int, steps: Array
) -> tuple[Array, float]:
    """Climb along a hyperparameter, with the others a standard deviation to either side.

    The density itself rises without end as a prior's scale shrinks around its variables. This
    average peaks near the hyperparameter's marginal mode instead, as a step of EM does.
    """
    offsets = np.abs(steps) * (-1.0) ** np.arange(steps.size)
    offsets[index] = 0.0

    def smoothed(at: Array) -> float:
        return (log_density(at + offsets) + log_density(at - offsets)) / 2

    position, _, step = _search_line(
        smoothed, position, smoothed(position), index, steps[index], False
    )
    return position, step


def _search_line(
    log_density: LogDensity, position: Array, height: float, index: int, step: float, is_shape: bool
) -> tuple[Array, float, float]:
    """Climb along one coordinate, until `step` is about the standard deviation along it.

    The step keeps the sign that last led uphill.
    """
    longest = 1.0 if is_shape else _LONGEST_STEP
    has_shrunk = False
    for _ in range(_MAX_LINE_TRIALS):
        curvature = 0.0
        for _ in range(2):
            trial = position.copy()
            trial[index] += step
            trial_height = log_density(trial)
            if trial_height > height + _SHALLOW:
                break
            curvature += height - trial_height
            step = -step
        if trial_height > height + _SHALLOW:
            position, height = trial, trial_height
            if is_shape:
                break
            step *= 2
        elif curvature > 4.0:
            step, has_shrunk = step / 3, True
        elif curvature > 0.25 or has_shrunk or abs(step) >= longest:
            step = math.copysign(min(abs(step) / math.sqrt(max(curvature, 0.25)), longest), step)
            break
        else:
            step = math.copysign(min(3 * abs(step), longest), step)
    return position, height, step if math.isfinite(height) else 1.0


def _refine(
    log_density: LogDensity, position: Array, height: float, axes: Array
) -> tuple[Array, float, Array]:
    """Take Newton steps, until each column of `axes` is one standard deviation long.

    Differences are taken along the latest axes, so units and correlations do not matter.
    """
    for _ in range(_MAX_NEWTON_ROUNDS):
        gradient, precision = _differentiate(log_density, position, height, axes)
        if not np.isfinite(precision).all():
            break  # A hard wall is near, and no quadratic describes it.
        curvatures, rotation = np.linalg.eigh(precision)
        whitening = rotation / np.sqrt(np.maximum(np.abs(curvatures), _MIN_CURVATURE))
        axes = axes @ whitening
        move = axes @ (whitening.T @ gradient)

        before = height
        for _ in range(_MAX_HALVINGS):
            moved_height = log_density(position + move)
            if moved_height > height:
                position, height = position + move, moved_height
                break
            move /= 2
        if height < before + 0.05 and curvatures.min() > 0.5 and curvatures.max() < 2.0:
            break
    return position, height, axes


def _differentiate(
    log_density: LogDensity, position: Array, height: float, axes: Array
) -> tuple[Array, Array]:
    """Return the gradient and the negative Hessian along `axes`, by central differences."""
    moves = _DIFFERENCE_STEP * axes.T
    ahead = np.array([log_density(position + move) for move in moves])
    behind = np.array([log_density(position - move) for move in moves])
    drops = np.diag(2 * height - ahead - behind)
    with np.errstate(invalid="ignore"):
        for i, j in combinations(range(len(moves)), 2):
            move = moves[i] + moves[j]
            drop = 2 * height - log_density(position + move) - log_density(position - move)
            drops[i, j] = drops[j, i] = (drop - drops[i, i] - drops[j, j]) / 2
        return (ahead - behind) / (2 * _DIFFERENCE_STEP), drops / _DIFFERENCE_STEP**2
