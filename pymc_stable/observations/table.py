"""Make and read the array `observations` outside the kernels."""

from collections.abc import Sequence

import numpy as np

from pymc_stable._types import Array
from pymc_stable.density.entry import Request, with_partials
from pymc_stable.density.law import DENSITY
from pymc_stable.observations.rows import ALPHA, BETA, IS_S1, SIGMA
from pymc_stable.parameterizations import tangent

_ROWS = IS_S1 + 1


def as_table(rows: Sequence[Array]) -> Array:
    """Join the rows of one law after another. Each law's others broadcast to its data."""
    tables = []
    for first in range(0, len(rows), _ROWS):
        table = np.empty((_ROWS, *rows[first].shape))
        for index in range(_ROWS):
            table[index] = rows[first + index]
        tables.append(table.reshape(_ROWS, -1))
    return tables[0] if len(tables) == 1 else np.concatenate(tables, axis=1)


def location_gap(observations: Array) -> Array:
    """Return each point's location in S0, less that in S1."""
    return observations[BETA] * observations[SIGMA] * tangent(observations[ALPHA])


def log_likelihood_by_density(observations: Array) -> float:
    """Return it, or NaN for parameters out of range."""
    count = np.count_nonzero(is_s1 := observations[IS_S1])
    if 0 < count < is_s1.size:
        return sum(log_likelihood_by_density(observations[:, is_s1 == flag]) for flag in (0, 1))
    y, alpha, beta, location, sigma, _ = observations
    with np.errstate(all="ignore"):
        standard = with_partials(Request(DENSITY, bool(count)), (y - location) / sigma, alpha, beta)
        return float((standard[0] - np.log(sigma)).sum())
