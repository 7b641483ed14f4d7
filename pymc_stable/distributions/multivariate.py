"""The `MvStable` distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc import Continuous, SymbolicRandomVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import exponential, normal, uniform

from pymc_stable._pymc import (
    _logprob,
    _support_point,
    check_parameters,
    draw_with_next_rng,
    implicit_size_from_params,
    is_pymc_6,
    normalize_rng_param,
    normalize_size_param,
    printed_as,
    rv_size_is_none,
)
from pymc_stable._types import Array, TensorLike
from pymc_stable.distributions.data import read_table
from pymc_stable.distributions.graphs.evaluation import is_fixed, numbers_in
from pymc_stable.distributions.labels import Axis, aligned, labelled
from pymc_stable.distributions.ops.radial import Radial
from pymc_stable.distributions.ops.whitening import inverse, pivots, whitened
from pymc_stable.distributions.parameters import as_float64, check_for_nan
from pymc_stable.stats.fitting.multivariate import ROW_REMEDIES
from pymc_stable.stats.fitting.sample import warn_of_ties
from pymc_stable.stats.multivariate import (
    check_square,
    check_symmetric,
    check_widths,
    gaussian_scale,
    times,
)

_JITTER = 1e-200  # in place of the 0 of a row with no values


@printed_as("MvStable")
class MvStableRV(SymbolicRandomVariable):
    """The random variable behind `MvStable`. It holds the scale's lower Cholesky factor."""

    name = "multivariate_stable"
    extended_signature = "[rng],[size],(),(d),(d,d)->[rng],(d)"

    @classmethod
    def rv_op(
        cls,
        alpha: TensorLike,
        mu: TensorLike,
        chol: TensorLike,
        *,
        size: "TensorLike | None" = None,
        rng: Variable | None = None,
    ) -> TensorVariable:
        parameters = [as_float64(p) for p in (alpha, mu, chol)]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=cls.ndims_params)
        # Fresh inputs, since one variable may feed another.
        index, centre, factor = inputs = [p.type() for p in parameters]
        next_rng, angle = draw_with_next_rng(uniform, 0.0, np.pi, size=size, rng=rng)
        next_rng, wait = draw_with_next_rng(exponential, 1.0, size=size, rng=next_rng)
        shape = (*angle.shape, factor.shape[-1])
        next_rng, gaussian = draw_with_next_rng(normal, 0.0, 1.0, size=shape, rng=next_rng)
        spread = pt.where(_is_valid(index, factor), gaussian_scale(angle, wait, index, pt), np.nan)
        draws = centre + spread[..., None] * times(pt.tril(factor), gaussian)
        return cls(inputs=[rng, size, *inputs], outputs=[next_rng, draws])(rng, size, *parameters)


class MvStable(Continuous):
    r"""The elliptical stable distribution, for vectors whose elements have their extremes together.

    It has one alpha for all elements, and no skew. Its characteristic function is

    .. math::

        \log \varphi(t) = i t' \mu - (t' \Sigma t)^{\alpha / 2},

    so :math:`w' X` is ``Stable(alpha, 0, w @ mu, sqrt(w @ scale @ w))``.

    ==========  ===============================================
    Support     :math:`\mathbb{R}^d`
    Mean        mu, if alpha > 1
    Covariance  **2 scale** if alpha = 2; otherwise infinite
    ==========  ===============================================

    Parameters
    ----------
    alpha : tensor_like of float
        Tail index, in (0, 2]. Smaller is heavier; 1 is the multivariate Cauchy, and 2 is Gaussian.
    mu : tensor_like of float, default 0
        Centre, of shape (..., d).
    scale, chol, tau : tensor_like of float
        Exactly one of the scale matrix :math:`\Sigma`, its lower Cholesky factor, and its inverse,
        of shape (..., d, d). Only the lower triangle is read.

    Returns
    -------
    TensorVariable
        The model's variable. For one with no name, call ``dist``.

    Notes
    -----
    A row of `observed` with missing values (NaN) counts through its other values, exactly. Nothing
    is imputed.

    References
    ----------
    Nolan, J. P. (2013), Multivariate elliptically contoured stable distributions: theory and
    estimation.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> returns = [[0.3, 0.1], [-1.2, -0.8], [15.0, float("nan")]]
    >>> with pm.Model():
    ...     alpha = pm.Uniform("alpha", 0.5, 2)
    ...     chol, _, _ = pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=pm.HalfNormal.dist(1))
    ...     y = pm_stable.MvStable("y", alpha, chol=chol, observed=returns)
    >>> y.type.shape
    (3, 2)
    """

    rv_type = MvStableRV
    rv_op = MvStableRV.rv_op

    def __new__(
        cls,
        name: str,
        alpha: TensorLike,
        *,
        mu: TensorLike = 0.0,
        scale: "TensorLike | None" = None,
        chol: "TensorLike | None" = None,
        tau: "TensorLike | None" = None,
        **kwargs: Any,
    ) -> TensorVariable:
        form, matrix = _one_of(scale=scale, chol=chol, tau=tau)
        given = {"alpha": alpha, "mu": mu}
        data, axes = read_table(name, kwargs.pop("observed", None), kwargs.get("dims"), given, 2)
        mu, kwargs[form] = _in_order(mu, form, matrix, axes)
        data, alpha = (
            _checked_observed(name, data, kwargs[form]),
            aligned("alpha", alpha, axes[:-1]),
        )
        return super().__new__(cls, name, alpha, mu=mu, observed=data, **kwargs)

    @classmethod
    def dist(
        cls,
        alpha: TensorLike,
        *,
        mu: TensorLike = 0.0,
        scale: "TensorLike | None" = None,
        chol: "TensorLike | None" = None,
        tau: "TensorLike | None" = None,
        **kwargs: Any,
    ) -> TensorVariable:
        """Return an unnamed variable, for `pm.logp`, `pm.draw`, `pm.Mixture` and so on."""
        form, matrix = _one_of(scale=scale, chol=chol, tau=tau)
        mu, matrix = _in_order(mu, form, matrix, axes := [Axis(), Axis()])
        factor, alpha, centre = _cholesky_factor(form, matrix), as_float64(alpha), as_float64(mu)
        check_for_nan("MvStable", alpha=alpha, mu=centre, **{form: matrix})
        last = np.atleast_1d(np.array(kwargs.get("shape"), dtype=object))[-1:]
        asked = tuple(int(n) for n in last if isinstance(n, int | np.integer))
        check_widths(centre.type.shape, factor.type.shape, asked)
        if centre.type.shape[-1:] in ((), (1,)):
            centre = centre + pt.zeros(factor.shape[-1:])
        law = super().dist([alpha, centre, factor], **kwargs)
        law.tag.columns = axes[-1].labels  # for a series that is given it
        return law


def _one_of(**forms: "TensorLike | None") -> tuple[str, TensorVariable]:
    given = {name: form for name, form in forms.items() if form is not None}
    if len(given) != 1:
        raise ValueError(f"Give exactly one of scale, chol and tau, but got {[*given] or 'none'}")
    [(name, form)] = given.items()
    matrix = as_float64(form)
    check_square(name, matrix.type.shape)
    return name, matrix


def _in_order(
    mu: TensorLike, form: str, matrix: TensorVariable, axes: list[Axis]
) -> tuple[TensorLike, TensorVariable]:
    """A factor's columns have no meaning. With its rows in another order, it is factorised anew."""
    mu, given = aligned("mu", mu, axes), labelled(form, matrix)
    ordered = aligned(form, matrix, [*axes, Axis() if form == "chol" else axes[-1]])
    if form == "chol" and given is not None and not np.triu(given, 1).any():
        ordered = ordered.copy(data=np.linalg.qr(ordered.values.mT, mode="r").mT)
    return mu, as_float64(ordered)


def _cholesky_factor(name: str, matrix: TensorVariable) -> TensorVariable:
    """The lower factor, from the form of this name. It is NaN if there is none."""
    if name == "chol":
        if isinstance(matrix, Constant) and np.triu(matrix.data, 1).any():
            raise ValueError(
                "chol must be lower triangular. If it is SciPy's upper factor, pass .T"
            )
        return matrix
    if isinstance(matrix, Constant):
        check_symmetric(name, matrix.data)
    if name == "scale":
        return pt.linalg.cholesky(matrix)
    # With the variables in reverse order, tau's factor is the inverse of the scale's, transposed.
    return inverse(pt.linalg.cholesky(matrix.mT[..., ::-1, ::-1])[..., ::-1, ::-1].mT)


def _checked_observed(
    name: str, data: Variable | Array | None, matrix: TensorVariable
) -> Variable | Array | None:
    """Check the data, and keep any NaN from PyMC, which would impute it."""
    if (values := numbers_in(data)) is None:
        return data
    if values.ndim == 0:
        raise ValueError("observed must have shape (..., d), but is a single number")
    check_widths((), matrix.type.shape, values.shape)
    rows = values.reshape(-1, values.shape[-1])
    warn_of_ties(name, rows[np.isfinite(rows).all(axis=1)], ROW_REMEDIES)
    return pt.constant(values, name=name) if np.isnan(values).any() else data


def _is_valid(alpha: TensorVariable, factor: TensorVariable) -> TensorVariable:
    return (alpha > 0) & (alpha <= 2) & pt.all(pivots(factor) > 0, axis=-1)


@_logprob.register(MvStableRV)
def _mv_stable_logp(
    op: MvStableRV,
    values: list[TensorVariable],
    rng: Variable,
    size: Variable,
    alpha: TensorVariable,
    mu: TensorVariable,
    factor: TensorVariable,
    **kwargs: Any,
) -> TensorVariable:
    [value] = values
    if value.ndim == 0:
        raise ValueError("A value of MvStable must have shape (..., d), but got a single number")
    check_widths((), factor.type.shape, value.type.shape)
    if value.broadcastable[-1]:  # it must not stretch to fit a scale whose size is not yet known
        factor = pt.specify_shape(factor, (*factor.type.shape[:-2], 1, 1))

    z, log_determinant, dimensions = whitened(value, mu, factor)
    logp = Radial()(z, alpha, dimensions)[0] - log_determinant
    has_empty_row = isinstance(dimensions, np.ndarray | np.integer) and not dimensions.all()
    if is_pymc_6() and has_empty_row and not is_fixed(alpha, mu, factor):
        # PyMC 6's ArviZ refuses LOO if a row's log-likelihood is the same in every draw.
        varying = alpha + mu.sum(axis=-1) + pivots(factor).sum(axis=-1)
        logp += _JITTER * (dimensions == 0) * pt.arcsinh(varying)

    # JAX drops PyMC's checks, so the -inf is spelled out as well.
    valid = _is_valid(alpha, factor)
    logp = pt.where(valid, logp, -np.inf)
    checked = check_parameters(logp, valid, msg="0 < alpha <= 2, positive definite scale")
    return checked + pt.zeros(size)  # the value and the size may each stretch the other


@_support_point.register(MvStableRV)
def _mv_stable_support_point(
    op: MvStableRV, rv: TensorVariable, rng: Variable, size: Variable, *parameters: TensorVariable
) -> TensorVariable:
    _, mu, factor = parameters
    return pt.full(pt.concatenate([size, factor.shape[-1:]]), mu)
