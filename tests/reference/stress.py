"""Random and edge inputs through the public functions, and the faults that they show.

Valid input must give no NaN, warning or crash, and a law and its mirror image must agree.
"""

import warnings

import numpy as np

from pymc_stable import convert, stats
from pymc_stable._kernels.stable.interval import INTERVAL

BATCH = 4000
MIRROR_TOLERANCE = 1e-9


def _pick(rng: np.random.Generator, size: int, *choices: object) -> np.ndarray:
    return np.choose(rng.integers(len(choices), size=size), choices)


def _laws(rng: np.random.Generator, size: int) -> list[np.ndarray]:
    def tens(low: float, high: float) -> np.ndarray:
        return 10 ** rng.uniform(low, high, size)

    sign, anywhere = rng.choice([-1.0, 1.0], size), rng.uniform(0.1, 2, size)
    seams = rng.choice([0.4, 0.5, 0.8, 1, 2, np.nextafter(0.4, 0), np.nextafter(0.8, 0)], size)
    near_edges = 1 + sign * tens(-16, -1), 2 - tens(-16, -1), tens(-3, -1), tens(-300, -3)
    alpha = _pick(rng, size, anywhere, anywhere, anywhere, seams, seams, *near_edges)
    sign, inside = rng.choice([-1.0, 1.0], size), rng.uniform(-1, 1, size)
    beta = _pick(rng, size, inside, inside, 0.0, sign, sign * (1 - tens(-16, -1)), tens(-300, 0))
    mu = _pick(rng, size, 0.0, rng.normal(size=size), tens(-9, 9))
    return [alpha, beta, mu, _pick(rng, size, 1.0, tens(-1, 1), tens(-100, 100))]


def _points(rng: np.random.Generator, law: list[np.ndarray], name: str) -> np.ndarray:
    centre = convert(*law, source=name, target=rng.choice(["S0", "S1"]))[2]
    sign, body = rng.choice([-1.0, 1.0], BATCH), np.sinh(rng.uniform(-5, 5, BATCH))
    wide, huge = (sign * 10 ** rng.uniform(-e, e, BATCH) for e in (20, 200))
    x = centre + law[3] * _pick(rng, BATCH, body, body, body, wide, huge, 0.0)
    largest = 1e308 * np.minimum(law[3], 1)  # x / sigma must be a double too
    special = _pick(rng, BATCH, np.inf, largest if name != "B" else 1.0, 5e-324, 0.0)
    return np.where(rng.uniform(size=BATCH) < 0.02, sign * special, x)


def _differ(a: np.ndarray, b: np.ndarray, scale: object = 1.0) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return ~((a == b) | (np.abs(a - b) <= MIRROR_TOLERANCE * np.maximum(scale, np.abs(a))))


def _faults(rng: np.random.Generator, law: list, x: np.ndarray, name: str) -> dict:
    alpha, beta, mu, sigma = law
    mirror, options = (alpha, -beta, -mu, sigma), {"parameterization": name}
    log_pdf, log_cdf, log_sf = (
        f(x, *law, **options) for f in (stats.logpdf, stats.logcdf, stats.logsf)
    )
    few = BATCH // 8  # a quantile costs several evaluations
    q = _pick(rng, BATCH, rng.uniform(size=BATCH), 10 ** rng.uniform(-250, 0, BATCH), 0.0, 1.0)
    quantile, mirrored = np.zeros((2, BATCH))
    quantile[:few] = stats.ppf(q[:few], *(p[:few] for p in law), **options)
    mirrored[:few] = -stats.isf(q[:few], *(p[:few] for p in mirror), **options)
    return {
        "logpdf is NaN or +inf": ~(log_pdf < np.inf),
        "logpdf is -inf in a heavy tail": np.isinf(log_pdf)
        & np.isfinite(x)
        & (np.abs(beta) < 0.9)
        & (alpha < 2),
        "cdf + sf is not 1": ~(np.abs(np.exp(log_cdf) + np.exp(log_sf) - 1) < 1e-12),
        "logpdf breaks the mirror": _differ(log_pdf, stats.logpdf(-x, *mirror, **options)),
        "logcdf breaks the mirror": _differ(log_cdf, stats.logsf(-x, *mirror, **options)),
        "ppf is NaN or breaks the mirror": _differ(quantile, mirrored, sigma + np.abs(mu)),
        "cf is not bounded by 1": ~(np.abs(stats.cf(x, *law, **options)) <= 1 + 1e-15),
        "a draw is NaN": np.isnan(stats.rvs(*law, size=BATCH, rng=rng, **options)),
    }


def _further_faults(rng: np.random.Generator, law: list, x: np.ndarray, name: str) -> dict:
    """Those of bins and shortfalls, for the first points only."""
    few, options = BATCH // 40, {"parameterization": name}
    alpha, beta, mu, sigma = law = [p[:few] for p in law]
    z = np.clip((x[:few] - mu) / sigma, -1e200, 1e200)
    width = 10 ** rng.uniform(-9, 3, few)
    log_p, mirrored = (
        INTERVAL.pointwise((side * z, alpha, side * beta, width), name != "S0") for side in (1, -1)
    )
    q = _pick(rng, few, rng.uniform(size=few), 10 ** rng.uniform(-100, 0, few))
    quantile, shortfall = (f(q, *law, **options) for f in (stats.ppf, stats.expected_shortfall))
    return {
        "a bin's probability is NaN or over 1": ~(log_p[0] <= 1e-12),
        "a bin's partial is NaN": np.isnan(log_p).any(axis=0),
        "a bin breaks the mirror": _differ(log_p[0], mirrored[0]),
        "a shortfall is NaN or above its quantile": ~(shortfall <= quantile)
        & _differ(shortfall, quantile, sigma + np.abs(mu)),
        "the mode is NaN": np.isnan(stats.mode(*law, **options)),
    }


def _faults_among_many_alphas(law: list, x: np.ndarray, name: str) -> dict:
    """A single beta lets the kernel interpolate between alphas. One for each point does not."""
    alpha, beta, mu, sigma = law
    shared, separate = (
        stats.logpdf(x, alpha, b, mu, sigma, parameterization=name) for b in (beta[0], beta)
    )
    return {"a shared beta changes logpdf": _differ(shared, separate)}


def run(inputs: int, seed: int) -> dict[str, tuple]:
    """Return one example of each kind of fault found."""
    rng, found = np.random.default_rng(seed), {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for batch in range(inputs // BATCH):
            name = ("S0", "S1", "B")[batch % 3]
            # A law for each point, or a few laws that are dense enough to be tabulated.
            law = [np.resize(p, BATCH) for p in _laws(rng, BATCH if batch % 4 == 0 else 4)]
            if shares_beta := batch % 8 == 4:
                law[1] = np.full(BATCH, law[1][0])
            x = _points(rng, law, name)
            faults = _faults(rng, law, x, name) | _further_faults(rng, law, x, name)
            if shares_beta:
                faults |= _faults_among_many_alphas(law, x, name)
            for fault, where in faults.items():
                if where.any():
                    found[fault] = (name, *(float(v[where.argmax()]) for v in (x, *law)))
    return found
