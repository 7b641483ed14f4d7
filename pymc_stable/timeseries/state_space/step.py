"""NUTS, with moves between the explanations of a series' outliers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_stable._progress import SamplingProgress, reporting
from pymc_stable._pymc import get_value_vars_from_user_vars, logp_function_of
from pymc_stable.steps.bare_class import BareStepClass
from pymc_stable.steps.metric import TrajectoryMetric, TrajectoryNUTS
from pymc_stable.steps.model.coordinates import Coordinates, Point
from pymc_stable.steps.model.variables import Variables
from pymc_stable.timeseries.state_space.distribution import StateSpaceRV
from pymc_stable.timeseries.state_space.jump_times import MOVE_JUMPS, move_jumps
from pymc_stable.timeseries.state_space.kalman.filter import PREDICTION_ERRORS
from pymc_stable.timeseries.state_space.paths import MOVES
from pymc_stable.timeseries.state_space.sampler.blocks import Density, find_blocks
from pymc_stable.timeseries.state_space.sampler.joint_move import JointMove
from pymc_stable.timeseries.state_space.sampler.search import plan_joint_moves
from pymc_stable.timeseries.state_space.sampler.series import Table
from pymc_stable.timeseries.state_space.smc.bursts import MOVE_BURSTS, move_bursts
from pymc_stable.timeseries.state_space.smc.conditional import (
    CONDITIONAL_SMC,
    WindowRates,
    conditional_smc_update,
)
from pymc_stable.timeseries.state_space.smc.marginal import MARGINAL_LIKELIHOOD
from pymc_stable.timeseries.state_space.variables import mixing_variables, shared_mixing

# The shares of the iterations that have each move. One stable term has few explanations of a run.
# Conditional SMC costs more with each value of a time, and so is tried less often.
_SMC_SHARE, _SMC_SHARE_OF_ONE_TERM, _JUMP_SHARE, _BURST_SHARE = 0.33, 0.05, 0.1, 0.35
_RATES, _TRIES = WindowRates(threshold=5.0, base_rate=0.2), 16
# Iterations, by which NUTS has found a mode and its own scales; and the least, with less tuning.
_SEARCH_AT, _EARLIEST_SEARCH = 100, 40
_PILOT_DEPTH = 6
_FOR_EACH_PARAMETER = 80  # mixing variables, with which they and not the parameters limit the step
_LOGISTIC_VARIANCE, _JITTERS = np.pi**2 / 3, 10


class StateSpaceStep(TrajectoryNUTS, metaclass=BareStepClass):
    """NUTS for a model with a series in it, with moves that NUTS cannot make.

    ``pm.sample()`` picks this step by itself if a :class:`pymc_stable.StateSpace` or a
    :class:`pymc_stable.Structural` has a stable term. A run of outliers may be noise, a jump up and
    back, or the work of a term with a large scale. NUTS keeps to the explanation that it starts in.
    Between its steps, this one draws the explanation of each run afresh, moves each jump to other
    times, and tries bursts of turns about each wild point. While tuning, each chain also searches
    for the parameters' other modes, and then jumps between those. Each column of a `Structural`
    has its own moves, and the statistic ``stable_series_moved`` counts the series that had one of
    the first three.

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
    ...     step = pm_stable.StateSpaceStep(target_accept=0.9)
    ...     idata = pm.sample(50, tune=50, chains=1, step=step, progressbar=False)
    >>> idata.sample_stats["diverging"].shape
    (1, 50)
    """

    default_tune_steps = 400  # as nutpie's, whose metric is learned as quickly
    stats_dtypes_shapes = pm.NUTS.stats_dtypes_shapes | {MOVES: (np.int64, [])}
    jitters = True  # each chain's start, as `pm.sample` does for NUTS

    def __init__(self, vars: Variables = None, **kwargs: Any) -> None:
        model = kwargs["model"] = pm.modelcontext(kwargs.get("model"))
        if not (found := series_of(model)):
            raise ValueError(
                "StateSpaceStep needs a StateSpace or a Structural in the model. For an observed "
                "Stable, use NUTS or MarginalStep"
            )
        for series in found:
            if shared := shared_mixing(series, model):
                raise ValueError(
                    f"StateSpaceStep needs {shared} to enter nothing but {series.name!r}. Put a "
                    'constraint on the parameters instead, or pass nuts_sampler="pymc"'
                )
        for entry in (
            PREDICTION_ERRORS,
            CONDITIONAL_SMC,
            MOVE_JUMPS,
            MOVE_BURSTS,
            MARGINAL_LIKELIHOOD,
        ):
            entry.compiled  # noqa: B018 - once, and not in each process
        start = kwargs["initial_point"] = kwargs.get("initial_point") or model.initial_point()
        stable = (series for series in found if any(mixing_variables(series, model)))
        self._tables = [Table(series, model, start) for series in stable]
        own = get_value_vars_from_user_vars(vars or model.continuous_value_vars, model)
        coordinates = Coordinates(model, own, start)
        sizes = [name for table in self._tables for name in table.series[0].sizes]
        is_size = coordinates.marks(v for v in own if v.name in sizes)
        self._variances = np.where(is_size, _LOGISTIC_VARIANCE, 1.0)
        mixing = [name for table in self._tables for name in table.series[0].mixing]
        is_mixing = coordinates.marks(v for v in own if v.name in mixing)
        are_few = is_mixing.sum() > _FOR_EACH_PARAMETER * (~is_mixing).sum()
        if kwargs.get("potential") is None and kwargs.get("scaling") is None:
            kwargs["potential"] = TrajectoryMetric(
                self._variances, kwargs.get("dtype"), ~is_mixing & are_few
            )
        super().__init__(vars, **kwargs)
        self._density = Density(coordinates, logp_function_of(self))
        self._progress = SamplingProgress()
        self.reset_tuning()

    def reset_tuning(self, start: object = None) -> None:
        """Forget the last chain; PyMC calls this."""
        super().reset_tuning()
        self._joint_moves: list[JointMove] | None = None

    def step(self, point: Point) -> tuple[Point, list[dict[str, object]]]:
        """Make one iteration from `point`; PyMC calls this."""
        if self.jitters and self.tune and self.iter_count == 0:
            point = self._jittered(point)
        is_due = self.iter_count >= (_SEARCH_AT if self.tune else _EARLIEST_SEARCH)
        if self._tables and self._joint_moves is None and is_due:
            with reporting(lambda: "StateSpaceStep is searching for other modes", self._progress):
                blocks = find_blocks(self._tables, self._density, point)
                self._joint_moves, point = plan_joint_moves(blocks, point, self._pilot, self.rng)
        for joint in self._joint_moves or ():
            point = joint.move(point, self.rng)
        point, moved = self._move_mixing(point, by_smc=True)
        point, [statistics] = super().step(point)  # last, so that they describe the draw
        return point, [statistics | {MOVES: moved}]

    def _move_mixing(self, point: Point, *, by_smc: bool) -> tuple[Point, int]:
        """Also count the series that had a move. Unless `by_smc`, all moves are of the shocks."""
        count = 0
        for table in self._tables:
            smc_share = _SMC_SHARE / table.width if table.has_several_terms else 0.0
            smc_share = max(smc_share, _SMC_SHARE_OF_ONE_TERM)
            uniforms = self.rng.random(len(table.series))
            share = smc_share + (_BURST_SHARE if table.may_burst else _JUMP_SHARE)
            if not (chosen := np.flatnonzero(uniforms < share).tolist()):
                continue
            batch, y = table.at(point)
            for j in chosen:
                if uniforms[j] < smc_share and by_smc:
                    moved = conditional_smc_update(
                        model := batch.members(j), y[j], _RATES, self.rng
                    )
                else:
                    moved = move_jumps(model := batch.members(j), y[j], _TRIES, self.rng)
                    moved = move_bursts(moved, y[j], self.rng) if table.may_burst else moved
                if moved is not model:
                    point, count = table.series[j].with_mixing(point, moved), count + 1
        return point, count

    def _jittered(self, point: Point) -> Point:
        coordinates = self._density.coordinates
        for _ in range(_JITTERS):
            position = coordinates.enter(point) + self.rng.uniform(-1, 1, coordinates.size)
            if self._density(moved := coordinates.leave(point, position))[0] > -np.inf:
                return moved
        return point

    def _pilot(self, point: Point) -> Iterator[Point]:
        """A chain with a tuning of its own, which begins where this step's stands."""
        coordinates, function = self._density.coordinates, self._density.function
        variances = getattr(self.potential, "variances", self._variances)
        nuts = TrajectoryNUTS(
            self.vars,
            step_scale=self.step_size * coordinates.size**0.25,  # PyMC divides by that root
            early_max_treedepth=_PILOT_DEPTH,
            max_treedepth=_PILOT_DEPTH,
            potential=TrajectoryMetric(variances, function.dtype),
            logp_dlogp_func=function,
            model=coordinates.model,
            initial_point=point,
            rng=self.rng.spawn(1)[0],
        )
        while True:
            point, _ = nuts.step(self._move_mixing(point, by_smc=False)[0])
            yield point


def series_of(model: pm.Model) -> list[TensorVariable]:
    """Each `StateSpace` and `Structural` in a model."""
    return [rv for rv in model.basic_RVs if isinstance(rv.owner.op, StateSpaceRV)]
