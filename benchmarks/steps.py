"""Profile the four steps, and set their effective samples a second beside NUTS's.

    python -m benchmarks.steps [profile] [efficiency] [ends] [search] [large] [groups]
                               [hierarchical]

With no argument all run, in about 30 CPU-minutes. Times are CPU times. The name of a model in
`HIERARCHIES` runs that one alone.
"""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest import mock

import arviz as az
import numpy as np
import pymc as pm
from numba.core.dispatcher import Dispatcher

from pymc_stable import (
    BuckleGibbsStep,
    LaplaceProposal,
    MarginalStep,
    PoissonSeriesStep,
    PseudoMarginalStep,
    Stable,
    stats,
)
from pymc_stable.steps.base import StableStep
from tests.steps import hierarchies
from tests.steps.chains import Runner, errors_between

STEPS = [MarginalStep, PseudoMarginalStep, BuckleGibbsStep, PoissonSeriesStep]
# Each model, and its number of chains.
HIERARCHIES = {
    "intercepts": (hierarchies.intercepts, 2),
    "alphas": (hierarchies.pooled_alphas, 2),
    "offsets": (partial(hierarchies.intercepts, centred=False), 1),
    "slopes": (hierarchies.slopes, 1),
    "slope-offsets": (partial(hierarchies.slopes, centred=False), 1),
    "alpha-offsets": (partial(hierarchies.pooled_alphas, centred=False), 1),
    "regression": (hierarchies.regression, 1),
    "thousand": (partial(hierarchies.intercepts, points=4000, groups=1000), 1),
}


def make_model(size: int, *parameters: float, least_alpha: float = 0.5) -> pm.Model:
    with pm.Model() as model:
        alpha, beta = pm.Uniform("alpha", least_alpha, 2), pm.Uniform("beta", -1, 1)
        mu, sigma = pm.Normal("mu", 0, 10), pm.HalfNormal("sigma", 10)
        y = pm.Data("data", stats.rvs(*parameters, size=size, rng=1))
        Stable("y", alpha, beta, mu, sigma, observed=y)
    return model


def seconds_an_iteration(step: StableStep, point: dict[str, np.ndarray], iterations: int) -> float:
    start = time.process_time()
    for _ in range(iterations):
        point, _ = step.step(point)
    return (time.process_time() - start) / iterations


def tuned_point(step: StableStep, model: pm.Model, tune: int = 200) -> dict[str, np.ndarray]:
    point = model.initial_point()
    for _ in range(tune):
        point, _ = step.step(point)
    step.stop_tuning()
    return point


@contextmanager
def timing_kernels(spent: list[float]) -> Iterator[None]:
    """Add to `spent` the time of each call from Python to one of the package's latent kernels."""

    def timed(kernel: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            start = time.process_time()
            result = kernel(*arguments)
            spent.append(time.process_time() - start)
            return result

        return call

    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("pymc_stable.steps"):
                for attribute, value in list(vars(module).items()):
                    if isinstance(value, Dispatcher):
                        stack.enter_context(mock.patch.object(module, attribute, timed(value)))
        yield


def profile(iterations: int = 300) -> None:
    """Count as overhead everything outside the kernels, the compiled prior and the timers too."""
    print("| Step, 1,000 points | ms an iteration | Outside the kernels |\n|---|---|---|")
    model = make_model(1000, 1.5, 0.3)
    for kind in STEPS:
        step = kind(model=model, rng=1)
        point = tuned_point(step, model)
        if kind is MarginalStep:  # Its density is inside the compiled graph.
            total = seconds_an_iteration(step, point, iterations)
            position, start = step._split.enter(point), time.process_time()
            for perturbation in np.linspace(0, 1e-3, iterations * (1 + step._inner_steps)):
                step._posterior._graphs(position + perturbation)
            inside = time.process_time() - start
        else:
            spent: list[float] = []
            with timing_kernels(spent):
                total = seconds_an_iteration(step, point, iterations)
            inside = sum(spent)
        share = 1 - inside / iterations / total
        print(f"| `{kind.__name__}` | {1e3 * total:.2f} | {share:.0%} |", flush=True)


def timed_sample(
    model: pm.Model, kind: type, chains: int
) -> tuple[dict[str, np.ndarray], float, float]:
    """Return default chains' draws, their least bulk ESS, and that for a second.

    The time includes the search and tuning, and not compilation.
    """
    stamps: list[float] = []
    step, *_ = steps = Runner(model).beside_nuts(kind)
    with model:
        options = {"step": steps, "cores": 1, "progressbar": False, "random_seed": 1}
        options |= {"compute_convergence_checks": False}
        pm.sample(2, tune=2, chains=1, **options)
        begin = step.step

        def stamped(point: dict[str, np.ndarray]) -> object:
            stamps.append(time.process_time())
            return begin(point)

        with mock.patch.object(step, "step", stamped):
            posterior = pm.sample(1000, tune=1000, chains=chains, **options).posterior
    names = [rv.name for rv in model.free_RVs]
    ess = min(float(az.ess(posterior, var_names=[name])[name].min()) for name in names)
    draws = {name: np.concatenate(posterior[name].values) for name in names}
    return draws, ess, ess / (stamps[-1] - stamps[0])


def efficiency() -> None:
    """Time two default chains on four parameters."""
    laws = [(1.7, 0.3), (0.8, 0.5)]
    print("| 1,000 points: ESS of 2,000 draws, and a second | " + " | ".join(map(str, laws)) + " |")
    print("|---|---|---|")
    models = [make_model(1000, *law) for law in laws]
    for kind in [pm.NUTS, *STEPS]:
        cells = ["{:.0f}, {:.3g}".format(*timed_sample(model, kind, 2)[1:]) for model in models]
        print(f"| `{kind.__name__}` | {' | '.join(cells)} |", flush=True)


def hierarchical(*names: str) -> None:
    """Give NUTS's speed over each step's, and the worst error against a long run of NUTS."""
    for name in names:
        make, chains = HIERARCHIES[name]
        model = make()
        _, _, best = timed_sample(model, pm.NUTS, 2)
        nuts = pm.NUTS(model=model, target_accept=0.9)
        reference, _ = Runner(model).run([nuts], draws=6000, tune=1000)
        print(f"{name}: NUTS gives {best:.3g} effective draws a second")
        for kind in STEPS:
            draws, ess, rate = timed_sample(model, kind, chains)
            errors = {key: abs(error) for key, error in errors_between(draws, reference).items()}
            worst = max(errors, key=errors.get)
            print(
                f"  {kind.__name__}: {best / rate:.3g} times fewer, ESS {ess:.0f}; worst of "
                f"{len(errors)} moments: {worst}, by {errors[worst]:.1f} standard errors",
                flush=True,
            )


def groups() -> None:
    """Time a draw as groups are added, each with its own scale and ten points."""
    for count in (10, 100, 1000):
        with pm.Model() as model:
            sigma = pm.LogNormal("sigma", shape=count)
            Stable("y", 1.5, sigma=sigma, observed=stats.rvs(1.5, 0, size=(10, count), rng=1))
        step = PseudoMarginalStep(model=model, rng=1)
        seconds = seconds_an_iteration(step, tuned_point(step, model, tune=100), 100)
        print(f"PseudoMarginalStep on {count} groups: {1e3 * seconds:.2f} ms a draw")


def ends() -> None:
    """Run one chain where each step mixes worst, and take the least bulk ESS."""
    print("| Step, 1,000 points | alpha, beta | ESS of 1,000 | A second |\n|---|---|---|---|")
    runner = Runner(model := make_model(1000, 1.5, least_alpha=0.1))
    for kind, laws in {
        PoissonSeriesStep: [(1.7, 0.3)],
        BuckleGibbsStep: [(1.9, 0.3)],
        MarginalStep: [(0.3, 0.5)],
    }.items():
        runner.run([step := kind(model=model)], draws=1, tune=1)
        for law in laws:
            pm.set_data({"data": stats.rvs(*law, size=1000, rng=1)}, model=model)
            start = time.process_time()
            draws, _ = runner.run([step], draws=1000, tune=300)
            seconds = time.process_time() - start
            ess = min(float(az.ess(values[None])) for values in draws.values())
            print(f"| `{kind.__name__}` | {law} | {ess:.0f} | {ess / seconds:.3g} |", flush=True)


def search() -> None:
    """Set the start of a chain, with its search for modes, against 2,000 bare iterations."""
    model = make_model(1000, 1.5, 0.3)
    for kind in STEPS:
        tuned_point(step := kind(model=model, rng=1), model, tune=1)
        shares = []
        for size in (30, 1000):
            pm.set_data({"data": stats.rvs(1.5, 0.3, size=size, rng=1)}, model=model)
            step.reset_tuning()
            start, point = time.process_time(), step._split.initial_point
            point, _ = step.step(point)
            first = time.process_time() - start
            shares.append(first / (2000 * seconds_an_iteration(step, point, 100)))
        print(f"{kind.__name__}, on 30 and 1,000 points: {shares[0]:.0%}, {shares[1]:.0%}")


def large() -> None:
    """Time Lombardi's audio example, on data drawn from his estimates."""
    model = make_model(44_487, 1.8174, -0.2306, 0.2179, 3.5881)
    for label, options in [
        ("his sampler, one move", {"proposal": LaplaceProposal("mle"), "inner_steps": 1}),
        ("the defaults, four moves", {}),
    ]:
        step = MarginalStep(model=model, rng=1, **options)
        seconds = seconds_an_iteration(step, tuned_point(step, model), 300)
        print(f"MarginalStep on 44,487 points, {label}: {1e3 * seconds:.2f} ms (Lombardi: 70 ms)")


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    parts = {
        "profile": profile,
        "efficiency": efficiency,
        "ends": ends,
        "search": search,
        "large": large,
        "hierarchical": partial(hierarchical, *HIERARCHIES),
        "groups": groups,
    }
    known = parts | {name: partial(hierarchical, name) for name in HIERARCHIES}
    if not set(sys.argv[1:]) <= set(known):
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        known[part]()
