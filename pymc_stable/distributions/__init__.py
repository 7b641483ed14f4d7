"""The PyMC distributions, one a file, with their Ops and graph rewrites."""
