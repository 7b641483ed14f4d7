"""What the functions of `stats` do for a tempered law. Those here take the standard law."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from pymc_stable._kernels.tempered.entry import CUMULANTS, EVALUATE, LOG_EXCESS, QUANTILE
from pymc_stable._kernels.tempered.plan import LEAST_ALPHA, MOST_TEMPER
from pymc_stable._types import Array
from pymc_stable._validation import as_floats, require

LEAST_UNIFORM = 2.0**-54  # stands for a uniform draw of 0, whose quantile is infinite
_HALVINGS = 60
_FARTHEST_MODE = 2.0
_LARGEST_FREQUENCY = 1e145  # its square, times any weight, is a double


def require_s0(parameterization: str) -> None:
    if parameterization != "S0":
        raise ValueError(
            f"A tempered law has no form {parameterization!r}. Its parameters extend S0, which it "
            "equals at temper = 0: leave out `parameterization`. To temper a stable law that is "
            "given in S1 or B, first take it to S0 with pymc_stable.convert"
        )


def checked_temper(temper: ArrayLike, alpha: Array, parameterization: str) -> Array:
    """Return it as a float64 array, or raise a ValueError that says what is wrong."""
    t = as_floats("temper", temper)
    if t.any():
        require("temper", f"in [0, {MOST_TEMPER:g}]", t, (t >= 0) & (t <= MOST_TEMPER))
        require_s0(parameterization)
        a, tempered = np.broadcast_arrays(alpha, t > 0)
        require("alpha", f"at least {LEAST_ALPHA} if temper > 0", a, (a >= LEAST_ALPHA) | ~tempered)
    return t


def by_family(
    stable: Callable[..., NDArray], tempered: Callable[..., NDArray], *arrays: Array
) -> NDArray:
    """Call each function on its own elements. The last array is temper, which `stable` lacks."""
    if not (arrays[-1].ndim or arrays[-1]):
        return stable(*arrays[:-1])
    if arrays[-1].all() and arrays[-1].size:
        return tempered(*arrays)
    arrays = tuple(np.broadcast_arrays(*arrays))
    chosen = arrays[-1] > 0
    rest = stable(*(array[~chosen] for array in arrays[:-1]))
    result = np.empty(chosen.shape, rest.dtype)
    result[~chosen] = rest
    if chosen.any():
        result[chosen] = tempered(*(array[chosen] for array in arrays))
    return result


def draws(uniform: Array, *law: Array) -> Array:
    return QUANTILE.pointwise((np.maximum(uniform, LEAST_UNIFORM), *law), CUMULATIVE)[0]


def log_cf(t: Array, *law: Array) -> NDArray[np.complex128]:
    size = np.minimum(np.abs(t), _LARGEST_FREQUENCY)
    real, imag = CUMULANTS.pointwise((size, *law))[:2]
    return np.where(t == 0, 0.0, np.minimum(real, 0.0) + 1j * np.sign(t) * imag)


def tempered_mean(*law: Array) -> Array:
    return CUMULANTS.pointwise((np.ones(()), *law))[2]


def tempered_mode(alpha: Array, beta: Array, temper: Array) -> Array:
    """Bisect on the density's slope. The law is self-decomposable, and so has one mode."""
    high = np.full(np.broadcast(alpha, beta, temper).shape, _FARTHEST_MODE)
    low = -high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        logs = EVALUATE.pointwise((middle, alpha, np.abs(beta), temper), DENSITY)
        rising = (logs[1] > 0) | (logs[0] == -np.inf)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.where(alpha == 2, 0.0, np.sign(beta) * high)


def upper_shortfall(alpha: Array, beta: Array, q: Array, temper: Array) -> Array:
    x = QUANTILE.pointwise((q, alpha, beta, temper), SURVIVAL)[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.exp(LOG_EXCESS.pointwise((x, alpha, beta, temper))[0] - np.log(q))
    return np.select([q == 0, q == 1], [x, tempered_mean(alpha, beta, temper)], x + excess)


def scale_of_sum(n: Array, alpha: Array, beta: Array, temper: Array) -> Array:
    """The sigma at which n Re K(i / sigma) = -1. It lies between n^(1/2) and n^(1/alpha)."""
    ends = np.log(n) / 2, np.log(n) / alpha
    low, high = np.minimum(*ends), np.maximum(*ends)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_small = n * log_cf(np.exp(-np.clip(middle, -700, 700)), alpha, beta, temper).real < -1
        low, high = np.where(is_small, middle, low), np.where(is_small, high, middle)
    return np.exp((low + high) / 2)


def shift_in_sum(n: Array, scale: Array, *law: Array) -> Array:
    """What each copy adds to the sum's location."""
    return scale * log_cf(1 / scale, *law).imag
