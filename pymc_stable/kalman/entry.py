"""The filter and the smoother, on NumPy arrays."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._types import Array
from pymc_stable.kalman.filter import LOG_LIKELIHOOD, MISFIT, SMOOTHED_PATH, System

MISFIT_MESSAGE = (
    "StateSpace: the lengths of the series, of mu and of the mixing variables, or the shapes of "
    "the matrices, do not match. After pm.set_data, resize every array that runs in time"
)


def with_gradient(system: Iterable[ArrayLike]) -> tuple[Array, ...]:
    """The log-likelihood, then its partial in each of a System's arrays."""
    arrays, total = _contiguous(system), np.empty(1)
    partials = System(*(np.zeros(array.shape) for array in arrays))
    if LOG_LIKELIHOOD(arrays, partials, total) == MISFIT:
        raise ValueError(MISFIT_MESSAGE)
    return total.reshape(()), *partials


def draw_path(system: System, future_shocks: Array, rng: np.random.Generator) -> Array:
    """Draw the states given the data, and carry them on by `future_shocks`, a row a time."""
    system = _contiguous(system)
    n, (d, k) = system.y.size, system.selection.shape
    path = np.empty((n + len(future_shocks), d))
    if SMOOTHED_PATH(system, rng.standard_normal(d), rng.standard_normal((n, k)), path) == MISFIT:
        raise ValueError(MISFIT_MESSAGE)
    for t, push in enumerate(future_shocks @ system.selection.T, start=n):
        path[t] = system.transition @ path[t - 1] + push
    return path


def _contiguous(system: Iterable[ArrayLike]) -> System:
    return System(*(np.ascontiguousarray(array, dtype=np.float64) for array in system))
