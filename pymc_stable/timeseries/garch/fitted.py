"""A sampled `ARMA` or `GARCH`, run through its data and on, at each draw of the posterior."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from pymc_stable._types import Array
from pymc_stable.distributions.graphs.evaluation import shape_of
from pymc_stable.timeseries.garch.innovation_law import Innovation
from pymc_stable.timeseries.garch.ops import Innovations
from pymc_stable.timeseries.garch.order import FIRST_SCALE, FROM_SHOCKS
from pymc_stable.timeseries.garch.simulation import simulate
from pymc_stable.timeseries.garch.start import EARLY
from pymc_stable.timeseries.posterior import FittedSeries

_MOST_VALUES = 2**20  # in the innovations that are drawn at once


class Draw(NamedTuple):
    """Its arrays are tables, with time first. It stands for `repeats` equal draws in a row."""

    y: Array  # the past, with its imputed values unless the Simulator was given its own
    mu: Array  # at every time
    weights: Array
    law: list[Array]  # the parameters of the innovations
    repeats: int


class Simulator:
    """Iterating gives each Draw. `y` takes the place of the fitted series, and may have gaps."""

    def __init__(
        self,
        fitted: FittedSeries,
        horizon: int,
        data: Mapping[str, ArrayLike] | None,
        rng: np.random.Generator,
        y: Array | None = None,
    ) -> None:
        self._fitted, self._horizon, self._data = fitted, horizon, data
        self._series = fitted.series if y is None else pt.constant(y)
        op, inputs, model = fitted.node.op, fitted.node.inputs, fitted.model
        self._parts = op.parts_for(inputs, model.rvs_to_values.get(self._series, self._series))
        self.order, self._total = op.order, fitted.length + horizon
        self.innovation = Innovation(self._parts.innovation, horizon, rng)

    def __iter__(self) -> Iterator[Draw]:
        parts, fitted, law = self._parts, self._fitted, self.innovation
        graphs = [parts.mu, *law.parameters]
        varies = [shape_of(parts.mu)[0] > 1, *law.varies]
        places = [i for i in range(len(graphs)) if varies[i] and self._horizon]
        varying = [("innovation_dist" if i else "mu", graphs[i].T) for i in places]
        graphs = [self._series, parts.weights(self._series), *graphs]
        for values, longer, repeats in fitted.each(graphs, varying, self._horizon, self._data):
            if not repeats:
                continue
            y, weights, *arrays = values
            for i, array in zip(places, longer, strict=True):
                arrays[i] = array.T
            y = y.reshape(fitted.length, -1)
            mu = np.broadcast_to(arrays[0].reshape(len(arrays[0]), -1), (self._total, y.shape[1]))
            yield Draw(y, mu, self._with_first_scale(weights, y, mu), arrays[1:], repeats)

    def _with_first_scale(self, weights: Array, y: Array, mu: Array) -> Array:
        """The likelihood's, which no point added since the fit may change. A gap has no shock."""
        if not (weights[:, FIRST_SCALE] == FROM_SHOCKS).any():
            return weights
        n = min(self._fitted.sampled_length, self._parts.flags.type.shape[0] + EARLY)
        d, weights = (y[:n] - mu[:n]).T, weights.copy()
        if np.isnan(d).any():
            d = simulate(self.order, d, weights, np.zeros((1, *d.shape)))[0, 0]
        weights[:, FIRST_SCALE] = np.exp(Innovations(self.order).on_arrays(d, weights)[1][:, 0])
        return weights

    def through(self, draw: Draw, y: Array) -> tuple[Array, Array, Array]:
        """The series, its location and its scale at every time. NaN in `y` is drawn afresh."""
        z, gaps = np.zeros((1, *y.shape)), np.flatnonzero(np.isnan(y).any(axis=1))
        if gaps.size:
            z[:, gaps[0] :] = self.innovation.draw(draw.law, 1, gaps[0])
        d, location, scale = simulate(self.order, (y - draw.mu).T, draw.weights, z.swapaxes(1, 2))
        return draw.mu + d[0].T, draw.mu + location[0].T, scale[0].T

    def ahead(self, draw: Draw) -> Iterator[Array]:
        """The series at the future times: a path for each repeat, in batches."""
        n, law = len(draw.y), self.innovation
        past = (draw.y - draw.mu[:n]).T
        batch = max(1, _MOST_VALUES // (draw.mu if any(law.varies) else draw.mu[n:]).size)
        for done in range(0, draw.repeats, batch):
            z = law.draw(draw.law, min(batch, draw.repeats - done), n).swapaxes(1, 2)
            yield draw.mu[n:] + simulate(self.order, past, draw.weights, z, n)[0].swapaxes(1, 2)
