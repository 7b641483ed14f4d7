"""SciPy's `levy_stable`, computed by this package."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import CensoredData, norm, rv_continuous
from scipy.stats._distn_infrastructure import rv_continuous_frozen
from scipy.stats._levy_stable import levy_stable_gen

from pymc_stable._types import Array, Floats, Mask, Numeric
from pymc_stable._validation import as_floats, warn
from pymc_stable.parameterizations import standard_form, tangent
from pymc_stable.stats import expectations, functions
from pymc_stable.stats.draws import chambers_mallows_stuck
from pymc_stable.stats.fitting.univariate import fit
from pymc_stable.stats.summaries import mean

Function = Callable[..., Floats]
RandomState = np.random.Generator | np.random.RandomState
Interval = tuple[Floats, Floats]
Estimates = tuple[float, float, float, float]

# The keywords by which SciPy's fit holds each of our parameters.
_HOLDING = {
    "alpha": ("f0", "falpha", "fix_alpha"),
    "beta": ("f1", "fbeta", "fix_beta"),
    "mu": ("floc",),
    "sigma": ("fscale",),
}


def _hook(function: Function) -> Function:
    """A method for the standard law, on which SciPy builds `nnlf` and its searches."""

    def method(self: "LevyStable", x: Array, alpha: Array, beta: Array) -> Floats:
        return function(x, alpha, beta, parameterization=self._parameterization())

    return method


class LevyStable(levy_stable_gen):
    """A stable law that is called as ``scipy.stats.levy_stable`` is.

    Its shapes are `alpha` and `beta`, followed by `loc` and `scale`. They are in S1, unless the
    attribute `parameterization` is set to "S0". A frozen law keeps the parameterization that it
    was made with. SciPy's attributes that choose a numerical method have no effect.

    Parameters
    ----------
    alpha, beta : array_like
        The tail index in (0, 2], and the skewness in [-1, 1].
    loc, scale : array_like, default 0 and 1

    Returns
    -------
    frozen distribution
        What calling it gives. Its methods, such as ``pdf`` and ``rvs``, also take the parameters
        directly.

    Examples
    --------
    >>> from pymc_stable.stats import levy_stable
    >>> law = levy_stable(1.5, 0.5, loc=1.0, scale=2.0)
    >>> print(f"{law.sf(1e9):.4g}")
    2.676e-14
    >>> alpha, beta, loc, scale = levy_stable.fit(law.rvs(5000, random_state=1), fbeta=0.5)
    >>> print(f"{alpha:.1f} {loc:.0f} {scale:.0f}")
    1.5 1 2
    """

    def freeze(self, *args: ArrayLike, **kwds: ArrayLike) -> "FrozenLevyStable":
        """The law with these parameters, in the present parameterization."""
        frozen = FrozenLevyStable(self, *args, **kwds)
        frozen.parameterization = self.parameterization
        return frozen

    __call__ = freeze

    # In S1 at alpha = 1, the law is not `loc + scale * standard`, as SciPy's own methods assume.

    def pdf(self, x: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The density at `x`."""
        return self._evaluate(functions.pdf, x, *args, **kwds)

    def logpdf(self, x: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The log of the density at `x`."""
        return self._evaluate(functions.logpdf, x, *args, **kwds)

    def cdf(self, x: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The probability of at most `x`."""
        return self._evaluate(functions.cdf, x, *args, **kwds)

    def logcdf(self, x: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The log of the probability of at most `x`."""
        return self._evaluate(functions.logcdf, x, *args, **kwds)

    def sf(self, x: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The probability of more than `x`."""
        return self._evaluate(functions.sf, x, *args, **kwds)

    def logsf(self, x: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The log of the probability of more than `x`."""
        return self._evaluate(functions.logsf, x, *args, **kwds)

    def ppf(self, q: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The `x` at which `cdf` is `q`."""
        return self._evaluate(functions.ppf, q, *args, **kwds)

    def isf(self, q: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The `x` at which `sf` is `q`."""
        return self._evaluate(functions.isf, q, *args, **kwds)

    def interval(self, confidence: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Interval:
        """The range that holds this probability, and leaves equal tails."""
        tail = (1 - as_floats("confidence", confidence)) / 2
        if np.any((tail < 0) | (tail > 0.5)):
            raise ValueError(f"confidence must be between 0 and 1, but got {confidence!r}")
        return self.ppf(tail, *args, **kwds), self.isf(tail, *args, **kwds)

    def moment(self, order: int, *args: ArrayLike, **kwds: ArrayLike) -> Floats:
        """The mean of `x ** order`: infinite if a tail makes it so, and NaN if two tails oppose."""
        if order < 0 or order != int(order):
            raise ValueError(f"The order must be a whole number, at least 0, but got {order}")
        if order == 1:
            return self.mean(*args, **kwds)
        shapes, *rest = self._parse_args(*args, **kwds)
        alpha, beta, loc, scale = np.broadcast_arrays(*shapes, *rest)
        gaussian = np.vectorize(norm.moment, [float])(int(order), loc, np.sqrt(2) * scale)
        heavy = (
            np.select([beta == 1, beta == -1], [np.inf, -np.inf], np.nan) if order % 2 else np.inf
        )
        moments = np.where((alpha == 2) | (order == 0), gaussian, heavy)
        return np.where(self._is_valid(alpha, beta, loc, scale), moments, self.badvalue)[()]

    def expect(
        self,
        func: Callable[[float], float] | None = None,
        args: tuple[float, ...] = (),
        loc: float = 0,
        scale: float = 1,
        lb: float | None = None,
        ub: float | None = None,
        conditional: bool = False,
        **kwds: Any,
    ) -> Floats:
        """The mean of `func(x)`, or of x, between `lb` and `ub`. It may be infinite or NaN.

        `epsabs`, `epsrel` and `limit` go to `scipy.integrate.quad`. With any other of its options,
        SciPy's own method is used, which is safe only between finite bounds.
        """
        lower, upper = -np.inf if lb is None else lb, np.inf if ub is None else ub
        if set(kwds) - {"epsabs", "epsrel", "limit"}:
            if np.isinf([lower, upper]).any():
                warn(f"With {sorted(kwds)}, expect cannot follow a heavy tail: give lb and ub")
            return super().expect(func, args, loc, scale, lb, ub, conditional, **kwds)
        alpha, beta = args
        if not self._is_valid(alpha, beta, loc, scale) or np.isnan([lower, upper]).any():
            return np.float64(self.badvalue)
        law = expectations.ScalarParameters(alpha, beta, loc, scale, self._parameterization())
        bounds, sign = sorted([lower, upper]), 1 if conditional or lower <= upper else -1
        found = expectations.expectation(func, law, *bounds, conditional=conditional, **kwds)
        return np.float64(sign * found)

    def fit_loc_scale(self, data: ArrayLike, *args: float) -> tuple[float, float]:
        """Estimate `loc` and `scale` for given shapes: from the quartiles, unless alpha is 2."""
        alpha, beta = args
        if alpha == 2:
            return super().fit_loc_scale(data, *args)
        low, median, high = np.quantile(as_floats("data", data), [0.25, 0.5, 0.75])
        scale = (high - low) / np.ptp(self.interval(0.5, alpha, beta))
        return median - self.median(alpha, beta, 0, scale), scale

    def rvs(
        self, *args: ArrayLike, random_state: RandomState | int | None = None, **kwds: ArrayLike
    ) -> Floats:
        """Draws, of shape `size`. A seed gives those that SciPy gives, to rounding."""
        (alpha, beta), loc, scale, size = self._parse_args_rvs(*args, **kwds)
        loc = self._shifted(alpha, beta, loc, scale)
        return rv_continuous.rvs(self, alpha, beta, loc, scale, size, random_state=random_state)

    def fit(self, data: ArrayLike | CensoredData, *args: float, **kwds: Any) -> Estimates:
        """Return `(alpha, beta, loc, scale)` by maximum likelihood.

        `f0`, `falpha` or `fix_alpha` holds alpha, and likewise `f1` beta; `floc` and `fscale` hold
        the others. The search is that of :func:`pymc_stable.stats.fit`, which needs no guesses and
        ignores them. Censored data, an `optimizer` or another `method` go to SciPy's search.
        """
        generic = "optimizer" in kwds or kwds.get("method", "mle").lower() != "mle"
        if generic or isinstance(data, CensoredData):
            return super().fit(data, *args, **kwds)
        if len(args) > self.numargs:
            raise TypeError("Too many arguments: only alpha and beta may be guessed by position")
        sample = as_floats("data", data).ravel()
        if not np.isfinite(sample).all():
            raise ValueError("The data contains non-finite values: remove them before fitting")
        found = fit(sample, parameterization=self._parameterization(), fixed=_held(kwds))
        return found.alpha, found.beta, found.mu, found.sigma

    def _evaluate(
        self, function: Function, x: ArrayLike, *args: ArrayLike, **kwds: ArrayLike
    ) -> Floats:
        """Where our functions refuse a parameter, SciPy's give NaN."""
        shapes, *rest = self._parse_args(*args, **kwds)
        parameters = list(map(as_floats, ("alpha", "beta", "loc", "scale"), (*shapes, *rest)))
        valid = self._is_valid(*parameters)
        if valid.all():
            return function(x, *parameters, parameterization=self._parameterization())
        values = self._evaluate(function, x, *(np.where(valid, p, 1.0) for p in parameters))
        return np.where(valid, values, self.badvalue)[()]

    def _is_valid(self, alpha: Numeric, beta: Numeric, loc: Numeric, scale: Numeric) -> Mask:
        return self._argcheck(alpha, beta) & np.isfinite(loc) & (scale > 0) & (scale < np.inf)

    def _shifted(self, alpha: Floats, beta: Floats, loc: Floats, scale: Floats) -> Floats:
        """The location that makes the law `location + scale * standard`."""
        positive = np.where(scale > 0, scale, 1.0)
        return standard_form(alpha, beta, loc, positive, self._parameterization())[1]

    _pdf, _logpdf = _hook(functions.pdf), _hook(functions.logpdf)
    _cdf, _logcdf = _hook(functions.cdf), _hook(functions.logcdf)
    _sf, _logsf = _hook(functions.sf), _hook(functions.logsf)
    _ppf, _isf = _hook(functions.ppf), _hook(functions.isf)

    def _rvs(
        self, alpha: Array, beta: Array, size: tuple[int, ...], random_state: RandomState
    ) -> Array:
        angle = random_state.uniform(-np.pi / 2, np.pi / 2, size)
        wait, name = random_state.standard_exponential(size), self._parameterization()
        with np.errstate(over="ignore", invalid="ignore"):  # a tiny alpha can draw past 1e308
            return chambers_mallows_stuck(angle, wait, alpha, beta, 0.0, 1.0, name)

    def _unpack_loc_scale(self, theta: Array) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
        loc, scale, (alpha, beta) = super()._unpack_loc_scale(theta)
        return self._shifted(alpha, beta, loc, scale), scale, (alpha, beta)

    def _get_support(self, alpha: ArrayLike, beta: ArrayLike) -> tuple[Floats, Floats]:
        alpha, beta = as_floats("alpha", alpha), as_floats("beta", beta)
        zeta = -beta * tangent(alpha) if self._parameterization() == "S0" else 0.0
        low = np.where((alpha < 1) & (beta == 1), zeta, -np.inf)
        return low[()], np.where((alpha < 1) & (beta == -1), zeta, np.inf)[()]

    def _stats(self, alpha: Array, beta: Array) -> tuple[Floats, Array, Array, Array]:
        centre = mean(alpha, beta, parameterization=self._parameterization())
        shape = np.where(alpha == 2, 0.0, np.nan)
        return centre, np.where(alpha == 2, 2.0, np.inf), shape, shape

    def _entropy(self, alpha: float, beta: float) -> float:
        # SciPy passes a bad scalar on, and discards the answer.
        return expectations.entropy(alpha, beta) if self._argcheck(alpha, beta) else np.nan

    def _fitstart(self, data: Array | CensoredData) -> Estimates:
        return super()._fitstart(data._uncensor() if isinstance(data, CensoredData) else data)


class FrozenLevyStable(rv_continuous_frozen):
    """A `levy_stable` with its parameters, and a `parameterization` of its own."""

    @property
    def parameterization(self) -> str:
        return self.dist.parameterization

    @parameterization.setter
    def parameterization(self, name: str) -> None:
        self.dist.parameterization = name
        self.a, self.b = self.dist._get_support(*self.dist._parse_args(*self.args, **self.kwds)[0])


def _held(kwds: dict[str, Any]) -> dict[str, float]:
    """What the keywords of SciPy's fit hold, under our names."""
    known = {"loc", "scale", "method"}.union(*_HOLDING.values())
    if unknown := sorted(set(kwds) - known):
        raise TypeError(f"Unknown arguments {unknown}: use any of {sorted(known)}")
    held = {}
    for name, keywords in _HOLDING.items():
        given = [keyword for keyword in keywords if kwds.get(keyword) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} hold the same parameter: give only one")
        if given:
            held[name] = kwds[given[0]]
    if len(held) == len(_HOLDING):
        raise ValueError("All parameters fixed. There is nothing to optimize.")
    return held


levy_stable = LevyStable(name="levy_stable")
