"""The same for a `StateSpace`, in which a future value is linear in the state and the shocks."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.joint_laws import STABLE
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.risk.dependence import check_independence
from pymc_stable.timeseries.risk.laws import KnownLaws
from pymc_stable.timeseries.risk.linear import Linear
from pymc_stable.timeseries.scores import PARTICLE_DRAWS
from pymc_stable.timeseries.state_space.fitted import batches, has_stable_terms, up_to
from pymc_stable.timeseries.state_space.kalman.entry import last_state, prediction_errors
from pymc_stable.timeseries.state_space.mixing.model import Model
from pymc_stable.timeseries.state_space.paths import first_redrawn, given_the_data
from pymc_stable.timeseries.state_space.smc.pilot import gaussian_approximation
from pymc_stable.timeseries.state_space.smc.scores import Scorer

_REMEDY = "Fit a Structural to the weighted sum itself, or put what moves them together in mu"
_DRAWS = 1000  # if each has mixing variables
_PARTICLES = 3200  # that are kept of each time's forecast, in all
_TOLERANCE = 0.08  # of each draw's scores, which sets how many particles the filter has


class _Sums(NamedTuple):
    """Each is a location and a sum of independent stable shocks, of which the first is Gaussian.

    The axes are of draws, of columns, of times and, but for the location, of shocks.
    """

    location: Array
    scales: Array
    alpha: Array
    beta: Array

    @classmethod
    def joined(cls, parts: Sequence[Sequence[Array]], columns: int) -> Self:
        """Of batches."""
        arrays = map(np.concatenate, zip(*parts, strict=True))
        return cls._make(a.reshape(-1, columns, *a.shape[1:]) for a in arrays)

    def of_portfolio(self, weights: Array, times: Indices | slice = slice(None)) -> Linear:
        held = np.flatnonzero(weights)
        location, scales, alpha, beta = (np.moveaxis(a[:, held][:, :, times], 1, -1) for a in self)
        scales, count = scales * weights[held], len(location)
        scales[..., 0, 0], scales[..., 0, 1:] = np.linalg.norm(scales[..., 0, :], axis=-1), 0
        scales, alpha, beta = (a.reshape(*a.shape[:2], -1) for a in (scales, alpha, beta))
        alpha, beta = (p if np.ptp(p, axis=1).any() else p[:, :1] for p in (alpha, beta))
        used = np.flatnonzero(scales.any(axis=(0, 1)) | (np.arange(scales.shape[2]) == 0))
        laws = KnownLaws(STABLE, alpha, beta, np.zeros((count, 1, 1))).of_shocks(used)
        return Linear(location @ weights[held], scales[..., used], laws, np.full(count, 1 / count))


def tails_ahead(
    fitted: FittedSeries,
    portfolios: Array,
    horizons: Sequence[int],
    probs: Array,
    rng: np.random.Generator,
) -> Array:
    if is_stable := has_stable_terms(fitted):
        fitted.thin(math.ceil(_DRAWS / fitted.chains))
    _check_dependence(fitted, portfolios)
    n = fitted.total - fitted.horizon
    is_new = is_stable and (first_redrawn(fitted) < n).any()
    repeats = round(_DRAWS / len(fitted)) if is_new else 1
    fitted.check_size(4 * max(repeats, 1) * sum(horizons) * fitted.columns.size * (1 + is_stable))
    parts: list[list[list[Array]]] = [[] for _ in horizons]
    for system, model in given_the_data(fitted, rng, repeats=max(repeats, 1)):
        mean, root = last_state(system)
        for horizon, kept in zip(horizons, parts, strict=True):
            kept.append(_sum_ahead(model, n, horizon, mean, root))
    tails = np.empty((4, probs.size, len(horizons), len(portfolios)))
    for i, horizon in enumerate(horizons):
        sums = _Sums.joined(parts[i], fitted.columns.size)
        runs, may_be_exact = (
            np.arange(len(sums.location)) if is_new else None,
            horizon == 1 and not is_new,
        )
        for j, weights in enumerate(portfolios):
            law = sums.of_portfolio(weights)._replace(runs=runs)
            tails[:, :, i, j] = law.tails(probs, rng, may_be_exact=may_be_exact)[..., 0]
    return tails


def tails_of_new_times(
    fitted: FittedSeries, portfolios: Array, probs: Array, rng: np.random.Generator
) -> Array:
    """The filter foresees nothing at a time with no value."""
    if is_stable := has_stable_terms(fitted):
        fitted.thin(math.ceil(PARTICLE_DRAWS / fitted.chains))
    _check_dependence(fitted, portfolios)
    table, times = fitted.rows(), np.arange(fitted.length, fitted.total)
    count = math.ceil(_PARTICLES / len(fitted)) if is_stable else 1
    fitted.check_size(12 * count * len(table) * times.size, "Test on fewer new times")
    scorer, parts = Scorer(table.shape, _TOLERANCE, rng), []
    for y, model in batches(fitted, reads_mixing=False):
        alpha, beta, mu, sigma = _terms(model, times)
        least_alpha = _terms(model, np.arange(fitted.total))[0].min(axis=1, keepdims=True)
        gains = _gains(model, _design(model, times), times) * (least_alpha < 2)
        shapes = _after(2, alpha), _after(0, beta)
        for mean, sd in scorer.forecasts(model, y, count, fitted.length):
            scales = _after(sd / math.sqrt(2), _scales(model, gains * sigma))
            parts.append([mean + (gains * mu).sum(axis=-1), scales, *shapes])
    sums = _Sums.joined(parts, len(table))
    tails = np.full((4, probs.size, times.size, len(portfolios)), np.nan)
    for j, weights in enumerate(portfolios):
        if (seen := np.flatnonzero(~np.isnan(table[weights != 0][:, times]).any(axis=0))).size:
            tails[:, :, seen, j] = sums.of_portfolio(weights, seen).tails(probs, rng)
    return tails


def _check_dependence(fitted: FittedSeries, portfolios: Array) -> None:
    """By a Gaussian filter's residuals, under one draw. The first only tell of the start."""
    if (held := np.flatnonzero(portfolios[0])).size > 1:
        y, model = next(batches(fitted, reads_mixing=False))
        system = gaussian_approximation(up_to(model, y.shape[1]).members(held), y[held])
        z, is_seen = prediction_errors(system)[0], ~np.isnan(system.y)
        z[~is_seen | (is_seen.cumsum(axis=1) <= model.start_mean.shape[1])] = np.nan
        pairs = np.triu(np.ones((held.size, held.size), bool), 1)
        check_independence(z.T * np.sign(portfolios[0, held]), pairs, _REMEDY)


def _terms(model: Model, times: Indices) -> list[Array]:
    """Each parameter, with axes of series, of times, and of the shocks and then the noise."""
    arrays = np.empty((4, len(model.noise.mu), times.size, model.selection.shape[-1] + 1))
    for array, shock, noise in zip(arrays, model.shock[:4], model.noise[:4], strict=True):
        array[..., :-1] = shock[..., times % shock.shape[2]].mT
        array[..., -1] = noise[:, times % noise.shape[1]]
    return list(arrays)


def _design(model: Model, times: Indices) -> Array:
    return _at(model.designs(), times)[:, :, 0] + np.zeros((len(model.noise.mu), times.size, 1))


def _at(matrices: Array, times: Indices) -> Array:
    return matrices[:, times] if matrices.shape[1] > 1 else matrices


def _gains(model: Model, effects: Array, times: Indices) -> Array:
    """Those of each shock and of the noise, from those of the states."""
    gains = (effects[:, :, None] @ _at(model.selections(), times))[:, :, 0]
    return np.insert(gains, gains.shape[-1], 1, axis=-1)


def _scales(model: Model, scales: Array) -> Array:
    """A weighted sum of joint shocks is one stable shock, which takes the place of the first."""
    if model.shock.is_joint():
        scales[..., 0], scales[..., 1:-1] = np.linalg.norm(scales[..., :-1], axis=-1), 0
    return scales


def _after(first: Array | float, rest: Array) -> Array:
    return np.insert(rest, 0, first, axis=-1)


def _sum_ahead(model: Model, n: int, horizon: int, mean: Array, root: Array) -> list[Array]:
    """That of the next values, from the last state, as if at one time."""
    times = np.arange(n, n + horizon)
    effects = _design(model, times)  # of each time's state on the sum
    on_last, transitions = np.zeros_like(effects[:, :1]), model.transitions()
    for t in range(horizon - 1, -1, -1):
        effects[:, t, None] += on_last
        on_last = effects[:, t, None] @ transitions[:, times[t] % transitions.shape[1]]
    alpha, beta, mu, sigma = _terms(model, times)
    gains, k = _gains(model, effects, times), model.selection.shape[-1]
    is_stable = np.r_[np.arange(k) < model.shock.mixed_rows(), bool(model.noise.mixing)]
    scales = _scales(model, gains * sigma)
    variance = ((on_last @ root) ** 2).sum(axis=2) / 2
    variance += (scales[..., ~is_stable] ** 2).sum(axis=(1, 2))[:, None]
    location = (on_last @ mean[..., None])[..., 0] + (gains * mu).sum(axis=(1, 2))[:, None]
    firsts: list[Array | float] = [np.sqrt(variance), 2, 0]
    parts = zip(firsts, (scales, alpha, beta), strict=True)
    return [
        location,
        *(_after(first, rest[..., is_stable].reshape(len(mean), 1, -1)) for first, rest in parts),
    ]
