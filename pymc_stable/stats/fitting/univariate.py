"""Maximum likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pymc_stable._types import Array
from pymc_stable._validation import as_floats, checked_parameters, refuses_scipy_keywords
from pymc_stable.parameterizations import check_parameterization
from pymc_stable.stats.fitting.likelihood import LEAST_ALPHA, Likelihood, jacobian
from pymc_stable.stats.fitting.newton import Summit
from pymc_stable.stats.fitting.search import search, translated

_NAMES = ("alpha", "beta", "mu", "sigma")
_FEWEST_POINTS = 12  # with fewer, the likelihood is unbounded even at the least alpha
_TIES_MATTER_BELOW = 0.5  # ties that leave the likelihood unbounded at this alpha are refused


@dataclass(frozen=True, eq=False, repr=False)
class StableFit:
    """What :func:`fit` returns. It prints as a table.

    Attributes
    ----------
    alpha, beta, mu, sigma : float
        The estimates, in `parameterization`.
    cov : ndarray of shape (4, 4)
        Their covariance, from the observed information. A fixed parameter has zeros. One on the
        boundary has NaN, and the others' entries are conditional on it.
    loglik : float
        The log-likelihood at the estimates.
    parameterization : str
    on_boundary : tuple of str
        The estimates that have no standard error: alpha at 2, and beta at 1 or -1. At alpha = 2
        beta has no effect, so it is listed too, and given as 0.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> stats.fit(range(100)).on_boundary  # lighter tails than any stable law has
    ('alpha', 'beta')
    """

    alpha: float
    beta: float
    mu: float
    sigma: float
    cov: Array
    loglik: float
    parameterization: str
    on_boundary: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [
            f"Stable fit in {self.parameterization}: log-likelihood {self.loglik:.4f}",
            f"{'':6}{'estimate':>13}  std. error",
        ]
        for name, variance in zip(_NAMES, np.diag(self.cov), strict=True):
            error = f"{np.sqrt(variance):.3g}" if variance else "fixed"
            if name in self.on_boundary:
                idle = name == "beta" and self.alpha == 2
                error = "none: no effect at alpha = 2" if idle else "none: on the boundary"
            lines.append(f"{name:6}{getattr(self, name):13.5g}  {error}")
        return "\n".join(lines)


@refuses_scipy_keywords
def fit(
    data: ArrayLike, *, parameterization: str = "S0", fixed: Mapping[str, float] | None = None
) -> StableFit:
    """Fit a stable law by maximum likelihood, with alpha between 0.1 and 2.

    Parameters
    ----------
    data : array_like
        One sample of at least 12 finite values.
    parameterization : {"S0", "S1", "B"}
        That of the result, and of `fixed`.
    fixed : dict, optional
        Values to hold for any of "alpha", "beta", "mu" and "sigma".

    Returns
    -------
    StableFit
        With the attributes `alpha`, `beta`, `mu`, `sigma`, `cov`, `loglik` and `on_boundary`.

    Raises
    ------
    ValueError
        If the data cannot be fitted: too few, constant, not finite, or with too many ties.
    RuntimeError
        If the search finds no maximum.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> data = stats.rvs(1.5, 0.0, 10.0, 2.0, size=5000, rng=1)
    >>> result = stats.fit(data, fixed={"beta": 0})
    >>> print(f"{result.alpha:.1f} {result.mu:.0f} {result.sigma:.0f}")
    1.5 10 2
    """
    check_parameterization(parameterization)
    sample, held = _checked_sample(data), _held(fixed or {})
    centre = float(np.median(sample)) if np.isnan(held[2]) else held[2]
    shift = np.array([0, 0, centre, 0])
    unit = float(np.subtract(*np.quantile(sample, [0.75, 0.25])) or np.ptp(sample))
    asked = Likelihood(sample - centre, unit, parameterization, held - shift)

    _check_ties(sample, held, _TIES_MATTER_BELOW if np.isnan(held[0]) else held[0])
    with np.errstate(all="ignore"):
        searched, summit = search(asked)
    found = searched.parameters(summit.point)
    _check_ties(sample, held, found[0])
    if found[0] == LEAST_ALPHA and asked.free[0]:
        raise RuntimeError(
            f"The likelihood is still rising at alpha = {LEAST_ALPHA}, the least that fit tries. "
            "Check the data for near-ties, or pass fixed={'alpha': ...}"
        )
    if not summit.converged:
        raise RuntimeError(_no_maximum(found))

    boundary = asked.free & [found[0] == 2, abs(found[1]) == 1 or found[0] == 2, False, False]
    if found[0] == 2 and asked.free[1]:
        found[1] = 0.0

    def as_asked(*parameters: Array) -> Array:
        return translated(parameters, searched.parameterization, parameterization)

    slopes = jacobian(as_asked, found)
    cov = slopes @ _covariance(searched, summit, boundary) @ slopes.T
    cov[~asked.free] = cov[:, ~asked.free] = 0.0
    cov[boundary] = cov[:, boundary] = np.nan
    alpha, beta, mu, sigma = map(float, np.where(asked.free, as_asked(*found) + shift, held))
    loglik = float(summit.value - sample.size * np.log(unit))
    on_boundary = tuple(name for name, on in zip(_NAMES, boundary, strict=True) if on)
    return StableFit(alpha, beta, mu, sigma, cov, loglik, parameterization, on_boundary)


def _checked_sample(data: ArrayLike) -> Array:
    sample = np.atleast_1d(as_floats("data", data).squeeze())
    if sample.ndim != 1:
        raise ValueError(f"data must be one sample, but has shape {sample.shape}: fit each column")
    if bad := np.count_nonzero(~np.isfinite(sample)):
        raise ValueError(f"data has {bad} NaN or infinite values: remove them before fitting")
    if sample.size < _FEWEST_POINTS:
        raise ValueError(f"Too few points: fit needs {_FEWEST_POINTS}, but got {sample.size}")
    if np.ptp(sample) == 0:
        raise ValueError("data is constant, so it has no scale to fit")
    return sample


def _held(fixed: Mapping[str, float]) -> Array:
    for name, value in fixed.items():
        if name not in _NAMES:
            raise ValueError(f"Unknown name {name!r} in fixed: use {', '.join(_NAMES)}")
        if np.ndim(value):
            raise ValueError(f"fixed[{name!r}] must be a single number")
    values = checked_parameters(*(fixed.get(name, 1.0) for name in _NAMES))
    return np.where([name in fixed for name in _NAMES], values, np.nan)


def _check_ties(sample: Array, held: Array, alpha: float) -> None:
    """With k of n points tied, the likelihood goes as sigma^(alpha (n - k) - k) near sigma = 0."""
    values, counts = np.unique(sample, return_counts=True)
    if not np.isnan(held[2]):
        counts = np.where(values == held[2], counts, 0)
    ties = counts.max()
    if np.isnan(held[3]) and alpha < 2 and ties > 1 and ties >= alpha * (sample.size - ties):
        raise ValueError(
            f"Too many ties: {ties} of the {sample.size} points equal {values[counts.argmax()]}, "
            "so the likelihood is unbounded as sigma shrinks. Model those points separately, "
            "or fix sigma"
        )


def _covariance(likelihood: Likelihood, summit: Summit, boundary: NDArray[np.bool_]) -> Array:
    parameters = likelihood.parameters(summit.point)
    inside = likelihood.free & ~boundary
    kept = inside[likelihood.free]
    information = -summit.hessian[np.ix_(kept, kept)]
    size = np.sqrt(np.abs(np.diag(information)))
    if not (size.all() and (np.linalg.eigvalsh(information / np.outer(size, size)) > 0).all()):
        raise RuntimeError(_no_maximum(parameters))
    stretch, cov = likelihood.stretch(parameters)[inside], np.zeros((4, 4))
    cov[np.ix_(inside, inside)] = np.linalg.inv(information) * np.outer(stretch, stretch)
    return cov


def _no_maximum(parameters: Array) -> str:
    return (
        f"The fit did not converge; it stopped at alpha = {parameters[0]:.3g}, beta = "
        f"{parameters[1]:.3g}. Check that the fixed values suit the data, or fix more of them"
    )
