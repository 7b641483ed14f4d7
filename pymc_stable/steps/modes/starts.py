"""Where to start a climb, so as to reach each mode that a posterior may have."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from pymc_stable._types import Array, Indices
from pymc_stable.steps.model import observations as table
from pymc_stable.steps.model.rows import SIGMA
from pymc_stable.steps.model.supports import constrain_all, unconstrain_all
from pymc_stable.steps.model.target import LogDensity, Target
from pymc_stable.steps.modes.climb import Mode

# Not zero, since a prior's midpoint is often alpha = 1, an isolated point of S1 and B.
_SIDE_SHIFTS = (0.05, -1.5, 1.5)
_POOL = 12  # Draws from the priors at a time.
_NEIGHBOURS = 6
_MOST_PAIRED = 12  # Coordinates, beyond which their pairs are too many to try.
# With a fifth of the points bad, 120 subsets all but surely hold a clean one for 15 coefficients.
_MOST_SUBSETS, _SUBSETS_A_COEFFICIENT, _MOST_COEFFICIENTS = 120, 20, 30
_ROWS, _ROWS_A_COEFFICIENT = 200, 10  # The sample of points on which subsets' fits are judged.
_REWEIGHTINGS = 8
_MOST_FITS = 4
_DISTINCT = 3.0  # Fits differ if they are this many scales apart at some point.
_NONLINEAR_EFFORT, _PENALTY = 40, 1e3  # Evaluations a coordinate; a cost above any finite one.


def either_side(target: Target, position: Array) -> list[Array]:
    """Return `position`; for S1 and B, whose jump at alpha = 1 no climb can cross, two more."""
    alphas = target.roles.is_discontinuous
    return [position + shift * alphas for shift in _SIDE_SHIFTS[: 3 if alphas.any() else 1]]


def dispersed(target: Target, mode: Mode, rng: np.random.Generator) -> Iterator[Array]:
    """Yield draws from the priors without end: whole, in part, and pulled in towards a mode."""
    size, is_shape = mode.position.size, target.roles.is_shape
    while True:
        pool = target.draw_priors(_POOL, rng)
        reach = 2 * np.abs(mode.position) + 30 * mode.spreads
        pool = np.where(np.isfinite(pool), pool, reach * rng.standard_normal(pool.shape))
        # An extreme alpha or beta makes a spike or a wall of each point, and a climb ends on one.
        pool[:, is_shape] = (pool + np.median(pool, axis=0))[:, is_shape] / 2
        for first, second, part, near in pool.reshape(-1, 4, size):
            yield first
            yield second
            is_kept = rng.random(size) > 1 / size
            is_kept[rng.integers(size)] = False
            yield np.where(is_kept, mode.position, part)
            yield mode.position + 30 ** -rng.random() * (near - mode.position)


def mirror_images(target: Target, mode: Mode, others: Sequence[Mode], depth: float) -> list[Array]:
    """Return the places to which a symmetry may take the mode, if less than `depth` below it.

    Those are changes of sign, swaps, and for a period, reflections through the nearest `others`.
    """
    centre, images = mode.position, []
    for other in sorted(others, key=lambda other: mode.distance_to(other.position))[:_NEIGHBOURS]:
        images += [2 * centre - other.position, 2 * other.position - centre]
    locations = np.flatnonzero(target.roles.is_location).tolist()
    pairs = list(map(list, combinations(locations[:_MOST_PAIRED], 2)))
    for flipped in [*range(centre.size), *pairs, locations]:
        images.append(centre.copy())
        images[-1][flipped] *= -1
    for pair in pairs:
        images.append(centre.copy())
        images[-1][pair] = centre[pair[::-1]]
    lowest = target.log_posterior(centre) - depth
    return [
        image
        for image in images
        if mode.distance_to(image) > 1 and target.log_posterior(image) > lowest
    ]


def subset_fits(target: Target, mode: Mode, rng: np.random.Generator) -> list[Array]:
    """Return locations that follow other points than the mode's does.

    Under heavy tails any large share of the points can make a mode, with the rest as outliers. So
    the location, taken as linear in its variables, is put through a few points chosen at random and
    then fitted to those near it, as in robust regression. Units do not matter to that.
    """
    centre, roles = mode.position.copy(), target.roles
    coordinates = np.flatnonzero(roles.is_location)
    if not 0 < coordinates.size <= _MOST_COEFFICIENTS:
        return []
    if not roles.is_discontinuous.any():
        # A mode that follows the outliers is often nearly Gaussian, and would pull a climb back.
        typical = np.median(target.draw_priors(3, rng), axis=0)
        centre = np.where(roles.is_shape & np.isfinite(typical), typical, centre)
    observations = target.observations_at(centre)
    rows = rng.permutation(observations.shape[1])[: _ROWS + _ROWS_A_COEFFICIENT * coordinates.size]
    observations = observations[:, rows]
    residuals = table.residuals(observations)
    design = target.effects(centre, coordinates, mode.spreads)[rows] / observations[SIGMA, :, None]
    lengths = np.linalg.norm(design, axis=0)
    is_usable = np.isfinite(lengths) & (lengths > 0)
    if not (is_usable.any() and np.isfinite(residuals).all()):
        return []

    coordinates, lengths = coordinates[is_usable], lengths[is_usable]
    widths, starts = target.widths[coordinates], []
    variables, _ = constrain_all(centre[coordinates], widths)
    design = design[:, is_usable] / lengths
    for shift in _fit_subsets(design, residuals, rng):
        values, start = unconstrain_all(variables + shift / lengths, widths), centre.copy()
        start[coordinates] = np.where(np.isfinite(values), values, centre[coordinates])
        starts.append(start)
        misfit = partial(_misfit, target, rows, residuals - design @ shift)
        if misfit(start) > _DISTINCT**2:
            units = mode.spreads[coordinates]
            starts.append(_fit_nonlinear(target, misfit, centre, coordinates, units))
    return starts


def _misfit(target: Target, rows: Indices, residuals: Array, position: Array) -> float:
    return float(
        np.mean((table.residuals(target.observations_at(position))[rows] - residuals) ** 2)
    )


def _fit_nonlinear(
    target: Target, misfit: LogDensity, centre: Array, coordinates: Indices, units: Array
) -> Array:
    """Reach a fit as the priors prefer, where the location is not linear: a scale times offsets."""

    def moved(shift: Array) -> Array:
        position = centre.copy()
        position[coordinates] += units * shift
        return position

    def cost(shift: Array) -> float:
        log_prior, _ = target.log_prior_and_likelihood(position := moved(shift))
        total = shift.size * misfit(position) - log_prior
        # Its own scale falls a millionfold on the way, which would defeat the line search.
        return math.asinh(total + first_log_prior) if math.isfinite(total) else _PENALTY

    first_log_prior, _ = target.log_prior_and_likelihood(centre)
    options = {"maxfun": _NONLINEAR_EFFORT * (coordinates.size + 1)}
    return moved(minimize(cost, np.zeros(coordinates.size), method="L-BFGS-B", options=options).x)


def _fit_subsets(design: Array, residuals: Array, rng: np.random.Generator) -> list[Array]:
    """Return the best few distinct coefficients, other than zero, that fit a share of the rows."""
    size, width = design.shape
    residuals = residuals.clip(-1e50, 1e50)
    subsets = rng.integers(size, size=(min(_SUBSETS_A_COEFFICIENT * width, _MOST_SUBSETS), width))
    fits = (np.linalg.pinv(design[subsets], rcond=1e-8) @ residuals[subsets, None])[..., 0]
    for _ in range(_REWEIGHTINGS):
        squares = (residuals - fits @ design.T) ** 2
        # Twice the distance within which a third of the other points lie, or the mode's own scale.
        third = min(width + size // 3, size - 1)
        variances = np.clip(4 * np.partition(squares, third)[:, third, None], 1e-12, 1.0)
        weighted = design.T / (1 + squares / variances)[:, None]
        fits = np.linalg.solve(
            weighted @ design + 1e-12 * np.eye(width), weighted @ residuals[:, None]
        )[..., 0]

    misfits = np.log((variances + squares) / np.sqrt(variances)).sum(axis=1)
    kept = [np.zeros(width)]
    for index in np.argsort(misfits):
        gaps = np.abs((fits[index] - kept) @ design.T).max(axis=1)
        if gaps.min() > _DISTINCT * np.sqrt(variances[index, 0]) and len(kept) <= _MOST_FITS:
            kept.append(fits[index])
    return kept[1:]
