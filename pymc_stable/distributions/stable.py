"""The `Stable` distribution."""

import zlib
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc import Continuous, SymbolicRandomVariable
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import ExponentialRV

from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from pymc_stable._kernels.stable.quantile import IN_LOGS
from pymc_stable._pymc import (
    NeedsDefaultSteps,
    _icdf,
    _logccdf,
    _logcdf,
    _logprob,
    _support_point,
    check_icdf_parameters,
    check_parameters,
    draw_with_next_rng,
    implicit_size_from_params,
    normalize_rng_param,
    normalize_size_param,
    printed_as,
    rv_size_is_none,
)
from pymc_stable._types import Array, TensorLike
from pymc_stable._validation import refuses_scipy_keywords
from pymc_stable.distributions.bounded import UNIFORM, resized, truncated
from pymc_stable.distributions.data import check_for_ties, read_arguments
from pymc_stable.distributions.graphs.evaluation import numbers_in
from pymc_stable.distributions.ops.base import Tensors
from pymc_stable.distributions.ops.standard import StandardStable
from pymc_stable.distributions.parameters import as_float64, read_parameters
from pymc_stable.distributions.rewrites.install import install_rewrites
from pymc_stable.distributions.transforms import default_transform, law_in
from pymc_stable.parameterizations import check_parameterization, standard_form, translate
from pymc_stable.stats.draws import chambers_mallows_stuck

PARAMETER_RULES = "0 < alpha <= 2, -1 <= beta <= 1, sigma > 0"
_EXPONENTIAL = ExponentialRV(dtype="float64")
_HALF_PI = np.float64(np.pi / 2)


def conditions(alpha: TensorVariable, beta: TensorVariable, sigma: TensorVariable) -> Tensors:
    return [alpha > 0, alpha <= 2, beta >= -1, beta <= 1, sigma > 0]


class BaseStableRV(NeedsDefaultSteps, SymbolicRandomVariable):
    """A variable made from a stable draw. Its parameters begin with alpha, beta, mu and sigma.

    Each parameterization is a subclass, since PyMC rebuilds a variable from its class alone. The
    arithmetic is in float64, and only the result is in floatX.
    """

    parameterization, rules = "S0", PARAMETER_RULES
    holds_bounds = False  # whether its last two parameters truncate it

    @classmethod
    def rv_op(
        cls, *given: TensorLike, size: Variable | None = None, rng: Variable | None = None
    ) -> TensorVariable:
        parameters = [as_float64(p) for p in given]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=cls.ndims_params)
        # Fresh inputs, since one variable may stand for two parameters or feed another.
        alpha, beta, _, sigma, *_ = inputs = [p.type() for p in parameters]
        next_rng, draws = cls.draw(inputs, size, rng)
        draws = pt.where(reduce(pt.and_, conditions(alpha, beta, sigma)), draws, np.nan)
        outputs = [next_rng, draws.astype(pytensor.config.floatX)]
        return cls(inputs=[rng, size, *inputs], outputs=outputs)(rng, size, *parameters)

    @classmethod
    def draw(cls, parameters: Tensors, size: Variable, rng: Variable) -> tuple[Variable, Variable]:
        """The advanced generator, and the draws."""
        alpha, beta, mu, sigma = parameters[:4]
        next_rng, angle = draw_with_next_rng(UNIFORM, -_HALF_PI, _HALF_PI, size=size, rng=rng)
        next_rng, wait = draw_with_next_rng(_EXPONENTIAL, 1.0, size=size, rng=next_rng)
        return next_rng, chambers_mallows_stuck(
            angle, wait, alpha, beta, mu, sigma, cls.parameterization, pt
        )

    @classmethod
    def conditions(cls, law: Tensors) -> Tensors:
        """What `rules` says."""
        return conditions(law[0], law[1], law[3])

    @classmethod
    def logarithm(cls, kind: int, value: Variable, law: Tensors) -> TensorVariable:
        """The log of the density or of a tail, with no check of the parameters."""
        skew, location, scale, from_zeta = cls._standard(law)
        z = standardized(kind, value, location, scale)
        result = StandardStable(kind, from_zeta)(z, law[0], skew)[0]
        return result - pt.log(scale) if kind == DENSITY else result

    @classmethod
    def centre(cls, law: Tensors) -> TensorVariable:
        """A point near the mode, and inside the support of a one-sided law."""
        return translate(*law[:4], source=cls.parameterization, target="S0", xp=pt)[2]

    @classmethod
    def quantile(cls, p: Variable, law: Tensors, *, in_logs: bool = False) -> TensorVariable:
        skew, location, scale, from_zeta = cls._standard(law)
        inverse = StandardStable(CUMULATIVE + IN_LOGS * in_logs, from_zeta, inverse=True)
        return location + scale * inverse(p, law[0], skew)[0]

    @classmethod
    def _standard(cls, law: Tensors) -> tuple[Variable, Variable, Variable, bool]:
        alpha, beta, mu, sigma = law[:4]
        return standard_form(alpha, beta, mu, sigma, cls.parameterization, pt)

    def infer_shape(self, *arguments: Any) -> list[Tensors | None]:
        """It is `size`. PyTensor 2 would walk the whole formula, each time that it is asked."""
        node = arguments[-2]  # PyTensor 2 passes the graph first, and 3 does not
        size, known = node.inputs[1], node.outputs[1].type.shape
        if size.type.shape != (len(known),):  # the parameters have more dimensions
            return super().infer_shape(*arguments)
        lengths = (size[i] if n is None else np.int64(n) for i, n in enumerate(known))
        return [None, tuple(map(pt.as_tensor, lengths))]

    # What follows is called by the rewrites. `inputs` are those of the Op's node.

    def log_tail(self, side: int, bound: TensorVariable, inputs: Tensors) -> TensorVariable:
        """The log-probability of lying on `bound` or past it: upwards if `side` is 1."""
        return _checked_logarithm(SURVIVAL if side > 0 else CUMULATIVE, self, bound, *inputs)

    def slack(self, inputs: Tensors) -> TensorVariable | int:
        """A value this near to a bound lies on it."""
        return 0

    def truncated(self, lower: object, upper: object, size: object, *inputs: Variable) -> Variable:
        return truncated(self, lower, upper, size, *inputs)

    def check_data(self, name: str, data: Array, *more: TensorVariable) -> None:
        """Look only at data that are new to this variable: a run derives logp many times.

        If the law is bounded, `more` is its parameters after sigma, and then the bounds.
        """
        checksum = zlib.crc32(data.astype(pytensor.config.floatX).tobytes())
        if checksum not in self._checksums_seen:
            self.warn_of(name, data, *more)
            self._checksums_seen.add(checksum)

    def warn_of(self, name: str, data: Array, *more: TensorVariable) -> None:
        check_for_ties(name, data)

    @cached_property
    def _checksums_seen(self) -> set[int]:
        return set()


@printed_as("Stable")
class StableRV(BaseStableRV):
    """The random variable behind `Stable`."""

    name = "stable"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"


@printed_as("StableS1")
class StableS1RV(StableRV):
    name, parameterization = "stable_s1", "S1"


@printed_as("StableB")
class StableBRV(StableRV):
    name, parameterization = "stable_b", "B"


def rv_class(parameterization: str) -> type[StableRV]:
    check_parameterization(parameterization)
    return {"S0": StableRV, "S1": StableS1RV, "B": StableBRV}[parameterization]


class BaseStable(Continuous):
    """A distribution that reads its observed data itself, and warns of ties in them."""

    def __new__(
        cls, name: str, *args: TensorLike, observed: object = None, **kwargs: Any
    ) -> TensorVariable:
        data, args, kwargs = read_arguments(name, observed, args, kwargs)
        if data is None and not {"transform", "default_transform"} & kwargs.keys():
            law = map(as_float64, law_in(args, kwargs))
            kwargs["default_transform"] = default_transform(law, kwargs)
        variable = super().__new__(cls, name, *args, observed=data, **kwargs)
        op, values = variable.owner.op, numbers_in(data)
        if values is not None and isinstance(op, BaseStableRV):
            op.check_data(name, values)
        else:  # PyMC has split data with gaps
            check_for_ties(name, values)
        return variable


class Stable(BaseStable):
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

    Returns
    -------
    TensorVariable
        The model's variable. For one with no name, call ``dist``.

    Warns
    -----
    UserWarning
        If the observed data have enough ties to move the estimates. See :class:`RoundedStable`.
        Also if a parameter holds NaN, as lagged data with a gap do.

    Notes
    -----
    A free variable whose `mu` and `sigma` are fixed is sampled as its arcsinh, in which the tails
    are easy to explore. A one-sided one is sampled as the log of its distance from its edge. A
    `transform` of your own takes the place of those, and ``default_transform=None`` turns them off.

    References
    ----------
    Nolan, J. P. (1997), Numerical calculation of stable densities and distribution functions.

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
    def rv_op(*parameters: TensorLike, parameterization: str = "S0", **kwargs: Any) -> Variable:
        return rv_class(parameterization).rv_op(*parameters, **kwargs)

    @classmethod
    @refuses_scipy_keywords
    def dist(
        cls,
        alpha: TensorLike,
        beta: TensorLike = 0.0,
        mu: TensorLike = 0.0,
        sigma: TensorLike = 1.0,
        *,
        parameterization: str = "S0",
        **kwargs: Any,
    ) -> TensorVariable:
        """Return an unnamed stable variable, for `pm.logp`, `pm.draw`, `pm.Mixture` and so on."""
        parameters = read_parameters("Stable", alpha=alpha, beta=beta, mu=mu, sigma=sigma)
        return super().dist(parameters, parameterization=parameterization, **kwargs)


def standardized(kind: int, value: Variable, location: Variable, scale: Variable) -> TensorVariable:
    if kind == DENSITY:
        return (value - location) / scale
    unbounded = pt.isinf(value)  # such a bound must not turn the gradient in sigma into 0 * inf
    return pt.where(unbounded, value, (pt.where(unbounded, 0.0, value) - location) / scale)


def _checked_logarithm(
    kind: int, op: BaseStableRV, value: Variable, *inputs: Variable, **_: Any
) -> TensorVariable:
    size, law = inputs[1], inputs[2:]
    checked = check_parameters(op.logarithm(kind, value, law), *op.conditions(law), msg=op.rules)
    return resized(checked, size)


def _logp(op: BaseStableRV, values: Tensors, *inputs: Variable, **_: Any) -> TensorVariable:
    return _checked_logarithm(DENSITY, op, values[0], *inputs)


def _ppf(op: BaseStableRV, value: Variable, *inputs: Variable, **_: Any) -> TensorVariable:
    size, law = inputs[1], inputs[2:]
    checked = check_icdf_parameters(op.quantile(value, law), *op.conditions(law), msg=op.rules)
    return resized(checked, size)


def _centre(op: BaseStableRV, rv: Variable, *inputs: Variable) -> TensorVariable:
    return pt.full(inputs[1], op.centre(inputs[2:]), dtype=rv.dtype)


def register_continuous(rv_type: type[BaseStableRV]) -> None:
    """Give PyMC a law's density, tails, quantiles and start, from the methods of its class."""
    _logprob.register(rv_type, _logp)
    _logcdf.register(rv_type, partial(_checked_logarithm, CUMULATIVE))
    _logccdf.register(rv_type, partial(_checked_logarithm, SURVIVAL))
    _icdf.register(rv_type, _ppf)
    _support_point.register(rv_type, _centre)


register_continuous(StableRV)
install_rewrites(BaseStableRV)
