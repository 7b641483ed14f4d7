"""What the search for modes adds to pm.sample, on PyMC 6: python -m benchmarks.mode_search

Both models have one peak, so nutpie samples them. Naming it leaves out just the search.
"""

import time

import numpy as np

from benchmarks.sampling import from_nothing

START = """
import numpy as np, pymc as pm, pymc_stable
from pymc_stable.stats import rvs
with pm.Model() as model:
    alpha, beta = pm.Uniform("alpha", 0.5, 2), pm.Uniform("beta", -1, 1)
"""
MODELS = {
    "The README's model": """
    mu, y = pm.Normal("mu"), rvs(1.7, 0.3, size=1000, rng=0)
""",
    "85 intercepts": """
    rng = np.random.default_rng(0)
    group, x = np.r_[np.arange(85), rng.integers(85, size=834)], rng.random(919) < 0.2
    y = rvs(1.8, 0, rng.normal(1.5, 0.3, 85)[group] - 0.6 * x, 0.5, rng=rng)
    intercept = pm.Normal("intercept", pm.Normal("mean", 0, 5), pm.HalfNormal("sd"), shape=85)
    mu = intercept[group] + pm.Normal("slope", 0, 5) * x
""",
}
END = """
    pymc_stable.Stable("y", alpha, beta, mu, pm.HalfNormal("sigma"), observed=y)
    idata = pm.sample(chains=4, random_seed=0, quiet=True, nuts_sampler={!r})
assert "stable_acceptance" not in idata.sample_stats
"""


def seconds_of(program: str) -> float:
    start = time.process_time()
    exec(program, {})
    return time.process_time() - start


if __name__ == "__main__":
    for name, middle in MODELS.items():
        programs = [START + middle + END.format(sampler) for sampler in ("nutpie", None)]
        turns = [[seconds_of(program) for program in programs] for _ in range(8)]
        later, first = np.median(turns[1:], axis=0), [from_nothing(p)[0] for p in programs]
        for label, (named, default) in (("later", later), ("first use", first)):
            print(
                f"{name}, {label}: {named:.1f} s, and the search adds {default - named:.1f} s "
                f"({default / named - 1:.0%})",
                flush=True,
            )
