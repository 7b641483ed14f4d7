"""NUTS, with moves between the readings of a series' wild points."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable._types import Array
from pymc_stable.graphs.evaluation import UNCOMPILED
from pymc_stable.kalman.mixing import Model
from pymc_stable.kalman.readings import reread
from pymc_stable.kalman.timing import has_one_shape, retime
from pymc_stable.series.posterior import series_in
from pymc_stable.steps.bare_class import BareStepClass
from pymc_stable.steps.coordinates import Point
from pymc_stable.steps.variables import Variables

_TRIES = 8  # to move each large shock, for each draw


class StateSpaceStep(pm.NUTS, metaclass=BareStepClass):
    """NUTS for a model with a series in it, with moves that NUTS cannot make.

    When a :class:`pymc_stable.StateSpace` or :class:`pymc_stable.Structural` has more than one
    stable term, a run of wild points may be noise, a jump up and back, or a mix. NUTS keeps to the
    reading that it starts in. Between its steps, this one draws the reading of each run afresh,
    and moves each jump to other times.

    Parameters
    ----------
    vars : list of variables, optional
        Those for NUTS. By default, all that are continuous.
    **kwargs
        As for ``pm.NUTS``: `target_accept`, `max_treedepth`, `model` and so on.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_stable as pm_stable
    >>> with pm.Model():
    ...     level, noise = (pm_stable.Stable.dist(1.5, sigma=pm.HalfNormal(n)) for n in "ab")
    ...     y = pm_stable.Structural("y", level=level, noise=noise, observed=[0.2, 0.1, 0.4, 0.3])
    ...     step = pm_stable.StateSpaceStep
    ...     idata = pm.sample(50, tune=50, chains=1, step=step, progressbar=False)
    >>> idata.sample_stats["diverging"].shape
    (1, 50)
    """

    def __init__(self, vars: Variables = None, **kwargs: Any) -> None:
        model = kwargs["model"] = pm.modelcontext(kwargs.get("model"))
        found = series_in(model).values()
        if not found:
            raise ValueError(
                "StateSpaceStep needs a StateSpace or a Structural in the model. For an observed "
                "Stable, use NUTS or MarginalStep"
            )
        self._movers = [_Mover(series, model) for series in found]
        super().__init__(vars, **kwargs)

    def step(self, point: Point) -> tuple[Point, list[dict[str, object]]]:
        """Make one iteration from `point`; PyMC calls this."""
        for mover in self._movers:  # first, so that NUTS's statistics describe the draw
            point = mover.move(point, self.rng)
        return super().step(point)


class _Mover:
    """Moves one series' mixing variables, given all else."""

    def __init__(self, series: TensorVariable, model: pm.Model) -> None:
        graphs = Model.from_flat(series.owner.inputs[1:])
        mixing = [
            next(v for v in ancestors([graph]) if v in model.free_RVs)
            for graph in (*graphs.shock.mixing, *graphs.noise.mixing)
        ]
        others = [v for v in model.basic_RVs if v is not series and v not in mixing]
        sources = [source for v in others for source in v.owner.inputs] + model.potentials
        if shared := [v.name for v in ancestors(sources, blockers=model.basic_RVs) if v in mixing]:
            raise ValueError(
                f"StateSpaceStep needs {shared} to enter nothing but {series.name!r}. Put a "
                "constraint on the parameters instead, or sample with NUTS"
            )
        self._names = [model.rvs_to_values[v].name for v in mixing]
        outputs = model.replace_rvs_by_values([series, *graphs.flatten()])
        needed = set(ancestors(outputs))
        inputs = [v for v in model.value_vars if v in needed]
        self._inputs = [v.name for v in inputs]
        self._function: Callable[..., list[Array]] = pytensor.function(
            inputs, outputs, mode=UNCOMPILED
        )

    def move(self, point: Point, rng: np.random.Generator) -> Point:
        if not self._names:
            return point
        y, *arrays = self._function(*(point[name] for name in self._inputs))
        model = reread(Model.from_flat(arrays), y, rng)
        if has_one_shape(model.shock):
            model = retime(model, y, _TRIES, rng)
        moved = zip(self._names, (*model.shock.mixing, *model.noise.mixing), strict=True)
        return point | {
            name: values.T.reshape(point[name].shape).astype(point[name].dtype, order="C")
            for name, values in moved
        }
