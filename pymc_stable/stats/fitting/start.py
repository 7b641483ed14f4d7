"""Starting values for a fit: the local maxima of a coarse map of the whole likelihood.

The map runs over a grid of shapes, over places for the peak among the data, and over scales. Each
shape's log density is tabulated against the log of the distance from its mode. A change of scale
is then a shift along the table, and the whole map is one look-up.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter

from pymc_stable._types import Array, Indices
from pymc_stable.parameterizations import tangent, translate
from pymc_stable.stats.fitting.likelihood import ALPHA, BETA, MU, SIGMA, Likelihood
from pymc_stable.stats.functions import logpdf

_ALPHAS = (0.15, 0.22, 0.3, 0.4, 0.52, 0.67, 0.85, 1.1, 1.35, 1.6, 1.85)
_BETAS = (-1.0, -0.8, -0.4, 0.0, 0.4, 0.8, 1.0)
_SCALES = 0.35 * np.arange(-3, 3)  # in log(sigma), times alpha, around a match of the medians
_STEP, _HALF = 0.1, 400  # a table has this many steps in the log distance, each side of 1
_MAPPED = 32  # a larger sample is stood in for by this many of its quantiles
_CLUSTERS = 24
_LOWEST_NEAR_EDGE = -8.0  # a standard log density that no point near an edge would have


class _Tables(NamedTuple):
    """Of standard laws in S0, a row for each."""

    mode: Array
    median: Array  # of the log distance from the mode
    logpdf: Array  # left of the mode, then right


def grid_maxima(likelihood: Likelihood, ordered: Array, least_alpha: float) -> tuple[Array, Array]:
    """Rows of parameters at the map's local maxima, the highest first, and their depths below it.

    `ordered` is the sorted sample. A depth is in the log-likelihood of at most 32 points.
    """
    held, free, form = likelihood.held, likelihood.free, likelihood.parameterization
    alphas = _ALPHAS if free[ALPHA] else (held[ALPHA],)
    betas = _BETAS if free[BETA] else (held[BETA],)
    tables = _tabulate(alphas, betas, form if form == "B" and not free[BETA] else "S0")
    # The axes are alpha, beta, peak and scale.
    alpha = np.reshape(alphas, (-1, 1, 1, 1))
    beta, mode, median = (
        np.reshape(v, (-1, len(betas), 1, 1)) for v in (betas, tables.mode, tables.median)
    )
    if form == "B" and free[BETA]:
        beta = translate(alpha, beta, 0.0, 1.0, source="S0", target="B")[BETA]
    stretch = translate(alpha, beta, 0.0, 1.0, source=form, target="S0")[SIGMA]

    points, weights = _representatives(ordered)
    peak = (_peaks(ordered) if free[MU] else held[MU, None])[:, None]
    scale = stretch * np.full(mode.shape, held[SIGMA])  # sigma in S0
    if free[SIGMA]:
        typical = np.median(np.abs(points - peak), axis=1, keepdims=True)
        typical = np.where(typical > 0, typical, likelihood.unit)
        scale = typical * np.exp(_SCALES / np.minimum(alpha, 1.2) - median)
    sigma = scale / stretch
    offset = translate(alpha, beta, 0.0, sigma, source=form, target="S0")[MU] + scale * mode
    if not free[MU]:
        peak = peak + offset

    heights = _look_up(tables, points - peak[..., None], scale, likelihood.unit) @ weights
    heights = heights - weights.sum() * np.log(scale / likelihood.unit)
    heights = np.where((alpha < least_alpha) & free[ALPHA], -np.inf, heights)
    profile = heights.max(axis=-1)
    tops = np.nonzero((profile == maximum_filter(profile, 3, mode="nearest")) & (profile > -np.inf))
    at = (*tops, heights.argmax(axis=-1)[tops])
    columns = [np.broadcast_to(p, heights.shape)[at] for p in (alpha, beta, peak - offset, sigma)]
    order = np.argsort(-profile[tops])
    return np.where(free, np.transpose(columns), held)[order], profile.max() - profile[tops][order]


def starts_past_limits(likelihood: Likelihood, ordered: Array) -> Array:
    """The map takes no account of limits, and the peak may lie beyond either end of the data."""
    unit, (first, middle, last), rows = likelihood.unit, np.quantile(ordered, [0, 0.5, 1]), []
    side = 1.0 if middle - first < last - middle else -1.0  # that of the longer tail
    for alpha, beta, lead in product((0.7, 1.2, 1.7), (0, 0.9 * side), (0, 2 * side * unit)):
        law = alpha, beta, (first if side > 0 else last) - lead, unit
        rows.append(translate(*law, source="S0", target=likelihood.parameterization))
    return np.unique(np.where(likelihood.free, rows, likelihood.held), axis=0)


def _look_up(tables: _Tables, distances: Array, scale: Array, unit: float) -> Array:
    """The standard log density at each distance from the mode, over each scale."""

    def steps(lengths: Array) -> Indices:
        return np.clip(np.log(lengths / unit) / _STEP, -1e4, 1e4).round().astype(np.int32)

    length = tables.logpdf.shape[-1]
    rows = 2 * length * np.arange(tables.mode.size, dtype=np.int32)
    index = steps(np.abs(distances)) - steps(scale)[..., None]
    np.clip(index, -_HALF, _HALF, out=index)
    index += rows.reshape(*tables.mode.shape, 1, 1, 1)
    index += np.where(distances > 0, length + _HALF, _HALF).astype(np.int32)
    return tables.logpdf.take(index)


@lru_cache(maxsize=8)
def _tabulate(alphas: tuple[float, ...], betas: tuple[float, ...], form: str) -> _Tables:
    alpha, beta = np.meshgrid(alphas, betas, indexing="ij")
    beta = translate(alpha, beta, 0.0, 1.0, source=form, target="S0")[BETA]
    mode = np.vectorize(_mode)(alpha, beta)
    logs: Array = _STEP * np.arange(-_HALF, _HALF + 1.0)
    alpha, beta, centre = (v[..., None, None] for v in (alpha, beta, mode))
    table = np.maximum(logpdf(centre + np.outer([-1, 1], np.exp(logs)), alpha, beta), -1e6)
    mass = np.exp(table + logs).sum(axis=-2).cumsum(axis=-1)
    return _Tables(mode, logs[np.argmax(mass >= mass[..., -1:] / 2, axis=-1)], table)


def _mode(alpha: float, beta: float) -> float:
    """In S0, to a fraction of the peak's width. A sharp peak is beside zeta."""
    beside_zeta = np.copysign(np.geomspace(1e-15, 1, 150), beta) - beta * tangent(alpha)
    x = np.append(beside_zeta, np.linspace(-1.5, 1.5, 61))
    return x[np.argmax(logpdf(x, alpha, beta))]


def _representatives(ordered: Array) -> tuple[Array, Array]:
    """Points and weights. The extremes are kept, since a light tail depends on them."""
    size, inner = ordered.size, _MAPPED - 2
    if size <= _MAPPED:
        return ordered, np.ones(size)
    ranks = (1 + (size - 2) * (np.arange(inner) + 0.5) / inner).astype(int)
    weights = np.pad(np.full(inner, (size - 2) / inner), 1, constant_values=1)
    return ordered[[0, *ranks, -1]], weights * _MAPPED / size


def _peaks(ordered: Array) -> Array:
    """Every point of a small sample. Else some quantiles, and the middles of the tightest runs."""
    if ordered.size <= _MAPPED:
        return np.unique(ordered)
    runs = np.maximum(ordered.size // np.array([3, 8, 32]), 2)
    tightest = [run // 2 + np.argmin(ordered[run:] - ordered[:-run]) for run in runs]
    spaced = (ordered.size * np.linspace(0.05, 0.95, 9)).astype(int)
    return np.unique(ordered[[*tightest, *spaced]])


def covering(parameters: Array, ordered: Array, parameterization: str) -> Array:
    """Move a one-sided law, if need be, to begin before the data does."""
    if parameters[ALPHA] >= 1 or abs(parameters[BETA]) < 1:
        return parameters
    alpha, beta, mu, sigma = translate(*parameters, source=parameterization, target="S0")
    lead = sigma * (beta * _mode(alpha, beta) + tangent(alpha))  # from the edge to the mode
    room = beta * (ordered[0 if beta > 0 else -1] - mu) + sigma * tangent(alpha)
    if room > 0 and logpdf(
        room, alpha, 1, 0, sigma, parameterization="S1"
    ) > _LOWEST_NEAR_EDGE - np.log(sigma):
        return parameters
    return parameters - [0, 0, beta * max(lead - min(lead / 2, sigma) - room, 0.0), 0]


def peak_starts(parameters: Array, ordered: Array, parameterization: str) -> tuple[Array, Array]:
    """Rows of `parameters` with the mode moved to another cluster of points, the likeliest first.

    Also returns how far each lowers the log-likelihood.
    """
    alpha, beta, mu, sigma = translate(*parameters, source=parameterization, target="S1")
    mode = sigma * (_mode(alpha, beta) + beta * tangent(alpha))
    tightest = 1 + np.argsort(ordered[2:] - ordered[:-2])[:_CLUSTERS]
    nearest = np.argsort(np.abs(ordered - mu - mode))[:_CLUSTERS]
    locations = np.unique([mu, *(ordered[[*tightest, *nearest]] - mode)])
    values = logpdf(ordered, alpha, beta, locations[:, None], sigma, parameterization="S1")
    depths = values[locations == mu].sum() - values.sum(axis=1)
    # A place within the peak's width of a better one is in the same basin.
    close, rising = np.diff(locations) < 4 * sigma * (alpha / 4) ** (1 / alpha), np.diff(depths) < 0
    outdone = np.append(close & rising, False) | np.append(False, close & ~rising)
    order = np.flatnonzero(~outdone & (locations != mu))
    order = order[np.argsort(depths[order])]
    return parameters + np.outer(locations[order] - mu, [0, 0, 1, 0]), depths[order]
