"""Graphs that put vectors in the standard form of an elliptical law, given its Cholesky factor."""

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import constant_fold
from pymc_stable._types import Mask, TensorLike
from pymc_stable.distributions.graphs.evaluation import is_fixed
from pymc_stable.stats.multivariate import times

Pair = tuple[TensorVariable, TensorVariable]


def whitened(
    value: TensorVariable, mu: TensorVariable, factor: TensorVariable
) -> tuple[TensorVariable, TensorVariable, TensorLike]:
    """Each row in standard form, the log determinant that this takes, and the row's dimensions.

    A row with NaN is put in the form of its margin, with zeros in the gaps. The gaps shape the
    graph, so only those of a constant are found.
    """
    if is_fixed(value):
        data = value.data if isinstance(value, Constant) else constant_fold([value])[0]
        seen = ~np.isnan(data)
        if not seen.all():
            return whitened_rows(pt.as_tensor(np.where(seen, data, 0.0)) - mu, factor, seen)
    return whitened_rows(value - mu, factor, None)


def whitened_rows(
    deviation: TensorVariable, factor: TensorVariable, seen: Mask | None
) -> tuple[TensorVariable, TensorVariable, TensorLike]:
    """The same, of the elements that are `seen`, or of all."""
    if seen is not None:
        return *_whitened_margins(seen * deviation, factor, seen), seen.sum(axis=-1)
    whitener, log_determinant = _whitener(factor)
    return times(whitener, deviation), log_determinant, factor.shape[-1]


def pivots(factor: TensorVariable) -> TensorVariable:
    """The sizes on the diagonal, which are all positive if the scale is positive definite."""
    return pt.abs(pt.diagonal(factor, axis1=-2, axis2=-1))


def inverse(factor: TensorVariable) -> TensorVariable:
    return pt.linalg.solve_triangular(factor, pt.eye(factor.shape[-1]), lower=True, b_ndim=2)


def _whitener(factor: TensorVariable) -> Pair:
    """The inverse, by which to multiply is faster than to solve; and the log determinant."""
    return inverse(factor), pt.log(pivots(factor)).sum(axis=-1)


def _margin_whitener(factor: TensorVariable, seen: Mask) -> Pair:
    """`_whitener`, with the identity's rows and columns in place of those not seen."""
    lower = pt.tril(factor)
    both = seen[..., None] & seen[..., None, :]
    return _whitener(pt.linalg.cholesky(pt.where(both, lower @ lower.mT, np.eye(seen.shape[-1]))))


def _whitened_margins(deviation: TensorVariable, factor: TensorVariable, seen: Mask) -> Pair:
    if factor.ndim > 2 or seen.ndim == 1 or deviation.type.shape != seen.shape:
        whitener, log_determinant = _margin_whitener(factor, seen)
        return times(whitener, deviation), log_determinant

    # One scale: factorise it once for each pattern of gaps, and leave complete rows as they were.
    rows = np.nonzero(~seen.all(axis=-1))
    patterns, pattern = np.unique(seen[rows], axis=0, return_inverse=True)
    whitener, log_determinant = _whitener(factor)
    whiteners, log_determinants = _margin_whitener(factor, patterns)
    partial = (whiteners[pattern] * deviation[rows][:, None, :]).sum(axis=-1)
    everywhere = pt.full(seen.shape[:-1], log_determinant)
    return (
        pt.set_subtensor(times(whitener, deviation)[rows], partial),
        pt.set_subtensor(everywhere[rows], log_determinants[pattern]),
    )
