"""Stable laws on NumPy arrays. Nothing here needs PyMC."""

from typing import TYPE_CHECKING

from pymc_stable._lazy import lazy_names

if TYPE_CHECKING:
    from pymc_stable.stats.draws import rvs
    from pymc_stable.stats.fitting.multivariate import mv_fit
    from pymc_stable.stats.fitting.univariate import StableFit, fit
    from pymc_stable.stats.functions import cdf, cf, isf, logcdf, logpdf, logsf, pdf, ppf, sf
    from pymc_stable.stats.multivariate import mv_logpdf, mv_rvs
    from pymc_stable.stats.risk import expected_shortfall
    from pymc_stable.stats.scipy_interface import levy_stable
    from pymc_stable.stats.summaries import mean, mode, sum_of
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "draws": ["rvs"],
            "fitting.multivariate": ["mv_fit"],
            "fitting.univariate": ["StableFit", "fit"],
            "functions": ["cdf", "cf", "isf", "logcdf", "logpdf", "logsf", "pdf", "ppf", "sf"],
            "multivariate": ["mv_logpdf", "mv_rvs"],
            "risk": ["expected_shortfall"],
            "scipy_interface": ["levy_stable"],
            "summaries": ["mean", "mode", "sum_of"],
        },
    )

__all__ = [
    "StableFit",
    "cdf",
    "cf",
    "expected_shortfall",
    "fit",
    "isf",
    "levy_stable",
    "logcdf",
    "logpdf",
    "logsf",
    "mean",
    "mode",
    "mv_fit",
    "mv_logpdf",
    "mv_rvs",
    "pdf",
    "ppf",
    "rvs",
    "sf",
    "sum_of",
]
