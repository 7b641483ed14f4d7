"""Private: series in time, as a model sees them. Their kernels are in `kalman`."""
