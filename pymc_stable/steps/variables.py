"""Which of a model's variables a step samples."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import pymc as pm
from pytensor.graph.basic import Variable

Variables: TypeAlias = Variable | Sequence[Variable] | None


def choose_variables(
    model: pm.Model, variables: Variables, feeders: list[Variable], step_name: str
) -> list[Variable]:
    """Return the value variables that the user asked for, or refuse them."""

    def names(values: Iterable[Variable]) -> str:
        return ", ".join(model.values_to_rvs[value].name for value in values)

    usable = [var for var in feeders if var.dtype.startswith("float")]
    if not usable:
        raise ValueError(
            f"{step_name} has nothing to sample: no continuous free variable feeds the observed "
            "Stable's parameters. Give one of them a prior, or leave out `step=`."
        )
    remedy = f"Pass `vars` from among [{names(usable)}]; PyMC gives the rest their own steps."
    if variables is None:
        variables = feeders
    elif not isinstance(variables, list | tuple):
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
        if not variable.dtype.startswith("float"):
            raise ValueError(
                f"{step_name} cannot sample {names([variable])}, which is discrete. {remedy}"
            )
        if variable not in feeders:
            raise ValueError(
                f"{step_name} cannot sample {names([variable])}, which does not feed an observed "
                f"Stable's parameters directly. {remedy}"
            )
        if variable not in chosen:
            chosen.append(variable)
    return chosen
