"""Repeat the published experiments, and print our results beside theirs.

    python -m benchmarks.papers [riabiz] [guide] [lombardi] [--seeds N] [--abbey PRICES.csv]

With no argument the first three run. Riabiz's takes about ten CPU-minutes a seed, and the others
under a minute. PRICES.csv holds Buckle's 50 Abbey National share prices in a column "price".
"""

import argparse
import logging
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep

from pymc_stable import (
    BuckleGibbsStep,
    EnvelopeEstimator,
    LaplaceProposal,
    MarginalStep,
    MixtureProposal,
    PseudoMarginalStep,
    Stable,
    stats,
)
from pymc_stable._types import Result

# Riabiz's lags for alpha and beta: table 1 by (G, M), and the v-Gibbs sampler's from her text.
PUBLISHED_LAGS = {
    "v-Gibbs": (17, 15),
    (20, 50): (50, 42),
    (20, 100): (44, 22),
    (50, 50): (20, 14),
    (50, 100): (17, 15),
}
# The OpenBUGS example's posterior means and sds, with beta in Buckle's sign.
PUBLISHED_ABBEY = {
    "alpha": (1.558, 0.200),
    "beta": (-0.55, 0.36),
    "mu": (0.0008, 0.0029),
    "sigma": (0.0082, 0.0016),
}


def sample(
    step: BlockedStep, *, tune: int, draws: int, seed: int, chains: int = 1, **options: Any
) -> Result:
    return pm.sample(
        draws,
        tune=tune,
        step=step,
        chains=chains,
        cores=1,
        random_seed=seed,
        progressbar=False,
        compute_convergence_checks=False,
        **options,
    )


def standard_model(alpha: float, beta: float, size: int, seed: int) -> pm.Model:
    """Return Riabiz's model: standard data in form B, and alpha held on one side of 1."""
    y = stats.rvs(alpha, beta, size=size, rng=seed, parameterization="B")
    with pm.Model() as model:
        tail = pm.Uniform("alpha", *((0.1, 0.9) if alpha < 1 else (1.1, 2.0)))
        Stable("y", tail, pm.Uniform("beta", 0, 1), parameterization="B", observed=y)
    return model


def first_lag_in_band(draws: np.ndarray) -> int:
    """Return the first lag whose autocorrelation a test at 5% takes for zero."""
    centred = draws - draws.mean()
    autocovariance = np.correlate(centred, centred, "full")[draws.size - 1 :]
    return int(np.argmax(autocovariance <= 1.96 / np.sqrt(draws.size) * autocovariance[0]))


def summarise(label: str, idata: Result) -> list[int]:
    """Print a chain's line, and return its lags."""
    chains = [idata.posterior[name].values[0] for name in ("alpha", "beta")]
    lags = [first_lag_in_band(chain) for chain in chains]
    moments = "  ".join(f"{chain.mean():.3f} ({chain.std():.3f})" for chain in chains)
    line = f"  {label:16}{moments}  lags {lags[0]:3} {lags[1]:3}"
    line += f"  acceptance {idata.sample_stats['stable_acceptance'].values.mean():.2f}"
    if "stable_candidates" in idata.sample_stats:
        line += f"  candidates {idata.sample_stats['stable_candidates'].values.mean():.1f}"
    print(line, flush=True)
    return lags


def riabiz_step(scheme: str | tuple[int, int]) -> BlockedStep:
    options: dict[str, Any] = {"joint": False, "proposal": MixtureProposal()}
    if scheme == "v-Gibbs":
        return BuckleGibbsStep(**options)
    return PseudoMarginalStep(estimator=EnvelopeEstimator(*scheme), **options)


def riabiz(seeds: int) -> None:
    print("Riabiz, section 5: mean (sd) of alpha and beta. She reports at most 6 candidates.")

    def run(
        truth: tuple[float, float], start: float, scheme: str | tuple[int, int], seed: int
    ) -> list[int]:
        with standard_model(*truth, size=1000, seed=seed):
            initvals = {"alpha": start, "beta": 0.4}
            idata = sample(riabiz_step(scheme), tune=500, draws=4500, seed=seed, initvals=initvals)
        return summarise(f"{scheme}", idata)

    lags = []
    for seed in range(1, seeds + 1):
        print(f"(0.5, 0.7) from (0.8, 0.4), seed {seed}; on her data the means are 0.497 and 0.72")
        lags.append([run((0.5, 0.7), 0.8, scheme, seed) for scheme in PUBLISHED_LAGS])
    print("Median lags, ours and hers")
    for (scheme, hers), ours in zip(PUBLISHED_LAGS.items(), np.median(lags, axis=0), strict=True):
        print(f"  {scheme!s:16}{ours[0]:4g} {ours[1]:4g}   {hers[0]:4} {hers[1]:4}", flush=True)
    print("(1.2, 0.7) from (1.7, 0.4); she prints no figures")
    for scheme in ("v-Gibbs", (50, 50)):
        run((1.2, 0.7), 1.7, scheme, 1)


def guide() -> None:
    print("The example in Riabiz's guide, (1.2, 0.8) from (1.7, 0.4); it prints no figures")
    with standard_model(1.2, 0.8, size=100, seed=1) as model:
        walk: dict[str, Any] = {"proposal": MixtureProposal()}
        single, joint = walk | {"joint": False}, walk | {"inner_steps": 1}
        envelope = EnvelopeEstimator(levels=20, draws=50)
        schemes = {
            "conditional_v": BuckleGibbsStep(latent="v", **single),
            "conditional_y": BuckleGibbsStep(latent="y", **single),
            "GS_approx_marg": MarginalStep(**single),
            "MH_approx_marg": MarginalStep(**joint),
            "GS_pm": PseudoMarginalStep(estimator=envelope, **single),
            "MH_pm": PseudoMarginalStep(estimator=envelope, **joint),
        }
        for name, step in schemes.items():
            start = {"alpha": 1.7, "beta": 0.4}
            summarise(name, sample(step, tune=1000, draws=1000, seed=1, initvals=start))

    y = model.rvs_to_values[model["y"]].eval()
    midpoints = (np.arange(150) + 0.5) / 150
    alpha, beta = np.meshgrid(1.1 + 0.9 * midpoints, midpoints)
    log_mass = stats.logpdf(y, alpha[..., None], beta[..., None], parameterization="B").sum(-1)
    mass = np.exp(log_mass - log_mass.max())
    moments = []
    for grid in (alpha, beta):
        mean = np.average(grid, weights=mass)
        moments.append(f"{mean:.3f} ({np.average((grid - mean) ** 2, weights=mass) ** 0.5:.3f})")
    print(f"  {'quadrature':16}{'  '.join(moments)}")


def lombardi(datasets: int = 11) -> None:
    print(f"Lombardi, table 2: rejection rates on {datasets} data sets")
    with pm.Model():
        alpha = 2 * pm.Beta("half_alpha", 200, 30)
        beta = 2 * pm.Beta("beta_share", 30, 100) - 1
        mu, sigma = pm.Normal("mu", 0, 5**0.5), pm.InverseGamma("sigma", 2, 3)
        Stable("y", alpha, beta, mu, sigma, observed=pm.Data("data", np.arange(50.0)))
        for at, his in [("mle", 0.935), ("map", 0.588)]:
            step, rates = MarginalStep(proposal=LaplaceProposal(at), inner_steps=1), []
            for seed in range(1, datasets + 1):
                pm.set_data({"data": stats.rvs(1.6, 0.2, size=50, rng=seed)})
                idata = sample(step, tune=100, draws=1000, seed=seed)
                rates.append(1 - idata.sample_stats["stable_acceptance"].values.mean())
            spread = f"{min(rates):.3f} to {max(rates):.3f}"
            print(f"  {at}: median {np.median(rates):.3f} ({spread}); his {his}", flush=True)


def abbey(path: str) -> None:
    print("Abbey National: BuckleGibbsStep's mean (sd), the published one, their gap in sds, ESS")
    prices = np.genfromtxt(path, delimiter=",", names=True)["price"]
    with pm.Model():
        alpha, beta = pm.Uniform("alpha", 1.1, 2), pm.Uniform("beta", -1, 1)
        mu, sigma = pm.Uniform("mu", -0.05, 0.05), pm.Uniform("sigma", 0.001, 0.5)
        returns = prices[1:] / prices[:-1] - 1
        Stable("y", alpha, -beta, mu, sigma, parameterization="B", observed=returns)
        idata = sample(BuckleGibbsStep(), tune=1000, draws=5000, seed=1, chains=4)
    for name, (mean, sd) in PUBLISHED_ABBEY.items():
        draws = idata.posterior[name].values
        print(
            f"  {name:6}{draws.mean():9.4f} ({draws.std():.4f}){mean:9.4f} ({sd:.4f})"
            f"{(draws.mean() - mean) / sd:7.2f}{float(az.ess(draws)):7.0f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("papers", nargs="*", help="any of riabiz, guide and lombardi")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--abbey", metavar="PRICES.csv")
    options = parser.parse_args()
    runs = {"riabiz": lambda: riabiz(options.seeds), "guide": guide, "lombardi": lombardi}
    if unknown := set(options.papers) - set(runs):
        parser.error(f"unknown papers {sorted(unknown)}; choose from {list(runs)}")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    if options.abbey:
        abbey(options.abbey)
    for name in options.papers or ([] if options.abbey else runs):
        runs[name]()


if __name__ == "__main__":
    main()
