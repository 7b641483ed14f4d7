"""Stable regression by formula: a family and its priors, for Bambi."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy.special import expit, logit

from pymc_stable._pymc import is_called_by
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
        'pymc_stable.bambi needs Bambi. In the clone, pip install ".[bambi]": that extra keeps '
        "the other packages at versions that work with it",
        name="bambi",
    ) from None

__all__ = ["family", "priors"]

_LEAST_ALPHA = 0.5  # below it, each cluster of points makes a mode
_LEAST_TEMPERED_ALPHA = 0.1  # tempering blunts the peak, and daily returns ask for about 0.5
_MOST_POSITIVE_ALPHA = 0.99  # at 1 the law reaches below 0
_BAMBI_CHECK = "_check_prior_names"
_USUAL_TEMPER = 0.2  # that of returns
_GAUSSIAN_QUARTILES = 1.349  # how many standard deviations apart they are
_WIDTH = 2.5  # of a weak prior, in standard deviations, as in Bambi's own


def family(*, tempered: bool = False, positive: bool = False) -> bmb.Family:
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
    positive : bool, default False
        For a response above 0, such as a loss; pass the same to :func:`priors`. The law is then
        one-sided, with ``beta=1`` and ``mu=0`` in S1, and `alpha` lies in (0.1, 0.99). The formula
        gives the log of `sigma`, so a term multiplies every quantile. If it is also `tempered`,
        `temper` is LogNormal(-1, 2).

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
    least = _LEAST_TEMPERED_ALPHA if tempered or positive else _LEAST_ALPHA
    ends = least, _MOST_POSITIVE_ALPHA if positive else 2
    ways = (partial(way, ends=ends) for way in (_from_alpha, _to_alpha, _to_alpha_in_graph))
    links = {"alpha": bmb.Link("scaled_logit", *ways)}
    defaults = {"alpha": bmb.Prior("Uniform", lower=ends[0], upper=ends[1])}
    if not positive:
        links |= {"beta": bmb.Link("arctanh", np.arctanh, np.tanh, pt.tanh), "mu": "identity"}
        defaults["beta"] = bmb.Prior("Uniform", lower=-1, upper=1)
    links["sigma"] = "log"
    if tempered:
        links["temper"], defaults["temper"] = "log", _temper_prior(positive)
    law = [[Stable, _Tempered], [_Positive, _PositiveTempered]][positive][tempered]
    title = "Positive" * positive + "Tempered" * tempered + "Stable"
    likelihood = bmb.Likelihood(title, list(links), "sigma" if positive else "mu", dist=law)
    result = bmb.Family(
        "positive_" * positive + "tempered_" * tempered + "stable", likelihood, links
    )
    result.set_default_priors(defaults)
    return result


class _Tempered(TemperedStable):
    """Bambi's `weighted` passes each parameter by its place."""

    rv_type, rv_op = TemperedStable.rv_type, staticmethod(TemperedStable.rv_op)  # not inherited

    @classmethod
    def dist(cls, alpha: Any, beta: Any, mu: Any, sigma: Any, temper: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        return super().dist(alpha, beta, mu, sigma, temper=temper, **kwargs)


class _Positive(Stable):
    rv_type, rv_op = Stable.rv_type, staticmethod(Stable.rv_op)

    @classmethod
    def dist(cls, alpha: Any, sigma: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        return super().dist(alpha, 1.0, 0.0, sigma, parameterization="S1", **kwargs)


class _PositiveTempered(TemperedStable):
    rv_type, rv_op = TemperedStable.rv_type, staticmethod(TemperedStable.rv_op)

    @classmethod
    def dist(cls, alpha: Any, sigma: Any, temper: Any, **kwargs: Any) -> Any:  # type: ignore[override]
        return super().dist(alpha, 1.0, 0.0, sigma, temper=temper, parameterization="S1", **kwargs)


def priors(y: ArrayLike, *, tempered: bool = False, positive: bool = False) -> dict[str, bmb.Prior]:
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
    positive : bool, default False
        For ``family(positive=True)``. The first three are then those of log(y), with an `s` of at
        least 1.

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
    if positive and (response <= 0).any():
        raise ValueError(
            f"{np.sum(response <= 0)} values of y are 0 or less, and a positive law has none. "
            "Model the chance of a 0 separately, and fit the rest"
        )
    response = np.log(response) if positive else response
    low, median, high = map(float, np.quantile(response, [0.25, 0.5, 0.75]))
    if low == high:
        raise ValueError(
            f"Half of y or more equals {median}, so its quartiles give no scale. No stable law has "
            "such ties: model those points separately"
        )
    spread = (high - low) / _GAUSSIAN_QUARTILES
    found = _term_priors(median, max(spread, 1.0) if positive else spread)
    if not positive:
        log_sigma = _term_priors(float(np.log(spread)), 1.0)
        found["sigma"] = _ScalePrior("HalfStudentT", log_sigma, nu=3, sigma=spread)
    if tempered:
        found["temper"] = _temper_prior(positive)
    return found


def _temper_prior(positive: bool) -> bmb.Prior:
    """The data cannot tell far values of log(temper) apart, so these tails are light."""
    terms = {
        "Intercept": bmb.Prior("Normal", mu=float(np.log(_USUAL_TEMPER)), sigma=1 + positive),
        "common": bmb.Prior("Normal", mu=0, sigma=0.5),
        "group_specific": bmb.Prior("Normal", mu=0, sigma=bmb.Prior("HalfNormal", sigma=0.5)),
    }
    if positive:
        return _ScalePrior("LogNormal", terms, mu=-1, sigma=2)
    return _ScalePrior("HalfNormal", terms, sigma=1)


def _term_priors(centre: float, spread: float) -> dict[str, bmb.Prior]:
    between_groups = bmb.Prior("HalfStudentT", nu=3, sigma=spread)
    return _Terms(
        Intercept=bmb.Prior("StudentT", nu=3, mu=centre, sigma=_WIDTH * spread),
        common=bmb.Prior("Cauchy", alpha=0, beta=_WIDTH * spread),
        group_specific=bmb.Prior("Normal", mu=0, sigma=between_groups),
    )


class _Terms(dict):
    """`priors` does not see the formula, so Bambi must not warn if that has no intercept."""

    def __iter__(self) -> Iterator[str]:
        return iter(self._names(is_called_by(_BAMBI_CHECK)))

    def items(self) -> Any:
        is_checked = is_called_by(_BAMBI_CHECK)
        return {name: self[name] for name in self._names(is_checked)}.items()

    def _names(self, is_checked: bool) -> list[str]:
        return [name for name in self.keys() if not (is_checked and name == "Intercept")]

    def __or__(self, other: Any) -> "_Terms":  # type: ignore[override]
        return _Terms({**self, **other})


class _ScalePrior(bmb.Prior, _Terms):
    """Bambi wants a Prior for a constant scale, and a dict of them if the scale has a formula.

    `priors` does not see the formula, so this is both.
    """

    def __init__(self, name: str, terms: dict[str, bmb.Prior], **arguments: float) -> None:
        bmb.Prior.__init__(self, name, **arguments)
        dict.__init__(self, terms)


def _from_alpha(alpha: Array, ends: tuple[float, float]) -> Array:
    return logit((alpha - ends[0]) / (ends[1] - ends[0]))


def _to_alpha(predictor: Array, ends: tuple[float, float]) -> Array:
    return ends[0] + (ends[1] - ends[0]) * expit(predictor)


def _to_alpha_in_graph(predictor: TensorVariable, ends: tuple[float, float]) -> TensorVariable:
    return ends[0] + (ends[1] - ends[0]) * pt.sigmoid(predictor)
