"""Stable laws on NumPy arrays."""

from pymc_stable.stats.draws import rvs
from pymc_stable.stats.fitting import StableFit, fit
from pymc_stable.stats.functions import cdf, cf, isf, logcdf, logpdf, logsf, pdf, ppf, sf

__all__ = [
    "StableFit",
    "cdf",
    "cf",
    "fit",
    "isf",
    "logcdf",
    "logpdf",
    "logsf",
    "pdf",
    "ppf",
    "rvs",
    "sf",
]
