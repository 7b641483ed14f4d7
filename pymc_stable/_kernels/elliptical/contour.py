"""Between the two series: the integral along a vertical line, by the midpoint rule.

A line near the integrand's saddle point has little cancellation, and serves a range of x. The
rule's error is a sum of images of F, a period apart. On each side the period is long enough either
for them to vanish, or for them to lie where a series gives their sum.
"""

import math

from pymc_stable._kernels.elliptical.gamma import log_gamma_ratio, reciprocal
from pymc_stable._kernels.elliptical.plan import EllipticalPlan
from pymc_stable._kernels.elliptical.series import SERIES, limit, prepare_aliases, sum_series
from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.elementary import cis, exp, exp_remainder, norm
from pymc_stable._kernels.simd.lanes import (
    Vec4,
    Vec8,
    count_from,
    imag,
    join,
    lane,
    load8,
    real,
    repeat8,
    scratch_record,
    store,
    totals,
    where_below,
)
from pymc_stable._types import Record

_WIDEST = 6.0  # a line's range of saddles times its range of x: cancellation is below exp(3)
_VANISHED = 40.0  # an image is negligible at exp(-40)
_NEGLIGIBLE = 1e-18  # the last node's size over the first's
_MOST_HALVINGS = 64
_MOST_BLOCKS = 128  # of eight nodes. Up to d = 500, a line has at most 25
_BLOCK_SIZE = 48  # the real and imaginary parts of three integrands

LINE = scratch_record(
    [
        ("integrands", "f8", _MOST_BLOCKS * _BLOCK_SIZE),
        ("near_aliases", SERIES),
        ("far_aliases", SERIES),
        *[(name, "f8") for name in ("first_x", "last_x", "abscissa", "step", "log_scale")],
        ("blocks", "i8"),
    ]
)


@inline
def _rough_digamma(z: float) -> float:
    return math.log(z + 0.5) - 1 / z


@inner
def _x_of_saddle(plan: EllipticalPlan, s: float) -> float:
    """Roughly, the x at which the integrand of F's slope has its saddle at s. It rises with s."""
    w = plan.h - s
    return _rough_digamma(1 + s) + _rough_digamma(1 + w) - _rough_digamma(1 + w / plan.a) / plan.a


@inner
def prepare_line(line: Record, near: Record, far: Record, plan: EllipticalPlan, x: float) -> None:
    """Choose the line for x by bisection, so that it does not depend on the order of the points."""
    low, high, first_x, last_x = -1.0, plan.h + plan.a, limit(near), limit(far)
    for _ in range(_MOST_HALVINGS):
        if (high - low) * (last_x - first_x) <= _WIDEST:
            break
        middle = (low + high) / 2
        divide = min(max(_x_of_saddle(plan, middle), first_x), last_x)
        if x < divide:
            high, last_x = middle, divide
        else:
            low, first_x = middle, divide
    abscissa = plan.h - (plan.h - (low + high) / 2)  # so that h - s is exact

    # Moving the line, short of the next pole, bounds the images on that side (Chernoff's bound).
    to_near, to_far = last_x - limit(near), limit(far) - first_x
    move = min(3 * (high - low), 0.9 * (plan.h + plan.a - abscissa))
    period = min(to_far, _x_of_saddle(plan, abscissa + move) - first_x + _VANISHED / move)
    move, inward = min(3 * (high - low), 0.9 * abscissa), to_near
    if move > 0:
        inward = min(to_near, last_x - _x_of_saddle(plan, abscissa - move) + _VANISHED / move)
    period = max(period, inward)

    line.near_aliases.length = line.far_aliases.length = 0
    if period >= to_near:
        prepare_aliases(line.near_aliases, near, abscissa, period)
    if period >= to_far:
        prepare_aliases(line.far_aliases, far, abscissa, period)
    line.first_x, line.last_x = first_x, last_x
    line.abscissa, line.step = abscissa, 2 * math.pi / period
    _tabulate(line, plan)


@inline
def _store(line: Record, block: int, channel: int, values: Vec8) -> None:
    store(line.integrands, _BLOCK_SIZE * block + 16 * channel, real(values))
    store(line.integrands, _BLOCK_SIZE * block + 16 * channel + 8, imag(values))


@inline
def _load(line: Record, block: int, channel: int) -> Vec8:
    start = _BLOCK_SIZE * block + 16 * channel
    return join(load8(line.integrands, start), load8(line.integrands, start + 8))


@inner
def _tabulate(line: Record, plan: EllipticalPlan) -> None:
    """Store the integrands of F and its slopes in x and a, at x = 0, until they have died out."""
    c = line.abscissa
    log_unit = math.lgamma(1 + (plan.h - c) / plan.a) - math.lgamma(1 + (plan.h - c))
    gaussian, first_size = math.exp(-log_unit) if plan.less_gaussian else 0.0, 0.0
    line.log_scale, line.blocks = math.nan, 0
    for block in range(_MOST_BLOCKS):
        y = (count_from(8 * block) + 0.5) * line.step
        s, w = join(c, y), join(plan.h - c, -y)
        factorial = exp(log_gamma_ratio(join(repeat8(1 + c), 0.0), join(0.0, y))[0])
        log_r, digamma = log_gamma_ratio(1.0 + w, plan.stretch * w)
        whole = part = exp(log_r - log_unit)
        if plan.less_gaussian:
            small = gaussian * log_r * (1.0 + log_r * exp_remainder(log_r))
            part = where_below(norm(log_r), 0.25, small, whole - gaussian)
        gamma = factorial * reciprocal(s)
        _store(line, block, 0, gamma * part)
        _store(line, block, 1, -factorial * part)
        _store(line, block, 2, gamma * whole * digamma * w * (-1 / plan.a**2))

        sizes = norm(factorial) * (norm(whole) + gaussian**2)
        first_size = max(first_size, lane(sizes, 0))
        if lane(sizes, 7) <= _NEGLIGIBLE**2 * first_size:
            line.log_scale = math.lgamma(1 + c) + log_unit + math.log(line.step / math.pi)
            line.blocks = block + 1
            return


@inline
def _rescaled(aliases: Record, x: float, log_scale: float) -> Vec4:
    own_scale, sums = sum_series(aliases, x)
    return math.exp(own_scale - log_scale) * sums


@inner
def integrate(line: Record, x: float) -> tuple[float, Vec4]:
    """The log of a factor, and over it F with its slopes in x and a."""
    angle = -line.step * x
    turn = cis(repeat8(8 * angle))
    value = by_x = by_a = turn * 0.0
    for block in range(line.blocks - 1, -1, -1):
        value = value * turn + _load(line, block, 0)
        by_x = by_x * turn + _load(line, block, 1)
        by_a = by_a * turn + _load(line, block, 2)
    turn = cis(count_from(0.5) * angle)
    sums = totals(real(value * turn), real(by_x * turn), real(by_a * turn), repeat8(0.0))

    log_scale = line.log_scale - line.abscissa * x
    if line.near_aliases.length:
        sums += _rescaled(line.near_aliases, x, log_scale)
    if line.far_aliases.length:
        sums += _rescaled(line.far_aliases, x, log_scale)
    return log_scale, sums
