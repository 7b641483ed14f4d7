"""Private: maximum likelihood."""

from pymc_stable._lazy import lazy_names

# Stored pickles name the class as `pymc_stable.stats.fitting.StableFit`.
__getattr__, __dir__ = lazy_names(__name__, {"result": ["StableFit"]})
