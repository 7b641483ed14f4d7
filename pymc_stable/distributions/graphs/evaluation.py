"""Evaluate a graph without waiting for a compiler."""

import numpy as np
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import graph_inputs

from pymc_stable._types import Array

# For graphs that run too few times to be worth a compiler's time.
UNCOMPILED = Mode("py", "fast_compile")


def numbers_in(observed: Variable | Array | None) -> Array | None:
    """The present value of the data, unless they are random, as a minibatch is."""
    if not isinstance(observed, Variable):
        return observed
    if isinstance(observed, Constant):
        return np.asarray(observed.data, dtype=np.float64)
    for source in graph_inputs([observed]):
        is_data = isinstance(source, SharedVariable) and hasattr(source.type, "ndim")
        if not (is_data or isinstance(source, Constant)):
            return None
    return np.asarray(observed.eval(mode=UNCOMPILED), dtype=np.float64)
