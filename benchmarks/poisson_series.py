"""Measure the Poisson series: its error, the paper's example, agreement with NUTS, and speed.

    python -m benchmarks.poisson_series [error] [paper] [nuts] [mixing] [overhead]

With no argument all five run, in about eight CPU-minutes.
"""

import logging
import sys
import time

import arviz as az
import numpy as np
import pymc as pm
from scipy import special

import pymc_stable as pm_stable
from pymc_stable import PoissonSeriesStep, stats
from pymc_stable.steps.poisson.series import default_cutoff, residual_law
from pymc_stable.steps.poisson.weights import to_stable, to_weights

# The characteristic function is below 1e-13 where t**alpha exceeds this.
LAST_EXPONENT = 30.0


def cut_series_cf(t: np.ndarray, alpha: float, beta: float, cutoff: float) -> np.ndarray:
    """Return the characteristic function of the cut series, for t > 0 and a standard S1 law."""
    mu_w, sigma_w = to_weights(alpha, beta, 1.0)

    # Campbell's formula for the arrivals, as an integral over log u with u = t * G**(-1 / alpha).
    nodes, weights = special.roots_legendre(400)
    low = np.log(t) - np.log(cutoff) / alpha
    half = np.maximum(np.log(9 / sigma_w) - low, 0) / 2
    u = np.exp(low[:, None] + half[:, None] * (nodes + 1))
    integrand = np.exp(1j * mu_w * u - (sigma_w * u) ** 2 / 2) * (t[:, None] / u) ** alpha
    arrivals = alpha * half * (integrand @ weights) - cutoff

    # The residual is a Gaussian integral on each side of the fold in R2.
    law = residual_law(alpha, cutoff)
    fold = law.mean2 / law.sd2
    residual = np.zeros(t.size, complex)
    for side in (1, -1):
        damping = side * (t * sigma_w) ** 2 / 2
        slope = 1j * t * mu_w * law.shared1 - damping * law.sd2
        log_mass = special.log_ndtr(side * (slope + fold))
        residual += np.exp(slope**2 / 2 - damping * law.mean2 + log_mass)
    return residual * np.exp(arrivals + 1j * t * mu_w * law.mean1 - (t * mu_w * law.own1) ** 2 / 2)


def cf_error(t: np.ndarray, alpha: float, beta: float, cutoff: float) -> np.ndarray:
    return cut_series_cf(t, alpha, beta, cutoff) - stats.cf(t, alpha, beta, parameterization="S1")


def cdf_error_bound(alpha: float, beta: float, cutoff: float) -> float:
    """Bound the distribution function's error at every x, by Gil-Pelaez's inversion formula."""
    log_t = np.linspace(np.log(1e-4), np.log(LAST_EXPONENT), 300) / alpha
    return np.trapezoid(np.abs(cf_error(np.exp(log_t), alpha, beta, cutoff)), log_t) / np.pi


def posterior_shift(alpha: float, beta: float, size: int) -> float:
    """Return how far the default cutoff moves the posterior, in sd along the worst direction.

    To first order that is sqrt(size * g' I^-1 g), with I the Fisher information and g the
    integral of the score against the density's error.
    """
    grid = np.linspace(-16, 16, 3201)
    x, dx = np.sinh(grid), np.cosh(grid) * (grid[1] - grid[0])
    truth, step = np.array([alpha, beta, 0.0, 1.0]), 1e-5
    score = np.array(
        [stats.logpdf(x, *(truth + h)) - stats.logpdf(x, *(truth - h)) for h in step * np.eye(4)]
    ) / (2 * step)
    information = (score * stats.pdf(x, alpha, beta) * dx) @ score.T

    body = np.abs(x) < 30
    t, dt = np.linspace(0, LAST_EXPONENT ** (1 / alpha), 4001, retstep=True)
    x_s1 = x[body] + beta * np.tan(np.pi * alpha / 2)
    waves = np.exp(-1j * np.outer(x_s1, t[1:]))
    error = (waves @ cf_error(t[1:], alpha, beta, default_cutoff(size))).real * dt / np.pi
    pull = score[:, body] @ (error * dx[body])
    return np.sqrt(size * pull @ np.linalg.solve(information, pull))


def error() -> None:
    alphas, cutoffs = (0.3, 0.5, 0.8, 1.01, 1.2, 1.5, 1.6, 1.8, 1.95), (3.0, 10.0, 30.0, 100.0)
    print("Bound on the cdf's error at c =", cutoffs, "for beta = 0 | for the worst beta")
    for alpha in alphas:
        symmetric = [cdf_error_bound(alpha, 0.0, c) for c in cutoffs]
        worst = [
            max(cdf_error_bound(alpha, b, c) for b in (0, 0.5, 0.9, 1 - 1e-9)) for c in cutoffs
        ]
        print(f"{alpha:5}", *(f"{e:.1e}" for e in symmetric), "|", *(f"{e:.1e}" for e in worst))

    betas, sizes = (0.0, 0.5, 0.9, 0.99), (1000, 100_000)
    print("Posterior shift in sd at beta =", betas, "for each size of", sizes)
    for alpha in (0.8, 1.2, 1.5, 1.8):
        rows = (" ".join(f"{posterior_shift(alpha, b, n):.3f}" for b in betas) for n in sizes)
        print(f"{alpha:5}", " | ".join(rows))


def make_model(y: np.ndarray, log_sigma: tuple[float, float] = (0.0, 2.0)) -> pm.Model:
    with pm.Model() as model:
        alpha = pm.Uniform("alpha", 0.2, 2)
        beta = pm.Uniform("beta", -1, 1)
        mu = pm.Normal("mu", 0, 10)
        sigma = pm.LogNormal("sigma", *log_sigma)
        pm_stable.Stable("y", alpha, beta, mu, sigma, observed=pm.Data("data", y))
    return model


def sample(model: pm.Model, step: object, **options: object) -> tuple[dict, float]:
    """Return each variable's draws, and the CPU seconds that `pm.sample` took."""
    start = time.process_time()
    idata = pm.sample(
        step=step,
        model=model,
        cores=1,
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
        **{"chains": 1} | options,
    )
    seconds = time.process_time() - start
    return {rv.name: idata.posterior[rv.name].values for rv in model.free_RVs}, seconds


def warm(model: pm.Model, **options: object) -> PoissonSeriesStep:
    """Return a step whose kernels are compiled and loaded."""
    step = PoissonSeriesStep(model=model, **options)
    sample(model, step, tune=2, draws=2)
    return step


def compare(label: str, draws: dict, seconds: float, reference: dict) -> None:
    print(f"{label}: {seconds:.0f} s")
    for name, ours in draws.items():
        theirs = reference[name]
        print(
            f"  {name:6} {ours.mean():7.3f} +- {ours.std():.3f}"
            f"  NUTS {theirs.mean():7.3f} +- {theirs.std():.3f}"
            f"  gap {(ours.mean() - theirs.mean()) / theirs.std():+.2f} sd"
            f"  sd ratio {ours.std() / theirs.std():.2f}  ESS {float(az.ess(ours)):.0f}"
        )


def paper() -> None:
    """Section 5 of Lemke and Godsill, whose location is fixed at zero in S1."""
    beta, sigma, _ = to_stable(0.8, -1.0, 1.0)
    y = stats.rvs(0.8, beta, 0.0, sigma, size=500, rng=1, parameterization="S1")
    print(f"Truth: alpha 0.8, beta {beta:.3f}, sigma {sigma:.3f}")
    with pm.Model() as model:
        parameters = pm.Uniform("alpha", 0.1, 2), pm.Uniform("beta", -1, 1), 0.0
        pm_stable.Stable(
            "y", *parameters, pm.HalfNormal("sigma", 20), parameterization="S1", observed=y
        )
    reference, _ = sample(
        model, pm.NUTS(model=model), draws=5000, initvals={"alpha": 0.7, "beta": -0.5}
    )
    start = dict(zip(("alpha", "beta", "sigma"), (0.4, *to_stable(0.4, -3.0, 3.0)), strict=False))
    # The default proposal starts at the mode. The other leaves that journey to the chain.
    for label, options in {
        "defaults": {},
        "no climb, one round": {"proposal": pm_stable.MixtureProposal(), "inner_steps": 1},
    }.items():
        step = warm(model, **options)
        compare(label, *sample(model, step, tune=5000, draws=5000, initvals=start), reference)


def nuts() -> None:
    """Default settings, four chains, 300 points."""
    for label, alpha, beta, log_sigma in [
        ("alpha 0.8", 0.8, -0.8, (0.0, 2.0)),
        ("alpha 1.5", 1.5, 0.5, (0.0, 2.0)),
        ("alpha 0.8, prior sigma 1.5 +- 2%", 0.8, -0.8, (np.log(1.5), 0.02)),
        ("alpha 1.5, prior sigma 1.5 +- 2%", 1.5, 0.5, (np.log(1.5), 0.02)),
    ]:
        model = make_model(stats.rvs(alpha, beta, size=300, rng=1), log_sigma)
        reference, _ = sample(model, pm.NUTS(model=model), draws=5000)
        compare(label, *sample(model, warm(model), chains=4), reference)


def mixing() -> None:
    """Effective draws out of 2,000 on 300 points, for the slowest parameter."""
    usual = stats.rvs(1.5, 0.5, size=300, rng=1)
    data = {
        f"alpha {alpha}, beta {beta}": stats.rvs(alpha, beta, size=300, rng=1)
        for alpha, beta in [(0.5, 0.5), (0.8, -0.8), (0.8, 1), (1.5, 0.5), (1.8, 0), (2, 0)]
    } | {"alpha 1.5, beta 0.5, one point at 1e6": np.append(usual, 1e6)}
    model = make_model(usual)
    for update in ("metropolis", "rejection"):
        step = warm(model, latent_update=update)
        for label, y in data.items():
            pm.set_data({"data": y}, model=model)
            draws, seconds = sample(model, step, tune=500, draws=2000)
            ess, name = min((float(az.ess(values)), name) for name, values in draws.items())
            print(f"{update:10} {label:38} ESS {ess:5.0f} ({name}), {seconds:.0f} s")


def overhead() -> None:
    """On ten points the kernels have almost no work, so that time bounds all of the overhead."""
    model = make_model(np.arange(10.0))
    step = warm(model)
    seconds = {(size, draws): np.inf for size in (10, 1000) for draws in (10, 510)}
    for _ in range(3):  # The best of alternating runs, since a busy machine slows each at random.
        for (size, draws), best in seconds.items():
            pm.set_data({"data": stats.rvs(1.5, 0.5, size=size, rng=1)}, model=model)
            seconds[size, draws] = min(best, sample(model, step, tune=50, draws=draws)[1])
    milliseconds = {size: 2 * (seconds[size, 510] - seconds[size, 10]) for size in (10, 1000)}
    for size, taken in milliseconds.items():
        print(f"{size} points: {taken:.2f} ms an iteration, pm.sample included")
    print(f"Overhead at 1,000 points: at most {milliseconds[10] / milliseconds[1000]:.0%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (error, paper, nuts, mixing, overhead)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    logging.getLogger("pymc").setLevel(logging.ERROR)
    for name in sys.argv[1:] or parts:
        print(f"\n== {name}")
        parts[name]()
