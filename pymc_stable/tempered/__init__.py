"""The tempered stable law: its density, tails and quantiles, as numba kernels."""
