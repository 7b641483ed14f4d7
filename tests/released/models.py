"""The models of the stored series. They use only public names, so any release can build them.

Their free variables have no transforms, so that a stored draw is a point of the model.
"""

import numpy as np
import pandas as pd
import pymc as pm

from pymc_stable import ARMA, GARCH, Stable, Structural, TemperedStable

COORDS = {"day": pd.date_range("2020-01-01", periods=24), "asset": ["a", "b"]}
Y = np.sin(np.arange(48.0) ** 2).reshape(24, 2)


def positive(name, **options):
    return pm.math.exp(pm.Normal(f"log_{name}", -1, 0.3, **options))


def garch():
    with pm.Model(coords=COORDS) as model:
        shock = TemperedStable.dist(1.5, -0.2, temper=positive("temper"))
        scale = {"floor": positive("floor"), "reaction": 0.1, "memory": 0.5, "asymmetry": 0.3}
        GARCH("y", shock, **scale, first_scale=0.6, observed=Y[:, 0], dims="day")
    return model


def arma_table():
    with pm.Model(coords=COORDS) as model:
        table = Y.copy()
        table[-1, 1] = np.nan
        shock = Stable.dist(1.5, 0.2, sigma=positive("sigma", dims="asset"))
        lags = {"ar": [pm.Normal("ar", 0, 0.2, dims="asset")], "ma": [0.3]}
        ARMA("y", shock, **lags, observed=table, dims=("day", "asset"))
    return model


def structural():
    with pm.Model(coords=COORDS) as model:
        y = Y[:, 0] + np.tile([2, 0, -2], 8) + 9 * (np.arange(24) > 14)
        level, noise = Stable.dist(1.5, 0.4, sigma=positive("sigma")), Stable.dist(1.8, sigma=0.5)
        parts = {"level": level, "seasons": {3: pm.Normal.dist(0, 0.1)}, "noise": noise}
        Structural("y", **parts, init_dist=pm.Normal.dist(0, 5), observed=y, dims="day")
    return model


SERIES = {"garch": garch, "arma_table": arma_table, "structural": structural}
