"""`plot_series` for ARMA and GARCH: each point's forecast from the earlier ones, and the scale."""

import numpy as np
from numpy.typing import NDArray

from pymc_stable._types import Array
from pymc_stable.plots.bands import (
    data_and_forecast,
    legend_above,
    panels,
    part,
    positions,
    title_of,
)
from pymc_stable.timeseries.garch.fitted import Simulator
from pymc_stable.timeseries.garch.joint_gaps import gap_filter_for
from pymc_stable.timeseries.garch.order import UNSCALED
from pymc_stable.timeseries.garch.particles import LOCATION, SCALE
from pymc_stable.timeseries.posterior import FittedSeries

_STRATA, _GOLDEN = 100, (5**0.5 - 1) / 2


def plot_recursion(fitted: FittedSeries, prob: float) -> NDArray[np.object_]:
    """For each column, the series and then those of its scale and its mu that vary."""
    rng, horizon, shown = np.random.default_rng(0), fitted.horizon, fitted.columns
    n = fitted.total - horizon
    fitted.check_size(3 * shown.size * fitted.total)
    x, simulator = positions(fitted.times()), Simulator(fitted, rng)
    draws: list[Array] = []
    # Each draw takes one rank among many innovations. Evenly spread ranks make a smooth band.
    strata = 1 if any(simulator.innovation.varies) else _STRATA
    gap_filter, given = gap_filter_for(simulator, len(fitted), rng), fitted.y
    for draw in simulator:
        y = draw.y if given is None else given.reshape(n, -1)
        imputed, past = (
            np.pad(v, [(0, horizon), (0, 0)], constant_values=np.nan) for v in (draw.y, y)
        )
        for forecasts, share in gap_filter(draw, past, pit=False):
            for _ in range(share):
                series, _, scale = simulator.through(draw, imputed)
                z = simulator.innovation.draw(draw.law, strata, 0 if strata == 1 else len(past) - 1)
                rank = int(strata * ((0.5 + len(draws) * _GOLDEN) % 1))
                series[:n] = (forecasts[LOCATION] + forecasts[SCALE] * np.sort(z, axis=0)[rank])[:n]
                draws.append(np.array([series[:, shown], scale[:, shown], draw.mu[:, shown]]))
    series, scales, mus = np.array(draws).transpose(1, 3, 0, 2)  # each by column, draw, time

    parts = {"scale": scales} if fitted.node.op.order.scaling != UNSCALED else {}
    parts |= {"mu": mus} if np.ptp(mus[:, 0], axis=-1).any() else {}
    axes = panels([True, *[False] * len(parts)] * len(series), fitted.time_dim)
    for j, (top, *lower) in enumerate(axes.reshape(len(series), -1)):
        fit, future = series[j, :, :n], series[j, :, n:]
        data_and_forecast(top, x, y[:, shown[j]], fit, future, prob, "forecast of one step")
        top.set_ylabel(title_of(fitted, j))
        for axis, (title, curves) in zip(lower, parts.items(), strict=True):
            part(axis, x, curves[j], n, prob, title)
    legend_above(axes)
    return axes
