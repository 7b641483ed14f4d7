"""The cost of a table of series in one Structural, and of the calls that follow a fit.

python -m benchmarks.panel [compiling] [gradient] [loop] [after] [memory] [peer]

`memory` takes an hour, and `peer` needs an environment with pymc-extras. Neither runs by default.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from statsmodels.datasets import elec_equip

import pymc_stable as pm_stable
from benchmarks.timing import best_times
from pymc_stable import stats

_SAMPLING = {"chains": 2, "cores": 1, "quiet": True, "random_seed": 0}


def table(n: int, columns: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    shocks = stats.rvs(1.6, sigma=rng.lognormal(0, 0.4, columns), size=(n, columns), rng=rng)
    return shocks.cumsum(axis=0) + rng.normal(size=(n, columns))


def levels(y: np.ndarray) -> pm.Model:
    """Each column has its own parameters, so that a loop fits the same model."""
    with pm.Model() as model:
        alpha = pm.Uniform("alpha", 1.1, 2, shape=y.shape[1:])
        sigma, noise = (pm.HalfNormal(name, 2, shape=y.shape[1:]) for name in ("sigma", "noise"))
        level = pm_stable.Stable.dist(alpha, sigma=sigma)
        pm_stable.Structural("y", level=level, noise=pm.Normal.dist(0, noise), observed=y)
    return model


def monthly(y: pd.Series) -> pm.Model:
    with pm.Model() as model:
        level = pm_stable.Stable.dist(pm.Uniform("alpha", 1.1, 2), sigma=pm.HalfNormal("sigma", 2))
        season, noise = (pm.Normal.dist(0, pm.HalfNormal(name, 2)) for name in ("season", "noise"))
        pm_stable.Structural("y", level=level, seasons={12: season}, noise=noise, observed=y)
    return model


def gradient_of(model: pm.Model) -> partial:
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    point = model.initial_point()
    return partial(function, np.concatenate([point[v.name].ravel() for v in model.value_vars]))


def timed(call, *args, **kwargs):
    start = time.process_time()
    return call(*args, **kwargs), time.process_time() - start


def compiling() -> None:
    """Each in a new process, with PyTensor's cache empty."""
    code = (
        "from benchmarks.panel import *; "
        "print(timed(lambda: gradient_of(levels(table(26, {})))())[1])"
    )
    seconds = []
    for columns in (2, 50):
        with tempfile.TemporaryDirectory() as cache:
            flags = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
            command = [sys.executable, "-c", code.format(columns)]
            seconds.append(float(subprocess.check_output(command, env=flags, text=True)))
    print(f"Compiling 2 columns: {seconds[0]:.1f} s. 50: {seconds[1] / seconds[0]:.2f} times that")


def gradient() -> None:
    tables = [
        table(100, 1)[:, 0],
        table(10_000, 1)[:, 0],
        *(table(100, m) for m in (10, 100, 1000)),
    ]
    for y, seconds in zip(
        tables, best_times([gradient_of(levels(y)) for y in tables], 3), strict=True
    ):
        print(f"The gradient at shape {y.shape}: {1e6 * seconds / y.size:.3f} us a point")


def loop() -> None:
    y = table(26, 46)

    def fit(values):
        return pm.sample(model=levels(values), **_SAMPLING)

    idata, together = timed(fit, y)
    apart = sum(timed(fit, column)[1] for column in y.T)
    r_hat = max(float(v.max()) for v in az.rhat(idata).data_vars.values())
    print(f"46 by 26: {together:.0f} s, {together / apart:.2f} of the loop's, R-hat {r_hat:.3f}")


def after() -> None:
    turnover = elec_equip.load().data.iloc[:240, 0]
    models = {"1,000 points": levels(table(1000, 1)[:, 0]), "240 months": monthly(turnover)}
    calls = {"forecast": partial(pm_stable.forecast, horizon=12)}
    calls |= {"sample_states": pm_stable.sample_states, "one_step": pm_stable.one_step}
    for label, model in (models | {"46 by 26": levels(table(26, 46))}).items():
        idata, fit = timed(pm.sample, model=model, **_SAMPLING)
        shares = [
            f"{name} {timed(call, idata, 'y', model=model, progressbar=False)[1] / fit:.2f}"
            for name, call in calls.items()
        ]
        print(f"{label}: the fit takes {fit:.0f} s. As shares of that: {', '.join(shares)}")


def memory() -> None:
    with levels(table(100, 1000)):
        sample = partial(pm.sample, var_names=["alpha", "sigma", "noise"], **_SAMPLING)
        idata, fit = timed(sample)
        _, ahead = timed(pm_stable.forecast, idata, "y", 12)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"1,000 series of 100: fit {fit:.0f} s, forecast {ahead:.0f} s, at most {peak:.1f} GB")


def peer() -> None:
    """The log-density with its gradient. Theirs has Gaussian shocks, and ours a stable level."""
    from pymc_extras.statespace import structural

    turnover = elec_equip.load().data.iloc[:240]
    trend = structural.LevelTrend(order=1, innovations_order=1)
    season = structural.TimeSeasonality(season_length=12, name="season")
    cases = {"A level": (trend, levels), "With a season": (trend + season, monthly)}
    for label, (parts, ours) in cases.items():
        space = (parts + structural.MeasurementError(name="noise")).build(verbose=False)
        with pm.Model(coords=space.coords) as theirs:
            for name, dims in ((name, space.param_dims.get(name)) for name in space.param_names):
                if name == "P0":
                    pm.Deterministic(name, pm.math.constant(1e4 * np.eye(space.k_states)))
                elif name.startswith("sigma"):
                    pm.HalfNormal(name, 2, dims=dims)
                else:
                    pm.Normal(name, dims=dims)
            space.build_statespace_graph(turnover)
        slow, fast = best_times([gradient_of(theirs), gradient_of(ours(turnover.iloc[:, 0]))], 2)
        print(f"{label}: {1e6 * fast:.0f} us, {slow / fast:.1f} times as fast as pymc-extras")


if __name__ == "__main__":
    parts = {f.__name__: f for f in (compiling, gradient, loop, after, memory, peer)}
    for name in sys.argv[1:] or list(parts)[:4]:
        parts[name]()
