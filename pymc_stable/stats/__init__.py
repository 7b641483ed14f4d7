"""Stable laws on NumPy arrays."""

from pymc_stable.stats.draws import rvs

__all__ = ["rvs"]
