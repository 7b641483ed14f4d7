"""Several measurements of one state, and matrices that vary: with Gaussian terms, and as inputs."""

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy.stats import kstest, norm
from statsmodels.tsa.statespace.mlemodel import MLEModel

import pymc_stable as pm_stable
from pymc_stable import MvStable, Stable, StateSpace, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED
from tests.timeseries.results import result

N, AHEAD, GAUSSIAN = 9, 3, pm.Normal.dist


class Still(np.random.Generator):
    """Each Gaussian draw is its mean."""

    def standard_normal(self, size):
        return np.zeros(size)

    def uniform(self, low, high, size):
        return np.zeros(size)


def gaussian_pair(seed, d, k, p, varies, is_joint):
    """The model of the first N times, the future rows, and statsmodels' smoother of them all."""
    r, total, future = np.random.default_rng(seed), N + AHEAD, {}
    y = np.where(r.random((total, p)) < 0.25, np.nan, r.normal(size=(total, p)))
    y[4], y[N:], y[2, 0] = np.nan, np.nan, 1.0
    shapes = {"transition": (d, d), "selection": (d, k), "shock": (k, k), "drift": (k,)}
    shapes |= {"design": (p, d), "noise": (p, p), "mu": (p,)}
    arrays = {
        name: r.normal(0, 0.6, (total if each else 1, *shape)).repeat(1 if each else total, 0)
        for (name, shape), each in zip(shapes.items(), varies, strict=True)
    }
    for name, joint in zip(("shock", "noise"), is_joint, strict=True):
        eye = np.eye(shapes[name][0])
        arrays[name] = np.tril(arrays[name], -1) * joint + eye * (0.3 + np.abs(arrays[name]))

    def law(name, centre, joint):
        if joint:
            return pm.MvNormal.dist(centre, chol=own[name])
        return GAUSSIAN(centre, pt.diagonal(own[name], 0, -2, -1))

    with pm.Model() as model:
        pm.Normal("unused")
        own = {name: pt.as_tensor(array[0]) for name, array in arrays.items()}
        for i, name in enumerate(shapes):
            if varies[i]:
                own[name], future[name] = pm.Data(name, arrays[name][i < 4 : N]), arrays[name][N:]
        laws = law("shock", own["drift"], is_joint[0]), law("noise", np.zeros(p), is_joint[1])
        options = {name: own[name] for name in ("transition", "design", "selection", "mu")}
        StateSpace("y", *laws, GAUSSIAN(1, 2), **options, observed=y[:N], dims=("t", "c", "s"))

    peer = MLEModel(y, k_states=d, k_posdef=d)
    peer.initialize_known(np.ones(d), 4 * np.eye(d))
    root = arrays["selection"] @ arrays["shock"]
    drift = (arrays["selection"] @ arrays["drift"][..., None])[..., 0]
    for name, array in {
        "transition": np.roll(arrays["transition"], -1, 0),  # its matrices lead to the next time
        "selection": np.eye(d)[None],
        "state_cov": np.roll(root @ root.mT, -1, 0),
        "state_intercept": np.roll(drift, -1, 0),
        "design": arrays["design"],
        "obs_cov": arrays["noise"] @ arrays["noise"].mT,
        "obs_intercept": arrays["mu"],
    }.items():
        peer[name] = np.asfortranarray(np.moveaxis(array, 0, -1))
    return model, future, peer.ssm.smooth(), y[:N]


@settings(max_examples=12, deadline=None)
@given(
    st.integers(0, 10**6),
    *[st.integers(1, 3)] * 3,
    st.tuples(*[st.booleans()] * 7),
    st.tuples(st.booleans(), st.booleans()),
)
@example(0, 4, 2, 2, (True,) * 7, (True, True))
@example(1, 2, 3, 3, (True, False, True, False, False, True, False), (False, False))
@example(2, 1, 2, 3, (False,) * 7, (True, True))
def test_gaussian_terms_equal_statsmodels(seed, d, k, p, varies, is_joint):
    model, future, peer, y = gaussian_pair(seed, d, k, p, varies, is_joint)
    logp = model.compile_logp([model["y"]], mode=UNCOMPILED)({"unused": 0.0})
    assert logp == pytest.approx(peer.llf, rel=1e-10)

    idata, still = result(unused=0.0), {"model": model, "random_seed": Still(np.random.PCG64())}
    states = pm_stable.sample_states(idata, "y", horizon=AHEAD, data=future, **still)
    assert states.dims == ("chain", "draw", "t", "s")
    assert_allclose(states[1, 0], peer.smoothed_state.T, 1e-9, 1e-9)
    ahead = pm_stable.forecast(idata, "y", AHEAD, data=future, **still)
    assert ahead.dims == ("chain", "draw", "t", "c")
    assert_allclose(ahead[1, 0], peer.forecasts.T[N:], 1e-9, 1e-9)

    scores, is_blank = pm_stable.one_step(idata, "y", model=model), np.isnan(y).all(axis=1)
    assert_allclose(scores["log_likelihood"][1, 0], np.where(is_blank, np.nan, peer.llf_obs[:N]))
    for t in np.flatnonzero(~np.isnan(y).any(axis=1)):
        root = np.linalg.cholesky(peer.forecasts_error_cov[..., t])
        want = norm.cdf(np.linalg.solve(root, peer.forecasts_error[:, t]))
        assert_allclose(scores["pit"][1, 0, t], want, 1e-8, 1e-12)


@pytest.mark.parametrize("is_joint", [(True, True), (False, False)])
def test_forecasts_have_statsmodels_covariance(is_joint):
    model, future, peer, _ = gaussian_pair(3, 3, 2, 2, (True,) * 7, is_joint)
    options = {"paths": 10_000, "data": future, "model": model, "random_seed": 0}
    ahead = pm_stable.forecast(result(unused=0.0), "y", AHEAD, **options).values.reshape(-1, 3, 2)
    for t in range(AHEAD):
        root = np.linalg.cholesky(peer.forecasts_error_cov[..., N + t])
        z = np.linalg.solve(root, (ahead[:, t] - peer.forecasts[:, N + t]).T)
        assert_allclose(z @ z.T / z.shape[1], np.eye(2), atol=4 * np.sqrt(2 / z.shape[1]))


WAITS = np.random.default_rng(0).exponential(size=N - 1)
TIMES = pd.Timestamp("2020") + pd.to_timedelta(np.r_[0, WAITS.cumsum()], "h").round("s")
TABLE = pd.DataFrame(stats.rvs(1.5, size=(N, 3), rng=0), TIMES, ["radar", "gps", "sonar"])
STATES = ["position", "speed"]
DESIGN = pd.DataFrame([[1.0, 0], [1, 0.5], [0, 1]], TABLE.columns, STATES)


def tracker(observed=TABLE, noise=None, **options):
    waits = pm.Data("waits", WAITS)[:, None, None]
    alpha, rate = pm.Uniform("alpha", 1, 2), pm.Normal("rate")
    shock = MvStable.dist(alpha, mu=[0, rate], chol=waits ** (1 / alpha) * [[1, 0], [0.5, 1]])
    if noise is None:
        noise = MvStable.dist(alpha, chol=pt.exp(rate) * np.tri(3))
    transition = np.eye(2) + waits * [[0, 1], [0, 0]] * pt.exp(rate)
    options = {"transition": transition, "design": DESIGN.to_numpy() * pt.exp(rate)} | options
    return StateSpace("y", shock, noise, GAUSSIAN(0, 5), observed=observed, **options)


def anywhere(model, seed=0):
    rng, point = np.random.default_rng(seed), model.initial_point()
    return {name: rng.normal(size=value.shape) for name, value in point.items()}


@pytest.mark.parametrize("is_joint", [True, False])
def test_the_gradient_equals_differences(is_joint):
    with pm.Model() as model:
        noise = None if is_joint else Stable.dist([1.2, 2, 1.7], 0.3, sigma=pm.HalfNormal("s"))
        tracker(TABLE.mask(TABLE > 1), noise)
    point, logp, rng = anywhere(model), model.compile_logp(), np.random.default_rng(1)
    assert point["y_mixing_shock"].shape == (N,)
    assert point["y_mixing_noise"].shape == ((N,) if is_joint else (N, 3))
    parts = np.split(model.compile_dlogp()(point), np.cumsum([v.size for v in point.values()]))
    for (name, value), part in zip(point.items(), parts, strict=False):
        step = 1e-6 * rng.normal(size=value.shape)
        rise = logp(point | {name: value + step}) - logp(point | {name: value - step})
        assert rise / 2 == pytest.approx(part @ step.ravel(), rel=1e-6), name


@pytest.mark.parametrize("how", ["graph", "arrays", "forecast"])
@pytest.mark.parametrize("term", ["shock", "noise"])
def test_each_projection_of_a_drawn_joint_term_is_stable(term, how):
    n, chol, mu = 1500, np.array([[1.0, 0], [-1.5, 0.5]]), np.array([3.0, -1])
    scales = np.random.default_rng(0).uniform(0.1, 5, n)
    with pm.Model() as model:
        pm.Normal("unused")
        law = MvStable.dist(1.1, mu=mu, chol=pm.Data("scales", scales)[:, None, None] * chol)
        laws = [law, GAUSSIAN(0, 1e-9)][:: 1 if term == "shock" else -1]
        matrices = {"transition": np.zeros((2, 2)), "design": np.eye(2)}
        y = StateSpace("y", *laws, GAUSSIAN(), **matrices, observed=np.ones((n, 2)))
    if how == "graph":
        draw = pm.draw(y, random_seed=0)
    elif how == "arrays":
        model.initial_point()
        y.owner.inputs[0].set_value(np.random.default_rng(0))
        draw = y.eval(mode=UNCOMPILED)
    else:
        idata = result(unused=0.0, **{f"y_mixing_{term}": np.zeros(n)})
        options = {"data": {"scales": scales}, "model": model, "random_seed": 0}
        draw = pm_stable.forecast(idata, "y", n, **options).values[0, 0]
    for weights in np.array([[1.0, 0], [0, 1], [2, 1]]):
        z = ((draw - mu) @ weights / scales / np.linalg.norm(weights @ chol))[1:]
        assert kstest(stats.cdf(z, 1.1), "uniform").pvalue > 1e-3


def test_with_no_data_the_design_gives_the_columns():
    with pm.Model():
        y = StateSpace("y", *[GAUSSIAN()] * 3, design=[[1.0], [2], [3]], steps=4)
        z = StateSpace("z", *[GAUSSIAN()] * 3, design=[[1.0], [2], [3]], steps=2)
    assert y.eval(mode=UNCOMPILED).shape == (5, 3)
    assert z.eval(mode=UNCOMPILED).shape == (3,)  # a row for each time


def log_density(build, **coords):
    with pm.Model(coords=coords) as model:
        build()
    return model.compile_logp(mode=UNCOMPILED)(anywhere(model))


@settings(max_examples=6, deadline=None)
@given(*[st.permutations(list(TABLE))] * 2, st.permutations(STATES))
@pytest.mark.parametrize("container", ["pandas", "polars", "xarray"])
def test_labels_decide(container, columns, rows, states):
    coords = {"time": TIMES, "sensor": TABLE.columns, "state": STATES}
    table, sigma = TABLE[list(columns)], pd.Series([1.0, 2, 3], TABLE.columns)
    observed = {
        "pandas": table,
        "polars": pl.DataFrame({"when": TIMES.to_numpy(), **{c: table[c].values for c in table}}),
        "xarray": xr.DataArray(table, dims=["time", "sensor"]).T,
    }[container]

    def build(y, design, sigma):
        return lambda: tracker(y, Stable.dist(1.5, sigma=sigma), design=design, dims=tuple(coords))

    want = log_density(build(TABLE.to_numpy(), DESIGN.to_numpy(), sigma.to_numpy()), **coords)
    got = log_density(build(observed, DESIGN.loc[rows, states], sigma[list(rows)]), **coords)
    assert got == pytest.approx(want, rel=1e-12)


def test_one_state_needs_no_axis_of_its_own():
    def build(**options):
        return lambda: StateSpace("y", *[GAUSSIAN()] * 3, observed=TABLE.to_numpy(), **options)

    weights, decay = np.array([1.0, 2, 3]), np.exp(-WAITS)
    want = log_density(build(design=weights[:, None], transition=decay[:, None, None]))
    for design in (weights, np.tile(weights, (N, 1))):
        assert log_density(build(design=design, transition=decay)) == pytest.approx(want)
    assert log_density(build()) == log_density(build(design=np.ones((3, 1))))


def test_results_are_labelled_and_plotted_in_a_frozen_model_too():
    with pm.Model() as model:
        tracker(design=DESIGN)
    idata = result(4, alpha=1.5, rate=0.1)
    later = pd.Series([1.0, 2.0], TIMES[-1] + pd.to_timedelta([1, 3], "h"))
    ahead = pm_stable.forecast(idata, "y", 2, data={"waits": later}, model=model)
    assert ahead.indexes["time"].equals(later.index)
    assert ahead.indexes["series"].equals(TABLE.columns)
    states = pm_stable.sample_states(idata, "y", model=freeze_dims_and_data(model))
    assert states.indexes["state"].tolist() == STATES
    axes = pm_stable.plot_series(idata, "y", columns=["sonar", "radar"], model=model)
    assert [axis.get_ylabel() for axis in axes] == ["y: sonar", "y: radar", *STATES]
    pyplot.close("all")
    with pytest.raises(ValueError, match=r"2 future rows of \['waits'\] are needed"):
        pm_stable.sample_states(idata, "y", horizon=2, model=model)
    with pytest.raises(NotImplementedError, match="forecast"):
        pm_stable.risk(idata, "y", data={"waits": [1.0]}, model=model)


SQUARE = {"observed": np.eye(3)}
REFUSED = {
    r"design must have shape \(3, 2\)": lambda: {"design": [1, 0]},
    r"design .* \(9, 3, 2\) to vary": lambda: {"design": np.ones((N, 2))},
    r"transition must have shape \(8, 2, 2\)": lambda: {"transition": np.ones((2, 2, N - 1))},
    r"selection must have shape \(8, 2, 1\)": lambda: {"selection": np.ones((5, 2, 1))},
    r"innovation_dist must have shape \(2,\)": lambda: {
        "innovation_dist": MvStable.dist(1.5, chol=np.eye(3))
    },
    r"noise_dist must have shape \(3,\)": lambda: {"noise_dist": pm.MvNormal.dist(cov=np.eye(2))},
    "positive definite": lambda: {"innovation_dist": pm.MvNormal.dist(cov=np.ones((2, 2)))},
    "alpha must be in": lambda: {"innovation_dist": MvStable.dist(2.5, chol=np.eye(2))},
    "or else MvStable": lambda: {"noise_dist": pm.MvStudentT.dist(3, scale=np.eye(3))},
    "random variable 'e'": lambda: {"noise_dist": MvStable("e", 1.5, chol=np.eye(3))},
    "make it a column": lambda: {"noise_dist": GAUSSIAN(0, np.ones(N))},
    "first axis of design could be either": lambda: SQUARE,
    "first axis of noise_dist": lambda: (
        SQUARE | {"design": np.ones((1, 3, 2)), "noise_dist": GAUSSIAN(0, np.ones(3))}
    ),
    "time and its columns": lambda: {"dims": "time"},
    "'three' must match the 2 state": lambda: {"dims": ("time", "sensor", "three")},
    "'lidar'": lambda: {
        "observed": TABLE.reset_index(drop=True),
        "design": DESIGN.rename({"gps": "lidar"}),
    },
    "uneven steps.*a transition for each": lambda: {"observed": TABLE},
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_refused(cause):
    good = dict.fromkeys(("innovation_dist", "noise_dist", "init_dist"), GAUSSIAN())
    good |= {"transition": np.eye(2), "design": DESIGN.to_numpy(), "observed": TABLE.to_numpy()}
    with pm.Model(coords={"three": range(3)}) as model:
        arguments = good | REFUSED[cause]()
        with pytest.raises((TypeError, ValueError), match=cause):
            StateSpace("y", **arguments)
    assert not [name for name in model.named_vars if name.startswith("y")]


def test_the_risk_of_one_series_with_joint_shocks_and_uneven_times():
    """Against the forecast's own draws."""
    with pm.Model() as model:
        tracker(TABLE["gps"], GAUSSIAN(), design=[1, 0.5])
    idata = result(alpha=1.5, rate=0.1, y_mixing_shock=np.zeros(N))
    idata.sample_stats = xr.Dataset({"stable_series_moved": 0})
    options = {"data": {"waits": [0.5, 3.0]}, "model": model, "random_seed": 0}
    limit = pm_stable.risk(idata, "y", prob=0.05, horizon=2, **options)["value_at_risk"].item()
    sums = pm_stable.forecast(idata, "y", 2, paths=20_000, **options).sum("time")
    assert (sums < limit).mean() == pytest.approx(0.05, abs=4 * np.sqrt(0.05 / sums.size))
