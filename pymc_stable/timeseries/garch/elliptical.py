"""`MvStable`, `MvStudentT` and `MvNormal` as the law of a row of innovations.

Each is `centre + factor @ u`, where the density of u depends on its length alone. So any of a row's
elements, and any weighted sum of them, has the same law in fewer dimensions.
"""

import math

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln, ndtr, stdtr

from pymc_stable._kernels.elliptical.evaluate import with_gradient
from pymc_stable._pymc import check_parameters
from pymc_stable._types import Array, Mask, Namespace, Numeric
from pymc_stable.distributions.graphs.evaluation import shape_of
from pymc_stable.distributions.ops.radial import Radial
from pymc_stable.distributions.ops.whitening import pivots, whitened_rows
from pymc_stable.stats.functions import cdf
from pymc_stable.stats.multivariate import gaussian_scale, whitened_margins
from pymc_stable.timeseries.joint_laws import NORMAL, STABLE, STUDENT, family_of, parameters_of


def log_radial(
    family: str, u: Numeric, index: Numeric, dimensions: Numeric, xp: Namespace
) -> Numeric:
    """The log-density of the standard law. A margin has zeros in the places that it lacks."""
    if family == STABLE:
        return (Radial() if xp is pt else with_gradient)(u, index, dimensions)[0]
    squares, log_gamma = (u * u).sum(axis=-1), pt.gammaln if xp is pt else gammaln
    if family == NORMAL:
        return -(squares + dimensions * math.log(2 * math.pi)) / 2
    half = (index + dimensions) / 2
    constant = log_gamma(half) - log_gamma(index / 2) - dimensions / 2 * xp.log(index * math.pi)
    return constant - half * xp.log1p(squares / index)


def row_logp(dist: TensorVariable, rows: TensorVariable, seen: Mask | None) -> TensorVariable:
    """`rows` has one for each series, as the kernels give them. `seen` marks those that count."""
    family, (index, centre, factor) = str(family_of(dist.owner.op)), parameters_of(dist)
    factor = factor[0] if shape_of(factor)[0] == 1 else factor
    is_zero = pt.get_underlying_scalar_constant_value(centre, raise_not_constant=False) == 0
    deviation = rows.T if is_zero else rows.T - centre  # PyTensor would subtract the zeros
    u, log_determinant, dimensions = whitened_rows(deviation, factor, seen)
    logp = log_radial(family, u, index, pt.cast(dimensions, "float64"), pt) - log_determinant
    rules = [index > 0, pivots(factor) > 0, *[index <= 2] * (family == STABLE)]
    is_valid = pt.all([rule.all() for rule in rules])
    # JAX drops PyMC's checks, so the -inf is spelled out as well.
    logp = logp + pt.where(is_valid, 0.0, -np.inf)
    return check_parameters(logp, is_valid, msg="alpha or nu in range, positive definite scale")


def spread_of(family: str, index: Array, uniform: Array, rng: np.random.Generator) -> Array:
    """The factor that makes a standard Gaussian vector one of the law. A small `uniform` gives a
    large one."""
    if family == STABLE:
        wait = rng.standard_exponential(uniform.shape)
        return gaussian_scale(np.pi * (1 - uniform), wait, index, np)
    if family == STUDENT:  # a Gamma(a) is a Gamma(1 + a) times a uniform to the power 1 / a
        return np.sqrt(index / 2 / rng.gamma(1 + index / 2, size=uniform.shape)) / uniform ** (
            1 / index
        )
    return np.ones(uniform.shape)


class JointInnovation:
    """As `Innovation`, but the density is of a whole row, in which NaN is left out."""

    def __init__(self, dist: TensorVariable, total: int, rng: np.random.Generator) -> None:
        self.family, self._total, self._rng = str(family_of(dist.owner.op)), total, rng
        self.parameters = parameters_of(dist)
        self.varies = [shape_of(p)[0] > 1 for p in self.parameters]

    def draw(self, law: list[Array], count: int, first: int) -> Array:
        """So many tables, from time `first` on."""
        index, centre, factor = (p[first:] if len(p) > 1 else p for p in law)
        shape = count, self._total - first
        gaussian = self._rng.standard_normal((*shape, factor.shape[-1]))
        spread = spread_of(self.family, index, 1 - self._rng.random(shape), self._rng)
        return centre + spread[..., None] * correlated(factor, gaussian)

    def log_density(self, law: list[Array], z: Array) -> Array:
        """A column, with an element for each time."""
        (index, centre, factor), seen = law, ~np.isnan(z)
        scale = factor @ factor.mT
        deviation, scale = np.where(seen, z - centre, 0), scale[0] if len(scale) == 1 else scale
        u, log_determinant = whitened_margins(deviation, seen, scale)
        return (log_radial(self.family, u, index, seen.sum(axis=1), np) - log_determinant)[:, None]

    def cdf(self, law: list[Array], z: Array) -> Array:
        """That of each element alone."""
        index, centre, factor = law
        x = (z - centre) / np.linalg.norm(factor, axis=-1)
        if self.family == NORMAL:
            return ndtr(x)
        is_stable = self.family == STABLE
        return np.asarray(cdf(x, index[:, None]) if is_stable else stdtr(index[:, None], x))


def correlated(factor: Array, gaussian: Array) -> Array:
    """Their last axes are (times, m, m) and (paths, times, m), and the first may have one time."""
    if factor.shape[-3] > 1:
        return np.einsum("...tij,...ptj->...pti", factor, gaussian)
    rows = gaussian.reshape(*gaussian.shape[:-3], -1, gaussian.shape[-1])
    return (rows @ factor[..., 0, :, :].mT).reshape(gaussian.shape)
