"""How numba kernels are compiled, cached and called. It leans on numba's internals."""
