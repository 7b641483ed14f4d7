"""Any law of innovations as a table, which a kernel can read.

Its points are centre + width * sinh(u), for evenly spaced u in [-REACH, REACH]. A table has two
rows, the log-density and the cdf. Each begins with the centre and the width.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_simpson

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._types import Array

CENTRE, WIDTH, HEAD = range(3)  # places in a row
REACH = 28.0  # out to 7e11 widths
LEAST_SIZE = HEAD + 3
_LOST, _FULLEST = 0.01, 0.05  # the most probability that a table may miss, or hold in one cell
_TRIES = 6


def tabulate(
    log_density: Callable[[Array], Array], centre: Array, width: Array, points: int
) -> tuple[Array, Array]:
    """A table for each element of the guesses, and how far each one's total is from 1.

    `log_density` takes the points on a first axis. A table that is too coarse for its law is made
    again, narrower and about the peak.
    """
    u, step = np.linspace(-REACH, REACH, points, retstep=True)
    u = u.reshape(-1, *[1] * centre.ndim)
    for tries_left in reversed(range(_TRIES)):
        z = centre + width * np.sinh(u)
        with np.errstate(all="ignore"):
            logs = np.nan_to_num(log_density(z), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
            cells = step * width * np.cosh(u)
            masses = np.exp(logs) * cells
            cdf = np.maximum.accumulate(cumulative_simpson(masses, axis=0, initial=0))
            lost, cdf = np.abs(cdf[-1] - 1), cdf / cdf[-1]
        is_coarse = ~((lost < _LOST) & (masses.max(axis=0) < _FULLEST))
        if not (tries_left and is_coarse.any()):
            break
        peak = logs.argmax(axis=0)[None]
        centre = np.where(is_coarse, np.take_along_axis(z, peak, 0)[0], centre)
        width = np.where(is_coarse, np.take_along_axis(cells, peak, 0)[0], width)
    rows = [np.concatenate([[centre, width], values]) for values in (logs, cdf)]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1)), lost


@inline
def place_of(table: Array, z: float) -> float:
    """In steps from the first point. It may be off the table, or NaN."""
    x = (z - table[0, CENTRE]) / table[0, WIDTH]
    u = math.copysign(math.log(abs(x) + math.sqrt(x * x + 1)), x)
    return (u + REACH) * ((table.shape[1] - HEAD - 1) / (2 * REACH))


@inline
def log_density_at(table: Array, place: float) -> float:
    """By a parabola. Off the table, a tail goes on as a power."""
    logs, last = table[0, HEAD:], table.shape[1] - HEAD - 1
    if not 0.5 <= place < last - 0.5:
        end, inside, beyond = (0, 1, -place) if place < 0.5 else (last, last - 1, place - last)
        value = logs[end] + beyond * (logs[end] - logs[inside])
        return value if value < math.inf else -math.inf
    i = int(place + 0.5)
    x, before, after = place - i, logs[i - 1], logs[i + 1]
    slope, bend = (after - before) / 2, after + before - 2 * logs[i]
    if not abs(bend) < max(abs(slope) / 2, 0.1):  # at the edge of a law, a parabola overshoots
        slope, bend = after - logs[i] if x > 0 else logs[i] - before, 0.0
    value = logs[i] + x * (slope + x * bend / 2)
    return value if math.isfinite(value) else logs[i]


@inline
def cdf_at(table: Array, place: float) -> float:
    if not 0 <= place < table.shape[1] - HEAD - 1:
        return 0.0 if place < 0 else 1.0
    i = int(place)
    return table[1, HEAD + i] + (place - i) * (table[1, HEAD + i + 1] - table[1, HEAD + i])


@inner
def quantile(table: Array, probability: float) -> float:
    cdf = table[1, HEAD:]
    low, high = 0, cdf.size - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if cdf[middle] <= probability else (low, middle)
    place = low + (probability - cdf[low]) / (cdf[high] - cdf[low])
    return table[0, CENTRE] + table[0, WIDTH] * math.sinh(REACH * (2 * place / (cdf.size - 1) - 1))
