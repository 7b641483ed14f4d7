"""NUTS, with moves between the explanations of a series' outliers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_stable._pymc import QuadPotentialDiagAdaptExp, get_value_vars_from_user_vars
from pymc_stable._types import Array
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.steps.bare_class import BareStepClass
from pymc_stable.steps.model.coordinates import Point
from pymc_stable.steps.model.variables import Variables
from pymc_stable.timeseries.state_space.distribution import StateSpaceRV
from pymc_stable.timeseries.state_space.jump_times import MOVE_JUMPS, move_jumps
from pymc_stable.timeseries.state_space.kalman.filter import PREDICTION_ERRORS
from pymc_stable.timeseries.state_space.mixing.model import Model
from pymc_stable.timeseries.state_space.smc.conditional import (
    CONDITIONAL_SMC,
    WindowRates,
    conditional_smc_update,
)

# The shares of the iterations that have each move. Together they cost about half of what NUTS does.
_SMC_SHARE, _JUMP_SHARE = 0.33, 0.1
_RATES, _TRIES = WindowRates(threshold=5.0, base_rate=0.2), 16
_FORGETTING = 0.01  # the weight of the latest draw in the metric


class StateSpaceStep(pm.NUTS, metaclass=BareStepClass):
    """NUTS for a model with a series in it, with moves that NUTS cannot make.

    When a :class:`pymc_stable.StateSpace` or :class:`pymc_stable.Structural` has more than one
    stable term, a run of outliers may be noise, a jump up and back, or a mix. NUTS keeps to the
    explanation that it starts in. Between its steps, this one draws the explanation of each run
    afresh, and moves each jump to other times.

    Parameters
    ----------
    vars : list of variables, optional
        Those for NUTS. By default, all that are continuous.
    **kwargs
        As for ``pm.NUTS``: `target_accept`, `max_treedepth`, `model` and so on.

    Returns
    -------
    StateSpaceStep
        For ``pm.sample(step=...)``, which also takes the class itself.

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
        found = [rv for rv in model.basic_RVs if isinstance(rv.owner.op, StateSpaceRV)]
        if not found:
            raise ValueError(
                "StateSpaceStep needs a StateSpace or a Structural in the model. For an observed "
                "Stable, use NUTS or MarginalStep"
            )
        for entry in (PREDICTION_ERRORS, CONDITIONAL_SMC, MOVE_JUMPS):  # once, not in each process
            entry.compiled  # noqa: B018
        self._updates = [_MixingUpdate(series, model) for series in found]
        if kwargs.get("potential") is None and kwargs.get("scaling") is None:
            kwargs["initial_point"] = start = kwargs.get("initial_point") or model.initial_point()
            own = get_value_vars_from_user_vars(vars or model.continuous_value_vars, model)
            mean = np.concatenate([start[v.name].ravel() for v in own])
            # The draws cover all the explanations, but a trajectory keeps to one. The gradients
            # show its width, and a metric that heeds them has far fewer divergences.
            kwargs["potential"] = QuadPotentialDiagAdaptExp(
                mean.size, mean, alpha=_FORGETTING, use_grads=True
            )
        super().__init__(vars, **kwargs)

    def step(self, point: Point) -> tuple[Point, list[dict[str, object]]]:
        """Make one iteration from `point`; PyMC calls this."""
        for update in self._updates:  # first, so that NUTS's statistics describe the draw
            point = update.move(point, self.rng)
        return super().step(point)


class _MixingUpdate:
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
        if not self._names or (uniform := rng.random()) > _SMC_SHARE + _JUMP_SHARE:
            return point
        y, *arrays = self._function(*(point[name] for name in self._inputs))
        model = Model.from_flat(arrays)
        if uniform < _SMC_SHARE:
            model = conditional_smc_update(model, y, _RATES, rng)
        else:
            model = move_jumps(model, y, _TRIES, rng)
        moved = zip(self._names, (*model.shock.mixing, *model.noise.mixing), strict=True)
        return point | {
            name: values.T.reshape(point[name].shape).astype(point[name].dtype, order="C")
            for name, values in moved
        }
