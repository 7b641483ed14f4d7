"""PyMC step methods for models with an observed Stable."""
