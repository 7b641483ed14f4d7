"""The tempered law in S1, whose origin lies at `zeta` in S0.

Below alpha = 1 that is where a one-sided law begins, and above it the mean. Most points go through
S0. Those so close to zeta that S0 would round their distance away are computed from it directly.
"""

import math

from pymc_stable._kernels.groups import element
from pymc_stable._kernels.jit.decorators import inline, inner, kernel
from pymc_stable._kernels.simd.lanes import Vec4, lane, vec
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL, Y_FRAME_BELOW
from pymc_stable._kernels.tempered.hyperbola import reset_paths
from pymc_stable._kernels.tempered.methods import at_point, mirrored, other_tail
from pymc_stable._kernels.tempered.panels import write_result
from pymc_stable._kernels.tempered.plan import (
    Y_FRAME_TEMPER,
    Frame,
    Result,
    TemperedPlan,
    in_range,
    make_frame,
    make_plan,
)
from pymc_stable._types import Array, Record

FROM_ZETA = 4  # added to a kind
_NEAR = 1e-3  # of zeta's own size at beta = 1


@inner
def zeta_of(alpha: float, beta: float, temper: float) -> Vec4:
    """And its partials in alpha, beta and log temper. It is 0 at alpha = 1, or with no temper."""
    if alpha == 1 or not in_range(alpha, beta, temper):
        return vec(0.0, 0.0, 0.0, 0.0)
    frame = make_frame(alpha, temper, alpha < Y_FRAME_BELOW)
    value, by_alpha, by_temper = frame.drift, frame.drift_alpha, frame.drift_temper
    if not frame.y_frame:  # whose line is put back here, less the slope at 0 if alpha > 1
        factor, excess = frame.weight * frame.inverse_rho * alpha, alpha - 1
        line, line_alpha, line_temper = 1 / excess, -1 / excess**2, 0.0
        if alpha > 1:
            log_base = math.log(frame.temper) - frame.log_rho
            w = excess * (log_base if temper < 1 else -math.log1p(temper**-2) / 2)
            line, line_temper = -math.expm1(w) / excess, -math.exp(w)
            slope = (w * math.exp(w) - math.expm1(w)) if w < -1e-4 else w * w * (0.5 + w / 3)
            line_alpha *= slope
        value += factor * line
        by_alpha += factor * (line * (frame.log_weight_alpha + 1 / alpha) + line_alpha)
        by_temper += factor * (line * frame.log_weight_temper + line_temper)
    return vec(beta * value, beta * by_alpha, value, beta * by_temper)


@kernel
def zetas(alpha: Array, beta: Array, temper: Array, out: Array) -> int:
    """Fill the first row of `out`."""
    for i in range(alpha.size):
        out[0, i] = lane(zeta_of(alpha[i], element(beta, i), element(temper, i)), 0)
    return 1


@inner
def to_s0(z: Array, laws: tuple[Array, Array, Array], x: Array) -> None:
    zeta, is_shared = 0.0, laws[0].size == laws[1].size == laws[2].size == 1
    for i in range(z.size):
        if i == 0 or not is_shared:
            zeta = lane(zeta_of(element(laws[0], i), element(laws[1], i), element(laws[2], i)), 0)
        x[i] = z[i] + zeta


@inline
def _from_the_edge(
    paths: Record, alpha: float, beta: float, temper: float, kind: int, z: float, x: float
) -> Result:
    """With no drift in its frame, a point's partials are at a fixed distance from zeta."""
    side = -1.0 if kind != DENSITY and x < 0 else 1.0
    plan = make_plan(alpha, side * beta, temper)
    f = plan.frame if plan.frame.y_frame else make_frame(alpha, temper, True)
    weights, bases = (
        (f.weight, f.log_weight_alpha, f.log_weight_temper),
        (f.base, f.base_alpha, f.base_temper),
    )
    frame = Frame(alpha, f.temper, True, f.log_rho, f.inverse_rho, *weights, 0.0, 0.0, 0.0, *bases)
    lean = plan.lean + plan.drift - side * beta * f.drift
    reset_paths(paths)
    own = TemperedPlan(frame, side * beta, 0.0, lean, plan.exponent)
    result = mirrored(at_point(paths, own, min(kind, SURVIVAL), side * x, side * z), side)
    return result if side == (-1.0 if kind == CUMULATIVE else 1.0) else other_tail(result)


@inner
def from_s0(
    paths: Record, z: Array, laws: tuple[Array, Array, Array], kind: int, out: Array
) -> None:
    """`out` comes with the results at the points of `to_s0`, and with partials in log temper."""
    zeta, is_shared = vec(0.0, 0.0, 0.0, 0.0), laws[0].size == laws[1].size == laws[2].size == 1
    for i in range(z.size):
        alpha, beta, temper = element(laws[0], i), element(laws[1], i), element(laws[2], i)
        if not in_range(alpha, beta, temper):
            continue
        zeta = zeta if is_shared and i else zeta_of(alpha, beta, temper)
        is_sharp = alpha < Y_FRAME_BELOW and (temper < Y_FRAME_TEMPER or abs(beta) == 1)
        if alpha < 1 and abs(beta) == 1 and beta * z[i] <= 0:
            is_certain = kind == (SURVIVAL if beta > 0 else CUMULATIVE)
            write_result(out, i, (vec(0.0 if is_certain else -math.inf, 0.0, 0.0, 0.0), 0.0))
        elif is_sharp and abs(z[i]) < _NEAR * abs(lane(zeta, 2)):
            x = z[i] + lane(zeta, 0)
            write_result(out, i, _from_the_edge(paths, alpha, beta, temper, kind, z[i], x))
        else:
            out[2, i] += out[1, i] * lane(zeta, 1)
            out[3, i] += out[1, i] * lane(zeta, 2)
            out[4, i] += out[1, i] * lane(zeta, 3)
