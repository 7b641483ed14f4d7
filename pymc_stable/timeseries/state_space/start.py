"""`Structural`'s default law for its first states, which must tilt no parameter.

The level, the slope and the seasons are diffuse, with a width that depends on no parameter. The AR
term is stationary. A diffuse start would not do for it: the data see its earliest lag only through
the last coefficient, so the likelihood would gain a power of that coefficient's inverse.

The units come from the first few points, so that later data change nothing.
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_stable._types import TensorLike
from pymc_stable.distributions.graphs.evaluation import is_always, is_fixed, value_of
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
    data: TensorVariable | None,
    noise: Term,
    ar: tuple[TensorVariable, Term] | None,
) -> tuple[TensorVariable, TensorVariable]:
    """The mean, and a square root of the covariance. `ar` is its coefficients and its shocks."""
    if data is None:
        raise ValueError("With no observed data to take its units from, Structural needs init_dist")
    y, is_level = data.astype("float64"), np.equal(states, "level")
    is_ar = np.array([state.startswith("ar") for state in states])
    early = _early_data(y, _EARLY + len(states), has_outliers=not is_always(noise.alpha, 2))
    time, value, span, first = (pt.constant(value_of(v)) if is_fixed(y) else v for v in early)
    diffuse = _DIFFUSE * span
    mean, root = is_level * (value - noise.mu[time]), np.diag(~is_ar) * diffuse
    if ar is None:
        return mean, root

    seen_at = 0.0 if is_level.any() else value - noise.mu[time]
    ar_mean, ar_root = _stationary(*ar, _WIDEST_AR * math.sqrt(is_ar.sum()) * span, seen_at)
    reach = []
    if not is_level.any():  # the AR term must get to the data, however far out they begin
        reach.append(pt.maximum(pt.abs(seen_at - ar_mean) - _FAR * span, 0))
    if not is_always(ar[1].alpha, 2):  # the series may begin in the wake of a large shock
        gap = pt.switch(pt.isnan(first), 0, first) - noise.mu[0] - ar_mean
        wake = span if is_level.any() else gap
        reach.append(pt.clip(wake, -diffuse, diffuse) * ~pt.isnan(first))
    if reach:
        ar_root = _with_wider_first(ar_root, sum(each**2 for each in reach))
    places = np.eye(len(states))[is_ar]
    return mean + is_ar * ar_mean, root + places.T @ ar_root @ places


def _early_data(y: TensorVariable, count: int, *, has_outliers: bool) -> list[TensorVariable]:
    """The time and the value of an ordinary point, the range, and y at time 0.

    They are those of the first `count` points that are seen, or of as many as show a change.
    """
    times = pt.nonzero(~pt.isnan(y))[0]
    seen = y[times]
    has_changed = pt.abs(seen - seen[0]) > ROUNDING * pt.abs(seen[0])
    seen = seen[: pt.maximum(count, 1 + pt.argmax(has_changed))]
    steps = pt.abs(seen - pt.concatenate([seen[:1], seen[:-1]]))
    is_step = steps > ROUNDING * pt.abs(seen)
    steps = pt.switch(is_step, steps, np.inf)
    span = pt.minimum(pt.ptp(seen), _WIDEST_RANGE * pt.sort(steps)[is_step.sum() // 3])
    span = pt.switch(is_step.any(), span, pt.switch(pt.neq(seen[0], 0), pt.abs(seen[0]), 1))
    calmest = pt.argmin(steps) if has_outliers else 0
    return [times[calmest], seen[calmest], span, y[0]]


def _stationary(
    coefficients: TensorVariable, shock: Term, widest: TensorVariable, seen_at: TensorLike
) -> tuple[TensorVariable, TensorVariable]:
    """The mean and the root of a Gaussian AR process. No direction's sd exceeds `widest`.

    At a unit root a drift gives it no mean, and `seen_at` takes its place.
    """
    mu, sigma = (p[0, :2][-1] for p in (shock.mu, shock.sigma))  # time 0 has no shock
    ratio = sigma * math.sqrt(2) / widest + 1e-30  # the shocks may be absent
    root = widest * StationaryRoot()(pt.concatenate([np.ones(1), -coefficients]) / ratio)
    if is_always(shock.mu, 0):
        return pt.zeros(()), root
    gap, least = 1 - coefficients.sum(), ratio**2  # where the variance comes to `widest` squared
    return (mu * gap + least**2 * seen_at) / (gap**2 + least**2), root


def _with_wider_first(root: TensorVariable, extra: TensorVariable) -> TensorVariable:
    """Add to the first value's variance, and keep the lags' law given that value.

    The next shocks can make up for lags that are too narrow, but nothing could for the first value.
    """
    variance = (root[0] ** 2).sum()
    stretch = (pt.sqrt(1 + extra / variance) - 1) / variance
    root = root + stretch * (root * root[0]).sum(axis=1, keepdims=True) * root[0]
    return root * pt.switch(pt.diagonal(root) < 0, -1, 1)  # the log-density checks those signs
