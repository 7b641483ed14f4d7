"""A four-parameter model small enough for its posterior to be integrated on a grid."""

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
