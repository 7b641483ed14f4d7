"""Read and check the arguments of `StateSpace` and `Structural`."""

import math
from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import title_of
from pymc_stable._types import TensorLike
from pymc_stable._validation import checked_parameters
from pymc_stable.distributions.graphs.evaluation import is_always, is_fixed, shape_of, value_of
from pymc_stable.distributions.labels import Axis, aligned
from pymc_stable.distributions.parameters import check_for_nan
from pymc_stable.distributions.stable import StableRV
from pymc_stable.parameterizations import translate
from pymc_stable.timeseries.inputs import SeriesData, aligned_law, as_tensor, with_ndim
from pymc_stable.timeseries.state_space.limits import check_range, check_size
from pymc_stable.timeseries.state_space.mixing.model import Term

_TERM_LAWS = {"pymc_stable.Stable": StableRV, "pm.Normal": pm.Normal}
_START_LAWS = {"pm.Normal": pm.Normal, "pm.MvNormal": pm.MvNormal}


def read_matrices(
    transition: TensorLike,
    design: TensorLike,
    selection: "TensorLike | None",
    frame: SeriesData,
    shocks: Axis,
) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """With the shapes of one Model's."""
    n, state = frame.size(), frame.second
    for matrix in (transition, selection):  # before anything copies them
        if isinstance(matrix, np.ndarray | TensorVariable) and matrix.ndim == 2:
            check_size(n, *(matrix.shape if isinstance(matrix, np.ndarray) else shape_of(matrix)))
    transition = as_tensor("transition", aligned("transition", transition, [state, state]))
    d = (1, *shape_of(transition))[-1]
    transition = _with_shape(
        "transition", transition, [(d, d)], "be square, and the same at all times,"
    )
    design = aligned("design", design, [frame.time, state if d > 1 else Axis()], from_first=d == 1)
    states, design = _states(d), as_tensor("design", design)
    if n > 1 and shape_of(design) in ((n, d), (n,) * (d == 1) or None):
        design = pt.specify_shape(design if design.ndim > 1 else design[:, None], (None, d))
    else:
        rule = f"weigh {states}, with shape {(n, d)} if it varies in time, or else"
        design = _with_shape("design", design, [(d,), (1, d)], rule)
    selection = aligned("selection", selection, [state, shocks], from_first=d > 1)
    selection = as_tensor("selection", np.eye(d) if selection is None else selection)
    k = shape_of(selection)[-1] if len(shape_of(selection)) > (d > 1) else 1
    check_size(n, d, k)
    shapes = [(d, k), (d * k,)] if 1 in (d, k) else [(d, k)]
    selection = _with_shape("selection", selection, shapes, f"have a row for each of {states},")
    check_for_nan("StateSpace", transition=transition, design=design, selection=selection)
    return transition, design, selection


def read_shocks(
    argument: str, dist: TensorVariable, k: int, shocks: Axis, frame: SeriesData, context: pm.Model
) -> Term:
    """The law of k shocks. There are n - 1 steps, so a law for each time has one that is unused."""
    _check_dist(argument, dist, _TERM_LAWS, context)
    n, steps = frame.size(), frame.time
    if steps.labels is not None and shape_of(dist)[:1] == (n - 1,):
        steps = Axis(labels=steps.labels[1:])  # a step has the label of the time at which it ends
    if frame.columns is not None:
        term = _for_table(
            argument, aligned_law(argument, dist, [steps, frame.second]), frame, n - 1
        )
        return term.map(lambda p: _with_unused_first(p, shape_of(p)[1] not in (1, n))[:, None])
    dist = aligned_law(argument, dist, [steps, shocks][: 2 if k > 1 else dist.ndim])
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
        return _with_unused_first(pt.atleast_2d(p.T), shape[0] < n)

    return Term(*(with_time_last(p)[None] for p in _in_s0(argument, dist)))


def _with_unused_first(p: TensorVariable, is_short: bool) -> TensorVariable:
    return pt.concatenate([p[:, :1], p], axis=1) if is_short else p


def _for_table(argument: str, dist: TensorVariable, frame: SeriesData, *lengths: int) -> Term:
    """Its parameters have a row for each column. `lengths` are those that will do for n."""
    shape = shape_of(dist)
    rows = shape[0] if len(shape) > 1 and shape[0] in lengths else frame.size()
    frame.check_broadcasts(argument, shape, rows)
    return Term(*(with_ndim(p, 2).T for p in _in_s0(argument, dist)))


def read_noise(
    argument: str, dist: TensorVariable, mu: TensorLike, frame: SeriesData, context: pm.Model
) -> Term:
    """The law of the noise, with the series' `mu` added to its own."""
    _check_dist(argument, dist, _TERM_LAWS, context)
    axes = [frame.time, frame.second][: len(frame.shape())]
    dist, mu = aligned_law(argument, dist, axes), as_tensor("mu", aligned("mu", mu, axes))
    if frame.columns is None:
        _check_length(argument, dist, frame.size(), "time")
        _check_length("mu", mu, frame.size(), "time")
        noise, columns = Term(*map(pt.atleast_2d, _in_s0(argument, dist))), 1
    else:
        frame.check_broadcasts("mu", shape_of(mu))
        noise, columns, mu = _for_table(argument, dist, frame), frame.columns, with_ndim(mu, 2).T
    check_for_nan("StateSpace", mu=mu)
    if frame.data is not None:
        check_range(value_of(frame.data).T, noise_is_stable=not is_always(noise.alpha, 2))
    return noise._replace(mu=pt.broadcast_to(noise.mu + mu, (columns, frame.length)))


def read_start(
    dist: TensorVariable, d: int, frame: SeriesData, context: pm.Model
) -> tuple[TensorVariable, TensorVariable]:
    """The mean of each series' first state, and a square root of its covariance."""
    _check_dist("init_dist", dist, _START_LAWS, context)
    (mean, spread), is_joint = (
        _parameters("init_dist", dist),
        isinstance(dist.owner.op, pm.MvNormal),
    )
    if frame.columns is not None:
        _check_table_start(dist, d, frame, is_joint=is_joint)
        if d == 1 and dist.ndim == 1 and not is_joint:  # it has an element for each column
            mean, spread = mean[..., None], spread[..., None]
    elif is_joint:
        _with_shape("init_dist", dist, [(d,)], f"cover {_states(d)},")
    else:
        _check_length("init_dist", dist, d, f"one of {_states(d)}")
    root = pt.linalg.cholesky(spread) if is_joint else np.eye(d) * with_ndim(spread, 2)[..., None]
    return with_ndim(mean, 2) + np.zeros(d), with_ndim(root, 3)


def _check_table_start(dist: TensorVariable, d: int, frame: SeriesData, *, is_joint: bool) -> None:
    shape, m = shape_of(dist), frame.shape()[1]
    allowed: list[tuple[int, ...]] = [(1, d), (m, d)]
    allowed += [] if is_joint else [(), (1,), (1, 1), (m, 1)]
    allowed += [(d,)] * (is_joint or d != m) + [(m,)] * (d == 1 and not is_joint)
    if shape not in allowed:
        raise ValueError(
            f"init_dist has shape {shape}. For {m} columns and {_states(d)}, give it shape "
            f"{(1, d)} to vary by state, {(m, d)} to vary by column too"
            + f", or {(m, 1)} to vary by column alone"
            * (d > 1 and not is_joint)
        )
    aligned("init_dist", dist, [frame.second, Axis()][: dist.ndim if d == 1 else 2])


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
        kind = title_of(op, "an expression" if op else repr(dist))
        raise TypeError(f"{argument} must be {allowed}, but got {kind}")


def _in_s0(argument: str, dist: TensorVariable) -> list[TensorVariable]:
    """alpha, beta, mu and sigma. A Normal is the stable law with alpha = 2."""
    op, given = dist.owner.op, _parameters(argument, dist)
    if not isinstance(op, StableRV):
        mu, sd = given
        return [pt.constant(np.float64(2)), pt.constant(np.float64(0)), mu, sd / math.sqrt(2)]
    defaults = (2.0, 0.0, 0.0, 1.0)
    checked_parameters(
        *(value_of(p) if is_fixed(p) else valid for p, valid in zip(given, defaults, strict=True))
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


def _with_shape(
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
