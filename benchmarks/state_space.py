"""The speed of StateSpace.

python -m benchmarks.state_space [filter] [nile] [jumps] [season] [outliers] [scores]

Sampling is by nutpie with its defaults, 2 chains of 1,000 draws, timed without the compilation.
"""

import sys
import time
import tracemalloc
import warnings
from functools import partial

import arviz as az
import numpy as np
import nutpie
import pymc as pm
from statsmodels.datasets import elec_equip, nile

import pymc_stable as pm_stable
from benchmarks.timing import best_times
from pymc_stable import stats
from pymc_stable.timeseries.state_space.kalman.entry import with_gradient
from pymc_stable.timeseries.state_space.kalman.update import System


def seasonal_system(n: int, d: int) -> System:
    """A level, and d - 1 states of a seasonal pattern."""
    transition, k = np.eye(d, k=-1), min(d, 2)
    transition[0, 0] = 1
    transition[1:2] = np.r_[0, -np.ones(d - 1)]
    y, selection = np.random.default_rng(0).normal(size=n), np.eye(d, k)
    terms = np.zeros(n), np.ones(n), np.zeros((k, n)), np.ones((k, n))
    return System(y, *terms, transition, selection.sum(1), selection, np.zeros(d), np.eye(d))


def filter_cost() -> None:
    print("The filter with its gradient, for each point")
    for d in (1, 4, 12):
        lengths = (100, 1000, 10_000, 100_000)
        calls = [partial(with_gradient, seasonal_system(n, d)) for n in lengths]
        for n, call, seconds in zip(lengths, calls, best_times(calls), strict=True):
            tracemalloc.start()
            call()
            size = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{d:4} states{n:8} points{1e6 * seconds / n:7.2f} us{size / n:7.0f} bytes")


def local_level(y: np.ndarray, *, centred: bool = False) -> pm.Model:
    with pm.Model() as model:
        alpha, sigma = pm.Uniform("alpha", 1.1, 1.95), pm.HalfNormal("sigma", 2)
        shock, start = pm_stable.Stable.dist(alpha, sigma=sigma), pm.Normal.dist(10, 5)
        noise = pm.HalfNormal("noise", 2)
        if centred:
            level = pm.RandomWalk("level", innovation_dist=shock, init_dist=start, steps=y.size - 1)
            pm.Normal("y", level, noise, observed=y)
        else:
            pm_stable.StateSpace("y", shock, pm.Normal.dist(0, noise), start, observed=y)
    return model


def least_ess(idata) -> tuple[float, float]:
    """The worst effective sample size and R-hat among the parameters."""
    draws = [v.values for name, v in idata.posterior.items() if v.ndim == 2]
    return min(map(az.ess, draws)), max(map(az.rhat, draws))


def effective_rate(label: str, model: pm.Model, seeds: int) -> float:
    """Print each run, and return the median of the worst parameter's effective draws a second."""
    compiled, rates = nutpie.compile_pymc_model(model), []
    for seed in range(seeds):
        start = time.process_time()
        idata = nutpie.sample(compiled, chains=2, cores=1, seed=seed, progress_bar=False)
        seconds = time.process_time() - start
        least, r_hat = least_ess(idata)
        rates.append(least / seconds)
        print(
            f"{label:12}{seconds:6.1f} s, ESS {least:5.0f}, R-hat {r_hat:.3f}, "
            f"{int(idata.sample_stats['diverging'].sum())} divergences, "
            f"{float(idata.sample_stats['n_steps'].mean()):.0f} gradients a draw",
            flush=True,
        )
    return float(np.median(rates))


def nile_flow() -> None:
    flow = nile.load().data["volume"].to_numpy() / 100
    ours = effective_rate("StateSpace", local_level(flow), seeds=3)
    centred = effective_rate("centred", local_level(flow, centred=True), seeds=3)
    print(f"The Nile: {ours:.0f} effective draws a second, {ours / centred:.0f} times the centred")


def large_jumps() -> None:
    """1,000 points, with five jumps of 50 scales beside those that the law gives."""
    rng = np.random.default_rng(0)
    shocks = stats.rvs(1.5, sigma=0.2, size=1000, rng=rng)
    shocks[100::200] = 50 * 0.2 * np.array([1, -1, -1, 1, -1])
    y = 10 + shocks.cumsum() + rng.normal(0, 0.3, shocks.size)
    effective_rate("large jumps", local_level(y), seeds=1)


def seasonal() -> None:
    """Ten years of monthly turnover, which take in the slump of 2008."""
    turnover = elec_equip.load().data.iloc[:, 0]["2004":"2013"]
    with pm.Model() as model:
        level = pm_stable.Stable.dist(pm.Uniform("alpha", 1.1, 2), sigma=pm.HalfNormal("sigma", 2))
        season, noise = (pm.Normal.dist(0, pm.HalfNormal(name, 2)) for name in ("season", "noise"))
        pm_stable.Structural("y", level=level, seasons={12: season}, noise=noise, observed=turnover)
    effective_rate("season", model, seeds=2)


def outlier_runs() -> None:
    """StateSpaceStep beside PyMC's NUTS, with both terms stable, in one chain of each."""
    for n, period in ((60, None), (600, None), (120, 12)):
        y = np.random.default_rng(0).normal(0, 0.7, (2, n))
        y = y[0].cumsum() + y[1] + 30 * np.isin(np.arange(n) % 200, [30, 31])
        with pm.Model(), warnings.catch_warnings(action="ignore"):
            level, noise = (pm_stable.Stable.dist(1.5, sigma=pm.HalfNormal(s)) for s in "ab")
            seasons = {period: pm.Normal.dist(0, 0.1)} if period else None
            pm_stable.Structural("y", level=level, seasons=seasons, noise=noise, observed=y)
            seconds = []
            for step in (pm.NUTS(), pm_stable.StateSpaceStep()):
                run = partial(pm.sample, chains=1, step=step, random_seed=0, progressbar=False)
                run(5, tune=5, compute_convergence_checks=False)
                start = time.process_time()
                idata = run(500, tune=500, compute_convergence_checks=False)
                seconds.append(time.process_time() - start)
                steps = idata.sample_stats
                print(
                    f"{type(step).__name__:15}{seconds[-1]:6.1f} s, "
                    f"ESS {least_ess(idata)[0]:4.0f}, "
                    f"{int(steps['diverging'].sum())} divergences, "
                    f"{float(steps['n_steps'].mean()):.0f} gradients a draw"
                )
        print(f"{n} points, season {period}: {seconds[1] / seconds[0]:.2f} times", flush=True)


def after_the_fit() -> None:
    model = local_level(nile.load().data["volume"].to_numpy() / 100)
    idata = nutpie.sample(nutpie.compile_pymc_model(model), chains=4, seed=0, progress_bar=False)
    for call in (
        pm_stable.one_step,
        pm_stable.sample_states,
        partial(pm_stable.forecast, horizon=9),
    ):
        start = time.process_time()
        call(idata, "y", model=model, random_seed=0)
        print(f"{getattr(call, 'func', call).__name__:15}{time.process_time() - start:5.1f} s")


if __name__ == "__main__":
    parts = {"filter": filter_cost, "nile": nile_flow, "jumps": large_jumps}
    parts |= {"season": seasonal, "outliers": outlier_runs, "scores": after_the_fit}
    for name in sys.argv[1:] or parts:
        parts[name]()
