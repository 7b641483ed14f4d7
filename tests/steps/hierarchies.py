"""Hierarchical models of the size that people have, on simulated data."""

import numpy as np
import pymc as pm
from scipy.special import expit

from pymc_stable import Stable, stats


def varying(name, size, centred, centre=(0, 2), spread=1):
    """Return a Gaussian effect for each group, around a free centre and with a free spread."""
    centre, spread = pm.Normal(f"{name}_centre", *centre), pm.HalfNormal(f"{name}_spread", spread)
    if centred:
        return pm.Normal(name, centre, spread, shape=size)
    return centre + spread * pm.Normal(f"{name}_offset", shape=size)


def observe(mu, y):
    alpha, beta = pm.Uniform("alpha", 1, 2), pm.Uniform("beta", -1, 1)
    Stable("y", alpha, beta, mu, pm.HalfNormal("sigma", 2), observed=y)


def groups_of_any_size(points, groups, rng):
    """A few groups hold most of the points, and some have only one."""
    shares = rng.dirichlet(np.full(groups, 0.8))
    return np.r_[np.arange(groups), rng.choice(groups, points - groups, p=shares)]


def intercepts(centred=True, points=919, groups=85):
    rng = np.random.default_rng(0)
    group, x = groups_of_any_size(points, groups, rng), 1.0 * (rng.random(points) < 0.17)
    y = stats.rvs(1.7, 0.2, rng.normal(1.5, 0.35, groups)[group] - 0.7 * x, 0.5, rng=rng)
    with pm.Model() as model:
        observe(varying("a", groups, centred)[group] + pm.Normal("b", 0, 2) * x, y)
    return model


def slopes(centred=True, points=919, groups=85):
    rng = np.random.default_rng(1)
    group, x = groups_of_any_size(points, groups, rng), rng.normal(size=points)
    a, b = rng.normal([[1.5], [-0.7]], [[0.6], [0.4]], (2, groups))
    y = stats.rvs(1.6, 0.2, a[group] + b[group] * x, 0.5, rng=rng)
    with pm.Model() as model:
        a, b = (varying(name, groups, centred) for name in "ab")
        observe(a[group] + b[group] * x, y)
    return model


def pooled_alphas(centred=True, series=20, length=30):
    rng = np.random.default_rng(0)
    alpha, sigma = 1 + expit(rng.normal(0.5, 0.7, series)), np.exp(rng.normal(0, 0.5, series))
    y = stats.rvs(alpha[:, None], 0, 0, sigma[:, None], size=(series, length), rng=1)
    with pm.Model() as model:
        centre, spread = pm.Normal("centre", 0, 1.5), pm.LogNormal("spread", -0.5, 0.4)
        if centred:
            a = pm.Normal("a", centre, spread, shape=series)
        else:
            a = centre + spread * pm.Normal("offset", shape=series)
        sigma = pm.LogNormal("sigma", shape=series)
        Stable("y", 1 + pm.math.sigmoid(a)[:, None], 0, 0, sigma[:, None], observed=y)
    return model


def regression(points=1000, coefficients=100):
    rng = np.random.default_rng(2)
    x = rng.normal(size=(points, coefficients)) + 0.3 * rng.normal(size=(points, 1))
    y = stats.rvs(1.5, 0.2, x @ rng.normal(size=coefficients), rng=rng)
    with pm.Model() as model:
        observe(x @ pm.Normal("b", 0, 2, shape=coefficients), y)
    return model
