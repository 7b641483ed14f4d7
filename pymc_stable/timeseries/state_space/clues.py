"""What the data say of their outliers, once `mu` and the season are taken out."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array
from pymc_stable._validation import warn
from pymc_stable.distributions.graphs.draws import at_draws, on_free_variables, stacked
from pymc_stable.distributions.graphs.evaluation import shape_of, value_of
from pymc_stable.timeseries.state_space.mixing.model import Model
from pymc_stable.timeseries.state_space.outliers import (
    deterministic_paths,
    ordinary_steps,
    outlier_runs,
    robust_residuals,
)

_MOST_PROBES, _RUNS_SHOWN = 60, 5


class Residuals(NamedTuple):
    y: Array
    ordinary: Array  # for each seen point, the largest step to it that is ordinary
    stable_terms: int


class OutlierRuns:
    """Keeps graphs and not numbers, so that it follows `pm.set_data`."""

    def __init__(self, name: str, model: Model, data: TensorVariable, context: pm.Model) -> None:
        shock, noise = model.shock, model.noise
        graphs = noise.mu, model.transition, model.design, shock.sigma, noise.sigma
        self._free, self._graphs = on_free_variables([*graphs, shock.alpha, noise.alpha], context)
        self._data, self._shocks = data, shape_of(model.selection)[1]
        self.name, self.first_data = name, value_of(data).copy()

    def residuals(self) -> Residuals:
        """With the model's present data."""
        y = value_of(self._data)
        try:
            with np.errstate(all="ignore"):
                return self._by_probing(y)
        except (ValueError, IndexError, AssertionError, np.linalg.LinAlgError):
            # The probes lay outside the model's domain, or only some of its data are new yet.
            left = robust_residuals(y, np.empty((y.size, 0)))
            return Residuals(left, ordinary_steps(left), 1 + self._shocks)

    def _by_probing(self, y: Array) -> Residuals:
        """The free variables are unknown. But a few values of them show all that mu can do."""
        shapes, rng = [shape_of(rv) for rv in self._free], np.random.default_rng(0)
        count = 1 + min(sum(int(np.prod(shape)) for shape in shapes), _MOST_PROBES, y.size // 4)
        # These lie inside nearly every distribution's support.
        points = ([rng.uniform(0.3, 0.9, shape) for shape in shapes] for _ in range(count))
        drawn = dict(zip(self._free.values(), stacked(points), strict=True))
        first, *rest = at_draws(self._graphs, drawn, count)
        mu, transition, design, *sigmas, shock_alpha, noise_alpha = first
        changes = [other[0] - mu for other in rest]
        regressors = np.column_stack([deterministic_paths(transition, design, y.size), *changes])
        left = robust_residuals(y - np.asarray_chkfinite(mu), np.asarray_chkfinite(regressors))

        relative = np.ones(y.size)
        for scales in (
            np.abs(np.atleast_2d(design)).max(axis=1),
            *np.atleast_2d(sigmas[0]),
            sigmas[1],
        ):
            if (usual := np.median(scales)) > 0:
                relative = np.fmax(relative, scales / usual)
        shocks = np.broadcast_to(shock_alpha.min(axis=1), self._shocks)
        stable_terms = int((shocks < 2).sum() + (noise_alpha.min() < 2))
        return Residuals(left, ordinary_steps(left, relative), stable_terms)


def warn_of_outlier_runs(name: str, residuals: Residuals, times: pd.Index | None) -> None:
    """Warn if the outliers could be noise or jumps."""
    y, ordinary, stable_terms = residuals
    if stable_terms < 2 or not (runs := outlier_runs(y, ordinary)):
        return
    times = pd.RangeIndex(y.size) if times is None else times
    labels, seen = times.to_flat_index().astype(str), np.flatnonzero(~np.isnan(y))
    spans = [labels[first] + f" to {labels[last]}" * (last > first) for first, last in runs]
    ends = {"first": runs[0][0] == seen[0], "last": runs[-1][1] == seen[-1]}
    among = "".join(f" The {end} value of {name!r} is among them." for end in ends if ends[end])
    more = f", and in {len(runs) - _RUNS_SHOWN} more places" * (len(runs) > _RUNS_SHOWN)
    warn(
        f"{name!r} has outliers at times {', '.join(spans[:_RUNS_SHOWN])}{more}.{among} With "
        "more than one stable term they could be noise, jumps or a mix, and NUTS cannot pass "
        "between those explanations, so the states and the scales may come out wrong. Sample with "
        "pm.sample(step=pymc_stable.StateSpaceStep), which can"
    )
