"""Kernels for the cumulant function, the mean and the mean excess. Their laws are in range."""

import math

from pymc_stable._kernels.groups import element
from pymc_stable._kernels.jit.decorators import kernel
from pymc_stable._kernels.simd.lanes import imag, join, lane, real, repeat8
from pymc_stable._kernels.tempered.methods import on_right_side
from pymc_stable._kernels.tempered.plan import exponent_at, make_plan
from pymc_stable._types import Array


@kernel
def cumulants(t: Array, alpha: Array, beta: Array, temper: Array, out: Array) -> int:
    """Fill the first rows of `out` with the real and imaginary parts of K(i t), and the mean."""
    for i in range(t.size):
        if i == 0 or alpha.size + beta.size + temper.size > 3:
            plan = make_plan(element(alpha, i), element(beta, i), element(temper, i))
        frame = plan.frame
        value = exponent_at(frame, plan.beta, join(repeat8(-frame.temper), t[i]))[0]
        out[0, i], out[1, i] = lane(real(value), 0), lane(imag(value), 0) + plan.drift * t[i]
        out[2, i] = plan.drift - plan.beta * frame.weight * frame.base_temper / frame.temper
    return 1


@kernel
def log_excess(x: Array, alpha: Array, beta: Array, temper: Array, out: Array) -> int:
    """Fill the first row of `out` with the log of the mean of max(X - x, 0)."""
    for i in range(x.size):
        out[0, i] = math.nan
        if math.isfinite(x[i]):
            plan = make_plan(element(alpha, i), element(beta, i), element(temper, i))
            out[0, i] = lane(on_right_side(plan.frame, plan.beta, 2, x[i], x[i] - plan.drift)[0], 0)
    return 1
