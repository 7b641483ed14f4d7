"""What differs between PyMC 5 and PyMC 6."""

import pytensor
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from pymc_stable._types import TensorLike

PYTENSOR_3 = int(pytensor.__version__.split(".")[0]) >= 3


def draw_with_next_rng(
    random_op: RandomVariable, *parameters: TensorLike, size: Variable, rng: Variable
) -> tuple[Variable, TensorVariable]:
    """Return the advanced generator and the draws of a PyTensor random Op."""
    if PYTENSOR_3:
        return random_op(*parameters, size=size, rng=rng, return_next_rng=True)
    next_rng, draws = random_op(*parameters, size=size, rng=rng).owner.outputs
    return next_rng, draws
