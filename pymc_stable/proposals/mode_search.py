"""Find a density's modes and its spread there, without gradients and at any scale."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

LogDensity = Callable[[np.ndarray], float]

# Not zero, since a prior's midpoint is often alpha = 1, an isolated point of S1 and B.
_START_SHIFTS = (0.05, -1.5, 1.5)
_NEGLIGIBLE_LOG_MASS = 12.0  # Generous, since Laplace's approximation is rough on a curved ridge.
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


class Mode(NamedTuple):
    """A local maximum, and the inverse of the negative Hessian there."""

    position: np.ndarray
    covariance: np.ndarray
    log_mass: float  # By Laplace's approximation, up to a constant.


def find_modes(
    log_density: LogDensity, start: np.ndarray, is_shape: np.ndarray, is_split: np.ndarray
) -> list[Mode]:
    """Return the distinct modes near `start` that carry any mass, the heaviest first.

    `is_shape` marks the coordinates behind alpha and beta, and `is_split` those behind the alpha
    of an S1 or B law. Such a law jumps at alpha = 1, where no climb can cross, so these
    coordinates are also started lower and higher.
    """
    shifts = _START_SHIFTS if is_split.any() else (0.0,)
    found = [_find_mode(log_density, start + shift * is_split, is_shape) for shift in shifts]
    heaviest, *others = sorted(found, key=lambda mode: -mode.log_mass)
    modes = [heaviest]
    for other in others:
        has_mass = other.log_mass > heaviest.log_mass - _NEGLIGIBLE_LOG_MASS
        if has_mass and not any(_is_within(other.position, mode) for mode in modes):
            modes.append(other)
    return modes


def _is_within(position: np.ndarray, mode: Mode) -> bool:
    """Say whether a position is within half a standard deviation of a mode in every coordinate."""
    return bool(np.all(4 * (position - mode.position) ** 2 < mode.covariance.diagonal()))


def _find_mode(log_density: LogDensity, position: np.ndarray, is_shape: np.ndarray) -> Mode:
    """Search along each coordinate to find its scale, and then take Newton steps.

    Coordinates behind alpha and beta join late and move slowly. Otherwise they would run off to
    make up for a location or scale that is still far out.
    """
    height, steps = log_density(position), np.ones(position.size)
    for indices in (np.flatnonzero(~is_shape), np.argsort(~is_shape, kind="stable")):
        for _ in range(_MAX_SWEEPS):
            before = height
            for index in indices:
                position, height, steps[index] = _search_line(
                    log_density, position, height, index, steps[index], is_shape[index]
                )
            if not height > before + 0.5:
                break

    axes = np.diag(steps)
    if position.size <= _MAX_HESSIAN_DIMENSION and math.isfinite(height):
        position, height, axes = _refine(log_density, position, height, axes)
    return Mode(position, axes @ axes.T, height + np.linalg.slogdet(axes)[1])


def _search_line(
    log_density: LogDensity,
    position: np.ndarray,
    height: float,
    index: int,
    step: float,
    is_shape: bool,
) -> tuple[np.ndarray, float, float]:
    """Climb along one coordinate, until `step` is about the standard deviation along it."""
    longest = 1.0 if is_shape else _LONGEST_STEP
    has_shrunk = False
    for _ in range(_MAX_LINE_TRIALS):
        left, right = position.copy(), position.copy()
        left[index] -= step
        right[index] += step
        left_height, right_height = log_density(left), log_density(right)
        curvature = 2 * height - left_height - right_height
        if max(left_height, right_height) > height + 0.1:
            position = left if left_height > right_height else right
            height = max(left_height, right_height)
            if is_shape:
                break
            step *= 2
        elif curvature > 4.0:
            step, has_shrunk = step / 3, True
        elif curvature > 0.25 or has_shrunk or step >= longest:
            break
        else:
            step = min(3 * step, longest)
    return position, height, step if math.isfinite(height) else 1.0


def _refine(
    log_density: LogDensity, position: np.ndarray, height: float, axes: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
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
    log_density: LogDensity, position: np.ndarray, height: float, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient and the negative Hessian along `axes`, by central differences."""
    moves = _DIFFERENCE_STEP * axes.T
    ahead = np.array([log_density(position + move) for move in moves])
    behind = np.array([log_density(position - move) for move in moves])
    drops = np.diag(2 * height - ahead - behind)
    with np.errstate(invalid="ignore"):
        for i, j in combinations(range(position.size), 2):
            move = moves[i] + moves[j]
            drop = 2 * height - log_density(position + move) - log_density(position - move)
            drops[i, j] = drops[j, i] = (drop - drops[i, i] - drops[j, j]) / 2
        return (ahead - behind) / (2 * _DIFFERENCE_STEP), drops / _DIFFERENCE_STEP**2
