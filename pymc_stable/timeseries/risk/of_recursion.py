"""The tails of an `ARMA` or a `GARCH`: over some steps from its end, or at each of its new times.

A portfolio is a row of weights. The results are as `simulated_tails` gives them, with a last axis
of portfolios.
"""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from pymc_stable._types import Array
from pymc_stable.stats.multivariate import times
from pymc_stable.timeseries.garch.fitted import Draw, Simulator
from pymc_stable.timeseries.garch.joint_gaps import gap_filter_for
from pymc_stable.timeseries.garch.order import LAGS, POWER
from pymc_stable.timeseries.garch.particles import LOCATION, SCALE
from pymc_stable.timeseries.garch.simulation import go_on
from pymc_stable.timeseries.garch.state import LEVEL
from pymc_stable.timeseries.joint_laws import NORMAL
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.risk.dependence import check_independence
from pymc_stable.timeseries.risk.laws import KnownLaws
from pymc_stable.timeseries.risk.linear import Linear
from pymc_stable.timeseries.risk.shocks import Shocks, shocks_of
from pymc_stable.timeseries.risk.simulation import simulated_tails

_GAP_DRAWS, _STATES_OF_A_RUN = 400, 50  # runs of the filter, if new points have gaps
_GAP_ERROR = 0.16  # of a draw's scores, which sets the filter's size. A limit averages over draws.
_REMEDY = (
    "Give innovation_dist a joint law, such as MvStable.dist(alpha, chol=chol) or "
    "pm.MvStudentT.dist(nu, chol=chol) with free correlations, and sample again"
)


def tails_ahead(
    fitted: FittedSeries,
    portfolios: Array,
    horizons: Sequence[int],
    probs: Array,
    rng: np.random.Generator,
) -> Array:
    """With an axis of horizons before that of the portfolios."""
    simulator = _simulator(fitted, rng)
    gap_filter, order = gap_filter_for(simulator, _GAP_DRAWS, rng), simulator.order
    drawn, parts, runs, is_filtered = [], [], list[int](), False
    for draw in simulator:
        first, n, share = draw.end(), len(draw.y), draw.repeats / len(fitted)
        run = partial(gap_filter.last_states, draw, draw.y[:first], _STATES_OF_A_RUN)
        if len((found := [run()])[0]) > 1:
            found += [run() for _ in range(round(_GAP_DRAWS * share) - 1)]
        weights = draw.weights[:, : LAGS + order.ar_lags + order.ma_lags]
        rest = weights, draw.floors[:, first:], draw.mu[first:]
        for states in found:
            drawn += [draw.law] * len(states)
            parts += [(state, *rest, share / len(found) / len(states)) for state in states]
            runs += [runs[-1] + 1 if runs else 0] * len(states)
            is_filtered |= len(states) > 1
    states, weights, floors, mu, shares = (np.array(each) for each in zip(*parts, strict=True))
    shocks = shocks_of(simulator.innovation, drawn, range(first, fitted.total))
    _check_dependence(simulator, draw, shocks, portfolios)
    tails = np.empty((4, probs.size, len(horizons), len(portfolios)))
    is_one_step = np.equal(horizons, 1) & (first == n and not is_filtered)
    if is_one_step.any():
        zeros = np.zeros((*states.shape[:2], 1, 1))
        location = mu[:, :1] + go_on(order, states, weights, floors[..., :1], zeros)[..., 0].mT
        scale = (states[..., LEVEL] ** (1 / weights[..., POWER]))[:, None]
        now = shocks_of(simulator.innovation, drawn, range(n, n + 1))
        tails[:, :, is_one_step] = _of_portfolios(
            np.stack([location, scale], axis=1), now, shares, portfolios, probs, rng
        )
    if (ends := np.array(horizons)[~is_one_step] - 1).size:

        def sample(count: int) -> tuple[Array, Array]:
            z, chances = shocks.draw((len(mu), count, *mu.shape[1:]), portfolios.sum(axis=0), rng)
            d = go_on(order, states, weights, floors, z.transpose(0, 3, 1, 2)).clip(-1e300, 1e300)
            sums = (d + mu.mT[:, :, None])[..., n - first :].cumsum(axis=-1)[..., ends]
            return (np.moveaxis(sums, 1, -1) @ portfolios.T).reshape(len(mu), count, -1), chances

        held = np.flatnonzero(portfolios.any(axis=0))
        each = [shocks.laws.of_shocks(held[[j]]).sides_with_no_mean() for j in range(held.size)]
        sides = np.max(np.transpose(each)[:, None] * (portfolios[:, held] != 0), axis=-1)
        later = simulated_tails(
            sample,
            mu[0].size,
            shares,
            np.tile(sides, ends.size),
            probs,
            np.array(runs) if is_filtered else None,
        )
        tails[:, :, ~is_one_step] = later.reshape(4, probs.size, ends.size, -1)
    return tails


def tails_of_new_times(
    fitted: FittedSeries, portfolios: Array, probs: Array, rng: np.random.Generator
) -> Array:
    """With an axis of times before that of the portfolios."""
    simulator, new = _simulator(fitted, rng), slice(fitted.length, None)
    gap_filter = gap_filter_for(simulator, _GAP_DRAWS, rng, _GAP_ERROR)
    drawn, shares, forecasts = [], [], []
    for draw in simulator:
        repeats = draw.repeats * math.ceil(_GAP_DRAWS / len(fitted))
        if any(simulator.order[:2]) or np.isnan(draw.y).any():
            runs = gap_filter(draw._replace(repeats=repeats), draw.y, pit=False)
            found = [(tuple(results[[LOCATION, SCALE], new]), share) for results, share in runs]
        else:
            found = [((draw.mu[new], simulator.scales(draw, fitted.length)), repeats)]
        drawn += [draw.law] * len(found)
        forecasts += [forecast for forecast, _ in found]
        shares += [share for _, share in found]
    shocks = shocks_of(simulator.innovation, drawn, range(fitted.length, fitted.total))
    _check_dependence(simulator, draw, shocks, portfolios)
    return _of_portfolios(forecasts, shocks, np.divide(shares, sum(shares)), portfolios, probs, rng)


def _simulator(fitted: FittedSeries, rng: np.random.Generator) -> Simulator:
    if fitted.y is not None and np.isnan(fitted.y[fitted.length :]).any():
        fitted.thin(math.ceil(_GAP_DRAWS / fitted.chains))
    return Simulator(fitted, rng)


def _of_portfolios(
    forecasts: Iterable[Iterable[Array]],
    shocks: Shocks,
    shares: Array,
    portfolios: Array,
    probs: Array,
    rng: np.random.Generator,
) -> Array:
    """One step ahead. For each draw, a forecast is the columns' locations and scales by time."""
    tails, is_shifted = [], shocks.centre.any()
    for weights in portfolios:
        held, locations, scales = np.flatnonzero(weights), [], []
        for i, (location, scale) in enumerate(forecasts):
            centre = location + scale * shocks.centre[i] if is_shifted else location
            locations.append(np.einsum("tj,j->t", centre, weights))
            if shocks.factor is None:
                scales.append((scale * shocks.width[i])[:, held] * weights[held])
            else:
                rows = shocks.factor[i][:, held].mT
                parts = times(rows[0] if len(rows) == 1 else rows, scale[:, held] * weights[held])
                scales.append(np.sqrt(np.einsum("tj,tj->t", parts, parts))[:, None])
        law = Linear(np.array(locations), np.array(scales), shocks.laws.of_shocks(held), shares)
        tails.append(law.tails(probs, rng))
    return np.stack(tails, axis=-1)


def _check_dependence(simulator: Simulator, draw: Draw, shocks: Shocks, portfolios: Array) -> None:
    held = np.flatnonzero(portfolios[0])
    is_normal = isinstance(shocks.laws, KnownLaws) and shocks.laws.family == NORMAL
    is_apart = np.triu(np.ones((held.size, held.size), bool), 1)
    if shocks.factor is not None:
        rows = shocks.factor[:: 1 + len(shocks.factor) // 20, 0][:, held]
        is_apart &= ~(rows @ rows.mT).any(axis=0)
    if is_apart.any():
        z = simulator.residuals(draw)[:, held] * np.sign(portfolios[0, held])
        # Any other joint law has its extremes together.
        check_independence(z, is_apart, _REMEDY, sizes_too=shocks.factor is None or is_normal)
