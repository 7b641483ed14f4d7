"""The filter and the smoother, on NumPy arrays."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._types import Array
from pymc_stable.timeseries.state_space.kalman.filter import (
    LOG_LIKELIHOOD,
    PREDICTION_ERRORS,
    SMOOTHED_PATH,
)
from pymc_stable.timeseries.state_space.kalman.update import System


def with_gradient(system: Iterable[ArrayLike]) -> tuple[Array, ...]:
    """The log-likelihood, then its partial in each of a System's arrays."""
    arrays, total = contiguous(system), np.empty(1)
    partials = System(*(np.zeros(array.shape) for array in arrays))
    LOG_LIKELIHOOD(arrays, partials, total)
    return total.reshape(()), *partials


def draw_path(system: System, future_shocks: Array, rng: np.random.Generator) -> Array:
    """Draw the states given the data, and carry them on by `future_shocks`, a row a time."""
    system = contiguous(system)
    n, (d, k) = system.y.size, system.selection.shape
    path = np.empty((n, d))
    SMOOTHED_PATH(system, rng.standard_normal(d), rng.standard_normal((n, k)), path)
    return propagate(path, system.transition, future_shocks @ system.selection.T)


def propagate(path: Array, transition: Array, increments: Array) -> Array:
    """The states, with a further row for each row of `increments`."""
    states = np.concatenate([path, increments])
    for t in range(len(path), len(states)):
        states[t] += states[t - 1] @ transition.T
    return states


def prediction_errors(system: System) -> Array:
    """Two rows: each y's error in standard deviations, given the earlier ones, and those."""
    out = np.empty((2, system.y.size))
    PREDICTION_ERRORS(contiguous(system), out, np.empty((0, 0)))
    return out


def last_state(system: System) -> tuple[Array, Array]:
    """Its mean given all the data, and a square root of its covariance."""
    last = np.empty((system.start_mean.size + 1, system.start_mean.size))
    PREDICTION_ERRORS(contiguous(system), np.empty((2, system.y.size)), last)
    return last[-1], last[:-1].T


def contiguous(system: Iterable[ArrayLike], *, copy: bool = False) -> System:
    """The arrays as a kernel takes them. Ask for a copy if it writes in them."""
    return System(*(np.array(a, np.float64, order="C", copy=copy or None) for a in system))
