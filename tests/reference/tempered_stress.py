"""Random and edge inputs through the tempered law, over all the range that it does not refuse."""

import warnings

import numpy as np

from pymc_stable import stats
from pymc_stable._kernels.tempered.plan import LEAST_ALPHA, MOST_TEMPER
from tests.reference.stress import BATCH, _differ, _laws, _pick, _points
from tests.reference.tempered_compare import standard

_FEW = BATCH // 20


def _tempered_laws(rng, size):
    alpha, *rest = _laws(rng, size)
    small = LEAST_ALPHA * 5 ** rng.uniform(size=size)
    usual, wide, tiny = (10 ** rng.uniform(*ends, size) for ends in ((-3, 1), (-16, 4), (-300, 0)))
    temper = _pick(
        rng, size, usual, usual, wide, wide, tiny, _pick(rng, size, 0.0, 4.0, MOST_TEMPER)
    )
    return [np.where(alpha < LEAST_ALPHA, small, alpha), *rest, temper]


def _faults(rng, law, x):
    alpha, beta, mu, sigma, temper = law
    mirror = [alpha, -beta, -mu, sigma, temper]

    def of(function, at, given):
        return function(at, *(p[: at.size] for p in given[:4]), temper=given[4][: at.size])

    log_pdf, log_cdf, log_sf = (of(f, x, law) for f in (stats.logpdf, stats.logcdf, stats.logsf))
    q = _pick(rng, _FEW, rng.uniform(size=_FEW), 10 ** rng.uniform(-100, 0, _FEW))
    quantile, shortfall = (of(f, q, law) for f in (stats.ppf, stats.expected_shortfall))
    mean = stats.mean(alpha, beta, temper=temper)
    z, unit = (x - mu) / sigma, (sigma + np.abs(mu))[:_FEW]
    return {
        "logpdf is NaN or +inf": ~(log_pdf < np.inf),
        "logpdf is -inf in a heavy tail": np.isinf(log_pdf)
        & (np.abs(z) < 1e300)
        & (np.abs(beta) < 1)
        & (alpha < 2),
        "a partial is NaN": np.isnan(standard(0, z, alpha, beta, temper)).any(axis=0),
        "cdf + sf is not 1": ~(np.abs(np.exp(log_cdf) + np.exp(log_sf) - 1) < 1e-10),
        "logpdf breaks the mirror": _differ(log_pdf, of(stats.logpdf, -x, mirror)),
        "logcdf breaks the mirror": _differ(log_cdf, of(stats.logsf, -x, mirror)),
        "ppf is NaN or breaks the mirror": _differ(quantile, -of(stats.isf, q, mirror), unit),
        "a shortfall is NaN or above its quantile": ~(shortfall <= quantile)
        & _differ(shortfall, quantile, unit),
        "a mean is not finite": ~np.isfinite(mean) & (temper > 0),
        "cf is not bounded by 1": ~(np.abs(of(stats.cf, x, law)) <= 1 + 1e-15),
    }


def run(inputs, seed):
    """Return one example of each kind of fault found."""
    rng, found = np.random.default_rng(seed), {}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for batch in range(inputs // BATCH):
            # A law for each point, or a few laws that are dense enough to be tabulated.
            law = [np.resize(p, BATCH) for p in _tempered_laws(rng, 4 if batch % 2 else BATCH)]
            x = _points(rng, law[:4], "S0")
            for fault, where in _faults(rng, law, x).items():
                if where.any():
                    found[fault] = tuple(float(v[where.argmax()]) for v in (x, *law))
    return found
