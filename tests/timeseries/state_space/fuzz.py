"""A program that feeds the kernels wild numbers. It prints how many calls of each returned."""

import contextlib
import json
from collections import Counter

import numpy as np

from pymc_stable.timeseries.state_space.jump_times import move_jumps
from pymc_stable.timeseries.state_space.kalman.entry import contiguous, draw_path, with_gradient
from pymc_stable.timeseries.state_space.mixing.model import Model, Term, gaussian_system
from pymc_stable.timeseries.state_space.ops import StationaryRootPullback
from pymc_stable.timeseries.state_space.smc.bursts import move_bursts
from pymc_stable.timeseries.state_space.smc.conditional import WindowRates, conditional_smc_update
from pymc_stable.timeseries.state_space.smc.marginal import marginal_likelihood, whole_grid
from pymc_stable.timeseries.state_space.smc.pilot import pilot_filter
from pymc_stable.timeseries.state_space.smc.scores import Scorer
from tests.timeseries.state_space.models import scores_of

WILD = [np.nan, np.inf, -np.inf, 0.0, -1.0, 5e-324, 1e-300, 1e-30, 700, 1e19, 1e150, 1e300, -1e300]


def random_term(shape, rng):
    law = (*shape[:-1], rng.choice([1, 1, shape[-1]]))
    count = rng.choice([0, 1, 1, 3])
    alpha = rng.uniform(0.3, 2, law) if count else np.full(law, 2.0)
    beta = rng.uniform(-1, 1, law) * (count == 3)
    mixing = tuple(3 * rng.logistic(size=shape) for _ in range(count))
    return Term(alpha, beta, rng.normal(size=shape), rng.exponential(size=law), mixing)


def joint_term(rows, n, rng):
    term = random_term((1, n), rng)
    mu, sigma = rng.normal(size=(rows, n)), np.ones((rows, 1))
    return Term(term.alpha, 0 * term.beta, mu, sigma, term.mixing[:1])


def spoiled(rng):
    """A model and a series, with some elements or whole arrays made wild."""
    n, d, k = rng.choice([1, 2, 9, 30]), rng.integers(1, 5), rng.integers(1, 3)
    shapes = [(d, d), (n, d) if rng.random() < 0.3 else d, (d, k), d, (d, d)]
    shock, noise = random_term((k, n), rng), random_term((n,), rng)
    if rng.random() < 0.5:
        p, (a, b, c), (is_joint, has_joint_noise) = (
            rng.integers(1, 4),
            rng.choice([1, n], 3),
            rng.random(2) < 0.5,
        )
        shapes[:3] = (a, d, d), (b, p, d + p * has_joint_noise), (c, d, k)
        shock = joint_term(k, n, rng) if is_joint else shock
        noise = joint_term(p, n, rng) if has_joint_noise else random_term((p, n), rng)
    model = Model(*(rng.normal(0, 0.7, shape) for shape in shapes), shock, noise)
    y = np.where(rng.random(noise.mu.shape) < 0.2, np.nan, rng.standard_cauchy(noise.mu.shape))
    arrays = [y, *model.flatten()]
    for i in rng.integers(len(arrays), size=rng.integers(1, 4)):
        if rng.random() < 0.3:
            arrays[i] *= rng.choice(WILD)
        else:
            arrays[i].flat[rng.integers(arrays[i].size)] = rng.choice(WILD)
    return model, y


def whole_series(model, y, rng):
    if found := pilot_filter(model, y):
        grid = whole_grid(model, found.top, rng)
        marginal_likelihood(model, y, found, grid, 4, rng, is_conditional=rng.random() < 0.5)


def redraw(model, y, rng):
    batch = model.map(lambda array: array[None].copy())
    system = contiguous(gaussian_system(batch, y[None], np), copy=True)
    Scorer((1, y.size), 0.5, rng).redraw(batch, system, rng.integers(y.shape[-1], size=1))


CALLS = {
    "likelihood": whole_series,
    "gradient": lambda model, y, rng: with_gradient(gaussian_system(model, y, np)),
    "path": lambda model, y, rng: draw_path(gaussian_system(model, y, np), rng),
    "jumps": lambda model, y, rng: move_jumps(model, y, 5, rng),
    "windows": lambda model, y, rng: conditional_smc_update(model, y, WindowRates(7.0, 1.0), rng),
    "bursts": move_bursts,
    "scores": lambda model, y, rng: scores_of(model, y, 0.5, rng),
    "redraw": redraw,
    "start": lambda model, y, rng: StationaryRootPullback().on_arrays(
        np.r_[y.flat[0], model.transitions()[0, 0]][None], model.start_root[None]
    ),
}


@np.errstate(all="ignore")
def main(cases, seed=0):
    rng, returned = np.random.default_rng(seed), Counter()
    for _ in range(cases):
        model, y = spoiled(rng)
        for name, call in CALLS.items():
            with contextlib.suppress(ValueError):  # a refusal. An index out of bounds is not one.
                call(model, y, rng)
                returned[name] += 1
    print(json.dumps(returned))
