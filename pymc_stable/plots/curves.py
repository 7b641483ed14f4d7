"""The data and the fitted laws on one axis, and the curves that those laws give."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_stable._types import Array, Floats
from pymc_stable.parameterizations import translate
from pymc_stable.plots.posterior import FittedStable
from pymc_stable.stats.fitting.likelihood import unrounded
from pymc_stable.stats.functions import cdf, pdf, sf

_MOST_LAWS = 40  # where parameters vary by point, a curve is the average of this many laws
_FINE = 1e-3  # rounding to less than this many sigmas does not show


class Laws(NamedTuple):
    """Its arrays have an axis of draws, one of laws, and one left for x."""

    kind: str
    parameters: list[Array]  # in S0
    limits: list[Array]
    on_one_grid: bool = False

    def density(self, x: Array) -> Array:
        """A row for each draw. For rounded data, it is the height of a bar centred on x."""
        if self.kind == "rounded":
            half = np.maximum(self.limits[0], _FINE * self.parameters[3]) / 2
            bars = self._of(cdf, x + half) - self._of(cdf, x - half)
            return (bars / (2 * half)).mean(axis=1)
        heights = self._of(pdf, x)
        if self.kind != "plain":
            heights = heights * ((self.limits[0] <= x) & (x <= self.limits[1]))
        if self.kind == "truncated":
            heights = heights / self._between(*self.limits)
        return heights.mean(axis=1)

    def beyond(self, x: Array, side: int) -> Array:
        """The probability of lying at or past x: to the right if `side` is 1, and else the left."""
        if self.kind == "truncated":
            lower, upper = self.limits
            inside = np.clip(x, lower, upper)
            part = self._between(inside, upper) if side > 0 else self._between(lower, inside)
            return (part / self._between(lower, upper)).mean(axis=1)
        function = sf if side > 0 else cdf
        if self.kind == "rounded" and not self.on_one_grid:  # x may lie anywhere in a point's bin
            tails = [self._of(function, x + self.limits[0] * by) for by in (-1 / 3, 0, 1 / 3)]
            return np.mean(tails, axis=(0, 2))
        tail = self._of(function, x)
        if self.kind == "censored":
            near, far = self.limits[::side]
            tail = np.where(side * x <= side * near, 1.0, tail * (side * x <= side * far))
        return tail.mean(axis=1)

    def _of(self, function: Callable[..., Floats], x: Array) -> Array:
        return np.asarray(function(x, *self.parameters))

    def _between(self, lower: Array, upper: Array) -> Array:
        on_the_right = self._of(sf, lower) - self._of(sf, upper)
        on_the_left = self._of(cdf, upper) - self._of(cdf, lower)
        return np.where(lower > self.parameters[2], on_the_right, on_the_left) * (lower < upper)


class Comparison(NamedTuple):
    label: str
    data: Array
    for_bars: Array  # without those on a censoring bound, and with rounded ones spread out
    width: float  # of every value's bin; 0 unless they are rounded to one grid
    laws: Laws


def on_one_axis(fitted: FittedStable) -> Comparison:
    """If mu or sigma varies from point to point, the axis is of scaled residuals."""
    alpha, beta, mu, sigma = translate(
        *fitted.parameters, source=fitted.parameterization, target="S0"
    )
    label, data, limits = fitted.name, fitted.data, fitted.limits
    rounded, in_bars = fitted.kind == "rounded", np.ones(data.size, dtype=bool)
    if fitted.kind == "censored":
        in_bars = (data > limits[0][0]) & (data < limits[1][0])
    residuals = np.ptp(mu, axis=1).any() or np.ptp(sigma, axis=1).any()
    if residuals:
        centre, spread = np.median(mu, axis=0), np.median(sigma, axis=0)
        data, mu, sigma = (data - centre) / spread, (mu - centre) / spread, sigma / spread
        limits = [(limit - (0 if rounded else centre)) / spread for limit in limits]
        label = f"scaled residuals of {label}"

    columns = np.broadcast_arrays(alpha, beta, mu, sigma, *limits)
    order = np.lexsort([column.mean(axis=0) for column in columns[::-1]])
    count = min(order.size, _MOST_LAWS)
    chosen = order[((np.arange(count) + 0.5) * order.size / count).astype(int)]
    kept = [column[:, chosen, None] for column in columns]
    laws = Laws(fitted.kind, kept[:4], kept[4:])
    if not rounded:
        return Comparison(label, data, data[in_bars], 0.0, laws)
    widths = np.median(limits[0], axis=0)
    common = 0.0 if residuals or np.ptp(widths) else float(widths[0])
    laws = laws._replace(on_one_grid=common > 0)
    return Comparison(label, data, unrounded(data, widths), common, laws)
