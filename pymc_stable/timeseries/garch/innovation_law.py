"""The law of a series' innovations, whatever it is, as NumPy functions of its parameters."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from scipy.integrate import cumulative_simpson
from scipy.special import stdtr

from pymc_stable._pymc import CustomSymbolicDistRV, change_dist_size
from pymc_stable._types import Array
from pymc_stable._validation import warn
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED, is_fixed, shape_of, value_of
from pymc_stable.timeseries.garch.inputs import is_law, is_part, laws_in

# A law with no cdf is integrated over sinh of these, in units of the innovations' spread.
_GRID, _STEP = np.linspace(-20, 20, 8001, retstep=True)
_LOST = 1e-3  # the most probability that the grid may miss


class Innovation:
    """Its functions take the values of `parameters`, and tables with time first."""

    def __init__(self, dist: TensorVariable, total: int, rng: np.random.Generator) -> None:
        (n, *self.columns), self._rng, self.op = shape_of(dist), rng, dist.owner.op
        self._total, self._has_warned = total, False

        def varies(p: TensorVariable) -> bool:
            return p.ndim >= dist.ndim and shape_of(p)[0] == n > 1

        inputs = (given for law in laws_in(dist) for given in law.owner.inputs)
        found = dict.fromkeys(v for v in inputs if isinstance(v, TensorVariable) and not is_part(v))
        self.parameters = [p for p in found if varies(p) or not is_fixed(p)]
        self.varies = [varies(p) for p in self.parameters]
        self._inputs = [p.type() for p in self.parameters]
        self._dist = graph_replace(dist, dict(zip(self.parameters, self._inputs, strict=True)))

    @cached_property
    def _arguments(self) -> list[int | Array]:
        given = self._dist.owner.inputs[2:]
        return [self._inputs.index(p) if p in self._inputs else value_of(p) for p in given]

    def arguments(self, law: list[Array]) -> list[Array]:
        """Those of a plain law, whether or not they are fixed."""
        return [law[each] if isinstance(each, int) else each for each in self._arguments]

    @property
    def has_cdf(self) -> bool:
        return self._logcdf is not None

    def draw(self, law: list[Array], count: int, first: int, rows: int | None = None) -> Array:
        """So many tables, from time `first` on: by default, to the end."""
        rows = rows or self._total - first
        if any(self.varies):
            return self._draw(count, self._total, *law)[:, first : first + rows].reshape(
                count, rows, -1
            )
        return self._draw(count, rows, *law).reshape(count, rows, -1)

    def log_density(self, law: list[Array], z: Array) -> Array:
        """At every time."""
        return self._logp(z.reshape(-1, *self.columns), *law).reshape(z.shape)

    def log_density_from(self, law: list[Array], first: int, z: Array) -> Array:
        """Of a stack of tables that start at time `first`."""
        rows = z.reshape(-1, z.shape[-1])
        if not any(self.varies):
            return self.log_density(law, rows).reshape(z.shape)
        result = np.empty(rows.shape)
        for done in range(0, len(rows), self._total):  # a parameter's length may be fixed
            places = np.arange(done, done + self._total) % len(rows)
            times = first + places % z.shape[1]
            own = [p[times] if varies else p for p, varies in zip(law, self.varies, strict=True)]
            result[places] = self.log_density(own, rows[places])
        return result.reshape(z.shape)

    def cdf(self, law: list[Array], z: Array) -> Array:
        """At every time."""
        if self._logcdf is None:
            return self._integrated(law, z)
        found = self._logcdf(z.reshape(-1, *self.columns), *law)
        return (stdtr(*found) if isinstance(found, list) else np.exp(found)).reshape(z.shape)

    def _integrated(self, law: list[Array], z: Array) -> Array:
        result = np.full(z.shape, np.nan)
        if not any(self.varies):
            low, middle, high = np.quantile(z, [0.25, 0.5, 0.75], axis=0)
            width, grid = np.where(high > low, high - low, 1.0), _GRID[:, None]
            density = np.exp(self.log_density(law, middle + width * np.sinh(grid)))
            sums = cumulative_simpson(density * width * np.cosh(grid), dx=_STEP, axis=0, initial=0)
            places = np.arcsinh((z - middle) / width)
            for j in np.flatnonzero(np.abs(sums[-1] - 1) < _LOST):
                result[:, j] = np.interp(places[:, j], _GRID, sums[:, j] / sums[-1, j])
        if np.isnan(result).any() and not self._has_warned:
            self._has_warned = True
            warn(
                "PyMC has no cdf for innovation_dist, and it could not be integrated, so pit is "
                "NaN. The other scores hold. For pit, choose a law that has a logcdf"
            )
        return result

    @cached_property
    def _draw(self) -> Callable[..., Array]:
        sizes = pt.lscalars(2)
        return self._compile(sizes, _resized(self._dist, (*sizes, *self.columns)))

    @cached_property
    def _logp(self) -> Callable[..., Array]:
        dist, z = self._with_value()
        return self._compile([z], pm.logp(dist, z))

    @cached_property
    def _logcdf(self) -> Callable[..., Array] | None:
        """For Student-t it gives the arguments of SciPy's cdf, which is three times as fast."""
        dist, z = self._with_value()
        if isinstance(dist.owner.op, pm.StudentT):
            nu, mu, sigma = dist.owner.op.dist_params(dist.owner)
            return self._compile([z], [nu, (z - mu) / sigma])
        try:
            with pytensor.config.change_flags(cast_policy="numpy+floatX"):  # no float32 constants
                return self._compile([z], pm.logcdf(dist, z))
        except NotImplementedError:
            return None

    def _with_value(self) -> tuple[TensorVariable, TensorVariable]:
        z = pt.tensor(dtype="float64", shape=(None, *self.columns))
        return _resized(self._dist, (z.shape[0], *self.columns)), z

    def _compile(self, inputs: list[TensorVariable], outputs: object) -> Callable[..., Array]:
        return pm.compile(
            [*inputs, *self._inputs],
            outputs,
            random_seed=int(self._rng.integers(2**63)),
            mode=UNCOMPILED,
            on_unused_input="ignore",
        )


def _resized(dist: TensorVariable, size: tuple[object, ...]) -> TensorVariable:
    """PyMC would give a CustomDist back the parameters with which it was first built."""
    new = change_dist_size(dist, size)
    swaps: dict[TensorVariable, TensorVariable] = {}
    for before, after in zip(laws_in(dist), laws_in(new), strict=False):
        if isinstance(after.owner.op, CustomSymbolicDistRV):
            pairs = zip(after.owner.inputs[1:], before.owner.inputs[1:], strict=True)
            swaps |= {stale: own for stale, own in pairs if isinstance(own, TensorVariable)}
    new = graph_replace(new, swaps, strict=False)
    if any(is_law(v) and v.name for v in ancestors([new])):
        raise NotImplementedError(
            "PyMC cannot resize innovation_dist and keep its parameters, so it cannot be forecast "
            "or scored. Write it as one CustomDist, with no other law around it"
        )
    return new
