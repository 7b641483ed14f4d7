"""Stable laws on NumPy arrays. Nothing here needs PyMC."""

from typing import TYPE_CHECKING

from pymc_stable._lazy import lazy_names

if TYPE_CHECKING:
    from pymc_stable.stats.draws import rvs
    from pymc_stable.stats.fitting.univariate import StableFit, fit
    from pymc_stable.stats.functions import cdf, cf, isf, logcdf, logpdf, logsf, pdf, ppf, sf
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "draws": ["rvs"],
            "fitting.univariate": ["StableFit", "fit"],
            "functions": ["cdf", "cf", "isf", "logcdf", "logpdf", "logsf", "pdf", "ppf", "sf"],
        },
    )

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
