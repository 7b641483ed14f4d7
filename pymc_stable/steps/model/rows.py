"""The array `observations`, which the kernels of the latent steps take.

It has a column for each point. Its rows are y and alpha, and then the four results of
`parameterizations.standard_form`. If a model has a tempered law, which only `MarginalStep` takes,
there is one more row.
"""

Y, ALPHA, BETA, LOCATION, SIGMA, IS_S1, TEMPER = range(7)
