"""What real samples hold that a stable law does not: gaps and ties.

An observation is an element of a vector, or a row of a matrix.
"""

import numpy as np

from pymc_stable._types import Array, Mask
from pymc_stable._validation import warn

TIE_REMEDIES = (
    "If the data are rounded, use RoundedStable, or stats.fit(..., width=). If these values are "
    "stale, as prices are on days with no trade, set them aside"
)
_DOMINANT = 0.25  # a share of equal values that lets a spike with alpha near 0.5 outbid the truth
_FEWEST_DOMINANT, _FEWEST_OTHERS = 5, 20


def present(name: str, observations: Array) -> Mask:
    """Say which observations have no missing value. Warn of the others, and refuse infinities."""
    if infinite := np.count_nonzero(np.isinf(observations)):
        raise ValueError(
            f"{name} has {infinite} infinite values: look for a division by 0 or a log of 0, and "
            "remove them or set them to NaN"
        )
    kept = ~np.isnan(observations).any(axis=tuple(range(1, observations.ndim)))
    if not kept.all():
        what = "missing values" if observations.ndim == 1 else "rows with missing values"
        warn(f"{name} has {np.sum(~kept)} {what} (NaN). The fit uses the other {kept.sum()}")
    return kept


def warn_of_ties(name: str, observations: Array, remedies: str = TIE_REMEDIES) -> bool:
    """Warn if equal observations, all finite, can move an estimate by about its standard error.

    Of n points, each surplus one moves an estimate by its influence over sqrt(n), in standard
    errors, and a row has the influence of all its columns. A value's surplus is its count less what
    its neighbours' counts explain, so a fine grid has next to none, however many points share a
    tick. Returns whether it warned.
    """
    size = len(observations)
    axis = 0 if observations.ndim > 1 else None
    values, counts = np.unique(observations, return_counts=True, axis=axis)
    if counts.max(initial=0) < 3:
        return False

    padded = np.pad(counts, 1, constant_values=1)
    usual = (size - counts) / max(counts.size - 1, 1)  # above 1 in a bootstrap sample
    expected = np.maximum((padded[:-2] + padded[2:]) / 2, np.clip(usual, 1, 2))
    surplus = counts - expected - 3 * np.sqrt(expected - 1)  # beyond chance
    shifts = surplus * values[0].size * _influence(values, observations) / np.sqrt(size)
    is_dominant = counts.max() >= max(_DOMINANT * size, _FEWEST_DOMINANT)
    if not is_dominant and shifts.max() < 1:
        return False
    worst = np.argmax(counts if is_dominant else shifts)
    if observations.ndim == 1 and worst in (0, counts.size - 1) and remedies is TIE_REMEDIES:
        remedies = (
            f"They lie at an end, so if that is a limit or a cap, use pm.Censored. {remedies}"
        )
    warn(
        f"{name} has ties: {counts[worst]} of its {size} observations equal "
        f"{(values[worst] + 0.0).tolist()}. A stable law gives none, and so many can move the "
        f"estimates of alpha and sigma by a standard error or far more. {remedies}"
    )
    return True


def warn_of_stale_values(name: str, values: Array, width: Array) -> None:
    """Warn of a spike of rounded values, all finite, that rounding does not explain.

    One bin towers over its neighbours only if the bins are wide. Then those neighbours hold a
    share 1 - 3^-alpha of the other points, which is over a quarter for any alpha above 0.3.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if values.size - counts.max(initial=0) < _FEWEST_OTHERS:
        return
    value, ties = distinct[counts.argmax()], counts.max()
    beside = np.count_nonzero(np.abs(values - value) < 1.5 * width) - ties
    if ties > 2 * beside + np.sqrt(values.size) and beside < 0.15 * (values.size - ties):
        warn(
            f"{name} has ties that rounding does not explain: {ties} of its {values.size} "
            f"observations equal {value + 0.0}, but only {beside} are in the next bins. They can "
            "pull alpha and sigma far down. If they are stale, set them aside; else check width"
        )


def _influence(values: Array, observations: Array) -> Array:
    """About 1 in the body, where sigma moves most. In a tail alpha does, as the distance's log."""
    lower, middle, upper = np.quantile(observations, [0.25, 0.5, 0.75], axis=0)
    distances = np.abs(values - middle) / np.where(upper > lower, (upper - lower) / 2, np.inf)
    return 2 * np.log(distances.reshape(len(values), -1).max(axis=1, initial=np.exp(0.5)))
