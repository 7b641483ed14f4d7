"""Private: numba kernels for the standard stable law. The way in is `entry`."""
