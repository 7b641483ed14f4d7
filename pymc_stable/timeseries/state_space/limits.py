"""The sizes past which the filter would fill the memory or lose its digits."""

import numpy as np

from pymc_stable._kernels.jit.decorators import shared
from pymc_stable._types import Array

MOST_STATES = 1000  # a step of the filter then takes a tenth of a second
MOST_BYTES = 1e10  # enough for twelve years of days, with a state for each day of the year
FEWER_STATES = "For a long season, put a few sines and cosines of its period in mu"
TOO_LONG = (
    f"The series is too long for its number of states: the filter may take up to "
    f"{MOST_BYTES / 1e9:.0f} GB. Use fewer points or fewer states. {FEWER_STATES}"
)
ROUNDING = 1e-14  # of a value: a smaller change in it is no step
_LARGEST = 1e150  # its square is a float
# In usual steps. A state that goes farther keeps no digit of a step on its way back. Stable noise
# takes such a point on itself, as far as the particle filter's grid reaches.
_FARTHEST_STATE, _FARTHEST_NOISE = 1e15, 1e60


@shared
def tape_bytes(n: int, d: int, k: int) -> float:
    """About what the gradient keeps, for n times, d states and k shocks."""
    return 16.0 * n * (1 + d) * (2 + d + k)


def check_size(n: int, d: int, k: int) -> None:
    """Refuse a model of n times, d states and k shocks, if it is too large."""
    if max(d, k) > MOST_STATES:
        count = f"{d:,} states" if d >= k else f"{k:,} shocks"
        raise ValueError(
            f"The series needs {count}, and the limit is {MOST_STATES:,}. A season needs one for "
            f"each step of its period, and an AR term one for each lag. {FEWER_STATES}"
        )
    if (needed := tape_bytes(n, d, k)) > MOST_BYTES:
        raise ValueError(f"{n:,} points and {d:,} states need {needed / 1e9:.1f} GB. {TOO_LONG}")


def check_range(rows: Array, *, noise_is_stable: bool) -> None:
    """Refuse a series, or any of a batch, with a point too far out for floating point."""
    for j, y in enumerate(rows := np.atleast_2d(rows)):
        _check_range(y, f", {j}" * (len(rows) > 1), noise_is_stable)


def _check_range(y: Array, column: str, noise_is_stable: bool) -> None:
    times = np.flatnonzero(~np.isnan(y))
    seen = y[times].astype(np.float64)
    sizes, limit, cause = np.abs(seen), _LARGEST, "whose square overflows"
    steps = np.abs(np.diff(seen.clip(-limit, limit)))
    steps = steps[steps > ROUNDING * sizes[1:]]
    if sizes.max(initial=0) <= limit and steps.size:
        farthest = _FARTHEST_NOISE if noise_is_stable else _FARTHEST_STATE
        sizes, limit = np.abs(seen - np.median(seen)), farthest * np.median(steps)
        cause = f"over {farthest:.0e} usual steps from the rest, too far for the filter's precision"
    if sizes.max(initial=0) > limit:
        time = times[sizes.argmax()]
        raise ValueError(
            f"observed is {y[time]:.3g} at position {time}{column}, a value {cause}. If it marks a "
            "missing value, write NaN. If it is real, rescale the series or take its logarithm"
        )
