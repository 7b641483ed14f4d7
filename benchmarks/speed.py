"""The cost of a stable likelihood as a multiple of Student-t's: python -m benchmarks.speed

Each model's logp and gradient are compiled in numba mode, as NUTS would call them, and timed on
data drawn from the law, with parameters that differ on every call.
"""

import argparse
import functools
import itertools
import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm

import pymc_stable as pm_stable
from benchmarks import multivariate
from benchmarks.timing import best_times
from pymc_stable import stats
from pymc_stable._kernels.stable.evaluate import EVALUATE
from pymc_stable._kernels.stable.plan import DENSITY


class Case(NamedTuple):
    name: str
    limit: float  # the ratio that must not be passed
    points: int = 1000
    law: tuple[float, float] = (1.7, 0.3)
    groups: int = 1  # how many distinct alphas, and nus for Student-t
    kind: str = "Stable"  # Student-t is always plain


CASES = [
    Case("1,000 points, (1.7, 0.3)", 2),
    Case("100,000 points", 1.5, points=100_000),
    Case("(1.0, 0.5)", 3, law=(1.0, 0.5)),
    Case("(0.5, 0.7)", 3, law=(0.5, 0.7)),
    Case("(1.2, 0.99)", 10, law=(1.2, 0.99)),
    Case("20 groups of 500", 5, points=10_000, groups=20),
    Case("200 groups of 25", 2.5, points=5000, groups=200),
    Case("An alpha for each point", 15, groups=1000),
    Case("Censored at +-5", 4.5, kind="Censored"),
    Case("Truncated at +-5", 4.5, kind="Truncated"),
    Case("Rounded to 0.1", 6, kind="Rounded"),
]
TEMPERED_LIMITS = {1000: 6, 2000: 4, 5000: 2.5, 100_000: 1.5}  # by the number of points
TEMPERED_LAWS = {  # the first six are fits to returns
    "S&P 500": (0.609, -0.085, 0.364),
    "NASDAQ": (0.475, -0.132, 0.423),
    "Google": (1.269, 0.04, 0.19),
    "The market, monthly": (1.452, -0.466, 0.135),
    "S&P 500, under GARCH": (1.44, -0.45, 0.49),
    "NASDAQ, the same": (1.65, -0.65, 0.37),
    "Nearly stable, no limit": (1.7, 0.3, 0.001),
}
KERNEL_CASES = {
    "10,000 points": (10_000, 1.7),
    "alpha = 1": (10_000, 1.0),
    "200 x 50": ((200, 50), np.linspace(1.3, 1.9, 50)),
    "25 x 200": ((25, 200), np.linspace(1.3, 1.9, 200)),
    "5 x 50": ((5, 50), np.linspace(0.7, 1.9, 50)),
}
OLDER_PROCESSORS = {
    "AVX2": "haswell",
    "AVX alone": "sandybridge",
    "SSE4.2": "nehalem",
    "SSE2, numba's generic": "generic",
}
HEADINGS = f"{'Stable':>12}{'Student-t':>12}{'ratio':>8}{'limit':>8}"
BOUND, TICK = 5.0, 0.1
MAP_ALPHAS = (0.3, 0.39, 0.4, 0.5, 0.65, 0.79, 0.8, 0.9, 1.0, 1.1, 1.3, 1.5, 1.7, 1.9, 1.99, 2.0)
MAP_BETAS = (-1.0, -0.999, -0.9, -0.5, 0.0, 0.5, 0.9, 0.999, 1.0)


def logp_and_gradient(model: pm.Model) -> Callable[[np.ndarray], object]:
    function = model.logp_dlogp_function(ravel_inputs=True, mode="NUMBA")
    function.set_extra_values({})
    function._pytensor_function.trust_input = True
    return function._pytensor_function


class Likelihood:
    """One compiled model, whose data and parameters can be swapped."""

    def __init__(self, kind: str, points: int, groups: int) -> None:
        self.tempered = kind == "Tempered"
        self.stable = stable = kind != "StudentT"
        with pm.Model() as self.model:
            y = pm.Data("y", np.arange(points, dtype=float))
            shape = pm.Flat("shape", shape=groups if groups > 1 else None)
            if 1 < groups < points:
                shape = shape[np.arange(points) % groups]
            beta = pm.Flat("beta") if stable else None
            mu, sigma = pm.Flat("mu"), pm.HalfFlat("sigma")
            if kind == "Tempered":
                temper = pm.HalfFlat("temper")
                pm_stable.TemperedStable("obs", shape, beta, mu, sigma, temper=temper, observed=y)
            elif kind == "Stable":
                pm_stable.Stable("obs", shape, beta, mu, sigma, observed=y)
            elif kind == "Rounded":
                pm_stable.RoundedStable("obs", shape, beta, mu, sigma, width=TICK, observed=y)
            elif stable:
                law = pm_stable.Stable.dist(shape, beta, mu, sigma)
                getattr(pm, kind)("obs", law, lower=-BOUND, upper=BOUND, observed=y)
            else:
                pm.StudentT("obs", nu=shape, mu=mu, sigma=sigma, observed=y)
        self.function = logp_and_gradient(self.model)

    def near(
        self,
        data: np.ndarray,
        alpha: np.ndarray,
        beta: float,
        mu: float = 0,
        sigma: float = 1,
        temper: float = 0,
    ) -> Callable[[], object]:
        """A call at parameters within 0.1% of these. A value on an edge stays on it."""
        self.model["y"].set_value(data)
        rng, vectors = np.random.default_rng(0), []
        for _ in range(64):
            wobble = 1 + 1e-3 * rng.uniform(-1, 1, 4)
            a = np.where(alpha == 2, 2, alpha * wobble[0])
            b = beta if abs(beta) == 1 else beta + (1 - abs(beta)) * (wobble[1] - 1)
            head = [*np.ravel(a), b] if self.stable else np.ravel(2 * a)
            last = [np.log(temper * wobble[0])] if self.tempered else []
            vectors.append(np.array([*head, mu + wobble[2] - 1, np.log(sigma * wobble[3]), *last]))
        upcoming = itertools.cycle(vectors)
        return lambda: self.function(next(upcoming))


@functools.cache
def compiled(kind: str, points: int, groups: int) -> Likelihood:
    return Likelihood(kind, points, groups)


def pair(points: int, groups: int = 1, kind: str = "Stable") -> list[Likelihood]:
    return [compiled(each, points, groups) for each in (kind, "StudentT")]


def report(name: str, limit: float, calls: list[Callable[[], object]]) -> None:
    ours, theirs = best_times(calls, 1)
    print(f"{name:32}{ours * 1e6:9.1f} us{theirs * 1e6:9.1f} us{ours / theirs:8.2f}{limit:8}")


def table() -> None:
    print(f"{'case':32}{HEADINGS}")
    rng = np.random.default_rng(1)
    for name, limit, points, (alpha, beta), groups, kind in CASES:
        alphas = alpha + (rng.uniform(-0.1, 0.1, groups) if groups > 1 else np.zeros(1))
        data = stats.rvs(np.resize(alphas, points), beta, rng=rng)
        if kind == "Censored":
            data = data.clip(-BOUND, BOUND)
        elif kind == "Rounded":
            data = TICK * np.round(data / TICK)
        elif kind == "Truncated":
            data = np.resize(data[np.abs(data) < BOUND], points)
        report(name, limit, [each.near(data, alphas, beta) for each in pair(points, groups, kind)])


class Columns(NamedTuple):
    """A table with a series in each column."""

    name: str
    limit: float
    shape: tuple[int, int] = (200, 50)
    alphas: tuple[float, float] = (1.3, 1.9)
    betas: tuple[float, float] | float = 0.3  # a range gives each column its own


COLUMNS = [
    Columns("200 x 50, one beta", 2),
    Columns("The same, alphas from 0.7", 3, alphas=(0.7, 1.9)),
    Columns("200 x 50, a beta for each", 3, betas=(-0.5, 0.5)),
    Columns("25 x 200, a beta for each", 5, shape=(25, 200), betas=(-0.5, 0.5)),
]


def by_column(data: np.ndarray, **shapes: np.ndarray) -> Callable[[], object]:
    """A call within 0.1% of these shapes, with a mu and a sigma for each column."""
    width = data.shape[1]
    with pm.Model() as model:
        given = {name: pm.Flat(name, shape=value.shape) for name, value in shapes.items()}
        mu, sigma = pm.Flat("mu", shape=width), pm.HalfFlat("sigma", shape=width)
        law = pm.StudentT if "nu" in shapes else pm_stable.Stable
        law("obs", **given, mu=mu, sigma=sigma, observed=data)
    function, rng = logp_and_gradient(model), np.random.default_rng(0)
    centre = np.hstack([*shapes.values(), np.full(2 * width, 0.01)])
    upcoming = itertools.cycle(centre * (1 + 1e-3 * rng.uniform(-1, 1, (64, centre.size))))
    return lambda: function(next(upcoming))


def columns() -> None:
    print(f"\n{'rows x columns':32}{HEADINGS}")
    rng = np.random.default_rng(1)
    for name, limit, shape, alphas, betas in COLUMNS:
        alpha = rng.uniform(*alphas, shape[1])
        beta = rng.uniform(*betas, shape[1]) if isinstance(betas, tuple) else np.array(betas)
        data = stats.rvs(alpha, beta, size=shape, rng=rng)
        report(
            name, limit, [by_column(data, alpha=alpha, beta=beta), by_column(data, nu=2 * alpha)]
        )


def ratio_map(title: str, mu: float, sigma: float, data_law: tuple[float, float] | None) -> None:
    print(f"\n{title}\nalpha \\ beta" + "".join(f"{b:7}" for b in MAP_BETAS))
    models, worst = pair(1000), 0.0
    for alpha in MAP_ALPHAS:
        row = []
        for beta in MAP_BETAS:
            data = stats.rvs(*(data_law or (alpha, beta)), size=1000, rng=2)
            calls = [m.near(data, np.array([alpha]), beta, mu, sigma) for m in models]
            ours, theirs = best_times(calls, 0.05)
            row.append(ours / theirs)
        worst = max(worst, *row)
        print(f"{alpha:12}" + "".join(f"{ratio:7.1f}" for ratio in row))
    print(f"largest: {worst:.1f}")


def maps() -> None:
    ratio_map("Data drawn from the law", 0, 1, None)
    ratio_map("A bad fit: data from (1.7, 0.3), with mu = 2 and sigma = 0.05", 2, 0.05, (1.7, 0.3))


def tempered() -> None:
    print(
        f"\n{'TemperedStable, at (alpha, beta, temper)':48}"
        + "".join(f"{n:8,}" for n in TEMPERED_LIMITS)
    )
    print(f"{'limit':48}" + "".join(f"{limit:8}" for limit in TEMPERED_LIMITS.values()))
    for name, (alpha, beta, temper) in TEMPERED_LAWS.items():
        row = []
        for points in TEMPERED_LIMITS:
            data = stats.rvs(alpha, beta, temper=temper, size=points, rng=6)
            calls = [
                m.near(data, np.array([alpha]), beta, temper=temper)
                for m in pair(points, 1, "Tempered")
            ]
            ours, theirs = best_times(calls, 0.4)
            row.append(ours / theirs)
        print(f"{name:24}{(alpha, beta, temper)!s:24}" + "".join(f"{ratio:8.1f}" for ratio in row))
    alpha, beta, temper = TEMPERED_LAWS["S&P 500"]
    data, many = stats.rvs(alpha, beta, temper=temper, size=5000, rng=7), np.linspace(1, 1.1, 1000)
    calls = {
        "a million draws": lambda: stats.rvs(alpha, beta, temper=temper, size=10**6, rng=8),
        "fit, 5,000 points": lambda: stats.fit(data, tempered=True),
        "logpdf, 1,000 laws": lambda: stats.logpdf(data[:1000], alpha * many, temper=temper),
        "shortfall, 1,000 laws": lambda: stats.expected_shortfall(
            0.01, alpha * many, temper=temper
        ),
    }
    for name, seconds in zip(calls, best_times(list(calls.values()), 0), strict=True):
        print(f"{name:24}{seconds * 1e3:8.1f} ms")


def elliptical() -> None:
    print()
    multivariate.speed()


def functions() -> None:
    x = stats.rvs(1.7, 0.3, size=1000, rng=3)
    q = np.random.default_rng(4).uniform(size=1000)
    calls = {
        "logpdf": lambda: stats.logpdf(x, 1.7, 0.3),
        "cdf": lambda: stats.cdf(x, 1.7, 0.3),
        "ppf": lambda: stats.ppf(q, 1.7, 0.3),
        "fit": lambda: stats.fit(x),
        "expected_shortfall": lambda: stats.expected_shortfall(0.01, 1.6 + 0.2 * q, 0.3),
    }
    times = best_times(list(calls.values()), 2)
    print("\n1,000 points at (1.7, 0.3)")
    for name, seconds in zip(calls, times, strict=True):
        print(f"stats.{name:20}{seconds * 1e6:9.0f} us{seconds / times[0]:8.1f} x logpdf")


def scaling() -> None:
    print("\nstats.logpdf: ns and peak bytes a point, NumPy's temporaries included")
    for points in (10**4, 10**5, 10**6, 10**7):
        x, cells = stats.rvs(1.7, 0.3, size=points, rng=5), []
        for alpha in (1.7, np.resize(np.linspace(1.6, 1.8, 20), points)):
            [seconds] = best_times([lambda x=x, alpha=alpha: stats.logpdf(x, alpha, 0.3)], 0.3)
            tracemalloc.start()  # numba allocates through Python's allocator
            stats.logpdf(x, alpha, 0.3)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            cells.append(f"{seconds / points * 1e9:6.1f} ns{peak / points:5.0f} B")
        print(f"{points:>12,}   one alpha{cells[0]}   20 alphas{cells[1]}")


def kernel_times() -> list[float]:
    """The seconds that the density's kernel takes for each of `KERNEL_CASES`."""
    calls = []
    for shape, alpha in KERNEL_CASES.values():
        data = stats.rvs(alpha, 0.3, size=shape, rng=9)
        alphas = np.resize(alpha, data.size if np.ndim(alpha) else 1)
        vectors, out = (data.ravel(), alphas, np.array([0.3])), np.empty((4, data.size))
        calls.append(functools.partial(EVALUATE, *vectors, False, DENSITY, out))
    return best_times(calls, 3)


def older_processors() -> None:
    """Compile the kernel anew for older x86-64 processors, and run each version on this one."""
    print(f"\n{'The kernel, over its time here':36}" + "".join(f"{n:>16}" for n in KERNEL_CASES))
    program = "from benchmarks.speed import kernel_times; print(*kernel_times())"
    for title, name in OLDER_PROCESSORS.items():
        with tempfile.TemporaryDirectory() as cache:
            target = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": cache}
            printed = subprocess.check_output(
                [sys.executable, "-c", program], env=os.environ | target
            )
        ratios = np.array(printed.split(), dtype=float) / kernel_times()
        print(f"{title:36}" + "".join(f"{ratio:16.1f}" for ratio in ratios))


if __name__ == "__main__":
    every = table, columns, tempered, elliptical, maps, functions, scaling, older_processors
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
