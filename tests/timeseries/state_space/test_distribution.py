"""StateSpace in a model: its log-density, its draws, and what it refuses."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pymc.distributions.distribution import support_point
from pymc.model.transform.optimization import freeze_dims_and_data
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.scan.op import Scan
from scipy.stats import kstest, norm
from statsmodels.tsa.statespace.mlemodel import MLEModel

from pymc_stable import Stable, StateSpace, convert, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from pymc_stable.timeseries.state_space.mixing.model import Term, moments
from tests.processes import run

Y = np.array([0.3, np.nan, 1.1, 2.9, np.nan, np.nan, 2.0, 4.2])
TREND = {"transition": [[1, 1], [0, 1]], "design": [1, 0]}


def series_logp(model, **point):
    return model.compile_logp(vars=[model["y"]], mode=UNCOMPILED)(point)


def statsmodels_logp(y, mean, covariance, **matrices):
    reference = MLEModel(y, k_states=len(mean), k_posdef=len(matrices["state_cov"]))
    for name, value in matrices.items():
        reference[name] = np.asarray(value, dtype=float)
    reference.ssm.initialize_known(np.array(mean, dtype=float), np.array(covariance, dtype=float))
    reference.ssm.tolerance = 0
    return reference.ssm.loglike()


def test_gaussian_terms_match_statsmodels():
    """An AR(2) under noise of known, varying size, with a regressor and a drift."""
    x, errors, covariance = np.arange(8.0), np.linspace(0.5, 1, 8), [[2, 0.5], [0.5, 1]]
    with pm.Model() as model:
        phi = pm.Normal("phi", shape=2)
        StateSpace(
            "y",
            pm.Normal.dist(0.2, 0.7),
            pm.Normal.dist(-0.1, errors),
            pm.MvNormal.dist([1, -1], tau=np.linalg.inv(covariance)),
            transition=[[phi[0], phi[1]], [1, 0]],
            design=[[1, 0.3]],
            selection=[1, 0],
            mu=pm.Normal("slope") * x,
            observed=Y,
        )
    want = statsmodels_logp(
        Y + 0.1 - 0.4 * x,
        [1, -1],
        covariance,
        transition=[[0.5, -0.3], [1, 0]],
        design=[[1, 0.3]],
        selection=[[1], [0]],
        state_intercept=[[0.2], [0]],
        state_cov=[[0.49]],
        obs_cov=errors[None, None] ** 2,
    )
    assert series_logp(model, phi=[0.5, -0.3], slope=0.4) == pytest.approx(want, abs=1e-12)


@pytest.mark.parametrize("parameterization", ["S0", "S1", "B"])
def test_alpha_two_is_gaussian_and_needs_no_mixing_variable(parameterization):
    with pm.Model() as model:
        shock = Stable.dist(2, 0.5, sigma=[0.3, 0.1], parameterization=parameterization)
        StateSpace("y", shock, pm.Normal.dist(), pm.Normal.dist(0, 3), **TREND, observed=Y)
    matrices = {"selection": np.eye(2), "state_cov": np.diag([0.18, 0.02]), "obs_cov": [[1]]}
    want = statsmodels_logp(Y, [0, 0], 9 * np.eye(2), **TREND, **matrices)
    assert not model.free_RVs
    assert series_logp(model) == pytest.approx(want, abs=1e-12)


@pytest.mark.parametrize(
    ("parameterization", "alpha", "beta"),
    [("S0", 1.0, 1.0), ("S1", 1.4, -0.6), ("S1", 1.0, 0.5), ("B", 0.7, 0.5), ("B", 1.0, 0.0)],
)
@pytest.mark.long
def test_stable_terms_in_each_parameterization(parameterization, alpha, beta):
    """With no memory and a known start, y is a shock plus noise, independently at each time."""
    law, rng = (alpha, beta, 0.4, 1.7), np.random.default_rng(0)
    with pm.Model() as model:
        term = Stable.dist(*law, parameterization=parameterization)
        StateSpace("y", term, term, pm.Normal.dist(0, 0), transition=0, observed=Y)
    point = {rv.name: rng.normal(size=8) for rv in model.free_RVs}
    in_s0, mixing = convert(*law, source=parameterization, target="S0"), list(point.values())
    half = len(mixing) // 2
    assert half == (3 if beta else 1)
    shock_mean, shock_sd = moments(Term(*in_s0, mixing[:half]), np)
    noise_mean, noise_sd = moments(Term(*in_s0, mixing[half:]), np)
    later = np.arange(8) > 0
    terms = norm.logpdf(Y, noise_mean + later * shock_mean, np.hypot(noise_sd, later * shock_sd))
    assert series_logp(model, **point) == pytest.approx(np.nansum(terms), abs=1e-7)


@pytest.fixture(scope="module")
def trend():
    """A model that uses every Op, and its logp and gradient as a function of one vector."""
    with pm.Model(coords={"time": range(8)}) as model:
        free = {"default_transform": None}
        alpha, beta = pm.Uniform("alpha", 0.5, 2, **free), pm.Uniform("beta", -1, 1, **free)
        shock = Stable.dist([alpha, 1.7], sigma=[0.5, 0.1])
        matrices = {"transition": [[1, 1], [0, pm.Normal("damping")]], "design": [1, 0]}
        noise = Stable.dist(alpha, beta)
        StateSpace("y", shock, noise, pm.Normal.dist(), **matrices, observed=Y, dims="time")
    rng, shapes = np.random.default_rng(0), [(), (), (), (8, 2), 8, 8, 8]
    point = [rng.uniform(0.6, 0.9, shape) for shape in shapes]
    graphs = [logp := model.logp(), *pytensor.grad(logp, model.value_vars)]
    return model, point, graphs, pytensor.function(model.value_vars, graphs, mode=UNCOMPILED)


def test_the_gradient_against_differences(trend):
    _, point, _, function = trend
    rng = np.random.default_rng(1)
    for i, slope in enumerate(function(*point)[1:]):
        step = 1e-6 * rng.normal(size=slope.shape)
        low, high = (function(*point[:i], point[i] + s, *point[i + 1 :])[0] for s in (-step, step))
        assert (slope * step).sum() == pytest.approx((high - low) / 2, rel=1e-5)


@pytest.mark.parametrize("alpha", [0.5, 1.0, 2.0])
@pytest.mark.parametrize("beta", [-1.0, 0.0, 1.0])
def test_free_parameters_may_sit_on_special_values(trend, alpha, beta):
    _, point, _, function = trend
    results = function(alpha, beta, *point[2:])
    assert all(np.isfinite(result).all() for result in results)
    nearby = function(alpha - 1e-8 * (alpha - 0.7), beta * (1 - 1e-12), *point[2:])[0]
    assert results[0] == pytest.approx(nearby, abs=1e-2 if alpha == 2 else 1e-6)


@pytest.mark.parametrize("backend", ["JAX", pytest.param("NUMBA", marks=pytest.mark.long)])
@pytest.mark.long
def test_other_back_ends(trend, backend):
    model, point, graphs, function = trend
    frozen = freeze_dims_and_data(model)
    graphs = [logp := frozen.logp(), *pytensor.grad(logp, frozen.value_vars)]
    inputs = [frozen.rvs_to_values[frozen[rv.name]] for rv in model.free_RVs]
    results = pytensor.function(inputs, graphs, mode=backend)(*point)
    got = dict(zip(["logp", *map(str, frozen.value_vars)], results, strict=True))
    for name, want in zip(["logp", *map(str, inputs)], function(*point), strict=True):
        np.testing.assert_allclose(got[name], want, rtol=1e-9, atol=1e-12)


@pytest.mark.long
def test_jax_differentiates_a_model_that_has_only_the_filter():
    import jax
    from pymc.sampling.jax import get_jaxified_logp

    with pm.Model() as model:
        shock = pm.Normal.dist(0, pm.HalfNormal("sigma"))
        StateSpace("y", shock, pm.Normal.dist(), pm.Normal.dist(), observed=Y)
    logp, gradient = get_jaxified_logp(model), model.compile_dlogp(mode=UNCOMPILED)
    got = jax.vmap(jax.grad(lambda v: logp([v])))(np.array([-1.0, 0.5]))
    np.testing.assert_allclose(got, [gradient({"sigma_log__": v})[0] for v in (-1.0, 0.5)])


def test_mixing_variables_are_named_after_the_series_and_carry_its_dims(trend):
    model = trend[0]
    assert model.named_vars_to_dims == {
        "y_mixing_shock": ("time", "y_mixing_component"),
        **dict.fromkeys(["y_mixing_noise", "y_mixing_noise_second"], ("time",)),
        **dict.fromkeys(["y_mixing_noise_rest", "y"], ("time",)),
    }
    assert "y ~ StateSpace(" in model.str_repr()


def test_parameters_out_of_range_have_no_density():
    with pm.Model() as model:
        shock = Stable.dist(pm.Flat("alpha"), sigma=pm.Flat("sigma"))
        StateSpace("y", shock, pm.Normal.dist(), pm.Normal.dist(), observed=Y)
    logp = model.compile_logp(mode=UNCOMPILED)
    for alpha, sigma in [(2.1, 1), (0, 1), (-1, 1), (1.5, -1), (np.nan, 1)]:
        assert logp({"alpha": alpha, "sigma": sigma, "y_mixing_shock": np.zeros(8)}) == -np.inf


@pytest.fixture(params=["in NumPy", "by the graph"])
def draw(request):
    """A bare evaluation draws in NumPy, but a compiled one by the graph inside the variable."""

    queries = {"in NumPy": None, "by the graph": RewriteDatabaseQuery(["inline_ofg_expansion"])}
    return partial(pm.draw, random_seed=0, mode=Mode("py", queries[request.param]))


@pytest.mark.parametrize("stable_term", ["shock", "noise"])
def test_draws_have_the_stable_law(stable_term, draw):
    law = {"alpha": 1.2, "beta": 0.7, "mu": 0.5, "sigma": 2.0, "parameterization": "B"}
    terms = [Stable.dist(**law), pm.Normal.dist(0, 0)][:: 1 if stable_term == "shock" else -1]
    with pm.Model():
        y = StateSpace("y", *terms, pm.Normal.dist(3, 0), design=2, mu=-6, steps=3000)
    series = draw(y)
    assert series.shape == (3001,)
    terms = np.diff(series) / 2 if stable_term == "shock" else series
    assert kstest(stats.cdf(terms, **law), "uniform").pvalue > 1e-3


def test_draws_follow_the_start_and_the_matrices(draw):
    with pm.Model():
        start = pm.MvNormal.dist([1, 2], [[4, -1], [-1, 1]])
        shock, noise = pm.Normal.dist(0.5, 1), pm.Normal.dist(0, 0.5)
        y = StateSpace("y", shock, noise, start, **TREND, selection=[0, 1], steps=2)
    loads = np.array([[1, 0], [1, 1], [1, 2]])
    covariance = loads @ [[4, -1], [-1, 1]] @ loads.T + np.diag([0.25, 0.25, 1.25])
    errors = draw(y, 200) - [1, 3, 5.5]
    white = np.linalg.solve(np.linalg.cholesky(covariance), errors.T)
    assert np.abs(white.mean(1)).max() < 4 / 200**0.5
    assert np.abs(np.cov(white) - np.eye(3)).max() < 4 * (2 / 200) ** 0.5


def test_draws_follow_a_design_and_shocks_that_vary(draw):
    design, drift = np.array([1.0, -2, 3, 0.5]), np.array([1.0, 10, 100])
    with pm.Model():
        still = pm.Normal.dist(0, 0)
        y = StateSpace(
            "y", pm.Normal.dist(drift, 0), still, pm.Normal.dist(2, 0), design=design, steps=3
        )
    np.testing.assert_allclose(draw(y), design * [2, 3, 13, 113])


@pytest.mark.parametrize("rows", [7, 8])
def test_a_design_and_shocks_that_vary_match_statsmodels(rows):
    """A level and a drifting coefficient, at uneven times."""
    rng = np.random.default_rng(0)
    design, sds = np.c_[np.ones(8), rng.normal(size=8)], rng.uniform(0.1, 2, (8, 2))
    with pm.Model() as model:
        shock = pm.Normal.dist([0.1, 0], pm.HalfNormal("scale") * sds[-rows:])
        start, noise = pm.Normal.dist(0, 3), pm.Normal.dist()
        StateSpace("y", shock, noise, start, transition=np.eye(2), design=design, observed=Y)
    want = statsmodels_logp(
        Y,
        [0, 0],
        9 * np.eye(2),
        transition=np.eye(2),
        design=design.T[None],
        selection=np.eye(2),
        state_intercept=[[0.1], [0]],
        state_cov=np.eye(2)[..., None] * np.roll(sds, -1, axis=0).T ** 2,  # it looks forwards
        obs_cov=[[1]],
    )
    assert series_logp(model, scale_log__=0.0) == pytest.approx(want, abs=1e-12)


def test_a_picture_of_the_model_compiles_no_simulator(monkeypatch):
    pytest.importorskip("graphviz")
    with pm.Model() as model:
        StateSpace("y", Stable.dist(1.5), pm.Normal.dist(), pm.Normal.dist(), observed=Y)
    monkeypatch.setattr(Scan, "make_thunk", None)
    assert "y_mixing_shock -> y" in pm.model_to_graphviz(model).source


def test_new_data_of_another_length_and_observing_later():
    def build(**how):
        with pm.Model() as model:
            how = {key: value() if callable(value) else value for key, value in how.items()}
            StateSpace("y", Stable.dist(1.5), pm.Normal.dist(), pm.Normal.dist(), **how)
        return model

    y, point = np.nan_to_num(Y), {"y_mixing_shock": np.linspace(-2, 2, 8)}
    want = series_logp(build(observed=y), **point)
    resized = build(observed=lambda: pm.Data("data", y[:3]))
    resized.set_data("data", y)
    assert resized["y_mixing_shock"].shape.eval(mode=UNCOMPILED) == [8]
    assert series_logp(resized, **point) == want
    assert series_logp(pm.observe(build(steps=7), {"y": y}), **point) == want
    assert series_logp(build(steps=7), y=y, **point) == want


def test_missing_values_in_any_container():
    containers = [Y, np.ma.masked_invalid(Y), pd.Series(Y, dtype="Float64")]
    containers += [pd.DataFrame({"sales": Y}), Y[:, None], xr.DataArray(Y), iter(Y)]
    results = set()
    for observed in [*containers, [None if np.isnan(value) else value for value in Y]]:
        with pm.Model() as model:
            StateSpace("y", *[pm.Normal.dist()] * 3, observed=observed)
        results.add(float(series_logp(model)))
    assert len(results) == 1


BAD_INPUTS = {
    "innovation_dist must be .*Stable.dist.* StudentT": lambda: {
        "innovation_dist": pm.StudentT.dist(3)
    },
    "noise_dist must be .* got 1.0": lambda: {"noise_dist": 1.0},
    "noise_dist must be .* an expression": lambda: {"noise_dist": 2 * pm.Normal.dist()},
    "init_dist must be .*MvNormal.dist.* Stable": lambda: {"init_dist": Stable.dist(1.5)},
    "random variable 'shock'": lambda: {"innovation_dist": Stable("shock", 1.5)},
    "alpha must be in": lambda: {"innovation_dist": Stable.dist(2.5)},
    "sigma of noise_dist must not be negative": lambda: {"noise_dist": pm.Normal.dist(0, -1)},
    "infinite at position 1": lambda: {"observed": [0, np.inf]},
    "infinite at position 0": lambda: {"observed": pm.Data("data", [-np.inf, 0])},
    "all its values are missing": lambda: {"observed": [np.nan, np.nan]},
    "observed is empty": lambda: {"observed": []},
    "a series in each column": lambda: {"observed": np.zeros((4, 2, 2))},
    "observed is one series": lambda: {"dims": ("a", "b", "c")},
    "dates": lambda: {"observed": pd.date_range("2020", periods=3)},
    "length of the series is unknown": lambda: {"observed": None},
    r"observed gives 8, but steps \+ 1 gives 9": lambda: {"steps": 8},
    "steps must be a whole number": lambda: {"observed": None, "steps": 2.5},
    "'three' gives 3, but observed gives 8": lambda: {"dims": "three"},
    "dimension 'three' must match the 1 state": lambda: {"dims": ("time", "three")},
    "dims must name": lambda: {"dims": ("a", "b", "c", "d")},
    "transition must be square": lambda: {"transition": np.ones((2, 3))},
    "transition must be finite": lambda: {"transition": np.nan},
    "rows of transition": lambda: {"transition": [[pm.Normal("a"), 1], [0]]},
    "design must weigh the 2 states": lambda: {"transition": np.eye(2)},
    r"design .* \(8, 2\) if it varies": lambda: {**TREND, "design": np.ones((7, 2))},
    r"transition .* \(7, 2, 2\)": lambda: {"transition": np.ones((6, 2, 2))},
    r"innovation_dist .* \(7,\) to vary": lambda: {"innovation_dist": Stable.dist(1, shape=6)},
    "selection must have a row for each": lambda: {**TREND, "selection": np.eye(3)},
    r"innovation_dist .* \(2,\)": lambda: {**TREND, "innovation_dist": Stable.dist(1, shape=3)},
    r"noise_dist .* \(8,\)": lambda: {"noise_dist": pm.Normal.dist(shape=3)},
    r"init_dist .* \(2,\)": lambda: {**TREND, "init_dist": pm.Normal.dist([0, 0, 0])},
    "init_dist must cover": lambda: {"init_dist": pm.MvNormal.dist([0, 0], np.eye(2))},
    r"mu .* \(8,\)": lambda: {"mu": pm.Normal("a", dims="three")},
    "mu must be finite": lambda: {"mu": Y},
}


@pytest.mark.parametrize("cause", BAD_INPUTS)
def test_bad_input_is_named_and_leaves_the_model_as_it_was(cause):
    good = {"innovation_dist": Stable.dist(1.5), "observed": Y}
    good |= {"noise_dist": pm.Normal.dist(), "init_dist": pm.Normal.dist()}
    with pm.Model(coords={"three": range(3)}) as model:
        arguments = good | BAD_INPUTS[cause]()
        with pytest.raises((TypeError, ValueError), match=cause):
            StateSpace("y", **arguments)
    assert not [name for name in model.named_vars if name.startswith("y")]


def test_chains_start_with_an_outlier_as_noise_and_a_jump_as_a_shock():
    y = np.cos(np.arange(30.0))
    y[10], y[20:], y[15] = -9999, y[20:] + 1e6, np.nan
    with pm.Model() as model:
        term, data = Stable.dist(1.5), pm.Data("data", np.zeros(1))
        StateSpace("y", term, term, pm.Normal.dist(), **TREND, observed=data)

    def starts(model):
        variables = model["y_mixing_shock"], model["y_mixing_noise"]
        return [support_point(rv).eval(mode=UNCOMPILED) for rv in variables]

    assert not any(start.any() for start in starts(model))
    data.set_value(y)
    shock, noise = starts(model.copy())
    assert np.argwhere(shock > 1).tolist() == [[20, 0], [20, 1]]
    assert np.flatnonzero(noise > 1).tolist() == [10]


VECTORISED_IN_JAX = """
import numpy as np, pymc as pm, pytensor, pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from scipy.stats import multivariate_normal
from pymc_stable import StateSpace
sigma, sigmas, y = pt.dscalar(), pt.dvector(), np.array([0.3, -1.0, 2.0])
with pm.Model():
    series = StateSpace("y", pm.Normal.dist(0, sigma), pm.Normal.dist(), pm.Normal.dist(), steps=2)
logps = vectorize_graph(pm.logp(series, y), {sigma: sigmas})
got = pytensor.function([sigmas], logps, mode="JAX")([0.5, 2.0])
steps = np.minimum.outer(range(3), range(3))
want = [multivariate_normal.logpdf(y, cov=1 + s**2 * steps + np.eye(3)) for s in (0.5, 2.0)]
np.testing.assert_allclose(got, want, rtol=1e-9)
"""


@pytest.mark.long
def test_a_vectorised_series_compiles_for_jax():
    """In a process of its own, where no other graph has loaded the filter's JAX dispatch."""
    done = run(VECTORISED_IN_JAX)
    assert done.returncode == 0, done.stderr
