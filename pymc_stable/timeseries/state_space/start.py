"""`Structural`'s default law for its first states, which must tilt no parameter.

The level, the slope and the seasons are diffuse, with a width that depends on no parameter. The AR
term is stationary. A diffuse start would not do for it: the data see its earliest lag only through
the last coefficient, so the likelihood would gain a power of that coefficient's inverse.

The units come from the first few points, so that later data change nothing.
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_stable._types import TensorLike
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED, is_always, is_fixed
from pymc_stable.timeseries.state_space.limits import ROUNDING
from pymc_stable.timeseries.state_space.mixing.model import Term
from pymc_stable.timeseries.state_space.ops import StationaryRoot

_EARLY = 20  # points that give the units, besides one for each state
_DIFFUSE = (
    1e5  # the standard deviation, in ranges of those points: the later ones may be far wilder
)
# The same, for an AR term at a unit root or beyond. If it were much more, the likelihood would fall
# so steeply just before the root that NUTS would diverge there.
_WIDEST_AR = 2.0
_FAR = 3.0  # ranges from its mean, within which a stationary series may well begin
_WIDEST_RANGE = 1e3  # usual steps. Past that it is an outlier's, and the filter would lose digits.


def default_start(
    states: Sequence[str],
    y: TensorVariable,
    noise: Term,
    ar: tuple[TensorVariable, Term] | None,
) -> tuple[TensorVariable, TensorVariable]:
    """The mean, and a square root of the covariance. `ar` is its coefficients and its shocks.

    All are batches, and a number for each series is a column.
    """
    is_level = np.equal(states, "level")
    is_ar = np.array([state.startswith("ar") for state in states])
    early = _early_data(y, _EARLY + len(states), has_outliers=not is_always(noise.alpha, 2))
    if is_fixed(y):
        early = [pt.constant(v) for v in pytensor.function([], early, mode=UNCOMPILED)()]
    time, value, span, first = early
    diffuse, deviation = _DIFFUSE * span, value - _pick(noise.mu, time)
    mean, root = is_level * deviation, np.diag(~is_ar) * diffuse[..., None]
    if ar is None:
        return mean, root

    seen_at = 0.0 if is_level.any() else deviation
    ar_mean, ar_root = _stationary(*ar, _WIDEST_AR * math.sqrt(is_ar.sum()) * span, seen_at)
    reach = []
    if not is_level.any():  # the AR term must get to the data, however far out they begin
        reach.append(pt.maximum(pt.abs(seen_at - ar_mean) - _FAR * span, 0))
    if not is_always(ar[1].alpha, 2):  # the series may begin in the wake of a large shock
        gap = pt.switch(pt.isnan(first), 0, first) - noise.mu[:, 0, None] - ar_mean
        wake = span if is_level.any() else gap
        reach.append(pt.clip(wake, -diffuse, diffuse) * ~pt.isnan(first))
    if reach:
        ar_root = _with_wider_first(ar_root, sum(each**2 for each in reach))
    places = np.flatnonzero(is_ar)
    return mean + is_ar * ar_mean, root[:, places[:, None], places].set(ar_root)


def _pick(rows: TensorVariable, places: TensorVariable) -> TensorVariable:
    return rows[pt.arange(rows.shape[0])[:, None], places]


def _early_data(y: TensorVariable, count: int, *, has_outliers: bool) -> list[TensorVariable]:
    """The time and the value of an ordinary point, the range, and y at time 0.

    They are those of the first `count` points that are seen, or of as many as show a change.
    """
    is_seen, each = ~pt.isnan(y), {"axis": 1, "keepdims": True}
    first, ranks = _pick(y, pt.argmax(is_seen, **each)), pt.cumsum(is_seen.astype("int64"), axis=1)
    has_changed = pt.abs(y - first) > ROUNDING * pt.abs(first)
    is_early = is_seen & (ranks <= pt.maximum(count, _pick(ranks, pt.argmax(has_changed, **each))))
    # The early points come first, and the last of them fills the rest of its row.
    last = (is_early * pt.arange(y.shape[1])).max(**each)
    times = pt.sort(pt.switch(is_early, pt.arange(y.shape[1]), last)[:, : last.max() + 1], axis=1)
    seen = _pick(y, times)
    steps = pt.abs(seen - pt.concatenate([seen[:, :1], seen[:, :-1]], axis=1))
    is_step = steps > ROUNDING * pt.abs(seen)
    steps = pt.switch(is_step, steps, np.inf)
    usual = _pick(pt.sort(steps, axis=1), is_step.sum(**each) // 3)
    span = pt.minimum(seen.max(**each) - seen.min(**each), _WIDEST_RANGE * usual)
    span = pt.switch(is_step.any(**each), span, pt.switch(pt.neq(first, 0), pt.abs(first), 1))
    time = _pick(times, pt.argmin(steps, **each)) if has_outliers else times[:, 0, None]
    return [time, _pick(y, time), span, y[:, 0, None]]


def _stationary(
    coefficients: TensorVariable, shock: Term, widest: TensorVariable, seen_at: TensorLike
) -> tuple[TensorVariable, TensorVariable]:
    """The mean and the root of a Gaussian AR process. No direction's sd exceeds `widest`.

    At a unit root a drift gives it no mean, and `seen_at` takes its place.
    """
    mu, sigma = (p[..., :2][..., -1] for p in (shock.mu, shock.sigma))  # time 0 has no shock
    ratio = sigma * math.sqrt(2) / widest + 1e-30  # the shocks may be absent
    weights = pt.concatenate([pt.ones_like(coefficients[:, :1]), -coefficients], axis=1)
    root = widest[..., None] * StationaryRoot()(weights / ratio)
    if is_always(shock.mu, 0):
        return pt.zeros(()), root
    # At the least gap, the variance comes to `widest` squared.
    gap, least = weights.sum(axis=1, keepdims=True), ratio**2
    return (mu * gap + least**2 * seen_at) / (gap**2 + least**2), root


def _with_wider_first(root: TensorVariable, extra: TensorVariable) -> TensorVariable:
    """Add to the first value's variance, and keep the lags' law given that value.

    The next shocks can make up for lags that are too narrow, but nothing could for the first value.
    """
    top = root[:, 0, None]
    variance = (top**2).sum(axis=2, keepdims=True)
    stretch = (pt.sqrt(1 + extra[..., None] / variance) - 1) / variance
    root = root + stretch * (root * top).sum(axis=2, keepdims=True) * top
    signs = pt.switch(pt.diagonal(root, 0, 1, 2) < 0, -1, 1)  # which the log-density checks
    return root * signs[:, None]
