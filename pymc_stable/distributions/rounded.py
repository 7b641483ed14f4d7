"""The `RoundedStable` distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc import Distribution
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import (
    _logprob,
    _support_point,
    normalize_size_param,
    printed_as,
    rv_size_is_none,
)
from pymc_stable._types import Array, TensorLike
from pymc_stable._validation import checked_width, refuses_scipy_keywords
from pymc_stable.distributions.bins import SLACK, check_multiples, edge, log_bin, rounded
from pymc_stable.distributions.bounded import resized
from pymc_stable.distributions.data import check_for_stale_values, read_arguments
from pymc_stable.distributions.ops.base import Tensors
from pymc_stable.distributions.parameters import as_float64, read_parameters
from pymc_stable.distributions.stable import BaseStableRV
from pymc_stable.distributions.truncated import TRUNCATED
from pymc_stable.parameterizations import check_parameterization


@printed_as("RoundedStable")
class RoundedStableRV(BaseStableRV):
    """The random variable behind `RoundedStable`. Its last parameter is the width."""

    name = "rounded_stable"
    extended_signature = "[rng],[size],(),(),(),(),()->[rng],()"

    @classmethod
    def draw(cls, parameters: Tensors, size: Variable, rng: Variable) -> tuple[Variable, Variable]:
        next_rng, draws = super().draw(parameters, size, rng)
        return next_rng, rounded(draws, parameters[-1])

    def log_tail(self, side: int, bound: TensorVariable, inputs: Tensors) -> TensorVariable:
        return super().log_tail(side, edge(bound, side, inputs[-1]), inputs)

    def slack(self, inputs: Tensors) -> TensorVariable:
        return SLACK * inputs[-1]

    def truncated(self, lower: object, upper: object, size: object, *inputs: Variable) -> Variable:
        bounds = -np.inf if lower is None else lower, np.inf if upper is None else upper
        bounds = tuple(map(as_float64, bounds))
        if rv_size_is_none(normalize_size_param(size)):
            size = pt.broadcast_shape(pt.empty(inputs[1]), *bounds)
        return TRUNCATED[self.parameterization].rv_op(*inputs[2:], *bounds, size=size)

    def warn_of(self, name: str, data: Array, *more: TensorVariable) -> None:
        if more:
            check_multiples(name, data, more[0])


@printed_as("RoundedStableS1")
class RoundedStableS1RV(RoundedStableRV):
    name, parameterization = "rounded_stable_s1", "S1"


@printed_as("RoundedStableB")
class RoundedStableBRV(RoundedStableRV):
    name, parameterization = "rounded_stable_b", "B"


class RoundedStable(Distribution):
    r"""A :class:`Stable` that is recorded only to the nearest `width`.

    Each value stands for the interval of that width around it:

    .. math::

        P(y) = F(y + w / 2) - F(y - w / 2),

    where :math:`F` is the stable distribution function. Use it as the likelihood of prices on a
    tick, or of any data with many ties from rounding.

    Draws are multiples of `width`. Observed values need not be.

    Parameters
    ----------
    alpha, beta, mu, sigma : tensor_like of float
        Those of the :class:`Stable` before rounding.
    width : tensor_like of float
        The width of each value's interval. It may differ by point: the return of a price on a
        tick has a width of about the tick over the price.
    parameterization : {"S0", "S1", "B"}, default "S0"

    Returns
    -------
    TensorVariable
        The model's variable. For one with no name, call ``dist``.

    Warns
    -----
    UserWarning
        If one observed value is far commoner than rounding explains, as stale prices are.

    Notes
    -----
    Its log-likelihood is of probabilities, not densities. Add ``log(width)`` to that of a
    continuous model, point by point, before you compare the two.

    `pm.Censored` and `pm.Truncated` act on the rounded values, which must then be multiples of
    `width`. A bound includes its own bin. It has no `logcdf`: with one, PyMC would lose that bin.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model() as model:
    ...     sigma = pm.HalfNormal("sigma", 0.1)
    ...     y = pm_stable.RoundedStable("y", 1.6, sigma=sigma, width=0.01, observed=[0, 0, -0.03])
    >>> cauchy = pm_stable.RoundedStable.dist(1.0, width=2.0)
    >>> print(pm.logp(cauchy, 0.0).eval().round(6))  # between the quartiles: log(1 / 2)
    -0.693147
    """

    rv_type = RoundedStableRV

    def __new__(
        cls, name: str, *args: TensorLike, observed: object = None, **kwargs: Any
    ) -> TensorVariable:
        data, args, kwargs = read_arguments(name, observed, args, kwargs)
        variable = super().__new__(cls, name, *args, observed=data, **kwargs)
        check_for_stale_values(name, data, kwargs["width"])
        return variable

    @staticmethod
    def rv_op(*parameters: TensorLike, parameterization: str = "S0", **kwargs: Any) -> Variable:
        check_parameterization(parameterization)
        classes = {"S0": RoundedStableRV, "S1": RoundedStableS1RV, "B": RoundedStableBRV}
        return classes[parameterization].rv_op(*parameters, **kwargs)

    @classmethod
    @refuses_scipy_keywords
    def dist(
        cls,
        alpha: TensorLike,
        beta: TensorLike = 0.0,
        mu: TensorLike = 0.0,
        sigma: TensorLike = 1.0,
        *,
        width: TensorLike,
        parameterization: str = "S0",
        **kwargs: Any,
    ) -> TensorVariable:
        """Return an unnamed variable, for `pm.logp`, `pm.draw`, `pm.Mixture` and so on."""
        if not isinstance(width, Variable):
            width = checked_width(width)
        given = {"alpha": alpha, "beta": beta, "mu": mu, "sigma": sigma, "width": width}
        parameters = read_parameters("RoundedStable", **given)
        return super().dist(parameters, parameterization=parameterization, **kwargs)


@_support_point.register(RoundedStableRV)
def _rounded_support_point(
    op: RoundedStableRV, rv: Variable, rng: Variable, size: Variable, *parameters: TensorVariable
) -> TensorVariable:
    *law, width = parameters
    return pt.full(size, rounded(op.centre(law), width), dtype=rv.dtype)


@_logprob.register(RoundedStableRV)
def _rounded_logp(
    op: RoundedStableRV,
    values: list[TensorVariable],
    rng: Variable,
    size: Variable,
    *parameters: TensorVariable,
    **_: Any,
) -> TensorVariable:
    *law, width = parameters
    result = log_bin(values[0], width, law, op.parameterization)
    return resized(result, size)
