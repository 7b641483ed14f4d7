"""StateSpaceStep, against the exact posterior from a smoother on a grid."""

import arviz as az
import numpy as np
import pymc as pm
import pytest

from pymc_stable import Stable, StateSpace, StateSpaceStep, Structural, sample_states
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.reference.grid_smoother import Law, above, normal, posterior

T = np.arange(30)
PLAIN = np.random.default_rng(0).normal(0, 0.6, (2, 30))
PLAIN = PLAIN[0].cumsum() / 2 + PLAIN[1]
RUN = {"chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}


def assert_mean(draws, want):
    assert abs(draws.mean() - want) < 4 * az.mcse(1.0 * draws)


@pytest.mark.statistical
@pytest.mark.parametrize("case", ["two points, and free scales", "skewed, and a free alpha"])
def test_states_and_parameters_are_exact(case):
    sigmas = np.geomspace(0.05, 2.5, 18)
    if "scales" in case:
        outliers, axes = 30 * np.isin(T, [14, 15]), {"sigma": sigmas, "noise": sigmas}

        def laws(sigma, noise):
            return Law(1.5, sigma), Law(1.5, noise)

    else:
        outliers = 25 * np.isin(T, [10, 11, 29])
        axes = {"alpha": np.linspace(1.1, 1.9, 17)[1::2], "noise": sigmas}

        def laws(alpha, noise):
            return Law(alpha, 0.4, -0.4), Law(1.4, noise, 0.3)

    def log_prior(**point):
        return sum(-2 * np.log(v / 0.4) ** 2 for name, v in point.items() if name != "alpha")

    y, grid = PLAIN + outliers, np.arange(-30, 70, 0.04)
    terms = ("shock", "noise")
    exact = posterior(
        y,
        lambda **p: dict(zip(terms, laws(**p), strict=True), start=normal(5)),
        axes,
        log_prior,
        grid,
    )
    with pm.Model():
        free = {
            name: pm.Uniform(name, 1.1, 1.9)
            if name == "alpha"
            else pm.LogNormal(name, np.log(0.4), 0.5)
            for name in axes
        }
        dists = [Stable.dist(law.alpha, law.beta, sigma=law.sigma) for law in laws(**free)]
        StateSpace("y", *dists, pm.Normal.dist(0, 5), observed=y)
        idata = pm.sample(1000, tune=400, step=StateSpaceStep, **RUN)
        level = sample_states(idata, "y", random_seed=0).values[..., 0]
    for name, nodes in axes.items():
        draws, mean = idata.posterior[name].values, exact.mean(name)
        assert az.ess(draws) > 100
        assert_mean(draws, mean)
        assert_mean((draws - mean) ** 2, exact.marginal(name) @ (nodes - mean) ** 2)
    chances = above(exact.mass, grid, outliers / 2)
    for t in np.flatnonzero(outliers):
        assert 0.05 < chances[t] < 0.95, "the case is in no doubt"
        assert_mean(level[..., t] > outliers[t] / 2, chances[t])
        # The sampler's own explanation, to which `sample_states` could not have added.
        is_noise = idata.posterior["y_mixing_noise"].values[..., t] > 4
        assert az.ess(1.0 * is_noise) > 100


def test_it_moves_each_series_and_leaves_a_discrete_variable_to_pymc():
    y = PLAIN + 1e4 * (T == 29)
    with pm.Model(coords={"t": T}) as model:
        term = Stable.dist(1.5, sigma=0.3 + 0.1 * pm.Bernoulli("flag", 0.5))
        Structural(
            "a", level=term, slope=Stable.dist(1.5, sigma=1e-9), noise=term, observed=y, dims="t"
        )
        Structural("b", level=term, noise=term, observed=-y)
        Structural("c", level=pm.Normal.dist(), observed=PLAIN)
    options = {"compile_kwargs": {"mode": UNCOMPILED}}
    step = StateSpaceStep(model=model, max_treedepth=1, early_max_treedepth=1, rng=0, **options)
    assert "flag" not in step.var_names
    point, explanations = model.initial_point(0), []
    for _ in range(60):
        point, (statistics,) = step.step(point)
        explanations.append([point[f"{name}_mixing_noise"][-1] > 6 for name in "ab"])
    assert np.abs(np.diff(np.array(explanations, int), axis=0)).sum(axis=0).min() > 3
    assert "diverging" in statistics


def test_what_it_refuses():
    with pm.Model() as model:
        pm.Normal("x")
        with pytest.raises(ValueError, match="needs a StateSpace or a Structural"):
            StateSpaceStep()
        Structural("y", level=Stable.dist(1.5), observed=PLAIN)
        pm.Potential("calm", -model["y_mixing_shock"].sum())
        with pytest.raises(ValueError, match=r"\['y_mixing_shock'\] to enter nothing but 'y'"):
            StateSpaceStep()
