"""Private: the PyMC distributions, one a file."""

# These register rewrites, which every model with a Stable should have.
from pymc_stable.distributions import censoring, late_data  # noqa: F401
from pymc_stable.ops import repeats  # noqa: F401
