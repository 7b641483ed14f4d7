"""The bins of rounded values: their probabilities, and where a bound cuts between them."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import check_parameters
from pymc_stable._types import Array
from pymc_stable._validation import warn
from pymc_stable.distributions.graphs.evaluation import numbers_in
from pymc_stable.distributions.ops.base import Tensors
from pymc_stable.distributions.ops.interval import StandardInterval
from pymc_stable.distributions.stable import PARAMETER_RULES, conditions
from pymc_stable.parameterizations import standard_form

# In widths. Closer values are one: 3 * 0.1 is not the double 0.3, nor is a difference of prices.
SLACK = 1e-3


def rounded(value: TensorVariable, width: TensorVariable) -> TensorVariable:
    return pt.where(width > 0, width * pt.round(value / width, mode="half_to_even") + 0.0, np.nan)


def edge(bound: TensorVariable, side: int, width: TensorVariable) -> TensorVariable:
    """Past it lie the values that round to `bound` or past that: upwards if `side` is 1."""
    is_open = pt.isinf(bound)  # which must not turn the gradient in the width into 0 * inf
    ticks = pt.ceil(side * pt.where(is_open, 0.0, bound) / width - SLACK)
    return pt.where(is_open, bound, side * (ticks - 0.5) * width)


def log_bin(
    centre: TensorVariable, width: TensorVariable, law: Tensors, parameterization: str
) -> TensorVariable:
    alpha, beta, mu, sigma = law
    skew, location, scale, from_zeta = standard_form(alpha, beta, mu, sigma, parameterization, pt)
    result = StandardInterval(from_zeta)((centre - location) / scale, alpha, skew, width / scale)[0]
    rules = [*conditions(alpha, beta, sigma), width > 0]
    return check_parameters(result, *rules, msg=f"{PARAMETER_RULES}, width > 0")


def check_multiples(name: str, data: Array, width: TensorVariable) -> None:
    """A bound does not say which grid it cuts, so bounded data must lie on that of the draws."""
    if (widths := numbers_in(width)) is None:
        return
    with np.errstate(invalid="ignore"):
        count = np.sum(np.abs((data / widths + 0.5) % 1 - 0.5) > SLACK)
    if count:
        warn(
            f"{count} values of {name} are not multiples of the width, as pm.Censored and "
            "pm.Truncated take them to be. A bound may then be off by up to one bin. If the grid "
            "has an offset, subtract it from the data, the bounds and mu"
        )
