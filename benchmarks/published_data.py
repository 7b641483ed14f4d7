"""Checks on other people's data, which is not shipped: python -m benchmarks.published_data"""

import argparse
import math

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

from pymc_stable import Stable, stats
from tests.reference import oracle


def abbey(path: str) -> None:
    returns = pd.read_csv(path)["price"].pct_change().dropna()
    print(stats.fit(returns, parameterization="B"))
    print("Lambert and Lindsey (1999), with beta in our sign: 1.52, 0.809, 0.00173, 0.0078")


def nolan(path: str, most_disputes: int = 3000) -> None:
    table = pd.read_csv(path)
    ours = stats.ppf(table["p"], table["alpha"], table["beta"])
    gap = np.abs(ours - table["x"]) / np.maximum(1, np.abs(ours))
    disputed = table.assign(ours=ours)[~(gap <= 1e-7)]
    print(f"{len(table):,} quantiles: median gap {gap.median():.0e}, {len(disputed):,} over 1e-7")
    settled = disputed.sample(min(len(disputed), most_disputes), random_state=0)
    wins, worst = 0, 0.0
    for row in settled.itertuples():
        log_pdf, log_cdf, log_sf = oracle.zolotarev(row.ours, row.alpha, row.beta)
        miss = float(log_cdf.exp() - row.p if row.p < 0.5 else log_sf.exp() - (1 - row.p))
        off = abs(miss) / math.exp(float(log_pdf)) / max(1, abs(row.ours))
        wins, worst = wins + (off < 1e-9), max(worst, off)
    print(
        f"The oracle sides with us on {wins:,} of {len(settled):,}; our largest error {worst:.0e}"
    )


def currencies(path: str) -> None:
    returns = 100 * np.log(pd.read_csv(path, index_col="date")).diff().dropna()
    with pm.Model(coords={"day": returns.index, "currency": returns.columns}):
        level, spread = pm.Normal("level", 1, 1), pm.HalfNormal("spread", 1)
        offset = pm.Normal("offset", dims="currency")
        alpha = pm.Deterministic(
            "alpha", 1 + pm.math.invlogit(level + spread * offset), dims="currency"
        )
        sigma = pm.LogNormal("sigma", pm.Normal("log_scale", -1, 1), 0.5, dims="currency")
        beta, mu = pm.Uniform("beta", -1, 1), pm.Normal("mu", 0, 0.2, dims="currency")
        Stable("y", alpha, beta, mu, sigma, observed=returns.values, dims=("day", "currency"))
        idata = pm.sample(chains=4, random_seed=1, target_accept=0.9, progressbar=False)
    summary = az.summary(idata, round_to=3)
    print(summary.filter(like="alpha", axis=0)[["mean", "sd", "ess_bulk", "r_hat"]])
    divergences = int(idata.sample_stats["diverging"].sum())
    print(f"{divergences} divergences; largest R-hat {summary['r_hat'].max()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--abbey", help="Buckle's (1995) share prices: a CSV with a column price")
    parser.add_argument("--nolan", help="Nolan's S0 quantiles: a CSV of alpha, beta, p and x")
    parser.add_argument("--currencies", help="exchange rates: a CSV of date and a column each")
    options = parser.parse_args()
    chosen = [(f, path) for f in (abbey, nolan, currencies) if (path := vars(options)[f.__name__])]
    if not chosen:
        parser.error("name at least one file")
    for check, path in chosen:
        check(path)
