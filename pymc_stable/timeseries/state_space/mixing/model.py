"""From a model with stable terms, and values of their mixing variables, to a Gaussian model.

The formulas serve both NumPy arrays and PyTensor graphs, and both one series and a *batch*. In a
batch each array has one more axis, in front, whose length is 1 if they all share it. A graph is
always a batch, of a table's columns or of one series. After a fit, a batch spans many draws too.

A *vector* series has p values at each time, which see one state. A *joint* term has elements that
are dependent. It is kept as a factor times standard elements that share their mixing variable, and
the factor is part of the matrices: of `selection` for the shocks, and of `design` for the noise.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from pymc_stable._kernels.jit.entry import Entry
from pymc_stable._types import Array, Indices, Mask, Namespace, Numeric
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

    def is_joint(self) -> bool:
        """Whether several rows share one mixing variable, and so one alpha."""
        return self.mixed_rows() == 1 == _rows_of(self.alpha) and _rows_of(self.sigma) != 1

    def mixed(self) -> "Term":
        """Those shocks alone."""
        return Term._make([*(p[..., : self.mixed_rows(), :] for p in self[:4]), self.mixing])

    def map(self, function: Callable[[Numeric], Numeric]) -> "Term":
        return Term._make([*map(function, self[:4]), tuple(map(function, self.mixing))])


class Model(NamedTuple):
    """A state-space model. The shocks' arrays have two axes, as a vector series' noise does."""

    transition: Numeric  # (d, d), or (n, d, d), of which the first is not used
    # (d,) or (n, d). For a vector (1 or n, p, d), and then the p columns of a joint noise's factor.
    design: Numeric
    selection: Numeric  # (d, k), or (n, d, k)
    start_mean: Numeric
    start_root: Numeric
    shock: Term
    noise: Term  # its mu holds the model's too, and has the full shape

    def flatten(self) -> list[Numeric]:
        """The arrays in one list."""
        first, last = (*self.shock.mixing, *self[3:5], *self[:3]), self.noise.mixing
        return [*first, *self.shock[:4], *self.noise[:4], *last]

    def mixing(self) -> list[Numeric]:
        return [*self.shock.mixing, *self.noise.mixing]

    def map(self, function: Callable[[Numeric], Numeric]) -> Self:
        return type(self)._make([*map(function, self[:5]), *(t.map(function) for t in self[5:])])

    def members(self, which: int | Indices) -> Self:
        """One of a batch, or a smaller batch."""
        return self.map(lambda a: a[which] if len(a) > 1 else a if np.ndim(which) else a[0])

    def is_vector(self) -> bool:
        return self.noise.mu.ndim == self.start_root.ndim

    def width(self) -> int:
        """The number of values at each time."""
        return _rows_of(self.design) if self.is_vector() else 1

    def has_joint_noise(self) -> bool:
        return self.is_vector() and _rows_of(self.design.mT) != _rows_of(self.transition)

    def in_rows(self, values: Numeric) -> Numeric:
        """From the axes of the noise to those that a vector series' has."""
        return values if self.is_vector() else values[..., None, :]

    def from_rows(self, values: Numeric) -> Numeric:
        return values if self.is_vector() else values[..., 0, :]

    def is_seen(self, y: Array) -> Mask:
        """Whether each time has any value."""
        return ~np.isnan(self.in_rows(y)).all(axis=-2)

    def transitions(self) -> Numeric:
        """One for each time, or one for all. So too for the next two."""
        return self._by_time(self.transition)

    def selections(self) -> Numeric:
        return self._by_time(self.selection)

    def designs(self) -> Numeric:
        """Each with a row for each value."""
        has_rows = self.design.ndim > self.start_root.ndim
        return self._by_time(self.design if has_rows else self.design[..., None, :])

    def _by_time(self, matrix: Numeric) -> Numeric:
        return matrix if matrix.ndim > self.start_root.ndim else matrix[..., None, :, :]

    def with_mixing(self, shock: Sequence[Numeric], noise: Sequence[Numeric]) -> Self:
        """The same model with other mixing variables."""
        return self._replace(
            shock=self.shock._replace(mixing=tuple(shock)),
            noise=self.noise._replace(mixing=tuple(noise)),
        )

    @classmethod
    def from_flat(cls, arrays: Sequence[Numeric]) -> Self:
        """The inverse of `flatten`. The start's mean has fewer axes than what comes before it."""
        count = int(np.argmin([array.ndim for array in arrays[:4]]))
        rest = arrays[count:]
        shock = Term._make([*rest[5:9], tuple(arrays[:count])])
        return cls._make(
            [*rest[2:5], *rest[:2], shock, Term._make([*rest[9:13], tuple(rest[13:])])]
        )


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
    """What the Kalman filter needs. `y` has the shape of the noise's mu."""
    *batch, n = model.noise.mu.shape
    batch, k = batch[: model.start_mean.ndim - 1], _rows_of(model.selection.mT)

    def stretched(part: Numeric, *rows: int) -> Numeric:
        return xp.broadcast_to(part, (*batch, *rows, n))

    rows = model.shock.mixed_rows()
    if rows in (0, k, None) or model.shock.is_joint():  # None: it is as many as there are
        shock = [stretched(part, k) for part in moments(model.shock, xp, compute)]
    else:
        mixed = moments(model.shock.mixed(), xp, compute)
        gaussian = moments(model.shock._replace(mixing=()), xp)
        shock = [
            xp.concatenate([stretched(top, rows), stretched(every, k)[..., rows:, :]], axis=-2)
            for top, every in zip(mixed, gaussian, strict=True)
        ]
    columns = [model.width()] * model.is_vector()
    mean, sd = (stretched(part, *columns) for part in moments(model.noise, xp, compute))
    transition, selection = model.transition, model.selection
    if model.has_joint_noise():
        shock = [xp.concatenate(pair, axis=-2) for pair in zip(shock, (0 * sd, sd), strict=True)]
        (transition, selection), sd = with_noise_states(model, xp), xp.zeros_like(sd)

    def end_to_end(array: Numeric, *last: int) -> Numeric:
        first = tuple(array.shape)[: len(batch)]
        return (
            array
            if array.ndim == len(batch) + 1 + len(last)
            else array.reshape((*first, -1, *last))
        )

    values = (end_to_end(part.mT) if columns else part for part in (y, mean, sd))
    transition, selection = (end_to_end(a, _rows_of(a.mT)) for a in (transition, selection))
    return System._make(
        [*values, *shock, transition, end_to_end(model.design), selection, *model[3:5]]
    )


def with_noise_states(model: Model, xp: Namespace) -> tuple[Numeric, Numeric]:
    """The transitions and the selections, with a state and a shock for each of a joint noise's."""
    transition, selection = model.transitions(), model.selections()
    if not model.has_joint_noise():
        return transition, selection
    p, d, k = model.width(), _rows_of(selection), _rows_of(selection.mT)

    def padded(matrix: Numeric, columns: int) -> Numeric:
        first = tuple(matrix.shape)[:-2]
        matrix = xp.concatenate([matrix, xp.zeros((*first, d, p))], axis=-1)
        return xp.concatenate([matrix, xp.zeros((*first, p, columns + p))], axis=-2)

    return padded(transition, d), padded(selection, k) + np.pad(np.eye(p), [(d, 0), (k, 0)])
