"""The random variable behind `ARMA` and `GARCH`: its draws and its log-density."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import (
    _logprob,
    _support_point,
    check_parameters,
    draw_with_next_rng,
    normalize_rng_param,
    printed_as,
    support_point,
)
from pymc_stable._types import Array, Mask
from pymc_stable.distributions.graphs.evaluation import is_fixed, numbers_in, shape_of, value_of
from pymc_stable.distributions.stable import UNIFORM, BaseStableRV
from pymc_stable.timeseries.base import SeriesRV
from pymc_stable.timeseries.garch.elliptical import row_logp
from pymc_stable.timeseries.garch.inputs import laws_in, warn_of_prices
from pymc_stable.timeseries.garch.ops import Innovations, Simulate
from pymc_stable.timeseries.garch.order import (
    FLOOR,
    FROM_SHOCKS,
    GIVEN,
    IMPUTED,
    MEMORY,
    POWER,
    UNSCALED,
    Order,
)
from pymc_stable.timeseries.garch.start import EARLY

SCALE_RULES = (
    "floor >= 0, reaction >= 0, memory >= 0, -1 <= asymmetry <= 1, power > 0, first_scale > 0"
)
_JITTER = 1e-11


class SeriesInputs(NamedTuple):
    """The first three are shaped like the series, with time first, or broadcast to it.

    The others are matrices, with a column for each series or one for all.
    """

    innovation: TensorVariable
    mu: TensorVariable
    data: TensorVariable  # with NaN in its gaps; it has no rows if nothing is observed
    ar: TensorVariable
    ma: TensorVariable
    scale: TensorVariable  # floor, reaction, memory, asymmetry and power
    first_scale: TensorVariable
    flags: TensorVariable  # for each of the first few times
    floors: TensorVariable  # for each time, if the floor varies; and else it has no rows

    def floor_rows(self, series: TensorVariable) -> TensorVariable:
        """As `order.py` lays them out."""
        columns = series.shape[1] if series.ndim > 1 else 1
        if self.floors.type.shape[0] == 0:
            return pt.zeros((columns, 0))
        return pt.broadcast_to(self.floors[: series.shape[0]], (series.shape[0], columns)).T

    def weights(self, series: TensorVariable) -> TensorVariable:
        """As `order.py` lays them out, for a series of that shape."""
        blocks = [self.scale, self.first_scale, self.ar, self.ma, self.flags]
        blocks = [block for block in blocks if block.type.shape[0] != 0]
        if series.ndim > 1:
            columns = series.shape[1]
            blocks = [pt.broadcast_to(block, (block.shape[0], columns)) for block in blocks]
        return pt.concatenate(blocks).T

    def starting_from(self, data: TensorVariable, lags: int, *, with_scale: bool) -> Self:
        """Condition on the first few values that are present, and perhaps scale by the next few."""
        flags = np.full((lags, 1), GIVEN)
        if (lags or with_scale) and (is_missing := np.isnan(value_of(as_rows(data).T))).any():
            present = np.cumsum(~is_missing, axis=0)
            flags = np.where(~is_missing & (present <= lags), GIVEN, 0.0)
            flags[is_missing & (present < lags + EARLY) & with_scale] = IMPUTED
            flags = flags[: np.flatnonzero(flags.any(axis=1)).max(initial=-1) + 1]
        first_scale = pt.constant(np.full((1, 1), FROM_SHOCKS)) if with_scale else self.first_scale
        return self._replace(flags=pt.constant(flags), first_scale=first_scale)


def as_rows(series: TensorVariable) -> TensorVariable:
    """A row for each series, as the kernels take them."""
    return series[None] if series.ndim == 1 else series.T


def _as_series(rows: TensorVariable, ndim: int) -> TensorVariable:
    return rows[0] if ndim == 1 else rows.T


def baseline_scale(scale: TensorVariable) -> TensorVariable:
    """Where s settles if no shock comes. Under a memory of 1 it never does."""
    forgetting = pt.where(scale[MEMORY] < 1, 1 - scale[MEMORY], 1.0)
    return ((scale[FLOOR] / forgetting) ** (1 / scale[POWER]))[None]


def _first_scale(parts: SeriesInputs, mu: TensorVariable, order: Order) -> TensorVariable:
    """That which the likelihood takes from the data's shocks, as a row. A gap is put at mu."""
    count = pt.minimum(parts.flags.shape[0] + EARLY, pt.minimum(parts.data.shape[0], mu.shape[0]))
    d = as_rows(parts.data[:count] - mu[:count])
    arguments = pt.where(pt.isnan(d), 0.0, d), parts.weights(mu), parts.floor_rows(mu[:count])
    return pt.exp(Innovations(order)(*arguments)[1][:, 0])[None]


class ArmaGarchRV(SeriesRV):
    """Its inputs are a generator and the Parts.

    PyMC is told that each point is a variable, or under a joint law each row, so that it keeps
    their log-densities apart.
    """

    order: Order
    takes_first_scale: bool  # from the shocks, once there are data
    series_name: str
    is_for_returns = False  # if nothing in it could follow a level
    _checksum = 0  # of the last data that were checked

    @classmethod
    def build(
        cls, name: str, parts: SeriesInputs, order: Order, takes_first_scale: bool
    ) -> TensorVariable:
        rng, inner = normalize_rng_param(None), SeriesInputs(*(p.type() for p in parts))
        # The innovations have their own generator. This one makes PyMC call `update`.
        next_rng, _ = draw_with_next_rng(UNIFORM, 0.0, 1.0, size=(), rng=rng)
        mu, count = pt.broadcast_to(inner.mu, inner.innovation.shape), inner.flags.shape[0]
        known = pt.where(inner.flags.T > 0, as_rows(inner.data[:count] - mu[:count]), np.nan)
        started = inner
        if takes_first_scale and parts.data.type.shape[0] != 0:
            started = inner._replace(first_scale=_first_scale(inner, mu, order))
        d = Simulate(order)(
            known, started.weights(mu), inner.floor_rows(mu), as_rows(inner.innovation)
        )
        series = (mu + _as_series(d, mu.ndim)).astype(pytensor.config.floatX)
        series = pt.specify_shape(series, parts.innovation.type.shape)
        op = cls([rng, *inner], [next_rng, series], ndim_supp=parts.innovation.owner.op.ndim_supp)
        op.order, op.takes_first_scale, op.series_name = order, takes_first_scale, name
        return op(rng, *parts)[1]

    def check_for_prices(self, values: Array) -> None:
        """Once for each set of data."""
        checksum = zlib.crc32(values.astype(pytensor.config.floatX).tobytes())
        if self.is_for_returns and checksum != self._checksum:
            warn_of_prices(self.series_name, values)
        self._checksum = checksum

    def data_with_gaps(self, node: Apply) -> TensorVariable:
        return SeriesInputs(*node.inputs[1:]).data

    def parts_for(self, inputs: Sequence[Variable], value: TensorVariable) -> SeriesInputs:
        """Data are conditioned on however they come, as by `pm.observe` or `pm.logp`."""
        parts = SeriesInputs(*inputs[1:])
        if numbers_in(value) is None:
            return parts
        return parts.starting_from(value, self.order.ar_lags, with_scale=self.takes_first_scale)


@printed_as("ARMA")
class ARMARV(ArmaGarchRV):
    name = "arma"


@printed_as("GARCH")
class GARCHRV(ArmaGarchRV):
    name = "garch"


def check_data(name: str, innovation: TensorVariable, values: Array) -> None:
    """A stable law warns of ties, once for each set of data."""
    ops = (law.owner.op for law in laws_in(innovation))
    if law := next((op for op in ops if isinstance(op, BaseStableRV)), None):
        law.check_data(name, values)


@_support_point.register(ArmaGarchRV)
def _start(op: ArmaGarchRV, rv: TensorVariable, *inputs: Variable) -> TensorVariable:
    """An imputed value starts on the line between its neighbours."""
    parts = SeriesInputs(*inputs[1:])
    if parts.data.type.shape[0] != 0 and is_fixed(parts.data):
        data = value_of(parts.data)
        filled = pd.DataFrame(data).interpolate(limit_direction="both").to_numpy()
        return pt.constant(filled.reshape(data.shape).astype(rv.dtype))
    z = support_point(parts.innovation)
    known, weights = as_rows(z)[:, :0], parts._replace(flags=pt.zeros((0, 1))).weights(z)
    d = Simulate(op.order)(known, weights, parts.floor_rows(z), as_rows(z))
    return (parts.mu + _as_series(d, z.ndim)).astype(rv.dtype)


@_logprob.register(ArmaGarchRV)
def _logp(
    op: ArmaGarchRV, values: Sequence[TensorVariable], *inputs: Variable, **kwargs: object
) -> TensorVariable:
    (y,) = values
    op.check_model()
    if y.ndim != SeriesInputs(*inputs[1:]).innovation.ndim:
        raise ValueError(f"The value of {op.series_name!r} must have as many axes as the series")
    if (numbers := numbers_in(y)) is not None:
        if np.isnan(numbers).any():
            raise ValueError(
                f"The data of {op.series_name!r} have NaN, which PyMC imputes only in an array "
                "that is passed as observed when the series is built"
            )
        check_data(op.series_name, inputs[1], numbers)
        op.check_for_prices(numbers)
    parts = op.parts_for(inputs, y)
    arguments = as_rows(y - parts.mu), parts.weights(y), parts.floor_rows(y)
    z, log_scale, _ = Innovations(op.order)(*arguments)
    if op.ndim_supp:
        seen = _not_given(parts)
        log_scale = log_scale if seen is None else pt.where(seen.T, log_scale, 0.0)
        logp = row_logp(parts.innovation, z, seen) - log_scale.sum(axis=0)
    else:
        logp = pm.logp(parts.innovation, _as_series(z, y.ndim)) - _as_series(log_scale, y.ndim)
    logp = _with_first_terms(logp, parts, op).astype(pytensor.config.floatX)
    if op.order.scaling == UNSCALED:
        return logp
    floor, reaction, memory, asymmetry, power = (parts.scale[i] for i in range(POWER + 1))
    floor = parts.floors if parts.floors.type.shape[0] != 0 else floor
    rules = floor >= 0, reaction >= 0, memory >= 0, pt.abs(asymmetry) <= 1, power > 0
    has_start = parts.first_scale >= 0 if op.takes_first_scale else parts.first_scale > 0
    return check_parameters(logp, *rules, has_start, msg=SCALE_RULES)


def _not_given(parts: SeriesInputs) -> Mask | None:
    """Only if gaps have left some row with given points and others."""
    is_given = value_of(parts.flags) == GIVEN
    if (is_given.any(axis=1) == is_given.all(axis=1)).all():
        return None
    return ~np.pad(is_given, [(0, shape_of(parts.data)[0] - len(is_given)), (0, 0)])


def _with_first_terms(logp: TensorVariable, parts: SeriesInputs, op: ArmaGarchRV) -> TensorVariable:
    """A given point's term is 0. But `az.loo` refuses a term that is the same in every draw.

    So a first term that could be gets a jitter, too small to change any result.
    """
    jitter = disconnected_grad(_JITTER * pt.sin(100 * pt.clip(logp[-1], -1e6, 1e6)))
    if op.order.ar_lags and (count := parts.flags.type.shape[0]):
        is_given = parts.flags > 0 if logp.ndim > 1 else (parts.flags > 0).all(axis=1)
        return logp[:count].set(pt.where(is_given, jitter, logp[:count]))
    first = [parts.scale if op.takes_first_scale else parts.first_scale]
    first += parts.innovation.owner.inputs[1:]
    first += [parts.mu] * parts.mu.broadcastable[0]  # a regression may be 0 at the start
    is_free = any(v.owner is None and type(v) is TensorVariable for v in ancestors(first))
    return logp if is_free else logp[0].inc(jitter)
