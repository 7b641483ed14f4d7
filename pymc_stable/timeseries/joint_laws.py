"""Read an `MvStable`, an `MvStudentT` or an `MvNormal` that is the law of a row of a series."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from pymc_stable.distributions.multivariate import MvStableRV

STABLE, STUDENT, NORMAL = "stable", "Student-t", "Normal"


def family_of(op: Op) -> str | None:
    kinds = {STABLE: MvStableRV, STUDENT: pm.MvStudentT, NORMAL: pm.MvNormal}
    return next((family for family, kind in kinds.items() if isinstance(op, kind)), None)


def parameters_of(dist: TensorVariable) -> list[TensorVariable]:
    """The index (alpha or nu), the centre and the factor. Each has time first, or a 1 there."""
    *index, centre, matrix = (p.astype("float64") for p in dist.owner.inputs[2:])
    factor = pt.tril(matrix) if family_of(dist.owner.op) == STABLE else _cholesky(matrix)
    given = index[0] if index else pt.constant(np.float64(np.inf)), centre, factor
    return [pt.atleast_Nd(p, n=ndim) for ndim, p in enumerate(given, start=1)]


def _cholesky(matrix: TensorVariable) -> TensorVariable:
    return pt.linalg.cholesky(matrix[0] if matrix.broadcastable[:-2] == (True,) else matrix)
