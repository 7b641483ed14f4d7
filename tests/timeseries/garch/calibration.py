"""Calibration of ARMA and GARCH by simulation: the truth's rank among the posterior's draws."""

import numpy as np
import nutpie
import pymc as pm

from pymc_stable import ARMA, GARCH, MvStable, Stable

KEPT, _THINNING = 49, 6


def arma():
    with pm.Model() as model:
        alpha, beta = pm.Uniform("alpha", 1.1, 2), pm.Uniform("beta", -1, 1)
        shock = Stable.dist(alpha, beta, sigma=pm.LogNormal("sigma", 0, 0.5))
        lags = {"ar": pm.Uniform("ar", 0, 0.9), "ma": pm.Uniform("ma", 0, 0.8)}
        ARMA("y", shock, **lags, mu=pm.Normal("mu"), observed=pm.Data("data", np.arange(60.0)))
    return model


def garch():
    with pm.Model() as model:
        GARCH(
            "y",
            Stable.dist(pm.Uniform("alpha", 1.5, 2), pm.Uniform("beta", -1, 1)),
            floor=pm.LogNormal("floor", -1.5, 0.5),
            reaction=pm.Uniform("reaction", 0.05, 0.25),
            memory=pm.Uniform("memory", 0.2, 0.7),
            asymmetry=pm.Uniform("asymmetry", -0.9, 0.9),
            power=pm.Uniform("power", 0.8, 1.4),
            first_scale=1.0,
            ar=pm.Uniform("ar", -0.5, 0.5),
            mu=pm.Normal("mu", 0, 0.3),
            observed=pm.Data("data", np.arange(150.0) / 150),
        )
    return model


def joint():
    with pm.Model() as model:
        rho = pm.Uniform("rho", -0.5, 0.9)
        z = MvStable.dist(pm.Uniform("alpha", 1.5, 2), scale=rho + (1 - rho) * np.eye(2))
        GARCH(
            "y",
            z,
            floor=pm.LogNormal("floor", -1.5, 0.5)
            + pm.Uniform("even", 0, 0.5) * (np.arange(100) % 2)[:, None],
            reaction=pm.Uniform("reaction", 0.05, 0.25),
            memory=[pm.Uniform(name, 0.2, 0.7) for name in ("first", "second")],
            first_scale=1.0,
            ar=pm.Uniform("ar", -0.5, 0.5),
            observed=pm.Data("data", np.sin(np.arange(200.0)).reshape(100, 2)),
        )
    return model


DESIGNS = arma, garch, joint


def ranks(design, replications, seed):
    """By name. For a correct density and simulator each is uniform on 0 to KEPT."""
    model = design()
    *truths, data = pm.draw([*model.free_RVs, model["y"]], replications, random_seed=seed)
    compiled, found = nutpie.compile_pymc_model(model), {rv.name: [] for rv in model.free_RVs}
    for i, y in enumerate(data):
        run = {"draws": KEPT * _THINNING, "tune": 250, "chains": 1, "seed": seed * 10**4 + i}
        posterior = nutpie.sample(compiled.with_data(data=y), **run, progress_bar=False).posterior
        for name, truth in zip(found, truths, strict=True):
            found[name].append((posterior[name].values[0, ::_THINNING] < truth[i]).sum())
    return {name: np.array(values) for name, values in found.items()}
