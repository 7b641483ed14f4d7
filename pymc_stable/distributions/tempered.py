"""The `TemperedStable` distribution."""

from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY
from pymc_stable._kernels.stable.quantile import IN_LOGS
from pymc_stable._kernels.tempered.from_zeta import FROM_ZETA
from pymc_stable._kernels.tempered.plan import LEAST_ALPHA, MOST_TEMPER
from pymc_stable._pymc import draw_with_next_rng, printed_as
from pymc_stable._types import TensorLike
from pymc_stable._validation import refuses_scipy_keywords
from pymc_stable.distributions.bounded import UNIFORM
from pymc_stable.distributions.ops.base import Tensors
from pymc_stable.distributions.ops.tempered import StandardTempered
from pymc_stable.distributions.parameters import read_parameters
from pymc_stable.distributions.stable import (
    PARAMETER_RULES,
    BaseStable,
    BaseStableRV,
    register_continuous,
    standardized,
)
from pymc_stable.parameterizations import check_tempered_form
from pymc_stable.stats.tempered import LEAST_UNIFORM

_RULES = f"{PARAMETER_RULES}, 0 <= temper <= {MOST_TEMPER:g}, alpha >= {LEAST_ALPHA} if temper > 0"


@printed_as("TemperedStable")
class TemperedStableRV(BaseStableRV):
    """Its fifth parameter is temper. It is no `StableRV`, so that nothing takes it for one."""

    name, rules = "tempered_stable", _RULES
    extended_signature = "[rng],[size],(),(),(),(),()->[rng],()"

    @classmethod
    def draw(cls, parameters: Tensors, size: Variable, rng: Variable) -> tuple[Variable, Variable]:
        next_rng, uniform = draw_with_next_rng(UNIFORM, 0.0, 1.0, size=size, rng=rng)
        return next_rng, cls.quantile(pt.maximum(uniform, LEAST_UNIFORM), parameters)

    @classmethod
    def conditions(cls, law: Tensors) -> Tensors:
        is_computed = (law[0] >= LEAST_ALPHA) | pt.eq(temper := law[4], 0)
        return [*super().conditions(law), temper >= 0, temper <= MOST_TEMPER, is_computed]

    @classmethod
    def logarithm(cls, kind: int, value: Variable, law: Tensors) -> TensorVariable:
        beta, location, scale, from_zeta = cls._standard(law)
        z = standardized(kind, value, location, scale)
        result = StandardTempered(kind + FROM_ZETA * from_zeta)(z, law[0], beta, law[4])[0]
        return result - pt.log(scale) if kind == DENSITY else result

    @classmethod
    def quantile(cls, p: Variable, law: Tensors, *, in_logs: bool = False) -> TensorVariable:
        beta, location, scale, from_zeta = cls._standard(law)
        kind = CUMULATIVE + FROM_ZETA * from_zeta + IN_LOGS * in_logs
        return location + scale * StandardTempered(kind, inverse=True)(p, law[0], beta, law[4])[0]


@printed_as("TemperedStableS1")
class TemperedStableS1RV(TemperedStableRV):
    name, parameterization = "tempered_stable_s1", "S1"

    @classmethod
    def centre(cls, law: Tensors) -> TensorVariable:
        return cls.quantile(pt.constant(0.5, dtype="float64"), law)


def tempered_class(parameterization: str) -> type[TemperedStableRV]:
    check_tempered_form(parameterization)
    return TemperedStableRV if parameterization == "S0" else TemperedStableS1RV


class TemperedStable(BaseStable):
    r"""The tempered stable distribution: a stable body, with tails that end exponentially.

    Its jumps are those of a stable law, thinned by ``exp(-temper * |z|)`` for a jump of ``z``
    sigmas. With :math:`\lambda` for `temper`, :math:`Z = (X - \mu) / \sigma` has

    .. math::

        \log E e^{s Z} = \frac{k(s) - s \operatorname{Im} k(i)}{-\operatorname{Re} k(i)}, \qquad
        k(s) = \frac{1 + \beta}{2} (\lambda - s)^\alpha + \frac{1 - \beta}{2} (\lambda + s)^\alpha
        - \lambda^\alpha,

    and at :math:`\alpha = 1` the limit of this. At ``temper = 0`` it is :class:`Stable`. That is
    S0, and S1 differs from it only by a shift.

    ========  ==========================================================
    Support   The real line; a half-line if alpha < 1 and beta is 1 or -1
    Moments   All are finite if temper > 0. See :func:`pymc_stable.stats.mean`
    ========  ==========================================================

    Parameters
    ----------
    alpha : tensor_like of float
        In [0.02, 2]. Smaller gives a sharper peak. At 2 the law is Gaussian, whatever `temper` is.
    beta : tensor_like of float, default 0
        Skewness, in [-1, 1]. Positive makes the right tail the heavier.
    mu : tensor_like of float, default 0
        Location. In S0 it lies near the mode and is **not the mean**.
    sigma : tensor_like of float, default 1
        Scale. It stays near the stable law's on the same data.
    temper : tensor_like of float
        In [0, 10000], and free of the data's unit. The tails are stable out to about
        ``sigma / temper``. Far above 1, the law is nearly Gaussian.
    parameterization : {"S0", "S1"}, default "S0"
        In S1, `mu` is the mean if alpha > 1. If alpha < 1 and beta = 1, it is where the support
        begins, so ``mu=0`` gives a law for positive data.

    Returns
    -------
    TensorVariable
        The model's variable. For one with no name, call ``dist``.

    Warns
    -----
    UserWarning
        As :class:`Stable` does, of ties in the observed data and of NaN in a parameter.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model() as model:
    ...     alpha, temper = pm.Uniform("alpha", 0.1, 2), pm.HalfNormal("temper")
    ...     y = pm_stable.TemperedStable("y", alpha, temper=temper, observed=[0.3, -1.2, 15.0])
    >>> law = pm_stable.TemperedStable.dist(1.7, 0.3, temper=0.1)
    >>> print(pm.logp(law, 100.0).eval().round(2))  # Stable gives -13.66
    -23.56
    """

    rv_type = TemperedStableRV

    @staticmethod
    def rv_op(*parameters: TensorLike, parameterization: str = "S0", **kwargs: Any) -> Variable:
        return tempered_class(parameterization).rv_op(*parameters, **kwargs)

    @classmethod
    @refuses_scipy_keywords
    def dist(
        cls,
        alpha: TensorLike,
        beta: TensorLike = 0.0,
        mu: TensorLike = 0.0,
        sigma: TensorLike = 1.0,
        *,
        temper: TensorLike,
        parameterization: str = "S0",
        **kwargs: Any,
    ) -> TensorVariable:
        """Return an unnamed variable, for `pm.logp`, `pm.draw`, `pm.Mixture` and so on."""
        given = {"alpha": alpha, "beta": beta, "mu": mu, "sigma": sigma, "temper": temper}
        return super().dist(
            read_parameters("TemperedStable", **given), parameterization=parameterization, **kwargs
        )


register_continuous(TemperedStableRV)
