"""Latent-variable representations of the stable law, as numba kernels."""
