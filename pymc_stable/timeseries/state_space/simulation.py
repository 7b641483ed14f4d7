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


def draw_series(model: Model, rng: np.random.Generator) -> Array:
    """A new series from the model's start."""
    n, (d, k) = model.noise.mu.size, model.selection.shape
    start = model.start_mean + model.start_root @ rng.standard_normal(d)
    shocks = draw_term(model.shock, 1, (k, n - 1), rng)
    states = propagate(start[None], model.transition, shocks.T @ model.selection.T)
    return (states * model.design).sum(axis=-1) + draw_term(model.noise, 0, (n,), rng)
