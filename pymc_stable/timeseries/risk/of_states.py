"""The same for a `StateSpace`, in which a future value is linear in the state and the shocks."""

import math
from collections.abc import Sequence

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.garch.elliptical import STABLE
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.risk.laws import KnownLaws
from pymc_stable.timeseries.risk.linear import Linear
from pymc_stable.timeseries.scores import PARTICLE_DRAWS
from pymc_stable.timeseries.state_space.fitted import has_stable_terms, models
from pymc_stable.timeseries.state_space.kalman.entry import last_state
from pymc_stable.timeseries.state_space.mixing.model import Model, gaussian_system
from pymc_stable.timeseries.state_space.paths import first_unseen, given_the_data
from pymc_stable.timeseries.state_space.smc.candidates import non_gaussian_terms
from pymc_stable.timeseries.state_space.smc.scores import Scorer

_DRAWS = 1000  # if each has mixing variables to move
_PARTICLES = 3200  # that are kept of each time's forecast, in all
_TOLERANCE = 0.08  # of each draw's scores, which sets how many particles the filter has


def tails_ahead(
    fitted: FittedSeries,
    portfolios: Array,
    horizons: Sequence[int],
    probs: Array,
    rng: np.random.Generator,
) -> Array:
    if has_stable_terms(fitted):
        fitted.thin(math.ceil(_DRAWS / fitted.chains))
    is_new = has_stable_terms(fitted) and first_unseen(fitted) < fitted.total - fitted.horizon
    repeats = round(_DRAWS / len(fitted)) if is_new else 1
    sums: list[list[tuple[Array, ...]]] = [[] for _ in horizons]
    for y, model, longer in given_the_data(fitted, rng, repeats=max(repeats, 1)):
        mean, root = last_state(gaussian_system(model, y, np))
        for horizon, kept in zip(horizons, sums, strict=True):
            kept.append(_sum_ahead(longer, y.size, horizon, mean, root))
    pairs = zip(horizons, sums, strict=True)
    runs = np.arange(len(sums[0])) if is_new else None
    laws = ((h, _linear(kept, portfolios)._replace(runs=runs)) for h, kept in pairs)
    tails = [law.tails(probs, rng, may_be_exact=h == 1 and not is_new) for h, law in laws]
    return np.stack(tails, axis=2)


def tails_of_new_times(
    fitted: FittedSeries, portfolios: Array, probs: Array, rng: np.random.Generator
) -> Array:
    """The filter foresees nothing at a time with no value."""
    y, kept = np.asarray(fitted.y), list[tuple[Array, ...]]()
    if is_stable := has_stable_terms(fitted):
        fitted.thin(math.ceil(PARTICLE_DRAWS / fitted.chains))
    scorer = Scorer(y, _TOLERANCE, rng)
    times = fitted.length + np.flatnonzero(~np.isnan(y[fitted.length :]))
    for _, model in models(fitted, reads_mixing=False):
        alpha, beta, mu, sigma = _terms(model, times)
        gains = np.c_[_design(model, times) @ model.selection, np.ones(times.size)]
        gains *= np.isin(np.arange(gains.shape[1]), list(non_gaussian_terms(model)))
        shapes = np.c_[np.full(times.size, 2), alpha], np.c_[np.zeros(times.size), beta]
        count = math.ceil(_PARTICLES / len(fitted)) if is_stable else 1
        for mean, sd in scorer.forecasts(model, count)[..., times]:
            scales = np.c_[sd / math.sqrt(2), gains * sigma]
            kept.append((mean + (gains * mu).sum(axis=1), scales, *shapes))
    tails = np.full((4, probs.size, y.size, 1), np.nan)
    tails[:, :, times, 0] = _linear(kept, portfolios).tails(probs, rng)
    return tails[:, :, fitted.length :]


def _terms(model: Model, times: Indices) -> list[Array]:
    """Each parameter, with a row for each time, and a column for each shock and for the noise."""
    k, pairs = model.selection.shape[1], zip(model.shock[:4], model.noise[:4], strict=True)
    return [
        np.c_[
            np.broadcast_to(shock[:, times % shock.shape[1]].T, (times.size, k)),
            noise[times % noise.size],
        ]
        for shock, noise in pairs
    ]


def _design(model: Model, times: Indices) -> Array:
    return model.design[times] if model.design.ndim > 1 else np.tile(model.design, (times.size, 1))


def _sum_ahead(model: Model, n: int, horizon: int, mean: Array, root: Array) -> tuple[Array, ...]:
    """That of the next values, from the last state. The Gaussian terms make the first shock."""
    times = np.arange(n, n + horizon)
    effects = _design(model, times)  # of each time's state on the sum
    for t in range(horizon - 2, -1, -1):
        effects[t] += effects[t + 1] @ model.transition
    (alpha, beta, mu, sigma), on_last = _terms(model, times), effects[0] @ model.transition
    gains, k = np.c_[effects @ model.selection, np.ones(horizon)], model.selection.shape[1]
    is_stable = np.r_[np.arange(k) < model.shock.mixed_rows(), bool(model.noise.mixing)]
    scales = gains * sigma
    gaussian = math.sqrt(np.sum((on_last @ root) ** 2) / 2 + np.sum(scales[:, ~is_stable] ** 2))
    parts = zip((gaussian, 2, 0), (scales, alpha, beta), strict=True)
    rows = (np.r_[first, rest[:, is_stable].ravel()][None] for first, rest in parts)
    return np.array([on_last @ mean + (gains * mu).sum()]), *rows


def _linear(kept: list[tuple[Array, ...]], portfolios: Array) -> Linear:
    location, scales, alpha, beta = (np.array(each) for each in zip(*kept, strict=True))
    alpha, beta = (p if np.ptp(p, axis=1).any() else p[:, :1] for p in (alpha, beta))
    laws, weight = KnownLaws(STABLE, alpha, beta, np.zeros((len(kept), 1, 1))), portfolios.item()
    used = np.flatnonzero(scales.any(axis=(0, 1)) | (np.arange(scales.shape[2]) == 0))
    shares = np.full(len(kept), 1 / len(kept))
    return Linear(weight * location, weight * scales[..., used], laws.of_shocks(used), shares)
