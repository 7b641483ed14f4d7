"""Private: the PyMC distributions, one a file."""

# Both register rewrites, which every model with a Stable should have.
from pymc_stable.distributions import censoring  # noqa: F401
from pymc_stable.ops import repeats  # noqa: F401
