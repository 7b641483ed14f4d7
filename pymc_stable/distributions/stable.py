"""The `Stable` distribution."""

from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import implicit_size_from_params, maybe_resize, rv_size_is_none
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor.random.basic import exponential, uniform
from pytensor.tensor.random.utils import normalize_size_param

from pymc_stable._compat import draw_with_next_rng
from pymc_stable.density.law import CUMULATIVE, DENSITY, SURVIVAL
from pymc_stable.ops.standard import StandardStable
from pymc_stable.parameterizations import check_parameterization, standard_form, translate
from pymc_stable.stats.draws import chambers_mallows_stuck

__all__ = ["Stable"]

_PARAMETER_RULES = "0 < alpha <= 2, -1 <= beta <= 1, sigma > 0"


def _conditions(alpha: Any, beta: Any, mu: Any, sigma: Any) -> list[Any]:
    return [alpha > 0, alpha <= 2, beta >= -1, beta <= 1, sigma > 0]


def _as_float64(parameter: Any) -> Any:
    if isinstance(parameter, Variable):
        return parameter.astype("float64")
    if isinstance(parameter, list | tuple):  # it may hold variables
        return pt.as_tensor(parameter).astype("float64")
    return pt.as_tensor(np.asarray(parameter, dtype="float64"))  # so that a model prints its value


class StableRV(SymbolicRandomVariable):
    """The random variable behind `Stable`.

    Each parameterization is a subclass, since PyMC rebuilds a variable from its class alone.
    """

    name = "stable"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("Stable", "\\operatorname{Stable}")
    parameterization = "S0"

    @classmethod
    def rv_op(
        cls, alpha: Any, beta: Any, mu: Any, sigma: Any, *, size: Any = None, rng: Any = None
    ) -> Any:
        parameters = [_as_float64(p) for p in (alpha, beta, mu, sigma)]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=cls.ndims_params)
        # Fresh inputs, since one variable may stand for two parameters or feed another.
        alpha, beta, mu, sigma = inputs = [p.type() for p in parameters]
        next_rng, angle = draw_with_next_rng(uniform, -np.pi / 2, np.pi / 2, size=size, rng=rng)
        next_rng, wait = draw_with_next_rng(exponential, 1.0, size=size, rng=next_rng)
        draws = chambers_mallows_stuck(
            angle, wait, alpha, beta, mu, sigma, cls.parameterization, pt
        )
        draws = pt.where(reduce(pt.and_, _conditions(*inputs)), draws, np.nan)
        op = cls(inputs=[rng, size, *inputs], outputs=[next_rng, draws])
        return op(rng, size, *parameters)


class StableS1RV(StableRV):
    name = "stable_s1"
    _print_name = ("StableS1", "\\operatorname{StableS1}")
    parameterization = "S1"


class StableBRV(StableRV):
    name = "stable_b"
    _print_name = ("StableB", "\\operatorname{StableB}")
    parameterization = "B"


def rv_class(parameterization: str) -> type[StableRV]:
    check_parameterization(parameterization)
    return {"S0": StableRV, "S1": StableS1RV, "B": StableBRV}[parameterization]


class Stable(Continuous):
    r"""The alpha-stable distribution.

    It is defined by its characteristic function. In S0, for :math:`\alpha \ne 1`,

    .. math::

        \log \varphi(t) = i \mu t - |\sigma t|^\alpha \left[1 + i \beta \operatorname{sign}(t)
        \tan\frac{\pi\alpha}{2} \left(|\sigma t|^{1 - \alpha} - 1\right)\right],

    and at :math:`\alpha = 1` it is the limit of this.

    ========  ==================================================================
    Support   The real line; a half-line if alpha < 1 and beta is 1 or -1
    Mean      mu - beta sigma tan(pi alpha / 2) in S0, if alpha > 1
    Variance  2 sigma^2 if alpha = 2; otherwise infinite
    ========  ==================================================================

    Parameters
    ----------
    alpha : tensor_like of float
        Tail index, in (0, 2]. Smaller is heavier; 2 is Gaussian.
    beta : tensor_like of float, default 0
        Skewness, in [-1, 1]. Positive makes the right tail the heavier.
    mu : tensor_like of float, default 0
        Location. In S0 it lies near the mode and is **not the mean**. In S1 and B it is the mean,
        where one exists.
    sigma : tensor_like of float, default 1
        Scale. At alpha = 2 the standard deviation is **sqrt(2) sigma**.
    parameterization : {"S0", "S1", "B"}, default "S0"
        Only S0 is continuous at alpha = 1, so use it for inference. S1 is the default of
        ``scipy.stats.levy_stable``. See :func:`pymc_stable.convert`.

    References
    ----------
    J. P. Nolan (1997), Numerical calculation of stable densities and distribution functions.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model() as model:
    ...     alpha = pm.Uniform("alpha", 0.5, 2)
    ...     y = pm_stable.Stable("y", alpha, observed=[0.3, -1.2, 15.0])
    >>> print(pm.logp(pm_stable.Stable.dist(1.0), 0.0).eval().round(6))  # Cauchy: -log(pi)
    -1.14473
    """

    rv_type = StableRV

    @staticmethod
    def rv_op(*parameters: Any, parameterization: str = "S0", **kwargs: Any) -> Any:
        return rv_class(parameterization).rv_op(*parameters, **kwargs)

    @classmethod
    def dist(
        cls,
        alpha: Any,
        beta: Any = 0.0,
        mu: Any = 0.0,
        sigma: Any = 1.0,
        *,
        parameterization: str = "S0",
        **kwargs: Any,
    ) -> Any:
        """Return an unnamed stable variable, for `pm.logp`, `pm.draw`, `pm.Mixture` and so on."""
        return super().dist([alpha, beta, mu, sigma], parameterization=parameterization, **kwargs)


@_support_point.register(StableRV)
def _stable_support_point(op: StableRV, rv: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    # S0's location is near the mode, and inside the support of a one-sided law.
    alpha, beta, mu, sigma = parameters
    _, _, centre, _ = translate(
        alpha, beta, mu, sigma, source=op.parameterization, target="S0", xp=pt
    )
    return pt.full(size, centre)


def _logarithm(kind: int, op: StableRV, value: Any, size: Any, parameters: Any) -> Any:
    alpha, beta, mu, sigma = parameters
    skew, location, scale, from_zeta = standard_form(
        alpha, beta, mu, sigma, op.parameterization, pt
    )
    if kind == DENSITY:
        z = (value - location) / scale
    else:  # a bound at infinity must not turn the gradient in sigma into 0 * inf
        unbounded = pt.isinf(value)
        z = pt.where(unbounded, value, (pt.where(unbounded, 0.0, value) - location) / scale)
    result = StandardStable(kind, from_zeta)(z, alpha, skew)[0]
    if kind == DENSITY:
        result -= pt.log(scale)
    checked = check_parameters(result, *_conditions(*parameters), msg=_PARAMETER_RULES)
    return maybe_resize(checked, size)


@_logprob.register(StableRV)
def _stable_logp(op: StableRV, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    return _logarithm(DENSITY, op, values[0], size, parameters)


@_logcdf.register(StableRV)
def _stable_logcdf(
    op: StableRV, value: Any, rng: Any, size: Any, *parameters: Any, **_: Any
) -> Any:
    return _logarithm(CUMULATIVE, op, value, size, parameters)


@_logccdf.register(StableRV)
def _stable_logsf(op: StableRV, value: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    return _logarithm(SURVIVAL, op, value, size, parameters)


@_icdf.register(StableRV)
def _stable_icdf(op: StableRV, value: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    alpha, beta, mu, sigma = parameters
    skew, location, scale, from_zeta = standard_form(
        alpha, beta, mu, sigma, op.parameterization, pt
    )
    z = StandardStable(CUMULATIVE, from_zeta, inverse=True)(value, alpha, skew)[0]
    checked = check_icdf_parameters(
        location + scale * z, *_conditions(*parameters), msg=_PARAMETER_RULES
    )
    return maybe_resize(checked, size)
