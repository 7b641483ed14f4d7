"""Private: explicit vectors for numba kernels, with their exp, log and FFT."""
