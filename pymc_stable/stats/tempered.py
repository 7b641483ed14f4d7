"""What the functions of `stats` do for a tempered law. Those here take the standard law."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL, Y_FRAME_BELOW
from pymc_stable._kernels.tempered.entry import CUMULANTS, EVALUATE, LOG_EXCESS, QUANTILE
from pymc_stable._kernels.tempered.from_zeta import FROM_ZETA
from pymc_stable._types import Array
from pymc_stable.parameterizations import tempered_zeta

LEAST_UNIFORM = 2.0**-54  # stands for a uniform draw of 0, whose quantile is infinite
LOG_TINIEST = -708.0  # of a normal double
_HALVINGS = 60
_FARTHEST_MODE = 2.0
_LARGEST_FREQUENCY = 1e145  # its square, times any weight, is a double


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


def draws(uniform: Array, *law: Array, from_zeta: bool) -> Array:
    kind = CUMULATIVE + FROM_ZETA * from_zeta
    return QUANTILE.pointwise((np.maximum(uniform, LEAST_UNIFORM), *law), kind)[0]


def log_cf(t: Array, *law: Array) -> NDArray[np.complex128]:
    size = np.minimum(np.abs(t), _LARGEST_FREQUENCY)
    real, imag = CUMULANTS.pointwise((size, *law))[:2]
    return np.where(t == 0, 0.0, np.minimum(real, 0.0) + 1j * np.sign(t) * imag)


def tempered_mean(*law: Array, from_zeta: bool) -> Array:
    mean = CUMULANTS.pointwise((np.ones(()), *law))[2]
    return np.where(law[0] > 1, 0.0, mean - tempered_zeta(*law)) if from_zeta else mean


def tempered_mode(alpha: Array, beta: Array, temper: Array, *, from_zeta: bool) -> Array:
    """Bisect on the density's slope. The law is self-decomposable, and so has one mode.

    A sharp peak lies just past zeta, so in S1 the search is in the log of that distance.
    """
    law = alpha, np.abs(beta), temper
    shift, in_logs = tempered_zeta(*law) * from_zeta, from_zeta & (alpha < Y_FRAME_BELOW)
    low = np.where(in_logs, LOG_TINIEST, -_FARTHEST_MODE - shift)
    high = np.where(in_logs, np.log(_FARTHEST_MODE + np.abs(shift)), _FARTHEST_MODE - shift)

    def position(place: Array) -> Array:
        return np.where(in_logs, np.exp(place * in_logs), place)

    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        logs = EVALUATE.pointwise((position(middle), *law), DENSITY + FROM_ZETA * from_zeta)
        rising = (logs[1] > 0) | (logs[0] == -np.inf)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.where(alpha == 2, 0.0, np.sign(beta) * position(high))


def upper_shortfall(
    alpha: Array, beta: Array, q: Array, temper: Array, *, from_zeta: bool
) -> Array:
    law = alpha, beta, temper
    x = QUANTILE.pointwise((q, *law), SURVIVAL + FROM_ZETA * from_zeta)[0]
    in_s0 = x + tempered_zeta(*law) if from_zeta else x
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.exp(LOG_EXCESS.pointwise((in_s0, *law))[0] - np.log(q))
    return np.select([q == 0, q == 1], [x, tempered_mean(*law, from_zeta=from_zeta)], x + excess)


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
