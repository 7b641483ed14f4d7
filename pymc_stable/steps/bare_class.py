"""Let `pm.sample(step=SomeStep)` take a class, where PyMC expects an instance."""

import inspect
from abc import ABCMeta
from collections.abc import Iterator, Sequence

import pymc as pm
from pymc.step_methods.compound import BlockedStep


class BareStepClass(ABCMeta):
    """PyMC takes such a class for a list of one step."""

    def __iter__(cls) -> Iterator[BlockedStep]:
        return iter([cls(model=_model_being_sampled())])

    def __format__(cls, specification: str) -> str:
        # PyMC refuses a class inside a list. Its message is the only place to say what to write.
        if _model_being_sampled() is None:
            return super().__format__(specification)
        name = cls.__name__
        return f"{name} (in a list, write {name}(), or {name}(model=model) outside `with model:`)"


Sequence.register(BareStepClass)


def _model_being_sampled() -> pm.Model | None:
    """Return the model if PyMC called the caller while it assigns steps.

    `pm.sample(model=...)` does not enter the model, nor hand it to a step that the user gave.
    """
    frame = inspect.currentframe()
    for _ in range(2):
        frame = frame and frame.f_back
    if frame and frame.f_code.co_name == "assign_step_methods":
        return frame.f_locals.get("model")
    return None
