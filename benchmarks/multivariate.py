"""The elliptical law's speed, accuracy and edges: python -m benchmarks.multivariate"""

import argparse
import itertools
import math
import random
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np

import pymc_stable as pm_stable
from benchmarks.timing import best_times
from pymc_stable import stats
from tests.reference.elliptical_compare import errors, radial, read_rows

ROWS, TARGET = 2000, 2  # the ratio to MvStudentT that must not be passed
BATCH = 2000
CROWD_TOLERANCE = 1e-10


def _scale(d: int) -> np.ndarray:
    return 0.5 + 0.5 * np.eye(d)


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
        packed = np.linalg.cholesky(_scale(d))[np.tril_indices(d)]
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
            data = stats.mv_rvs(alpha, scale=_scale(d), size=ROWS, rng=1)
            ours, theirs = best_times([near(data, alpha) for near in models], 1)
            times = f"{ours * 1e6:9.1f} us{theirs * 1e6:9.1f} us"
            print(f"{f'd = {d}, alpha = {alpha}':32}{times}{ours / theirs:8.2f}{TARGET:8}")


def scaling() -> None:
    print("\nstats.mv_logpdf, d = 4: ns and peak bytes a row, NumPy's temporaries included")
    for rows in (10**4, 10**5, 10**6):
        x = stats.mv_rvs(1.7, scale=_scale(4), size=rows, rng=2)
        [seconds] = best_times([lambda x=x: stats.mv_logpdf(x, 1.7, scale=_scale(4))], 0.3)
        tracemalloc.start()
        stats.mv_logpdf(x, 1.7, scale=_scale(4))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{rows:>12,}{seconds / rows * 1e9:8.1f} ns{peak / rows:5.0f} B")
    x = stats.mv_rvs(1.7, scale=_scale(5), size=5000, rng=3)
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


def _faults(rng: np.random.Generator, alpha: float, d: int, r: np.ndarray) -> dict:
    """Each kind of fault, and at which of the ascending radii it shows."""
    value, by_r, by_alpha = radial(r, alpha, d)
    some = np.arange(r.size) % 50 == rng.integers(50)  # too few for any panel
    alone = value.copy()
    alone[some] = radial(r[some], alpha, d)[0]
    slack = CROWD_TOLERANCE * np.maximum(1, np.abs(value))
    x = np.zeros((r.size, min(d, 3)))
    x[:, -1] = r
    with np.errstate(invalid="ignore"):
        return {
            "logpdf is NaN or +inf": ~(value < np.inf),
            "logpdf is -inf in a heavy tail": np.isinf(value) & (alpha < 2),
            "logpdf rises with the radius": np.diff(value, prepend=np.inf) > slack,
            "a slope is NaN, or points outwards": ~(by_r <= 0) | np.isnan(by_alpha),
            "a crowd changes logpdf": np.abs(value - alone) > slack,
            "mv_logpdf is NaN": np.isnan(stats.mv_logpdf(x, alpha, scale=_scale(x.shape[1]))),
            "a draw is NaN": np.isnan(stats.mv_rvs(alpha, x, rng=rng)).any(axis=1),
        }


def stress(inputs: int = 10**6, seed: int = 1) -> dict[str, tuple]:
    """Return one example, as (r, alpha, d), of each kind of fault found."""
    rng, found = np.random.default_rng(seed), {}
    u = rng.uniform
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for _ in range(inputs // BATCH):
            seams = rng.choice([0.2, 1, 1.8, np.nextafter(1.8, 2), np.nextafter(2, 0), 2])
            tiny = 10 ** u(-4, -0.7), 10 ** u(-300, -4)
            alpha = rng.choice([u(0.2, 2), u(0.2, 2), seams, 2 - 10 ** u(-16, -1), *tiny])
            d = int(rng.choice([1, 2, 500, 10 ** u(0, 2.7), 10 ** u(0, 2.7), 10 ** u(2.7, 4)]))
            spread = np.minimum(rng.choice([0.1, 1, 10], BATCH) / alpha, 250)
            body, anywhere = math.sqrt(d) * 10 ** (spread * u(-1, 1, BATCH)), u(-323, 300, BATCH)
            r = np.sort(np.where(u(size=BATCH) < 0.8, body, 10**anywhere))
            r[0], r[-1] = 0, 1e300
            for fault, where in _faults(rng, alpha, d, r).items():
                if where.any():
                    found[fault] = (float(r[where][0]), float(alpha), d)
    return found


def edges() -> None:
    faults = stress()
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
