"""The candidates for the scores: a fixed rule for each stable term.

Every particle shares the rule, so its error would not show in their spread. It must be negligible.
"""

import math

import numpy as np

from pymc_stable._types import Array, Mask
from pymc_stable.timeseries.state_space.limits import MOST_BYTES
from pymc_stable.timeseries.state_space.mixing.locations import Components, location_mixture
from pymc_stable.timeseries.state_space.mixing.model import Term
from pymc_stable.timeseries.state_space.mixing.skewed import LARGEST_ALPHA
from pymc_stable.timeseries.state_space.smc.candidates import (
    Candidates,
    Table,
    from_tables,
    table_on_grid,
)
from pymc_stable.timeseries.state_space.smc.pilot import Pilot

LEAST_ALPHA = 0.1  # below it the law's peak is narrower than the rounding of its location
_LOWEST = -12.0
# A symmetric term has the trapezoidal rule in its mixing variable, down to the alpha at which that
# errs by 0.002. Its components are wider than a location mixture's, so it needs fewer particles.
_SPACING, _LEAST_ALPHA_ON_GRID = 0.5, 0.7
_FINE_SPACING = 0.04  # times alpha: over two cells for each component of a location mixture
_BYTES_A_CELL = 72  # three numbers, and their copies
_LOG_FARTHEST = 340.0  # the square of that distance is a float


def quadrature(found: Pilot) -> Candidates:
    """Tabulate the stable terms as far out as a batch of series needs."""
    terms = [each.term for each in found.stable_terms]
    if not all(term.alpha.max() <= 2 and np.abs(term.beta).max() <= 1 for term in terms):
        raise ValueError("A draw has an alpha or a beta that is out of range, or is NaN")
    if (least := min(term.alpha.min() for term in terms)) < LEAST_ALPHA:
        raise ValueError(
            f"A draw has alpha = {least:.2g}, and the scores need at least {LEAST_ALPHA}: below "
            "that, the law spans more digits than the filter keeps. Bound alpha's prior there"
        )
    spacing = (
        _SPACING if all(fits_the_grid(term).all() for term in terms) else _FINE_SPACING * least
    )
    grid, p = np.arange(_LOWEST, found.top, spacing), found.width
    if all((a[:, p:] == a[:, :-p]).all() for term in terms for a in term[:2]):  # by column alone
        terms = [term._replace(alpha=term.alpha[:, :p], beta=term.beta[:, :p]) for term in terms]
    rows = max(a.size for term in terms for a in term[:2])
    if _BYTES_A_CELL * len(terms) * rows * grid.size > MOST_BYTES:
        raise ValueError(
            f"With an alpha or a beta for each of {rows:,} times, the scores would need over "
            f"{MOST_BYTES / 1e9:.0f} GB. Hold those constant in time, or score a shorter series"
        )
    tables = [
        table_on_grid(term, (grid[None, None],), slice(None))
        if fits_the_grid(term).all()
        else _table_of_locations(term, grid)
        for term in terms
    ]
    return from_tables(found, tables, _LOWEST, spacing)


def fits_the_grid(term: Term) -> Mask:
    """For each series."""
    return ~term.beta.any(axis=1) & (term.alpha.min(axis=1) >= _LEAST_ALPHA_ON_GRID)


def _table_of_locations(term: Term, grid: Array) -> Table:
    every = np.stack(np.broadcast_arrays(term.alpha.clip(max=LARGEST_ALPHA), term.beta), axis=-1)
    laws, rows = np.unique(every.reshape(-1, 2), axis=0, return_inverse=True)
    tables = []
    for alpha, beta in laws:
        reach = math.exp(min(grid[-1] / alpha, _LOG_FARTHEST))
        tables.append(_in_cells(location_mixture(alpha, beta, reach), grid))
    mean, sd, prior = np.stack(tables, axis=1)[:, rows.reshape(every.shape[:-1])]
    return mean, sd, prior


def _in_cells(components: Components, grid: Array) -> Array:
    """Give each component a run of cells, where a mixing variable of its size would lie.

    That is at the logit of the probability of being nearer the mode.
    """
    mean, sd, weight = components
    order = np.argsort(np.abs(mean - mean[np.argmax(weight / sd)]))
    size = np.log(weight[order].cumsum() / weight[order[::-1]].cumsum()[::-1])
    order, size = order[size < grid[-1]], size[size < grid[-1]]
    ranks = np.arange(order.size)
    spare_cells = np.maximum.accumulate(grid.searchsorted(size) - ranks)
    firsts = ranks + np.minimum(spare_cells, grid.size - order.size)
    counts = np.diff(np.r_[0, firsts[1:], grid.size])
    prior = weight[order] / weight[order].sum() / counts
    return np.array([mean[order], sd[order], prior]).repeat(counts, axis=1)
