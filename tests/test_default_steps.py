"""Which steps a plain `pm.sample()` takes."""

import arviz as az
import bambi as bmb
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pytensor.compile.ops import wrap_py
from pytensor.tensor import dscalar

from pymc_stable import Stable, Structural, TemperedStable, _pymc, stats
from pymc_stable.bambi import family, priors
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.processes import run

RNG = np.random.default_rng(0)
Y = RNG.normal(size=20).cumsum()
X = np.r_[RNG.normal(0, 1, 30), RNG.normal(8, 0.3, 7)]
LEVERAGED = np.r_[X[:30], np.full(7, -8)] + 0.5 * RNG.normal(size=37)
RUN = {"cores": 1, "random_seed": 0, "progressbar": False, "compute_convergence_checks": False}
QUICK = RUN | {"draws": 2, "tune": 2, "chains": 1, "compile_kwargs": {"mode": UNCOMPILED}}


@pytest.fixture
def steps_of(monkeypatch):
    """The steps that `pm.sample` made, by the names of their classes, before any draw."""

    def stop(*args, step=None, sampler=None, **kwargs):
        raise StopIteration(step or sampler)

    def flat(step):
        return [s for m in step.methods for s in flat(m)] if hasattr(step, "methods") else [step]

    def steps_of(sample=pm.sample, **options):
        for name in ("init_traces", "_sample_external_nuts"):
            monkeypatch.setattr(pm.sampling.mcmc, name, stop)
        with pytest.raises(StopIteration) as stopped:
            sample(**QUICK | options)
        return {s if type(s) is str else type(s).__name__: s for s in flat(stopped.value.value)}

    return steps_of


def series(sigma=1.0, alpha=1.5):
    Structural("y", level=Stable.dist(alpha, sigma=sigma * pm.HalfNormal("sigma")), observed=Y)


def regression(y=LEVERAGED, law=Stable, **options):
    law("r", 1.3, 0, pm.Normal("a", 0, 5) + pm.Normal("b", 0, 5) * X, 0.4, observed=y, **options)


def test_a_series_with_a_stable_term_gets_its_step_and_the_options_for_nuts(steps_of):
    with pm.Model():
        series()
        (step,) = steps_of(target_accept=0.93, max_treedepth=7).values()
        assert type(step).__name__ == "StateSpaceStep"
        assert (step.target_accept, step.max_treedepth, step.jitters) == (0.93, 7, True)
        assert not steps_of(init="adapt_diag")["StateSpaceStep"].jitters
    with pm.Model():
        series(alpha=2)
        assert list(steps_of()) == ["NUTS"]


def test_what_the_user_names_is_used(steps_of):
    for build in (series, regression):
        with pm.Model() as model:
            build()
            assert list(steps_of(nuts_sampler="nutpie")) == ["nutpie"]
            assert list(steps_of(nuts_sampler="pymc")) == ["NUTS"]
            slices = pm.Slice(model.free_RVs[-1:], compile_kwargs={"mode": UNCOMPILED})
            assert list(steps_of(step=slices)) == ["Slice", "NUTS"]


class Trees(pm.Metropolis):
    """Stands for another package's step, such as BART's."""

    @staticmethod
    def competence(var, has_grad):
        return _pymc.Competence.IDEAL if var.name == "trees" else _pymc.Competence.INCOMPATIBLE


def test_other_variables_keep_their_steps(steps_of):
    with pm.Model():
        series(1 + pm.Bernoulli("flag", 0.5) + pm.Normal("trees") ** 2)
        regression()
        _pymc._step_methods().append(Trees)
        try:
            steps = steps_of()
        finally:
            _pymc._step_methods().remove(Trees)
    assert {kind: [var.name for var in step.vars] for kind, step in steps.items()} == {
        "BinaryGibbsMetropolis": ["flag"],
        "Trees": ["trees"],
        "MarginalStep": ["a", "b"],
        "StateSpaceStep": ["sigma_log__", "y_mixing_shock"],
    }


def test_nuts_is_left_a_series_whose_mixing_variables_are_used_elsewhere(steps_of):
    with pm.Model() as model:
        series()
        pm.Potential("calm", -model["y_mixing_shock"].sum() / 9)
        assert list(steps_of()) == ["NUTS"]


def test_chains_start_apart():
    with pm.Model():
        series()
        still = {"step_scale": 1e-9, "max_treedepth": 1, "early_max_treedepth": 1}
        draws = pm.sample(**QUICK | {"chains": 4, "tune": 1}, **still).posterior["sigma"].values
    assert np.ptp(np.log(draws[:, 0])) > 0.3 > 1e4 * np.ptp(draws, axis=1).max()


def groups(is_split):
    group = np.arange(180) % 30
    y = stats.rvs(1.5, 0, np.linspace(-2, 2, 30)[group], 0.3, rng=1)
    y[group == 3] = [-4, -4.1, -3.9, 4, 4.1, 3.8] if is_split else y[group == 3]
    mu = pm.Normal("a", 0, 5, shape=30)[group]
    Stable("y", pm.Uniform("alpha", 1, 2), 0, mu, pm.HalfNormal("sigma"), observed=y)


def offsets():
    """An intercept, a scale and its offsets make a thin, curved ridge."""
    group = np.arange(300) % 10
    y = stats.rvs(1.4, 0, 5 + np.cos(np.arange(10))[group], 0.1, rng=0)
    mu = pm.Normal("a", 0, 10) + pm.HalfNormal("spread", 5) * pm.Normal("z", shape=10)[group]
    Stable("y", pm.Uniform("alpha", 1, 2), 0, mu, pm.HalfNormal("sigma"), observed=y)


@pytest.mark.parametrize(
    ("build", "wanted"),
    [
        (regression, "MarginalStep"),
        (lambda: regression(law=TemperedStable, temper=0.01), "MarginalStep"),
        (lambda: regression(X + np.sin(9 * X)), "NUTS"),
        (lambda: groups(is_split=True), "MarginalStep"),
        (lambda: groups(is_split=False), "NUTS"),
        (offsets, "NUTS"),
        (
            lambda: Stable("y", 1.5, 0, pm.Normal("root", 0.5) ** 2, observed=4 + X[:30]),
            "MarginalStep",
        ),
    ],
    ids=[
        "leverage",
        "tempered",
        "a clean line",
        "a group in two clusters",
        "clean groups",
        "a ridge",
        "either sign",
    ],
)
@pytest.mark.long
def test_an_observed_stable_gets_the_marginal_step_if_it_has_several_peaks(steps_of, build, wanted):
    with pm.Model():
        build()
        assert list(steps_of(target_accept=0.9)) == [wanted]


def test_a_graph_that_fails_far_from_the_posterior_is_still_sampled():
    @wrap_py([dscalar], [dscalar])
    def fussy(x):
        if abs(x) > 50:
            raise RuntimeError("out of range")
        return x

    with pm.Model():
        Stable("y", 1.5, 0, fussy(pm.Normal("mu", 0, 1e3)) + pm.Normal("b"), observed=Y)
        pm.Normal("other")
        assert "stable_acceptance" not in pm.sample(**QUICK).sample_stats


@pytest.mark.long
def test_one_peak_keeps_the_draws_of_a_seed():
    with pm.Model():
        regression(X + np.sin(9 * X))
        named = "nutpie" if _pymc.is_pymc_6() else "pymc"
        first, second = (
            pm.sample(20, tune=20, chains=1, **RUN, **options).posterior["b"].values
            for options in ({}, {"nuts_sampler": named})
        )
    np.testing.assert_array_equal(first, second)


@pytest.mark.statistical
def test_the_modes_of_a_regression_have_their_weights_in_every_chain():
    a, b = np.meshgrid(np.linspace(-3, 3, 121), np.linspace(-2, 2, 401), sparse=True)
    logs = stats.logpdf(LEVERAGED, 1.3, 0, a[..., None] + b[..., None] * X, 0.4).sum(axis=-1)
    weights = np.exp(logs - logs.max() - (a**2 + b**2) / 50)
    assert 0.05 < (exact := (weights * (b > 0)).sum() / weights.sum()) < 0.95
    with pm.Model():
        regression()
        is_up = 1.0 * (pm.sample(chains=4, **RUN).posterior["b"].values > 0)
    for chain in is_up:
        assert abs(chain.mean() - exact) < 4 * az.mcse(chain[None])


@pytest.mark.long
def test_bambi_gets_the_search_too(steps_of):
    frame = pd.DataFrame({"x": X, "y": LEVERAGED})
    fixed = priors(frame.y) | {"alpha": 1.3, "beta": 0, "sigma": 0.4}
    model = bmb.Model("y ~ x", frame, family=family(), priors=fixed)
    assert list(steps_of(model.fit)) == ["MarginalStep"]


@pytest.mark.long
def test_importing_registers_nothing_and_unpickling_a_model_does(tmp_path):
    with pm.Model() as model:
        series()
    (path := tmp_path / "model.pickle").write_bytes(cloudpickle.dumps(model))
    done = run(
        "import pathlib, pickle, pymc as pm\n"
        "before = len(pm.STEP_METHODS)\n"
        "from pymc_stable import *\n"
        "print(len(pm.STEP_METHODS) - before)\n"
        f"pickle.loads(pathlib.Path({str(path)!r}).read_bytes())\n"
        "print(len(pm.STEP_METHODS) - before)"
    )
    assert done.stdout.split() == ["0", "1"], done.stderr
