"""Names for the kinds of value that cross the package's folders. Nothing here imports PyTensor."""

from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from arviz import InferenceData
    from pytensor.tensor import TensorVariable
    from xarray import DataTree

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = np.float64 | Array  # what a function that broadcasts returns
Seed: TypeAlias = np.random.Generator | int | None

TensorLike: TypeAlias = "TensorVariable | ArrayLike"  # what a user may give a distribution
Result: TypeAlias = "InferenceData | DataTree"  # from pm.sample, under PyMC 5 and 6

# A formula that serves both NumPy and PyTensor takes either's module, and that module's values.
Namespace: TypeAlias = ModuleType
Numeric: TypeAlias = Any

# A NumPy record inside a kernel, whose fields numba makes attributes. Its dtype lists them.
Record: TypeAlias = Any
