"""Read and check the laws of `StateSpace` and `Structural`."""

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
from pymc_stable.timeseries.inputs import SeriesData, aligned_law, as_tensor, plain_law, with_ndim
from pymc_stable.timeseries.state_space.limits import check_range
from pymc_stable.timeseries.state_space.mixing.model import Term

_TERM_LAWS = {"pymc_stable.Stable": StableRV, "pm.Normal": pm.Normal}
_START_LAWS = {"pm.Normal": pm.Normal, "pm.MvNormal": pm.MvNormal}


def read_shocks(
    argument: str, dist: TensorVariable, k: int, shocks: Axis, frame: SeriesData, context: pm.Model
) -> Term:
    """The law of k shocks. There are n - 1 steps, so a law for each time has one that is unused."""
    dist = plain_law(
        argument, dist, [frame.time, frame.second][: 1 + (k > 1 or frame.columns is not None)]
    )
    _check_dist(argument, dist, _TERM_LAWS, context)
    n, steps = frame.size(), steps_axis(frame, shape_of(dist)[:1])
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


def steps_axis(frame: SeriesData, lengths: tuple[int, ...]) -> Axis:
    """If one of `lengths` counts the steps, each has the label of the time at which it ends."""
    n, labels = frame.size(), frame.time.labels
    is_short = n - 1 in lengths and n not in lengths
    return Axis(labels=labels[1:]) if is_short and labels is not None else frame.time


def for_each_time(tensor: TensorVariable, n: int) -> TensorVariable:
    """If its first axis runs over the n - 1 steps, add an element that is not used."""
    return pt.concatenate([tensor[:1], tensor]) if 1 < shape_of(tensor)[0] < n else tensor


def _with_unused_first(p: TensorVariable, is_short: bool) -> TensorVariable:
    return pt.concatenate([p[:, :1], p], axis=1) if is_short else p


def _for_table(argument: str, dist: TensorVariable, frame: SeriesData, *lengths: int) -> Term:
    """Its parameters have a row for each column. `lengths` are those that will do for n."""
    shape = shape_of(dist)
    rows = shape[0] if len(shape) > 1 and shape[0] in lengths else frame.size()
    frame.check_broadcasts(argument, shape, rows)
    return Term(*(with_ndim(p, 2).T for p in _in_s0(argument, dist)))


def read_noise(
    argument: str,
    dist: TensorVariable,
    mu: TensorLike,
    frame: SeriesData,
    context: pm.Model,
    *,
    is_vector: bool = False,
) -> Term:
    """The law of the noise, with the series' `mu` added to its own."""
    axes = [frame.time, frame.second][: len(frame.shape())]
    _check_dist(argument, dist := plain_law(argument, dist, axes), _TERM_LAWS, context)
    dist = aligned_law(argument, dist, axes)
    if frame.columns is not None:
        noise = _for_table(argument, dist, frame)
        return with_mu(noise.map(lambda p: p[None]) if is_vector else noise, mu, frame)
    _check_length(argument, dist, frame.size(), "time")
    return with_mu(Term(*map(pt.atleast_2d, _in_s0(argument, dist))), mu, frame)


def with_mu(noise: Term, mu: TensorLike, frame: SeriesData) -> Term:
    """The noise has a row for each column. A vector series' is a batch of one such table."""
    mu = as_tensor("mu", aligned("mu", mu, [frame.time, frame.second][: len(frame.shape())]))
    if frame.columns is None:
        _check_length("mu", mu, frame.size(), "time")
    else:
        frame.check_broadcasts("mu", shape_of(mu))
        mu = with_ndim(mu, 2).T
    check_for_nan("StateSpace", mu=mu)
    if frame.data is not None:
        check_range(value_of(frame.data).T, noise_is_stable=not is_always(noise.alpha, 2))
    shape = (1, 1 if frame.columns is None else frame.columns, frame.length)[-noise.mu.ndim :]
    return noise._replace(mu=pt.broadcast_to(noise.mu + mu, shape))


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
        with_shape("init_dist", dist, [(d,)], f"cover {the_states(d)},")
    else:
        _check_length("init_dist", dist, d, f"one of {the_states(d)}")
    root = pt.linalg.cholesky(spread) if is_joint else np.eye(d) * with_ndim(spread, 2)[..., None]
    return with_ndim(mean, 2) + np.zeros(d), with_ndim(root, 3)


def _check_table_start(dist: TensorVariable, d: int, frame: SeriesData, *, is_joint: bool) -> None:
    shape, m = shape_of(dist), frame.shape()[1]
    allowed: list[tuple[int, ...]] = [(1, d), (m, d)]
    allowed += [] if is_joint else [(), (1,), (1, 1), (m, 1)]
    allowed += [(d,)] * (is_joint or d != m) + [(m,)] * (d == 1 and not is_joint)
    if shape not in allowed:
        raise ValueError(
            f"init_dist has shape {shape}. For {m} columns and {the_states(d)}, give it shape "
            f"{(1, d)} to vary by state, {(m, d)} to vary by column too"
            + f", or {(m, 1)} to vary by column alone"
            * (d > 1 and not is_joint)
        )
    aligned("init_dist", dist, [frame.second, Axis()][: dist.ndim if d == 1 else 2])


def the_states(d: int) -> str:
    return f"the {d} state{'s' * (d > 1)}"


def check_unnamed(argument: str, dist: object, context: pm.Model) -> None:
    if isinstance(dist, Variable) and dist in context.basic_RVs:
        raise ValueError(
            f"{argument} is the model's random variable {dist.name!r}, but must be an unnamed "
            "distribution, made by .dist(...)"
        )


def _check_dist(argument: str, dist: object, laws: dict[str, type], context: pm.Model) -> None:
    check_unnamed(argument, dist, context)
    allowed = " or ".join(f"{name}.dist(...)" for name in laws)
    allowed += ", or else MvStable or pm.MvNormal" * (argument in ("innovation_dist", "noise_dist"))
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


def with_shape(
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
