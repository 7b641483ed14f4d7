"""Draws of the future of an `ARMA` or a `GARCH`, given all that is observed."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter, lfiltic

from pymc_stable._types import Array
from pymc_stable.timeseries.garch.fitted import Draw, Simulator
from pymc_stable.timeseries.garch.gaps import GapFilter
from pymc_stable.timeseries.garch.order import FIRST_SCALE, LAGS, POWER, Order
from pymc_stable.timeseries.garch.particles import LEVEL, LOG_WEIGHT, PAST
from pymc_stable.timeseries.garch.simulation import simulate
from pymc_stable.timeseries.posterior import FittedSeries

_MOST_VALUES = 2**20  # in the innovations that are drawn at once


def draw_futures(fitted: FittedSeries, rng: np.random.Generator) -> Iterator[Array]:
    """A path for each draw, in batches of tables. A gap at the end is drawn with the future."""
    simulator = Simulator(fitted, rng)
    gap_filter, law = GapFilter(simulator, len(fitted), rng), simulator.innovation
    for draw in simulator:
        n, is_missing = len(draw.y), np.isnan(draw.y)
        ends = n - is_missing[::-1].argmin(axis=0)
        has_gaps = np.flatnonzero(is_missing.sum(axis=0) > n - ends).tolist()
        clouds = gap_filter.last_particles(draw, {j: ends[j] for j in has_gaps}) if has_gaps else {}
        past, first = (draw.y - draw.mu[:n]).T, int(ends.min())
        batch = max(1, _MOST_VALUES // (draw.mu if any(law.varies) else draw.mu[first:]).size)
        for done in range(0, draw.repeats, batch):
            z = law.draw(draw.law, min(batch, draw.repeats - done), first).swapaxes(1, 2)
            d = simulate(simulator.order, past, draw.weights, z, first)[0]
            for j, particles in clouds.items():
                later = np.s_[:, j, ends[j] - first :]
                d[later] = _from_particles(simulator.order, draw, j, particles, z[later], rng)
            yield draw.mu[n:] + d[..., n - first :].swapaxes(1, 2)


def _from_particles(
    order: Order, draw: Draw, column: int, particles: Array, z: Array, rng: np.random.Generator
) -> Array:
    """Each path is a new series from one particle's scale, plus the echo of that one's past."""
    shares, (ar, ma, _) = np.exp(particles[:, LOG_WEIGHT]), order
    picked, picks = np.unique(
        rng.choice(len(shares), len(z), p=shares / shares.sum()), return_inverse=True
    )
    weights = np.tile(draw.weights[column, : LAGS + ar + ma], (len(z), 1))
    weights[:, FIRST_SCALE] = particles[picked[picks], LEVEL] ** (1 / weights[:, POWER])
    d = simulate(order, z[:, :0], weights, z[None])[0, 0]
    if ar or ma:
        b, a = np.r_[1, weights[0, LAGS + ar :]], np.r_[1, -weights[0, LAGS : LAGS + ar]]
        pasts = [lfiltic(b, a, past[:ar], past[ar:]) for past in particles[picked, PAST:]]
        d += lfilter(b, a, np.zeros((len(pasts), z.shape[1])), zi=np.array(pasts))[0][picks]
    return d
