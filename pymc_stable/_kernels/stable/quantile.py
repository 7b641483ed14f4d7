"""Quantiles of the standard law, by a safeguarded Newton iteration on the log tail probability.

The iteration runs in t, where z = centre + width sinh(t): in a heavy tail the log probability is
then linear in t, and in a light tail its logarithm nearly is.
"""

import math
from collections.abc import Callable

import numpy as np

from pymc_stable._kernels.groups import element
from pymc_stable._kernels.jit.decorators import allocating, inline, inner, kernel
from pymc_stable._kernels.stable.evaluate import evaluate
from pymc_stable._kernels.stable.methods import FINISHED
from pymc_stable._kernels.stable.plan import CUMULATIVE, SURVIVAL, in_range, make_plan
from pymc_stable._types import Array, Record

IN_LOGS = 8  # added to a kind, if the probabilities come as logarithms
_BATCH = 8192
_MOST_ITERATIONS = 200  # bisection alone needs about 60
_LAST_STEP = 1e-8  # a Newton step this small leaves an error of its square
_LOG_LARGEST = 709.0

# One point's search. `side` is 1 in the right tail and -1 in the left; t grows into that tail.
_SEARCH = np.dtype(
    [("index", "i8")]
    + [(name, "f8") for name in ("target", "centre", "log_width", "t", "low", "high")]
    + [(name, "f8") for name in ("step", "earlier_step", "light")]
)


@inline
def _position(search: Record, side: float) -> tuple[float, float]:
    """z, and the size of dz/dt."""
    up = 0.5 * math.exp(search.log_width + search.t)
    down = 0.5 * math.exp(search.log_width - search.t)
    return search.centre + side * (up - down), up + down


@inner
def begin_search(
    search: Record, alpha: float, beta: float, side: float, origin: float, zeta: float, sharp: bool
) -> float:
    """Set up the coordinate t and start at `origin`, near the median. Returns the support's end.

    If the law is `sharp`, it has fine detail at zeta.
    """
    search.centre, search.log_width, search.t = origin, 0.0, 0.0
    search.light = alpha == 2 or side * beta == -1
    if sharp:
        search.centre = zeta
        log_peak = math.log(alpha / (1000 if abs(beta) == 1 else 2)) / alpha
        search.log_width = max(log_peak, math.log(abs(zeta) * 1e-16), -_LOG_LARGEST)
        search.t = math.asinh(side * (origin - zeta) * math.exp(-search.log_width))
    search.high = _LOG_LARGEST - search.log_width
    search.low = -search.high
    search.step = search.earlier_step = math.inf
    return zeta if alpha < 1 and side * beta == -1 else side * math.inf


@inner
def _advance(search: Record, side: float, value: float, slope: float) -> bool:
    """Take one step, given the log probability and its slope in t. True if it is the last."""
    if value > search.target:
        search.low = search.t
    else:
        search.high = search.t
    if search.light or value < search.target:
        step = math.log(search.target / value) * value / slope
    else:
        step = (search.target - value) / slope
    if abs(step) < _LAST_STEP and slope < 0:
        search.t += step
        return True
    if not (search.low < search.t + step < search.high and abs(step) < search.earlier_step / 2):
        # Halving in asinh(t) brings a bracket of +-700 down to size in a few steps.
        step = math.sinh((math.asinh(search.low) + math.asinh(search.high)) / 2) - search.t
    search.t += step
    search.earlier_step, search.step = search.step, abs(step)
    return search.high - search.low < 1e-14 * max(1.0, abs(search.t))


def inverter(place: Callable[..., float], tails: Callable[..., int]) -> Callable[..., int]:
    """Make the search for one family of laws, whose parameters come as a tuple of vectors.

    Parameters
    ----------
    place : (search, laws, i, from_zeta, side) -> the support's end, or NaN if law i is not valid
    tails : (z, table, count, from_zeta, kind, out) -> flags
        Evaluates the laws that are the first `count` columns of a table.
    """

    @allocating
    def invert(p: Array, laws: tuple[Array, ...], from_zeta: bool, kind: int, out: Array) -> int:
        size, rows, used, shared = min(p.size, _BATCH), len(out), FINISHED, True
        searches, template = np.empty(size, _SEARCH), np.empty(1, _SEARCH)
        z, table, flat = np.empty(size), np.empty((len(laws), size)), np.empty(rows * size)
        in_logs, kind = kind >= IN_LOGS, kind % IN_LOGS
        for parameter in laws:
            shared &= parameter.size == 1
        for row in range(rows):
            for i in range(p.size):
                out[row, i] = math.nan

        for turn in range(2 * math.ceil(p.size / _BATCH)):  # each batch, once for each tail
            first, tail = turn // 2 * _BATCH, CUMULATIVE if turn % 2 else SURVIVAL
            active, end, placed = 0, 0.0, False
            side = 1.0 if tail == SURVIVAL else -1.0
            for i in range(first, min(first + _BATCH, p.size)):
                own = math.exp(p[i]) if in_logs else p[i]
                if not 0 <= own <= 1 or (own <= 0.5) != (tail == kind):
                    continue
                if not (shared and placed):
                    end, placed = place(template[0], laws, i, from_zeta, side), True
                if math.isnan(end):
                    continue
                for row in range(rows):
                    out[row, i] = 0.0 if row else end
                target = math.log(min(own, 1 - own))
                if in_logs:
                    target = p[i] if tail == kind else math.log(-math.expm1(p[i]))
                if target > -math.inf:
                    searches[active] = template[0]
                    searches[active].index = i
                    searches[active].target = target
                    active += 1

            for _ in range(_MOST_ITERATIONS):
                if active == 0:
                    break
                count = 1 if shared else active
                for j in range(active):
                    z[j] = _position(searches[j], side)[0]
                for row in range(len(laws)):
                    for j in range(count):
                        table[row, j] = element(laws[row], searches[j].index)
                logs = flat[: rows * active].reshape(rows, active)
                used |= tails(z[:active], table, count, from_zeta, tail, logs)
                remaining = 0
                for j in range(active):
                    search = searches[j]
                    slope = side * logs[1, j] * _position(search, side)[1]
                    if not _advance(search, side, logs[0, j], slope):
                        searches[remaining] = search
                        remaining += 1
                        continue
                    i = search.index
                    overflows = abs(search.t) + search.log_width > _LOG_LARGEST - 1e-6
                    out[0, i] = _position(search, side)[0] * (math.inf if overflows else 1.0)
                    if logs[1, j] != 0:
                        by_log = 1 / logs[1, j]
                        out[1, i] = by_log / (p[i] if tail == kind else p[i] - 1)
                        if in_logs:
                            out[1, i] = by_log / (1.0 if tail == kind else -math.expm1(-p[i]))
                        for row in range(2, rows):
                            out[row, i] = -by_log * logs[row, j]
                active = remaining
            for j in range(active):
                out[0, searches[j].index] = math.nan
        return used

    return invert


@inner
def place_stable(
    search: Record, laws: tuple[Array, ...], i: int, from_zeta: bool, side: float
) -> float:
    alpha, beta = element(laws[0], i), element(laws[1], i)
    if not in_range(alpha, beta):
        return math.nan
    plan = make_plan(alpha, beta, from_zeta)
    origin, zeta = (plan.tau, 0.0) if plan.from_zeta else (0.0, -plan.tau)
    return begin_search(search, alpha, beta, side, origin, zeta, plan.y_frame)


@inline
def _tails(z: Array, table: Array, count: int, from_zeta: bool, kind: int, out: Array) -> int:
    return evaluate(z, table[0, :count], table[1, :count], from_zeta, kind, out)


_invert = inverter(place_stable, _tails)


@kernel
def quantile(p: Array, alpha: Array, beta: Array, from_zeta: bool, kind: int, out: Array) -> int:
    """Like `evaluate`, but for the z at which the CUMULATIVE or SURVIVAL function equals p."""
    return _invert(p, (alpha, beta), from_zeta, kind, out)
