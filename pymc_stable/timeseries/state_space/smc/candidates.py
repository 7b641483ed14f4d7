"""The values among which a particle chooses for each stable term.

They lie on a fine grid of the first mixing variable. So the particles' kernels need only a table of
means and standard deviations, and know nothing of stable laws.
"""

from typing import NamedTuple

import numpy as np
from numba import types
from scipy.special import softmax

from pymc_stable._kernels.jit.entry import CUBE, MATRIX, VECTOR
from pymc_stable._types import Array, Indices, Mask
from pymc_stable.timeseries.state_space.mixing.model import Term, log_prior, moments
from pymc_stable.timeseries.state_space.smc.pilot import Pilot

Table = tuple[Array, Array, Array]  # of one term: each cell's mean, standard deviation and prior


class Candidates(NamedTuple):
    """Of s stable terms, which have e elements in all, at n steps.

    Cell c of the grid holds a mixing variable near `lowest + c * spacing`.
    """

    numbers: Indices  # (e,)
    firsts: Indices  # (s + 1,): where each term's elements begin
    mean: Array  # (s, rows, cells), of the standard law; the steps take the rows in turn
    sd: Array
    prior: Array
    mu: Array  # (e, n)
    sigma: Array
    largest_needed: Array  # (s, n)
    largest_error: Array  # (n,)
    is_informative: Mask
    strides: Array  # (s,): irrational, so that their multiples fill a cube evenly
    lowest: float
    spacing: float

    def member(self, j: int) -> "Candidates":
        """One of a batch, in which each array that is not the same for all has a first axis."""
        return Candidates._make([*self[:2], *(a[j % len(a)] for a in self[2:10]), *self[10:]])


CANDIDATES = types.NamedTuple(
    (
        *[types.int64[::1]] * 2,
        *[CUBE] * 3,
        *[MATRIX] * 3,
        VECTOR,
        types.boolean[::1],
        VECTOR,
        *[types.float64] * 2,
    ),
    Candidates,
)


def table_on_grid(term: Term, grid: tuple[Array, ...], steps: Indices | slice) -> Table:
    """`grid` has the term's mixing variables, with a row for each of `steps`, or one for all."""
    alpha, beta = ((p if p.shape[-1] == 1 else p[..., steps])[..., None] for p in term[:2])
    mean, sd = moments(Term(alpha, beta, 0.0, 1.0, grid), np)
    return mean, sd, softmax(log_prior(grid[0]), axis=-1)


def from_tables(found: Pilot, tables: list[Table], lowest: float, spacing: float) -> Candidates:
    """Given one for each stable term."""
    stable_terms, shape = found.stable_terms, found.largest_error.shape
    by_cell = np.broadcast_arrays(*(part for table in tables for part in table))
    numbers = [each.number + np.arange(each.term.sigma.shape[-2]) for each in stable_terms]
    in_time = [
        np.broadcast_to(part, (*shape[:-1], rows, shape[-1]))
        for (_, term, needed), own in zip(stable_terms, numbers, strict=True)
        for part, rows in ((term.mu, own.size), (term.sigma, own.size), (needed[..., None, :], 1))
    ]
    arrays = [
        np.concatenate(numbers),
        np.cumsum([0, *map(len, numbers)]),
        *(np.stack(by_cell[i::3], -3) for i in range(3)),
        *(np.concatenate(in_time[i::3], -2) for i in range(3)),
        found.largest_error,
        found.is_informative,
        strides(len(numbers)),
    ]
    return Candidates._make([*map(np.ascontiguousarray, arrays), lowest, spacing])


def strides(count: int) -> Array:
    """The negative powers of the root of g^(count + 1) = g + 1, which is the golden ratio for 1."""
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (1 + count))
    return root ** -np.arange(1.0, 1 + count)
