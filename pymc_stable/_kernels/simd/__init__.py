"""Explicit SIMD vectors for kernels, with their exp, log, FFT and piecewise polynomials."""
