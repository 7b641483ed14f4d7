"""The likelihood after a change to a few times, at a cost that is free of the series' length.

The likelihood is split at any time t into the filter's belief, given the data up to t, and a
*message* that holds all that the later data say of the state x. A message is d equations,
`z = H x + L e`, where e is standard normal. That form allows a later y that has no noise. Both
halves are brought up to date only as far as they are asked for.

This is Gerlach, Carter and Kohn's (2000) idea, in square roots.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from pymc_stable._kernels.jit.decorators import inline, inner
from pymc_stable._types import Array, Indices
from pymc_stable.timeseries.state_space.kalman.givens import padded, triangulate
from pymc_stable.timeseries.state_space.kalman.update import (
    Bench,
    System,
    advance,
    aim,
    design_at,
    new_beliefs,
    new_bench,
)

_LARGEST = 1e50  # an explosive transition would make an equation overflow


class Track(NamedTuple):
    """Log-likelihoods here leave out the powers of 2 pi."""

    bench: Bench
    beliefs: Array  # (3 + n, ...): that before each time, that after the last, and two spare
    past: Array  # (1 + n,): the log-likelihood of the data before each time
    messages: Array  # (n, d, 2 d + 1): [H, z, L], of the data after each time
    future: Array  # (n,): the log of the factor that each message leaves out
    valid: Indices  # (2,): the last belief that is up to date, and the first such message
    equations: Array  # (1 + d, ...): scratch, with [H, z, L, noise, shocks] in each row
    sources: Array  # scratch: L's columns and any others, with an element for each equation
    nothing: Array


@register_jitable
def new_track(system: System) -> Track:
    n, (d, k) = system.y.size, system.selection.shape
    messages = np.empty((n, d, 2 * d + 1))
    for i in range(d):  # no data: x is not in the equations
        for j in range(2 * d + 1):
            messages[n - 1, i, j] = 1.0 if j == 1 + d + i else 0.0
    valid = np.zeros(2, np.int64)
    valid[1] = n - 1
    equations = np.zeros((1 + d, padded(2 * d + 2 + k)))
    sources = np.zeros((1 + d + max(d, k), padded(1 + d)))
    halves = new_beliefs(system, 3 + n), np.zeros(1 + n), messages, np.zeros(n)
    return Track(new_bench(system), *halves, valid, equations, sources, np.empty(0))


@inline
def forget(track: Track, first: int, last: int) -> None:
    """Note that the terms from time `first` to time `last` have changed."""
    track.valid[0], track.valid[1] = min(track.valid[0], first), max(track.valid[1], last)


@inner
def step_past(system: System, track: Track, t: int, before: Array, after: Array) -> float:
    """Take a belief past time t, and return the log-density of y[t]."""
    aim(system, track.bench, t)
    surprise = advance(system, track.bench, t, before, after, track.nothing)
    return -math.log(after[0, 0]) - surprise**2 / 2


@inner
def reach(system: System, track: Track, first: int, last: int) -> None:
    """Bring up to date the belief before time `first`, and the message after time `last`."""
    for t in range(track.valid[0], first):
        gained = step_past(system, track, t, track.beliefs[t], track.beliefs[t + 1])
        track.past[t + 1], track.valid[0] = track.past[t] + gained, t + 1
    for t in range(track.valid[1], last, -1):
        _write_equations(system, track, t)
        track.future[t - 1] = track.future[t] + _drop_an_equation(system, track, t - 1)
        track.valid[1] = t - 1


@inner
def _write_equations(system: System, track: Track, t: int) -> None:
    """Add y[t] to its message, and put the state at t - 1 and the shocks in place of that at t."""
    (d, k), message, weights = system.selection.shape, track.messages[t], track.sources[0]
    seen, first = not math.isnan(system.y[t]), design_at(system, t)
    for e in range(1 + d):
        equation = track.equations[e]
        for j in range(equation.size):
            equation[j] = message[e, j] if e < d and d <= j <= 2 * d else 0.0
        for i in range(d):
            weights[i] = message[e, i] if e < d else system.design[first + i] if seen else 0.0
        if e == d:
            equation[d] = system.y[t] - system.noise_mean[t] if seen else 0.0
            equation[2 * d + 1] = system.noise_sd[t] if seen else 1.0
        for i in range(e if e < d else 0, d):
            for m in range(d):
                equation[m] += weights[i] * system.transition[i, m]
            for j in range(k):
                load = weights[i] * system.selection[i, j]
                equation[d] -= load * system.shock_mean[j, t]
                equation[2 * d + 2 + j] += load * system.shock_sd[j, t]


@inner
def _drop_an_equation(system: System, track: Track, t: int) -> float:
    """Mix the equations until the last is free of x. Condition on it, and return its density."""
    (d, k), message, equations = system.selection.shape, track.messages[t], track.equations
    sources = track.sources[: 1 + d + k]
    triangulate(equations, d, track.nothing)
    for j in range(len(sources)):
        for e in range(1 + d):  # the last comes first
            sources[j, e] = equations[e - 1 if e else d, 1 + d + j]
    triangulate(sources, 1 + d, track.nothing)
    surprise = equations[d, d] / sources[0, 0]
    log_density = -math.log(abs(sources[0, 0])) - surprise**2 / 2
    for e in range(d):
        largest = 0.0
        for m in range(d):
            message[e, m] = equations[e, m] if m >= e else 0.0
            message[e, 1 + d + m] = sources[1 + m, 1 + e] if m <= e else 0.0
            largest = max(largest, abs(message[e, m]))
        message[e, d] = equations[e, d] - sources[0, 1 + e] * surprise
        if largest > _LARGEST:
            log_density -= math.log(largest)
            for j in range(2 * d + 1):
                message[e, j] /= largest
    return log_density


@inner
def log_future(track: Track, t: int, belief: Array) -> float:
    """The log-likelihood of the data after time t, given a belief at t. `reach` comes first."""
    message, errors = track.messages[t], track.equations[0]
    d = len(message)
    sources = track.sources[: 2 * d]
    for e in range(d):
        errors[e] = message[e, d]
        for m in range(e, d):
            errors[e] -= message[e, m] * belief[1 + d, 1 + m]
        for j in range(d):
            sources[j, e], load = message[e, 1 + d + j], 0.0
            for m in range(max(e, j), d):
                load += message[e, m] * belief[1 + j, 1 + m]
            sources[d + j, e] = load
    triangulate(sources, d, track.nothing)
    total = track.future[t]
    for e in range(d):
        surprise = errors[e] / sources[e, e]
        total -= math.log(abs(sources[e, e])) + surprise**2 / 2
        for later in range(1 + e, d):
            errors[later] -= sources[e, later] * surprise
    return total


@inner
def log_likelihood_after_change(system: System, track: Track, first: int, last: int) -> float:
    """That of the whole series, whose terms from `first` to `last` need not be those tracked."""
    reach(system, track, first, last)
    total, belief = track.past[first], track.beliefs[first]
    for t in range(first, last + 1):
        after = track.beliefs[len(track.beliefs) - 1 - t % 2]
        total, belief = total + step_past(system, track, t, belief, after), after
    return total + log_future(track, last, belief)
