"""Refuse to add up columns that a model takes for independent, if they plainly are not."""

import math

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from pymc_stable._types import Array, Mask

_CHANCE, _SLIGHT = 1e-4, 0.1  # of a false alarm; a correlation that does not matter


def check_independence(z: Array, is_apart: Mask, remedy: str, *, sizes_too: bool = True) -> None:
    """Of those pairs of the residuals' columns."""
    kinds = {"residuals": z}
    if sizes_too:
        kinds["residuals' sizes"] = np.abs(z - np.nanmedian(z, axis=0))
    for kind, values in kinds.items():
        ranks, is_seen = rankdata(values, axis=0, nan_policy="omit"), 1.0 * ~np.isnan(values)
        ranks = np.nan_to_num((ranks - np.nanmean(ranks, axis=0)) / np.nanstd(ranks, axis=0))
        counts = (is_seen.T @ is_seen)[is_apart].clip(1)
        each = (ranks.T @ ranks)[is_apart] / counts
        # Many slight correlations add up, so their sum is tested too, as one more pair.
        together = each.sum() * 2 / z.shape[1], each @ np.sqrt(counts) / math.sqrt(each.size)
        sizes, scores = np.r_[each, together[0]], np.r_[each * np.sqrt(counts), together[1]]
        if ((np.abs(sizes) > _SLIGHT) & (np.abs(scores) > -ndtri(_CHANCE / scores.size))).any():
            raise ValueError(
                "weights cannot be used: the model takes its columns to be independent, but their "
                f"{kind} have a rank correlation of up to {np.abs(each).max():.2f}, so "
                f"the portfolio's risk would be wrong. {remedy}"
            )
