import importlib
import pickle
import sys

import arviz as az
import bambi as bmb
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from pymc_stable import plot_fit, stats
from pymc_stable.bambi import family, priors
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED

UNIT = 0.01  # far from 1, so that a prior in the wrong units would show


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=300), np.arange(300) % 10
    mu = 50 + 2 * x + rng.normal(size=10)[g]
    y = UNIT * stats.rvs(1.4, 0.5, mu, np.exp(0.4 * x), rng=rng)
    return pd.DataFrame({"x": x, "g": pd.Categorical(g), "y": y})


def built(data, *formulas, **overrides):
    model = bmb.Model(bmb.Formula(*formulas), data, family(), priors(data.y) | overrides)
    model.build()
    return model


def values_at(model, variables, **point):
    """Evaluate variables of the PyMC model at its initial point, changed by `point`."""
    inner, mode = model.backend.model, UNCOMPILED
    start = pm.initial_point.make_initial_point_expression(
        free_rvs=inner.free_RVs,
        rvs_to_transforms=inner.rvs_to_transforms,
        initval_strategies=inner.rvs_to_initial_values,
        return_transformed=True,
    )
    point = {
        v.name: x.eval(mode=mode) for v, x in zip(inner.value_vars, start, strict=True)
    } | point
    outputs = inner.replace_rvs_by_values(variables)
    options = {"inputs": inner.value_vars, "on_unused_input": "ignore", "mode": mode}
    return inner.compile_fn(outputs, **options)(point)


def test_every_parameter_takes_a_formula(data):
    model = built(data, "y ~ x", "sigma ~ x", "alpha ~ x", "beta ~ x")
    inner, names = model.backend.model, ["alpha", "beta", "mu", "sigma"]
    slopes = {name: np.array(0.5) for name in ("x", "alpha_x", "beta_x", "sigma_x")}
    variables = [*(inner[name] for name in names), pm.logp(inner["y"], data.y.to_numpy())]
    *law, logp = values_at(model, variables, **slopes)

    eta, spread = 0.5 * (data.x - data.x.mean()), np.ptp(data.y.quantile([0.25, 0.75])) / 1.349
    want = 0.5 + 1.5 / (1 + np.exp(-eta)), np.tanh(eta), data.y.median() + eta, spread * np.exp(eta)
    assert_allclose(law, want, rtol=1e-6)
    assert_allclose(logp, stats.logpdf(data.y, *law))
    for name, values in zip(names[:2], want, strict=False):  # as `predict` and `interpret` use them
        link = pickle.loads(pickle.dumps(model.family)).link[name]
        assert_allclose([link.linkinv(eta), link.link(values)], [values, eta], atol=1e-12)


def test_constant_parameters_have_priors_and_can_be_held(data):
    model = built(data, "y ~ x + (1|g)", beta=0)
    free = {variable.name for variable in model.backend.model.free_RVs}
    assert free == {"alpha", "sigma", "Intercept", "x", "1|g_sigma", "1|g_offset"}
    assert "sigma ~ HalfStudentT" in str(model)
    assert "alpha ~ Uniform(lower: 0.5, upper: 2.0)" in str(model)


def test_priors_follow_the_units_and_ignore_the_extremes(data):
    y = data.y.to_numpy()
    outliers = np.where(y == y.max(), 1e30, y)
    plain, moved = priors(y), priors([*(7 + 1000 * outliers), np.nan])
    assert_allclose(moved["Intercept"].args["mu"], 7 + 1000 * np.median(y))
    for name, key in {"Intercept": "sigma", "common": "beta", "sigma": "sigma"}.items():
        assert_allclose(moved[name].args[key], 1000 * plain[name].args[key])
    between = [p["group_specific"].args["sigma"].args["sigma"] for p in (plain, moved)]
    assert_allclose(between[1], 1000 * between[0])


@pytest.mark.parametrize(
    ("y", "message"),
    [([0, 1, 1, 1, 2], "equals 1.0"), ([np.nan], "no finite"), (np.eye(3), "response alone")],
)
def test_a_response_with_no_scale(y, message):
    with pytest.raises(ValueError, match=message):
        priors(y)


def test_without_bambi_the_import_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "bambi", None)
    monkeypatch.delitem(sys.modules, "pymc_stable.bambi")
    with pytest.raises(ImportError, match=r"pip install ..\[bambi\]"):
        importlib.import_module("pymc_stable.bambi")


@pytest.mark.long
def test_it_fits_predicts_and_gives_loo(data):
    model = built(data, "y ~ x + (1|g)", "sigma ~ x")
    # The spread of a scale among ten groups has a long tail, and takes many draws to measure.
    idata = model.fit(2000, 400, chains=2, cores=1, random_seed=1, progressbar=False)
    truth = {"alpha": 1.4, "beta": 0.5, "Intercept": 50 * UNIT, "x": 2 * UNIT, "1|g_sigma": UNIT}
    for name, value in (truth | {"sigma_x": 0.4, "sigma_Intercept": np.log(UNIT)}).items():
        draws = idata.posterior[name].values
        assert abs(draws.mean() - value) < 3 * draws.std() < abs(value) * 1.5, name

    with pytest.warns(UserWarning, match="omit_offsets.*Bambi model itself"):
        plot_fit(idata, model=model.backend.model)
    plotted = plot_fit(idata, model=model)
    assert "mu" not in idata.posterior

    model.compute_log_likelihood(idata)
    for ours, by_name in zip(plotted, plot_fit(idata), strict=True):  # from Bambi's mu and sigma
        assert_allclose(ours.lines[0].get_data(), by_name.lines[0].get_data())
    pyplot.close("all")
    last = [idata.posterior[name].values[-1, -1] for name in ("alpha", "beta", "mu", "sigma")]
    assert_allclose(idata.log_likelihood["y"].values[-1, -1], stats.logpdf(data.y, *last))
    assert az.loo(idata, pointwise=True).pareto_k.max() < 0.7

    model.predict(idata, kind="response", data=data.iloc[:100], random_seed=1)
    low, high = np.quantile(idata.posterior_predictive["y"].values, [0.25, 0.75], axis=(0, 1))
    assert abs(data.y[:100].between(low, high).mean() - 0.5) < 0.15


@pytest.mark.parametrize("formulas", [("y ~ x",), ("y ~ x", "temper ~ x", "alpha ~ x")])
def test_the_tempered_family(data, formulas):
    options = family(tempered=True), priors(data.y, tempered=True)
    model = bmb.Model(bmb.Formula(*formulas), data, *options)
    model.build()
    inner, names = model.backend.model, ["alpha", "beta", "mu", "sigma", "temper"]
    variables = [*(inner[name] for name in names), pm.logp(inner["y"], data.y.to_numpy())]
    slopes = {name: np.array(0.5) for name in ("alpha_x", "temper_x") if name in inner.named_vars}
    *law, temper, logp = values_at(model, variables, **slopes)
    eta = 0.5 * (data.x - data.x.mean()) if slopes else 0.0
    assert_allclose(law[0], 0.1 + 1.9 / (1 + np.exp(-eta)), rtol=1e-6)
    assert_allclose(temper, 0.2 * np.exp(eta) if slopes else 1.0, rtol=1e-6)
    assert_allclose(logp, stats.logpdf(data.y, *law, temper=temper))


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("tempered", [False, True])
def test_weights_multiply_each_points_term(data, tempered, positive):
    kind, frame = {"tempered": tempered, "positive": positive}, data.assign(w=1.0 + data.index % 3)
    terms = []
    for formula in ("y ~ x", "weighted(y, w) ~ x"):
        model = bmb.Model(formula, frame, family(**kind), priors(frame.y, **kind))
        model.build()
        [y] = model.backend.model.observed_RVs
        terms += values_at(model, [pm.logp(y, frame.y.to_numpy())])
    assert np.isfinite(terms).all()
    assert_allclose(terms[1], frame.w * terms[0])


@pytest.mark.filterwarnings("error:Unused")
def test_a_formula_needs_no_intercept(data):
    built(data, "y ~ 0 + g", "sigma ~ 0 + g", beta=0)
    assert "Intercept" in list(priors(data.y) | {"beta": 0})


@pytest.mark.long
@pytest.mark.parametrize("temper", [0.0, 0.2])
def test_a_positive_family_finds_the_truth_and_predicts_no_negative_loss(temper):
    rng, kind = np.random.default_rng(0), {"tempered": temper > 0, "positive": True}
    x = rng.normal(size=300)
    y = stats.rvs(0.6, 1, 0, np.exp(9 + 0.8 * x), temper=temper, rng=rng, parameterization="S1")
    model = bmb.Model("y ~ x", pd.DataFrame({"x": x, "y": y}), family(**kind), priors(y, **kind))
    idata = model.fit(500, 500, chains=2, cores=1, random_seed=0, progressbar=False)
    for name, value in {"alpha": 0.6, "Intercept": 9, "x": 0.8}.items():
        draws = idata.posterior[name].values
        assert abs(draws.mean() - value) < 4 * draws.std() < value, name
    model.predict(idata, kind="response", random_seed=0)
    assert (drawn := idata.posterior_predictive["y"].values).min() > 0
    assert abs((y < np.median(drawn, axis=(0, 1))).mean() - 0.5) < 0.1
    plot_fit(idata, model=model)
    pyplot.close("all")


def test_a_positive_family_refuses_zeros():
    with pytest.raises(ValueError, match="1 values of y are 0 or less"):
        priors([0, 1, 2, 3], positive=True)
