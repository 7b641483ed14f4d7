"""The `ARMA` and `GARCH` distributions."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import change_dist_size
from pymc_stable._types import TensorLike
from pymc_stable._validation import rereadable
from pymc_stable.distributions.graphs.evaluation import is_always, is_fixed, shape_of, value_of
from pymc_stable.distributions.labels import aligned
from pymc_stable.stats.fitting.multivariate import ROW_REMEDIES
from pymc_stable.stats.fitting.sample import warn_of_ties
from pymc_stable.timeseries.base import Labels, add_to_model, as_written, each_lag
from pymc_stable.timeseries.garch.inputs import Layout, check_gaps, is_law, read_innovation
from pymc_stable.timeseries.garch.order import ANY_POWER, POWER_ONE, POWER_TWO, UNSCALED, Order
from pymc_stable.timeseries.garch.random_variable import (
    ARMARV,
    GARCHRV,
    SeriesInputs,
    baseline_scale,
    check_data,
)
from pymc_stable.timeseries.inputs import aligned_law, check_name, plain_law, read_lags, read_series
from pymc_stable.timeseries.joint_laws import STABLE, family_of

_NO_SCALE = {"floor": 1.0, "reaction": 0.0, "memory": 0.0, "asymmetry": 0.0, "power": 1.0}


class ARMA:
    r"""A series that depends on its own past values and shocks, which may have any law.

    .. math::

        y_t - \mu_t = \sum_i \text{ar}_i \, (y_{t-1-i} - \mu_{t-1-i})
        + \sum_j \text{ma}_j \, z_{t-1-j} + z_t, \qquad z_t \sim \text{innovation\_dist}

    The likelihood is conditional on the first ``len(ar)`` observed values, and takes the shocks up
    to there to be 0. It has a term for each point, given the earlier ones. A predictive draw starts
    from the first values of `observed`, and is no forecast: for that, use
    :func:`pymc_stable.forecast`.

    Parameters
    ----------
    name : str
    innovation_dist : a continuous ``.dist()``
        The law of the shocks, such as ``Stable.dist(alpha, sigma=sigma)``. Its parameters may vary
        by time and by column. Under a scalar law a table's columns are independent. For shocks
        that come together, give ``MvStable``, ``pm.MvStudentT`` or ``pm.MvNormal``. The likelihood
        then has a term for each row.
    ar, ma : sequence of tensor_like, optional
        A coefficient for each lag, the latest first. For a table, each may be a vector with an
        element for each column, as in ``ar=[phi]``. For more than one lag, take them from
        :func:`pymc_stable.stationary_ar`. There may be up to 10,000 of each.
    mu : tensor_like, default 0
        The level to which the series returns. It broadcasts to the data, so it may be a regression.
    observed : array_like or pm.Data, optional
        One series, or a table with a series in each column. NaN is imputed, as PyMC does it.
    steps : int, optional
        **One less than the length**, as in ``pm.RandomWalk``. It is needed only if neither
        `observed` nor `dims` gives the length.
    dims : str, or a pair of them, optional
        The dimension of time, and then that of a table's columns.

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model() as model:
    ...     shock = pm_stable.Stable.dist(pm.Uniform("alpha", 1, 2), sigma=pm.HalfNormal("sigma"))
    ...     y = pm_stable.ARMA("y", shock, ar=[pm.Uniform("phi", -1, 1)], observed=[0.2, 9.1, 7.3])
    >>> model.compile_logp(y, sum=False)(model.initial_point())[0].shape
    (3,)
    """

    def __new__(
        cls,
        name: str,
        innovation_dist: TensorVariable,
        *,
        ar: "Sequence[TensorLike] | TensorLike" = (),
        ma: "Sequence[TensorLike] | TensorLike" = (),
        mu: TensorLike = 0.0,
        observed: "TensorLike | None" = None,
        steps: "int | TensorVariable | None" = None,
        dims: str | Sequence[str] | None = None,
    ) -> TensorVariable:
        """Add the series to the model on the context stack."""
        return _add(name, innovation_dist, None, None, ar, ma, mu, observed, steps, dims)


class GARCH:
    r"""A series whose scale rises after large shocks, and then dies away.

    .. math::

        y_t = \mu_t + e_t, \qquad e_t = s_t z_t, \qquad z_t \sim \text{innovation\_dist},

        s_t^\text{power} = \text{floor} + \text{reaction} \,
        (|e_{t-1}| - \text{asymmetry} \; e_{t-1})^\text{power}
        + \text{memory} \; s_{t-1}^\text{power}

    With `ar` or `ma`, :math:`e_t` is the shock of an :class:`pymc_stable.ARMA`. For a table, each
    parameter of the scale may have an element for each column.

    Parameters
    ----------
    name : str
    innovation_dist : a continuous ``.dist()``
        Such as ``Stable.dist(alpha, beta)``, or for a table a joint law, as in ``ARMA``. Leave its
        scale fixed, since :math:`s_t` sets that: a joint law's should be a correlation matrix.
    floor, reaction, memory : tensor_like
        None may be negative. `floor` is in the data's unit, raised to `power`. It may vary in
        time, as `mu` may, so that a regressor can drive the scale.
    asymmetry : tensor_like, default 0
        In [-1, 1]. If it is positive, a fall raises the scale more than a rise does.
    power : tensor_like, default 1
        2 gives the classical GARCH. Under stable innovations, keep it below `alpha`.
    first_scale : tensor_like, optional
        :math:`s_0`. By default it is where the scale would have settled, had earlier shocks been
        like the first 40. With no data it is the scale after a long calm.
    ar, ma, mu, observed, steps, dims
        As in :class:`pymc_stable.ARMA`.

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model() as model:
    ...     y = pm_stable.GARCH(
    ...         "y",
    ...         pm_stable.Stable.dist(pm.Uniform("alpha", 1, 2)),
    ...         floor=pm.HalfNormal("floor", 0.1),
    ...         reaction=pm.HalfNormal("reaction", 0.2),
    ...         memory=pm.Beta("memory", 8, 2),
    ...         observed=[0.2, -0.4, -5.1, 2.3],
    ...     )
    >>> model.free_RVs
    [alpha, floor, reaction, memory]
    """

    def __new__(
        cls,
        name: str,
        innovation_dist: TensorVariable,
        *,
        floor: TensorLike,
        reaction: TensorLike,
        memory: TensorLike,
        asymmetry: TensorLike = 0.0,
        power: TensorLike = 1.0,
        first_scale: "TensorLike | None" = None,
        ar: "Sequence[TensorLike] | TensorLike" = (),
        ma: "Sequence[TensorLike] | TensorLike" = (),
        mu: TensorLike = 0.0,
        observed: "TensorLike | None" = None,
        steps: "int | TensorVariable | None" = None,
        dims: str | Sequence[str] | None = None,
    ) -> TensorVariable:
        """Add the series to the model on the context stack."""
        scale = dict(zip(_NO_SCALE, (floor, reaction, memory, asymmetry, power), strict=True))
        return _add(name, innovation_dist, scale, first_scale, ar, ma, mu, observed, steps, dims)


def _add(
    name: str,
    innovation: TensorVariable,
    scale: "dict[str, TensorLike] | None",
    first_scale: "TensorLike | None",
    ar: "Sequence[TensorLike] | TensorLike",
    ma: "Sequence[TensorLike] | TensorLike",
    mu: TensorLike,
    observed: "TensorLike | None",
    steps: "int | TensorVariable | None",
    dims: str | Sequence[str] | None,
) -> TensorVariable:
    kind, context = "GARCH" if scale else "ARMA", pm.modelcontext(None)
    check_name(kind, name)
    mu, scale = rereadable(mu), scale and {key: rereadable(value) for key, value in scale.items()}
    written = [innovation, *(scale or {}).values(), *each_lag(ar), *each_lag(ma), mu]
    options = {
        "may_be_table": True,
        "is_joint": is_law(innovation) and innovation.owner.op.ndim_supp > 0,
    }
    frame = read_series(kind, name, observed, steps, dims, context, **options)
    is_table = frame.second_dim if frame.data is None else frame.data.ndim > 1
    axes = [frame.time, frame.second] if is_table else [frame.time]
    innovation = read_innovation(plain_law("innovation_dist", innovation, axes), context)
    innovation = aligned_law("innovation_dist", innovation, axes)
    mu = aligned("mu", mu, axes)
    by_lag = {"ar": read_lags("ar", ar, frame), "ma": read_lags("ma", ma, frame)}
    by_column = {**(scale or _NO_SCALE), "first_scale": 1.0 if first_scale is None else first_scale}
    by_column = {
        key: aligned(key, value, axes if key == "floor" else [frame.second])
        for key, value in by_column.items()
    }
    layout = Layout(kind, frame, innovation, mu, by_lag, by_column)
    (_, mu), (ar, ma) = map(layout.by_point, ("innovation_dist", "mu")), map(layout.by_lag, by_lag)
    floors = layout.floors()
    *scales, first = map(layout.by_column, by_column)
    order = Order(ar.type.shape[0], ma.type.shape[0], _scaling(scales[-1]) if scale else UNSCALED)
    layout.check_length(order)
    labels, shape = Labels.of(frame)._replace(written=as_written(*written)), layout.shape()
    labels.check(name)

    stacked = pt.concatenate(pt.broadcast_arrays(*scales))
    takes_first_scale, data = bool(scale) and first_scale is None, frame.data
    parts = SeriesInputs(
        innovation=change_dist_size(
            innovation, shape[: len(shape) - innovation.owner.op.ndim_supp]
        ),
        mu=mu,
        data=pt.constant(np.zeros((0, 1)[: len(shape)]))
        if data is None
        else data.astype("float64"),
        ar=ar,
        ma=ma,
        scale=stacked,
        first_scale=baseline_scale(stacked) if takes_first_scale else first,
        flags=pt.constant(np.zeros((0, 1))),
        floors=floors,
    )
    if data is not None:
        values, is_gaussian = (
            value_of(parts.data),
            isinstance(innovation.owner.op, (pm.Normal, pm.MvNormal)),
        )
        if np.isnan(values).any() and not is_fixed(data):
            raise ValueError("PyMC cannot impute shared data: pass observed as a plain array")
        check_gaps(name, values, order, frame.time.labels, is_gaussian=is_gaussian)
        check_data(name, parts.innovation, values)
        if family_of(innovation.owner.op) == STABLE:
            warn_of_ties(name, values[~np.isnan(values).any(axis=1)], ROW_REMEDIES)
        parts = parts.starting_from(data, order.ar_lags, with_scale=takes_first_scale)
        data = values if is_fixed(data) else data  # PyMC imputes only in an array

    series = (GARCHRV if scale else ARMARV).build(name, parts, order, takes_first_scale)
    series.owner.op.is_for_returns = bool(scale) and not order.ar_lags and shape_of(mu)[0] == 1
    if data is not None:
        series.owner.op.check_for_prices(values)
    return add_to_model(name, series, labels, data, frame.dims())


def _scaling(power: TensorVariable) -> int:
    return POWER_ONE if is_always(power, 1) else POWER_TWO if is_always(power, 2) else ANY_POWER
