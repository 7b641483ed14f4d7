"""What `fit` finds and how fast, when ties get a warning, and what `RoundedStable` costs.

Run ``python -m benchmarks.fitting [simulated] [real] [ties] [rounded]``; by default, all four.
The real columns need statsmodels, and take in scikit-learn's if it is installed.
"""

import itertools
import sys
import time
import warnings

import numpy as np

from benchmarks.timing import best_times
from pymc_stable import stats
from pymc_stable.stats.fitting.sample import warn_of_ties
from tests.reference.fitting import brute_force, gaussian_maximum, real_columns, simulated_sample


def simulated(first_seed=10_000):
    print("    n  samples  below truth  below Gaussian  raised  on the floor  ms: median, 99%")
    stats.fit(simulated_sample(20, 0)[1])
    for size, count in ((20, 1500), (100, 1000), (1000, 500)):
        rows, raised = [], 0
        for seed in range(first_seed, first_seed + count):
            law, data = simulated_sample(size, seed)
            start = time.process_time()
            try:
                result = stats.fit(data)
            except (RuntimeError, ValueError):
                raised += 1
                continue
            seconds = time.process_time() - start
            found = stats.logpdf(data, result.alpha, result.beta, result.mu, result.sigma).sum()
            rivals = np.array([stats.logpdf(data, *law).sum(), gaussian_maximum(data)])
            floored = "alpha" in result.on_boundary and result.alpha < 2
            rows.append([*(found < rivals - 1e-6), floored, 1e3 * seconds])
        *counts, times = np.transpose(rows)
        truth, gaussian, floor = np.sum(counts, axis=1).astype(int)
        median, slow = np.quantile(times, [0.5, 0.99])
        print(
            f"{size:5}{count:9}{truth:13}{gaussian:16}{raised:8}{floor:14}{median:12.0f}{slow:5.0f}"
        )


def real():
    gains = {}
    for name, data in real_columns():
        gains[name] = stats.fit(data).loglik - brute_force(data)
        if abs(gains[name]) > 0.01:
            print(f"{name}: fit is {gains[name]:+.3f} above brute force")
    print(f"{len(gains)} columns; the least gain is {min(gains.values()):.1e}")


def ties():
    print("At the first warning, the largest move of an estimate, in standard errors")
    for size, alpha in itertools.product((100, 1000, 10_000), (1.2, 1.7)):
        moves = []
        for seed in range(5):
            clean = stats.rvs(alpha, size=size, rng=seed)
            stale = (np.append(clean, np.zeros(count)) for count in range(1, size))
            rounded = (w * np.round(clean / w) for w in np.geomspace(0.01, 3, 60))
            first = [next(s for s in kind if warn_of_ties("", s)) for kind in (stale, rounded)]
            moves.append([_largest_move(stats.fit(clean), stats.fit(data)) for data in first])
        stale, rounded = np.median(moves, axis=0)
        print(f"n {size:6}, alpha {alpha}: stale {stale:.1f}, rounded {rounded:.1f}")


def _largest_move(before, after):
    moves = [getattr(after, p) - getattr(before, p) for p in ("alpha", "beta", "mu", "sigma")]
    return np.nanmax(np.abs(moves) / np.sqrt(np.diag(before.cov)))


def rounded():
    """The log-density with its gradient, as NUTS calls it."""
    import pymc as pm

    from pymc_stable import RoundedStable, Stable

    def compiled(law, varied=False, **options):
        with pm.Model() as model:
            data, shift = pm.Data("data", np.zeros(2)), pm.Data("shift", np.zeros(2))
            if law is RoundedStable:
                options["width"] = pm.Data("width", np.ones(2) if varied else 1.0)
            shape = pm.Uniform("alpha", 0.5, 2, initval=1.6), pm.Uniform("beta", -1, 1, initval=0.2)
            mu, sigma = pm.Normal("mu") + shift, pm.HalfNormal("sigma", initval=1.0)
            law("y", *shape, mu, sigma, observed=data, shape=data.shape, **options)
        function = model.logp_dlogp_function(ravel_inputs=True)
        function.set_extra_values({})
        point = np.array(list(model.initial_point().values()))
        return model, lambda: function(point)

    (plain, base), common, varied = (
        compiled(Stable),
        compiled(RoundedStable),
        compiled(RoundedStable, varied=True),
    )
    print("RoundedStable over Stable, for one law, a regression, and a width for each point")
    rng = np.random.default_rng(0)
    for size, width in itertools.product((100, 1000, 10_000), (1e-4, 0.02, 0.1, 1.0)):
        draws, ratios = stats.rvs(1.6, 0.2, size=size, rng=rng), []
        for (model, call), shift, widths in (
            (common, np.zeros(size), width),
            (common, rng.normal(size=size), width),
            (varied, np.zeros(size), width * rng.uniform(0.7, 1.4, size)),
        ):
            data = widths * np.round((draws + shift) / widths)
            pm.set_data({"data": data, "shift": shift}, model=plain)
            pm.set_data({"data": data, "shift": shift, "width": widths}, model=model)
            stable, ours = best_times([base, call], budget=0.1)
            ratios.append(f"{ours / stable:5.1f}")
        print(f"n {size:6}, width {width:6} sigma:", *ratios)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for part in sys.argv[1:] or ("simulated", "real", "ties", "rounded"):
        {"simulated": simulated, "real": real, "ties": ties, "rounded": rounded}[part]()
