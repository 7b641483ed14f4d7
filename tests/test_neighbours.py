"""What other packages, and other parts of PyMC, expect of ours."""

import importlib.util
import pickle

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytest

import pymc_stable as pm_stable
from pymc_stable import Stable, dims, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.processes import run

Y = stats.rvs(1.5, size=(30, 2), rng=0)
PRIOR = """
import numpy as np, pymc as pm, pymc.dims, pymc_stable, pymc_stable.dims
from pymc_extras.prior import Prior
pm.Stable, pymc.dims.Stable = pymc_stable.Stable, pymc_stable.dims.Stable
prior = Prior("Stable", alpha=Prior("Uniform", lower=1, upper=2), sigma=2, dims="a")
for options in ({}, {"xdist": True}):
    with pm.Model(coords={"a": range(3)}) as model:
        prior.create_variable("x", **options)
    logp = model.compile_logp([model["x"]], jacobian=False)
    want = 3 * pymc_stable.stats.logpdf(0, 1.5, sigma=2)
    np.testing.assert_allclose(logp(model.initial_point()), want)
"""


@pytest.mark.long
@pytest.mark.skipif(
    not importlib.util.find_spec("pymc_extras"), reason="it comes with PyMC 5's tests"
)
def test_the_prior_of_pymc_extras():
    done = run(PRIOR)
    assert done.returncode == 0, done.stderr


@pytest.mark.long
@pytest.mark.parametrize("name", ["Marginal", "PseudoMarginal", "BuckleGibbs", "PoissonSeries"])
def test_a_pickled_state_carries_a_chain_on(name):
    with pm.Model() as model:
        Stable("y", pm.Uniform("alpha", 1.1, 1.9), 0, pm.Normal("mu", shape=2), observed=Y)
        step = getattr(pm_stable, f"{name}Step")(rng=0)
    point = model.initial_point()
    for _ in range(3):
        point, _ = step.step(point)
    stored, ends = pickle.dumps(step.sampling_state), []
    assert len(stored) < 200_000
    for _ in range(2):
        end = point
        for _ in range(5):
            end, _ = step.step(end)
        ends.append(np.hstack(list(end.values())))
        step.sampling_state = pickle.loads(stored)
    np.testing.assert_array_equal(*ends)


def test_a_series_prints_what_the_user_wrote():
    with pm.Model() as model:
        law, phi = Stable.dist(pm.Uniform("alpha", 1, 2)), pm.Normal("phi")
        pm_stable.ARMA("a", law, ar=[phi], observed=Y[:, 0])
        pm_stable.GARCH("b", law, floor=0.1, reaction=0.2, memory=0.7, observed=Y[:, 0])
        pm_stable.Structural("c", level=law, noise=pm.Normal.dist(0, 2), observed=Y[:, 0])
        pm_stable.StateSpace("d", law, *[pm.Normal.dist()] * 2, transition=phi, observed=Y[:, 0])
    shown = "Stable(alpha, 0, 0, 1)"
    for line in (
        f"a ~ ARMA({shown}, phi, 0)",
        f"b ~ GARCH({shown}, 0.1, 0.2, 0.7, 0, 1, 0)",
        f"c ~ Structural({shown}, Normal(0, 2), 0)",
        f"d ~ StateSpace({shown}, Normal(0, 1), Normal(0, 1), phi, 1, 0)",
    ):
        assert line in model.str_repr()
    assert "Structural" in model.str_repr("latex")


@pytest.mark.parametrize(
    "series", [pm_stable.ARMA, lambda name, law, **k: pm_stable.Structural(name, level=law, **k)]
)
def test_a_series_takes_a_law_with_named_dims(series):
    logs = []
    for module, law in ((pm, Stable), (pmd, dims.Stable)):
        with pm.Model(coords={"asset": ["a", "b"]}) as model:
            sigma = module.HalfNormal("sigma", dims="asset")
            series("y", law.dist(1.5, sigma=sigma), observed=Y, dims=("time", "asset"))
        point = model.initial_point() | {"sigma_log__": np.array([0.3, -1])}
        logs.append(model.compile_logp(mode=UNCOMPILED)(point))
    assert logs[0] == pytest.approx(logs[1])
