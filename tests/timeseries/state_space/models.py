"""Models as the kernels' callers take them, with no PyMC."""

import numpy as np

from pymc_stable.timeseries.state_space.kalman.update import System
from pymc_stable.timeseries.state_space.mixing.model import Model, Term
from pymc_stable.timeseries.state_space.smc.scores import Scorer, Scores


def random_system(seed, n=6, d=3, k=2, design_varies=False):
    r = np.random.default_rng(seed)
    y = np.where(r.random(n) < 0.25, np.nan, r.normal(size=n))
    y[n // 2] = 1.0
    noise = r.normal(size=n), r.uniform(0.3, 2, n)
    shock = r.normal(size=(k, n)), r.uniform(0.3, 2, (k, n))
    shapes = [(d, d), n * d if design_varies else d, (d, k), d, (d, d)]
    return System(y, *noise, *shock, *(r.normal(0, 0.7, shape) for shape in shapes))


def random_vector_system(seed, n, d, k, p, varies, holds_noise):
    """With p values at each time. `varies` is for the transition, the design and the selection."""
    r, q = np.random.default_rng(seed), p * holds_noise
    y, noise = random_system(seed, n * p).y, (r.normal(size=n * p), r.uniform(0.3, 2, n * p))
    shock = r.normal(size=(k + q, n)), r.uniform(0.3, 2, (k + q, n))
    a, b, c = ((d + q) * (n if each else 1) for each in varies)
    shapes = [(a, d + q), b * p, (c, k + q), d, (d, d)]
    return System(y, *noise, *shock, *(r.normal(0, 0.7, shape) for shape in shapes))


def term(law, shape):
    """From a `Law` of the grid smoother, with its mixing variables at zero."""
    count = 0 if law.alpha == 2 else 3 if law.beta else 1
    parameters = (
        np.array(p, float, ndmin=len(shape)) for p in (law.alpha, law.beta, law.mu, law.sigma)
    )
    return Term(*parameters, tuple(np.zeros(shape) for _ in range(count)))


def one_state(shock, noise, start, n, phi=1.0):
    noise = term(noise, (n,))
    matrices = np.full((1, 1), phi), np.ones(1), np.ones((1, 1))
    first = np.full(1, start.mu, float), np.full((1, 1), start.sigma * np.sqrt(2))
    return Model(*matrices, *first, term(shock, (1, n)), noise._replace(mu=noise.mu + np.zeros(n)))


def scores_of(model, y, tolerance=0.02, rng=0):
    scorer = Scorer((1, y.size), tolerance, np.random.default_rng(rng))
    return Scores(*np.array(scorer(model.map(lambda array: array[None]), y[None]))[:, 0])
