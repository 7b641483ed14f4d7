"""The data and the fitted laws on one axis, and the curves that those laws give."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from pymc_stable._types import Array, Floats
from pymc_stable.distributions.bins import SLACK
from pymc_stable.distributions.graphs.wrappers import Kind
from pymc_stable.parameterizations import translate
from pymc_stable.plots.posterior import FittedStable
from pymc_stable.stats.fitting.likelihood import unrounded
from pymc_stable.stats.functions import cdf, pdf, sf

_MOST_LAWS = 40  # where parameters vary by point, a curve is the average of this many laws
_FINE = 1e-3  # rounding to less than this many sigmas does not show


class Curves(Protocol):
    """What a plot needs of the fitted laws."""

    @property
    def kind(self) -> str: ...
    def density(self, x: Array) -> Array: ...
    def beyond(self, x: Array, side: int) -> Array: ...


class Laws(NamedTuple):
    """Its arrays have an axis of draws, one of laws, and one left for x."""

    kind: Kind
    parameters: list[Array]  # in S0, and then temper
    bounds: list[Array]
    width: Array | None
    on_one_grid: bool = False

    def density(self, x: Array) -> Array:
        """A row for each draw. For rounded data, it is the height of a bar centred on x."""
        lower, upper = self.bounds or (-np.inf, np.inf)
        if self.width is None:
            heights = self._of(pdf, x) * ((lower <= x) & (x <= upper))
        else:
            half = np.maximum(self.width, _FINE * self.parameters[3]) / 2
            ends = np.clip(x - half, lower, upper), np.clip(x + half, lower, upper)
            heights = self._between(*ends) / (2 * half)
        if self.kind == "truncated":
            heights = heights / self._between(*self.bounds)
        return heights.mean(axis=1)

    def beyond(self, x: Array, side: int) -> Array:
        """The probability of lying at or past x: to the right if `side` is 1, and else the left."""
        if self.width is None or self.on_one_grid:
            return self._tail(x, side).mean(axis=1)
        # x may lie anywhere in a point's bin.
        tails = [self._tail(x + self.width * by, side) for by in (-1 / 3, 0, 1 / 3)]
        return np.mean(tails, axis=(0, 2))

    def _tail(self, x: Array, side: int) -> Array:
        if self.kind == "truncated":
            lower, upper = self.bounds
            inside = np.clip(x, lower, upper)
            part = self._between(inside, upper) if side > 0 else self._between(lower, inside)
            return part / self._between(lower, upper)
        tail = self._of(sf if side > 0 else cdf, x)
        if self.kind == "censored":
            near, far = self.bounds[::side]
            tail = np.where(side * x < side * near, 1.0, tail * (side * x <= side * far))
        return tail

    def _of(self, function: Callable[..., Floats], x: Array) -> Array:
        return np.asarray(function(x, *self.parameters[:4], temper=self.parameters[4]))

    def _between(self, lower: Array, upper: Array) -> Array:
        on_the_right = self._of(sf, lower) - self._of(sf, upper)
        on_the_left = self._of(cdf, upper) - self._of(cdf, lower)
        return np.where(lower > self.parameters[2], on_the_right, on_the_left) * (lower < upper)


class Comparison(NamedTuple):
    label: str
    data: Array
    for_bars: Array  # without those on a censoring bound, and with rounded ones spread out
    width: float  # of every value's bin; 0 unless they are rounded to one grid
    laws: Curves


def on_one_axis(fitted: FittedStable) -> Comparison:
    """If mu or sigma varies from point to point, the axis is of scaled residuals."""
    alpha, beta, mu, sigma = translate(
        *fitted.parameters, source=fitted.parameterization, target="S0", temper=fitted.temper
    )
    label, data, bounds = fitted.name, fitted.data, fitted.bounds
    width = np.zeros((1, 1)) if fitted.width is None else fitted.width
    in_bars = np.ones(data.size, dtype=bool)
    if fitted.kind == "censored":  # a rounded value's whole bin must lie inside
        half, lower, upper = (0.5 - SLACK) * width[0], bounds[0][0], bounds[1][0]
        is_low, is_high = data - half <= lower, data + half >= upper
        in_bars = ~(is_low | is_high)
        if fitted.width is not None:  # a bound may be off the grid, so draw it on its first tick
            data = np.select([is_low, is_high], [lower - width[0] / 2, upper + width[0] / 2], data)
    residuals = np.ptp(mu, axis=1).any() or np.ptp(sigma, axis=1).any()
    if residuals:
        centre, spread = np.median(mu, axis=0), np.median(sigma, axis=0)
        data, mu, sigma = (data - centre) / spread, (mu - centre) / spread, sigma / spread
        bounds, width = [(bound - centre) / spread for bound in bounds], width / spread
        label = f"scaled residuals of {label}"

    temper = np.zeros((1, 1)) if fitted.temper is None else fitted.temper
    columns = np.broadcast_arrays(alpha, beta, mu, sigma, temper, *bounds, width)
    order = np.lexsort([column.mean(axis=0) for column in columns[::-1]])
    count = min(order.size, _MOST_LAWS)
    chosen = order[((np.arange(count) + 0.5) * order.size / count).astype(int)]
    kept = [column[:, chosen, None] for column in columns]
    laws = Laws(fitted.kind, kept[:5], kept[5:-1], None)
    if fitted.width is None:
        return Comparison(label, data, data[in_bars], 0.0, laws)
    widths = np.median(width, axis=0)
    common = 0.0 if residuals or np.ptp(widths) else float(widths[0])
    for_bars = unrounded(data[in_bars], np.broadcast_to(widths, data.shape)[in_bars])
    laws = laws._replace(width=kept[-1], on_one_grid=common > 0)
    return Comparison(label, data, for_bars, common, laws)
