"""Let `pm.sample()` choose this package's steps, where NUTS alone could be wrong."""

import inspect
from typing import Any

import pymc as pm
from pytensor.graph.basic import Variable

from pymc_stable._pymc import (
    BlockedStep,
    Competence,
    CompoundStep,
    SampleCall,
    has_foreign_step,
    sample_call,
)
from pymc_stable.steps.marginal import MarginalStep
from pymc_stable.steps.model.factors import is_continuous
from pymc_stable.steps.peaks import has_several_peaks
from pymc_stable.timeseries.state_space.step import StateSpaceStep, series_of
from pymc_stable.timeseries.state_space.variables import mixing_variables, shared_mixing

# With one of these, or with an option that PyMC's NUTS lacks, the user has asked for nutpie.
_NUTPIE_COMPILE_OPTIONS = {"backend", "gradient_backend", "freeze_model", "initial_points"}


class DefaultSteps(BlockedStep):
    """An entry in PyMC's list of steps. It claims all that NUTS would, or nothing.

    Calling it gives the real steps. Were it a subclass of NUTS, PyMC would run nutpie instead.
    """

    name = "nuts"  # so that `target_accept` comes here

    def __new__(cls, vars: list[Variable], *, model: pm.Model, **kwargs: Any) -> Any:
        call, steps = sample_call(), []
        has_series = bool(_mixing_values(model))
        if not has_series or (call and _needs_marginal_step(call)):
            common: dict[str, Any] = {
                key: kwargs.get(key) for key in ("initial_point", "compile_kwargs")
            }
            steps.append(MarginalStep(model=model, **common))
        if rest := [var for var in vars if not (steps and var in steps[0].vars)]:
            steps.append((StateSpaceStep if has_series else pm.NUTS)(rest, model=model, **kwargs))
            if has_series and call:
                steps[-1].jitters = call.init == "auto" or "jitter" in call.init
        return steps[0] if len(steps) == 1 else CompoundStep(steps)

    @classmethod
    def competence(cls, var: Variable, has_grad: bool) -> Competence:
        """PyMC asks of each variable in turn. The first that NUTS could take settles it for all."""
        if not (has_grad and is_continuous(var)) or has_foreign_step(var):
            return Competence.INCOMPATIBLE
        call = sample_call()
        if call and (cls in call.chosen or (pm.NUTS not in call.chosen and _takes_over(call))):
            return Competence.IDEAL
        return Competence.INCOMPATIBLE


def _takes_over(call: SampleCall) -> bool:
    # PyMC hands loose options to NUTS only if it is the one step.
    loose = {key: value for key, value in call.options.items() if not isinstance(value, dict)}
    options, model = loose | call.options.get("nuts", {}), call.model
    known = {
        name for step in pm.NUTS.__mro__ for name in inspect.signature(step.__init__).parameters
    }
    if call.names_a_sampler or options.keys() - known:
        return False
    if _NUTPIE_COMPILE_OPTIONS.intersection(call.compile_kwargs or ()):
        return False
    if mixing := _mixing_values(model):
        if mixing & call.given or any(shared_mixing(rv, model) for rv in series_of(model)):
            return False
    elif not _needs_marginal_step(call):
        return False
    for key in loose:
        del call.options[key]
    call.options.update({"nuts": options} if options else {})
    return True


def _mixing_values(model: pm.Model) -> set[Variable]:
    terms = (term for rv in series_of(model) for term in mixing_variables(rv, model))
    return {model.rvs_to_values[v] for term in terms for v in term}


def _needs_marginal_step(call: SampleCall) -> bool:
    return not call.names_a_step and has_several_peaks(call)
