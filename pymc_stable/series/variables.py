"""The free variables that make a `StateSpace` Gaussian, and where they start."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import LogisticRV

from pymc_stable._compat import draw_with_next_rng
from pymc_stable._types import Array, TensorLike
from pymc_stable._validation import warn
from pymc_stable.kalman.mixing import Model, Term
from pymc_stable.kalman.start import log_jumps, log_outliers
from pymc_stable.series.inputs import is_always, is_fixed, shape_of, value_of

_USUAL_ALPHA = 1.5  # for the start, if alpha is free
_STUCK = np.log(5)  # a point with a larger mark is seldom read in two ways by one chain


class _Guess(NamedTuple):
    """A term of size s has a mixing variable near alpha log(s)."""

    data: TensorVariable
    log_sizes: Callable[[Array], Array]
    alpha: float


class _SizeRV(LogisticRV):
    """A standard logistic variable that starts high where the data are wild.

    An `initval` would do that too, but neither survives pm.set_data nor lets a model be copied.
    """

    guess: _Guess | None = None


@_support_point.register(_SizeRV)
def _size_support_point(op: _SizeRV, rv: TensorVariable, *inputs: Variable) -> TensorVariable:
    start = pt.zeros(inputs[1], dtype=rv.dtype)
    if op.guess is None or len(y := value_of(op.guess.data)) != shape_of(rv)[0]:
        return start
    return (start.T + op.guess.alpha * op.guess.log_sizes(y)).T.astype(rv.dtype)


def with_mixing(
    model: Model, name: str, data: TensorVariable | None, length: TensorLike, time_dim: str | None
) -> Model:
    """Add the mixing variables to the PyMC model in context, and return `model` with them."""
    k, context = model.selection.type.shape[1], pm.modelcontext(None)
    axes: list[tuple[TensorLike, str | None]] = [(length, time_dim)]
    if k > 1:
        axes.append((k, context.name_for(f"{name}_mixing_component")))
        if time_dim is not None:
            context.add_coord(axes[1][1], range(k))
    jumps = partial(log_jumps, between_outliers=not is_always(model.noise.alpha, 2))
    shock = _add(f"{name}_mixing_shock", model.shock, axes, data, jumps)
    noise = _add(f"{name}_mixing_noise", model.noise, axes[:1], data, log_outliers)
    if shock and noise and data is not None:
        _warn_of_wild_ends(name, value_of(data))
    return model._replace(
        shock=model.shock._replace(mixing=tuple(pt.atleast_2d(v.T) for v in shock)),
        noise=model.noise._replace(mixing=tuple(noise)),
    )


def _warn_of_wild_ends(name: str, y: Array) -> None:
    """Inside a series, a lone wild point is far likelier to be noise than two jumps that cancel."""
    marks = log_outliers(y[~np.isnan(y)])
    for end, mark in (("first", marks[0]), ("last", marks[-1])):
        if mark > _STUCK:
            warn(
                f"The {end} value of {name!r} lies far from its neighbours. With stable shocks and "
                "stable noise it could be a jump or noise, but the chains will mostly keep to "
                "noise, and R-hat will not show it. The states there, and any forecast from them, "
                "may miss the other case. Set it to NaN if you know that it is noise"
            )


def _add(
    name: str,
    term: Term,
    axes: list[tuple[TensorLike, str | None]],
    data: TensorVariable | None,
    log_sizes: Callable[[Array], Array],
) -> list[TensorVariable]:
    """As many variables as make the term Gaussian, whatever values the model's others take."""
    if is_always(term.alpha, 2):
        return []
    shape, names = zip(*axes, strict=True)
    dims = names if all(names) else None
    _, size = draw_with_next_rng(_SizeRV(), 0.0, 1.0, size=shape, rng=normalize_rng_param(None))
    if data is not None:
        alpha = np.min(value_of(term.alpha)) if is_fixed(term.alpha) else _USUAL_ALPHA
        size.owner.op.guess = _Guess(data, log_sizes, alpha)
    variables = [pm.modelcontext(None).register_rv(size, name, dims=dims)]
    if not is_always(term.beta, 0):
        variables.append(pm.Logistic(f"{name}_second", shape=shape, dims=dims))
        variables.append(pm.Normal(f"{name}_rest", shape=shape, dims=dims))
    return [v.astype("float64") for v in variables]
