"""A sampled `ARMA` or `GARCH`, run through its data and on, at each draw of the posterior."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from pymc_stable._types import Array
from pymc_stable.distributions.graphs.evaluation import shape_of
from pymc_stable.timeseries.garch.elliptical import JointInnovation
from pymc_stable.timeseries.garch.innovation_law import Innovation
from pymc_stable.timeseries.garch.ops import Innovations
from pymc_stable.timeseries.garch.order import FIRST_SCALE, FROM_SHOCKS
from pymc_stable.timeseries.garch.simulation import simulate
from pymc_stable.timeseries.garch.start import EARLY
from pymc_stable.timeseries.posterior import FittedSeries


class Draw(NamedTuple):
    """Its arrays are tables, with time first. It stands for `repeats` equal draws in a row."""

    y: Array  # all that is observed, with any imputed values
    mu: Array  # at every time
    weights: Array
    floors: Array  # as the kernels take them
    law: list[Array]  # the parameters of the innovations
    repeats: int

    def end(self) -> int:
        """The time after the last row that has a value."""
        return len(self.y) - int(np.isnan(self.y).all(axis=1)[::-1].argmin())


class Simulator:
    """Iterating gives each Draw. Unless it is `imputing`, the fitted series keeps its gaps."""

    def __init__(
        self, fitted: FittedSeries, rng: np.random.Generator, *, imputing: bool = True
    ) -> None:
        self._fitted, op, y = fitted, fitted.node.op, fitted.y
        past = y[: fitted.length] if fitted.past is None and y is not None else fitted.past
        is_drawn = past is None or (imputing and fitted.past is not None and np.isnan(past).any())
        self._series = fitted.series if is_drawn else pt.constant(past)
        self._parts = op.parts_for(fitted.node.inputs, self._series)
        self.order = op.order
        if y is not None and len(y) > fitted.length:
            op.check_for_prices(y[fitted.length :])
        kind = JointInnovation if op.ndim_supp else Innovation
        self.innovation = kind(self._parts.innovation, fitted.total, rng)

    def __iter__(self) -> Iterator[Draw]:
        parts, fitted, law = self._parts, self._fitted, self.innovation
        graphs = [parts.mu, parts.floors, *law.parameters]
        varies = [shape_of(parts.mu)[0] > 1, shape_of(parts.floors)[0] > 1, *law.varies]
        places = [i for i in range(len(graphs)) if varies[i] and fitted.total > fitted.length]
        varying = [(("mu", "floor", "innovation_dist")[min(i, 2)], graphs[i].T) for i in places]
        graphs = [self._series, parts.weights(self._series), *graphs]
        for values, longer, repeats in fitted.each(graphs, varying):
            if not repeats:
                continue
            y, weights, *arrays = values
            for i, array in zip(places, longer, strict=True):
                arrays[i] = array.T
            y = y.reshape(fitted.length, -1)
            mu = np.broadcast_to(arrays[0].reshape(len(arrays[0]), -1), (fitted.total, y.shape[1]))
            floors = np.broadcast_to(arrays[1].T, (y.shape[1], len(arrays[1])))
            if (floors < 0).any():
                raise ValueError("The future rows put floor out of range: it must be at least 0")
            weights = self._with_first_scale(weights, floors, y, mu)
            yield Draw(self._with_new_points(y), mu, weights, floors, arrays[2:], repeats)

    def _with_new_points(self, drawn: Array) -> Array:
        """Values that were imputed after the last fitted point have not seen those that follow."""
        if (given := self._fitted.y) is None:
            return drawn
        y, n = given.reshape(len(given), -1).copy(), len(drawn)
        is_missing = np.isnan(y[:n])
        if is_missing.any():
            is_last = np.logical_and.accumulate(is_missing[::-1])[::-1] & (len(y) > n)
            np.copyto(y[:n], drawn, where=is_missing & ~is_last)
        return y

    def _with_first_scale(self, weights: Array, floors: Array, y: Array, mu: Array) -> Array:
        """The likelihood's, which no point added since the fit may change. A gap has no shock."""
        if not (weights[:, FIRST_SCALE] == FROM_SHOCKS).any():
            return weights
        n = min(len(y), self._parts.flags.type.shape[0] + EARLY)
        d, weights = (y[:n] - mu[:n]).T, weights.copy()
        if np.isnan(d).any():
            d = simulate(self.order, d, weights, floors[:, :n], np.zeros(d.shape))[0]
        log_scale = Innovations(self.order).on_arrays(d, weights, floors[:, :n])[1]
        weights[:, FIRST_SCALE] = np.exp(log_scale[:, 0])
        return weights

    def through(self, draw: Draw, y: Array) -> tuple[Array, Array, Array]:
        """The series, its location and its scale at every time. NaN in `y` is drawn afresh."""
        z, gaps = np.zeros(y.shape), np.flatnonzero(np.isnan(y).any(axis=1))
        if gaps.size:
            z[gaps[0] :] = self.innovation.draw(draw.law, 1, gaps[0])[0]
        d, location, scale = simulate(self.order, (y - draw.mu).T, draw.weights, draw.floors, z.T)
        return draw.mu + d.T, draw.mu + location.T, scale.T

    def scales(self, draw: Draw, first: int) -> Array:
        """From a time on, if there are no gaps. The likelihood's kernel is the faster."""
        d = draw.y.T - draw.mu.T
        log_scale = Innovations(self.order).on_arrays(d, draw.weights, draw.floors)[1]
        return np.exp(log_scale[:, first:]).T

    def residuals(self, draw: Draw) -> Array:
        """The innovations of all that is observed, with NaN where there is none."""
        n, given = len(draw.y), self._fitted.y
        padded = np.pad(draw.y, [(0, len(draw.mu) - n), (0, 0)], constant_values=np.nan)
        _, location, scale = self.through(draw, padded)
        return ((draw.y if given is None else given.reshape(n, -1)) - location[:n]) / scale[:n]
