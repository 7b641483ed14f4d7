"""The speed and the calibration of ARMA and GARCH.

python -m benchmarks.garch [cost] [length] [sampling] [gaps] [calibration]

Times are CPU times, without the compilation. Sampling is 2 chains of 1,000 draws by default NUTS.
"""

import sys
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor
from arch import arch_model

import pymc_stable as pm_stable
from benchmarks.calibration import uniformity
from benchmarks.state_space import effective_rates
from benchmarks.timing import best_times
from pymc_stable import ARMA, GARCH, stats
from tests.reference.markets import returns
from tests.timeseries.garch.calibration import DESIGNS, ranks


def law(name: str) -> tuple[type[pm.Distribution], dict[str, object]]:
    if name == "Normal":
        return pm.Normal, {}
    if name == "StudentT":
        return pm.StudentT, {"nu": pm.Gamma("nu", 2, 0.1)}
    shape = {"alpha": pm.Uniform("alpha", 1, 2), "beta": pm.Uniform("beta", -1, 1)}
    if name == "TemperedStable":
        shape["temper"] = pm.Exponential("thinning", 0.5) / shape["alpha"] ** 0.5
    return getattr(pm_stable, name), shape


def scale_priors() -> dict[str, object]:
    """The manual's."""
    memory = pm.Beta("memory", 5, 1)
    floor, reaction = ((1 - memory) * pm.HalfNormal(name) for name in ("calm", "share"))
    return {"floor": floor, "reaction": reaction, "memory": memory}


def independent(name: str, y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        kind, shape = law(name)
        kind("y", **shape, mu=pm.Normal("mu"), sigma=pm.HalfNormal("sigma"), observed=y)
    return model


def garch(name: str, y: np.ndarray, more: Callable[[], dict] = dict) -> pm.Model:
    with pm.Model() as model:
        kind, shape = law(name)
        given = scale_priors() | {"mu": pm.Normal("mu"), "observed": y} | more()
        GARCH("y", kind.dist(**shape), **given)
    return model


def by_scan(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        (_, shape), scale, mu = law("Stable"), scale_priors(), pm.Normal("mu")
        first = np.diff(np.quantile(y, [0.25, 0.75])) / 2
        later = pytensor.scan(
            lambda push, last, memory: push + memory * last,
            sequences=scale["floor"] + scale["reaction"] * abs(y[:-1] - mu),
            outputs_info=first[0],
            non_sequences=scale["memory"],
            return_updates=False,
        )
        pm_stable.Stable("y", **shape, mu=mu, sigma=pm.math.concatenate([first, later]), observed=y)
    return model


def by_garch11(y: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        floor, reaction, memory = scale_priors().values()
        pm.GARCH11("y", floor, reaction, memory, initial_vol=y.std(), observed=y)
    return model


def gradient_of(model: pm.Model) -> Callable[[], object]:
    function, point = model.logp_dlogp_function(ravel_inputs=True), model.initial_point()
    function.set_extra_values({})
    point |= {"alpha_interval__": 2.0} if "alpha_interval__" in point else {}
    return partial(function, np.concatenate([np.ravel(v) for v in point.values()]))


def cost() -> None:
    print("The log-density with its gradient on 5,030 returns, over that of independent points")
    y = returns("sp500")
    variants = {
        "plain": dict,
        "pm.Data": lambda: {"observed": pm.Data("data", y)},
        "asymmetry, power free": lambda: {
            "asymmetry": pm.Uniform("asymmetry", -1, 1),
            "power": pm.Uniform("power", 0.5, 2),
        },
        "with ARMA(1, 1)": lambda: {name: [pm.Uniform(name, -1, 1)] for name in ("ar", "ma")},
    }
    for name in ("Stable", "TemperedStable", "StudentT", "Normal"):
        models = {label: garch(name, y, more) for label, more in variants.items()}
        models |= {"by scan": by_scan(y)} if name == "Stable" else {}
        models |= {"pm.GARCH11": by_garch11(y)} if name == "Normal" else {}
        base, *times = best_times([*map(gradient_of, [independent(name, y), *models.values()])], 2)
        print(f"{name}: {1e6 * base:.0f} us")
        for label, seconds in zip(models, times, strict=True):
            print(f"    {label:24}{1e6 * seconds:7.0f} us{seconds / base:7.2f}", flush=True)


def length() -> None:
    print("A stable GARCH with its gradient, for each point")
    for n in (10**3, 10**4, 10**5, 10**6):
        y = stats.rvs(1.9, size=n, rng=0)
        calls = [gradient_of(model) for model in (independent("Stable", y), garch("Stable", y))]
        base, seconds = best_times(calls)
        tracemalloc.start()
        calls[1]()
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{n:8}{1e9 * seconds / n:6.0f} ns{seconds / base:6.2f} times{size / n:6.0f} bytes")


def effective_rate(label: str, model: pm.Model, seeds: int) -> float:
    return effective_rates(label, model, seeds, None)[0]


def sampling() -> None:
    y = returns("sp500")
    ours = effective_rate("stable", garch("Stable", y), seeds=3)
    print(f"{ours / effective_rate('by scan', by_scan(y), seeds=1):.1f} times scan's rate")
    for name in ("TemperedStable", "StudentT"):
        effective_rate(name[:8], garch(name, y), seeds=2)
    ours = effective_rate("Normal", garch("Normal", y, lambda: {"power": 2}), seeds=2)
    print(f"{ours / effective_rate('GARCH11', by_garch11(y), seeds=1):.1f} times pm.GARCH11's")
    (seconds,) = best_times([partial(arch_model(y, power=1.0, dist="t").fit, disp="off")])
    print(f"arch's maximum likelihood under Student-t: {seconds:.3f} s")


def gaps() -> None:
    print("The least ESS with one gap, which may hide a jump of so many scales")
    signal = np.convolve(stats.rvs(1.5, size=500, rng=0), 0.8 ** np.arange(99))[:500]
    cases = [(ARMA, size, 0) for size in (3, 10, 30)] + [(ARMA, 1, jump) for jump in (10, 20, 50)]
    for kind, size, jump in [*cases, *((GARCH, size, 0) for size in (20, 100, 300))]:
        y = signal.copy() if kind is ARMA else returns("sp500")[2000:2800]
        y[120 + size :] += jump * 0.8 ** np.arange(len(y) - 120 - size)
        y[120 : 120 + size] = np.nan
        with pm.Model() as model, warnings.catch_warnings(action="ignore"):
            shock = partial(pm_stable.Stable.dist, pm.Uniform("alpha", 1, 2))
            if kind is ARMA:
                ar = pm.Uniform("ar", -1, 1)
                ARMA("y", shock(sigma=pm.HalfNormal("sigma")), ar=ar, observed=y)
            else:
                GARCH("y", shock(), **scale_priors(), observed=y)
        compiled = nutpie.compile_pymc_model(model)
        idata = nutpie.sample(compiled, chains=2, cores=1, seed=0, progress_bar=False)
        ess = az.ess(idata, var_names=[rv.name for rv in model.free_RVs])
        rest = min(float(ess[rv.name]) for rv in model.free_RVs if rv.ndim == 0)
        print(
            f"{kind.__name__:6}{size:4} missing, jump {jump:2}: "
            f"{float(ess['y_unobserved'].min()):5.0f} imputed, {rest:5.0f} parameters",
            flush=True,
        )


def calibration() -> None:
    print("p-values that the truth's ranks are uniform, in 400 replications")
    for design in DESIGNS:
        found = ranks(design, 400, seed=0)
        p_values = uniformity(np.column_stack(list(found.values())))
        print(design.__name__, *(f"{k} {p:.2g}," for k, p in zip(found, p_values, strict=True)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, length, sampling, gaps, calibration)}
    for name in sys.argv[1:] or parts:
        parts[name]()
