"""Newton's method for a log-likelihood inside a box.

SciPy's bounded minimisers stop, or report a false success, at the first infinite value. A stable
likelihood is -inf wherever a one-sided law misses a point, often a step away from its maximum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from pymc_stable._types import Array

# The log-likelihood, and each point's gradient as a column.
Objective = Callable[[Array], tuple[float, Array]]

_MOST_ITERATIONS = 200
_CONVERGED = 1e-9  # twice the log-likelihood still to gain: 3e-5 standard errors
_LOST_IN_ROUNDING = 1e-5  # a gain that the sum of many points may fail to show
_DIFFERENCE = 1e-4  # in units of one point's standard error
_NEAR_BOUND = 1e-3  # from farther off, a step goes only part of the way to a bound


class Summit(NamedTuple):
    point: Array
    value: float
    hessian: Array
    converged: bool


def climb(objective: Objective, start: Array, low: Array, high: Array) -> Summit:
    """Find a local maximum from a start at which the objective is finite."""
    point = start
    value, scores = objective(point)
    for _ in range(_MOST_ITERATIONS):
        gradient = scores.sum(axis=1)
        unit = 1 / np.sqrt(np.mean(np.minimum(np.abs(scores), 1e8) ** 2, axis=1) + 1e-2)
        hessian = _hessian(objective, point, gradient, _DIFFERENCE * unit, high)
        if not np.isfinite(hessian).all():
            break
        # On a bound a light tail appears, and with it slopes that no quadratic describes.
        least, most = (
            np.where(np.abs(room) < _NEAR_BOUND, room, 0.9 * room)
            for room in (low - point, high - point)
        )
        step = unit * _best_step(
            gradient * unit, hessian * np.outer(unit, unit), least / unit, most / unit
        )
        gain = float(gradient @ step)
        for fraction in 0.5 ** np.arange(40):
            trial = _inside(point + fraction * step, low, high)
            trial_value, trial_scores = objective(trial)
            if gain < _CONVERGED and np.isfinite(trial_value):
                return Summit(trial, trial_value, hessian, True)
            if trial_value > value + 1e-4 * fraction * gain:
                break
        else:
            return Summit(point, value, hessian, gain < _LOST_IN_ROUNDING)
        point, value, scores = trial, trial_value, trial_scores
    return Summit(point, value, hessian, False)


def _inside(point: Array, low: Array, high: Array) -> Array:
    """A step that was aimed at a bound lands on it, whatever the rounding."""
    return np.where(point < low + 1e-14, low, np.where(point > high - 1e-14, high, point))


def _hessian(
    objective: Objective, point: Array, gradient: Array, steps: Array, high: Array
) -> Array:
    steps = np.where(point + steps > high, -steps, steps)
    rows = np.array([objective(point + move)[1].sum(axis=1) for move in np.diag(steps)])
    rows = (rows - gradient) / steps[:, None]
    return (rows + rows.T) / 2


def _best_step(gradient: Array, hessian: Array, least: Array, most: Array) -> Array:
    """Maximise the quadratic model within bounds, with any upward curvature turned over."""
    step = np.zeros_like(gradient)
    free = ~(((least == 0) & (gradient <= 0)) | ((most == 0) & (gradient >= 0)))
    if free.any():
        curvatures, axes = np.linalg.eigh(-hessian[np.ix_(free, free)])
        roots = np.sqrt(np.maximum(np.abs(curvatures), 1e-8))
        bounds = (np.maximum(least[free], -1e3), np.minimum(most[free], 1e3))
        target = axes.T @ gradient[free] / roots
        step[free] = lsq_linear(roots[:, None] * axes.T, target, bounds, method="bvls").x
    return step
