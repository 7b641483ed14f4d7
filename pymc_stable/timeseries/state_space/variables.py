"""The free variables that make a `StateSpace` Gaussian, and where they start."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import LogisticRV

from pymc_stable._pymc import _support_point, draw_with_next_rng, normalize_rng_param
from pymc_stable._types import Array, Numeric, TensorLike
from pymc_stable.distributions.graphs.evaluation import is_always, is_fixed, shape_of, value_of
from pymc_stable.timeseries.inputs import SeriesData
from pymc_stable.timeseries.state_space.mixing.model import Model, Term
from pymc_stable.timeseries.state_space.outliers import LONGEST_RUNS, log_sizes

_USUAL_ALPHA = 1.5  # for the start, if alpha is free
_OF_DATA = "zeros like the data"


class _Guess(NamedTuple):
    """A term of size s has a mixing variable near alpha log(s)."""

    log_sizes: Callable[[Array], Numeric]
    alpha: float


class _MixingRV(LogisticRV):
    """A standard logistic variable that starts high where the data have outliers.

    An `initval` would do that too, but neither survives pm.set_data nor lets a model be copied.
    Its location is a 0 that is made from the data, so that a copy of the model finds its own.
    """

    guess: _Guess | None = None


@_support_point.register(_MixingRV)
def _size_support_point(op: _MixingRV, rv: TensorVariable, *inputs: Variable) -> TensorVariable:
    start = pt.zeros(inputs[1], dtype=rv.dtype)
    data = next((v.owner.inputs[0] for v in ancestors(inputs[2:3]) if v.name == _OF_DATA), None)
    if op.guess is None or data is None:
        return start
    sizes = pt.as_tensor(op.guess.log_sizes(value_of(data).T))
    if sizes.type.shape[::-1] != shape_of(rv)[: sizes.ndim]:
        return start
    return (start.T + op.guess.alpha * sizes).T.astype(rv.dtype)


def _log_sizes(coin: TensorVariable | None, term: int, is_shared: bool, y: Array) -> Numeric:
    """PyMC tosses the coin anew for each chain, so chains explain a short run differently."""
    runs = (0,) if coin is None else LONGEST_RUNS
    sizes = [np.apply_along_axis(log_sizes, -1, y, run)[..., term, :] for run in runs]
    sizes = [each.max(axis=0) if is_shared else each for each in sizes]  # by all the columns
    return sizes[0] if coin is None else pt.switch(coin < 0.5, *sizes)


def with_mixing(model: Model, name: str, frame: SeriesData, shocks: Sequence[object]) -> Model:
    """Add the mixing variables to the PyMC model in context, and return `model` with them.

    `shocks` labels those that need them, which come first.
    """
    context = pm.modelcontext(None)
    axes: list[tuple[TensorLike, str | None]] = [(frame.length, frame.time_dim)]
    axes += [] if frame.columns is None else [(frame.columns, frame.second_dim)]
    of_noise = axes[:1] if model.has_joint_noise() else axes[:]
    axes = axes[:1] if model.is_vector() else axes
    ndim = len(axes)
    if len(shocks) > 1:
        axes.append((len(shocks), context.name_for(f"{name}_mixing_component")))
        if frame.time_dim is not None:
            context.add_coord(axes[-1][1], shocks)
    coin = None
    if not is_always(model.noise.alpha, 2):
        _, coin = draw_with_next_rng(
            pt.random.uniform, 0, 1, size=(), rng=normalize_rng_param(None)
        )
    jumps = partial(_log_sizes, coin, 0, model.is_vector())
    outliers = partial(_log_sizes, coin, 1, model.has_joint_noise())
    shock = _add(f"{name}_mixing_shock", model.shock, axes, frame.data, jumps)
    noise = _add(f"{name}_mixing_noise", model.noise, of_noise, frame.data, outliers)
    column = 1 if ndim > 1 else "x"
    return model.with_mixing(
        [v.dimshuffle(column, ndim if len(shocks) > 1 else "x", 0) for v in shock],
        [pt.atleast_Nd(v.T, n=model.noise.mu.ndim) for v in noise],
    )


def _add(
    name: str,
    term: Term,
    axes: list[tuple[TensorLike, str | None]],
    data: TensorVariable | None,
    log_sizes_of: Callable[[Array], Numeric],
) -> list[TensorVariable]:
    """As many variables as make the term Gaussian, whatever values the model's others take."""
    if is_always(term.alpha, 2):
        return []
    shape, names = zip(*axes, strict=True)
    dims = names if all(names) else None
    zeros = pt.zeros(1) if data is None else pt.zeros_like(data)
    zeros.name = None if data is None else _OF_DATA
    _, size = draw_with_next_rng(
        _MixingRV(), zeros[(0,) * zeros.ndim], 1.0, size=shape, rng=normalize_rng_param(None)
    )
    if data is not None:
        alpha = np.min(value_of(term.alpha)) if is_fixed(term.alpha) else _USUAL_ALPHA
        size.owner.op.guess = _Guess(log_sizes_of, alpha)
    variables = [pm.modelcontext(None).register_rv(size, name, dims=dims)]
    if not is_always(term.beta, 0):
        variables.append(pm.Logistic(f"{name}_second", shape=shape, dims=dims))
        variables.append(pm.Normal(f"{name}_rest", shape=shape, dims=dims))
    return [v.astype("float64") for v in variables]


def mixing_variables(series: TensorVariable, model: pm.Model) -> list[list[TensorVariable]]:
    """The free variables of the shocks, and those of the noise."""
    graphs = Model.from_flat(series.owner.inputs[1:])
    return [
        [
            v
            for graph in term.mixing
            for v in ancestors([graph], model.free_RVs)
            if v in model.free_RVs
        ]
        for term in (graphs.shock, graphs.noise)
    ]


def shared_mixing(series: TensorVariable, model: pm.Model) -> list[str]:
    """The names of its mixing variables that enter more of the model than the series."""
    mixing = [v for term in mixing_variables(series, model) for v in term]
    others = [v for v in model.basic_RVs if v is not series and v not in mixing]
    sources = [source for v in others for source in v.owner.inputs] + model.potentials
    return [v.name for v in ancestors(sources, blockers=model.basic_RVs) if v in mixing]
