"""Private: `StateSpace`, the reading of its arguments, and its mixing variables."""

from pymc_stable.distributions.state_space.distribution import StateSpace

__all__ = ["StateSpace"]
