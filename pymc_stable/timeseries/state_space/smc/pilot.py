"""From a Gaussian filter's errors: how large each stable term may need to be, and where."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import gamma

from pymc_stable._types import Array, Mask
from pymc_stable.timeseries.state_space.kalman.entry import prediction_errors
from pymc_stable.timeseries.state_space.kalman.update import System
from pymc_stable.timeseries.state_space.mixing.model import (
    Model,
    Term,
    gaussian_system,
    with_noise_states,
)
from pymc_stable.timeseries.state_space.smc.terms import by_time, in_steps, non_gaussian_terms

LOOKAHEAD = 12  # informative times, for which an outlier's explanation may stay in doubt
_HEADROOM = 7.0  # the posterior of a mixing variable falls by e^-10 in this distance
_HIGHEST = 300.0
_WEAK = 0.05  # of a shock's mean effect on y: below this, as with a dummy regressor, it is hidden
_LONGEST_UNINFORMATIVE = 200  # observed times, after which one counts as informative
_OUTLIER = 2.5  # standard deviations


class StableTerm(NamedTuple):
    """As in `terms.py`."""

    number: int
    term: Term
    largest_needed: Array  # the mixing variable that would explain the largest residual nearby


class Pilot(NamedTuple):
    """Of a series or a batch, under given parameters. Only its terms hold mixing variables."""

    stable_terms: list[StableTerm]
    top: float  # no larger value of a mixing variable matters
    is_informative: Mask  # at a time's last step: whether y would show a large value of each term
    is_outlier: Mask  # at each time
    largest_error: Array  # near each step
    width: int  # the number of steps in a time


def gaussian_approximation(model: Model, y: Array) -> System:
    """The system with alpha = 2 in each term."""
    return gaussian_system(model.with_mixing((), ()), y, np)


def pilot_filter(model: Model, y: Array) -> Pilot | None:
    """None if no term is stable, or nothing is seen."""
    terms, is_seen = non_gaussian_terms(model), ~np.isnan(model.in_rows(y))
    if not terms or not is_seen.any():
        return None
    system, (p, n) = gaussian_approximation(model, y), is_seen.shape[-2:]
    residual, sd = by_time(model, np.abs(prediction_errors(system)))
    gains, loads = _gains(model)
    units = _units(is_seen, sd, gains * (loads * system.shock_sd)[..., None, :]) if p > 1 else 1.0
    gains, is_present = gains / np.atleast_2d(units)[..., None, :, :], is_seen.any(axis=-2)
    shocks = {j: slice(j, j + term.sigma.shape[-2]) for j, term in terms.items()}
    shocks.pop(system.shock_sd.shape[-2], None)

    is_informative = is_present.copy()
    for rows in shocks.values():
        gain = gains[..., rows, :, :].max(axis=-3)
        least = _WEAK * gain.max(axis=-2).mean(axis=-1, keepdims=True)
        is_informative &= maximum_filter1d((gain * is_seen).max(axis=-2) >= least, p)  # in turns
    is_informative |= is_present & (is_present.cumsum(axis=-1) % _LONGEST_UNINFORMATIVE == 0)
    # A stretch ends at each informative time. The series lie end to end, with room between them.
    stretch = is_informative.cumsum(axis=-1) - is_informative
    stretch += (n + LOOKAHEAD) * np.arange(stretch.size // n).reshape(*stretch.shape[:-1], 1)

    def nearby(values: Array) -> Array:
        largest = np.zeros(stretch.max() + 1)
        np.maximum.at(largest, stretch.ravel(), (values * is_seen).max(axis=-2).ravel())
        return maximum_filter1d(largest, 2 * LOOKAHEAD + 1)[stretch][..., None, :]

    errors, stable_terms = in_steps(model, nearby(residual * sd / units) * units), []
    for number, term in terms.items():
        scale, alpha = term.sigma[..., 0, :], np.minimum(term.alpha, 2 - 1e-12)
        if number in shocks:
            each = [
                in_steps(model, nearby(gains[..., j, :, :]) * loads[..., j, None, :] * units)
                for j in range(number, shocks[number].stop)
            ]
            scale = np.hypot.reduce(np.stack(each, axis=-2) * term.sigma, axis=-2)
        sizes = np.divide(errors, scale, out=np.ones(errors.shape), where=scale > 0)
        tails = 2 / math.pi * gamma(alpha) * np.sin(math.pi * alpha / 2)  # P(|X| > x) x^alpha
        largest_needed = (alpha * np.log(np.fmax(sizes, 1)) - np.log(tails)) * (term.alpha < 2)
        stable_terms.append(StableTerm(number, term, np.fmax(largest_needed, 3).clip(0, _HIGHEST)))
    top = max(float(each.largest_needed.max(initial=5.0)) for each in stable_terms) + _HEADROOM
    is_outlier = (residual > _OUTLIER) & (residual * sd > by_time(model, errors) / 4)
    is_last = np.arange(p)[:, None] == p - 1
    is_informative = in_steps(model, is_informative[..., None, :] & is_last)
    return Pilot(stable_terms, top, is_informative, is_outlier.any(axis=-2), errors, p)


def _gains(model: Model) -> tuple[Array, Array]:
    """The size of each shock's first effect on each value, if it moves the state by 1, in time.

    Second comes the distance by which a unit of it does move the state.
    """
    (transitions, selections), designs = with_noise_states(model, np), model.designs()
    loads = np.hypot.reduce(selections, axis=-2, keepdims=True, initial=0.0)
    moved = np.divide(selections, loads, out=np.zeros(selections.shape), where=loads > 0)
    gains = designs @ moved
    for _ in range(moved.shape[-2] - 1):
        if (is_seen := gains.any(axis=(-3, -2), keepdims=True)).all():
            break
        moved = transitions @ moved
        gains = np.where(is_seen, gains, designs @ moved)
    return np.abs(gains).swapaxes(-3, -1), loads[..., 0, :].mT


def _units(is_seen: Mask, sd: Array, effects: Array) -> Array:
    """About each column's usual error. Its `sd` lacks the shocks that an earlier one showed."""
    logs = np.log(np.hypot(sd, np.hypot.reduce(effects, axis=-3)))
    count = is_seen.sum(axis=-1, keepdims=True).clip(1)
    return np.exp(logs.sum(axis=-1, keepdims=True, where=is_seen) / count)
