"""Random and edge inputs through the elliptical law, and the faults that they show."""

import math
import warnings

import numpy as np

from pymc_stable import stats
from tests.reference.elliptical_compare import radial

BATCH = 2000
CROWD_TOLERANCE = 1e-10


def equicorrelated(d: int) -> np.ndarray:
    return 0.5 + 0.5 * np.eye(d)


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
            "mv_logpdf is NaN": np.isnan(
                stats.mv_logpdf(x, alpha, scale=equicorrelated(x.shape[1]))
            ),
            "a draw is NaN": np.isnan(stats.mv_rvs(alpha, x, rng=rng)).any(axis=1),
        }


def run(inputs: int = 10**6, seed: int = 1) -> dict[str, tuple]:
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
