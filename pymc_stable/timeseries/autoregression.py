"""The coefficients of a stationary autoregression, from its partial autocorrelations."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array, TensorLike
from pymc_stable._validation import as_floats, require
from pymc_stable.distributions.graphs.evaluation import shape_of
from pymc_stable.timeseries.inputs import as_tensor, holds_variables

_NAME = "partial_autocorrelations"


def stationary_ar(partial_autocorrelations: TensorLike) -> TensorVariable | Array:
    r"""Turn partial autocorrelations into the coefficients of a stationary autoregression.

    Every stationary autoregression has one such set :math:`r_k`, each in (-1, 1), and any such set
    gives one. So a prior on them keeps the series stationary, with no edge for NUTS to run into.
    This is Durbin and Levinson's recursion, in which :math:`\phi_{k,j}` is lag j of k:

    .. math::

        \phi_{k,k} = r_k, \qquad \phi_{k,j} = \phi_{k-1,j} - r_k \, \phi_{k-1,k-j}

    Parameters
    ----------
    partial_autocorrelations : tensor_like
        One for each lag, the latest first, each in (-1, 1). For a table, the shape is (lags,
        columns). A tensor's values are not checked: its prior must keep them in range.

    Returns
    -------
    TensorVariable or ndarray
        The coefficients, in the same shape, for `ar` in :class:`pymc_stable.ARMA`,
        :class:`pymc_stable.GARCH` or :class:`pymc_stable.Structural`. Numbers give an array. With
        a minus sign in front, they are those of an invertible `ma`.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> pm_stable.stationary_ar([0.8, -0.5])
    array([ 1.2, -0.5])
    >>> with pm.Model():
    ...     ar = pm_stable.stationary_ar(pm.Uniform("partial", -1, 1, shape=2))
    ...     y = pm_stable.ARMA("y", pm_stable.Stable.dist(1.7), ar=ar, observed=[0.2, 9.1, 7.3, 4])
    """
    if is_tensor := holds_variables(partial_autocorrelations):
        partials = as_tensor(_NAME, partial_autocorrelations)
        shape = shape_of(partials)
    else:
        partials = as_floats(_NAME, partial_autocorrelations)
        require(_NAME, "in (-1, 1)", partials, np.abs(partials) < 1)
        shape = partials.shape
    if len(shape) not in (1, 2):
        raise ValueError(f"{_NAME} must have shape (lags,) or (lags, columns), but has {shape}")
    xp, coefficients = pt if is_tensor else np, partials[:1]
    for k in range(1, shape[0]):
        last = partials[k][None]
        coefficients = xp.concatenate([coefficients - last * coefficients[::-1], last])
    return coefficients
