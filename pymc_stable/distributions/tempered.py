"""The `TemperedStable` distribution."""

from typing import Any

import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY
from pymc_stable._kernels.tempered.plan import LEAST_ALPHA, MOST_TEMPER
from pymc_stable._pymc import draw_with_next_rng, printed_as
from pymc_stable._types import TensorLike
from pymc_stable._validation import refuses_scipy_keywords
from pymc_stable.distributions.ops.base import Tensors
from pymc_stable.distributions.ops.tempered import StandardTempered
from pymc_stable.distributions.parameters import read_parameters
from pymc_stable.distributions.stable import (
    PARAMETER_RULES,
    UNIFORM,
    BaseStable,
    BaseStableRV,
    register_continuous,
    standardized,
)
from pymc_stable.stats.tempered import LEAST_UNIFORM, require_s0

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
        alpha, beta, mu, sigma, temper = law
        z = standardized(kind, value, mu, sigma)
        result = StandardTempered(kind)(z, alpha, beta, temper)[0]
        return result - pt.log(sigma) if kind == DENSITY else result

    @classmethod
    def quantile(cls, p: Variable, law: Tensors) -> TensorVariable:
        alpha, beta, mu, sigma, temper = law
        return mu + sigma * StandardTempered(CUMULATIVE, inverse=True)(p, alpha, beta, temper)[0]


class TemperedStable(BaseStable):
    r"""The tempered stable distribution: a stable body, with tails that end exponentially.

    Its jumps are those of a stable law, thinned by ``exp(-temper * |z|)`` for a jump of ``z``
    sigmas. With :math:`\lambda` for `temper`, :math:`Z = (X - \mu) / \sigma` has

    .. math::

        \log E e^{s Z} = \frac{k(s) - s \operatorname{Im} k(i)}{-\operatorname{Re} k(i)}, \qquad
        k(s) = \frac{1 + \beta}{2} (\lambda - s)^\alpha + \frac{1 - \beta}{2} (\lambda + s)^\alpha
        - \lambda^\alpha,

    and at :math:`\alpha = 1` the limit of this. At ``temper = 0`` it is :class:`Stable` in S0.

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
        Location. It lies near the mode and is **not the mean**.
    sigma : tensor_like of float, default 1
        Scale. It stays near the stable law's on the same data.
    temper : tensor_like of float
        In [0, 10000], and free of the data's unit. The tails are stable out to about
        ``sigma / temper``. Far above 1, the law is nearly Gaussian.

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
    rv_op = TemperedStableRV.rv_op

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
        **kwargs: Any,
    ) -> TensorVariable:
        """Return an unnamed variable, for `pm.logp`, `pm.draw`, `pm.Mixture` and so on."""
        require_s0(kwargs.pop("parameterization", "S0"))
        given = {"alpha": alpha, "beta": beta, "mu": mu, "sigma": sigma, "temper": temper}
        return super().dist(read_parameters("TemperedStable", **given), **kwargs)


register_continuous(TemperedStableRV)
