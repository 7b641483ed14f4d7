"""Posteriors integrated on a grid, and a four-parameter model small enough for that."""

import numpy as np
import pymc as pm
import scipy.stats

import pymc_stable as pm_stable

ALPHA_RANGE = (0.7, 1.6)
PRIOR_SD = 0.4  # Of mu, and of log sigma.


def make_data(count):
    return pm_stable.stats.rvs(1.0, 0.3, size=count, rng=1)


def make_model(y, parameterization="S0"):
    with pm.Model() as model:
        alpha = pm.Uniform("alpha", *ALPHA_RANGE)
        beta = pm.Uniform("beta", -1, 1)
        mu = pm.Normal("mu", 0, PRIOR_SD)
        sigma = pm.LogNormal("sigma", 0, PRIOR_SD)
        pm_stable.Stable(
            "y",
            alpha,
            beta,
            mu,
            sigma,
            observed=pm.Data("data", y),
            parameterization=parameterization,
        )
    return model


def exact_moments(y, nodes=20):
    """Return each parameter's posterior mean and variance."""
    unit, unit_weights = np.polynomial.legendre.leggauss(nodes)
    alphas = np.mean(ALPHA_RANGE) + np.ptp(ALPHA_RANGE) / 2 * unit
    grid = np.linspace(-4.5, 4.5, round(1.6 * nodes)) * PRIOR_SD
    mu, sigma = grid[:, None, None], np.exp(grid)[:, None]
    log_likelihood = np.array(
        [[pm_stable.stats.logpdf(y, a, b, mu, sigma).sum(-1) for b in unit] for a in alphas]
    )
    prior = scipy.stats.norm.pdf(grid, scale=PRIOR_SD)
    mass = np.exp(log_likelihood - log_likelihood.max())
    mass *= np.einsum("i,j,k,l->ijkl", unit_weights, unit_weights, prior, prior)
    mass /= mass.sum()

    moments = {}
    axes = {"alpha": alphas, "beta": unit, "mu": grid, "sigma": np.exp(grid)}
    for axis, (name, values) in enumerate(axes.items()):
        marginal = np.einsum(mass, range(4), [axis])
        mean = marginal @ values
        moments[name] = mean, marginal @ (values - mean) ** 2
    return moments


def grid_moments(log_posterior, **axes):
    """Return each axis's posterior mean and variance, by the midpoint rule.

    An axis is its two ends, and its number of cells if that is not 40.
    """
    edges = [np.linspace(low, high, (*cells, 40)[0] + 1) for low, high, *cells in axes.values()]
    middles = [(ends[1:] + ends[:-1]) / 2 for ends in edges]
    grids = np.meshgrid(*middles, indexing="ij")
    log_mass = log_posterior(*(grid[..., None] for grid in grids))
    mass = np.exp(log_mass - log_mass.max())
    means = [np.average(grid, weights=mass) for grid in grids]
    return {
        name: (mean, np.average((grid - mean) ** 2, weights=mass))
        for name, grid, mean in zip(axes, grids, means, strict=True)
    }
