"""The laws' greatest log-likelihoods on real returns: python -m benchmarks.real_returns"""

import numpy as np
import pymc as pm
import scipy.stats

from pymc_stable import GARCH, Stable, TemperedStable, stats
from tests.reference.markets import returns


def independent(y: np.ndarray) -> list[float]:
    student = scipy.stats.t.logpdf(y, *scipy.stats.t.fit(y)).sum()
    return [student, stats.fit(y).loglik, stats.fit(y, tempered=True).loglik]


def under_garch(y: np.ndarray) -> list[float]:
    def shape() -> list[object]:
        return [pm.Uniform("alpha", 1, 2), pm.Uniform("beta", -1, 1)]

    found = []
    for law in (
        lambda: pm.StudentT.dist(pm.Uniform("nu", 2, 30)),
        lambda: Stable.dist(*shape()),
        lambda: TemperedStable.dist(*shape(), temper=pm.Uniform("temper", 0, 2)),
    ):
        with pm.Model() as model:
            limits = {"floor": (0, 0.1), "reaction": (0, 0.2), "memory": (0.7, 1)}
            limits |= {"asymmetry": (-1, 1), "mu": (-1, 1)}
            GARCH("y", law(), **{k: pm.Uniform(k, *v) for k, v in limits.items()}, observed=y)
        best = pm.find_MAP(model=model, progressbar=False, tol=1e-13)
        point = {value.name: best[value.name] for value in model.value_vars}
        found.append(float(model.compile_logp(model["y"])(point)))
    return found


if __name__ == "__main__":
    daily = {"S&P 500": returns("sp500"), "NASDAQ": returns("nasdaq")}
    series = daily | {"Google": returns("google"), "US market, monthly": returns("frenchdata")}
    rows = {name: independent(y) for name, y in series.items()}
    rows |= {f"{name}, under GARCH": under_garch(y) for name, y in daily.items()}
    print(f"{'':24}{'Student-t':>10}{'Stable':>10}{'Tempered':>10}")
    for name, (student, stable, tempered) in rows.items():
        print(f"{name:24}{student:10.2f}{stable - student:+10.1f}{tempered - student:+10.1f}")
