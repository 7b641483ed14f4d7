"""Check the variables that a user gives a step."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TypeAlias

import pymc as pm
from pytensor.graph.basic import Variable

from pymc_stable.steps.model.factors import is_continuous

Variables: TypeAlias = Variable | Sequence[Variable] | None


def names_of(model: pm.Model, values: Iterable[Variable]) -> str:
    return ", ".join(model.values_to_rvs[value].name for value in values)


def check_variables(
    model: pm.Model, variables: Variables, parents: list[Variable], step_name: str
) -> list[Variable]:
    """Return the value variables that the user asked for, if any, or refuse them."""
    names = partial(names_of, model)
    usable = [var for var in parents if is_continuous(var)]
    if not usable:
        raise ValueError(
            f"{step_name} has nothing to sample: no continuous free variable feeds the observed "
            "Stable's parameters. Give one of them a prior, or leave out `step=`."
        )
    remedy = f"Pass `vars` from among [{names(usable)}]; PyMC gives the rest their own steps."
    if variables is None:
        return []
    if not isinstance(variables, list | tuple):
        variables = [variables]

    chosen: list[Variable] = []
    for variable in variables:
        if any(variable is rv for rv in model.free_RVs):
            variable = model.rvs_to_values[variable]
        if not any(variable is value for value in model.value_vars):
            raise ValueError(
                f"{step_name} takes free variables of the model, and {variable!r} is not one. "
                + remedy
            )
        if not is_continuous(variable):
            raise ValueError(
                f"{step_name} cannot sample {names([variable])}, which is discrete. {remedy}"
            )
        if variable not in parents:
            raise ValueError(
                f"{step_name} cannot sample {names([variable])}, which does not feed an observed "
                f"Stable's parameters directly. {remedy}"
            )
        if variable not in chosen:
            chosen.append(variable)
    return chosen
