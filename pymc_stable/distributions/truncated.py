"""What `pm.Truncated` makes of a `RoundedStable`.

PyMC's own would need a log-cdf, and would then leave out the lowest bin: it takes only a variable
of integers to have mass on a bound.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import (
    _logprob,
    _support_point,
    check_parameters,
    draw_with_next_rng,
    printed_as,
)
from pymc_stable._types import Array
from pymc_stable.distributions.bins import SLACK, check_multiples, edge, log_bin, rounded
from pymc_stable.distributions.bounded import UNIFORM, quantile_within, reflected, resized
from pymc_stable.distributions.ops.base import Tensors
from pymc_stable.distributions.stable import BaseStableRV


@printed_as("TruncatedRoundedStable")
class TruncatedRoundedRV(BaseStableRV):
    """Its last parameters are the width and the two bounds, which it includes."""

    name = "truncated_rounded_stable"
    extended_signature = "[rng],[size],(),(),(),(),(),(),()->[rng],()"
    holds_bounds = True

    @classmethod
    def draw(cls, parameters: Tensors, size: Variable, rng: Variable) -> tuple[Variable, Variable]:
        next_rng, share = draw_with_next_rng(UNIFORM, 0.0, 1.0, size=size, rng=rng)
        draws = quantile_within(cls, share, parameters[:4], *outer_edges(*parameters[4:]))
        return next_rng, pt.where(pt.isnan(draws), np.nan, _nearest_inside(draws, *parameters[4:]))

    def log_tail(self, side: int, bound: TensorVariable, inputs: Tensors) -> TensorVariable:
        raise NotImplementedError("A RoundedStable can be censored or truncated, but not both")

    def warn_of(self, name: str, data: Array, *more: TensorVariable) -> None:
        check_multiples(name, data, more[0])


@printed_as("TruncatedRoundedStableS1")
class TruncatedRoundedS1RV(TruncatedRoundedRV):
    name, parameterization = "truncated_rounded_stable_s1", "S1"


@printed_as("TruncatedRoundedStableB")
class TruncatedRoundedBRV(TruncatedRoundedRV):
    name, parameterization = "truncated_rounded_stable_b", "B"


TRUNCATED = {"S0": TruncatedRoundedRV, "S1": TruncatedRoundedS1RV, "B": TruncatedRoundedBRV}


def outer_edges(width: TensorVariable, lower: TensorVariable, upper: TensorVariable) -> Tensors:
    return [edge(lower, 1, width), edge(upper, -1, width)]


def _nearest_inside(value: TensorVariable, width: TensorVariable, *bounds: Variable) -> Variable:
    low, high = outer_edges(width, *bounds)
    return rounded(pt.clip(value, low + width / 2, high - width / 2), width)


@_support_point.register(TruncatedRoundedRV)
def _truncated_support_point(
    op: TruncatedRoundedRV, rv: Variable, rng: Variable, size: Variable, *parameters: TensorVariable
) -> TensorVariable:
    centre = op.centre(parameters)
    return pt.full(size, _nearest_inside(centre, *parameters[4:]), dtype=rv.dtype)


@_logprob.register(TruncatedRoundedRV)
def _truncated_logp(
    op: TruncatedRoundedRV,
    values: Tensors,
    rng: Variable,
    size: Variable,
    *parameters: TensorVariable,
    **_: Any,
) -> TensorVariable:
    """Only the part of a bin inside the range counts.

    For a multiple of the width that is all or none. For an imputed value, which can lie anywhere,
    it makes the integral the same under every law, so that a gap says nothing.
    """
    [value], (*law, width, lower, upper) = values, parameters
    low, high = outer_edges(width, lower, upper)
    under, over = pt.maximum(low - value + width / 2, 0), pt.maximum(value + width / 2 - high, 0)
    is_inside = width - under - over > SLACK * width
    under, over = pt.where(is_inside, under, 0.0), pt.where(is_inside, over, 0.0)
    logp = log_bin(value + (under - over) / 2, width - under - over, law, op.parameterization)
    _sign, _law, log_low, log_high = reflected(op, law, low, high)
    logp = logp - log_high - pt.log1mexp(log_low - log_high)
    logp = pt.where(is_inside & (log_low < log_high), logp, -np.inf)
    checked = check_parameters(logp, low < high, msg="a multiple of width lies within the bounds")
    return resized(checked, size)
