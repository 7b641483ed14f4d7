"""The variables behind PyMC's unconstrained coordinates.

A coordinate is the logit of a variable on (0, width) if its width is finite, the log of a positive
variable if the width is infinite, and the variable itself if the width is NaN.
"""

import math

import numpy as np

from pymc_stable._types import Array

_LARGEST_LOG = math.log(np.finfo(float).max)


def constrain(value: float, width: float) -> tuple[float, float]:
    """Return the variable behind a coordinate, measured from its bound, and the log Jacobian."""
    if math.isnan(width):
        return value, 0.0
    if math.isinf(width):
        return math.exp(value) if value < _LARGEST_LOG else math.inf, value
    log_share = min(value, 0.0) - math.log1p(math.exp(-abs(value)))
    return width * math.exp(log_share), 2 * log_share - value


def unconstrain(constrained: float, width: float) -> float:
    """Return the coordinate, or NaN for a variable outside its support."""
    if math.isnan(width):
        return constrained
    if not 0.0 < constrained < width:
        return math.nan
    return math.log(constrained) - (0.0 if math.isinf(width) else math.log(width - constrained))


def constrain_all(values: Array, widths: Array) -> tuple[Array, float]:
    constrained, log_jacobians = zip(*map(constrain, values, widths), strict=True)
    return np.array(constrained), sum(log_jacobians)


def unconstrain_all(constrained: Array, widths: Array) -> Array:
    return np.array(list(map(unconstrain, constrained, widths)))
