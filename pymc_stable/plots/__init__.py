"""The plots of a fitted law and of a series."""
