"""How the points of one law are shared out: among the panels of `simd.panels`, or in place."""

import math

import numpy as np

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._kernels.simd.chebyshev import POLYNOMIAL_SIZE, TERMS, fit, node, value_at
from pymc_stable._kernels.simd.lanes import (
    WIDTH,
    Vec4,
    load,
    magnitude,
    nan_flags,
    store,
    total,
    trailing_zeros,
    vec,
)
from pymc_stable._kernels.simd.panels import (
    NARROWEST_CORE,
    OCTAVE,
    panel_builder,
    panel_filler,
    panels_record,
)
from pymc_stable._kernels.stable.batch import BATCH_SIZE
from pymc_stable._kernels.stable.bergstrom import reset_tails
from pymc_stable._kernels.stable.fourier import open_window, prepare_window, sample_window
from pymc_stable._kernels.stable.methods import evaluate_in_place, evaluate_queue, write_column
from pymc_stable._kernels.stable.peak import expand_peak
from pymc_stable._kernels.stable.plan import StablePlan
from pymc_stable._types import Array, Record

_FEWEST_POINTS = 22  # a panel costs about as much as this many points on their own
_FEWEST_FOR_PANELS = 56
# Points are evaluated where they lie, with no queue and no panels, if few lie far from the centre.
_MOST_OFF_CENTRE = 80
_FEWEST_FOR_PEAK, _LEAST_ALPHA_FOR_PEAK = 32, 1.15  # else its series would not pay, or not converge
PANELS = panels_record(POLYNOMIAL_SIZE)


@inline
def _core_width(plan: StablePlan) -> float:
    """The width of the first octave: a power of two, near the scale of the peak."""
    if not plan.y_frame:
        return 2.0
    log_width = math.log2(plan.modulus * plan.alpha / 8) / plan.alpha
    return max(math.pow(2.0, float(math.floor(max(log_width, -1000.0)))), NARROWEST_CORE)


@inline
def read_column(out: Array, i: int) -> Vec4:
    column = np.uint64(i)
    return vec(out[0, column], out[1, column], out[2, column], out[3, column])


@inner
def _fit(
    panels: Record,
    methods: Record,
    plan: StablePlan,
    kind: int,
    start: int,
    near: float,
    far: float,
) -> bool:
    """Store the polynomial on an interval, and say whether it has converged."""
    nodes, results = methods.nodes[:], methods.at_nodes[:]
    is_on_edge = plan.alpha == 2 or abs(plan.beta) == 1
    for turn in range(TERMS):
        j = (turn - 1) & (TERMS - 1)  # the two ends first
        nodes[j], methods.queue[methods.waiting] = node(near, far, j), j
        methods.waiting += 1
        if turn == TERMS - 1 or (turn == 1 and is_on_edge):
            evaluate_queue(methods, plan, kind, nodes, plan.y_frame, results)
            one = total(magnitude(read_column(results, 0)))
            other = total(magnitude(read_column(results, TERMS - 1)))
            # A partial across the domain's edge has a kink where it stops growing, near 1e150.
            if min(one, other) < 1e140 < max(one, other):
                return False
    for j in range(TERMS):
        store(panels.space.values, 4 * j, read_column(results, j))
    return fit(panels.space, panels.polynomials, start, near, far)


@inline
def _widest_run(plan: StablePlan, side: int, cell: int) -> int:
    """How many cells to try from this one on: a run that is likely to converge."""
    octave, skew = cell // OCTAVE, side * plan.beta
    if plan.y_frame:  # the peak lies on the heavier side, some octaves out
        return OCTAVE // 2 if skew == -1 or (skew > 0.4 and 3 <= octave < 8) else OCTAVE
    if plan.alpha > 1.5 and octave == 1:  # a near-Gaussian body gives way to the tail, from 2 to 6
        return OCTAVE // 4
    if plan.alpha < 1.15 and (skew < 0.25 if octave == 0 else octave == 1 and skew < -0.4):
        return OCTAVE // 4  # a sharp peak, and the steep side of a skewed one
    is_light = skew == -1 and plan.alpha < 1.5  # a tail that falls as a high power
    return OCTAVE // 2 if octave < 4 or is_light else OCTAVE


@inline
def _write_from_panel(out: Array, i: int, polynomials: Array, start: int, position: float) -> None:
    write_column(out, i, value_at(polynomials, start, position))


@inline
def _write_alone(
    out: Array, i: int, methods: Record, plan: StablePlan, kind: int, z: Array
) -> None:
    methods.queue[np.uint64(methods.waiting)] = i
    methods.waiting += 1
    if methods.waiting == BATCH_SIZE:
        evaluate_queue(methods, plan, kind, z, plan.from_zeta, out)


_build = panel_builder(POLYNOMIAL_SIZE, _FEWEST_POINTS, _widest_run, _fit)
_fill = panel_filler(_build, _write_from_panel, _write_alone)


@inner
def fill(
    panels: Record,
    methods: Record,
    plan: StablePlan,
    kind: int,
    z: Array,
    out: Array,
    first: int,
    stop: int,
) -> None:
    """Write the result for each of `z[first:stop]` into the same columns of `out`."""
    to_x, to_y = (-plan.tau, 0.0) if plan.from_zeta else (0.0, plan.tau)
    shift, methods.waiting = to_y if plan.y_frame else to_x, 0
    reset_tails(methods.tails)
    body, count = methods.body, stop - first
    central = open_window(body, plan, kind, z, first, stop, shift)
    is_central = count - central <= min(central, _MOST_OFF_CENTRE) and not plan.y_frame
    if is_central and count >= WIDTH:
        prepare_window(body, methods.tails, plan, kind)
        may_pay = central >= _FEWEST_FOR_PEAK and plan.alpha >= _LEAST_ALPHA_FOR_PEAK
        has_peak = may_pay and expand_peak(methods.peak, body)
        if has_peak:
            body.points = count - central
        sample_window(body, plan)
        evaluate_in_place(methods, plan, has_peak, z, out, first, stop)
        for start in range(first, stop, 64):  # few are declined, so look at many at once
            declined = 0
            for i in range(start, min(start + 64, stop), WIDTH):
                skipped = max(i + WIDTH - stop, 0)
                declined |= nan_flags(load(out, i - skipped)) >> skipped << i - start
            while declined:
                place = trailing_zeros(declined)
                _write_alone(out, start + place, methods, plan, kind, z)
                declined ^= 1 << place
    else:
        core = _core_width(plan) if count >= _FEWEST_FOR_PANELS else 0.0
        _fill(panels, methods, plan, kind, z, out, first, stop, shift, core)
    evaluate_queue(methods, plan, kind, z, plan.from_zeta, out)
