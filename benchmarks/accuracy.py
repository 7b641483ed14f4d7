"""The largest errors against the 256-bit oracle: python -m benchmarks.accuracy"""

import argparse
import math
import tempfile
from pathlib import Path

import numpy as np
from flint import arb

from benchmarks import multivariate
from pymc_stable import stats
from pymc_stable._kernels.stable.plan import CUMULATIVE, DENSITY, SURVIVAL
from tests.reference import make_table, oracle
from tests.reference.compare import PARTIALS, VALUES, error, errors, read_table, standard


def report(title: str, table: dict) -> None:
    for company in (0, 2000):
        found = errors(table, company)
        cells = "".join(f"{found[name].max():10.1e}" for name in VALUES + PARTIALS)
        print(f"{title + (', in a crowd' if company else ', alone'):32}{cells}")
    worst = 0.0
    for column, function in (("logcdf", stats.ppf), ("logsf", stats.isf)):
        rows = (table[column] > math.log(1e-250)) & (table[column] < math.log(0.6))
        got = function(np.exp(table[column][rows]), table["alpha"][rows], table["beta"][rows])
        worst = max(worst, error(got, table["x"][rows]).max())
    print(f"{title + ', ppf and isf':32}{worst:10.1e}")


def among_many_alphas(table: dict) -> None:
    """Each row beside 500 other alphas with its beta, between which the kernel interpolates."""
    rng, worst = np.random.default_rng(0), np.zeros(4)
    for i in np.flatnonzero((table["alpha"] >= 1) & (np.abs(table["x"]) < 14)):
        x, alpha, beta = (table[name][i] for name in ("x", "alpha", "beta"))
        alphas = np.append(alpha, np.clip(alpha + rng.uniform(-0.1, 0.1, 500), 1, 2))
        got = standard(DENSITY, np.full(alphas.size, x), alphas, beta)[:, 0]
        worst = np.maximum(
            worst, error(got, np.array([table[n][i] for n in ("logpdf", *PARTIALS)]))
        )
    cells = [f"{w:10.1e}" for w in worst]
    print(f"{'among many alphas':32}{cells[0]}{'':20}{''.join(cells[1:])}")


def small_alpha(low: float, high: float, rows: int, rng: np.random.Generator) -> None:
    """In S1, from 1e-20 to 1e18 away from zeta, which is the oracle's range."""
    worst = np.zeros(3)
    for _ in range(rows):
        alpha = math.exp(rng.uniform(math.log(low), math.log(high)))
        beta = float(rng.choice([rng.uniform(-1, 1), rng.uniform(-1, 1), 0, 1, -1]))
        y = float(rng.choice([-1, 1]) * 10 ** rng.uniform(-20, 18))
        x = (arb(y) - beta * (arb(alpha) / 2).tan_pi()).mid()
        want = [-math.inf if v is None else float(v) for v in oracle.zolotarev(x, alpha, beta)]
        got = [standard(kind, y, alpha, beta, True)[0] for kind in (DENSITY, CUMULATIVE, SURVIVAL)]
        worst = np.maximum(worst, error(np.array(got), np.array(want)))
    print(f"{f'alpha from {low} to {high}':32}" + "".join(f"{w:10.1e}" for w in worst))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=777)
    parser.add_argument("--rows", type=int, default=300, help="fresh rows in each of nine regions")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        make_table.main(options.seed, options.rows, Path(folder) / "fresh.csv")
        fresh = read_table(Path(folder) / "fresh.csv")
    print(" " * 32 + "".join(f"{name:>10}" for name in VALUES + PARTIALS))
    report("stored rows", read_table())
    report("fresh rows", fresh)
    among_many_alphas(fresh)
    for bounds in ((0.01, 0.1), (1e-4, 0.01)):
        small_alpha(*bounds, options.rows // 2, np.random.default_rng(options.seed))
    multivariate.accuracy(options.rows // 10, options.seed)
