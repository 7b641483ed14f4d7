"""Labelled inputs of the series, and of the calls after a fit."""

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pymc.dims as pmd
import pytest
import xarray as xr

from pymc_stable import (
    ARMA,
    GARCH,
    Stable,
    StateSpace,
    Structural,
    forecast,
    one_step,
    sample_states,
    stats,
)
from tests.timeseries.results import result

ASSETS, OTHER = ["bond", "coin", "gold"], ["gold", "bond", "coin"]
DAYS, DIMS = pd.bdate_range("2020-01-06", periods=33), ("day", "asset")
TABLE = pd.DataFrame(stats.rvs(1.7, size=(33, 3), rng=0) * [0.1, 10, 1], DAYS, ASSETS)
MU = pd.DataFrame(stats.rvs(2, size=(33, 3), rng=1), DAYS, ASSETS)
EACH = pd.Series([0.1, 0.5, 0.8], ASSETS)
Y, N = TABLE["gold"], pm.Normal.dist


def logp(build, coords=None):
    with pm.Model(coords=coords) as model:
        build()
    return model.compile_logp()(model.initial_point(random_seed=0))


def garch(observed, mu, each, lags, dims=None):
    law = Stable.dist(1 + each, sigma=each)
    GARCH(
        "y",
        law,
        floor=each,
        reaction=0.1,
        memory=each,
        ar=lags,
        mu=mu,
        observed=observed,
        dims=dims,
    )


@pytest.mark.parametrize(
    "given",
    [
        lambda: (TABLE, MU[OTHER][::-1], EACH[OTHER], [EACH[OTHER]]),
        lambda: (TABLE[OTHER], MU, EACH.values, EACH[OTHER], DIMS),
        lambda: (pl.from_pandas(TABLE[OTHER].reset_index()), MU.T, EACH, EACH.to_frame("L1"), DIMS),
        lambda: (xr.DataArray(TABLE[OTHER], dims=DIMS).T, MU, EACH, [EACH.values], DIMS),
        lambda: (TABLE, pmd.as_xtensor(xr.DataArray(MU, dims=DIMS).T), EACH, EACH, DIMS),
        lambda: (pm.Data("data", TABLE.T, dims=DIMS[::-1]), MU.T, EACH, EACH, DIMS),
        lambda: (pmd.Data("data", TABLE.values, dims=DIMS), MU, EACH, EACH),
        lambda: (TABLE.values, MU, EACH, [EACH]),
    ],
)
def test_a_table_and_its_parameters_in_any_order(given):
    want = logp(lambda: garch(TABLE.values, MU.values, EACH.values, [EACH.values]))
    assert logp(lambda: garch(*given()), {"day": DAYS, "asset": ASSETS}) == pytest.approx(want)


def test_a_state_space_and_its_matrices_in_any_order():
    states = ["a", "b"]
    transition = pd.DataFrame([[0.9, 0.2], [0.0, 0.5]], states, states)
    design, waits = MU.iloc[:, :2].set_axis(states, axis=1), 1 + MU.iloc[1:, :2].abs()

    def build(read):
        shock = Stable.dist(2, sigma=read(waits.set_axis(states, axis=1)))
        noise = Stable.dist(2, sigma=read(Y.abs()))
        matrices = {"transition": read(transition), "design": read(design), "mu": read(MU["gold"])}
        StateSpace("y", shock, noise, N(0, 5), **matrices, observed=Y, dims=("day", "state"))

    coords = {"day": DAYS, "state": states}
    got = logp(lambda: build(lambda x: x.iloc[::-1, ::-1] if x.ndim > 1 else x[::-1]), coords)
    assert got == pytest.approx(logp(lambda: build(np.array), coords))


def test_a_regressor_as_the_design_of_one_state():
    def build(x):
        StateSpace("y", N(), N(), N(), design=x, observed=Y)

    x = MU["gold"]
    assert logp(lambda: build(x[::-1])) == pytest.approx(logp(lambda: build(x.values)))
    with pytest.raises(ValueError, match="labels of design"):
        logp(lambda: build(x.shift(1, "B")))


@pytest.mark.parametrize(
    ("cause", "observed", "mu", "dims"),
    [
        ("backwards", Y[::-1], 0, "day"),
        ("backwards", Y.values, MU["gold"][::-1], None),
        ("coords of 'day'", Y.shift(1, "B"), 0, "day"),
        ("labels of mu", Y, MU["gold"].shift(1, "B"), None),
    ],
)
def test_other_times_are_refused(cause, observed, mu, dims):
    with pm.Model(coords={"day": DAYS}), pytest.raises(ValueError, match=cause):
        ARMA("y", N(), mu=mu, observed=observed, dims=dims)


def test_data_with_no_labels_cannot_say_which_of_two_orders_is_theirs():
    with pm.Model(), pytest.raises(ValueError, match="in another order"):
        garch(TABLE.values, MU, EACH[OTHER], ())


def test_nor_can_a_pm_data_or_the_first_states():
    with pm.Model(coords={"day": DAYS, "asset": ASSETS}):
        with pytest.raises(ValueError, match="in another order"):
            garch(pm.Data("data", TABLE[OTHER], dims=DIMS), 0, EACH[OTHER], ())
        with pytest.raises(ValueError, match="init_dist has none"):
            matrices = {"transition": np.eye(3), "design": EACH[OTHER]}
            StateSpace("y", N(), N(), N(EACH[OTHER]), **matrices, observed=Y, dims=DIMS)


def test_a_labelled_parameter_cannot_follow_set_data():
    with pm.Model(coords={"day": DAYS, "asset": ASSETS}) as model:
        garch(pm.Data("data", TABLE, dims=DIMS), 0, EACH, (), DIMS)
        pm.set_data({"data": TABLE[OTHER]}, coords={"asset": OTHER})
        for call in (model.logp, lambda: one_step(result(), "y")):
            with pytest.raises(ValueError, match="coords of 'asset' have changed"):
                call()


def test_variables_with_named_dims_serve_after_the_fit():
    with pm.Model(coords={"day": DAYS[:30], "asset": ASSETS}):
        mu = pmd.Normal("b", dims="asset") * pmd.Data("x", Y.values[:30], dims="day")
        ARMA(
            "y", N(0, 1e-9), mu=mu, observed=pmd.Data("data", MU.values[:30], dims=DIMS), dims=DIMS
        )
        ahead = forecast(result(b=EACH.values), "y", 3, data={"x": Y[30:]})
    np.testing.assert_allclose(ahead[0, 0], np.outer(Y[30:], EACH), atol=1e-7)


@pytest.mark.parametrize("coords", [DAYS, range(1990, 2023), range(1, 34), range(33)], ids=str)
def test_row_numbers_are_compared_with_each_other_and_not_with_coords(coords):
    y, mu = (each.set_axis(range(5, 38)) for each in (Y, MU["gold"]))
    want = logp(lambda: ARMA("y", N(), mu=mu.values, observed=y.values))
    got = logp(lambda: ARMA("y", N(), mu=mu[::-1], observed=y, dims="day"), {"day": coords})
    assert got == want
    with pytest.raises(ValueError, match="labels of mu"):
        logp(
            lambda: ARMA("y", N(), mu=mu.set_axis(range(6, 39)), observed=y, dims="day"),
            {"day": coords},
        )


def test_a_law_inside_another_cannot_be_reordered():
    law = pm.Truncated.dist(Stable.dist(1.5, sigma=EACH[OTHER]), -99, 99)
    with pm.Model(), pytest.raises(ValueError, match=r"part of innovation_dist.*another order"):
        ARMA("y", law, observed=TABLE)


def test_rows_of_data_with_no_dims_follow_the_columns_of_the_table():
    with pm.Model():
        ARMA("y", N(0, 1e-9), mu=pm.Data("x", MU[:30]), observed=TABLE[:30])
        ahead = forecast(result(), "y", 3, data={"x": MU[OTHER][30:]})
    np.testing.assert_allclose(ahead[0, 0], MU[30:], atol=1e-7)


def test_the_name_of_a_lone_column_does_not_matter():
    with pm.Model():
        Structural("y", level=N(), noise=N(), observed=Y[:30].to_frame())
        got = one_step(result(), "y", observed=Y.to_frame("other"))
        xr.testing.assert_equal(got, one_step(result(), "y", observed=Y))


def test_coords_date_rows_whose_numbers_run_backwards():
    """As after sorting a file that had its newest row first."""
    want = logp(lambda: ARMA("y", N(), ar=0.5, observed=Y.values))
    y = Y.set_axis(range(32, -1, -1))
    assert logp(lambda: ARMA("y", N(), ar=0.5, observed=y, dims="day"), {"day": DAYS}) == want


def test_the_states_keep_their_names_under_any_coords():
    def states(coords, **options):
        with pm.Model(coords={"part": coords}):
            parts = {"level": N(0, 0.1), "slope": N(0, 0.01), "noise": N()}
            Structural("y", **parts, **options, observed=Y + 100, dims=("day", "part"))
            return sample_states(result(), "y", random_seed=0)

    plain = states(["level", "slope"])
    xr.testing.assert_equal(states(["slope", "level"]), plain.sel(part=["slope", "level"]))
    np.testing.assert_array_equal(states(range(2)), plain)
    with pytest.raises(ValueError, match=r"states' labels are \['level', 'slope'\]"):
        states(["slope", "height"])
    with pytest.raises(ValueError, match="init_dist could be in the order"):
        states(["slope", "level"], init_dist=N([0, 100]))


@pytest.fixture(scope="module")
def regression():
    with pm.Model(coords={"day": DAYS[:30], "asset": ASSETS}) as model:
        x = pm.Data("x", MU[:30], dims=DIMS)
        mu = x @ pm.Normal("b", dims="asset") + pm.Data("z", Y[:30])
        ARMA("y", N(0, 1e-9), mu=mu, observed=(MU @ EACH + Y)[:30], dims="day")
    idata = result()
    idata.posterior["b"] = xr.DataArray(EACH[OTHER], dims="asset") + 0 * idata.posterior["draw"]
    idata.posterior["b"] = idata.posterior["b"].expand_dims(chain=[0, 1])
    return {"idata": idata, "name": "y", "model": model}


@pytest.mark.parametrize(
    "form",
    [
        lambda rows: rows[OTHER][::-1],
        lambda rows: rows.set_axis(rows.index.strftime("%b %d, %Y"))[::-1],
        lambda rows: rows.tz_localize("Asia/Tokyo"),
        lambda rows: rows[OTHER].reset_index(drop=True),
        lambda rows: pl.from_pandas(rows[OTHER]),
        lambda rows: pl.from_pandas(rows[OTHER][::-1].reset_index()),
        lambda rows: xr.DataArray(rows[OTHER], dims=DIMS).T,
        lambda rows: MU[OTHER],
        lambda rows: MU[20:],
    ],
)
def test_future_rows_and_the_posterior_in_any_order(regression, form):
    ahead = forecast(**regression, horizon=3, data={"x": form(MU[30:]), "z": Y[30:]})
    np.testing.assert_allclose(ahead[0, 0], (MU @ EACH + Y)[30:], atol=1e-7)
    assert list(ahead.indexes["day"]) == list(DAYS[30:])


@pytest.mark.parametrize(
    ("cause", "rows"),
    [
        ("backwards", {"x": MU[30:][::-1], "z": Y.values[30:][::-1]}),
        ("must be the series' own", {"z": Y[30:].shift(1, "B")}),
        ("must be the next 3", {"x": MU[29:32]}),
        ("holes", {"x": MU[30:].shift(10, "B"), "z": Y.values[30:]}),
        ("the past cannot change", {"x": MU + 1}),
        (r"has \['oil'\]", {"x": MU[30:].assign(oil=1.0)}),
    ],
)
def test_rows_with_other_labels_are_refused(regression, cause, rows):
    with pytest.raises(ValueError, match=cause):
        forecast(**regression, horizon=3, data={"x": MU[30:], "z": Y[30:]} | rows)


def test_a_posterior_with_other_labels_is_refused(regression):
    idata = result()
    idata.posterior = regression["idata"].posterior.assign_coords(asset=["gold", "bond", "oil"])
    with pytest.raises(ValueError, match=r"posterior's 'b'.*has \['oil'\]"):
        one_step(**regression | {"idata": idata})


def test_a_table_of_new_points_in_any_order():
    with pm.Model():
        garch(TABLE[:30], 0, EACH, [EACH])
        want = one_step(result(), "y", observed=TABLE.values)
        for table in (TABLE[OTHER], TABLE[OTHER][25:].T, pl.from_pandas(TABLE[OTHER])):
            xr.testing.assert_allclose(one_step(result(), "y", observed=table), want)
