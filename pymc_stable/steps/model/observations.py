"""Make and read the array `observations` outside the kernels."""

from collections.abc import Sequence

import numpy as np

from pymc_stable._kernels.stable.entry import Request, with_partials
from pymc_stable._kernels.stable.plan import DENSITY
from pymc_stable._kernels.tempered.entry import EVALUATE as EVALUATE_TEMPERED
from pymc_stable._kernels.tempered.from_zeta import FROM_ZETA
from pymc_stable._types import Array, Indices, Mask
from pymc_stable.parameterizations import tangent, tempered_zeta
from pymc_stable.steps.model.rows import ALPHA, BETA, IS_S1, LOCATION, SIGMA, TEMPER, Y


def as_table(rows: Sequence[Array], has_temper: bool = False) -> Array:
    """Join the rows of one law after another. Each law's others broadcast to its data."""
    tables, height = [], TEMPER + has_temper
    for first in range(0, len(rows), height):
        table = np.empty((height, *rows[first].shape))
        for index in range(height):
            table[index] = rows[first + index]
        tables.append(table.reshape(height, -1))
    return tables[0] if len(tables) == 1 else np.concatenate(tables, axis=1)


def changed_points(observations: Array, before: Array) -> Indices:
    """Return the numbers of those whose value or law differs: all, if their count does."""
    if observations.shape != before.shape:
        return np.arange(observations.shape[1])
    return np.flatnonzero((observations != before).any(axis=0))


def is_tempered(observations: Array) -> Mask:
    return observations[TEMPER:].any(axis=0)


def location_gap(observations: Array) -> Array:
    """Return each point's location in S0, less that in S1."""
    alpha, beta = observations[ALPHA], observations[BETA]
    gap = beta * tangent(alpha)
    if (chosen := is_tempered(observations)).any():
        gap = np.where(chosen, -tempered_zeta(alpha, beta, observations[TEMPER]), gap)
    return observations[SIGMA] * gap


def residuals(observations: Array) -> Array:
    """Return each point's distance from its location in S0, in units of sigma."""
    middles = observations[LOCATION] + observations[IS_S1] * location_gap(observations)
    return (observations[Y] - middles) / observations[SIGMA]


def log_densities(observations: Array) -> Array:
    """Return each point's, or NaN for parameters out of range."""
    count = np.count_nonzero(is_s1 := observations[IS_S1] > 0)
    if 0 < count < is_s1.size:
        joined = np.empty(is_s1.size)
        for part in (is_s1, ~is_s1):
            joined[part] = log_densities(observations[:, part])
        return joined
    y, alpha, beta, location, sigma, _, *temper = observations
    # The kernel is quicker for being told that a parameter is shared.
    law = [row[:1] if (row == row[:1]).all() else row for row in (alpha, beta, *temper)]
    with np.errstate(all="ignore"):
        z = (y - location) / sigma
        if temper:
            kind = DENSITY + FROM_ZETA * bool(count)
            return EVALUATE_TEMPERED.pointwise((z, *law), kind)[0] - np.log(sigma)
        return with_partials(Request(DENSITY, bool(count)), z, law[0], law[1])[0] - np.log(sigma)
