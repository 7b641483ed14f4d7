"""Read `MvStable` and `pm.MvNormal` as the law of a `StateSpace`'s shocks or noise."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable._types import TensorLike
from pymc_stable._validation import checked_parameters
from pymc_stable.distributions.graphs.evaluation import is_always, is_fixed, shape_of, value_of
from pymc_stable.distributions.labels import Axis
from pymc_stable.timeseries.inputs import SeriesData, aligned_law, with_ndim
from pymc_stable.timeseries.joint_laws import NORMAL, STABLE, family_of, parameters_of
from pymc_stable.timeseries.state_space.inputs import (
    check_unnamed,
    for_each_time,
    steps_axis,
    with_mu,
)
from pymc_stable.timeseries.state_space.limits import check_size
from pymc_stable.timeseries.state_space.mixing.model import Term

_ZEROS = np.zeros((1, 1, 1))


def is_multivariate(dist: object) -> bool:
    node = dist.owner if isinstance(dist, Variable) else None
    return node is not None and family_of(node.op) in (STABLE, NORMAL)


def read_joint_shocks(
    dist: TensorVariable, selection: TensorVariable, shocks: Axis, frame: SeriesData
) -> tuple[Term, TensorVariable]:
    """Standard shocks, and the selection that gives them their scale and their centre.

    The scale may be singular, as after no wait at all. So the centre is a shock of its own.
    """
    (d, k), n, shape = shape_of(selection)[-2:], frame.size(), shape_of(dist)
    if shape not in ((k,), (1, k), (n - 1, k), (n, k)):
        raise ValueError(
            f"innovation_dist must have shape ({k},), an element for each shock (a column of "
            f"selection), or {(n - 1, k)} to vary from step to step, but has shape {shape}"
        )
    axes = [steps_axis(frame, shape[:-1]), shocks]
    alpha, mu, factor, sigma = _parameters("innovation_dist", dist, axes, n)
    has_centre = not is_always(mu, 0)
    factor = _side_by_side(factor, mu[..., None]) if has_centre else factor
    if factor.broadcastable[0] and selection.ndim == 2:
        factor = factor[0]
    is_centre = (np.arange(k + has_centre) == k)[None, :, None]
    laws = (_ZEROS, is_centre * 1.0, sigma * ~is_centre)
    selection = selection @ factor
    shape = (*selection.type.shape[:-2], d, k + has_centre)
    return Term(alpha[None, None], *map(pt.constant, laws)), pt.specify_shape(selection, shape)


def read_joint_noise(
    dist: TensorVariable, mu: TensorLike, design: TensorVariable, frame: SeriesData
) -> tuple[Term, TensorVariable]:
    """Standard noise about the series' `mu`, and the design with the noise's factor beside it."""
    (n, p), d, shape = frame.shape(), shape_of(design)[2], shape_of(dist)
    if shape not in ((p,), (1, p), (n, p)):
        raise ValueError(
            f"noise_dist must have shape ({p},), an element for each column, or {(n, p)} to vary "
            f"in time, but has shape {shape}"
        )
    check_size(n * p, d + p, p)
    alpha, centre, factor, sigma = _parameters("noise_dist", dist, [frame.time, frame.second], n)
    noise = Term(alpha[None], pt.constant(_ZEROS[0]), centre.T, pt.constant(np.full((p, 1), sigma)))
    design = pt.specify_shape(_side_by_side(design, factor), (None, p, d + p))
    return with_mu(noise.map(lambda p: p[None]), mu, frame), design


def _parameters(
    argument: str, dist: TensorVariable, axes: list[Axis], n: int
) -> tuple[TensorVariable, TensorVariable, TensorVariable, float]:
    """alpha, the centre and the factor, for n times or for all; and a standard element's scale."""
    check_unnamed(argument, dist, pm.modelcontext(None))
    alpha, mu, factor = (
        with_ndim(p, p.ndim) for p in parameters_of(aligned_law(argument, dist, axes))
    )
    if not (is_stable := family_of(dist.owner.op) == STABLE):
        alpha = pt.constant(np.array([2.0]))
    elif is_fixed(alpha):
        checked_parameters(value_of(alpha).squeeze(), 0.0, 0.0, 1.0)
    if is_fixed(factor) and not np.isfinite(value_of(factor)).all():
        raise ValueError(
            f"The scale or covariance of {argument} must be positive definite. If it has a lower "
            "rank, use fewer shocks, and spread them over the states with selection"
        )
    k = shape_of(factor)[-1]
    given = alpha, mu + np.zeros(k), pt.specify_shape(factor, (None, k, k))
    alpha, mu, factor = (for_each_time(p, n) for p in given)
    return alpha, mu, factor, 1.0 if is_stable else math.sqrt(0.5)


def _side_by_side(left: TensorVariable, right: TensorVariable) -> TensorVariable:
    """Matrices for each time, or for all."""
    zeros = pt.zeros_like(left[..., :1] + right[..., :1])
    return pt.concatenate([left + zeros, right + zeros], axis=-1)
