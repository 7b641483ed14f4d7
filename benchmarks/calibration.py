"""Simulation-based calibration of NUTS and the four steps: python -m benchmarks.calibration

Each replication draws parameters from the prior and data from those, samples the posterior, and
ranks the truth among the draws. A correct sampler gives uniform ranks (Talts et al., 2018). All
samplers get the same data, so each step's ranks can also be compared with NUTS's, pair by pair.
With `--model hierarchical` the steps run beside NUTS. The exit status is 1 if any test fails.
"""

import argparse
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import scipy.stats
from scipy.special import eval_legendre

import pymc_stable as pm_stable
from pymc_stable import stats
from tests.steps.chains import Runner, effective_size

SAMPLERS = [
    pm.NUTS,
    pm_stable.MarginalStep,
    pm_stable.PseudoMarginalStep,
    pm_stable.BuckleGibbsStep,
    pm_stable.PoissonSeriesStep,
]
POINTS = 30
GROUPS = 6
TUNE = 300
KEPT = 49  # Draws among which the truth is ranked, so there are 50 ranks.
THINNINGS = (6, 24, 96)  # Tried in turn, until a chain has as many effective draws as are kept.
BINS = 10
FALSE_ALARM = 0.01  # The chance that correct samplers fail any test of one kind.


Draws = dict[str, np.ndarray]  # By name, one a row.


class Design(NamedTuple):
    """A model, the variables that are ranked (of a vector, the first element), and the law."""

    model: pm.Model
    ranked: list[str]
    law: Callable[[Draws], list[np.ndarray]]

    def names(self) -> list[str]:
        """The prior would pass on the variables; the log-likelihood shows that data were used."""
        return [*self.ranked, "log-likelihood"]

    def quantities(self, draws: Draws, y: np.ndarray) -> np.ndarray:
        columns = {name: values.reshape(len(values), -1) for name, values in draws.items()}
        log_likelihood = stats.logpdf(y, *self.law(columns)).sum(axis=1)
        return np.column_stack([*(columns[name][:, 0] for name in self.ranked), log_likelihood])


def plain() -> Design:
    with pm.Model() as model:
        alpha = pm.Uniform("alpha", 0.5, 2)
        beta = pm.Uniform("beta", -1, 1)
        mu = pm.Normal("mu", 0, 1)
        sigma = pm.LogNormal("sigma", 0, 0.5)
        pm_stable.Stable(
            "y", alpha, beta, mu, sigma, observed=pm.Data("data", np.arange(1.0 * POINTS))
        )
    names = ["alpha", "beta", "mu", "sigma"]
    return Design(model, names, lambda draws: [draws[name] for name in names])


def hierarchical() -> Design:
    """A step walks alpha and sweeps the scales. NUTS has the means and both hyperparameters."""
    group = np.arange(POINTS) % GROUPS
    with pm.Model() as model:
        alpha = pm.Uniform("alpha", 1, 2)
        mu = pm.Normal("mu", pm.Normal("centre"), 1, shape=GROUPS)
        sigma = pm.LogNormal("sigma", 0, pm.Gamma("spread", 10, 20), shape=GROUPS)
        pm_stable.Stable(
            "y",
            alpha,
            0.3,
            mu[group],
            sigma[group],
            observed=pm.Data("data", np.arange(1.0 * POINTS)),
        )
    return Design(
        model,
        ["alpha", "mu", "sigma", "centre", "spread"],
        lambda draws: [draws["alpha"], 0.3, draws["mu"][:, group], draws["sigma"][:, group]],
    )


def thinned_draws(
    design: Design, runner: Runner, steps: list[object], y: np.ndarray, seed: list[int]
) -> tuple[np.ndarray, bool]:
    """Return nearly independent quantities, one a row, and whether the chain was long enough."""
    pm.set_data({"data": y}, model=design.model)
    for thinning in THINNINGS:
        draws, _ = runner.run(steps, draws=KEPT * thinning, tune=TUNE, seed=[*seed, thinning])
        quantities = design.quantities(draws, y)
        has_mixed = all(effective_size(column) >= KEPT for column in quantities.T[:-1])
        if has_mixed:
            break
    return quantities[::thinning], has_mixed


def simulate(design: Design, replications: int, seed: int) -> tuple[np.ndarray, Draws]:
    """Return the true quantities, and each sampler's draws of them in every replication."""
    model, rng = design.model, np.random.default_rng(seed)
    runner, names = Runner(model), [rv.name for rv in model.free_RVs]
    *truth, data = pm.draw([*model.free_RVs, model["y"]], replications, rng)
    true = design.quantities(dict(zip(names, truth, strict=True)), data)[:, None]

    results = {}
    for number, sampler in enumerate(SAMPLERS):
        steps, start = runner.beside_nuts(sampler), time.process_time()
        chains, short = [], 0
        for index, y in enumerate(data):
            draws, has_mixed = thinned_draws(design, runner, steps, y, [seed, number, index])
            chains.append(draws)
            short += not has_mixed
        seconds = time.process_time() - start
        print(
            f"{sampler.__name__}: {seconds:.0f} CPU seconds, {short} chains too short", flush=True
        )
        results[sampler.__name__] = np.array(chains)
    return true, results


def rank(true: np.ndarray, draws: np.ndarray) -> np.ndarray:
    return (draws < true).sum(axis=1)


def legendre_scores(ranks: np.ndarray, degree: int) -> np.ndarray:
    """Score ranks by polynomials: the first sees a shift, the second a wrong spread."""
    degrees = np.arange(1, degree + 1)[:, None]
    table = eval_legendre(degrees, np.linspace(-1, 1, 2 * KEPT + 3)[1::2]).T
    # Orthonormal under uniform ranks, which the continuous polynomials only nearly are.
    basis, _ = np.linalg.qr(table - table.mean(axis=0))
    return np.sqrt(KEPT + 1) * basis[ranks]


def uniformity(ranks: np.ndarray) -> np.ndarray:
    """Return the p-value of Neyman's smooth test, for each quantity."""
    statistic = len(ranks) * (legendre_scores(ranks, 4).mean(axis=0) ** 2).sum(axis=-1)
    return scipy.stats.chi2.sf(statistic, 4)


def agreement(ranks: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the p-value that two samplers' ranks have the same shift and spread."""
    differences = legendre_scores(ranks, 2) - legendre_scores(reference, 2)
    z = scipy.stats.ttest_1samp(differences, 0.0).statistic
    return scipy.stats.chi2.sf((z**2).sum(axis=-1), 2)


def report(
    title: str, names: list[str], p_values: dict[str, np.ndarray], control: np.ndarray
) -> bool:
    """Print a table, and return whether it passes with Bonferroni's correction."""
    threshold = FALSE_ALARM / (len(p_values) * len(names))
    print(f"\n{title}: p-values, which fail below {threshold:.1g}")
    print(" " * 24, *(f"{name:>14}" for name in names))
    for name, row in (p_values | {"control, 20% too narrow": control}).items():
        print(f"{name:24}", *(f"{p:14.2g}" for p in row))
    return all((row > threshold).all() for row in p_values.values())


def plot(ranks: dict[str, np.ndarray], names: list[str], path: Path) -> None:
    figure, axes = plt.subplots(
        len(ranks), len(names), figsize=(11, 9), sharex=True, sharey=True, layout="constrained"
    )
    replications = len(ranks["NUTS"])
    band = scipy.stats.binom.interval(0.99, replications, 1 / BINS)
    for row, (name, found) in zip(axes, ranks.items(), strict=True):
        row[0].set_ylabel(f"{name}\nreplications")
        for axis, column, p in zip(row, found.T, uniformity(found), strict=True):
            axis.axhspan(*band, color="0.85")
            axis.hist(column, np.linspace(0, KEPT + 1, BINS + 1), edgecolor="white", alpha=0.8)
            axis.text(0.97, 0.96, f"p = {p:.2g}", transform=axis.transAxes, ha="right", va="top")
    for top, bottom, quantity in zip(axes[0], axes[-1], names, strict=True):
        top.set_title(quantity)
        bottom.set(xlabel="rank of the truth", xlim=(0, KEPT + 1), ylim=(0, 1.3 * band[1]))
    figure.suptitle(
        f"{replications} replications of {POINTS} points. "
        "Under uniform ranks a bar ends in the grey band 99% of the time."
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--model", choices=["plain", "hierarchical"], default="plain")
    parser.add_argument("--figure", type=Path, help="the default is the manual's")
    options = parser.parse_args()

    design = plain() if options.model == "plain" else hierarchical()
    true, draws = simulate(design, options.replications, options.seed)
    ranks = {name: rank(true, found) for name, found in draws.items()}
    names = design.names()
    plot(ranks, names, options.figure or Path(f"docs/figures/calibration-{options.model}.png"))

    # What a fault of known size looks like: a step's draws, pulled in towards their mean.
    centre = draws["MarginalStep"].mean(axis=1, keepdims=True)
    control = rank(true, centre + 0.8 * (draws["MarginalStep"] - centre))
    uniform = {name: uniformity(found) for name, found in ranks.items()}
    paired = {name: agreement(ranks[name], ranks["NUTS"]) for name in list(ranks)[1:]}
    verdicts = [
        report("Uniform ranks", names, uniform, uniformity(control)),
        report("Same ranks as NUTS", names, paired, agreement(control, ranks["NUTS"])),
    ]
    sys.exit(0 if all(verdicts) else 1)


if __name__ == "__main__":
    main()
