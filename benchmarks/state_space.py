"""The speed of StateSpace.

python -m benchmarks.state_space [filter] [nile] [jumps] [season] [outliers] [width] [tracking]

A run is a whole call of pm.sample, for 2 chains of 1,000 draws, once the graphs are in the cache.
"""

import sys
import time
import tracemalloc
from functools import partial

import arviz as az
import numpy as np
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


def effective_rates(label: str, model: pm.Model, seeds: int, *samplers: str | None) -> list[float]:
    """Print each run. Return each sampler's effective draws a second, for the worst parameter."""
    options = {"model": model, "chains": 2, "cores": 1, "compute_convergence_checks": False}
    run, totals = partial(pm.sample, quiet=True, **options), np.zeros((len(samplers), 2))
    for sampler in samplers:  # so that the first compilation is not timed
        run(5, tune=5, nuts_sampler=sampler)
    for seed in range(seeds):
        for total, sampler in zip(totals, samplers, strict=True):
            start = time.process_time()
            idata = run(nuts_sampler=sampler, random_seed=seed)
            seconds, (least, r_hat) = time.process_time() - start, least_ess(idata)
            total += least, seconds
            print(
                f"{label:12}{sampler or 'default':8}{seconds:6.1f} s, ESS {least:5.0f}, "
                f"R-hat {r_hat:.3f}, {int(idata.sample_stats['diverging'].sum())} divergences",
                flush=True,
            )
    return list(totals[:, 0] / totals[:, 1])


def beside_nutpie(label: str, model: pm.Model, seeds: int = 3) -> float:
    default, other = effective_rates(label, model, seeds, None, "nutpie")
    print(f"{label}: {default:.0f} effective draws a second, {default / other:.2f} times nutpie's")
    return default


def nile_flow() -> None:
    flow = nile.load().data["volume"].to_numpy() / 100
    ours = beside_nutpie("the Nile", local_level(flow))
    (centred,) = effective_rates("centred", local_level(flow, centred=True), 3, "nutpie")
    print(f"That is {ours / centred:.0f} times the rate with the level as a pm.RandomWalk")


def large_jumps() -> None:
    """1,000 points, with five jumps of 50 scales beside those that the law gives."""
    rng = np.random.default_rng(0)
    shocks = stats.rvs(1.5, sigma=0.2, size=1000, rng=rng)
    shocks[100::200] = 50 * 0.2 * np.array([1, -1, -1, 1, -1])
    y = 10 + shocks.cumsum() + rng.normal(0, 0.3, shocks.size)
    beside_nutpie("large jumps", local_level(y))


def seasonal() -> None:
    """Ten years of monthly turnover, which take in the slump of 2008."""
    turnover = elec_equip.load().data.iloc[:, 0]["2004":"2013"]
    with pm.Model() as model:
        level = pm_stable.Stable.dist(pm.Uniform("alpha", 1.1, 2), sigma=pm.HalfNormal("sigma", 2))
        season, noise = (pm.Normal.dist(0, pm.HalfNormal(name, 2)) for name in ("season", "noise"))
        pm_stable.Structural("y", level=level, seasons={12: season}, noise=noise, observed=turnover)
    beside_nutpie("season", model)


def outlier_run() -> None:
    """Three outliers in a row, which may be noise or two jumps."""
    y = np.random.default_rng(1).normal(size=60) + 30 * np.isin(np.arange(60), [30, 31, 32])
    with pm.Model() as model:
        level, noise = (pm_stable.Stable.dist(1.5, sigma=pm.HalfNormal(name)) for name in "ab")
        pm_stable.Structural("y", level=level, noise=noise, observed=y)
    beside_nutpie("outliers", model)


def width_cost() -> None:
    print("The same for 4 states and 1,000 times, for each value")
    one, widths = seasonal_system(1000, 4), (1, 2, 10, 100)
    rows = [{k: getattr(one, k).repeat(p) for k in ("y", "noise_mean", "noise_sd")} for p in widths]
    calls = [partial(with_gradient, one._replace(**each)) for each in rows]
    for p, seconds in zip(widths, best_times(calls), strict=True):
        print(f"{p:4} at each time{1e3 * seconds / p:7.2f} us")


def tracking() -> None:
    """A target in a plane, seen through glitches at 500 uneven times."""
    rng = np.random.default_rng(0)
    waits = 0.05 + rng.exponential(size=(499, 1))
    turns = 0.05 * waits ** (1 / 1.5) * stats.mv_rvs(1.5, scale=np.eye(2), size=499, rng=rng)
    track = np.vstack([[0, 0], (waits * (1 + turns.cumsum(axis=0) - turns)).cumsum(axis=0)])
    with pm.Model() as model:
        alpha, wait = pm.Uniform("alpha", 1.1, 2), waits[..., None]
        chol = pm.HalfNormal("sigma", 0.3) * wait ** (1 / alpha) * np.eye(2)
        pm_stable.StateSpace(
            "y",
            pm_stable.MvStable.dist(alpha, chol=chol),
            pm_stable.Stable.dist(pm.Uniform("wild", 1.1, 2), sigma=pm.HalfNormal("noise", 2)),
            pm.Normal.dist(0, 10),
            transition=np.eye(4) + wait * np.eye(4, k=2),
            design=np.eye(2, 4),
            selection=np.eye(4, 2, -2),
            observed=track + stats.rvs(1.6, sigma=0.5, size=track.shape, rng=rng),
        )
    beside_nutpie("tracking", model)


if __name__ == "__main__":
    parts = {"filter": filter_cost, "nile": nile_flow, "jumps": large_jumps}
    parts |= {
        "season": seasonal,
        "outliers": outlier_run,
        "width": width_cost,
        "tracking": tracking,
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
