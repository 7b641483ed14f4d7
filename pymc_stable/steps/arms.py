"""Spot the S1 and B models in which a chain may never cross alpha = 1. See `s0_chart`."""

import numpy as np

from pymc_stable.steps.model_split import ModelSplit

# n points fix an alpha near 1 to about 1.2 / sqrt(n); this is four of those.
_REACH = 4.8
_FAR = 20.0  # A move this long takes a transformed variable to the end of its support.


def variables_with_two_arms(split: ModelSplit, position: np.ndarray) -> list[str]:
    """Name the observed Stables whose alpha may lie either side of 1, with no move between.

    The moves exist only if the step owns the location, and one alpha for all the data.
    """
    names = []
    for law in split.likelihoods:
        behind_alpha = split.coordinates_behind([law.alpha])
        owns_mu = all(var in split.vars for var in split.inputs_of([law.mu]))
        if law.parameterization == "S0" or (owns_mu and behind_alpha.sum() <= 1):
            continue
        evaluate = split.interpret([law.alpha, law.beta, law.observed])
        alpha, beta, _ = np.broadcast_arrays(*evaluate(position))
        _, group, sizes = np.unique(alpha, return_inverse=True, return_counts=True)
        is_near = np.abs(alpha - 1) * np.sqrt(sizes[group].reshape(alpha.shape)) < _REACH
        with np.errstate(all="ignore"):
            low, high = (evaluate(position + sign * _FAR * behind_alpha)[0] for sign in (-1, 1))
        if np.any(is_near & (beta != 0) & ((low - 1) * (high - 1) < 0)):
            names.append(law.variable.name)
    return names
