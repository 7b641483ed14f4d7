"""Read and check the arguments of `ARMA` and `GARCH`."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc import SymbolicRandomVariable
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from scipy.stats import rankdata

from pymc_stable._pymc import CensoredRV, is_a, title_of
from pymc_stable._types import Array, TensorLike
from pymc_stable._validation import require, warn
from pymc_stable.distributions.graphs.evaluation import is_fixed, shape_of, value_of
from pymc_stable.distributions.parameters import check_for_nan
from pymc_stable.distributions.rounded import RoundedStableRV
from pymc_stable.distributions.truncated import TruncatedRoundedRV
from pymc_stable.timeseries.garch.order import Order
from pymc_stable.timeseries.garch.start import EARLY
from pymc_stable.timeseries.inputs import SeriesData, as_tensor, by_lag, with_ndim
from pymc_stable.timeseries.joint_laws import family_of

# Where the imputed values' ESS can fall to a sixth of the draws or less:
_LONG_GAP, _LONG_GAP_WITH_NO_LAGS = 10, 100
_JUMP = 10  # median steps, across a gap
_MOST_LAGS = 10_000  # a year of hours has 8,760
_FEW, _FEW_PRICES = 5, 20  # times
_RANGES = {
    "asymmetry": ("in [-1, 1]", lambda v: np.abs(v) <= 1),
    **dict.fromkeys(("floor", "reaction", "memory"), ("at least 0", lambda v: v >= 0)),
    **dict.fromkeys(("power", "first_scale"), ("positive", lambda v: v > 0)),
}


def is_law(variable: object) -> bool:
    """Whether it is the draw of a distribution."""
    node = variable.owner if isinstance(variable, TensorVariable) else None
    return node is not None and isinstance(node.op, RandomVariable | SymbolicRandomVariable)


def is_part(given: object) -> bool:
    """Whether a law's input is itself a law, and not a model's variable, which has a name."""
    return is_law(given) and given.name is None  # type: ignore[attr-defined]


def laws_in(dist: TensorVariable) -> Iterator[TensorVariable]:
    """It, and the laws that it wraps or mixes."""
    yield dist
    for given in filter(is_part, dist.owner.inputs):
        yield from laws_in(given)


def read_innovation(dist: TensorVariable, context: pm.Model) -> TensorVariable:
    """With float64 parameters: PyMC 5 would work out Student-t's constant for nu = 6 in float32."""
    wanted = "an unnamed distribution, such as pymc_stable.Stable.dist(alpha, beta)"
    if isinstance(dist, Variable) and dist in context.basic_RVs:
        raise ValueError(
            f"innovation_dist is the model's random variable {dist.name!r}, but must be {wanted}"
        )
    if not is_law(dist):
        got = "an expression" if isinstance(dist, Variable) else repr(dist)
        raise TypeError(f"innovation_dist must be {wanted}, but got {got}")
    op = dist.owner.op
    has_atoms = isinstance(op, CensoredRV | RoundedStableRV | TruncatedRoundedRV)
    if (
        has_atoms
        or is_a(op, "_HurdleRV")
        or not dist.dtype.startswith("float")
        or (op.ndim_supp and not family_of(op))
    ):
        raise TypeError(
            f"innovation_dist must be continuous and scalar, but {title_of(op)} is not. For a "
            "table it may also be MvStable, pm.MvStudentT or pm.MvNormal"
        )
    if not isinstance(op, RandomVariable):
        return dist
    rng, size, *parameters = dist.owner.inputs
    return op.make_node(rng, size, *(p.astype("float64") for p in parameters)).default_output()


class Layout:
    """Fits each argument to the series, or to the table. With no data, they decide which it is."""

    def __init__(
        self,
        kind: str,
        frame: SeriesData,
        innovation: TensorVariable,
        mu: TensorLike,
        by_lag: Mapping[str, TensorLike],
        by_column: Mapping[str, TensorLike],
    ) -> None:
        self._frame, by_point = frame, {"innovation_dist": innovation, "mu": mu}
        given = {**by_point, **by_lag, **by_column}
        self._tensors = {name: as_tensor(name, value) for name, value in given.items()}
        check_for_nan(kind, **{k: v for k, v in self._tensors.items() if k != "innovation_dist"})
        shapes = {name: shape_of(tensor) for name, tensor in self._tensors.items()}
        self._shapes, self._n = shapes, frame.size()
        is_joint = bool(innovation.owner.op.ndim_supp)
        if frame.data is None and frame.columns is None:
            widths = [shapes[name][-1:] for name in by_point if not self._is_time(shapes[name])]
            widths += [shapes[name][1:] for name in by_lag]
            widths += [shapes[name][-1:] for name in by_column if not self._is_time(shapes[name])]
            widths += [shapes["innovation_dist"][-1:]] * is_joint
            most = max((width[-1] for width in widths if width), default=1)
            self._frame = frame._replace(columns=most if most > 1 or frame.second_dim else None)
        self._size = self._frame.shape()
        self._m = self._size[1] if len(self._size) > 1 else None
        self._frame.check_columns(pm.modelcontext(None))
        if is_joint and (size := shapes["innovation_dist"][-1]) != self._m:
            raise ValueError(
                f"innovation_dist is a law of size {size}, so observed must be a table with {size} "
                f"columns, but its shape is {self._size}. Give the law an element for each column"
            )

    def _is_time(self, shape: tuple[int, ...]) -> bool:
        """One more or less is a slip in `steps`, and no number of columns."""
        return len(shape) == 1 and abs(shape[0] - self._n) <= (self._n > _FEW)

    def shape(self) -> "tuple[int | TensorVariable, ...]":
        """The series' own. It follows pm.set_data, unless the data are a plain array."""
        if self._frame.data is not None and is_fixed(self._frame.data):
            return self._size
        return (self._frame.length, self._frame.columns)[: len(self._size)]

    def check_length(self, order: Order) -> None:
        if (lags := max(order.ar_lags, order.ma_lags)) > _MOST_LAGS:
            raise ValueError(
                f"ar and ma may each have at most {_MOST_LAGS:,} lags, but one has {lags:,}. For a "
                "long season, put sines and cosines in mu"
            )
        if self._n <= lags:
            raise ValueError(
                f"The series has {self._n} points, but must be longer than its {lags} lags"
            )

    def by_point(self, name: str) -> TensorVariable:
        """With as many axes as the series."""
        self._frame.check_broadcasts(name, self._shapes[name])
        return with_ndim(self._tensors[name], len(self._size))

    def floors(self) -> TensorVariable:
        """A row for each time, if the floor varies, and else none."""
        if self._shapes["floor"] in self._rows:
            return pt.constant(np.zeros((0, 1)))
        floors = self._in_range("floor", self.by_point("floor"))
        floors = floors if floors.ndim > 1 else floors[:, None]
        self._tensors["floor"] = floors[:EARLY].mean(axis=0)  # for the first scale
        self._shapes["floor"] = shape_of(floors)[1:]
        return floors

    @property
    def _rows(self) -> list[tuple[int | None, ...]]:
        return [(), (1,), (1, 1), (self._m,), (1, self._m)]

    @staticmethod
    def _in_range(name: str, tensor: TensorVariable) -> TensorVariable:
        if is_fixed(tensor):
            rule, holds = _RANGES[name]
            require(name, rule, values := np.atleast_1d(value_of(tensor)), holds(values))
        return tensor

    def by_column(self, name: str) -> TensorVariable:
        """As a row."""
        tensor, shape = self._tensors[name], self._shapes[name]
        if shape not in self._rows:
            each = f", or have shape ({self._m},) with an element for each column" * bool(self._m)
            raise ValueError(f"{name} must be a scalar{each}, but has shape {shape}")
        return with_ndim(self._in_range(name, tensor), 2)

    def by_lag(self, name: str) -> TensorVariable:
        return by_lag(name, self._tensors[name], self._frame)


def warn_of_prices(name: str, values: Array) -> None:
    """Returns hardly depend on the last one's sign. Ranks keep a few jumps from hiding that."""
    for column in values.reshape(len(values), -1).T:
        y = column[~np.isnan(column)]
        if y.size >= _FEW_PRICES and np.ptp(y):
            ranks = (ranks := rankdata(y)) - ranks.mean()
            memory = ranks[1:] @ ranks[:-1] / (ranks @ ranks)
            if memory > (0.5 if y.min() > 0 else 0.8):
                return warn(
                    f"{name!r} looks like prices or levels, and not returns: each value is near "
                    f"the last (rank correlation {memory:.2f}). GARCH takes each for a fresh "
                    "shock, so its forecast would be far too wide. Take differences, as by "
                    "`np.log(prices).diff().dropna()`, or give it `ar`"
                )
    return None


def check_gaps(
    name: str, values: Array, order: Order, times: pd.Index | None, *, is_gaussian: bool
) -> None:
    """Refuse a series that has next to no values, and warn of the first gap that will mix badly."""
    table, advice = values.reshape(len(values), -1), None
    for j in np.flatnonzero(np.isnan(table).any(axis=0)):
        which = f"Column {j} of " * (values.ndim > 1) + repr(name)
        if (count := np.count_nonzero(~np.isnan(table[:, j]))) <= order.ar_lags:
            raise ValueError(
                f"{which} has {count} values that are not missing, but needs more than its "
                f"{order.ar_lags} lags"
            )
        if not advice and (found := _bad_gap(table[:, j], order, is_gaussian)):
            start, fault = found
            advice = f"{which} has a gap from {start if times is None else times[start]} {fault}"
    if advice:
        warn(f"{advice}. Structural has an AR term, and integrates gaps out")


def _bad_gap(y: Array, order: Order, is_gaussian: bool) -> tuple[int, str] | None:
    """Its start, and what is wrong."""
    present, has_lags = np.flatnonzero(~np.isnan(y)), order.ar_lags + order.ma_lags > 0
    edges = np.r_[-1, present, len(y)]
    lengths = np.diff(edges) - 1
    if lengths.max() >= (_LONG_GAP if has_lags else _LONG_GAP_WITH_NO_LAGS):
        return edges[lengths.argmax()] + 1, (
            f"of {lengths.max()} values. So many imputed in a row mix slowly: check their ESS. "
            "Drop a gap at either end, and give a series that starts late a variable of its own"
        )
    if is_gaussian or not has_lags or present.size < 2:
        return None
    steps, quartiles = np.abs(np.diff(y[present])), np.quantile(y[present], [0.25, 0.75])
    is_jump = (lengths[1:-1] > 0) & (steps > _JUMP * np.median(steps))
    # Independent values step by 0.7 of their interquartile range, and do not carry a jump on.
    if is_jump.any() and 0 < np.median(steps) < 0.55 * np.ptp(quartiles):
        return present[is_jump.argmax()] + 1, (
            "that hides a jump. NUTS seldom moves a jump to another time, so do not trust the "
            "values imputed there. The parameters are little affected"
        )
    return None
