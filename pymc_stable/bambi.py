"""Stable regression by formula: a family and its priors, for Bambi."""

from functools import partial

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy.special import expit, logit

from pymc_stable._types import Array
from pymc_stable._validation import as_floats
from pymc_stable.distributions.stable import Stable
from pymc_stable.distributions.tempered import TemperedStable

try:
    import bambi as bmb
except ModuleNotFoundError as error:
    if error.name != "bambi":
        raise
    raise ModuleNotFoundError(
        'pymc_stable.bambi needs Bambi: pip install "bambi>=0.17"', name="bambi"
    ) from None

__all__ = ["family", "priors"]

_LEAST_ALPHA = 0.5  # below it, each cluster of points makes a mode
_LEAST_TEMPERED_ALPHA = 0.1  # tempering blunts the peak, and daily returns ask for about 0.5
_USUAL_TEMPER = 0.2  # that of returns
_GAUSSIAN_QUARTILES = 1.349  # how many standard deviations apart they are
_WIDTH = 2.5  # of a weak prior, in standard deviations, as in Bambi's own


def family(*, tempered: bool = False) -> bmb.Family:
    """The stable family, for ``bambi.Model(..., family=family(), priors=priors(y))``.

    The formula gives `mu`, the location in S0, which is near the mode and is not the mean. `alpha`
    is uniform on (0.5, 2) and `beta` on (-1, 1), unless the priors say otherwise. Each parameter
    may have a formula of its own: `sigma` through a log link, `alpha` through a logit scaled to
    (0.5, 2), and `beta` through arctanh.

    Parameters
    ----------
    tempered : bool, default False
        Use :class:`pymc_stable.TemperedStable`, and pass the same to :func:`priors`. Then `alpha`
        lies in (0.1, 2), and `temper` is HalfNormal(1), or has a formula through a log link.

    Returns
    -------
    bambi.Family

    Examples
    --------
    >>> import bambi as bmb
    >>> import pandas as pd
    >>> from pymc_stable.bambi import family, priors
    >>> data = pd.DataFrame({"x": [1, 2, 3, 4, 5], "y": [2.1, 3.9, 60.0, 8.2, 9.9]})
    >>> formula = bmb.Formula("y ~ x", "sigma ~ x")
    >>> bmb.Model(formula, data, family=family(), priors=priors(data.y)).family.name
    'stable'
    """
    least = _LEAST_TEMPERED_ALPHA if tempered else _LEAST_ALPHA
    ways = (partial(way, least=least) for way in (_from_alpha, _to_alpha, _to_alpha_in_graph))
    links = {
        "alpha": bmb.Link("scaled_logit", *ways),
        "beta": bmb.Link("arctanh", np.arctanh, np.tanh, pt.tanh),
        "mu": "identity",
        "sigma": "log",
    }
    defaults = {
        "alpha": bmb.Prior("Uniform", lower=least, upper=2),
        "beta": bmb.Prior("Uniform", lower=-1, upper=1),
    }
    if tempered:
        links["temper"], defaults["temper"] = "log", bmb.Prior("HalfNormal", sigma=1)
    name, law = ("tempered_stable", TemperedStable) if tempered else ("stable", Stable)
    result = bmb.Family(name, bmb.Likelihood(law.__name__, list(links), "mu", dist=law), links)
    result.set_default_priors(defaults)
    return result


def priors(y: ArrayLike, *, tempered: bool = False) -> dict[str, bmb.Prior]:
    """Weak priors in the units of the response `y`, from its median and quartiles.

    With `s` the distance between the quartiles over 1.349, which is a Gaussian's standard
    deviation:

    =========================  ========================================================
    ``"Intercept"``            StudentT(3, median, 2.5 s)
    ``"common"``               Cauchy(0, 2.5 s)
    ``"group_specific"``       Normal, with a HalfStudentT(3, s) standard deviation
    ``"sigma"``                HalfStudentT(3, s)
    The terms of ``sigma ~``   As the first three, with log(s) for the median and s = 1
    =========================  ========================================================

    They cannot know the predictors' units. Cauchy's tails let clear evidence overrule a slope's
    prior, but standardize a predictor whose spread is far from 1, as in ``y ~ scale(x)``.

    Parameters
    ----------
    y : array_like
        The response.
    tempered : bool, default False
        For ``family(tempered=True)``. It adds ``"temper"``: HalfNormal(1), or for the terms of
        ``temper ~``, Normal(log(0.2), 1) for the intercept and Normal(0, 0.5) for a slope.

    Returns
    -------
    dict
        Add to it or override it with ``|``. A number holds a parameter: ``{"beta": 0}``.

    Examples
    --------
    >>> from pymc_stable.bambi import priors
    >>> print(priors([-1.349, 0.0, 0.5, 1.349, 1e9])["Intercept"])
    StudentT(nu: 3.0, mu: 0.5, sigma: 2.5)
    """
    response = np.atleast_1d(as_floats("y", y).squeeze())
    if response.ndim != 1:
        raise ValueError(f"y must be the response alone, but has shape {response.shape}")
    response = response[np.isfinite(response)]  # Bambi itself refuses or drops the other rows
    if not response.size:
        raise ValueError("y has no finite values: pass the response's column")
    low, median, high = map(float, np.quantile(response, [0.25, 0.5, 0.75]))
    if low == high:
        raise ValueError(
            f"Half of y or more equals {median}, so its quartiles give no scale. No stable law has "
            "such ties: model those points separately"
        )
    spread = (high - low) / _GAUSSIAN_QUARTILES
    log_sigma = _term_priors(float(np.log(spread)), 1.0)
    found = _term_priors(median, spread)
    found["sigma"] = _ScalePrior("HalfStudentT", log_sigma, nu=3, sigma=spread)
    if tempered:  # the data cannot tell far values of log(temper) apart, so these tails are light
        log_temper = {
            "Intercept": bmb.Prior("Normal", mu=float(np.log(_USUAL_TEMPER)), sigma=1),
            "common": bmb.Prior("Normal", mu=0, sigma=0.5),
            "group_specific": bmb.Prior("Normal", mu=0, sigma=bmb.Prior("HalfNormal", sigma=0.5)),
        }
        found["temper"] = _ScalePrior("HalfNormal", log_temper, sigma=1)
    return found


def _term_priors(centre: float, spread: float) -> dict[str, bmb.Prior]:
    between_groups = bmb.Prior("HalfStudentT", nu=3, sigma=spread)
    return {
        "Intercept": bmb.Prior("StudentT", nu=3, mu=centre, sigma=_WIDTH * spread),
        "common": bmb.Prior("Cauchy", alpha=0, beta=_WIDTH * spread),
        "group_specific": bmb.Prior("Normal", mu=0, sigma=between_groups),
    }


class _ScalePrior(bmb.Prior, dict):
    """Bambi wants a Prior for a constant scale, and a dict of them if the scale has a formula.

    `priors` does not see the formula, so this is both.
    """

    def __init__(self, name: str, terms: dict[str, bmb.Prior], **arguments: float) -> None:
        bmb.Prior.__init__(self, name, **arguments)
        dict.__init__(self, terms)


def _from_alpha(alpha: Array, least: float) -> Array:
    return logit((alpha - least) / (2 - least))


def _to_alpha(predictor: Array, least: float) -> Array:
    return least + (2 - least) * expit(predictor)


def _to_alpha_in_graph(predictor: TensorVariable, least: float) -> TensorVariable:
    return least + (2 - least) * pt.sigmoid(predictor)
