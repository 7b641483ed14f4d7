"""The values among which a particle chooses for each stable term, and where a large one lies.

They lie on a fine grid of the first mixing variable. So the particles' kernels need only a table of
means and standard deviations, and know nothing of stable laws.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types
from scipy.ndimage import maximum_filter1d
from scipy.special import gamma, softmax

from pymc_stable._kernels.jit.entry import CUBE, MATRIX, VECTOR
from pymc_stable._types import Array, Indices, Mask
from pymc_stable.timeseries.state_space.kalman.entry import prediction_errors
from pymc_stable.timeseries.state_space.kalman.update import System
from pymc_stable.timeseries.state_space.mixing.model import (
    Model,
    Term,
    gaussian_system,
    log_prior,
    moments,
)

LOOKAHEAD = 12  # informative points, for which an outlier's explanation may stay in doubt
_HEADROOM = 7.0  # the posterior of a mixing variable falls by e^-10 in this distance
_HIGHEST = 300.0
_WEAK = 0.05  # of a shock's mean effect on y: below this, as with a dummy regressor, it is hidden
_LONGEST_UNINFORMATIVE = 200  # observed points, after which one counts as informative
_OUTLIER = 2.5  # standard deviations
Table = tuple[Array, Array, Array]  # of one term: each cell's mean, standard deviation and prior


class StableTerm(NamedTuple):
    """One stable term: a shock, or the noise, which is number k. Its arrays run in time."""

    number: int
    term: Term
    largest_needed: Array  # the mixing variable that would explain the largest residual nearby


class Pilot(NamedTuple):
    """Of a series or a batch, under given parameters. Only its terms hold mixing variables."""

    stable_terms: list[StableTerm]
    top: float  # no larger value of a mixing variable matters
    is_informative: Mask  # at each time: whether y would show a large value of each stable term
    is_outlier: Mask
    largest_error: Array  # nearby


class Candidates(NamedTuple):
    """Of s stable terms. Cell c of the grid holds a mixing variable near `lowest + c * spacing`."""

    numbers: Indices  # (s,)
    mean: Array  # (s, rows, cells), of the standard law; a row serves one time, or all
    sd: Array
    prior: Array
    mu: Array  # (s, n)
    sigma: Array
    largest_needed: Array
    largest_error: Array  # (n,)
    is_informative: Mask
    strides: Array  # (s,): irrational, so that their multiples fill a cube evenly
    lowest: float
    spacing: float

    def member(self, j: int) -> "Candidates":
        """One of a batch, in which each array that is not the same for all has a first axis."""
        return Candidates._make([self.numbers, *(a[j % len(a)] for a in self[1:9]), *self[9:]])


CANDIDATES = types.NamedTuple(
    (
        types.int64[::1],
        *[CUBE] * 3,
        *[MATRIX] * 3,
        VECTOR,
        types.boolean[::1],
        VECTOR,
        *[types.float64] * 2,
    ),
    Candidates,
)


def gaussian_approximation(model: Model, y: Array) -> System:
    """The system with alpha = 2 in each term."""
    return gaussian_system(model.with_mixing((), ()), y, np)


def non_gaussian_terms(model: Model) -> dict[int, Term]:
    """Those that are not Gaussian, by number."""
    terms = {j: model.shock.row(j) for j in range(model.shock.mixed_rows())}
    terms |= {model.selection.shape[-1]: model.noise} if model.noise.mixing else {}
    return {number: term for number, term in terms.items() if term.alpha.min() < 2}


def pilot_filter(model: Model, y: Array) -> Pilot | None:
    """From a Gaussian filter's errors. None if no term is stable, or nothing is seen."""
    terms, is_seen = non_gaussian_terms(model), ~np.isnan(y)
    if not terms or not is_seen.any():
        return None
    gains, is_informative = _gains(model), is_seen.copy()
    for number in terms:
        is_informative &= gains[number] >= _WEAK * gains[number].mean(axis=-1, keepdims=True)
    is_informative |= is_seen & (is_seen.cumsum(axis=-1) % _LONGEST_UNINFORMATIVE == 0)
    # A stretch ends at each informative point. The series lie end to end, with room between them.
    stretch = is_informative.cumsum(axis=-1) - is_informative
    stretch += (y.shape[-1] + LOOKAHEAD) * np.arange(y[..., 0].size).reshape(*y.shape[:-1], 1)

    def nearby(values: Array) -> Array:
        largest = np.zeros(stretch.max() + 1)
        np.maximum.at(largest, stretch.ravel(), (values * is_seen).ravel())
        return maximum_filter1d(largest, 2 * LOOKAHEAD + 1)[stretch]

    residual, sd = np.abs(prediction_errors(gaussian_approximation(model, y)))
    errors, stable_terms = nearby(residual * sd), []
    for number, term in terms.items():
        scale, alpha = nearby(gains[number]) * term.sigma, np.minimum(term.alpha, 2 - 1e-12)
        sizes = np.divide(errors, scale, out=np.ones(y.shape), where=scale > 0)
        tails = 2 / math.pi * gamma(alpha) * np.sin(math.pi * alpha / 2)  # P(|X| > x) x^alpha
        largest_needed = alpha * np.log(np.fmax(sizes, 1)) - np.log(tails)
        stable_terms.append(StableTerm(number, term, np.fmax(largest_needed, 3).clip(0, _HIGHEST)))
    top = max(float(each.largest_needed.max(initial=5.0)) for each in stable_terms) + _HEADROOM
    is_outlier = (residual > _OUTLIER) & (residual * sd > errors / 4)
    return Pilot(stable_terms, top, is_informative, is_outlier, errors)


def _gains(model: Model) -> list[Array]:
    """The size of the first effect on y of a unit of each shock, and of the noise, in time."""
    design, loads = model.design_by_time(), model.selection
    gains = (design @ loads).mT
    for _ in range(loads.shape[-2] - 1):
        if (is_seen := gains.any(axis=-1, keepdims=True)).all():
            break
        loads = model.transition @ loads
        gains = np.where(is_seen, gains, (design @ loads).mT)
    return [*np.moveaxis(np.abs(gains), -2, 0), np.ones(1)]


def table_on_grid(term: Term, grid: tuple[Array, ...], times: Indices | slice) -> Table:
    """`grid` has the term's mixing variables, with a row for each of `times`, or one for all."""
    alpha, beta = ((p if p.shape[-1] == 1 else p[..., times])[..., None] for p in term[:2])
    mean, sd = moments(Term(alpha, beta, 0.0, 1.0, grid), np)
    return mean, sd, softmax(log_prior(grid[0]), axis=-1)


def from_tables(found: Pilot, tables: list[Table], lowest: float, spacing: float) -> Candidates:
    """Given one for each stable term."""
    stable_terms, by_cell = found.stable_terms, [part for table in tables for part in table]
    in_time = [part for _, term, needed in stable_terms for part in (term.mu, term.sigma, needed)]
    stacks = [
        np.ascontiguousarray(np.stack(arrays[i::3], axis))
        for arrays, axis in (
            (np.broadcast_arrays(*by_cell), -3),
            (np.broadcast_arrays(*in_time), -2),
        )
        for i in range(3)
    ]
    numbers = np.array([stable_term.number for stable_term in stable_terms])
    nearby = found.largest_error, found.is_informative
    return Candidates._make([numbers, *stacks, *nearby, strides(numbers.size), lowest, spacing])


def strides(count: int) -> Array:
    """The negative powers of the root of g^(count + 1) = g + 1, which is the golden ratio for 1."""
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (1 + count))
    return root ** -np.arange(1.0, 1 + count)
