"""Maximum likelihood."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._types import Array, Mask
from pymc_stable._validation import (
    as_floats,
    checked_parameters,
    checked_width,
    refuses_scipy_keywords,
    warn,
)
from pymc_stable.parameterizations import (
    check_parameterization,
    check_tempered_form,
    checked_temper,
)
from pymc_stable.stats.fitting.likelihood import (
    ALPHA,
    BETA,
    LEAST_ALPHA,
    MU,
    SIGMA,
    Likelihood,
    jacobian,
    translated,
    unrounded,
)
from pymc_stable.stats.fitting.result import NAMES, TEMPERED_NAMES, StableFit
from pymc_stable.stats.fitting.sample import (
    TIE_REMEDIES,
    present,
    warn_of_stale_values,
    warn_of_ties,
)
from pymc_stable.stats.fitting.search import Climb, Search
from pymc_stable.stats.fitting.tempered import TEMPER, TemperedLikelihood, best_tempered

_TIES_MATTER_BELOW = 0.5  # ties that leave the likelihood unbounded at this alpha are refused
_CLEARANCE = 1.5  # the floor's least ratio to the alpha at which the likelihood is unbounded
# The likelihood of any sample grows without limit as alpha nears 0, with a spike on one point. In
# a small sample that can outbid every true maximum, so the search has a higher floor.
_SMALL_SAMPLE, _ITS_FLOOR = 60, 0.2
_WORTH_A_TEMPER = 1e-6  # in log-likelihood. A climb towards temper = 0 ends nearer than this


class _Ties(NamedTuple):
    """The most equal points on which the peak can close.

    With k of n, the likelihood goes as sigma^(alpha (n - k) - k) near sigma = 0.
    """

    points: int
    value: float
    unbounded_below: float  # k / (n - k)

    def refusal(self, size: int) -> ValueError:
        return ValueError(
            f"Too many ties: {self.points} of the {size} points equal {self.value + 0.0}, so the "
            f"likelihood is unbounded as sigma shrinks. {TIE_REMEDIES}"
        )


@refuses_scipy_keywords
def fit(
    data: ArrayLike,
    *,
    tempered: bool = False,
    parameterization: str = "S0",
    fixed: Mapping[str, float] | None = None,
    width: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> StableFit:
    """Fit a stable law by maximum likelihood, with alpha between 0.1 and 2.

    The likelihood can have several maxima, and the result is the highest that a wide search
    finds. A UserWarning tells of missing values, of ties that can move the estimates, and of a
    small sample whose likelihood has no maximum.

    Parameters
    ----------
    data : array_like
        One sample. Missing values are left out. It needs 12 points, or fewer with `fixed`.
    tempered : bool, default False
        Fit a :class:`pymc_stable.TemperedStable`, with temper between 0 and 100. Its likelihood is
        never below the stable fit's. It takes neither `width` nor form B.
    parameterization : {"S0", "S1", "B"}
        That of the result, and of `fixed`.
    fixed : dict, optional
        Values to hold for any of "alpha", "beta", "mu" and "sigma", and if `tempered`, "temper".
    width : float or array_like, optional
        For rounded data: each value stands for the interval of this width around it. It may
        differ by point.
    lower, upper : float or array_like, optional
        The data were recorded only between these, as claims are above a threshold. The result is
        the law of all the values, seen or not. They may differ by point. A rounded value on a
        limit counts with its whole bin.

    Returns
    -------
    StableFit
        With `alpha`, `beta`, `mu`, `sigma`, `temper`, `cov`, `loglik`, `on_boundary` and `n`.

    Raises
    ------
    ValueError
        If the data cannot be fitted: too few, constant, infinite, or with too many ties.
    RuntimeError
        If the search finds no maximum.

    Examples
    --------
    >>> from pymc_stable import stats
    >>> data = stats.rvs(1.5, 0.0, 10.0, 2.0, size=5000, rng=1)
    >>> result = stats.fit(data, fixed={"beta": 0})
    >>> print(f"{result.alpha:.1f} {result.mu:.0f} {result.sigma:.0f}")
    1.5 10 2
    >>> rounded = stats.fit(5 * (data / 5).round(), width=5)
    >>> print(f"{rounded.alpha:.1f} {rounded.mu:.0f} {rounded.sigma:.0f}")
    1.5 10 2
    """
    check_parameterization(parameterization)
    if tempered:
        check_tempered_form(parameterization)
        if width is not None:
            raise ValueError(
                "A tempered fit takes no width. Leave it out if the rounding is fine beside "
                "sigma, or else fit a stable law"
            )
    all_held = _held(fixed or {}, tempered)
    held = all_held[:4]
    sample, widths, limits = _checked_sample(data, width, (lower, upper), held)
    ties = _largest_tie(sample, held) if widths is None else _Ties(0, 0.0, 0.0)
    alpha = _TIES_MATTER_BELOW if np.isnan(held[ALPHA]) else held[ALPHA]
    if ties.points > 1 and ties.unbounded_below >= alpha and alpha < 2:
        raise ties.refusal(sample.size)

    centre = float(np.median(sample)) if np.isnan(held[MU]) else held[MU]
    shift, ordered = np.array([0, 0, centre, 0]), unrounded(sample - centre, widths)
    quartiles = np.subtract(*np.quantile(ordered, [0.75, 0.25]))
    unit = float(quartiles or np.ptp(ordered) or held[SIGMA])
    least = _ITS_FLOOR if sample.size < _SMALL_SAMPLE else LEAST_ALPHA
    floor = max(least, _CLEARANCE * min(ties.unbounded_below, _TIES_MATTER_BELOW))
    limits = limits and (limits[0] - centre, limits[1] - centre)
    asked = Likelihood(
        sample - centre, widths, unit, parameterization, held - shift, (floor, 2.0), limits
    )
    tied = ties.points > 1 and floor > least
    with np.errstate(all="ignore"):
        best = Search(asked, ordered, ties.unbounded_below, tied).best()
    if best.on_floor and tied:
        raise ties.refusal(sample.size)
    if best.on_floor and sample.size >= _SMALL_SAMPLE:
        raise RuntimeError(
            f"The likelihood is still rising at alpha = {LEAST_ALPHA}, the least that fit tries. "
            "Check the data for stale values and near-ties, or pass fixed={'alpha': ...}"
        )

    if tempered:
        best, estimates, cov, boundary = _with_temper(best, asked, all_held[TEMPER])
        if best.on_floor and tied:
            raise ties.refusal(sample.size)
    else:
        estimates, cov, boundary = _estimates(best, asked)
    if best.on_floor and sample.size < _SMALL_SAMPLE:
        warn(
            f"The likelihood of these {sample.size} points has no maximum: it rises as alpha falls "
            f"to 0, with a spike on one point. The result is the best with alpha = {floor:.3g}. "
            "Sample a posterior instead, or pass fixed={'alpha': ...}"
        )
    if widths is None:
        warn_of_ties("data", sample)
    else:
        warn_of_stale_values("data", sample, widths)
    alpha, beta, mu, sigma = map(float, np.where(asked.free, estimates[:4] + shift, held))
    loglik = float(best.value - (sample.size * np.log(unit) if widths is None else 0))
    on_boundary = tuple(name for name, on in zip(TEMPERED_NAMES, boundary, strict=False) if on)
    temper = float(estimates[TEMPER]) if tempered else 0.0
    return StableFit(
        alpha, beta, mu, sigma, cov, loglik, parameterization, on_boundary, sample.size, temper
    )


def _held(fixed: Mapping[str, float], tempered: bool) -> Array:
    """The five parameters, with NaN for each that is not fixed."""
    names = TEMPERED_NAMES if tempered else NAMES
    for name, value in fixed.items():
        if name not in names:
            hint = ", or pass tempered=True" if name == "temper" else ""
            raise ValueError(f"Unknown name {name!r} in fixed: use {', '.join(names)}{hint}")
        if np.ndim(value):
            raise ValueError(f"fixed[{name!r}] must be a single number")
    values = checked_parameters(*(fixed.get(name, 1.0) for name in NAMES))
    temper = checked_temper(fixed.get("temper", float(tempered)), values[ALPHA], "S0")
    return np.where([name in fixed for name in TEMPERED_NAMES], [*values, temper], np.nan)


def _checked_sample(
    data: ArrayLike, width: ArrayLike | None, limits: tuple[ArrayLike | None, ...], held: Array
) -> tuple[Array, Array | None, tuple[Array, Array] | None]:
    """The points that are not missing, their widths, and the ends of the range that was seen."""
    given = np.atleast_1d(as_floats("data", data).squeeze())
    if given.ndim != 1:
        raise ValueError(f"data must be one sample, but has shape {given.shape}: fit each column")
    kept = present("data", given)
    sample, fewest = given[kept], _fewest_points(held)
    if sample.size < fewest:
        raise ValueError(f"Too few points: this fit needs {fewest}, but got {sample.size}")
    if np.ptp(sample) == 0 and np.isnan(held[SIGMA]):
        raise ValueError("data is constant, so it has no scale to fit")

    def by_point(name: str, value: ArrayLike) -> Array:
        values = as_floats(name, value).squeeze()
        if values.shape not in ((), given.shape):
            raise ValueError(
                f"{name} must be one number, or one for each of the {given.size} points, but has "
                f"shape {values.shape}"
            )
        return values[kept] if values.ndim else values

    widths = None if width is None else checked_width(by_point("width", width))
    low = by_point("lower", -np.inf if limits[0] is None else limits[0])
    high = by_point("upper", np.inf if limits[1] is None else limits[1])
    if not (low < high).all():
        raise ValueError("lower must be less than upper, and neither may be NaN")
    if outside := np.count_nonzero((sample < low) | (sample > high)):
        raise ValueError(
            f"{outside} of the points lie outside lower and upper. Those give the range in which "
            "the data were recorded: drop the points, or widen the range"
        )
    half = 0.0 if widths is None else widths / 2
    return (
        sample,
        widths,
        None if np.isinf([low.max(), high.min()]).all() else (low - half, high + half),
    )


def _fewest_points(held: Array) -> int:
    """More than the free parameters, and enough that a spike on one point cannot pay."""
    free = np.isnan(held)
    if not (free[MU] and free[SIGMA]):
        return free.sum() + 1
    if free[ALPHA]:
        return 12 if free[BETA] else 9
    return max(free.sum() + 1, int(1 / held[ALPHA]) + 2)


def _largest_tie(sample: Array, held: Array) -> _Ties:
    values, counts = np.unique(sample, return_counts=True)
    if not np.isnan(held[MU]):
        counts = np.where(values == held[MU], counts, 0)
    points = int(counts.max()) if np.isnan(held[SIGMA]) else 0
    return _Ties(points, float(values[counts.argmax()]), points / (sample.size - points))


def _estimates(best: Climb, asked: Likelihood) -> tuple[Array, Array, Mask]:
    """The estimates as asked for, their covariance, and which are on the boundary."""
    found, gaussian = best.parameters, best.parameters[ALPHA] == 2
    if not best.optimum.converged:
        raise RuntimeError(_no_maximum(best))
    edges = [gaussian or best.on_floor, gaussian or abs(found[BETA]) == 1, False, False]
    boundary = asked.free & edges
    if gaussian and asked.free[BETA]:
        found[BETA] = 0.0
    estimates, cov = _in_form(asked.parameterization, found, best, boundary)
    cov[~asked.free] = cov[:, ~asked.free] = 0.0
    cov[boundary] = cov[:, boundary] = np.nan
    return estimates, cov, boundary


def _with_temper(stable: Climb, plain: Likelihood, held: float) -> tuple[Climb, Array, Array, Mask]:
    """The best climb with temper free or `held`, and what `_estimates` gives for all five."""
    is_free = bool(np.isnan(held))
    if held != 0:
        form = "S0" if plain.free[MU] else plain.parameterization  # in which a held mu is given
        every = np.append(plain.held, held)
        asked = TemperedLikelihood(
            plain.data, None, plain.unit, form, every, plain.alphas, plain.limits
        )
        with np.errstate(all="ignore"):
            best = best_tempered(asked, stable.given_in(form), stable.value if is_free else -np.inf)
        if not is_free or best.value > stable.value + _WORTH_A_TEMPER:
            return best, *_tempered_estimates(best, plain.parameterization)
    estimates, cov, boundary = _estimates(stable, plain)
    cov = np.pad(cov, (0, 1), constant_values=np.nan if is_free else 0.0)
    return stable, np.append(estimates, 0.0), cov, np.append(boundary, is_free)


def _tempered_estimates(best: Climb, parameterization: str) -> tuple[Array, Array, Mask]:
    likelihood, found = best.likelihood, best.parameters
    if not best.optimum.converged:
        raise RuntimeError(_no_maximum(best))
    boundary = np.zeros(found.size, bool)
    boundary[likelihood.free] = np.equal(likelihood.bounds, best.optimum.point).any(axis=0)
    if found[ALPHA] == 2 and likelihood.free[BETA]:
        found[BETA], boundary[BETA] = 0.0, True
    estimates, cov = _in_form(parameterization, found, best, boundary)
    cov[boundary] = cov[:, boundary] = np.nan
    return estimates, cov, boundary


def _in_form(
    parameterization: str, found: Array, best: Climb, boundary: Mask
) -> tuple[Array, Array]:
    """The estimates and their covariance, from the form in which `best` climbed."""

    def as_asked(*parameters: Array) -> Array:
        return translated(parameters, best.likelihood.parameterization, parameterization)

    slopes = jacobian(as_asked, found)
    return as_asked(*found), slopes @ _covariance(best, boundary) @ slopes.T


def _covariance(best: Climb, boundary: Mask) -> Array:
    likelihood, optimum = best
    inside = likelihood.free & ~boundary
    kept = inside[likelihood.free]
    information = -optimum.hessian[np.ix_(kept, kept)]
    size = np.sqrt(np.abs(np.diag(information)))
    if not (size.all() and (np.linalg.eigvalsh(information / np.outer(size, size)) > 0).all()):
        raise RuntimeError(_no_maximum(best))
    stretch, cov = likelihood.stretch(best.parameters)[inside], np.zeros((inside.size,) * 2)
    cov[np.ix_(inside, inside)] = np.linalg.inv(information) * np.outer(stretch, stretch)
    return cov


def _no_maximum(best: Climb) -> str:
    if best.likelihood.limits is not None:
        advice = "A tail alone says little of the peak: fix more, as by fixed={'beta': 1, 'mu': 0}"
    elif not best.likelihood.free.all():
        advice = "Check that the fixed values suit the data, or fix more of them"
    elif best.likelihood.width is not None:
        advice = "The data may fill too few bins to tell four parameters: pass fixed={'beta': 0}"
    else:
        advice = "The data may say too little about the shape: pass fixed={'beta': 0}"
    alpha, beta = best.parameters[:MU]
    return (
        f"The fit did not converge; it stopped at alpha = {alpha:.3g}, beta = {beta:.3g}. {advice}"
    )
