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

from pymc_stable._types import Array, Indices
from pymc_stable.compilation.entry import MATRIX, VECTOR
from pymc_stable.kalman.entry import prediction_errors
from pymc_stable.kalman.mixing import Model, Term, gaussian_system, log_prior, moments
from pymc_stable.kalman.step import System

MEMORY = 12  # observed points: for so long may the reading of a wild point stay in doubt
_HEADROOM = 7.0  # the posterior of a mixing variable falls by e^-10 in this distance
_HIGHEST = 300.0


class Slot(NamedTuple):
    """One stable term: a shock, or the noise, which is number k. Its arrays run in time."""

    number: int
    term: Term
    wildest: Array  # the mixing variable that would explain the largest surprise nearby

    def top(self) -> float:
        """No larger value of the mixing variable matters."""
        return float(self.wildest.max() + _HEADROOM)


class Candidates(NamedTuple):
    """Of s slots. Cell c of the grid holds a mixing variable near `lowest + c * spacing`."""

    numbers: Indices  # (s,)
    mean: Array  # (s, rows, cells), of the standard law; a row serves one time, or all
    sd: Array
    prior: Array
    mu: Array  # (s, n)
    sigma: Array
    wildest: Array
    strides: Array  # (s,): irrational, so that their multiples fill a cube evenly
    lowest: float
    spacing: float


CANDIDATES = types.NamedTuple(
    (
        types.int64[::1],
        *[types.float64[:, :, ::1]] * 3,
        *[MATRIX] * 3,
        VECTOR,
        *[types.float64] * 2,
    ),
    Candidates,
)


def tamed(model: Model, y: Array) -> System:
    """The system with alpha = 2 in each term."""
    shock, noise = (term._replace(mixing=()) for term in (model.shock, model.noise))
    return gaussian_system(model._replace(shock=shock, noise=noise), y, np)


def stable_terms(model: Model) -> dict[int, Term]:
    """Those that are not Gaussian, by number."""
    terms = {j: model.shock.row(j) for j in range(model.shock.mixed_rows())}
    terms |= {model.selection.shape[1]: model.noise} if model.noise.mixing else {}
    return {number: term for number, term in terms.items() if term.alpha.min() < 2}


def stable_slots(model: Model, y: Array) -> list[Slot]:
    """Of a slot, only `term.mixing` depends on the mixing variables."""
    terms = stable_terms(model)
    seen = np.flatnonzero(~np.isnan(y))
    if not terms or not seen.size:
        return []
    following = np.minimum(seen.searchsorted(np.arange(y.size)), seen.size - 1)

    def nearby(values: Array) -> Array:
        return maximum_filter1d(np.abs(values[seen]), 2 * MEMORY + 1)[following]

    surprise, sd = prediction_errors(tamed(model, y))
    errors, gains, slots = nearby(surprise * sd), _gains(model, y.size), []
    for number, term in terms.items():
        scale, alpha = nearby(gains[number]) * term.sigma, np.minimum(term.alpha, 2 - 1e-12)
        sizes = np.divide(errors, scale, out=np.ones(y.size), where=scale > 0)
        tails = 2 / math.pi * gamma(alpha) * np.sin(math.pi * alpha / 2)  # P(|X| > x) x^alpha
        wildest = alpha * np.log(np.fmax(sizes, 1)) - np.log(tails)
        slots.append(Slot(number, term, wildest.clip(5.0, _HIGHEST)))
    return slots


def _gains(model: Model, n: int) -> Array:
    """(k + 1, n): the first effect that a unit of each shock, and of the noise, has on y."""
    design, loads = np.atleast_2d(model.design), model.selection
    gains = np.zeros((loads.shape[1], len(design)))
    for _ in range(len(loads)):
        unseen = ~gains.any(axis=1)
        if not unseen.any():
            break
        gains[unseen], loads = (design @ loads).T[unseen], model.transition @ loads
    return np.vstack([np.broadcast_to(gains, (len(gains), n)), np.ones(n)])


def tabulate(
    slots: list[Slot],
    grids: list[tuple[Array, ...]],
    times: Indices | slice,
    lowest: float,
    spacing: float,
) -> Candidates:
    """`grids` has each slot's mixing variables, with a row for each of `times`, or one for all."""
    tables = []
    for (_, term, _), grid in zip(slots, grids, strict=True):
        alpha, beta = ((p if p.size == 1 else p[times])[:, None] for p in term[:2])
        mean, sd = moments(Term(alpha, beta, 0.0, 1.0, grid), np)
        tables += [mean, sd, softmax(log_prior(grid[0]), axis=-1)]
    in_time = [part for _, term, wildest in slots for part in (term.mu, term.sigma, wildest)]
    stacks = [
        np.array(arrays[i::3], order="C")
        for arrays in (np.broadcast_arrays(*tables), np.broadcast_arrays(*in_time))
        for i in range(3)
    ]
    numbers = np.array([slot.number for slot in slots])
    return Candidates._make([numbers, *stacks, strides(len(slots)), lowest, spacing])


def strides(count: int) -> Array:
    """The negative powers of the root of g^(count + 1) = g + 1, which is the golden ratio for 1."""
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (1 + count))
    return root ** -np.arange(1.0, 1 + count)
