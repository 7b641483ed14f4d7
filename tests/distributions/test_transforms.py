"""A free Stable: which coordinates it gets, and whether NUTS then explores its tails."""

import arviz as az
import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytest

from pymc_stable import Stable, TemperedStable, dims, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED

POSITIVE = {"beta": 1, "parameterization": "S1"}
LAWS = {
    "x_asinh__": [
        lambda: Stable("x", 0.7, 0.5, 2, 3, parameterization="B"),
        lambda: Stable("x", pm.Uniform("a", 0.5, 2), 1, pm.Data("m", 2.0)),
        lambda: dims.Stable("x", 0.8, 0.3, 1, 2),
        lambda: dims.Stable("x", pmd.LogNormal("a", 0, 0.1), 0.3),
        lambda: Stable("x", 1.0, -1, sigma=2, parameterization="S1"),
    ],
    "x_log__": [
        lambda: Stable("x", 0.6, -1, 2, 3),
        lambda: dims.Stable("x", 0.6, **POSITIVE),
        lambda: Stable("x", pm.Uniform("a", 0.3, 0.9), sigma=pm.HalfNormal("s"), **POSITIVE),
        lambda: Stable("x", 0.6, **POSITIVE, transform=pm.distributions.transforms.log),
        lambda: TemperedStable("x", pm.Beta("a", 2, 2), temper=0.2, **POSITIVE),
    ],
    "x": [
        lambda: Stable("x", 1.5, mu=pm.Normal("m")),
        lambda: Stable("x", 1.5, sigma=2 * pm.HalfNormal("s")),
        lambda: Stable("x", 1.5, default_transform=None),
        lambda: TemperedStable("x", 1.5, temper=0.2),
    ],
}


@pytest.mark.parametrize(("name", "i"), [(k, i) for k, v in LAWS.items() for i in range(len(v))])
def test_the_density_of_the_sampled_value_has_a_mass_of_one(name, i):
    with pm.Model() as model:
        x = LAWS[name][i]()
    assert model.rvs_to_values[x].name == name
    logp, start = model.compile_logp([x], mode=UNCOMPILED), model.initial_point()
    assert np.isfinite(logp(start))
    u = np.linspace(-30, 30, 401)
    values, slopes = (np.sinh(u / 3), np.cosh(u / 3) / 3) if name == "x" else (u, 1)
    heights = np.exp([logp(start | {name: value}) for value in values]) * slopes
    assert np.trapezoid(heights, u) == pytest.approx(1, abs=1e-4)


@pytest.mark.statistical
def test_a_prior_alone_gives_its_tail_probabilities():
    laws = {"a": (0.5, 0), "b": (0.6, 0.8), "c": (1.1, 0), "d": (0.5, 1)}
    with pm.Model():
        for name, law in laws.items():
            Stable(name, *law, 3, 2)
        idata = pm.sample(10_000, chains=2, cores=1, random_seed=0, progressbar=False)
    for name, law in laws.items():
        for level in (0.005, 0.1, 0.5, 0.9, 0.995):
            is_below = 1.0 * (idata.posterior[name].values < stats.ppf(level, *law, 3, 2))
            assert abs(is_below.mean() - level) < 4 * az.mcse(is_below), (name, level)


@pytest.mark.statistical
def test_the_non_centred_eight_schools():
    y, errors = [28, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]
    with pm.Model():
        z = Stable("z", pm.Uniform("alpha", 0.8, 2), shape=8)
        pm.Normal("y", pm.Normal("mu", 0, 5) + pm.HalfCauchy("tau", 5) * z, errors, observed=y)
        idata = pm.sample(10_000, chains=2, cores=1, random_seed=0, progressbar=False)
    least = min(float(each.min()) for each in az.ess(idata).data_vars.values())
    assert least > 0.3 * 20_000  # 600 of 2,000
