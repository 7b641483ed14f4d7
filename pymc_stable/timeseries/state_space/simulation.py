"""Exact draws of a model's terms and of a whole series, on NumPy arrays."""

import numpy as np

from pymc_stable._types import Array
from pymc_stable.stats.draws import chambers_mallows_stuck
from pymc_stable.timeseries.state_space.kalman.entry import propagate
from pymc_stable.timeseries.state_space.mixing.model import Model, Term


def draw_term(term: Term, first: int, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """From time `first` on. As in a graph, parameters that are out of range give no error."""
    alpha, beta, mu, sigma = (p if p.shape[-1] == 1 else p[..., first:] for p in term[:4])
    if 0 in shape:
        return np.empty(shape)
    angle, exponential = rng.uniform(-np.pi / 2, np.pi / 2, shape), rng.standard_exponential(shape)
    with np.errstate(all="ignore"):
        return mu + sigma * chambers_mallows_stuck(angle, exponential, alpha, beta, 0.0, 1.0, "S0")


def draw_future(batch: Model, states: Array, n: int, count: int, rng: np.random.Generator) -> Array:
    """The states at the `count` times after the n-th, to the last. They may have earlier axes."""
    shape = *states.shape[:-1], batch.selection.shape[-1], count
    increments = draw_term(batch.shock, n, shape, rng).mT @ batch.selection.mT
    return propagate(states, batch.transition, increments)


def signal(batch: Model, states: Array, n: int = 0) -> Array:
    """What the series sees of the states, which are those at all times but the first n."""
    design = batch.design_by_time()
    return np.einsum("...d,...d->...", states, design[:, n:] if design.shape[1] > 1 else design)


def draw_values(batch: Model, states: Array, n: int, rng: np.random.Generator) -> Array:
    """The series, with its noise, given the states at all times but the first n."""
    return signal(batch, states, n) + draw_term(batch.noise, n, states.shape[:-1], rng)


def draw_series(batch: Model, rng: np.random.Generator) -> Array:
    """A new series from each model's start."""
    normals = rng.standard_normal((len(batch.noise.mu), batch.start_mean.shape[1], 1))
    start = batch.start_mean + (batch.start_root @ normals)[..., 0]
    later = draw_future(batch, start, 1, batch.noise.mu.shape[1] - 1, rng)
    states = np.concatenate([start[:, None], later], axis=1)
    return draw_values(batch, states, 0, rng)
