"""Private: the fit plot."""
