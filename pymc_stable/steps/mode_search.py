"""Find a density's mode and its spread there, without gradients and at any scale."""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np

LogDensity = Callable[[np.ndarray], float]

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


def find_mode(
    log_density: LogDensity, start: np.ndarray, bounded: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode nearest to `start`, and the inverse of the negative Hessian there.

    Coordinate searches find each variable's scale. Newton rounds then difference the density
    along the axes of the latest covariance, so that units and correlations do not matter.

    `bounded` marks logit coordinates. They move slowly and last: otherwise alpha and beta would
    run to their bounds to make up for a location or scale that is still far off.
    """
    position, height = start.copy(), log_density(start)
    steps = np.ones(start.size)
    for _ in range(_MAX_SWEEPS):
        before = height
        for index in np.argsort(bounded, kind="stable"):
            position, height, steps[index] = _search_line(
                log_density, position, height, index, steps[index], bounded[index]
            )
        if not height > before + 1.0:
            break

    axes = np.diag(steps)
    if start.size <= _MAX_HESSIAN_DIMENSION and math.isfinite(height):
        position, axes = _refine(log_density, position, height, axes)
    return position, axes @ axes.T


def _search_line(
    log_density: LogDensity,
    position: np.ndarray,
    height: float,
    index: int,
    step: float,
    bounded: bool,
) -> tuple[np.ndarray, float, float]:
    """Climb along one coordinate, until `step` is about the standard deviation along it."""
    longest = 1.0 if bounded else math.inf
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
            if bounded:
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
) -> tuple[np.ndarray, np.ndarray]:
    """Take Newton steps, until each column of `axes` is one standard deviation long."""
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
    return position, axes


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
