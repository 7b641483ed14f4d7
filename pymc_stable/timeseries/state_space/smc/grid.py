"""Candidates on a grid through the mixing variables' present values, so that a move is exact."""

import math
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array, Indices, Mask
from pymc_stable.timeseries.state_space.mixing.model import Model
from pymc_stable.timeseries.state_space.smc.candidates import Candidates, from_tables, table_on_grid
from pymc_stable.timeseries.state_space.smc.pilot import Pilot
from pymc_stable.timeseries.state_space.smc.terms import non_gaussian_terms, write_mixing

_LOWEST = -7.0


class Grid(NamedTuple):
    """Of s stable terms, at some of the filter's steps."""

    steps: Indices
    spacing: float
    values: dict[int, tuple[Array, ...]]  # each term's mixing variables, of shape (steps, cells)
    present: Indices  # (s, steps, 1): the cells that hold the present values
    is_inside: Mask  # a value that lies beyond the grid's ends, or is NaN, is left as it is

    def candidates(self, found: Pilot) -> Candidates:
        """Under the parameters that `found` has."""
        pairs = zip(found.stable_terms, self.values.values(), strict=True)
        tables = [table_on_grid(each.term, values, self.steps) for each, values in pairs]
        table = from_tables(found, tables, _LOWEST, self.spacing)
        is_present = np.arange(table.prior.shape[2]) == self.present
        table.prior[...] = np.where(self.is_inside, table.prior, is_present)
        return table

    def cells(self) -> Indices:
        """Those of the present values, as the kernels take them: a row a step, a column a term."""
        return self.present[..., 0].T.copy()

    def read(self, model: Model, cells: Indices) -> Model:
        """The model with the mixing variables of such cells."""
        model = model.with_mixing(*([v.copy() for v in term.mixing] for term in model[-2:]))
        for (number, grid), picks in zip(self.values.items(), cells.T, strict=True):
            write_mixing(model, number, self.steps, [v[np.arange(picks.size), picks] for v in grid])
        return model


def grid_through(
    model: Model, steps: Indices, top: float, spacing: float, rng: np.random.Generator
) -> Grid:
    """A skewed term's second and third variables are drawn afresh for each other cell."""
    terms, count = non_gaussian_terms(model), math.ceil((top - _LOWEST) / spacing)
    present = np.array([term.mixing[0][steps, None] for term in terms.values()])
    places = np.floor((present - _LOWEST) / spacing)
    cells = np.fmax(places, 0).clip(0, count - 1).astype(np.int64)
    firsts = present + spacing * (np.arange(count) - cells) * (cells == places)
    values = {}
    for (number, term), first, cell in zip(terms.items(), firsts, cells, strict=True):
        others = zip(term.mixing[1:], (rng.logistic, rng.normal), strict=False)
        same = np.arange(count) == cell
        fresh = [np.where(same, v[steps, None], draw(size=same.shape)) for v, draw in others]
        values[number] = (first, *fresh)
    return Grid(steps, spacing, values, cells, cells == places)
