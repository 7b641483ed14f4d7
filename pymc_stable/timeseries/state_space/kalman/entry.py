"""The filter and the smoother, on NumPy arrays: for one System, or for a batch."""

from collections.abc import Iterable
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._types import Array
from pymc_stable.timeseries.state_space.kalman.filter import (
    LOG_LIKELIHOOD,
    PREDICTION_ERRORS,
    SMOOTHED_PATH,
)
from pymc_stable.timeseries.state_space.kalman.update import System, sizes


def with_gradient(system: Iterable[ArrayLike]) -> tuple[Array, ...]:
    """The log-likelihood, summed over a batch, then its partial in each of a System's arrays."""
    arrays, total = contiguous(system), np.empty(1)
    partials = System(*(np.zeros(array.shape) for array in arrays))
    LOG_LIKELIHOOD(_batch(arrays), _batch(partials), total)
    return total.reshape(()), *partials


def draw_path(system: System, rng: np.random.Generator) -> Array:
    """The states given the data, with a row for each time."""
    batch, (d, k) = _batch(contiguous(system)), sizes(system)
    normals = rng.standard_normal((len(batch.y), d)), rng.standard_normal((*batch.y.shape, k))
    shape = system.shock_sd.shape[-1], system.start_mean.shape[-1]
    SMOOTHED_PATH(batch, *normals, paths := np.empty((len(batch.y), *shape)))
    return paths.reshape(*system.y.shape[:-1], *shape)


def propagate(state: Array, transitions: Array, increments: Array) -> Array:
    """The next states, one for each row of `increments`. Any earlier axes broadcast.

    There is a transition for each of them, or one for all.
    """
    states = np.array(np.moveaxis(increments, -2, 0), order="C")
    for later, transition in zip(states, cycle(np.moveaxis(transitions, -3, 0))):
        later += np.einsum("...ij,...j->...i", transition, state)
        state = later
    return np.moveaxis(states, 0, -2)


def prediction_errors(system: System) -> Array:
    """Two rows: each y's error in standard deviations, given the earlier ones, and those."""
    batch = _batch(contiguous(system))
    PREDICTION_ERRORS(batch, out := np.empty((2, *batch.y.shape)), np.empty((0, 0, 0)))
    return out.reshape(2, *system.y.shape)


def last_state(batch: System) -> tuple[Array, Array]:
    """Its mean given all the data, and a square root of its covariance."""
    last = np.empty((len(batch.y), sizes(batch)[0] + 1, d := batch.start_mean.shape[1]))
    PREDICTION_ERRORS(contiguous(batch), np.empty((2, *batch.y.shape)), last)
    return last[:, -1], last[:, :d].mT


def _batch(system: System) -> System:
    return system if system.y.ndim > 1 else System._make(array[None] for array in system)


def contiguous(system: Iterable[ArrayLike], *, copy: bool = False) -> System:
    """The arrays as a kernel takes them. Ask for a copy if it writes in them."""
    return System(*(np.array(a, np.float64, order="C", copy=copy or None) for a in system))
