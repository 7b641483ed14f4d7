"""Private: state-space models whose stable terms are Gaussian, given their mixing variables."""
