"""The one reader of what users pass in, and the checks on it. No kernel may import this."""

import datetime
import functools
import inspect
import warnings
from collections.abc import Callable, Iterator, ValuesView
from numbers import Integral
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pymc_stable._pymc import user_stacklevel
from pymc_stable._types import Array, Mask

P = ParamSpec("P")
R = TypeVar("R")

_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_OUR_SPELLING = {
    "loc": "mu=",
    "scale": "sigma=",
    "random_state": "rng=",
    **dict.fromkeys(("f0", "falpha", "fix_alpha"), "fixed={'alpha': ...}"),
    **dict.fromkeys(("f1", "fbeta", "fix_beta"), "fixed={'beta': ...}"),
    "floc": "fixed={'mu': ...}",
    "fscale": "fixed={'sigma': ...}",
}


def as_floats(name: str, value: object) -> Array:
    """Read numbers, in any container or generator, as a float64 array.

    None, pandas' NA, nulls and masked entries become NaN. Dates and durations are refused.
    """
    try:
        return _read(value)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a real number or an array of them: {error}") from None


def rereadable(value: Any) -> Any:
    """A generator as a list."""
    return list(value) if isinstance(value, Iterator | ValuesView) else value


def _read(value: object) -> Array:
    value = rereadable(value)
    if isinstance(value, np.ma.MaskedArray):
        floats, shown = np.full(value.shape, np.nan), ~np.ma.getmaskarray(value)
        floats[shown] = _read(np.asarray(value)[shown])
        return floats
    if isinstance(value, list | tuple) and any(
        issubclass(kind, np.ma.MaskedArray | Iterator) for kind in set(map(type, value))
    ):
        return np.array([_read(item) for item in value])  # np.asarray would drop the masks

    array = np.asarray(value)
    if _holds_times(value, array):
        raise TypeError(
            "got dates or times. Divide a duration by a unit, as in "
            "waits / np.timedelta64(1, 's'); from a date, first subtract an origin. "
            "Dates that label a frame's rows go in its index"
        )
    if array.dtype.kind == "c":
        raise TypeError("got complex numbers")
    if array.dtype.kind == "O":
        numbers = [np.nan if _is_missing(item) else item for item in array.flat]
        return np.array(numbers, dtype=np.float64).reshape(array.shape)
    return array.astype(np.float64, copy=False)


def _holds_times(value: object, array: NDArray[np.generic]) -> bool:
    if array.dtype.kind == "O":
        kinds = set(map(type, array.flat))
        return any(issubclass(kind, _TIMES) or kind.__name__ == "Period" for kind in kinds)
    # Beside a column of numbers, a Polars frame hands over its dates as numbers too.
    columns = getattr(value, "dtypes", ()) if type(value).__module__.startswith("polars") else ()
    return array.dtype.kind in "mM" or any(column.is_temporal() for column in columns)


def _is_missing(item: object) -> bool:
    return item is None or item is np.ma.masked or type(item).__name__ == "NAType"


def checked_parameters(
    alpha: ArrayLike, beta: ArrayLike, mu: ArrayLike, sigma: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    """Return the parameters as float64 arrays, or raise a ValueError that names the bad one."""
    a, b = as_floats("alpha", alpha), as_floats("beta", beta)
    m, s = as_floats("mu", mu), as_floats("sigma", sigma)
    require("alpha", "in (0, 2]", a, (a > 0) & (a <= 2))
    require("beta", "in [-1, 1]", b, np.abs(b) <= 1)
    require("mu", "finite", m, np.isfinite(m))
    require("sigma", "positive and finite", s, (s > 0) & (s < np.inf))
    return a, b, m, s


def checked_width(width: ArrayLike) -> Array:
    """Return the width of rounded values' bins as a float64 array, or raise a ValueError."""
    w = as_floats("width", width)
    require("width", "positive and finite", w, (w > 0) & (w < np.inf))
    return w


def checked_count(name: str, value: object, least: int = 1) -> int:
    """Return a whole number as an int, or raise a ValueError."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, but got {value!r}")
    return int(value)


def require(name: str, rule: str, values: Array, holds: Mask) -> None:
    """Raise a ValueError that shows the first of `values` to break the rule."""
    if not holds.all():
        raise ValueError(f"{name} must be {rule}, but got {values[~holds].flat[0]}")


def refuses_scipy_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Answer a keyword of SciPy's, unless `function` has it too, with our spelling."""
    foreign = _OUR_SPELLING.keys() - inspect.signature(function).parameters.keys()

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> R:
        if not foreign.isdisjoint(kwargs):
            raise TypeError(_scipy_advice(function, [key for key in kwargs if key in foreign]))
        return function(*args, **kwargs)

    guarded.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    return guarded


def _scipy_advice(function: Callable[..., object], keywords: list[str]) -> str:
    spelling = _OUR_SPELLING
    if "fixed" in inspect.signature(function).parameters:  # to SciPy's fit, these are guesses
        spelling = spelling | {"loc": spelling["floc"], "scale": spelling["fscale"]}
    changes = ", and ".join(f"{spelling[key]} for {key}=" for key in keywords)
    return (
        f"{function.__qualname__} does not take SciPy's keywords: write {changes}. Mind that the "
        "default parameterization here is S0, but SciPy's is S1. They place a skewed law "
        "differently, so pass parameterization='S1' to match SciPy, or use stats.levy_stable"
    )


def warn(message: str) -> None:
    """Give a UserWarning that points at the user's own line, however deep the call."""
    warnings.warn(message, UserWarning, stacklevel=user_stacklevel())
