"""Maximum likelihood for the elliptical law.

The law is a Gaussian whose scale is random, so an EM step for `mu` and `scale` is a weighted mean
and covariance. Between such steps, Newton's method finds alpha and the scale's overall size from
the radii alone. This is the ECME algorithm of Liu and Rubin (1994).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._kernels.elliptical.evaluate import with_gradient
from pymc_stable._types import Array, Indices, Mask
from pymc_stable._validation import as_floats, checked_parameters, warn
from pymc_stable.stats.fitting.likelihood import LEAST_ALPHA
from pymc_stable.stats.fitting.newton import climb
from pymc_stable.stats.fitting.sample import present, warn_of_ties
from pymc_stable.stats.multivariate import margins, whitener

_FEWEST_ROWS = 12  # as for one variable
_FIRST_ALPHA = 1.5
_MOST_STEPS = 5000
_CONVERGED = 1e-9  # the gain of one step, in log-likelihood
_MOST_RESIZING = 3.0  # the log of the factor by which one step may change the radii
_COLLAPSED = 1e7  # a scale this much narrower than the data's quartiles, in some direction
_FEWEST_UNTIED = 2 / 3  # the share of rows below which, as for one variable, ties are refused
_LEAST_RADIUS = 1e-100  # a weight divides by its square

ROW_REMEDIES = "Set aside rows on which nothing was measured, such as market holidays"


@dataclass(frozen=True, eq=False)
class MvStableFit:
    """What :func:`mv_fit` returns."""

    alpha: float
    mu: Array
    scale: Array
    loglik: float
    n: int  # the rows used


class _Estimate(NamedTuple):
    alpha: float
    mu: Array
    scale: Array
    loglik: float = -np.inf


class _Held(NamedTuple):
    alpha: float | None
    mu: Array | None


class _Margin(NamedTuple):
    """The rows that have the same columns."""

    rows: Indices
    columns: Mask
    values: Array


def mv_fit(data: ArrayLike, *, fixed: Mapping[str, ArrayLike] | None = None) -> MvStableFit:
    """Fit the elliptical stable law by maximum likelihood, with alpha between 0.1 and 2.

    Parameters
    ----------
    data : array_like of shape (n, d)
        A row for each observation: at least 12, and at least d + 2. A row with missing values
        (NaN) counts through those that it has, with a warning. Tied rows get a warning too, and
        are left out if the likelihood has no maximum with them.
    fixed : dict, optional
        Values at which to hold "alpha", "mu" or both. `mu` is one number, or one for each column.

    Returns
    -------
    An object with the attributes `alpha`, `mu` and `scale`, as in :class:`pymc_stable.MvStable`;
    `loglik`, the log-likelihood there; and `n`, the number of rows used.

    Raises
    ------
    ValueError
        If the data cannot be fitted: too few rows, an infinite value, a column that is constant or
        a combination of others, or too many ties.
    RuntimeError
        If the search finds no maximum.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> data = stats.mv_rvs(1.5, [0, 10], [[1, 1], [1, 4]], size=5000, rng=1)
    >>> result = stats.mv_fit(data)
    >>> print(f"{result.alpha:.1f} {result.mu[1]:.0f} {result.scale[1, 1]:.0f}")
    1.5 10 4
    """
    sample = _checked_sample(data)
    held = _checked_fixed({} if fixed is None else fixed, sample.shape[1])
    tied = warn_of_ties("data", sample[~np.isnan(sample).any(axis=1)], ROW_REMEDIES)
    result = _fit(sample, held)
    if result is None and tied:
        values, counts = np.unique(sample, axis=0, return_counts=True)
        kept = (sample != values[counts.argmax()]).any(axis=1)
        if kept.mean() > _FEWEST_UNTIED and (result := _fit(sample[kept], held)):
            warn(
                f"With those ties the likelihood has no maximum. The fit uses the other {result.n}"
            )
    if result is None:
        raise ValueError(
            "The likelihood has no maximum: it keeps rising as the scale or alpha shrinks. Either "
            "a column is a combination of others (drop it), or too many values are ties (set those "
            "rows aside), or there are too few rows for so many columns"
        )
    return result


def _fit(sample: Array, held: _Held) -> MvStableFit | None:
    """Work in units of each column's quartiles. Returns None if there is no maximum."""
    seen, width = ~np.isnan(sample), sample.shape[1]
    lower, centre, upper = np.nanquantile(sample, [0.25, 0.5, 0.75], axis=0)
    units = np.where(upper > lower, (upper - lower) / 2, np.nanmax(np.abs(sample - centre), axis=0))
    centre = centre if held.mu is None else held.mu
    with np.errstate(all="ignore"):
        standard = (sample - centre) / units
        groups = [_Margin(rows, has, standard[rows][:, has]) for rows, has in margins(seen)]
        maximise = partial(_maximise, groups, hold_mu=held.mu is not None)
        start = _Estimate(held.alpha or _FIRST_ALPHA, np.zeros(width), np.eye(width))
        best = maximise(start, hold_alpha=held.alpha is not None)
        if best is None:
            return None
        if held.alpha is None and 1 < best.alpha < 2:  # few rows can give a second maximum near 2
            gaussian = maximise(best._replace(alpha=2.0), hold_alpha=True)
            if gaussian and gaussian.loglik > best.loglik:
                best = maximise(gaussian) or gaussian
        scale = best.scale * units * units[:, None]
        scale = (scale + scale.T) / 2
    if not (np.isfinite(scale).all() and (np.diag(scale) >= np.finfo(float).tiny).all()):
        raise ValueError("The scale, in the data's units squared, is beyond a double: rescale them")
    loglik = float(best.loglik - seen.sum(axis=0) @ np.log(units))
    return MvStableFit(best.alpha, centre + units * best.mu, scale, loglik, len(sample))


def _checked_fixed(fixed: Mapping[str, ArrayLike], width: int) -> _Held:
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be a dict, such as {{'alpha': 1.7}}, but got {fixed!r}")
    if unknown := [name for name in fixed if name not in _Held._fields]:
        raise ValueError(f"Unknown name {unknown[0]!r} in fixed: use alpha, mu or both")
    alpha, _, mu, _ = checked_parameters(fixed.get("alpha", 2.0), 0.0, fixed.get("mu", 0.0), 1.0)
    if alpha.ndim:
        raise ValueError("fixed['alpha'] must be a single number")
    if mu.shape not in ((), (1,), (width,)):
        raise ValueError(
            f"fixed['mu'] must be one number, or one for each of the {width} columns, but has "
            f"shape {mu.shape}"
        )
    return _Held(
        float(alpha) if "alpha" in fixed else None, np.full(width, mu) if "mu" in fixed else None
    )


def _checked_sample(data: ArrayLike) -> Array:
    sample = as_floats("data", data)
    if sample.ndim != 2 or sample.shape[1] == 0:
        raise ValueError(
            f"data must have shape (rows, variables), but has {sample.shape}. "
            "For one variable, use stats.fit"
        )
    gaps = np.isnan(sample)
    sample = sample[present("data", np.where(gaps & ~gaps.all(axis=1)[:, None], 0.0, sample))]
    seen = ~np.isnan(sample)
    complete = seen.all(axis=1)

    needed = max(_FEWEST_ROWS, sample.shape[1] + 2)
    if len(sample) < needed:
        raise ValueError(
            f"Too few rows: mv_fit needs {needed} for {sample.shape[1]} variables, but got "
            f"{len(sample)}. Check that each row is an observation, and each column a variable"
        )
    if not complete.all():
        together = seen.T.astype(float) @ seen
        i, j = np.unravel_index(together.argmin(), together.shape)
        if together[i, j] < needed:
            raise ValueError(
                f"Too few rows: mv_fit needs {needed} for each pair of variables, but only "
                f"{together[i, j]:.0f} have values in columns {i} and {j}. Drop the sparser column"
            )
        warn(
            f"data has {np.sum(~complete)} rows with some missing values (NaN). Each counts "
            "through the values that it has"
        )
    constant = np.nanmin(sample, axis=0) == np.nanmax(sample, axis=0)
    if constant.any():
        raise ValueError(f"Column {constant.argmax()} of data is constant, so it has no scale")
    return sample


def _maximise(
    groups: list[_Margin], start: _Estimate, *, hold_mu: bool, hold_alpha: bool = False
) -> _Estimate | None:
    """Climb until a step gains nothing. Returns None if the scale or alpha collapses."""
    alpha, mu, scale, _ = start
    radii, dimensions = np.empty((2, sum(group.rows.size for group in groups)))
    loglik = -np.inf
    for _ in range(_MOST_STEPS):
        try:
            if not np.diag(whitener(scale)[0]).max() < _COLLAPSED:
                return None
        except np.linalg.LinAlgError:
            return None
        log_determinants = 0.0
        for rows, has, values in groups:
            inverse, log_determinant = whitener(scale[np.ix_(has, has)])
            radii[rows] = np.hypot.reduce(inverse @ (values - mu[has]).T, initial=_LEAST_RADIUS)
            dimensions[rows] = len(inverse)
            log_determinants += rows.size * float(log_determinant)

        log_size = 0.0
        if not (hold_alpha and alpha == 2):  # there the EM step finds the size at once
            alpha, log_size = _best_for_radii(radii, dimensions, alpha, hold_alpha)
        radii, scale = radii * np.exp(-log_size), scale * np.exp(2 * log_size)
        log_density, slopes, _ = with_gradient(radii[:, None], np.array(alpha), dimensions)
        before, loglik = loglik, (log_density - dimensions * log_size).sum() - log_determinants
        if not loglik > before + _CONVERGED:
            return (
                _Estimate(alpha, mu, scale, loglik) if hold_alpha or alpha > LEAST_ALPHA else None
            )
        moved, scale = _reweigh(groups, mu, scale, np.sqrt(-slopes[:, 0]) / np.sqrt(radii))
        mu = mu if hold_mu else moved
    raise RuntimeError(
        f"The fit did not converge in {_MOST_STEPS} steps; it stopped at alpha = {alpha:.3g}. "
        "Drop any column that is mostly missing"
    )


def _best_for_radii(
    radii: Array, dimensions: Array, alpha: float, hold_alpha: bool
) -> tuple[float, float]:
    """The best alpha, and the log of the factor by which the radii are too long."""

    def objective(point: Array) -> tuple[float, Array]:
        resized = radii * np.exp(-point[1])
        log_density, by_radius, by_alpha = with_gradient(resized[:, None], point[0], dimensions)
        scores = np.array([by_alpha, -by_radius[:, 0] * resized - dimensions])
        return (log_density - dimensions * point[1]).sum(), scores

    least, most = (alpha, alpha) if hold_alpha else (LEAST_ALPHA, 2.0)
    low, high = np.array([least, -_MOST_RESIZING]), np.array([most, _MOST_RESIZING])
    alpha, log_size = climb(objective, np.array([alpha, 0.0]), low, high).point
    return float(alpha), float(log_size)


def _reweigh(groups: list[_Margin], mu: Array, scale: Array, roots: Array) -> tuple[Array, Array]:
    """The EM step. A row's weight, the square of its root, is its expected Gaussian precision."""
    shift, scatter = np.zeros_like(mu), np.zeros_like(scale)
    for rows, has, values in groups:
        weighted = roots[rows, None] * (values - mu[has])
        if not has.all():  # put the gaps' conditional means in, and add their conditional scale
            regression = np.linalg.solve(scale[np.ix_(has, has)], scale[has])
            weighted = weighted @ regression
            scatter += rows.size * (scale - scale[:, has] @ regression)
        shift += roots[rows] @ weighted
        scatter += weighted.T @ weighted
    return mu + shift / (roots @ roots), scatter / roots.size
