"""A sampled `StateSpace`: its model at each draw, carried on past its end if need be."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor.basic import Alloc

from pymc_stable._types import Array, Numeric
from pymc_stable.distributions.graphs.evaluation import shape_of
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.state_space.limits import check_range, check_size
from pymc_stable.timeseries.state_space.mixing.model import Model, Term

ARGUMENTS = SHOCKS, NOISE, DESIGN = "the shocks' law", "mu or the noise's law", "design"
_ARGUMENT_OF = [*[SHOCKS] * 4, *[NOISE] * 4, DESIGN]  # for each of `_in_time`
_TERM = [("alpha", 1e-300, 2), ("beta", -1, 1), ("mu", -np.inf, np.inf), ("sigma", 0, np.inf)]
_RANGES = [*_TERM, *_TERM, ("a weight", -np.inf, np.inf)]
_MU = 6  # its place among those


def graphs_of(fitted: FittedSeries) -> Model:
    return Model.from_flat(fitted.node.inputs[1:])


def has_stable_terms(fitted: FittedSeries) -> bool:
    return any(term.mixing for term in graphs_of(fitted)[-2:])


def state_labels(fitted: FittedSeries) -> tuple[str, pd.Index]:
    """The name of their dimension, and the states' labels in the filter's order."""
    dim, labels = fitted.second_axis("state", shape_of(graphs_of(fitted).transition)[0])
    names = fitted.labels.states
    return dim, pd.Index(names) if labels.isin(names).all() else labels


def models(
    fitted: FittedSeries, *, needs: Collection[str] = ARGUMENTS, reads_mixing: bool = True
) -> Iterator[tuple[Array, Model]]:
    """The series, and its model at all the times, chain by chain.

    The mixing variables are those that were sampled. Unless it `reads_mixing`, only their number
    is right. An argument goes past the data's end if the caller `needs` it, or it has rows.
    """
    graphs = graphs_of(fitted)
    if not reads_mixing:
        shock, noise = (
            [pt.zeros((*shape_of(v)[:-1], 1)) for v in term.mixing] for term in graphs[-2:]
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
    series = fitted.series if fitted.y is None else pt.constant(fitted.y)
    draws = fitted.each([series, *graphs.flatten()], [(_ARGUMENT_OF[i], parts[i]) for i in places])
    for number, ((y, *arrays), longer, _) in enumerate(draws):
        model = Model.from_flat(arrays)
        if not number:  # these data may have come after the model was built
            check_size(y.size, *model.selection.shape)
            check_range(y, noise_is_stable=bool(model.noise.mixing))
        carried = dict(zip(places, longer, strict=True))
        if not varies[_MU]:
            carried[_MU] = np.broadcast_to(model.noise.mu[:1], fitted.total)
        yield y, _with_parts(model, carried, places)


def up_to(model: Model, n: int) -> Model:
    """At its first n times."""
    return _with_parts(model, {i: part[..., :n] for i, part in enumerate(_in_time(model))}, [])


def _in_time(model: Model) -> list[Numeric]:
    """All that may vary, with time as the last axis."""
    design = model.design.T if model.design.ndim > 1 else model.design[:, None]
    return [*model.shock[:4], *model.noise[:4], design]


def _with_parts(model: Model, longer: dict[int, Array], to_check: list[int]) -> Model:
    """Its mixing variables stay."""
    for i in to_check:
        name, low, high = _RANGES[i]
        if not ((low <= longer[i]) & (longer[i] <= high)).all():
            raise ValueError(f"The future rows put {name} out of range, in {_ARGUMENT_OF[i]}")
    parts = [longer.get(i, part) for i, part in enumerate(_in_time(model))]
    return model._replace(
        design=parts[8].T if model.design.ndim > 1 else model.design,
        shock=Term._make([*parts[:4], model.shock.mixing]),
        noise=Term._make([*parts[4:8], model.noise.mixing]),
    )
