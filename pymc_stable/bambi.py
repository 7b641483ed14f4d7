"""Stable regression by formula: a family and its priors, for Bambi."""

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy.special import expit, logit

from pymc_stable._types import Array
from pymc_stable._validation import as_floats
from pymc_stable.distributions.stable import Stable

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
_ALPHA_SPAN = 2 - _LEAST_ALPHA
_GAUSSIAN_QUARTILES = 1.349  # how many standard deviations apart they are
_WIDTH = 2.5  # of a weak prior, in standard deviations, as in Bambi's own


def family() -> bmb.Family:
    """The stable family, for ``bambi.Model(..., family=family(), priors=priors(y))``.

    The formula gives `mu`, the location in S0, which is near the mode and is not the mean. `alpha`
    is uniform on (0.5, 2) and `beta` on (-1, 1), unless the priors say otherwise. Each parameter
    may have a formula of its own: `sigma` through a log link, `alpha` through a logit scaled to
    (0.5, 2), and `beta` through arctanh.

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
    likelihood = bmb.Likelihood("Stable", ["alpha", "beta", "mu", "sigma"], "mu", dist=Stable)
    links = {
        "alpha": bmb.Link("scaled_logit", _from_alpha, _to_alpha, _to_alpha_in_graph),
        "beta": bmb.Link("arctanh", np.arctanh, np.tanh, pt.tanh),
        "mu": "identity",
        "sigma": "log",
    }
    stable = bmb.Family("stable", likelihood, links)
    stable.set_default_priors(
        {
            "alpha": bmb.Prior("Uniform", lower=_LEAST_ALPHA, upper=2),
            "beta": bmb.Prior("Uniform", lower=-1, upper=1),
        }
    )
    return stable


def priors(y: ArrayLike) -> dict[str, bmb.Prior]:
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
    return {**_term_priors(median, spread), "sigma": _ScalePrior(spread)}


def _term_priors(centre: float, spread: float) -> dict[str, bmb.Prior]:
    between_groups = bmb.Prior("HalfStudentT", nu=3, sigma=spread)
    return {
        "Intercept": bmb.Prior("StudentT", nu=3, mu=centre, sigma=_WIDTH * spread),
        "common": bmb.Prior("Cauchy", alpha=0, beta=_WIDTH * spread),
        "group_specific": bmb.Prior("Normal", mu=0, sigma=between_groups),
    }


class _ScalePrior(bmb.Prior, dict):
    """Bambi wants a Prior for a constant sigma, and a dict of them if sigma has a formula.

    `priors` does not see the formula, so this is both.
    """

    def __init__(self, spread: float) -> None:
        bmb.Prior.__init__(self, "HalfStudentT", nu=3, sigma=spread)
        dict.__init__(self, _term_priors(float(np.log(spread)), 1.0))


def _from_alpha(alpha: Array) -> Array:
    return logit((alpha - _LEAST_ALPHA) / _ALPHA_SPAN)


def _to_alpha(predictor: Array) -> Array:
    return _LEAST_ALPHA + _ALPHA_SPAN * expit(predictor)


def _to_alpha_in_graph(predictor: TensorVariable) -> TensorVariable:
    return _LEAST_ALPHA + _ALPHA_SPAN * pt.sigmoid(predictor)
