"""A Structural on a table, against one on each of its columns."""

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pytensor
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import kstest

from pymc_stable import Stable, Structural, stats
from pymc_stable.distributions.graphs.evaluation import UNCOMPILED

N, NAMES, DIMS = 12, ["b", "c", "a"], ("year", "firm")
YEARS, GAUSSIAN = pd.date_range("2000", periods=N, freq="YS"), pm.Normal.dist
Y = stats.rvs(1.5, size=(N, 3), rng=0).cumsum(axis=0) * [1, 1e3, 0.01] + [0, 5e4, -1]
Y[:3, 0] = Y[-2:, 1] = Y[[4, 7], 2] = np.nan
TABLE = pd.DataFrame(Y, YEARS, NAMES)
SHAPES = {"none": (), "column": (3,), "time": (N, 1), "both": (N, 3)}


def everything(y, a, s, mu, phi):
    level, noise = Stable.dist(1 + a, s - 0.5, mu, s), Stable.dist(2 - a, sigma=s)
    parts = {"slope": GAUSSIAN(mu, s), "seasons": {3: Stable.dist(1.7, sigma=s)}, "noise": noise}
    Structural("y", level=level, ar=([phi, 0.1], GAUSSIAN(0, 2)), **parts, mu=mu, observed=y)


def local_level(y, a, s, mu, phi):
    level, noise = Stable.dist(1 + a, mu=mu, sigma=s), GAUSSIAN(0, phi)
    Structural("y", level=level, noise=noise, init_dist=GAUSSIAN(phi, 100), observed=y)


def with_gradient(build, y, values):
    """By name, in each parameter and mixing variable."""
    with pm.Model() as model:
        build(y, *(pm.Flat(name, shape=values[name].shape) for name in ("a", "s", "mu", "phi")))
    logp = model.logp(vars=[model["y"]])
    outputs = [logp, *pytensor.grad(logp, model.value_vars, disconnected_inputs="ignore")]
    function = pytensor.function(model.value_vars, outputs, UNCOMPILED, on_unused_input="ignore")
    names = [v.name for v in model.value_vars]
    return dict(zip(["logp", *names], function(*(values[name] for name in names)), strict=True))


@pytest.mark.parametrize(
    ("build", "varies_by"),
    [(local_level, "none"), (local_level, "column"), (local_level, "time"), (everything, "both")],
)
def test_the_log_density_and_its_gradient_are_the_sums_over_the_columns(build, varies_by):
    rng, shape = np.random.default_rng(0), SHAPES[varies_by]
    values = {name: rng.uniform(0.2, 0.8, shape) for name in ("a", "s", "mu")}
    values["phi"] = rng.uniform(0.2, 0.8, 3)
    for part in ("", "_second", "_rest"):
        values[f"y_mixing_shock{part}"] = rng.logistic(size=(N, 3, 2)[: 2 + (build is everything)])
    values["y_mixing_noise"] = rng.logistic(size=(N, 3))

    got = with_gradient(build, Y, values)
    want = {name: np.zeros_like(value) for name, value in got.items()}
    for j in range(3):
        at = {0: (), 1: j, 2: np.s_[:, j], 3: np.s_[:, j]}
        places = {k: np.s_[:, 0] if v.shape == (N, 1) else at[v.ndim] for k, v in got.items()}
        own = {name: values[name][places[name]] for name in got if name != "logp"}
        for name, value in with_gradient(build, Y[:, j], own).items():
            want[name][places[name]] += value
    for name, value in got.items():
        assert np.abs(value).max() > 0
        np.testing.assert_allclose(value, want[name], 1e-10, 1e-10, err_msg=name)


CONTAINERS = {
    "pandas": lambda table: table,
    "on its side": lambda table: xr.DataArray(table, dims=DIMS).T,
    "polars": lambda table: pl.from_pandas(table.reset_index()),
    "nullable": lambda table: table.astype("Float64"),
}


def labelled_logp(y, each, mu, dims=DIMS):
    with pm.Model(coords={"year": YEARS, "firm": NAMES}) as model:
        ar, noise = ([each], GAUSSIAN()), Stable.dist(2, sigma=each)
        level = Stable.dist(1 + each, sigma=each)
        Structural("y", level=level, ar=ar, noise=noise, mu=mu, observed=y, dims=dims)
    return model.compile_logp(mode=UNCOMPILED)(model.initial_point())


@pytest.mark.long
@settings(max_examples=8)
@given(st.lists(st.permutations(NAMES), min_size=3, max_size=3), st.sampled_from(list(CONTAINERS)))
def test_no_order_of_labels_or_container_changes_the_log_density(orders, container):
    each, mu = pd.Series([0.2, 0.5, 0.7], NAMES), np.sin(TABLE.fillna(1))
    y = CONTAINERS[container](TABLE[orders[0]])
    got = labelled_logp(y, each[orders[1]], mu[orders[2]][::-1])
    assert got == pytest.approx(labelled_logp(Y, each.values, mu.values, None), rel=1e-12)


def test_gaps_add_no_variable_and_the_mixing_variables_have_the_table_s_dims():
    with pm.Model(coords={"year": YEARS, "firm": NAMES}) as model:
        law = Stable.dist(1.5)
        Structural("y", level=law, slope=law, noise=law, observed=TABLE, dims=DIMS)
    assert {rv.name: tuple(model.named_vars_to_dims[rv.name]) for rv in model.basic_RVs} == {
        "y_mixing_shock": (*DIMS, "y_mixing_component"),
        "y_mixing_noise": DIMS,
        "y": DIMS,
    }


def test_each_column_of_a_prior_draw_has_its_own_law():
    alpha, sigma = np.array([0.8, 1.4, 2.0]), np.array([0.1, 1, 10])
    with pm.Model(coords={"firm": NAMES}):
        level, start = Stable.dist(alpha, sigma=sigma), GAUSSIAN([5, 6, 7], 1e-9)
        y = Structural("y", level=level, init_dist=start, steps=600, dims=DIMS)
    draw = pm.draw(y, random_seed=0, mode="FAST_COMPILE")
    np.testing.assert_allclose(draw[0], [5, 6, 7])
    for levels in stats.cdf(np.diff(draw, axis=0), alpha, sigma=sigma).T:
        assert kstest(levels, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mu": np.zeros(N)}, r"make it a column, as by \[:, None\]"),
        ({"level": GAUSSIAN(0, np.ones(4))}, r"broadcast to the series' shape \(12, 3\)"),
        ({"observed": TABLE.assign(c=np.nan)}, r"columns \['c'\] of observed have no values"),
        ({"observed": TABLE.fillna(np.inf)}, "infinite at position 0, 0"),
        ({"observed": TABLE.fillna(1e200)}, "at position 0, 0"),
        ({"observed": np.zeros((N, 3, 2))}, "a series in each column"),
        ({"observed": TABLE.set_axis(YEARS.year).T}, "if time runs across a table"),
        ({"observed": TABLE.T.reset_index(drop=True)}, "Time runs down"),
        ({"dims": "year"}, "time and its columns"),
        ({"init_dist": GAUSSIAN(0, np.ones(2))}, "init_dist has shape"),
        ({"seasons": {3: GAUSSIAN()}, "init_dist": GAUSSIAN(0, np.ones(3))}, "to vary by state"),
        ({"ar": ([np.zeros(2)], GAUSSIAN())}, "each of the 3 columns"),
        ({"noise": Stable.dist(1.5, sigma=pd.Series(1.0, list("abd")))}, "'d'"),
    ],
)
def test_what_a_table_refuses(options, cause):
    with pm.Model(), pytest.raises(ValueError, match=cause):
        Structural("y", **{"level": GAUSSIAN(), "observed": TABLE} | options)


@pytest.mark.parametrize("times", [YEARS.strftime("%Y-%m-%d"), YEARS.date, YEARS.to_period()])
def test_dated_columns_stand_beside_dated_rows_in_any_spelling(times):
    maturities, logs = pd.date_range("2030", periods=3, freq="YS"), []
    for index in (YEARS, times):
        with pm.Model() as model:
            Structural("y", level=GAUSSIAN(), observed=pd.DataFrame(Y, index, maturities))
        logs.append(model.compile_logp(mode=UNCOMPILED)({}))
    assert logs[0] == logs[1] > -np.inf
