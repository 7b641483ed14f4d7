"""A sampled `StateSpace`: its models at the draws, carried on past its end if need be."""

from collections.abc import Collection, Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor.basic import Alloc

from pymc_stable._types import Array, Indices, Numeric
from pymc_stable.distributions.graphs.evaluation import shape_of
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.state_space.limits import check_range, check_size
from pymc_stable.timeseries.state_space.mixing.model import Model, Term
from pymc_stable.timeseries.state_space.variables import mixing_variables

Batch = tuple[Array, Model]  # the series in rows, and their models
# A joint law's scale is part of a matrix.
_SHOCKS, _TRANSITION, _SELECTION = "the shocks' law", "transition", "selection or the shocks' scale"
_NOISE, _DESIGN = "mu or the noise's law", "design or the noise's scale"
OF_STATES = _SHOCKS, _TRANSITION, _SELECTION
ARGUMENTS = *OF_STATES, _NOISE, _DESIGN
_ARGUMENT_OF = [*[_SHOCKS] * 4, *[_NOISE] * 4, _TRANSITION, _DESIGN, _SELECTION]  # of `_in_time`
_TERM = [("alpha", 1e-300, 2), ("beta", -1, 1), ("mu", -np.inf, np.inf), ("sigma", 0, np.inf)]
_RANGES = [*_TERM, *_TERM, *[("a weight", -np.inf, np.inf)] * 3]
_MU = 6  # its place among those
_VALUES = 2**17  # about so many states, at all its times, make a batch


def graphs_of(fitted: FittedSeries) -> Model:
    return Model.from_flat(fitted.node.inputs[1:])


def is_vector(fitted: FittedSeries) -> bool:
    """Whether it is a table whose columns see one state."""
    return fitted.has_states and graphs_of(fitted).is_vector()


def members_of(fitted: FittedSeries) -> Indices:
    """The places of the chosen series in the graph's batch."""
    return np.zeros(1, np.int64) if is_vector(fitted) else fitted.columns


def as_batch(fitted: FittedSeries, y: Array) -> Array:
    """The chosen series, from data with time first."""
    return y.T[None] if is_vector(fitted) else np.atleast_2d(y.T)[fitted.columns]


def has_stable_terms(fitted: FittedSeries) -> bool:
    return any(term.mixing for term in graphs_of(fitted)[-2:])


def has_mixing(fitted: FittedSeries) -> bool:
    """Whether the result holds the mixing variables."""
    return all(map(fitted.has_draws_of, chain(*mixing_variables(fitted.series, fitted.model))))


def state_labels(fitted: FittedSeries) -> tuple[str, pd.Index, pd.Index]:
    """The name of their dimension, and the states' labels in its order and in the filter's."""
    names, d = pd.Index(fitted.labels.states), shape_of(graphs_of(fitted).start_mean)[1]
    default = "hidden_state" if "state" in fitted.axes(names) else "state"
    if len(fitted.shape) > 1 and not is_vector(fitted):
        return default, names, names
    dim, labels = fitted.second_axis(default, d, fitted.labels.third)
    return dim, labels, names if labels.isin(names).all() else labels


def batches(
    fitted: FittedSeries, *, needs: Collection[str] = ARGUMENTS, reads_mixing: bool = True
) -> Iterator[Batch]:
    """The chosen columns under one draw, then under the next, and so on, at all the times.

    The mixing variables are those that were sampled. Unless it `reads_mixing`, only their number
    is right. An argument goes past the data's end if the caller `needs` it, or it has rows.
    """
    graphs = graphs_of(fitted)
    if not reads_mixing:
        shock, noise = (
            [pt.constant(np.zeros((*shape_of(v)[:-1], 1))) for v in term.mixing]
            for term in graphs[-2:]
        )
        graphs = graphs.with_mixing(shock, noise)
    mu = graphs.noise.mu
    while mu.owner and isinstance(mu.owner.op, Alloc) and mu.owner.inputs[0].ndim:
        mu = mu.owner.inputs[0]  # as it was before it was stretched to the series' length
    parts = _in_time(graphs._replace(noise=graphs.noise._replace(mu=mu)))
    varies = [shape_of(part)[-1] > 1 for part in parts]
    needs = ARGUMENTS if fitted.total - fitted.horizon > fitted.length else needs
    places = [
        i
        for i, name in enumerate(_ARGUMENT_OF)
        if varies[i]
        and fitted.total > fitted.length
        and (name in needs or fitted.has_rows_for(parts[i]))
    ]
    flat = graphs._replace(noise=graphs.noise._replace(mu=mu)).flatten()
    series = [pt.atleast_Nd(fitted.series.T, n=graphs.noise.mu.ndim)] if fitted.y is None else []
    draws = fitted.each([*flat, *series], [(_ARGUMENT_OF[i], parts[i]) for i in places])
    (d, k), columns, p = shape_of(graphs.selection)[-2:], members_of(fitted), graphs.width()
    size = max(1, _VALUES // (columns.size * p * (fitted.total + d) * (d + k)))
    d, k = (count + p * graphs.has_joint_noise() for count in (d, k))
    check_size(p * (fitted.total - fitted.horizon), d, k)  # the data may be newer than the model
    check_range(fitted.rows(), noise_is_stable=bool(graphs.noise.mixing))
    given = as_batch(fitted, fitted.rows().T)
    while some := [[*arrays, *longer] for arrays, longer, _ in islice(draws, size)]:
        stacks = [_joined(np.array(each), columns) for each in zip(*some, strict=True)]
        model, count = Model.from_flat(stacks[: len(flat)]), len(some) * columns.size
        carried = dict(zip(places, stacks[len(flat) + len(series) :], strict=True))
        mus = carried[_MU] if _MU in places else model.noise.mu
        length = mus.shape[-1] if varies[_MU] else fitted.total
        carried[_MU] = np.broadcast_to(mus, (count, *given.shape[1:-1], length))
        y = stacks[len(flat)] if series else np.concatenate([given] * len(some))
        yield np.broadcast_to(y, (count, *y.shape[1:])), _with_parts(model, carried, places)


def _joined(draws: Array, columns: Indices) -> Array:
    """One axis in place of the draws and the columns. It has a length of 1 if they all agree."""
    if draws.shape[1] == 1 and (draws == draws[:1]).all():
        return draws[0]
    return draws[:, columns % draws.shape[1]].reshape(-1, *draws.shape[2:])


def up_to(model: Model, n: int) -> Model:
    """At its first n times."""
    return _with_parts(model, {i: part[..., :n] for i, part in enumerate(_in_time(model))}, [])


def _in_time(model: Model) -> list[Numeric]:
    """All that may vary, with time as the last axis."""
    matrices = model.transitions(), model.designs(), model.selections()
    return [*model.shock[:4], *model.noise[:4], *(each.swapaxes(-3, -1) for each in matrices)]


def _with_parts(model: Model, longer: dict[int, Array], to_check: list[int]) -> Model:
    """Its mixing variables stay."""
    for i in to_check:
        name, low, high = _RANGES[i]
        if not ((low <= longer[i]) & (longer[i] <= high)).all():
            raise ValueError(f"The future rows put {name} out of range, in {_ARGUMENT_OF[i]}")
    parts = [longer.get(i, part) for i, part in enumerate(_in_time(model))]
    shock = Term._make([*parts[:4], model.shock.mixing])
    noise = Term._make([*parts[4:8], model.noise.mixing])
    return Model._make([*(each.swapaxes(-3, -1) for each in parts[8:]), *model[3:5], shock, noise])
