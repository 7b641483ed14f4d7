"""Alpha-stable distributions and samplers for PyMC.

The public interface is what `__all__` lists here, in `pymc_stable.stats` and in
`pymc_stable.dims`. Every other module is private, and may change in any release.
"""

from pymc_stable import stats
from pymc_stable.distribution import Stable
from pymc_stable.parameterizations import convert

__all__ = [
    "Stable",
    "convert",
    "stats",
]
