"""Samples for `stats.fit`, and maxima of their likelihoods that are found without it."""

import contextlib
import itertools

import numpy as np
from scipy.optimize import minimize

from pymc_stable import stats

_STATSMODELS = ("ccard", "copper", "cpunish", "elnino", "engel", "grunfeld", "heart", "longley")
_STATSMODELS += ("macrodata", "nile", "scotland", "stackloss", "statecrime", "strikes", "sunspots")


def simulated_sample(size, seed):
    """Half the laws are uniform over alpha from 0.3 and beta, and half are at edges and seams."""
    rng = np.random.default_rng([seed, size])
    alpha = rng.choice([rng.uniform(0.3, 2), rng.choice([0.3, 0.4, 0.5, 0.7, 1, 1.5, 1.9, 2])])
    beta = rng.choice([rng.uniform(-1, 1), rng.choice([-1, 1, 0, 0.9, -0.95])])
    return (alpha, beta), stats.rvs(alpha, beta, size=size, rng=rng)


def gaussian_maximum(data):
    return -data.size / 2 * (np.log(2 * np.pi * data.var()) + 1)


def brute_force(data, least_alpha=0.4, climbs=8):
    """A grid over all four parameters, then Nelder-Mead from its best points. It shares only the
    density with `fit`.
    """
    unit = np.subtract(*np.quantile(data, [0.75, 0.25]))
    z = (data - np.median(data)) / unit
    mu, log_sigma = np.meshgrid(
        np.quantile(z, np.linspace(0.02, 0.98, 17)), np.linspace(-4, 0.5, 10)
    )
    starts = []
    for alpha, beta in itertools.product(np.linspace(0.5, 1.99, 7), (-1, -0.6, 0, 0.6, 1)):
        grid = stats.logpdf(z, alpha, beta, mu[..., None], np.exp(log_sigma)[..., None]).sum(
            axis=-1
        )
        starts.append(
            (grid.max(), [alpha, beta, mu.flat[grid.argmax()], log_sigma.flat[grid.argmax()]])
        )

    def loss(law):
        return -max(stats.logpdf(z, *law[:3], np.exp(law[3])).sum(), -1e300)

    best, bounds = gaussian_maximum(z), [(least_alpha, 2), (-1, 1), (None, None), (-20, 20)]
    for _, start in sorted(starts, reverse=True)[:climbs]:
        inwards = np.where(np.array(start) > [1.5, 0, 0, 0], -0.15, 0.15)
        options = {"initial_simplex": [start, *(start + np.diag(inwards))], "xatol": 1e-2}
        end = minimize(loss, start, method="Nelder-Mead", bounds=bounds, options=options)
        if end.x[0] > least_alpha + 0.01:  # on the bound it is sliding into a spike, not a maximum
            best = max(best, -end.fun)
    return best - data.size * np.log(unit)


def real_columns():
    """Those with at least 12 values, of which no tenth are equal. Up to four from each table."""
    from statsmodels import datasets

    tables = {name: getattr(datasets, name).load_pandas().data for name in _STATSMODELS}
    with contextlib.suppress(ImportError):
        from sklearn import datasets

        for name in ("iris", "wine", "diabetes", "breast_cancer", "linnerud"):
            tables[name] = getattr(datasets, f"load_{name}")(as_frame=True).data
    for name, table in tables.items():
        numbers = table.select_dtypes("number")
        usable = [c for c in numbers if numbers[c].value_counts(normalize=True).max() <= 0.1]
        for column in usable[-4:]:
            yield f"{name}.{column}", numbers[column].dropna().to_numpy(dtype=float)
