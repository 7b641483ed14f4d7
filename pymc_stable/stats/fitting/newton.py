"""Newton's method for a log-likelihood inside a box.

SciPy's bounded minimisers stop, or report a false success, at the first infinite value. A stable
likelihood is -inf wherever a one-sided law misses a point, often a step away from its maximum.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv, dsyev

from pymc_stable._types import Array

# The log-likelihood, and each point's gradient as a column.
Objective = Callable[[Array], tuple[float, Array]]

_MOST_ITERATIONS = 200
_CONVERGED = 1e-9  # twice the log-likelihood still to gain: 3e-5 standard errors
_NEARLY_THERE, _MARGIN = 5e-3, 1.0  # for a rough climb
_HALVINGS, _HALVINGS_OF_A_GUESS = 40, 4
_LOST_IN_ROUNDING = 1e-5  # a gain that the sum of many points may fail to show
_DIFFERENCE = 1e-4  # in units of one point's standard error
_FLATTEST, _LONGEST_STEP = 1e-8, 1e3  # in those units too
_NEAR_BOUND = 1e-3  # from farther off, a step goes only part of the way to a bound


class Optimum(NamedTuple):
    point: Array
    value: float
    hessian: Array
    converged: bool


def climb(objective: Objective, start: Array, low: Array, high: Array) -> Optimum:
    """Find a local maximum from a start at which the objective is finite."""
    return _ascend(objective, start, low, high, None)


def climb_roughly(
    objective: Objective, start: Array, low: Array, high: Array, incumbent: float
) -> Optimum:
    """Get near a local maximum at a fraction of the cost, with a Hessian that is only a guess.

    It stops early if it is plain that the maximum is well below `incumbent`.
    """
    return _ascend(objective, start, low, high, incumbent)


def _ascend(
    objective: Objective, point: Array, low: Array, high: Array, incumbent: float | None
) -> Optimum:
    roughly = incumbent is not None
    value, scores = objective(point)
    hessian, guessed = -scores @ scores.T, roughly
    if not (np.isfinite(value) and point.size):
        return Optimum(point, value, hessian, bool(np.isfinite(value)))
    sharpness, enough = np.zeros(point.size), _NEARLY_THERE if roughly else _CONVERGED
    for iteration in range(_MOST_ITERATIONS):
        gradient = scores.sum(axis=1)
        # A point on top of a spike has no score, so the last Hessian has a say in the units.
        squares = np.maximum((np.minimum(np.abs(scores), 1e8) ** 2).sum(axis=1), sharpness)
        unit = 1 / np.sqrt(squares / scores.shape[1] + 1e-2)
        if not (guessed and np.isfinite(hessian).all()):
            hessian = _hessian(objective, point, gradient, _DIFFERENCE * unit, high)
            if not np.isfinite(hessian).all():
                break
            sharpness, guessed = np.minimum(np.abs(np.diag(hessian)), 1e30), False
        # On a bound a light tail appears, and with it slopes that no quadratic describes.
        least, most = (
            np.where(np.abs(room) < _NEAR_BOUND, room, 0.9 * room)
            for room in (low - point, high - point)
        )
        step = unit * _best_step(
            gradient * unit, hessian * unit * unit[:, None], least / unit, most / unit
        )
        gain = float(gradient @ step)
        beaten = incumbent is not None and iteration > 1 and value + 2 * gain + _MARGIN < incumbent
        if beaten or (roughly and gain < enough):
            return Optimum(point, value, hessian, True)
        for halvings in range(_HALVINGS_OF_A_GUESS if guessed else _HALVINGS):
            fraction = 0.5**halvings
            trial = _inside(point + fraction * step, low, high)
            trial_value, trial_scores = objective(trial)
            if gain < enough and np.isfinite(trial_value):
                if trial_value < value - _LOST_IN_ROUNDING:
                    return Optimum(point, value, hessian, True)
                return Optimum(trial, trial_value, hessian, True)
            if trial_value > value + 1e-4 * fraction * gain:
                break
        else:
            if not guessed:
                return Optimum(point, value, hessian, gain < _LOST_IN_ROUNDING)
            guessed = False
            continue
        if roughly:
            hessian, guessed = _secant(hessian, trial - point, trial_scores.sum(axis=1) - gradient)
        point, value, scores = trial, trial_value, trial_scores
    return Optimum(point, value, hessian, False)


def _secant(hessian: Array, move: Array, change: Array) -> tuple[Array, bool]:
    """The BFGS update, if the gradient's change shows the downward curve that it needs."""
    expected = hessian @ move
    seen, foreseen = change @ move, expected @ move
    if not (seen < 0 and foreseen < 0):
        return hessian, False
    return hessian + change * change[:, None] / seen - expected * expected[:, None] / foreseen, True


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
    """Climb the quadratic model within bounds, with any upward curvature turned over.

    The step heads for the model's top. At each bound that it meets it holds that coordinate, and
    heads for the top in the others. SciPy's `lsq_linear` takes ten times as long as the likelihood.
    """
    free = ((least < 0) | (gradient > 0)) & ((most > 0) | (gradient < 0))
    curvatures, axes, _ = dsyev(-hessian * free * free[:, None])
    precision = axes * np.maximum(np.abs(curvatures), _FLATTEST) @ axes.T
    least, most = np.maximum(least, -_LONGEST_STEP), np.minimum(most, _LONGEST_STEP)
    step = np.zeros_like(gradient)
    while free.any():
        system = precision * (free * free[:, None])
        system.flat[:: free.size + 1] += ~free
        heading = dgesv(system, (gradient - precision @ step) * free)[2]
        ends = np.where(heading > 0, most, least)
        reach = np.divide(ends - step, heading, out=np.ones_like(step), where=heading != 0)
        first = reach.argmin()
        if not reach[first] < 1:
            return step + heading
        step += reach[first] * heading
        step[first], free[first] = ends[first], False
    return step
