"""What `pm.Truncated` makes of a continuous law.

PyMC's own takes differences of the cdf, and inverts it. Far in a light tail that is 1 to the last
digit, or underflows. Here a range in the right tail is reflected, and all is in logarithms.
"""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import UniformRV

from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from pymc_stable._pymc import (
    TruncatedRV,
    _logcdf,
    _logprob,
    _support_point,
    check_parameters,
    draw_with_next_rng,
    maybe_resize,
    normalize_rng_param,
    normalize_size_param,
    rv_size_is_none,
)
from pymc_stable.distributions.ops.base import Tensors
from pymc_stable.distributions.parameters import as_float64

UNIFORM = UniformRV(dtype="float64")  # in float32, an angle could round past pi / 2


def resized(result: TensorVariable, size: Variable) -> TensorVariable:
    """To a variable's size, in floatX. The value may stretch an axis whose length there is 1."""
    zeros = pt.zeros(size, result.dtype)
    pairs = zip(zeros.broadcastable[::-1], result.broadcastable[::-1], strict=False)
    is_stretched = any(own and not other for own, other in pairs)
    return (result + zeros if is_stretched else maybe_resize(result, size)).astype(
        pytensor.config.floatX
    )


def reflected(
    rv_type: Any, law: Tensors, low: TensorVariable, high: TensorVariable
) -> tuple[Variable, Tensors, Variable, Variable]:
    """A sign, the law of that sign times x, and its log-cdf at the two ends of the range.

    The sign is -1 for a range in the right tail, where the cdf has no digits.
    """
    flip = low > rv_type.centre(law)
    sign = pt.where(flip, -1.0, 1.0)
    mirror = [law[0], sign * law[1], sign * law[2], *law[3:]]
    ends = pt.where(flip, -high, low), pt.where(flip, -low, high)
    log_low, log_high = (rv_type.logarithm(CUMULATIVE, end, mirror) for end in ends)
    return sign, mirror, log_low, log_high


def log_mass(rv_type: Any, law: Tensors, low: TensorVariable, high: TensorVariable) -> Variable:
    """The log-probability of the range."""
    if _is_absent(low):
        return rv_type.logarithm(CUMULATIVE, high, law)
    if _is_absent(high):
        return rv_type.logarithm(SURVIVAL, low, law)
    _, _, log_low, log_high = reflected(rv_type, law, low, high)
    return log_high + pt.log1mexp(log_low - log_high)


def _is_absent(bound: TensorVariable) -> bool:
    return isinstance(bound, Constant) and bool(np.isinf(bound.data).all())


def quantile_within(
    rv_type: Any, share: TensorVariable, law: Tensors, low: TensorVariable, high: TensorVariable
) -> TensorVariable:
    """It is NaN if the range has no probability."""
    sign, mirror, log_low, log_high = reflected(rv_type, law, low, high)
    log_p = log_high + pt.log1p(share * pt.expm1(log_low - log_high))
    found = pt.clip(sign * rv_type.quantile(log_p, mirror, in_logs=True), low, high)
    return pt.where(log_low < log_high, found, np.nan)


class TruncatedStableRV(TruncatedRV):
    """Its inputs are those of the law, and then the bounds."""


def truncated(op: Any, lower: Any, upper: Any, size: Any, *inputs: Variable) -> TensorVariable:
    given = -np.inf if lower is None else lower, np.inf if upper is None else upper
    bounds = [as_float64(bound) for bound in given]
    if rv_size_is_none(normalize_size_param(size)):
        size = pt.broadcast_shape(pt.empty(inputs[1]), *bounds)
    node = op.rv_op(*inputs[2:], size=size, rng=normalize_rng_param(None)).owner
    rng, size, parameters = node.inputs[0], node.inputs[1], [*node.inputs[2:], *bounds]
    *law, low, high = fresh = [p.type() for p in parameters]
    next_rng, share = draw_with_next_rng(UNIFORM, 0.0, 1.0, size=size, rng=rng)
    draws = quantile_within(op, share, law, low, high).astype(pytensor.config.floatX)
    options = {"ndim_supp": 0, "base_rv_op": node.op, "max_n_steps": 0}
    own = TruncatedStableRV(inputs=[rng, size, *fresh], outputs=[draws, next_rng], **options)
    return own(rng, size, *parameters)


def _checked(op: TruncatedStableRV, result: TensorVariable, *inputs: Variable) -> TensorVariable:
    _, size, *law, low, high = inputs
    base = op.base_rv_op
    rules = f"{base.rules}, lower_bound <= upper_bound"
    return resized(check_parameters(result, *base.conditions(law), low <= high, msg=rules), size)


@_logprob.register(TruncatedStableRV)
def _logp(op: TruncatedStableRV, values: Tensors, *inputs: Variable, **_: Any) -> TensorVariable:
    [value], (*law, low, high) = values, inputs[2:]
    logp, mass = (
        op.base_rv_op.logarithm(DENSITY, value, law),
        log_mass(op.base_rv_op, law, low, high),
    )
    is_outside = (value < low) | (value > high) | pt.isneginf(logp)
    return _checked(op, pt.where(is_outside, -np.inf, logp - mass), *inputs)


@_logcdf.register(TruncatedStableRV)
def _log_cdf(op: TruncatedStableRV, value: Variable, *inputs: Variable, **_: Any) -> TensorVariable:
    *law, low, high = inputs[2:]
    part, whole = (
        log_mass(op.base_rv_op, law, low, end) for end in (pt.minimum(value, high), high)
    )
    return _checked(op, pt.where(value <= low, -np.inf, part - whole), *inputs)


@_support_point.register(TruncatedStableRV)
def _median(op: TruncatedStableRV, rv: Variable, *inputs: Variable) -> TensorVariable:
    *law, low, high = inputs[2:]
    return pt.full(inputs[1], quantile_within(op.base_rv_op, 0.5, law, low, high), dtype=rv.dtype)
