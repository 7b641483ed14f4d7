"""Compare the likelihood estimators on 1,000 points, in variance of the log estimate times time.

    python -m benchmarks.estimators

It takes about a CPU-minute. The last column sets the default against the envelope's best setting.
"""

from functools import partial

import numpy as np

from benchmarks.timing import best_times
from pymc_stable import EnvelopeEstimator, StratifiedEstimator, stats
from pymc_stable.steps.buckle.estimators import tabulate

LAWS = [(0.6, 0.7), (0.8, 0.0), (1.0, 0.5), (1.2, 0.7), (1.5, 0.0), (1.8, 0.3), (1.8, -0.95)]
OTHER_ENVELOPES = [(25, 50), (50, 200), (100, 200), (200, 400)]
REPEATS = 8


def variance(
    estimator: EnvelopeEstimator | StratifiedEstimator, y: np.ndarray, alpha: float, beta: float
) -> float:
    """Return the log estimate's variance: the sum of the points', which few repeats pin down."""
    observations, rng = tabulate(y, alpha, beta), np.random.default_rng(1)
    estimates = [estimator._log_densities(observations, rng) for _ in range(REPEATS)]
    return float(np.var(estimates, axis=0, ddof=1).sum())


def main() -> None:
    estimators = [
        StratifiedEstimator(),
        EnvelopeEstimator(50, 50),
        *(EnvelopeEstimator(*setting) for setting in OTHER_ENVELOPES),
    ]
    print("| alpha, beta (S0) | Stratified: sd, ms | Envelope(50, 50): sd, ms | Gain | Over best |")
    print("|---|---|---|---|---|")
    for alpha, beta in LAWS:
        y = stats.rvs(alpha, beta, size=1000, rng=0)
        calls = [partial(each.log_likelihood, y, alpha, beta, rng=0) for each in estimators]
        times = np.array(best_times(calls))
        variances = np.array([variance(each, y, alpha, beta) for each in estimators])
        gains = variances * times / (variances[0] * times[0])
        cells = " | ".join(f"{variances[k] ** 0.5:.2g}, {1e3 * times[k]:.1f}" for k in (0, 1))
        print(f"| {alpha}, {beta} | {cells} | {gains[1]:,.0f} | {gains[1:].min():,.0f} |")


if __name__ == "__main__":
    main()
