"""The `StateSpace` distribution."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import (
    NeedsDefaultSteps,
    _logprob,
    _support_point,
    check_parameters,
    normalize_rng_param,
    printed_as,
)
from pymc_stable._types import Numeric, TensorLike
from pymc_stable._validation import rereadable
from pymc_stable.distributions.graphs.evaluation import is_fixed, shape_of, value_of
from pymc_stable.distributions.labels import Axis
from pymc_stable.distributions.multivariate import MvStableRV
from pymc_stable.distributions.stable import StableRV
from pymc_stable.timeseries.base import Labels, SeriesRV, add_to_model, as_written
from pymc_stable.timeseries.inputs import SeriesData
from pymc_stable.timeseries.state_space.inputs import read_noise, read_shocks, read_start
from pymc_stable.timeseries.state_space.joint import (
    is_multivariate,
    read_joint_noise,
    read_joint_shocks,
)
from pymc_stable.timeseries.state_space.matrices import check_one_reading, read_frame, read_matrices
from pymc_stable.timeseries.state_space.mixing.model import Model, Term
from pymc_stable.timeseries.state_space.ops import log_likelihood
from pymc_stable.timeseries.state_space.simulation import draw_series
from pymc_stable.timeseries.state_space.variables import with_mixing

_PARAMETER_RULES = "0 < alpha <= 2, -1 <= beta <= 1, sigma >= 0"


@printed_as("StateSpace")
class StateSpaceRV(NeedsDefaultSteps, SeriesRV):
    """The random variable behind `StateSpace`. Its inputs are a generator and a flattened batch.

    The mixing variables serve only the log-density. A draw has fresh stable shocks and noise, so
    that it is exact, and its law depends on the parameters alone.
    """

    name, has_states = "state_space", True

    @classmethod
    def rv_op(
        cls, *parameters: TensorVariable, ndim: int, rng: Variable | None = None
    ) -> TensorVariable:
        rng, inputs = normalize_rng_param(rng), [p.type() for p in parameters]
        model = Model.from_flat(inputs)
        noise, designs = model.noise.map(model.in_rows), model.designs()
        (m, p, n), (d, k) = noise.mu.shape, tuple(model.selection.shape)[-2:]
        next_rng, start = _draw(Term(2.0, 0.0, 0.0, 0.5**0.5), (m, d), rng)
        next_rng, shocks = _draw(model.shock, (m, k, n), next_rng)
        next_rng, errors = _draw(noise._replace(mu=0.0), (m, p, n), next_rng)
        increments = _times(model.selections(), shocks.mT).swapaxes(0, 1)
        increments = increments[0].set(model.start_mean + _times(model.start_root, start))
        transitions = model.transitions()
        states = pytensor.scan(
            lambda t, increment, state, matrices: _times(matrices[:, t], state) + increment,
            sequences=[pt.arange(n) % transitions.shape[1], increments],
            outputs_info=pt.zeros_like(increments[0]),
            non_sequences=transitions,
            return_updates=False,
        ).swapaxes(0, 1)
        if model.has_joint_noise():
            states, errors = pt.concatenate([states, errors.mT], axis=2), 0.0
        series = model.from_rows(noise.mu + _times(designs, states).mT + errors)
        series = _as_given(pt.specify_shape(series, model.noise.mu.type.shape), ndim)
        return cls([rng, *inputs], [next_rng, series], ndim_supp=ndim)(rng, *parameters)[1]

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        """A compiled graph takes in the one above. A bare evaluation, as of a shape, comes here."""
        rng = copy.deepcopy(inputs[0])
        series = draw_series(Model.from_flat(inputs[1:]), rng)
        outputs[0][0], outputs[1][0] = rng, _as_given(series, self.ndim_supp)

    def make_thunk(
        self,
        node: Apply,
        storage_map: dict,
        compute_map: dict,
        no_recycling: list,
        impl: Any = None,
    ) -> Any:
        """PyTensor 3 would compile the graph above, and never call `perform`."""
        return self.make_py_thunk(node, storage_map, compute_map, no_recycling)


def _as_given(rows: Numeric, ndim: int) -> Numeric:
    """A batch has a series in each row, and a user's table has one in each column."""
    return rows.T if rows.ndim == ndim else rows[0].T


def _times(matrices: TensorVariable, vectors: TensorVariable) -> TensorVariable:
    return (matrices * vectors[..., None, :]).sum(axis=-1)


def _draw(
    term: Term, size: tuple[TensorVariable, ...], rng: Variable
) -> tuple[Variable, TensorVariable]:
    if term.is_joint():
        m, k, n = size
        law = MvStableRV.rv_op(term.alpha[:, 0], pt.zeros(k), pt.eye(k), size=(m, n), rng=rng)
        return law.owner.outputs[0], term.mu + term.sigma * law.mT
    standard = StableRV.rv_op(term.alpha, term.beta, 0.0, 1.0, size=size, rng=rng)
    return standard.owner.outputs[0], term.mu + term.sigma * standard


@_support_point.register(StateSpaceRV)
def _state_space_support_point(
    op: StateSpaceRV, rv: TensorVariable, rng: Variable, *parameters: TensorVariable
) -> TensorVariable:
    model = Model.from_flat(parameters)
    start = _times(model.designs()[..., : model.start_mean.shape[1]], model.start_mean[:, None])
    return _as_given(model.noise.mu + model.from_rows(start.mT), op.ndim_supp)


@_logprob.register(StateSpaceRV)
def _state_space_logp(
    op: StateSpaceRV,
    values: Sequence[TensorVariable],
    rng: Variable,
    *parameters: TensorVariable,
    **kwargs: object,
) -> TensorVariable:
    op.check_model()
    model = Model.from_flat(parameters)
    conditions = [pt.diagonal(model.start_root, 0, 1, 2) >= 0]
    for alpha, beta, _, sigma, _ in (model.shock, model.noise):
        conditions += [alpha > 0, alpha <= 2, pt.abs(beta) <= 1, sigma >= 0]
    rows = values[0].T if op.ndim_supp == model.noise.mu.ndim else values[0].T[None]
    return check_parameters(log_likelihood(model, rows), *conditions, msg=_PARAMETER_RULES)


class StateSpace:
    r"""Noisy measurements of hidden states, with stable or Gaussian shocks and noise.

    .. math::

        x_0 \sim \text{init\_dist}, \qquad x_t = T_t x_{t-1} + R_t e_t, \qquad
        y_t = \mu_t + Z_t x_t + n_t

    A Kalman filter integrates the states out, and :func:`pymc_stable.sample_states` draws them
    afterwards. For each stable term the model gains free variables whose names begin with
    ``{name}_mixing``. The defaults give a local level: a random walk under noise.
    :class:`pymc_stable.Structural` builds the matrices from named parts.

    Parameters
    ----------
    name : str
    innovation_dist : Stable.dist, Normal.dist, MvStable.dist or MvNormal.dist
        The law of the k shocks :math:`e_t`. It is a scalar, or has an element for each. To vary in
        time it has shape (n - 1, k), or (n - 1,) for one shock. Here and in the matrices, a row for
        each of the n times will do too, and the first is then not used. The elements of an
        ``MvStable`` jump together.
    noise_dist : Stable.dist, Normal.dist, MvStable.dist or MvNormal.dist
        The law of the noise :math:`n_t`. It broadcasts to `observed`.
    init_dist : Normal.dist or MvNormal.dist
        The law of the d states at the first observation.
    transition : tensor_like of shape (d, d) or (n - 1, d, d), default 1
        :math:`T_t`. This and the other matrices may hold free variables and ``pm.Data``.
    design : tensor_like, default 1
        :math:`Z_t`. For one series its shape is (d,) or (n, d), and for a table (p, d) or
        (n, p, d). With one state, that axis may be left out.
    selection : tensor_like of shape (d, k) or (n - 1, d, k), optional
        :math:`R_t`. By default each state has a shock of its own.
    mu : tensor_like, default 0
        An offset, such as a regression. It broadcasts to `observed`.
    observed : array_like or pm.Data, optional
        One series, or a table with a column for each of p measurements of the same states. NaN is a
        missing value, which is integrated out and not imputed.
    steps : int, optional
        The number of transitions, which is **one less than the length**, as in ``pm.RandomWalk``.
        It is needed only if neither `observed` nor `dims` gives the length.
    dims : str, or a tuple of them, optional
        The dimension of time, then that of a table's columns, and then that of the states.

    Returns
    -------
    TensorVariable

    Notes
    -----
    A predictive draw is a new series from the same parameters, with its own start, shocks and
    noise. It does not follow the observed path: for that, use :func:`pymc_stable.forecast`.

    Examples
    --------
    >>> import numpy as np
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model() as model:
    ...     shock = pm_stable.Stable.dist(pm.Uniform("alpha", 1, 2), sigma=0.1)
    ...     noise, start = pm.Normal.dist(0, 0.5), pm.Normal.dist(0, 5)
    ...     y = pm_stable.StateSpace("y", shock, noise, start, observed=[0.2, np.nan, 0.4, 9.1])
    >>> model.free_RVs
    [alpha, y_mixing_shock]
    """

    def __new__(
        cls,
        name: str,
        innovation_dist: TensorVariable,
        noise_dist: TensorVariable,
        init_dist: TensorVariable,
        *,
        transition: TensorLike = 1.0,
        design: TensorLike = 1.0,
        selection: "TensorLike | None" = None,
        mu: TensorLike = 0.0,
        observed: "TensorLike | None" = None,
        steps: "int | TensorVariable | None" = None,
        dims: str | Sequence[str] | None = None,
    ) -> TensorVariable:
        """Add the series, and its mixing variables, to the model on the context stack."""
        context = pm.modelcontext(None)
        observed, mu, design = map(rereadable, (observed, mu, design))
        frame, states, state_dim = read_frame(name, observed, steps, dims, design, noise_dist)
        check_one_reading(
            frame,
            design=design,
            mu=mu,
            noise_dist=None if is_multivariate(noise_dist) else noise_dist,
        )
        shocks = states if selection is None else Axis()
        transitions, designs, selections = read_matrices(
            transition, design, selection, frame, states, shocks
        )
        d, k = shape_of(selections)[-2:]
        if state_dim in context.dim_lengths and value_of(context.dim_lengths[state_dim]) != d:
            raise ValueError(f"The dimension {state_dim!r} must match the {d} state(s) in length")
        if is_joint_shock := is_multivariate(innovation_dist):
            shock, selections = read_joint_shocks(innovation_dist, selections, shocks, frame)
        else:
            one = frame._replace(columns=None)
            shock = read_shocks("innovation_dist", innovation_dist, k, shocks, one, context)
        if is_multivariate(noise_dist):
            noise, designs = read_joint_noise(noise_dist, mu, designs, frame)
        else:
            noise = read_noise("noise_dist", noise_dist, mu, frame, context, is_vector=True)
        if states.has_moved and isinstance(init_dist, Variable) and init_dist.ndim:
            raise ValueError(
                "The states' labels come in two orders, and init_dist has none to say which is its "
                "own. Give the coords and the matrices one order"
            )
        start = read_start(init_dist, d, frame._replace(columns=None), context)
        model = Model(transitions[None], designs[None], selections[None], *start, shock, noise)
        written = as_written(
            innovation_dist, noise_dist, init_dist, transition, design, selection, mu
        )
        labels = Labels.of(frame)._replace(
            periods=_periods(transitions), third=(state_dim, states), written=written
        )
        return register(name, model, frame, labels, range(1 if is_joint_shock else k))


def _periods(transition: TensorVariable) -> tuple[float, ...]:
    """Those of the cycles that a fixed matrix repeats for ever, as a season's does."""
    roots = (
        np.linalg.eigvals(value_of(transition))
        if is_fixed(transition) and transition.ndim == 2
        else np.ones(0)
    )
    angles = np.abs(np.angle(roots[np.isclose(np.abs(roots), 1)]))
    return tuple(np.unique(np.round(2 * np.pi / angles[angles > 1e-3], 6))[::-1].tolist())


def register(
    name: str,
    model: Model,
    frame: SeriesData,
    labels: Labels,
    stable_shocks: Sequence[object],
    rv_type: type[StateSpaceRV] = StateSpaceRV,
) -> TensorVariable:
    """Add a series to the model in context. `stable_shocks` labels the first few, or all."""
    context, time_dim = pm.modelcontext(None), frame.time_dim
    # The state's law of motion must vary in time, if the times are not evenly spaced.
    lengths = [shape_of(p)[2] for p in model.shock[:4]]
    lengths += [shape_of(each)[1] for each in (model.transitions(), model.selections())]
    labels = labels._replace(may_be_uneven=max(lengths) > 1)
    labels.check(name)
    if time_dim is not None and time_dim not in context.dim_lengths:
        context.add_coord(time_dim, length=frame.length)
    if frame.columns is not None and frame.second_dim not in (None, *context.dim_lengths):
        context.add_coord(frame.second_dim, length=frame.columns)
    model, ndim = with_mixing(model, name, frame, stable_shocks), len(frame.shape())
    series = rv_type.rv_op(*model.flatten(), ndim=ndim)
    return add_to_model(name, series, labels, frame.data, frame.dims()[:ndim])
