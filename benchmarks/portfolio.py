"""The speed of GARCH with joint shocks, and of `risk` and `backtest` beside the fit's.

python -m benchmarks.portfolio [cost] [length] [single] [ten] [holidays]

Times are CPU times. A fit is a whole `pm.sample()` of 2 chains, once its graphs are in the cache.
"""

import sys
import time
import warnings
from collections.abc import Callable

import arviz as az
import numpy as np
import pymc as pm

from benchmarks.garch import garch, gradient_of
from benchmarks.timing import best_times
from pymc_stable import GARCH, MvStable, backtest, risk, stats
from tests.reference.garch import recursion
from tests.reference.markets import returns


def simulated(days: int, assets: int) -> np.ndarray:
    z = stats.mv_rvs(1.8, 0, 0.5 + 0.5 * np.eye(assets), size=days, rng=0)
    scale = {"floor": 0.03, "reaction": 0.06, "memory": 0.88, "first_scale": 0.6}
    return np.transpose([recursion(np.full(days, np.nan), z=each, **scale)[0] for each in z.T])


def model_of(name: str, y: np.ndarray, *, has_recursion: bool = True) -> pm.Model:
    """The manual's. With no recursion, the same law for independent rows."""
    with pm.Model(coords={"asset": range(m := y.shape[1])}) as model:
        chol = pm.LKJCholeskyCov("chol", n=m, eta=2, sd_dist=pm.LogNormal.dist(0, 0.01))[0]
        mu, kind, index = pm.Normal("mu", 0, 0.5, dims="asset"), pm.MvNormal, []
        if name == "MvStable":
            kind, index = MvStable, [pm.Uniform("alpha", 1.1, 2)]
        elif name == "MvStudentT":
            kind, index = pm.MvStudentT, [pm.Gamma("nu", 2, 0.1)]
        if not has_recursion:
            kind("y", *index, mu=mu, chol=chol, observed=y)
            return model
        memory = pm.Beta("memory", 5, 1, dims="asset")
        floor, reaction = ((1 - memory) * pm.HalfNormal(n, dims="asset") for n in ("calm", "share"))
        law = kind.dist(*index, chol=chol)
        GARCH("y", law, floor=floor, reaction=reaction, memory=memory, mu=mu, observed=y)
    return model


def _ratio(name: str, y: np.ndarray) -> tuple[float, float]:
    models = model_of(name, y, has_recursion=False), model_of(name, y)
    base, seconds = best_times([*map(gradient_of, models)], 2)
    return seconds, seconds / base


def cost() -> None:
    print("The log-density with its gradient on 2,500 days, over that of independent rows")
    for name in ("MvStable", "MvStudentT", "MvNormal"):
        for assets in (4, 10, 50):
            seconds, ratio = _ratio(name, simulated(2500, assets))
            print(f"{name:12}{assets:3} assets{1e6 * seconds:7.0f} us{ratio:6.2f}", flush=True)


def length() -> None:
    print("The same for MvStable and 10 assets, for each value")
    for days in (10**3, 10**4, 10**5):
        seconds, ratio = _ratio("MvStable", simulated(days, 10))
        print(f"{days:7} days{1e8 * seconds / days:6.1f} ns{ratio:6.2f}", flush=True)


def _timed(call: Callable[[], object]) -> tuple[object, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def _after_fit(title: str, model: pm.Model, y: np.ndarray, weights: np.ndarray | None) -> None:
    quiet = {"model": model, "progressbar": False, "random_seed": 0}
    with warnings.catch_warnings(action="ignore"):
        warm = pm.sample(5, tune=5, chains=1, compute_convergence_checks=False, **quiet)
    risk(warm, "y", horizon=[1, 2], weights=weights, **quiet)
    idata, fit = _timed(lambda: pm.sample(chains=2, cores=1, **quiet))
    names = [rv.name for rv in model.free_RVs]
    r_hat = max(float(values.max()) for values in az.rhat(idata, var_names=names).values())
    divergences = int(idata.sample_stats["diverging"].sum())
    print(f"{title}: fit {fit:.1f} s, R-hat {r_hat:.3f}, {divergences} divergences")
    for label, call in {
        "risk, 1 day": lambda: risk(idata, "y", weights=weights, **quiet),
        "risk, 10 days": lambda: risk(idata, "y", horizon=10, weights=weights, **quiet),
        "backtest": lambda: backtest(idata, "y", y, weights=weights, **quiet),
    }.items():
        seconds = _timed(call)[1]
        print(f"    {label:16}{seconds:6.2f} s{seconds / fit:6.2f} of the fit", flush=True)


def single() -> None:
    y = returns("sp500")
    for name in ("Stable", "TemperedStable", "StudentT"):
        _after_fit(f"{name}, the S&P 500", garch(name, y[:-1000]), y, None)


def ten() -> None:
    y = simulated(3500, 10)
    for name in ("MvStable", "MvStudentT"):
        _after_fit(f"{name}, 10 assets", model_of(name, y[:2500]), y, np.full(10, 0.1))


def holidays() -> None:
    y = simulated(3500, 10)
    y[np.random.default_rng(0).random(y.shape) < 0.02] = np.nan
    with warnings.catch_warnings(action="ignore"):
        model = model_of("MvStable", y[:2500])
    _after_fit("MvStable, 10 assets, 2% missing", model, y, np.full(10, 0.1))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, length, single, ten, holidays)}
    for name in sys.argv[1:] or parts:
        parts[name]()
