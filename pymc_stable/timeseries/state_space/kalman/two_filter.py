"""The likelihood after a change to a few times, at a cost that is free of the series' length.

The likelihood is split at any step t into the filter's belief, given the data up to t, and a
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
    System,
    Workspace,
    design_at,
    first_shock,
    kalman_step,
    new_beliefs,
    new_workspace,
    prepare_step,
    sizes,
    time_of,
)

_LARGEST = 1e50  # an explosive transition would make an equation overflow


class TwoFilter(NamedTuple):
    """Of n steps. Log-likelihoods here leave out the powers of 2 pi."""

    work: Workspace
    beliefs: Array  # (3 + n, ...): that before each step, that after the last, and two spare
    past: Array  # (1 + n,): the log-likelihood of the data before each step
    messages: Array  # (n, d, 2 d + 1): [H, z, L], of the data after each step
    future: Array  # (n,): the log of the factor that each message leaves out
    valid: Indices  # (2,): the last belief that is up to date, and the first such message
    equations: Array  # (1 + d, ...): scratch, with [H, z, L, noise, shocks] in each row
    sources: Array  # scratch: L's columns and any others, with an element for each equation
    nothing: Array


@register_jitable
def new_two_filter(system: System) -> TwoFilter:
    n, (d, k) = system.y.size, sizes(system)
    messages = np.empty((n, d, 2 * d + 1))
    for i in range(d):  # no data: x is not in the equations
        for j in range(2 * d + 1):
            messages[n - 1, i, j] = 1.0 if j == 1 + d + i else 0.0
    valid = np.zeros(2, np.int64)
    valid[1] = n - 1
    equations = np.zeros((1 + d, padded(2 * d + 2 + k)))
    sources = np.zeros((1 + d + max(d, k), padded(1 + d)))
    halves = new_beliefs(system, 3 + n), np.zeros(1 + n), messages, np.zeros(n)
    return TwoFilter(new_workspace(system), *halves, valid, equations, sources, np.empty(0))


@inline
def invalidate(filters: TwoFilter, first: int, last: int) -> None:
    """Note that the terms from step `first` to step `last` have changed."""
    filters.valid[0], filters.valid[1] = min(filters.valid[0], first), max(filters.valid[1], last)


@inner
def filter_step(system: System, filters: TwoFilter, t: int, before: Array, after: Array) -> float:
    """Take a belief past step t, and return the log-density of y[t]."""
    prepare_step(system, filters.work, t)
    residual = kalman_step(system, filters.work, t, before, after, filters.nothing)
    return -math.log(after[0, 0]) - residual**2 / 2


@inner
def refresh(system: System, filters: TwoFilter, first: int, last: int) -> None:
    """Bring up to date the belief before step `first`, and the message after step `last`."""
    for t in range(filters.valid[0], first):
        gained = filter_step(system, filters, t, filters.beliefs[t], filters.beliefs[t + 1])
        filters.past[t + 1], filters.valid[0] = filters.past[t] + gained, t + 1
    for t in range(filters.valid[1], last, -1):
        _write_equations(system, filters, t)
        filters.future[t - 1] = filters.future[t] + _drop_an_equation(system, filters, t - 1)
        filters.valid[1] = t - 1


@inner
def _write_equations(system: System, filters: TwoFilter, t: int) -> None:
    """Add y[t] to its message, and put the state at t - 1 and the shocks in place of that at t."""
    (d, k), message, weights = sizes(system), filters.messages[t], filters.sources[0]
    seen, first, effects = not math.isnan(system.y[t]), design_at(system, t), filters.work.effects
    (time, column), shocks = time_of(system, t), first_shock(system, t)
    prepare_step(system, filters.work, t)
    for e in range(1 + d):
        equation = filters.equations[e]
        for j in range(equation.size):
            equation[j] = message[e, j] if e < d and d <= j <= 2 * d else 0.0
        for i in range(d):
            weights[i] = message[e, i] if e < d else system.design[first + i] if seen else 0.0
        if e == d:
            equation[d] = system.y[t] - system.noise_mean[t] if seen else 0.0
            equation[2 * d + 1] = system.noise_sd[t] if seen else 1.0
        for i in range(e if e < d else 0, d):
            for m in range(i if column else 0, i + 1 if column else d):
                equation[m] += weights[i] * effects[1 + m, 1 + i]
            for j in range(shocks, k):
                load = weights[i] * effects[1 + d + j, 1 + i]
                equation[d] -= load * system.shock_mean[j, time]
                equation[2 * d + 2 + j] += load * system.shock_sd[j, time]


@inner
def _drop_an_equation(system: System, filters: TwoFilter, t: int) -> float:
    """Mix the equations until the last is free of x. Condition on it, and return its density."""
    (d, k), message, equations = sizes(system), filters.messages[t], filters.equations
    sources = filters.sources[: 1 + d + k]
    triangulate(equations, d, filters.nothing)
    for j in range(len(sources)):
        for e in range(1 + d):  # the last comes first
            sources[j, e] = equations[e - 1 if e else d, 1 + d + j]
    triangulate(sources, 1 + d, filters.nothing)
    residual = equations[d, d] / sources[0, 0]
    log_density = -math.log(abs(sources[0, 0])) - residual**2 / 2
    for e in range(d):
        largest = 0.0
        for m in range(d):
            message[e, m] = equations[e, m] if m >= e else 0.0
            message[e, 1 + d + m] = sources[1 + m, 1 + e] if m <= e else 0.0
            largest = max(largest, abs(message[e, m]))
        message[e, d] = equations[e, d] - sources[0, 1 + e] * residual
        if largest > _LARGEST:
            log_density -= math.log(largest)
            for j in range(2 * d + 1):
                message[e, j] /= largest
    return log_density


@inner
def log_future(filters: TwoFilter, t: int, belief: Array) -> float:
    """The log-likelihood of the data after step t, given a belief at t. `refresh` comes first."""
    message, errors = filters.messages[t], filters.equations[0]
    d = len(message)
    sources = filters.sources[: 2 * d]
    for e in range(d):
        errors[e] = message[e, d]
        for m in range(e, d):
            errors[e] -= message[e, m] * belief[1 + d, 1 + m]
        for j in range(d):
            sources[j, e], load = message[e, 1 + d + j], 0.0
            for m in range(max(e, j), d):
                load += message[e, m] * belief[1 + j, 1 + m]
            sources[d + j, e] = load
    triangulate(sources, d, filters.nothing)
    total = filters.future[t]
    for e in range(d):
        residual = errors[e] / sources[e, e]
        total -= math.log(abs(sources[e, e])) + residual**2 / 2
        for later in range(1 + e, d):
            errors[later] -= sources[e, later] * residual
    return total


@inner
def log_likelihood_after_change(system: System, filters: TwoFilter, first: int, last: int) -> float:
    """That of the whole series, whose terms from `first` to `last` need not be those filtered."""
    refresh(system, filters, first, last)
    total, belief = filters.past[first], filters.beliefs[first]
    for t in range(first, last + 1):
        after = filters.beliefs[len(filters.beliefs) - 1 - t % 2]
        total, belief = total + filter_step(system, filters, t, belief, after), after
    return total + log_future(filters, last, belief)
