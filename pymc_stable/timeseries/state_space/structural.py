"""The `Structural` distribution: a `StateSpace` that is built from named parts."""

import numbers
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import printed_as
from pymc_stable._types import Array, TensorLike
from pymc_stable._validation import rereadable, warn
from pymc_stable.distributions.graphs.evaluation import is_always, shape_of, value_of
from pymc_stable.distributions.labels import Axis, counts
from pymc_stable.distributions.parameters import check_for_nan
from pymc_stable.timeseries.base import Labels, as_written, each_lag
from pymc_stable.timeseries.inputs import (
    SeriesData,
    as_tensor,
    by_lag,
    read_lags,
    read_series,
    shape_of_input,
    with_ndim,
)
from pymc_stable.timeseries.state_space.distribution import StateSpaceRV, register
from pymc_stable.timeseries.state_space.inputs import read_noise, read_shocks, read_start
from pymc_stable.timeseries.state_space.limits import check_size
from pymc_stable.timeseries.state_space.mixing.model import Model, Term
from pymc_stable.timeseries.state_space.start import default_start

_SLOW = 60  # states, with which a gradient takes over 0.1 ms for each point
_STATE = re.compile(r"level|slope|ar|season_\d+")
_FOURIER = "put a few sines and cosines of that period in mu"


@printed_as("Structural")
class StructuralRV(StateSpaceRV):
    """Only its name differs."""


class Structural:
    r"""A series that is the sum of named parts, each with stable or Gaussian shocks.

    .. math::

        y_t &= \mu_t + \text{level}_t + \sum_p \text{season}_{p,t} + \text{ar}_t + \text{noise}_t \\
        \text{level}_t &= \text{level}_{t-1} + \text{slope}_{t-1} + \text{shock} \\
        \text{slope}_t &= \text{slope}_{t-1} + \text{shock} \\
        \text{season}_{p,t} &= -\text{season}_{p,t-1} - \dots - \text{season}_{p,t-p+1}
            + \text{shock} \\
        \text{ar}_t &= \phi_1 \text{ar}_{t-1} + \dots + \phi_q \text{ar}_{t-q} + \text{shock}

    Each part is given as the law of its shocks: a ``Stable.dist`` or a ``pm.Normal.dist``, whose
    parameters may vary in time as in :class:`pymc_stable.StateSpace`. A part that is left out is
    absent, and ``pm.Normal.dist(0, 0)`` gives one that never changes.

    For a table, each column is such a series, independent of the others given the parameters. Those
    broadcast against the table, so they may vary by column, by time, or by both.

    Parameters
    ----------
    name : str
    level : dist, optional
    slope : dist, optional
        With no `level`, the level has no shocks of its own: a smooth trend.
    seasons : dict, optional
        A dist for each period, which is a whole number of steps: ``{12: dist}``.
    ar : (coefficients, dist), optional
        The coefficients begin with that of the last value. For more than one, take them from
        :func:`pymc_stable.stationary_ar`. Each in a list may have an element for each column.
    noise : dist, optional
    mu : tensor_like, default 0
        A scalar, or an element for each time, such as a regression.
    init_dist : Normal.dist or MvNormal.dist, optional
        The law of the states at the first time. They are "level", "slope", "season_12" and so on,
        "ar", and then the earlier values of each season and of "ar", the latest first. By default
        the AR term is stationary, as far as its coefficients allow, and the rest are diffuse.
        For a table, its shape is (1, states) or (columns, states).
    observed : array_like or pm.Data, optional
        One series, or a table with a series in each column. NaN is a missing value, which is
        integrated out and not imputed.
    steps : int, optional
        As in :class:`pymc_stable.StateSpace`.
    dims : str, or a pair of them, optional
        The dimension of time, and then that of a table's columns, or of one series' states.

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model() as model:
    ...     y = pm_stable.Structural(
    ...         "y",
    ...         level=pm_stable.Stable.dist(1.5, sigma=pm.HalfNormal("sigma")),
    ...         seasons={4: pm.Normal.dist(0, 0.1)},
    ...         noise=pm.Normal.dist(0, 0.5),
    ...         observed=[3, 5, 4, 1, 3, 6, 4, 2, 9, 12, 10, 7],
    ...     )
    >>> model.free_RVs
    [sigma, y_mixing_shock]
    """

    def __new__(
        cls,
        name: str,
        *,
        level: TensorVariable | None = None,
        slope: TensorVariable | None = None,
        seasons: Mapping[int, TensorVariable] | None = None,
        ar: tuple[TensorLike, TensorVariable] | None = None,
        noise: TensorVariable | None = None,
        mu: TensorLike = 0.0,
        init_dist: TensorVariable | None = None,
        observed: "TensorLike | None" = None,
        steps: "int | TensorVariable | None" = None,
        dims: str | Sequence[str] | None = None,
    ) -> TensorVariable:
        """Add the series, and its mixing variables, to the model on the context stack."""
        context, observed, mu = pm.modelcontext(None), rereadable(observed), rereadable(mu)
        periods = _read_seasons(seasons)
        count = (2 if slope is not None else level is not None) + sum(p - 1 for p in periods)
        is_table = _is_table(observed, dims, context, count + _lags_of_one_series(ar))
        frame = read_series(
            "Structural", name, observed, steps, dims, context, may_be_table=is_table
        )
        if is_table:
            frame.check_columns(context)
        dists = {"level": level, "slope": slope}
        # Each of these parts is the sum of its earlier values, with such weights, and a shock.
        weights: dict[str, TensorLike] = {"level": np.ones(1)} if level is not None else {}
        if slope is not None:
            weights = {"level": np.ones(1), "slope": np.ones(1)}
        lags = 0
        if ar is not None:
            coefficients, ar_dist = _read_ar(ar, frame)
            lags = shape_of(coefficients)[1]
        check_size(frame.size(), count + lags, len(weights) + len(periods) + (lags > 0))
        for period, dist in periods.items():
            _warn_of_period(period, frame.size())
            weights[f"season_{period}"], dists[f"season_{period}"] = -np.ones(period - 1), dist
        if ar is not None:
            weights["ar"], dists["ar"] = coefficients, ar_dist
        if not weights:
            raise ValueError(
                "Structural needs a level, a slope, a season or an AR term. For noise alone, use "
                "Stable or pm.Normal"
            )
        terms = {
            part: read_shocks(part, dist, 1, Axis(), frame, context)
            for part, dist in dists.items()
            if dist is not None or part not in ("level", "slope")
        }
        stable = [part for part, term in terms.items() if not is_always(term.alpha, 2)]
        shocks = [*stable, *(part for part in terms if part not in stable)]
        by_parameter = zip(*(terms[part][:4] for part in shocks), strict=True)
        shock = Term(*(pt.concatenate(pt.broadcast_arrays(*rows), 1) for rows in by_parameter))
        law = pm.Normal.dist(0, 0) if noise is None else noise
        noise_term = read_noise("noise", law, mu, frame, context)

        states, transition = _transition(weights)
        design = np.isin(states, [part for part in weights if part != "slope"]).astype(float)
        selection = np.equal.outer(states, shocks).astype(float)
        if init_dist is None:
            ar_term = None if ar is None else (coefficients, terms["ar"])
            start = default_start(states, _with_units(frame), noise_term, ar_term)
        else:
            start = read_start(init_dist, len(states), frame, context)
        matrices = transition, pt.constant(design[None]), pt.constant(selection[None])
        model = Model(*matrices, *start, shock, noise_term)
        if not is_table:
            _label_states(frame.second, states, init_dist)
        written = as_written(
            level,
            slope,
            *periods.values(),
            *((*each_lag(ar[0]), ar[1]) if ar else ()),
            noise,
            mu,
            init_dist,
        )
        labels = Labels.of(frame)._replace(
            periods=tuple(periods), states=tuple(states), written=written
        )
        return register(name, model, frame, labels, stable, StructuralRV)


def _lags_of_one_series(ar: object) -> int:
    if ar is None:
        return 0
    if not isinstance(ar, tuple | list) or len(ar) != 2:
        raise TypeError(
            "ar must be a pair of the coefficients and the law of the shocks, as in "
            f"([phi], pm.Normal.dist(0, sigma)), but got {ar!r}"
        )
    if isinstance(ar[0], list | tuple):
        return len(ar[0])
    return (*shape_of(as_tensor("The coefficients of ar", ar[0])), 1)[0]


def _is_table(observed: object, dims: object, context: pm.Model, states: int) -> bool:
    """With one column, or no data, a second dimension may be that of the states. Its coords say."""
    shape = shape_of_input("observed", observed)
    if len(shape) == 1 or shape[1:2] > (1,):
        return len(shape) > 1
    second = dims[1] if isinstance(dims, tuple | list) and len(dims) == 2 else None
    labels = Axis.of(context, second).labels if isinstance(second, str) else None
    if labels is None or (shape and len(labels) > 1):
        return False
    if counts(labels):
        return len(labels) != states
    return not any(_STATE.fullmatch(str(label)) for label in labels)


def _with_units(frame: SeriesData) -> TensorVariable:
    """The data, as a batch."""
    if frame.data is None:
        raise ValueError("With no observed data to take its units from, Structural needs init_dist")
    y = pt.atleast_2d(frame.data.astype("float64").T)
    if (blank := np.flatnonzero(np.isnan(value_of(y)).all(axis=1))).size:
        labels = blank if frame.second.labels is None else frame.second.labels[blank]
        raise ValueError(
            f"The columns {labels[:5].tolist()} of observed have no values, and so no units for "
            "their start. Drop them, or give init_dist"
        )
    return y


def _label_states(axis: Axis, states: list[str], init_dist: TensorVariable | None) -> None:
    """Coords may have the states in any order."""
    coords = states if axis.labels is None or counts(axis.labels) else list(axis.labels)
    if sorted(map(str, coords)) != sorted(states) and len(coords) == len(states):
        raise ValueError(
            f"The coords of {axis.name!r} are {coords}, but the states' labels are {states}. Use "
            "those, and rename them in the result of sample_states"
        )
    if coords != states and init_dist is not None and init_dist.ndim:
        raise ValueError(
            f"init_dist could be in the order of the coords of {axis.name!r}, or in the states' "
            f"own. Give both in the order {states}"
        )
    if len(coords) != len(states):
        raise ValueError(
            f"The dimension {axis.name!r} must match the {len(states)} state(s) in length"
        )
    axis.labels = pd.Index(coords)


def _read_seasons(seasons: Mapping[int, TensorVariable] | None) -> dict[int, TensorVariable]:
    if not isinstance(seasons, Mapping | None):
        raise TypeError(
            "seasons must be a dict from each period to the law of its shocks, as in "
            f"{{12: pm.Normal.dist(0, sigma)}}, but got {seasons!r}"
        )
    for period in seasons or {}:
        if not isinstance(period, numbers.Real) or not period >= 2 or period % 1:  # type: ignore[operator]
            raise ValueError(
                f"A season's period must be a whole number of steps, at least 2, but got "
                f"{period!r}. For any other, {_FOURIER}"
            )
    return {int(period): dist for period, dist in (seasons or {}).items()}


def _warn_of_period(period: int, n: int) -> None:
    if period > _SLOW:
        warn(f"A season of period {period} needs as many states, and is slow. Or {_FOURIER}")
    elif period >= n:
        warn(f"A season of period {period} does not repeat in {n} points, so it fits any data")


def _read_ar(ar: Sequence, frame: SeriesData) -> tuple[TensorVariable, TensorVariable]:
    """The coefficients have a row for each series, or one for all."""
    given = ar[0] if frame.columns is None else read_lags("ar", ar[0], frame)
    coefficients = pt.atleast_1d(as_tensor("The coefficients of ar", given))
    if coefficients.ndim > len(frame.shape()) or 0 in shape_of(coefficients):
        raise ValueError(
            f"The coefficients of ar must be a number or a vector, but have shape "
            f"{shape_of(coefficients)}"
        )
    check_for_nan("Structural", ar=coefficients)
    return by_lag("ar", coefficients, frame).T, ar[1]


def _transition(weights: dict[str, TensorLike]) -> tuple[list[str], TensorVariable]:
    """The states' labels, and their matrix."""
    chains = {
        part: [part, *(f"{part}_lag_{i}" for i in range(1, shape_of(pt.as_tensor(row))[-1]))]
        for part, row in weights.items()
    }
    states = [*chains, *(lag for chain in chains.values() for lag in chain[1:])]
    places = {part: [states.index(state) for state in chain] for part, chain in chains.items()}
    matrix: Array = np.zeros((len(states), len(states)))
    for part, at in places.items():
        matrix[at[1:], at[:-1]] = 1
        matrix[at[0], at] = 0 if part == "ar" else weights[part]
    if "slope" in weights:
        matrix[0, 1] = 1
    transition = pt.constant(matrix[None])
    if "ar" in weights:
        rows = pt.as_tensor(weights["ar"])
        each = pt.broadcast_to(transition, (rows.shape[0], *matrix.shape))
        transition = each[:, places["ar"][0], places["ar"]].set(rows)
    return states, pt.specify_shape(with_ndim(transition, 3), (None, *matrix.shape))
