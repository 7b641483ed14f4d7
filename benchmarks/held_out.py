"""How well each law predicts real data that it has not seen.

python -m benchmarks.held_out [independent] [volatility] [signals] [levels] [portfolio]

Each model is fitted to the first half of a series. Its score is the sum of the log-densities of the
second half, each given the points before it, less the rival's score. The standard error is from the
sums of twenty blocks of time, since neighbouring points' scores are alike.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import scipy.stats
from arch.data import default, frenchdata, vix, wti
from matplotlib import cbook
from scipy.special import logsumexp
from statsmodels.datasets import elec_equip, macrodata, nile

import pymc_stable as pm_stable
from pymc_stable import MvStable, Stable, TemperedStable, stats
from tests.reference.markets import returns

BLOCKS = 20


def report(name: str, rival: np.ndarray, *others: np.ndarray) -> None:
    sums = [[part.sum() for part in np.array_split(each - rival, BLOCKS)] for each in others]
    cells = (f"{sum(s):+10.1f} ± {np.std(s, ddof=1) * BLOCKS**0.5:<6.1f}" for s in sums)
    print(f"{name:28}{len(rival):6}", *cells, flush=True)


def scores(build: Callable[[np.ndarray], object], y: np.ndarray) -> np.ndarray:
    """Those of the second half, under the posterior of the first."""
    with pm.Model():
        build(y[: len(y) // 2])
        idata = pm.sample(500, tune=500, chains=2, cores=1, random_seed=0, progressbar=False)
        found = pm_stable.one_step(idata, "y", observed=y, draws=100, random_seed=0)
    logs = found["log_likelihood"].values[:, :, len(y) // 2 :]
    return logsumexp(logs, axis=(0, 1)) - np.log(logs.shape[0] * logs.shape[1])


def laws(sigma: Callable[[], object]) -> list[Callable[[], object]]:
    def shape() -> list[object]:
        return [pm.Uniform("alpha", 0.5, 2), pm.Uniform("beta", -1, 1), 0, sigma()]

    return [
        lambda: pm.StudentT.dist(pm.Gamma("nu", 2, 0.1), sigma=sigma()),
        lambda: Stable.dist(*shape()),
        lambda: TemperedStable.dist(*shape(), temper=pm.HalfNormal("temper")),
    ]


def daily() -> dict[str, np.ndarray]:
    names = {"S&P 500": "sp500", "NASDAQ": "nasdaq", "Google": "google"}
    oil = 100 * np.diff(np.log(wti.load()["DCOILWTICO"].dropna().to_numpy()))
    return {label: returns(name) for label, name in names.items()} | {"Oil": oil}


def independent() -> None:
    print("Independent returns, by maximum likelihood: Stable and TemperedStable over Student-t")
    prices = pd.read_csv(cbook.get_sample_data("Stocks.csv"), comment="#", index_col=0)
    shares = {k: 100 * np.diff(np.log(v.dropna())) for k, v in prices.items() if "^" not in k}
    factors = {name: frenchdata.load()[name].to_numpy() for name in ("Mkt-RF", "SMB", "HML")}
    for name, y in (daily() | factors | {k: v for k, v in shares.items() if v.size > 200}).items():
        past, new = np.split(y, [y.size // 2])
        fits = stats.fit(past), stats.fit(past, tempered=True)
        ours = [stats.logpdf(new, f.alpha, f.beta, f.mu, f.sigma, temper=f.temper) for f in fits]
        report(name, scipy.stats.t.logpdf(new, *scipy.stats.t.fit(past)), *ours)


def garch(law: object, y: np.ndarray) -> None:
    memory = pm.Beta("memory", 5, 1, shape=y.shape[1:])
    floor, reaction = (
        (1 - memory) * pm.HalfNormal(n, shape=y.shape[1:]) for n in ("calm", "share")
    )
    options = {"asymmetry": pm.Uniform("asymmetry", -1, 1), "mu": pm.Normal("mu", 0, 0.5)}
    pm_stable.GARCH("y", law, floor=floor, reaction=reaction, memory=memory, observed=y, **options)


def volatility() -> None:
    print("Daily returns under GARCH: the same")
    for name, y in daily().items():
        report(name, *(scores(lambda y, law=law: garch(law(), y), y) for law in laws(lambda: 1.0)))


def signals() -> None:
    print("Impulsive signals, as an AR(2): the same")
    yields = default.load()
    series = {"VIX": vix.load()["vix"].dropna(), "Credit spread": yields["BAA"] - yields["AAA"]}

    def arma(law: object, y: np.ndarray) -> None:
        ar = pm_stable.stationary_ar(pm.Uniform("partial", -1, 1, shape=2))
        pm_stable.ARMA("y", law, ar=ar, mu=pm.Normal("mu", 0, 3), observed=y)

    for name, values in series.items():
        past = (y := np.asarray(values))[: len(y) // 2]
        y, each = (y - np.median(past)) / past.std(), laws(lambda: pm.HalfNormal("sigma"))
        report(name, *(scores(lambda y, law=law: arma(law(), y), y) for law in each))


def levels() -> None:
    print("Levels that jump: a Structural with stable terms, over one with Gaussian terms")
    macro, turnover = macrodata.load().data, elec_equip.load().data.iloc[:, 0]
    series = {"The Nile": nile.load().data["volume"] / 100, "Turnover of equipment": turnover}
    series |= {"US Treasury bill rate": macro["tbilrate"], "US inflation": macro["infl"]}

    def structural(y: np.ndarray, is_stable: bool, is_monthly: bool) -> None:
        alpha = pm.Uniform("alpha", 1.1, 2) if is_stable else 2
        level, noise = (Stable.dist(alpha, sigma=pm.HalfNormal(n, 2)) for n in ("level", "noise"))
        seasons = {12: pm.Normal.dist(0, pm.HalfNormal("other"))} if is_monthly else None
        pm_stable.Structural("y", level=level, noise=noise, seasons=seasons, observed=y)

    for name, y in series.items():
        builds = [partial(structural, is_stable=s, is_monthly=y is turnover) for s in (False, True)]
        report(name, *(scores(build, y.to_numpy()) for build in builds))


def portfolio() -> None:
    print("The S&P 500 and the NASDAQ under one GARCH: MvStable over MvStudentT")

    def joint(y: np.ndarray, is_stable: bool) -> None:
        chol = pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=pm.LogNormal.dist(0, 0.01))[0]
        if is_stable:
            garch(MvStable.dist(pm.Uniform("alpha", 1.1, 2), chol=chol), y)
        else:
            garch(pm.MvStudentT.dist(pm.Gamma("nu", 2, 0.1), chol=chol), y)

    y = np.column_stack([returns("sp500"), returns("nasdaq")])
    report("Two indices", *(scores(lambda y, s=s: joint(y, s), y) for s in (False, True)))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".* has ties")
    parts = {part.__name__: part for part in (independent, volatility, signals, levels, portfolio)}
    for name in sys.argv[1:] or parts:
        parts[name]()
