"""Places from which a chain would reach each explanation of a series' outliers."""

import math

import numpy as np
from scipy.optimize import minimize

from pymc_stable._types import Array
from pymc_stable.steps.model.coordinates import Point
from pymc_stable.timeseries.state_space.kalman.entry import with_gradient
from pymc_stable.timeseries.state_space.kalman.update import System
from pymc_stable.timeseries.state_space.mixing.model import Model, gaussian_system
from pymc_stable.timeseries.state_space.sampler.blocks import MOST_PARAMETERS, Block
from pymc_stable.timeseries.state_space.smc.marginal import marginal_likelihood, whole_grid
from pymc_stable.timeseries.state_space.smc.pilot import pilot_filter
from pymc_stable.timeseries.state_space.smc.terms import write_mixing

_REWEIGHTINGS, _PARTICLES = 25, 32
_ROUNDS, _EVALUATIONS = 2, 40  # of the climb
_PENALTY = 1e3  # above any finite cost


def without_outliers(block: Block, point: Point, units: Array) -> Point:
    """Every shock and all the noise are ordinary, so the scales must take up the outliers."""
    return _climb(block, block.zero_mixing(point), units)


def with_outliers_in(
    term: int, factor: float, block: Block, point: Point, units: Array, rng: np.random.Generator
) -> Point:
    """In each series, one stable term takes up what the others cannot, at `factor` of their scales.

    `term` counts round each series' stable terms. `units` are the parameters' rough spreads.
    """
    for series in block.series:
        model, y = series.at(point)
        if not (found := pilot_filter(model, y)):
            continue
        index = term % len(found.stable_terms)
        (number, kept, _), numbers = (
            found.stable_terms[index],
            np.arange(model.selection.shape[-1] + 1),
        )
        is_kept = (number <= numbers) & (numbers < number + len(kept.sigma))
        factors = np.where(is_kept, 1.0, factor)
        model = model._replace(
            shock=model.shock._replace(sigma=model.shock.sigma * factors[:-1, None]),
            noise=model.noise._replace(sigma=model.noise.sigma * factors[-1]),
        )
        if found := pilot_filter(guided := _reweight(model, y, index), y):
            grid = whole_grid(model, found.top, rng)
            _, cells = marginal_likelihood(
                guided, y, found, grid, _PARTICLES, rng, is_conditional=False
            )
            point = series.with_mixing(point, grid.read(model, cells))
    return _climb(block, point, units)


def _reweight(model: Model, y: Array, index: int) -> Model:
    """Robust smoothing by iterative reweighting, as if the terms were symmetric.

    One term starts large at all times. So the states first follow the bulk of the data, even if the
    series begins with outliers. In the tail, a mixing variable's mode is where the term's expected
    square is alpha + 1 times its variance (for k elements, alpha + k). Each pass is a step of EM.
    """
    shock, noise = ([0 * v for v in term.mixing] for term in (model.shock, model.noise))
    symmetric = model.with_mixing(shock[:1], noise[:1])
    found = pilot_filter(symmetric, y)
    assert found is not None
    sizes, steps = np.zeros((len(found.stable_terms), y.size)), np.arange(y.size)
    sizes[index] = found.stable_terms[index].largest_needed.max()
    write_mixing(symmetric, found.stable_terms[index].number, steps, [sizes[index]])
    for _ in range(_REWEIGHTINGS):
        system = gaussian_system(symmetric, y, np)
        partials = System(*with_gradient(system)[1:])
        of_shocks = (system.shock_sd * partials.shock_sd).repeat(found.width, axis=1)
        squares = 1 + np.vstack([of_shocks, system.noise_sd * partials.noise_sd])
        for size, (number, term, _) in zip(sizes, found.stable_terms, strict=True):
            square = np.fmax(squares[number : number + len(term.sigma)].sum(axis=0), 0.01)
            size += term.alpha / 2 * np.log(square / (len(term.sigma) + term.alpha))
            write_mixing(symmetric, number, steps, [np.clip(size, 0, found.top, out=size)])
    return model.with_mixing(shock, noise)


def _climb(block: Block, point: Point, units: Array) -> Point:
    """Fit the parameters, with the mixing variables held. A hierarchy's would run to its edge."""
    units = units * ~block.is_pooling

    def cost(shift: Array, centre: Array, height: float) -> tuple[float, Array]:
        logp, gradient = block.density(block.parameters.put(point, centre + units * shift))
        slope = -units * gradient[block.places] / math.hypot(1, height - logp)
        # Its own scale may fall a millionfold on the way, which would defeat the line search.
        is_valid = logp > -math.inf and np.isfinite(slope).all()
        return (math.asinh(height - logp), slope) if is_valid else (_PENALTY, 0 * shift)

    for _ in range(_ROUNDS if block.places.size else 0):
        centre, (height, _) = block.parameters.take(point), block.density(point)
        options = {
            "maxfun": _EVALUATIONS + min(centre.size, MOST_PARAMETERS),
            "gtol": 0,
            "ftol": 1e-4,
        }
        if height > -math.inf:
            best = minimize(cost, 0 * centre, (centre, height), "L-BFGS-B", True, options=options)
            point = block.parameters.put(point, centre + units * best.x)
    return point
