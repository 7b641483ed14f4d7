"""Private: maximum likelihood."""

# Stored pickles name the class as `pymc_stable.stats.fitting.StableFit`.
from pymc_stable.stats.fitting.result import StableFit

__all__ = ["StableFit"]
