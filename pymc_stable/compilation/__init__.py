"""Private: how numba kernels are compiled, cached and called."""
