"""Read and check the arguments of `StateSpace`."""

import math
import numbers
from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array, TensorLike
from pymc_stable._validation import as_floats, checked_parameters
from pymc_stable.distributions.observed import as_plain_tensor
from pymc_stable.distributions.parameters import check_for_nan
from pymc_stable.distributions.stable import StableRV
from pymc_stable.graphs.evaluation import UNCOMPILED
from pymc_stable.kalman.mixing import Model, Term
from pymc_stable.parameterizations import translate

_TERM_LAWS = {"pymc_stable.Stable": StableRV, "pm.Normal": pm.Normal}
_START_LAWS = {"pm.Normal": pm.Normal, "pm.MvNormal": pm.MvNormal}


def read_dims(dims: str | Sequence[str] | None) -> tuple[str | None, str | None]:
    """The names of the dimensions of time and of the states."""
    names = [] if dims is None else [dims] if isinstance(dims, str) else list(dims)
    if len(names) > 2 or not all(isinstance(name, str) for name in names):
        raise ValueError(f"dims must name the time, or the time and the states, but got {dims!r}")
    time_dim, state_dim, *_ = *names, None, None
    return time_dim, state_dim


def read_series(
    observed: "TensorLike | None",
    steps: "int | TensorVariable | None",
    time_dim: str | None,
    context: pm.Model,
) -> tuple[TensorVariable | None, "int | TensorVariable"]:
    """The data as a tensor, in which PyMC does not impute NaN, and the length of the series."""
    lengths: dict[str, int | TensorVariable] = {}  # the first is the one that pm.set_data changes
    if time_dim in context.dim_lengths:
        lengths[f"the dimension {time_dim!r}"] = context.dim_lengths[time_dim]
    data = None
    if isinstance(observed, Variable):
        data = as_plain_tensor(observed)
        _check_series(value_of(data))
        lengths["observed"] = data.shape[0]
    elif observed is not None:
        values = as_floats("observed", observed)
        _check_series(values)
        data, lengths["observed"] = pt.constant(values.copy()), len(values)
    if steps is not None:
        count = value_of(steps)[()] if isinstance(steps, Variable) else steps
        if not isinstance(count, numbers.Integral) or count < 0:
            raise ValueError(f"steps must be a whole number, at least 0, but got {count!r}")
        lengths["steps + 1"] = steps + 1 if isinstance(steps, Variable) else int(steps) + 1
    if not lengths:
        raise ValueError("The length of the series is unknown: give observed, steps or dims")
    found = {source: int(value_of(length)) for source, length in lengths.items()}
    if len(set(found.values())) > 1:
        sizes = ", but ".join(f"{source} gives {length}" for source, length in found.items())
        raise ValueError(f"The series must have one length: {sizes}")
    return data, next(iter(lengths.values()))


def _check_series(values: Array) -> None:
    if values.ndim != 1:
        raise ValueError(
            f"observed must be one series, with a single axis, but has shape {values.shape}. "
            "Give each series a StateSpace of its own"
        )
    if np.isinf(values).any():
        raise ValueError(
            f"observed is infinite at position {np.isinf(values).argmax()}. "
            "Write NaN for a missing value"
        )
    if np.isnan(values).all():
        raise ValueError(
            "observed is empty, or all its values are missing (NaN). "
            "To draw from the prior, leave it out and give steps"
        )


def read_model(
    innovation_dist: TensorVariable,
    noise_dist: TensorVariable,
    init_dist: TensorVariable,
    transition: TensorLike,
    design: TensorLike,
    selection: "TensorLike | None",
    mu: TensorLike,
    length: "int | TensorVariable",
    state_dim: str | None,
    context: pm.Model,
) -> Model:
    """The model, as yet without mixing variables."""
    _check_dist("innovation_dist", innovation_dist, _TERM_LAWS, context)
    _check_dist("noise_dist", noise_dist, _TERM_LAWS, context)
    _check_dist("init_dist", init_dist, _START_LAWS, context)

    transition = _tensor("transition", transition)
    d = (*shape_of(transition), 1)[0]
    transition = _fitted("transition", transition, [(d, d)], "be square")
    states = f"the {d} state{'s' * (d > 1)} of transition"
    design = _fitted("design", _tensor("design", design), [(d,), (1, d)], f"weigh {states}")
    selection = _tensor("selection", np.eye(d) if selection is None else selection)
    k = shape_of(selection)[-1] if len(shape_of(selection)) > (d > 1) else 1
    shapes = [(d, k), (d * k,)] if 1 in (d, k) else [(d, k)]
    selection = _fitted("selection", selection, shapes, f"have a row for each of {states}")
    if state_dim in context.dim_lengths and value_of(context.dim_lengths[state_dim]) != d:
        raise ValueError(f"The length of the dimension {state_dim!r} must match {states}")

    n = int(value_of(length))
    mu = _tensor("mu", mu)
    _check_length("innovation_dist", innovation_dist, k, "shock (a column of selection)")
    _check_length("noise_dist", noise_dist, n, "time")
    _check_length("mu", mu, n, "time")
    check_for_nan("StateSpace", transition=transition, design=design, selection=selection, mu=mu)
    shock = Term(*(pt.atleast_2d(p).T for p in _in_s0("innovation_dist", innovation_dist)))
    noise = Term(*(pt.atleast_1d(p) for p in _in_s0("noise_dist", noise_dist)))
    noise = noise._replace(mu=pt.broadcast_to(noise.mu + mu, (length,)))
    return Model(transition, design, selection, *_start(init_dist, d, states), shock, noise)


def _check_dist(argument: str, dist: object, laws: dict[str, type], context: pm.Model) -> None:
    allowed = " or ".join(f"{name}.dist(...)" for name in laws)
    if isinstance(dist, Variable) and dist in context.basic_RVs:
        raise ValueError(
            f"{argument} is the model's random variable {dist.name!r}, but must be an unnamed "
            f"distribution: {allowed}"
        )
    op = dist.owner.op if isinstance(dist, Variable) and dist.owner else None
    if not isinstance(op, tuple(laws.values())):
        kind = getattr(op, "_print_name", ["an expression" if op else repr(dist)])[0]
        raise TypeError(f"{argument} must be {allowed}, but got {kind}")


def _in_s0(argument: str, dist: TensorVariable) -> list[TensorVariable]:
    """alpha, beta, mu and sigma. A Normal is the stable law with alpha = 2."""
    op, given = dist.owner.op, _parameters(argument, dist)
    if not isinstance(op, StableRV):
        mu, sd = given
        return [pt.constant(np.float64(2)), pt.constant(np.float64(0)), mu, sd / math.sqrt(2)]
    stand_ins = (2.0, 0.0, 0.0, 1.0)
    checked_parameters(
        *(value_of(p) if is_fixed(p) else valid for p, valid in zip(given, stand_ins, strict=True))
    )
    alpha, beta, mu, sigma = translate(*given, source=op.parameterization, target="S0", xp=pt)
    return [alpha, given[1] if is_always(given[1], 0) else beta, mu, sigma]


def _start(dist: TensorVariable, d: int, states: str) -> tuple[TensorVariable, TensorVariable]:
    """The mean of the first state, and a square root of its covariance."""
    mean, spread = _parameters("init_dist", dist)
    if isinstance(dist.owner.op, pm.MvNormal):
        _fitted("init_dist", dist, [(d,)], f"cover {states}")
        root = pt.linalg.cholesky(spread)
    else:
        _check_length("init_dist", dist, d, f"one of {states}")
        root = np.eye(d) * spread
    return pt.broadcast_to(mean, (d,)), root


def _parameters(argument: str, dist: TensorVariable) -> list[TensorVariable]:
    given = [_tensor(f"A parameter of {argument}", p) for p in dist.owner.inputs[2:]]
    if not isinstance(dist.owner.op, StableRV):  # which has checked its own
        names = "mu", "sigma" if isinstance(dist.owner.op, pm.Normal) else "cov"
        check_for_nan(argument, **dict(zip(names, given, strict=True)))
    if isinstance(dist.owner.op, pm.Normal) and is_fixed(sd := given[1]) and value_of(sd).min() < 0:
        raise ValueError(f"The sigma of {argument} must not be negative, but got {value_of(sd)}")
    return given


def _tensor(argument: str, value: TensorLike) -> TensorVariable:
    if isinstance(value, Variable):
        tensor = as_plain_tensor(value).astype("float64")
    elif _holds_variables(value):
        rows = [_tensor(argument, row) for row in value]  # type: ignore[union-attr]
        if len({shape_of(row) for row in rows}) > 1:
            raise ValueError(f"The rows of {argument} must all have one shape")
        tensor = pt.stack(rows)
    else:
        tensor = pt.constant(as_floats(argument, value).copy())
    if is_fixed(tensor) and not np.isfinite(value_of(tensor)).all():
        raise ValueError(f"{argument} must be finite. Only observed may hold NaN")
    return tensor


def _holds_variables(value: object) -> bool:
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        return any(isinstance(v, Variable) or _holds_variables(v) for v in value)  # type: ignore[attr-defined]
    return False


def _fitted(
    argument: str, tensor: TensorVariable, shapes: Sequence[tuple[int, ...]], rule: str
) -> TensorVariable:
    """Give `tensor` the first of `shapes`, if it has any of them, or is the one number needed."""
    shape, wanted = shape_of(tensor), shapes[0]
    if shape not in shapes and not math.prod(shape) == math.prod(wanted) == 1:
        raise ValueError(f"{argument} must {rule}, with shape {wanted}, but has shape {shape}")
    return pt.specify_shape(tensor if shape == wanted else tensor.reshape(wanted), wanted)


def _check_length(argument: str, tensor: TensorVariable, length: int, each: str) -> None:
    if (shape := shape_of(tensor)) not in ((), (1,), (length,)):
        raise ValueError(
            f"{argument} must be a scalar or have shape ({length},), an element for each {each}, "
            f"but has shape {shape}"
        )


def shape_of(tensor: TensorVariable) -> tuple[int, ...]:
    """The shape that a tensor has with the model's present data and dims."""
    if None not in tensor.type.shape:
        return tensor.type.shape
    return tuple(tensor.shape.eval(mode=UNCOMPILED).tolist())


def value_of(graph: TensorLike) -> Array:
    """Its value with the model's present data."""
    graph = pt.as_tensor(graph)
    return np.asarray(graph.data if isinstance(graph, Constant) else graph.eval(mode=UNCOMPILED))


def is_fixed(tensor: TensorVariable) -> bool:
    """Whether neither a sampler nor pm.set_data can change it."""
    return all(isinstance(leaf, Constant) for leaf in graph_inputs([tensor]))


def is_always(tensor: TensorVariable, value: float) -> bool:
    """Whether every element is fixed at `value`."""
    return is_fixed(tensor) and bool((value_of(tensor) == value).all())
