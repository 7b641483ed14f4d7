"""Checks on what users pass to the NumPy functions."""

import numpy as np
from numpy.typing import ArrayLike

from pymc_stable._types import Array, Mask


def as_floats(name: str, value: ArrayLike) -> Array:
    """Return `value` as a float64 array, with masked entries as NaN."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("got complex numbers")
        if isinstance(value, np.ma.MaskedArray):
            return np.ma.filled(value.astype(np.float64), np.nan)
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a real number or an array of them: {error}") from None


def checked_parameters(
    alpha: ArrayLike, beta: ArrayLike, mu: ArrayLike, sigma: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    """Return the parameters as float64 arrays, or raise a ValueError that names the bad one."""
    a, b = as_floats("alpha", alpha), as_floats("beta", beta)
    m, s = as_floats("mu", mu), as_floats("sigma", sigma)
    _require("alpha", "in (0, 2]", a, (a > 0) & (a <= 2))
    _require("beta", "in [-1, 1]", b, np.abs(b) <= 1)
    _require("mu", "finite", m, np.isfinite(m))
    _require("sigma", "positive and finite", s, (s > 0) & (s < np.inf))
    return a, b, m, s


def _require(name: str, rule: str, values: Array, holds: Mask) -> None:
    if not holds.all():
        raise ValueError(f"{name} must be {rule}, but got {values[~holds].flat[0]}")
