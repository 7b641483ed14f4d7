"""How S0, S1 and B relate.

Only `convert` is public. The formulas check nothing, and take the array namespace as
`xp`, so that each serves NumPy arrays and PyTensor graphs.
"""

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._kernels.angles import HALF_PI, sincos_half_pi
from pymc_stable._kernels.tempered.entry import ZETA
from pymc_stable._kernels.tempered.plan import LEAST_ALPHA, MOST_TEMPER
from pymc_stable._types import Array, Namespace, Numeric
from pymc_stable._validation import as_floats, checked_parameters, refuses_scipy_keywords, require

PARAMETERIZATIONS = ("S0", "S1", "B")
Parameters = tuple[Numeric, Numeric, Numeric, Numeric]


@refuses_scipy_keywords
def convert(
    alpha: ArrayLike,
    beta: ArrayLike,
    mu: ArrayLike,
    sigma: ArrayLike,
    *,
    source: str,
    target: str,
    temper: ArrayLike = 0.0,
) -> Parameters:
    """Express the same stable law in another parameterization.

    Parameters
    ----------
    alpha, beta, mu, sigma : array_like
        The parameters in `source`. They broadcast.
    source, target : {"S0", "S1", "B"}
        Nolan's S0; Samorodnitsky and Taqqu's S1, which is SciPy's default; or Zolotarev's form B.
    temper : array_like, default 0
        That of a :class:`pymc_stable.TemperedStable`. It is the same in S0 and S1, and B has none.

    Returns
    -------
    alpha, beta, mu, sigma : float or ndarray
        The parameters in `target`, all of one shape.

    Examples
    --------
    >>> from pymc_stable import convert
    >>> alpha, beta, mu, sigma = convert(1.5, 0.5, 0.0, 2.0, source="S1", target="S0")
    >>> print(round(mu, 12))
    -1.0
    """
    check_parameterization(source)
    check_parameterization(target)
    given = checked_parameters(alpha, beta, mu, sigma)
    *law, rate = np.broadcast_arrays(*given, checked_temper(temper, given[0], source, target))
    found = translate(*law, source=source, target=target, temper=rate)
    a, b, m, s = (np.array(p)[()] for p in found)
    return a, b, m, s


def check_parameterization(name: str) -> None:
    """Raise a ValueError that lists the valid names, unless `name` is one."""
    if not (isinstance(name, str) and name in PARAMETERIZATIONS):
        valid = ", ".join(map(repr, PARAMETERIZATIONS))
        raise ValueError(f"Unknown parameterization {name!r}: use one of {valid}")


def check_tempered_form(name: str) -> None:
    check_parameterization(name)
    if name == "B":
        raise ValueError(
            "A tempered law has no form 'B': use S0 or S1. To temper a stable law that is given in "
            "B, first take it to one of those with pymc_stable.convert"
        )


def checked_temper(temper: ArrayLike, alpha: Array, *parameterizations: str) -> Array:
    """Return it as a float64 array, or raise a ValueError that says what is wrong."""
    t = as_floats("temper", temper)
    if t.any():
        require("temper", f"in [0, {MOST_TEMPER:g}]", t, (t >= 0) & (t <= MOST_TEMPER))
        for name in parameterizations:
            check_tempered_form(name)
        a, tempered = np.broadcast_arrays(alpha, t > 0)
        require("alpha", f"at least {LEAST_ALPHA} if temper > 0", a, (a >= LEAST_ALPHA) | ~tempered)
    return t


def tempered_zeta(alpha: ArrayLike, beta: ArrayLike, temper: ArrayLike) -> Array:
    """Where S1's origin lies in the standard law of S0, if temper > 0."""
    return ZETA.pointwise((np.asarray(alpha), np.asarray(beta), np.asarray(temper)))[0]


def translate(
    alpha: Numeric,
    beta: Numeric,
    mu: Numeric,
    sigma: Numeric,
    *,
    source: str,
    target: str,
    xp: Namespace = np,
    temper: Array | None = None,
) -> Parameters:
    """`convert` without its checks or broadcasting. A graph can have no `temper`."""
    if source == target:
        return alpha, beta, mu, sigma
    if source == "S0":
        mu = mu - _location_gap(alpha, beta, sigma, temper, xp)
    elif source == "B":
        beta, sigma = _from_form_b(alpha, beta, sigma, xp)
    if target == "S0":
        mu = mu + _location_gap(alpha, beta, sigma, temper, xp)
    elif target == "B":
        beta, sigma = _to_form_b(alpha, beta, sigma, xp)
    return alpha, beta, mu, sigma


def standard_form(
    alpha: Numeric,
    beta: Numeric,
    mu: Numeric,
    sigma: Numeric,
    parameterization: str,
    xp: Namespace = np,
) -> tuple[Numeric, Numeric, Numeric, bool]:
    """Return `(beta, location, scale, from_zeta)`: `(x - location) / scale` is standard.

    It is standard in S1 if `from_zeta`, and else in S0. S1 and B do not go through S0, which
    would round away a small distance from zeta, where a one-sided law has its edge.
    """
    if parameterization == "S0":
        return beta, mu, sigma, False
    _, beta, mu, sigma = translate(
        alpha, beta, mu, sigma, source=parameterization, target="S1", xp=xp
    )
    return beta, mu + _shift_at_one(alpha, beta, sigma, xp), sigma, True


def tangent(alpha: Numeric, xp: Namespace = np) -> Numeric:
    """tan(pi alpha / 2), accurate near 1 and 2. It is 0 at 1, where standard S0 and S1 agree."""
    at_one, (sine, cosine) = _is_one(alpha), sincos_half_pi(alpha, xp)
    return xp.where(at_one, 0.0, sine / xp.where(at_one, 1.0, cosine))


def _is_one(alpha: Numeric) -> Numeric:
    return (alpha >= 1) & (alpha <= 1)  # == on a PyTensor variable compares identity


def _folded(alpha: Numeric, xp: Namespace) -> Numeric:
    return xp.where(alpha < 1, alpha, 2 - alpha)


def _largest_eta(alpha: Numeric, xp: Namespace) -> Numeric:
    """|K| pi / 2 in form B, kept off 0 so that ratios have their limit at alpha = 2."""
    return HALF_PI * xp.maximum(_folded(alpha, xp), 1e-100)


def _shift_at_one(alpha: Numeric, beta: Numeric, sigma: Numeric, xp: Namespace) -> Numeric:
    return xp.where(_is_one(alpha), beta * sigma * xp.log(sigma) / HALF_PI, 0.0)


def _location_gap(
    alpha: Numeric, beta: Numeric, sigma: Numeric, temper: Array | None, xp: Namespace
) -> Numeric:
    """mu in S0 less mu in S1."""
    gap = beta * sigma * tangent(alpha, xp)
    if temper is not None and temper.any():
        gap = np.where(temper > 0, -sigma * tempered_zeta(alpha, beta, temper), gap)
    return gap + _shift_at_one(alpha, beta, sigma, xp)


def _from_form_b(
    alpha: Numeric, beta: Numeric, sigma: Numeric, xp: Namespace
) -> tuple[Numeric, Numeric]:
    """beta = tan(eta) / tan(pi alpha / 2) and sigma = sigma_B cos(eta)^(1 / alpha).

    Here eta = beta_B K pi / 2. Each cosine is taken as the sine of an exact complement, so that
    beta_B = +-1 gives beta = +-1 to the last bit.
    """
    at_one = _is_one(alpha)
    size, gap = xp.abs(beta), xp.where(at_one, 1.0, xp.abs(1 - alpha))
    angle = _largest_eta(alpha, xp)
    cos_eta = xp.sin(HALF_PI * (xp.abs(1 - size) + size * gap))  # abs keeps the sum's order
    skew = (xp.sin(beta * angle) / xp.sin(angle)) * (xp.sin(HALF_PI * gap) / cos_eta)
    # Rounding, or a compiler's reordering, must not move beta off or over the edge.
    skew = xp.where(size < 1, xp.clip(skew, -1.0, 1.0), beta)
    return (
        xp.where(at_one, beta, skew),
        sigma * xp.where(at_one, HALF_PI, cos_eta ** (1 / alpha)),
    )


def _to_form_b(
    alpha: Numeric, beta: Numeric, sigma: Numeric, xp: Namespace
) -> tuple[Numeric, Numeric]:
    at_one = _is_one(alpha)
    angle = _largest_eta(alpha, xp)
    tan_eta = beta * xp.maximum(xp.abs(tangent(alpha, xp)), angle)
    skew = xp.clip(xp.arctan(tan_eta) / angle, -1.0, 1.0)
    return (
        xp.where(at_one | (xp.abs(beta) >= 1), beta, skew),
        sigma * xp.where(at_one, 1 / HALF_PI, xp.exp(xp.log1p(tan_eta**2) / (2 * alpha))),
    )
