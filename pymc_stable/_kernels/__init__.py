"""The numba kernels of the densities, and the tools that build every kernel. No PyMC here."""
