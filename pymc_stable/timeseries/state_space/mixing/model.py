"""From a model with stable terms, and values of their mixing variables, to a Gaussian model.

The formulas serve both NumPy arrays and PyTensor graphs, and both one series and a *batch*. In a
batch each array has one more axis, in front, whose length is 1 if they all share it. A graph is
always a batch, of a table's columns or of one series. After a fit, a batch spans many draws too.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from pymc_stable._kernels.jit.entry import Entry
from pymc_stable._types import Array, Indices, Namespace, Numeric
from pymc_stable.timeseries.state_space.kalman.update import System
from pymc_stable.timeseries.state_space.mixing.skewed import (
    LARGEST_ALPHA,
    SERIES_CONSTANT,
    SHIFT,
    WEIGHT_MEAN,
    WEIGHT_SD,
    series_moments,
)
from pymc_stable.timeseries.state_space.mixing.symmetric import NORMAL_SCALE
from pymc_stable.timeseries.state_space.mixing.table import rho_table

LARGE = 4.0  # one mixing variable in 55 is larger. NUTS moves a smaller term about by itself.
SCALE = -1  # beside the series' constants, the one other function that a kernel computes
Compute = Callable[[int, Numeric, Numeric], Numeric]  # one of those four, at its two arguments


class Term(NamedTuple):
    """The shocks or the noise, in S0. Time is the last axis of each array.

    The shocks' mixing variables may have rows for only the first few. The rest are Gaussian.
    """

    alpha: Numeric
    beta: Numeric
    mu: Numeric
    sigma: Numeric
    mixing: tuple[Numeric, ...] = ()  # none if Gaussian, one if symmetric, and else three

    def mixed_rows(self) -> int:
        """How many of the shocks have mixing variables."""
        return _rows_of(self.mixing[0]) if self.mixing else 0

    def mixed(self) -> "Term":
        """Those shocks alone."""
        return Term._make([*(p[..., : self.mixed_rows(), :] for p in self[:4]), self.mixing])

    def row(self, j: int) -> "Term":
        """One of them, with the axes that the noise has."""
        return self.map(lambda p: p[..., j % p.shape[-2], :])

    def map(self, function: Callable[[Numeric], Numeric]) -> "Term":
        return Term._make([*map(function, self[:4]), tuple(map(function, self.mixing))])


class Model(NamedTuple):
    """A state-space model. The shocks' arrays have two axes, and the noise's one."""

    transition: Numeric
    design: Numeric  # (d,), or (n, d)
    selection: Numeric
    start_mean: Numeric
    start_root: Numeric
    shock: Term
    noise: Term  # its mu holds the model's too, and has the full shape

    def flatten(self) -> list[Numeric]:
        """The arrays in one list."""
        return [*self[:5], *self.shock[:4], *self.noise[:4], *self.mixing()]

    def mixing(self) -> list[Numeric]:
        return [*self.shock.mixing, *self.noise.mixing]

    def map(self, function: Callable[[Numeric], Numeric]) -> Self:
        return type(self)._make([*map(function, self[:5]), *(t.map(function) for t in self[5:])])

    def members(self, which: int | Indices) -> Self:
        """One of a batch, or a smaller batch."""
        return self.map(lambda a: a[which] if len(a) > 1 else a if np.ndim(which) else a[0])

    def design_by_time(self) -> Numeric:
        """With a row for each time, or one for all."""
        return self.design if self.design.ndim == self.selection.ndim else self.design[..., None, :]

    def with_mixing(self, shock: Sequence[Numeric], noise: Sequence[Numeric]) -> Self:
        """The same model with other mixing variables."""
        return self._replace(
            shock=self.shock._replace(mixing=tuple(shock)),
            noise=self.noise._replace(mixing=tuple(noise)),
        )

    @classmethod
    def from_flat(cls, arrays: Sequence[Numeric]) -> Self:
        """The inverse of `flatten`."""
        shock, noise = (
            Term._make([*parameters, tuple(v for v in arrays[13:] if v.ndim == parameters[0].ndim)])
            for parameters in (arrays[5:9], arrays[9:13])
        )
        return cls._make([*arrays[:5], shock, noise])


def _rows_of(matrix: Numeric) -> int:
    """A graph's type knows this too."""
    return (matrix.type if hasattr(matrix, "type") else matrix).shape[-2]


def log_prior(size: Array) -> Array:
    """That of a term's first mixing variable, which is standard logistic."""
    return -np.abs(size) - 2 * np.log1p(np.exp(-np.abs(size)))


def kernel_of(which: int) -> tuple[Entry, Array | int]:
    """The kernel that computes SCALE or a constant of the series, and its third argument."""
    return (NORMAL_SCALE, rho_table()) if which == SCALE else (SERIES_CONSTANT, which)


def with_partials(which: int, first: Array, second: Array) -> Array:
    """That function and its two partials, stacked on a new first axis."""
    entry, option = kernel_of(which)
    return entry.pointwise((first, second), option)  # type: ignore[arg-type]


def _on_arrays(which: int, first: Array, second: Array) -> Array:
    return with_partials(which, first, second)[0]


def moments(term: Term, xp: Namespace, compute: Compute = _on_arrays) -> tuple[Numeric, Numeric]:
    """The term's mean and standard deviation, given its mixing variables."""
    if not term.mixing:
        return term.mu, term.sigma * math.sqrt(2)
    if len(term.mixing) == 1:
        return term.mu, term.sigma * compute(SCALE, term.mixing[0], term.alpha)
    alpha = xp.minimum(term.alpha, LARGEST_ALPHA)
    constants = [compute(which, alpha, term.beta) for which in (WEIGHT_MEAN, WEIGHT_SD, SHIFT)]
    mean, sd = series_moments(term.mixing, alpha, constants, xp)
    return term.mu + term.sigma * mean, term.sigma * sd


def gaussian_system(
    model: Model, y: Numeric, xp: Namespace, compute: Compute = _on_arrays
) -> System:
    """What the Kalman filter needs."""
    (*batch, n), k = model.noise.mu.shape, _rows_of(model.selection.mT)

    def stretched(part: Numeric, *rows: int) -> Numeric:
        return xp.broadcast_to(part, (*batch, *rows, n))

    noise, rows = map(stretched, moments(model.noise, xp, compute)), model.shock.mixed_rows()
    if rows in (0, k, None):  # None: it is as many as there are
        shock = [stretched(part, k) for part in moments(model.shock, xp, compute)]
    else:
        mixed = moments(model.shock.mixed(), xp, compute)
        gaussian = moments(model.shock._replace(mixing=()), xp)
        shock = [
            xp.concatenate([stretched(top, rows), stretched(every, k)[..., rows:, :]], axis=-2)
            for top, every in zip(mixed, gaussian, strict=True)
        ]
    if (design := model.design).ndim == model.selection.ndim:
        design = design.reshape((*tuple(design.shape)[:-2], -1))
    return System._make([y, *noise, *shock, model.transition, design, *model[2:5]])
