"""ARMA and GARCH by a plain loop, straight from their definition."""

import numpy as np


def recursion(y, *, ar=(), ma=(), mu=0.0, z=None, conditioned=None, **scale):
    """y, its location and its scale. NaN in y is made from z. A given point's location is NaN."""
    scale = {"floor": 1, "reaction": 0, "memory": 0, "asymmetry": 0, "power": 1} | scale
    floor, reaction, memory, asymmetry, power = list(scale.values())[:5]
    y, mu, n = np.array(y, float), np.broadcast_to(mu, len(y)), len(y)
    floor = np.broadcast_to(floor, n)
    location, s, e = np.zeros(n), np.zeros(n), np.zeros(n)
    s[:1] = scale.get("first_scale", 1)
    for t in range(n):
        if t:
            push = (abs(e[t - 1]) - asymmetry * e[t - 1]) ** power
            s[t] = (floor[t] + reaction * push + memory * s[t - 1] ** power) ** (1 / power)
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


def first_scale(y, *, skipped=(), **model):
    """The default: that after very many shocks, each with the mean impact of the first 40."""
    asymmetry, power = model.get("asymmetry", 0), model.get("power", 1)
    shocks = np.delete(y - recursion(y, **model)[1], list(skipped))
    shocks = shocks[~np.isnan(shocks)][:40]
    most = 3 * np.quantile(abs(shocks[shocks != 0]), 0.75, method="lower") if shocks.any() else 0
    whole, cut = ((abs(e) - asymmetry * e) ** power for e in (shocks, shocks.clip(-most, most)))
    level, weights = model["floor"] / (1 - model["memory"]), 40.0 - np.arange(shocks.size)
    for k in range(shocks.size):
        weights[k:] /= 1 + (model["reaction"] * whole[k] / level) ** 2 if k else 1
        impact = np.average(cut[: k + 1], weights=weights[: k + 1])
        level = (model["floor"] + model["reaction"] * impact) / (1 - model["memory"])
    return level ** (1 / power)
