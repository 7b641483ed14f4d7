"""Read and check the data of any series, and the arguments of `StateSpace` and `Structural`."""

import math
import numbers
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array, TensorLike
from pymc_stable._validation import as_floats, checked_parameters
from pymc_stable.distributions.graphs.evaluation import numbers_in
from pymc_stable.distributions.observed import as_plain_tensor
from pymc_stable.distributions.parameters import check_for_nan
from pymc_stable.distributions.stable import StableRV
from pymc_stable.parameterizations import translate
from pymc_stable.timeseries.graphs import is_always, is_fixed, shape_of, value_of
from pymc_stable.timeseries.state_space.mixing.model import Term

_TERM_LAWS = {"pymc_stable.Stable": StableRV, "pm.Normal": pm.Normal}
_START_LAWS = {"pm.Normal": pm.Normal, "pm.MvNormal": pm.MvNormal}


class Frame(NamedTuple):
    """A series' data, and its axes."""

    data: TensorVariable | None  # in which PyMC does not impute NaN
    length: "int | TensorVariable"
    times: pd.Index | None  # the index of the observed pandas object
    time_dim: str | None
    second_dim: str | None  # of the states, or of a table's columns

    def dims(self) -> tuple[str, ...]:
        return tuple(dim for dim in (self.time_dim, self.second_dim) if dim)

    def size(self) -> int:
        """The length, with the model's present data."""
        return int(value_of(self.length))


def read_frame(
    kind: str,
    name: object,
    observed: "TensorLike | None",
    steps: "int | TensorVariable | None",
    dims: str | Sequence[str] | None,
    context: pm.Model,
    *,
    may_be_table: bool = False,
) -> Frame:
    """Check that `observed`, `steps` and `dims` agree."""
    if not isinstance(name, str):
        raise TypeError(f"The first argument of {kind} is its name, but got {name!r}")
    names = [] if dims is None else [dims] if isinstance(dims, str) else list(dims)
    if len(names) > 2 or not all(isinstance(name, str) for name in names):
        second = "columns" if may_be_table else "states"
        raise ValueError(f"dims must name the time, or the time and the {second}, but got {dims!r}")
    time_dim, second_dim, *_ = *names, None, None

    def is_table(values: Array) -> bool:
        """A lone column is one series, unless it has a dimension."""
        return may_be_table and values.ndim > 1 and (values.shape[1] > 1 or bool(second_dim))

    lengths: dict[str, int | TensorVariable] = {}  # the first is the one that pm.set_data changes
    if time_dim in context.dim_lengths:
        lengths[f"the dimension {time_dim!r}"] = context.dim_lengths[time_dim]
    data = None
    if isinstance(observed, Variable):
        data = as_plain_tensor(observed)
        if (values := numbers_in(data)) is None:
            raise ValueError("observed must be a whole series, and not random, as a Minibatch is")
        if read_values(values, is_table=is_table(values)).ndim < data.ndim:
            data = data.ravel()
        lengths["observed"] = data.shape[0]
    elif observed is not None:
        values = as_floats("observed", observed)
        values = read_values(values, is_table=is_table(values))
        data, lengths["observed"] = pt.constant(values.copy()), len(values)
    if steps is not None:
        if isinstance(steps, Variable) and value_of(steps) % 1 == 0:  # pm.Data makes a float of it
            steps = steps.astype("int64")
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
    return Frame(data, next(iter(lengths.values())), index_of(observed), time_dim, second_dim)


def index_of(observed: object) -> pd.Index | None:
    """The labels of the rows of a pandas or an xarray object."""
    if isinstance(observed, xr.DataArray) and observed.ndim:
        return observed.indexes.get(observed.dims[0])
    return observed.index if isinstance(observed, pd.Series | pd.DataFrame) else None


def read_values(observed: object, *, is_table: bool = False) -> Array:
    """A table with a series in each column, or else one series, which may come as a column."""
    values = as_floats("observed", observed)
    if is_table and values.ndim != 2:
        raise ValueError(
            f"observed must be a table with a row for each time and a series in each column, but "
            f"has shape {values.shape}"
        )
    if not is_table and (values.ndim == 0 or values.shape[1:] not in ((), (1,))):
        raise ValueError(
            f"observed must be one series, with a single axis or column, but has shape "
            f"{values.shape}. Give each series a variable of its own"
        )
    values = values if is_table else values.ravel()
    if np.isinf(values).any():
        place = ", ".join(map(str, np.argwhere(np.isinf(values))[0]))
        raise ValueError(f"observed is infinite at position {place}. Write NaN for a missing value")
    if np.isnan(values).all():
        raise ValueError(
            "observed is empty, or all its values are missing (NaN). "
            "To draw from the prior, leave it out and give steps"
        )
    return values


def read_matrices(
    transition: TensorLike, design: TensorLike, selection: "TensorLike | None", n: int
) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """With the shapes of a Model's."""
    transition = as_tensor("transition", transition)
    d = (1, *shape_of(transition))[-1]
    transition = _fitted(
        "transition", transition, [(d, d)], "be square, and the same at all times,"
    )
    states, design = _states(d), as_tensor("design", design)
    if n > 1 and shape_of(design) in ((n, d), (n,) * (d == 1) or None):
        design = pt.specify_shape(design if design.ndim > 1 else design[:, None], (None, d))
    else:
        rule = f"weigh {states}, with shape {(n, d)} if it varies in time, or else"
        design = _fitted("design", design, [(d,), (1, d)], rule)
    selection = as_tensor("selection", np.eye(d) if selection is None else selection)
    k = shape_of(selection)[-1] if len(shape_of(selection)) > (d > 1) else 1
    shapes = [(d, k), (d * k,)] if 1 in (d, k) else [(d, k)]
    selection = _fitted("selection", selection, shapes, f"have a row for each of {states},")
    check_for_nan("StateSpace", transition=transition, design=design, selection=selection)
    return transition, design, selection


def read_shocks(argument: str, dist: TensorVariable, k: int, n: int, context: pm.Model) -> Term:
    """The law of k shocks. There are n - 1 steps, so a law for each time has one that is unused."""
    _check_dist(argument, dist, _TERM_LAWS, context)
    shape = shape_of(dist)
    is_constant = shape in ((), (1,), (k,), (1, 1), (1, k))
    if not is_constant and (
        shape[0] not in (n - 1, n) or shape[1:] not in ((k,), (1,), () if k == 1 else None)
    ):
        each = f"({k},), an element for each shock (a column of selection), " * (k > 1)
        raise ValueError(
            f"{argument} must be a scalar, or have shape {each}{'or ' * (k > 1)}"
            f"{(n - 1, k)[: 1 + (k > 1)]} to vary from step to step, but has shape {shape}"
        )

    def with_time_last(p: TensorVariable) -> TensorVariable:
        varies = not is_constant and p.ndim == len(shape) and shape_of(p)[0] > 1
        if not varies:
            return pt.specify_broadcastable(pt.atleast_2d(p).T, 1)
        p = pt.atleast_2d(p.T)
        return pt.concatenate([p[:, :1], p], axis=1) if shape[0] < n else p

    return Term(*map(with_time_last, _in_s0(argument, dist)))


def read_noise(
    argument: str, dist: TensorVariable, mu: TensorLike, frame: Frame, context: pm.Model
) -> Term:
    """The law of the noise, with the series' `mu` added to its own."""
    _check_dist(argument, dist, _TERM_LAWS, context)
    mu = as_tensor("mu", mu)
    _check_length(argument, dist, frame.size(), "time")
    _check_length("mu", mu, frame.size(), "time")
    check_for_nan("StateSpace", mu=mu)
    noise = Term(*(pt.atleast_1d(p) for p in _in_s0(argument, dist)))
    return noise._replace(mu=pt.broadcast_to(noise.mu + mu, (frame.length,)))


def read_start(
    dist: TensorVariable, d: int, context: pm.Model
) -> tuple[TensorVariable, TensorVariable]:
    """The mean of the first state, and a square root of its covariance."""
    _check_dist("init_dist", dist, _START_LAWS, context)
    mean, spread = _parameters("init_dist", dist)
    if isinstance(dist.owner.op, pm.MvNormal):
        _fitted("init_dist", dist, [(d,)], f"cover {_states(d)},")
        root = pt.linalg.cholesky(spread)
    else:
        _check_length("init_dist", dist, d, f"one of {_states(d)}")
        root = np.eye(d) * spread
    return pt.broadcast_to(mean, (d,)), root


def _states(d: int) -> str:
    return f"the {d} state{'s' * (d > 1)}"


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


def _parameters(argument: str, dist: TensorVariable) -> list[TensorVariable]:
    given = [as_tensor(f"A parameter of {argument}", p) for p in dist.owner.inputs[2:]]
    if not isinstance(dist.owner.op, StableRV):  # which has checked its own
        names = "mu", "sigma" if isinstance(dist.owner.op, pm.Normal) else "cov"
        check_for_nan(argument, **dict(zip(names, given, strict=True)))
    if isinstance(dist.owner.op, pm.Normal) and is_fixed(sd := given[1]) and value_of(sd).min() < 0:
        raise ValueError(f"The sigma of {argument} must not be negative, but got {value_of(sd)}")
    return given


def as_tensor(argument: str, value: TensorLike) -> TensorVariable:
    """Numbers, variables, or nested lists of both."""
    if isinstance(value, Variable):
        tensor = as_plain_tensor(value).astype("float64")
    elif _holds_variables(value):
        rows = [as_tensor(argument, row) for row in value]  # type: ignore[union-attr]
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
        raise ValueError(f"{argument} must {rule} with shape {wanted}, but has shape {shape}")
    return pt.specify_shape(tensor if shape == wanted else tensor.reshape(wanted), wanted)


def _check_length(argument: str, tensor: TensorVariable, length: int, each: str) -> None:
    if (shape := shape_of(tensor)) not in ((), (1,), (length,)):
        raise ValueError(
            f"{argument} must be a scalar or have shape ({length},), an element for each {each}, "
            f"but has shape {shape}"
        )
