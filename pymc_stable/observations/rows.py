"""The array `observations`, which the kernels of the latent steps take.

It has a column for each point. Its rows are y and alpha, and then the four results of
`parameterizations.standard_form`.
"""

Y, ALPHA, BETA, LOCATION, SIGMA, IS_S1 = range(6)
