"""`plot_fit` for ARMA and GARCH: the standardised shocks, and the curves of their law."""

import math
from typing import NamedTuple

import numpy as np
import pymc as pm

from pymc_stable._types import Array, Result
from pymc_stable.plots.curves import Comparison
from pymc_stable.plots.posterior import observed_laws
from pymc_stable.timeseries.base import series_in
from pymc_stable.timeseries.garch.fitted import Simulator
from pymc_stable.timeseries.posterior import FittedSeries
from pymc_stable.timeseries.risk.laws import Laws, OtherLaws
from pymc_stable.timeseries.risk.shocks import shocks_of

_TIMES, _COLUMNS = 5, 8  # where the law varies, a curve is the average over so many


class ShockCurves(NamedTuple):
    """Each has a row for each draw."""

    laws: list[Laws]
    draws: int
    kind: str = "plain"

    def density(self, x: Array) -> Array:
        return np.mean([law.pdf(np.tile(x, (self.draws, 1))) for law in self.laws], axis=0)

    def beyond(self, x: Array, side: int) -> Array:
        laws = self.laws if side < 0 else [law.reflected() for law in self.laws]
        return np.mean([law.cdf(np.tile(-side * x, (self.draws, 1))) for law in laws], axis=0)


def series_to_plot(var_name: str | None, model: pm.Model | None) -> str | None:
    """The one that is named, or else the model's only one if it observes no stable law."""
    if model is None or not hasattr(model, "named_vars"):
        return None
    names = [y.name for y, node in series_in(model).items() if not node.op.has_states]
    if var_name is None and names and not observed_laws(model):
        if len(names) > 1:
            raise ValueError(f"Set var_name to the series to plot, one of {names}")
        return names[0]
    return next((name for name in names if var_name and name == model.name_for(var_name)), None)


def standardised_shocks(idata: Result, name: str, model: pm.Model, count: int) -> Comparison:
    """Each is its median over about `count` draws. A table's columns are pooled."""
    fitted = FittedSeries("plot_fit", idata, name, model)
    fitted.thin(math.ceil(count / fitted.chains))
    fitted.check_size(3 * math.prod(fitted.shape))
    simulator = Simulator(fitted, np.random.default_rng(0))
    drawn = [
        (draw.law, simulator.residuals(draw)) for draw in simulator for _ in range(draw.repeats)
    ]
    laws, residuals = zip(*drawn, strict=True)
    shocks = shocks_of(simulator.innovation, laws, range(fitted.total))
    if isinstance(shocks.laws, OtherLaws) and shocks.laws.varies():
        raise ValueError(
            "plot_fit cannot standardise shocks whose law varies in time, unless it is stable, "
            "Student-t or Normal. Check that the pit of one_step is uniform instead"
        )
    z = np.median((np.array(residuals) - shocks.centre) / shocks.width, axis=0)
    times = np.linspace(0, len(z) - 1, _TIMES if shocks.laws.varies() else 1).astype(int)
    columns = np.unique(np.linspace(0, z.shape[1] - 1, _COLUMNS).astype(int))
    each = [
        shocks.laws.at_times(slice(t, t + 1)).of_shocks(j[None]) for t in times for j in columns
    ]
    data = z[np.isfinite(z)]
    return Comparison(
        f"standardised shocks of {name}", data, data, 0.0, ShockCurves(each, len(laws))
    )
