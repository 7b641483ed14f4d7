"""From process start to posterior, beside Student-t: python -m benchmarks.sampling

Both are fitted to the demo's data under nutpie.
"""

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

    rates = {}
    for name, source in MODELS.items():
        exec(source, names := {})
        compiled, runs = nutpie.compile_pymc_model(names["model"]), []
        for seed in range(5):
            start = time.process_time()
            idata = nutpie.sample(
                compiled, draws=2000, chains=4, cores=1, seed=seed, progress_bar=False
            )
            seconds = time.process_time() - start
            least = min(az.ess(idata.posterior[rv.name].values) for rv in names["model"].free_RVs)
            runs.append(least / seconds)
        rates[name] = np.median(runs)
        print(f"{name:10}{rates[name]:8.0f} effective samples a second (worst parameter)")
    print(f"ratio {rates['Stable'] / rates['Student-t']:.2f}")


def start_up() -> None:
    rounds = [[process_seconds(m + FIRST_DRAW) for m in MODELS.values()] for _ in range(4)]
    ours, theirs = np.min(rounds, axis=0)
    print(f"Process start to first draw, warm: Stable {ours:.1f} s, Student-t {theirs:.1f} s")
    with tempfile.TemporaryDirectory() as empty:
        cold = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        seconds = process_seconds(MODELS["Stable"] + FIRST_DRAW, **cold)
    print(f"The same with every cache empty: Stable {seconds:.0f} s")


if __name__ == "__main__":
    effective_samples()
    start_up()
