"""Exact draws of a model's terms and of a whole series, on NumPy arrays."""

import numpy as np

from pymc_stable._types import Array
from pymc_stable.stats.draws import chambers_mallows_stuck
from pymc_stable.stats.multivariate import gaussian_scale
from pymc_stable.timeseries.state_space.kalman.entry import propagate
from pymc_stable.timeseries.state_space.mixing.model import Model, Term


def _from(first: int, array: Array, axis: int = -1) -> Array:
    """From that time on, unless it is constant."""
    return array if array.shape[axis] == 1 else np.split(array, [first], axis)[1]


def draw_term(term: Term, first: int, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """In rows, from time `first` on. As in a graph, parameters out of range give no error."""
    alpha, beta, mu, sigma = (_from(first, p) for p in term[:4])
    if 0 in shape:
        return np.empty(shape)
    own = (*shape[:-2], 1, shape[-1]) if term.is_joint() else shape
    angle, exponential = rng.uniform(-np.pi / 2, np.pi / 2, own), rng.standard_exponential(own)
    with np.errstate(all="ignore"):
        if term.is_joint():
            scale = gaussian_scale(angle + np.pi / 2, exponential, alpha, np)
            return mu + sigma * scale * rng.standard_normal(shape)
        return mu + sigma * chambers_mallows_stuck(angle, exponential, alpha, beta, 0.0, 1.0, "S0")


def draw_future(batch: Model, states: Array, n: int, count: int, rng: np.random.Generator) -> Array:
    """The states at the `count` times after the n-th, to the last. They may have earlier axes."""
    shocks = draw_term(batch.shock, n, (*states.shape[:-1], batch.selection.shape[-1], count), rng)
    increments = _times(_from(n, batch.selections(), 1), shocks).mT
    return propagate(states, _from(n, batch.transitions(), 1), increments)


def _times(matrices: Array, columns: Array) -> Array:
    """Each time's matrix by its column."""
    if matrices.shape[1] == 1:
        return matrices[:, 0] @ columns
    return np.einsum("...tij,...jt->...it", matrices, columns)


def signal(batch: Model, states: Array, n: int = 0) -> Array:
    """What the series sees of the states, which are those at all times but the first n."""
    return batch.from_rows(_times(_from(n, batch.designs(), 1)[..., : states.shape[-1]], states.mT))


def draw_values(batch: Model, states: Array, n: int, rng: np.random.Generator) -> Array:
    """The series, with its noise, given the states at all times but the first n."""
    (*first, count, d), term = states.shape, batch.noise.map(batch.in_rows)
    noise = draw_term(term._replace(mu=np.zeros(1)), n, (*first, batch.width(), count), rng)
    if batch.has_joint_noise():
        noise = _times(_from(n, batch.designs(), 1)[..., d:], noise)
    return signal(batch, states, n) + batch.from_rows(_from(n, term.mu) + noise)


def draw_series(batch: Model, rng: np.random.Generator) -> Array:
    """A new series from each model's start."""
    normals = rng.standard_normal((len(batch.noise.mu), batch.start_mean.shape[1], 1))
    start = batch.start_mean + (batch.start_root @ normals)[..., 0]
    later = draw_future(batch, start, 1, batch.noise.mu.shape[-1] - 1, rng)
    states = np.concatenate([start[:, None], later], axis=1)
    return draw_values(batch, states, 0, rng)
