"""Private: the array in which the steps hand a model's observed Stables to kernels."""
