"""ARMA and GARCH by a plain loop, straight from their definition."""

import numpy as np


def recursion(y, *, ar=(), ma=(), mu=0.0, z=None, conditioned=None, **scale):
    """y, its location and its scale. NaN in y is made from z. A given point's location is NaN."""
    scale = {"floor": 1, "reaction": 0, "memory": 0, "asymmetry": 0, "power": 1} | scale
    floor, reaction, memory, asymmetry, power = list(scale.values())[:5]
    y, mu, n = np.array(y, float), np.broadcast_to(mu, len(y)), len(y)
    location, s, e = np.zeros(n), np.zeros(n), np.zeros(n)
    s[0] = scale.get("first_scale", 1)
    for t in range(n):
        if t:
            push = (abs(e[t - 1]) - asymmetry * e[t - 1]) ** power
            s[t] = (floor + reaction * push + memory * s[t - 1] ** power) ** (1 / power)
        location[t] = mu[t]
        location[t] += sum(a * (y[t - i] - mu[t - i]) for i, a in enumerate(ar, 1) if i <= t)
        location[t] += sum(b * e[t - j] for j, b in enumerate(ma, 1) if j <= t)
        if np.isnan(y[t]):
            y[t] = location[t] + s[t] * z[t]
        if t in (range(len(ar)) if conditioned is None else conditioned):
            location[t] = np.nan
        else:
            e[t] = y[t] - location[t]
    return y, location, s


def log_density(y, logpdf, **model):
    """Of each point given the earlier ones."""
    _, location, s = recursion(y, **model)
    z = np.nan_to_num((y - location) / s)
    return np.where(np.isnan(location), 0, logpdf(z) - np.log(s))


def half_spread(y):
    return np.diff(np.nanquantile(y, [0.25, 0.75], axis=0), axis=0)[0] / 2
