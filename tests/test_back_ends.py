"""Single precision, second derivatives in JAX, and numba with a cold cache or switched off."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.sampling.jax import get_jaxified_graph

from pymc_stable import RoundedStable, Stable, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.processes import run

IN_SINGLE_PRECISION = """
import arviz as az, numpy as np, pymc as pm
from pymc_stable import RoundedStable, Stable, stats
with pm.Model():
    x = Stable("x", 1.5, 0.3, shape=2)
    pm.Normal("y", x[0], observed=2.0)
    RoundedStable("z", 1.9, 0, x[1], width=1, observed=[1, 1, 2])
    options = dict(tune=300, chains=1, random_seed=1, progressbar=False)
    results = [pm.sample(1000, nuts_sampler=name, **options) for name in ("pymc", "numpyro")]
grid = np.linspace(-12, 12, 2001)
bins = [stats.cdf(z + 0.5, 1.9, 0, grid) - stats.cdf(z - 0.5, 1.9, 0, grid) for z in (1, 1, 2)]
for i, likelihood in enumerate([np.exp(-((grid - 2) ** 2) / 2), np.prod(bins, axis=0)]):
    for result in results:
        for power in (1, 2):
            draws = result.posterior["x"].values[..., i].astype(float) ** power
            want = np.average(grid**power, weights=stats.pdf(grid, 1.5, 0.3) * likelihood)
            assert abs(draws.mean() - want) < 4 * az.mcse(draws)
"""

JAX_IN_SINGLE_PRECISION = """
import jax, numpy as np, pymc as pm
from pymc.sampling.jax import get_jaxified_logp
from pymc_stable import GARCH, MvStable, Stable, Structural, stats
options = dict(random_seed=0, progressbar=False)
y = stats.rvs(1.6, size=(30, 2), rng=0).astype("float32")
for name, law in {
    "GARCH": lambda a, s: GARCH(
        "y", Stable.dist(a), floor=s, reaction=0.1, memory=0.5, ar=[s / 9], observed=y[:, 0]
    ),
    "Structural": lambda a, s: Structural(
        "y", level=Stable.dist(a, 0.3, sigma=s), noise=pm.Normal.dist(), observed=y[:, 0].cumsum()
    ),
    "joint GARCH": lambda a, s: GARCH(
        "y", MvStable.dist(a, scale=np.eye(2)), floor=s + y**2, reaction=0.1, memory=0.5, observed=y
    ),
    "MvStable": lambda a, s: MvStable("y", a, chol=s * np.eye(2), observed=y),
}.items():
    with pm.Model() as model:
        law(pm.Uniform("alpha", 1.1, 2), pm.HalfNormal("sigma"))
        point = model.initial_point(0)
        values = [point[v.name] for v in model.value_vars]
        logp, gradient = jax.value_and_grad(get_jaxified_logp(model))(values)
        assert logp.dtype == "float32" and not jax.config.jax_enable_x64
        got = np.hstack([logp, *map(np.ravel, gradient)])
        want = model.compile_fn([model.logp(), model.dlogp()], mode="FAST_COMPILE")(point)
        np.testing.assert_allclose(got, np.hstack(want), rtol=1e-3, atol=1e-3, err_msg=name)
        idata = pm.sample(30, tune=30, chains=1, nuts_sampler="numpyro", **options)
    assert idata.posterior["sigma"].std() > 0, name
"""


def test_variables_follow_floatx():
    with pytensor.config.change_flags(floatX="float32"):
        with pm.Model() as model:
            x = Stable("x", pm.Uniform("alpha", 0.5, 2), shape=2)
            y = RoundedStable("y", 1.5, mu=x, width=1, observed=[0, 1])
        graphs = [x, y, pm.logp(x, 0.5), pm.icdf(x, 0.3), model.logp()]
        assert {graph.dtype for graph in graphs} == {"float32"}
        draws = pm.draw(Stable.dist(1.5, 1, size=1000), random_seed=0, mode=UNCOMPILED)
    assert draws.dtype == "float32"
    assert np.mean(draws < stats.ppf(0.5, 1.5, 1)) == pytest.approx(0.5, abs=0.06)


@pytest.mark.long
def test_a_latent_stable_samples_in_single_precision():
    """In a process of its own, since JAX takes its precision from PyTensor once."""
    done = run(IN_SINGLE_PRECISION, PYTENSOR_FLAGS="floatX=float32")
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_every_kind_of_op_runs_in_jax_in_single_precision():
    """Its gradient is PyTensor's own, whose kernels work in double precision."""
    done = run(JAX_IN_SINGLE_PRECISION, PYTENSOR_FLAGS="floatX=float32")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("width", [None, pytest.param(1.0, marks=pytest.mark.long)])
def test_the_hessian_in_jax_is_that_of_fit(width):
    import jax

    data = stats.rvs(1.5, 0.3, 1.0, 2.0, size=200, rng=3)
    result, v = stats.fit(data, width=width), pt.dvector()
    family, options = (RoundedStable, {"width": width}) if width else (Stable, {})
    logp = pm.logp(family.dist(v[0], v[1], v[2], v[3], **options), data).sum()
    function = get_jaxified_graph([v], [logp])
    best = np.array([result.alpha, result.beta, result.mu, result.sigma])
    hessian = jax.jit(jax.hessian(lambda point: function(point)[0]))(best)
    np.testing.assert_allclose(np.linalg.inv(-hessian), result.cov, atol=2e-5)


@pytest.mark.long
def test_rounded_data_as_the_very_first_use(tmp_path):
    program = "from pymc_stable._kernels.stable.interval import INTERVAL; INTERVAL.compiled"
    done = run(program, NUMBA_CACHE_DIR=str(tmp_path))
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_without_numbas_compiler_it_says_why_not():
    program = "from pymc_stable import stats; stats.fit(stats.rvs(1.5, size=20, rng=0), width=0.1)"
    assert "unset NUMBA_DISABLE_JIT" in run(program, NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
