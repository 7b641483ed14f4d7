"""The elliptical law's speed, accuracy and edges: python -m benchmarks.multivariate"""

import argparse
import itertools
import math
import random
import tracemalloc
from collections.abc import Callable

import numpy as np

import pymc_stable as pm_stable
from benchmarks.timing import best_times
from pymc_stable import stats
from tests.reference import elliptical_stress
from tests.reference.elliptical_compare import errors, read_rows
from tests.reference.elliptical_stress import equicorrelated

ROWS, TARGET = 2000, 2  # the ratio to MvStudentT that must not be passed


def _likelihood(stable: bool, d: int, mode: str | None) -> Callable:
    """Compile logp and its gradient. The result makes a call of them, for data and an alpha."""
    import pymc as pm  # the other parts do without it

    with pm.Model() as model:
        y = pm.Data("y", np.zeros((ROWS, d)) + np.arange(ROWS)[:, None])
        shape, mu = pm.Flat("shape"), pm.Flat("mu", shape=d)
        chol = pm.expand_packed_triangular(d, pm.Flat("packed", shape=d * (d + 1) // 2))
        (pm_stable.MvStable if stable else pm.MvStudentT)(
            "obs", shape, mu=mu, chol=chol, observed=y
        )
    compiled = model.logp_dlogp_function(ravel_inputs=True, mode=mode)
    compiled.set_extra_values({})
    function = compiled._pytensor_function
    function.trust_input = True

    def near(data: np.ndarray, alpha: float) -> Callable[[], object]:
        y.set_value(data)
        packed = np.linalg.cholesky(equicorrelated(d))[np.tril_indices(d)]
        truth = np.concatenate([[alpha if stable else 2 * alpha], np.zeros(d), packed])
        wobble = 1 + 1e-3 * np.random.default_rng(0).uniform(-1, 1, (64, truth.size))
        upcoming = itertools.cycle(truth * wobble)
        assert np.isfinite(function(next(upcoming))[1]).all()
        return lambda: function(next(upcoming))

    return near


def speed(mode: str | None = "NUMBA") -> None:
    """logp with its gradient in every parameter, which differ on each call."""
    print(f"{f'{ROWS:,} rows':32}{'MvStable':>12}{'MvStudentT':>12}{'ratio':>8}{'target':>8}")
    for d in (4, 30):
        models = [_likelihood(stable, d, mode) for stable in (True, False)]
        for alpha in (0.7, 1.7, 1.95):
            data = stats.mv_rvs(alpha, scale=equicorrelated(d), size=ROWS, rng=1)
            ours, theirs = best_times([near(data, alpha) for near in models], 1)
            times = f"{ours * 1e6:9.1f} us{theirs * 1e6:9.1f} us"
            print(f"{f'd = {d}, alpha = {alpha}':32}{times}{ours / theirs:8.2f}{TARGET:8}")


def scaling() -> None:
    print("\nstats.mv_logpdf, d = 4: ns and peak bytes a row, NumPy's temporaries included")
    for rows in (10**4, 10**5, 10**6):
        x = stats.mv_rvs(1.7, scale=equicorrelated(4), size=rows, rng=2)
        [seconds] = best_times([lambda x=x: stats.mv_logpdf(x, 1.7, scale=equicorrelated(4))], 0.3)
        tracemalloc.start()
        stats.mv_logpdf(x, 1.7, scale=equicorrelated(4))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{rows:>12,}{seconds / rows * 1e9:8.1f} ns{peak / rows:5.0f} B")
    x = stats.mv_rvs(1.7, scale=equicorrelated(5), size=5000, rng=3)
    print(f"stats.mv_fit, 5,000 rows, d = 5: {best_times([lambda: stats.mv_fit(x)])[0]:.3f} s")


def hard_point(rng: random.Random) -> tuple[float, float, int]:
    """(r, alpha, d) where the Gaussian meets the tail, or on the flank of a small alpha's peak."""
    d, u = rng.choice([1, 2, 3, 7, 30, 100, 300, 500]), rng.uniform
    if rng.random() < 0.6:
        digits = rng.choice([u(0.5, 2), u(2, 10), u(10, 15.6)])
        excess = 2.3 * digits + math.sqrt(2.3 * digits * d)  # of r^2 / 4 over d / 2, at the meeting
        return 2 * math.sqrt(d / 2 + excess * 10 ** u(-0.5, 0.7)), 2 - 10**-digits, d
    alpha = rng.choice([0.2, u(0.2, 0.4), u(0.4, 1)])
    peak = (alpha / (d + 2)) ** (1 / alpha)
    return math.sqrt(d) * peak ** rng.choice([u(0, 1), u(0.8, 1.6)]), alpha, d


def accuracy(rows: int = 30, seed: int = 777) -> None:
    """The largest errors against the oracle: on stored rows, and on `rows` fresh of each kind.

    A fresh row takes about a second.
    """
    from tests.reference import elliptical as oracle

    rng, tables = (
        random.Random(seed),
        {"stored rows": read_rows(), "stored hard rows": read_rows("elliptical_hard.csv")},
    )
    for title, draw in (("fresh rows", oracle.draw), ("fresh hard rows", hard_point)):
        points = [draw(rng) for _ in range(rows)]
        tables[title] = np.array([(*point, *oracle.logpdf(*point)) for point in points])
    print(f"{'elliptical':32}" + "".join(f"{name:>10}" for name in errors(read_rows()[:1])))
    for (title, table), company in itertools.product(tables.items(), (0, 2000)):
        cells = "".join(f"{worst:10.1e}" for worst in errors(table, company).values())
        print(f"{title + (', in a crowd' if company else ', alone'):32}{cells}")


def edges() -> None:
    faults = elliptical_stress.run()
    for fault, example in faults.items():
        print(f"{fault}, as at (r, alpha, d) = {example}")
    print(f"\n1,000,000 edge inputs, {len(faults)} faults")


if __name__ == "__main__":
    parts: dict[str, Callable[[], None]] = {
        p.__name__: p for p in (speed, scaling, accuracy, edges)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
