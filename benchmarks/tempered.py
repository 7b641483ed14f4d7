"""The tempered law's accuracy, and NUTS under the manual's priors: python -m benchmarks.tempered"""

import argparse
import logging

import arviz as az
import numpy as np
import pymc as pm

from pymc_stable import TemperedStable, stats
from tests.reference import tempered, tempered_compare
from tests.reference.compare import FOLDER, read_table
from tests.reference.markets import returns

NAMES = ["alpha", "beta", "mu", "sigma", "temper"]


def accuracy(rows: int, seed: int) -> None:
    stored = read_table(FOLDER / "tempered_table.csv")
    fresh = np.transpose(list(tempered.fresh_rows(seed, rows)))
    table = {n: np.append(stored[n], new) for n, new in zip(tempered.COLUMNS, fresh, strict=True)}
    alone, among = (tempered_compare.errors(table, company) for company in (0, 2000))
    print(f"Largest error on {table['x'].size} rows: alone, and among 2,000 neighbours")
    for name in alone:
        print(f"{name:10}{alone[name].max():10.0e}{among[name].max():10.0e}")


def sampling(runs: int, seed: int) -> None:
    series = {
        "S&P 500": returns("sp500"),
        "stable (1.5, 0.3)": stats.rvs(1.5, 0.3, size=2000, rng=seed),
        "Gaussian": np.random.default_rng(seed).normal(size=2000),
    }
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    print("Two chains of 1,000: divergences, least ESS, and 90% intervals of alpha and temper")
    for name, data in series.items():
        with pm.Model():
            alpha, beta = pm.Uniform("alpha", 0.1, 2), pm.Uniform("beta", -1, 1)
            temper = pm.Deterministic("temper", pm.Exponential("thinning", 0.5) / alpha**0.5)
            mu, sigma = pm.Normal("mu"), pm.HalfNormal("sigma", 5)
            TemperedStable("y", alpha, beta, mu, sigma, temper=temper, observed=data)
            for run in range(runs):
                idata = pm.sample(chains=2, cores=1, random_seed=seed + run, progressbar=False)
                least = min(float(az.ess(idata.posterior[n].values)) for n in NAMES)
                ends = (np.quantile(idata.posterior[n], [0.05, 0.95]).round(4) for n in NAMES[::4])
                print(f"{name:20}{int(idata.sample_stats['diverging'].sum()):4}{least:7.0f}", *ends)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20, help="fresh rows from the oracle")
    parser.add_argument("--runs", type=int, default=2, help="of NUTS, on each series")
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    accuracy(options.rows, options.seed)
    sampling(options.runs, options.seed)
