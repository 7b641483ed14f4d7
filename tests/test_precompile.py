"""`python -m pymc_stable --compile`."""

import pytest

from pymc_stable import __main__ as command
from pymc_stable import _precompile as precompile
from pymc_stable._kernels.jit import cache
from tests.processes import run

# A kernel that only other kernels call is stored inside them, so those are the ones to count.
COMPILE_AND_THEN_USE = """
import gc, importlib, pkgutil
import numpy as np, pymc as pm
import pymc_stable as ps
from pymc_stable.__main__ import _main
from pymc_stable._kernels.jit.cache import KernelCache
from pymc_stable._kernels.jit.entry import Entry

_main(["--compile"])

late, load = [], KernelCache.load_overload
KernelCache.load_overload = lambda self, *a: late.append((self._function, a[0])) or load(self, *a)
for module in pkgutil.walk_packages(ps.__path__, "pymc_stable."):
    if "jax" not in module.name and "bambi" not in module.name:
        importlib.import_module(module.name)
[each.compiled for each in gc.get_objects() if type(each) is Entry]
x = np.linspace(-1, 1, 30)
y = ps.stats.rvs(1.4, 0, x, rng=1)
for estimator in (ps.StratifiedEstimator(), ps.EnvelopeEstimator()):
    estimator.log_likelihood(y, 1.4, 0.2, x, rng=0)
with pm.Model():
    sigma = pm.LogNormal("sigma", shape=5)[np.arange(30) % 5]
    ps.Stable("y", pm.Uniform("alpha", 1.1, 2), 0.0, pm.Normal("slope") * x, sigma, observed=y)
    for step in (ps.MarginalStep, ps.PseudoMarginalStep, ps.BuckleGibbsStep, ps.PoissonSeriesStep):
        pm.sample(5, tune=20, chains=1, step=step, progressbar=False, random_seed=0)
print(late)
"""


@pytest.mark.long
def test_it_shows_its_progress_and_leaves_no_kernel_for_later():
    done = run(COMPILE_AND_THEN_USE)
    lines = done.stdout.splitlines()
    assert lines[-2:] == ["All the kernels are stored.", "[]"], done.stderr
    assert lines[0].startswith("[1/")


def test_it_fails_if_nothing_can_be_stored(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(precompile, "_compile", lambda *_: cache._report(f"No space: {tmp_path}"))
    with pytest.raises(SystemExit, match="1"):
        command._main(["--compile"])
    assert "No space" in capsys.readouterr().out
