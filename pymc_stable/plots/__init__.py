"""Private: the fit plot."""

from pymc_stable.plots.fit import plot_fit

__all__ = ["plot_fit"]
