"""A series, its fit and its forecast, and then each of its parts."""

import math
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import maximum_filter1d

from pymc_stable._types import Array, Indices, Mask, Result
from pymc_stable._validation import checked_count, warn
from pymc_stable.plots.bands import (
    data_and_forecast,
    legend_above,
    panels,
    part,
    positions,
    title_of,
)
from pymc_stable.plots.garch import plot_recursion
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.state_space.fitted import is_vector, members_of, state_labels
from pymc_stable.timeseries.state_space.jump_times import stretch_edges
from pymc_stable.timeseries.state_space.mixing.model import LARGE, Model, Term
from pymc_stable.timeseries.state_space.paths import draw_paths
from pymc_stable.timeseries.state_space.simulation import draw_values, signal

_DRAWS = 1000
_MOST_STATES = 8
_COLUMNS, _MOST_COLUMNS = 6, 30  # by default, and in all
_NEARBY = 5  # observed points, over which a jump's chance may be spread
_JUMP = {"color": "C3", "linewidth": 0.8, "linestyle": "--", "zorder": 0}


def plot_series(
    idata: Result,
    name: str,
    *,
    horizon: int = 0,
    columns: Hashable | Iterable[Hashable] | None = None,
    data: Mapping[str, ArrayLike] | None = None,
    prob: float = 0.9,
    model: pm.Model | None = None,
    progressbar: bool = True,
) -> NDArray[np.object_]:
    """Plot the data, the fit and a forecast, and below them each part of the series.

    The fit is the series without its noise, and the forecast is of the series itself. Dashed lines
    mark likely jumps, and rings likely outliers: where a stable term is more likely than not to
    have taken one of its rare large values, the top 2% of its scales.

    For an ``ARMA`` or a ``GARCH``, the band is each point's forecast from the points before it, and
    the part below is the scale.

    Parameters
    ----------
    idata : InferenceData or DataTree
        What ``pm.sample`` returned. If it lacks the mixing variables, they are drawn again.
    name : str
        The name of a ``StateSpace``, ``Structural``, ``ARMA`` or ``GARCH``.
    horizon : int, default 0
        How many times to forecast.
    columns : label or list of labels, optional
        Which of a table's columns to show, up to 30. By default, the first six. If they have no
        labels, they are numbered from 0.
    data : dict, optional
        The future rows of each ``pm.Data`` that varies in time, as in :func:`pymc_stable.forecast`.
    prob : float, default 0.9
        The probability inside the bands. The forecast's fan has two narrower ones too.
    model : pm.Model, optional
        The model that was sampled, holding the same data. By default, the one in context.
    progressbar : bool, default True
        Whether a long call logs how far it has come.

    Returns
    -------
    ndarray of matplotlib Axes
        The series', one for each state that is not a lag or for the scale, and one for `mu` if that
        varies in time. A table has those for each column. If its columns see one state, it has
        one for each column, and then one for each of the first eight states.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model():
    ...     level, noise = pm_stable.Stable.dist(1.5, sigma=0.1), pm.Normal.dist(0, 0.5)
    ...     y = pm_stable.Structural("y", level=level, noise=noise, observed=[0.2, 0.1, 9.4, 9.1])
    ...     idata = pm.sample(50, tune=50, chains=1, progressbar=False)
    ...     axes = pm_stable.plot_series(idata, "y", horizon=3)
    >>> [axis.get_ylabel() for axis in axes]
    ['y', 'level']
    """
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, but got {prob}")
    horizon = checked_count("horizon", horizon, 0)
    fitted = FittedSeries("plot_series", idata, name, model, horizon, data=data)
    fitted.columns = _places_of(fitted, columns)
    fitted.thin(math.ceil(_DRAWS / fitted.chains))
    with fitted.reporting(progressbar):
        return (_plot_states if fitted.has_states else plot_recursion)(fitted, prob)


def _places_of(fitted: FittedSeries, columns: object) -> Indices:
    if len(fitted.shape) == 1:
        if columns is not None:
            raise ValueError(
                f"columns chooses among a table's, but {fitted.series.name!r} is one series"
            )
        return fitted.columns
    labels = fitted.second_axis("series", fitted.shape[1])[1]
    if columns is None:
        if len(labels) > _COLUMNS:
            warn(
                f"plot_series shows the first {_COLUMNS} of {len(labels)} columns. Choose others "
                "with columns="
            )
        return fitted.columns[:_COLUMNS]
    is_one = not pd.api.types.is_list_like(columns) or (
        isinstance(columns, tuple) and columns in labels
    )
    wanted = [columns] if is_one else list(columns)  # type: ignore[call-overload]
    if not 0 < len(wanted) <= _MOST_COLUMNS:
        raise ValueError(f"columns must name from 1 to {_MOST_COLUMNS} columns, not {len(wanted)}")
    if unknown := [label for label in wanted if label not in labels]:
        raise ValueError(
            f"The table has no columns {unknown}. Choose among its labels, which begin "
            f"{labels[:_COLUMNS].tolist()}"
        )
    return labels.get_indexer_for(pd.Index(wanted, tupleize_cols=False))


def _plot_states(fitted: FittedSeries, prob: float) -> NDArray[np.object_]:
    labels, m = state_labels(fitted)[2], members_of(fitted).size
    columns = fitted.columns if is_vector(fitted) else np.zeros(1, np.int64)  # of each series
    fitted.check_size(m * (min(len(labels), _MOST_STATES) + 2 * columns.size) * fitted.total)
    x = positions(fitted.times())
    rng, n, shown, draws = np.random.default_rng(0), fitted.total - fitted.horizon, None, []
    for y, model, states in draw_paths(fitted, rng):
        shown = _states_to_show(model.members(0)) if shown is None else shown
        values = signal(model, states) + model.noise.mu, draw_values(model, states[:, n:], n, rng)
        parts = np.concatenate([states[..., shown].mT, model.in_rows(model.noise.mu)[:, :1]], 1)
        sizes = [_sizes(term, len(y), n) for term in (model.shock, model.noise.map(model.in_rows))]
        is_outlier = (sizes[1] > LARGE) & ~np.isnan(model.in_rows(y))
        by_column = (model.in_rows(each)[:, columns] for each in values)
        draws.append((*by_column, is_outlier[:, columns], parts, sizes[0]))
    fits, future, outliers, parts, shocks = map(np.concatenate, zip(*draws, strict=True))
    titles = [label if isinstance(label, str) else f"state {label}" for label in labels[shown]]
    titles += ["mu"] * bool(np.ptp(parts[:m, -1], axis=1).any() and not is_vector(fitted))
    is_moved = model.selections()[0][:, shown].any(axis=0)  # each state, by each shock
    is_moved = is_moved.any(axis=1, keepdims=True) if model.shock.is_joint() else is_moved

    axes = panels([*[True] * columns.size, *[False] * len(titles)] * m, fitted.time_dim)
    for j, own in enumerate(axes.reshape(m, -1)):
        tops, lower = np.split(own, [columns.size])
        for i, (top, seen) in enumerate(zip(tops, model.in_rows(y)[j, columns], strict=True)):
            data_and_forecast(top, x, seen, fits[j::m, i, :n], future[j::m, i], prob, "fit")
            if (likely := outliers[j::m, i].mean(axis=0) > 0.5).any():
                top.plot(
                    x[:n][likely], seen[likely], "oC3", fillstyle="none", label="likely outlier"
                )
            top.set_ylabel(title_of(fitted, j * columns.size + i))
        for i, (axis, title) in enumerate(zip(lower, titles, strict=True)):
            part(axis, x, parts[j::m, i], n, prob, title)
        for k in range(shocks.shape[1]):
            for t in _likely_jumps(shocks[j::m, k], model.is_seen(y)[j]):
                for top in tops:
                    top.axvline(x[t], label="likely jump", **_JUMP)
                for axis in lower[np.flatnonzero(is_moved[:, k])]:
                    axis.axvline(x[t], **_JUMP)
    legend_above(axes)
    return axes


def _sizes(term: Term, count: int, n: int) -> Array:
    """Its first mixing variable, in rows, but 0 where alpha is 2."""
    if not term.mixing:
        return np.zeros((count, 1, n))
    return term.mixing[0] * (term.mixed().alpha[..., :n] < 2)


def _states_to_show(model: Model) -> Indices:
    """A lag has no shock, and copies one other state."""
    transition = model.transitions()[-1]
    copies = (np.count_nonzero(transition, axis=1) == 1) & (transition.sum(axis=1) == 1)
    is_lag = copies & (transition.diagonal() == 0) & ~model.selections().any(axis=(0, 2))
    return np.flatnonzero(~is_lag | is_lag.all())[:_MOST_STATES]


def _likely_jumps(sizes: Array, is_seen: Mask) -> Indices:
    """`sizes` has a row for each draw. Where a jump's time is in doubt, give the likeliest."""
    edges = stretch_edges(
        is_seen
    )  # a gap's shocks count as one, which must be larger to be as rare
    if edges.size < 2:
        return edges[:0]
    is_large = np.maximum.reduceat(sizes, edges[:-1], axis=1) > LARGE + np.log(np.diff(edges))
    chances, nearby = is_large.mean(axis=0), maximum_filter1d(is_large, _NEARBY).mean(axis=0)
    is_peak = (nearby > 0.5) & (chances == maximum_filter1d(chances, _NEARBY))
    likely = np.flatnonzero(is_peak | (chances > 0.5))
    times = (sizes > LARGE).mean(axis=0)
    return np.array([edges[i] + times[edges[i] : edges[i + 1]].argmax() for i in likely], np.int64)
