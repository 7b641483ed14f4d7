"""Private: the PyMC distributions, one a file."""
