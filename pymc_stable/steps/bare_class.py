"""Let `pm.sample(step=SomeStep)` take a class, where PyMC expects an instance."""

from abc import ABCMeta
from collections.abc import Iterator, Sequence

from pymc_stable._pymc import BlockedStep, model_being_sampled


class BareStepClass(ABCMeta):
    """PyMC takes such a class for a list of one step."""

    def __iter__(cls) -> Iterator[BlockedStep]:
        return iter([cls(model=model_being_sampled())])

    def __format__(cls, specification: str) -> str:
        # PyMC refuses a class inside a list. Its message is the only place to say what to write.
        if model_being_sampled() is None:
            return super().__format__(specification)
        name = cls.__name__
        return f"{name} (in a list, write {name}(), or {name}(model=model) outside `with model:`)"


Sequence.register(BareStepClass)
