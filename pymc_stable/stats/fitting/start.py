"""Starting values for a fit."""

import numpy as np

from pymc_stable._types import Array
from pymc_stable.parameterizations import tangent, translate
from pymc_stable.stats.functions import logpdf, ppf

_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_ALPHAS = (0.15, 0.2, 0.26, 0.33, 0.42, 0.53, 0.67, 0.85, 1.1, 1.3, 1.5, 1.7, 1.9)
_BETAS = (-0.9, -0.45, 0.0, 0.45, 0.9)
_CLUSTERS = 24


def quantile_starts(data: Array, unit: float, held: Array, parameterization: str) -> Array:
    """Rows of S0 parameters on a grid of shapes, the best match to the data's quantiles first.

    The five quantiles are those of McCulloch (1986).
    The grid keeps any alpha or beta that is `held`, in `parameterization`. The data's quartiles
    are `unit` apart, or would be but for ties.
    """
    axes = [grid if np.isnan(h) else [h] for grid, h in zip((_ALPHAS, _BETAS), held, strict=False)]
    alpha, beta = (axis.ravel() for axis in np.meshgrid(*axes))
    _, beta, _, _ = translate(alpha, beta, 0.0, 1.0, source=parameterization, target="S0")
    theirs, ours = np.quantile(data, _LEVELS), ppf(_LEVELS[:, None], alpha, beta)

    sigma = unit / (ours[3] - ours[1])
    mu = theirs[2] - sigma * ours[2]
    misfit = np.arcsinh(sigma * (ours - ours[2]) / unit * 4).T - np.arcsinh(
        (theirs - theirs[2]) / unit * 4
    )
    # A one-sided law must begin before the data does.
    edge = np.where(beta > 0, data.min(), data.max()) + beta * sigma * (tangent(alpha) - 1e-3)
    misses = (alpha < 1) & (np.abs(beta) == 1) & (beta * (mu - edge) > 0)
    rows = np.column_stack([alpha, beta, np.where(misses, edge, mu), sigma])
    return rows[np.argsort((misfit**2).sum(axis=1))]


def peak_starts(data: Array, parameters: Array, parameterization: str) -> Array:
    """Rows of `parameters` with mu moved to put the mode on another point, the likeliest first."""
    alpha, beta, mu, sigma = translate(*parameters, source=parameterization, target="S1")
    offsets = sigma * np.copysign(np.geomspace(1e-20, 1, 400), beta)
    mode = offsets[np.argmax(logpdf(offsets, alpha, beta, 0, sigma, parameterization="S1"))]

    ordered = np.sort(data)
    tightest = 1 + np.argsort(ordered[2:] - ordered[:-2])[:_CLUSTERS]
    nearest = np.argsort(np.abs(ordered - mu - mode))[:_CLUSTERS]
    locations = ordered[np.union1d(tightest, nearest)] - mode
    values = np.array(
        [logpdf(data, alpha, beta, m, sigma, parameterization="S1").sum() for m in locations]
    )
    order = np.argsort(-values)[: np.isfinite(values).sum()]
    return parameters + np.outer(locations[order] - mu, [0, 0, 1, 0])
