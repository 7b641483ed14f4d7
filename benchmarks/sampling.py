"""From process start to posterior, beside Student-t: python -m benchmarks.sampling

Both are fitted to the demo's data under nutpie.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

IMPORT = "import pymc_stable"
MODEL = """
import numpy as np, pymc as pm
from matplotlib import cbook
returns = 100 * np.diff(np.log(cbook.get_sample_data("goog.npz")["price_data"]["adj_close"]))
with pm.Model() as model:
    mu, sigma = pm.Normal("mu"), pm.HalfNormal("sigma")
    {likelihood}
"""
MODELS = {
    "Stable": IMPORT
    + MODEL.format(
        likelihood='pymc_stable.Stable("y", pm.Uniform("alpha", 0.5, 2), '
        'pm.Uniform("beta", -1, 1), mu, sigma, observed=returns)'
    ),
    "Student-t": MODEL.format(
        likelihood='pm.StudentT("y", nu=pm.Gamma("nu", 2, 0.1), mu=mu, sigma=sigma, '
        "observed=returns)"
    ),
}
FIRST_VALUE = "from pymc_stable import stats; stats.logpdf(0.0, 1.7, 0.3)"
FIRST_DRAW = """
pm.sample(1, tune=1, chains=1, model=model, nuts_sampler="nutpie", progressbar=False,
          compute_convergence_checks=False)
"""


def process_seconds(program: str, **environment: str) -> float:
    """The CPU time of a fresh interpreter that runs `program`."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-c", program]
    subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def effective_samples() -> None:
    import arviz as az
    import nutpie

    compiled, rates = {}, {name: [] for name in MODELS}
    for name, source in MODELS.items():
        exec(source, names := {})
        compiled[name] = nutpie.compile_pymc_model(names["model"]), names["model"].free_RVs
    for seed in range(9):  # in turns, so that a change in the machine's load falls on both
        for name, (model, variables) in compiled.items():
            start = time.process_time()
            idata = nutpie.sample(
                model, draws=2000, chains=4, cores=1, seed=seed, progress_bar=False
            )
            seconds = time.process_time() - start
            least = min(az.ess(idata.posterior[rv.name].values) for rv in variables)
            rates[name].append(least / seconds)
    for name, runs in rates.items():
        print(f"{name:10}{np.median(runs):8.0f} effective samples a second (worst parameter)")
    print(f"ratio {np.median(np.divide(rates['Stable'], rates['Student-t'])):.2f}")


def from_nothing(*programs: str) -> list[float]:
    """The CPU time of each program, run in turn with caches that begin empty."""
    with tempfile.TemporaryDirectory() as empty:
        cold = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        return [process_seconds(program, **cold) for program in programs]


def start_up() -> None:
    turns = [[process_seconds("import pymc"), *from_nothing(*[FIRST_VALUE] * 2)] for _ in range(4)]
    unit, value, cached = np.min(turns, axis=0)
    print(f"Importing PyMC: {unit:.1f} s. A first stats.logpdf: {value / unit:.1f} times as long.")
    print(f"{'A whole process':28}{'first':>8}{'later':>8}")
    programs = {f"{name} to a first draw": model + FIRST_DRAW for name, model in MODELS.items()}
    print(f"{'stats.logpdf':28}{value:6.1f} s{cached:6.1f} s")
    for name, program in programs.items():
        first, *later = from_nothing(program, program, program)
        print(f"{name:28}{first:6.1f} s{min(later):6.1f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (effective_samples, start_up)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    for name in parser.parse_args().only:
        parts[name]()
