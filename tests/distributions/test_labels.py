"""Labelled inputs of the laws give what the same numbers, put in order by hand, do."""

import numpy as np
import pandas as pd
import polars as pl
import pymc as pm
import pymc.dims as pmd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_stable import MvStable, RoundedStable, Stable, TemperedStable, dims, stats
from pymc_stable.distributions.labels import Axis, aligned

ASSETS, DAYS = ["bond", "coin", "gold"], pd.date_range("2020-01-13", periods=3)
SIGMA = pd.Series([0.1, 10.0, 1.0], ASSETS)
TABLE = pd.DataFrame(stats.rvs(1.7, size=(3, 3), rng=0), DAYS, ASSETS) * SIGMA
MU = pd.DataFrame(np.arange(9.0).reshape(3, 3), DAYS, ASSETS)
SCALE = pd.DataFrame(np.outer(SIGMA, SIGMA) * (0.5 + 0.5 * np.eye(3)), ASSETS, ASSETS)
COORDS, DIMS, OTHER = {"day": DAYS, "asset": ASSETS}, ("day", "asset"), ["gold", "bond", "coin"]


def in_xarray(frame):
    return xr.DataArray(frame, dims=DIMS)


FORMS = {
    "columns": lambda frame: frame[OTHER],
    "rows": lambda frame: frame[::-1],
    "transposed": lambda frame: frame[OTHER].T,
    "text dates": lambda frame: frame.set_axis(DAYS.strftime("%d/%m/%Y"))[::-1],
    "categories": lambda frame: frame[OTHER].set_axis(pd.CategoricalIndex(OTHER), axis=1),
    "Polars": lambda frame: pl.from_pandas(frame[OTHER]),
    "Polars with dates": lambda frame: pl.from_pandas(frame[OTHER][::-1].reset_index()),
    "Polars with no names": lambda frame: pl.DataFrame(frame.to_numpy(), orient="row"),
    "xarray": lambda frame: in_xarray(frame[OTHER][::-1]).T,
    "xarray with no coords": lambda frame: in_xarray(frame).T.drop_vars(DIMS),
    "xarray with other dims": lambda frame: in_xarray(frame[OTHER]).T.rename(asset="ticker"),
    "pymc.dims": lambda frame: pmd.as_xtensor(in_xarray(frame).T),
    "pm.Data": lambda frame: pm.Data("x", frame.T, dims=DIMS[::-1]),
}


def logp(build, coords=COORDS):
    with pm.Model(coords=coords) as model:
        build()
    return model.compile_logp(model.observed_RVs, sum=False)(model.initial_point())[0]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("argument", ["observed", "mu"])
def test_a_table_in_any_form(form, argument):
    def build():
        tables = {"observed": TABLE, "mu": MU}
        tables[argument] = FORMS[form](tables[argument])
        sigma = SIGMA if form in ("pm.Data", "pymc.dims") else SIGMA[OTHER]
        Stable("y", 1.7, sigma=sigma, **tables, dims=DIMS)

    np.testing.assert_allclose(logp(build), stats.logpdf(TABLE, 1.7, 0, MU, SIGMA))


@pytest.mark.parametrize(
    ("law", "options"),
    [(Stable, {}), (TemperedStable, {"temper": 0.2}), (RoundedStable, {"width": 0.1})],
)
def test_with_no_dims_the_parameters_follow_the_data(law, options):
    want = logp(lambda: law("y", 1.7, 0, MU.values, SIGMA.values, **options, observed=TABLE.values))
    got = logp(lambda: law("y", 1.7, 0, MU[OTHER], SIGMA[OTHER], **options, observed=TABLE))
    np.testing.assert_allclose(got, want)


def test_a_series_of_dates_runs_down_even_a_square_table():
    got = logp(lambda: Stable("y", 1.7, mu=MU["coin"][::-1], observed=TABLE))
    np.testing.assert_allclose(got, stats.logpdf(TABLE, 1.7, 0, MU[["coin"]]))


def test_columns_that_are_numbered():
    table, sigma = TABLE.set_axis(range(3), axis=1), pd.Series(SIGMA.values).sort_values()
    got = logp(
        lambda: Stable("y", 1.7, sigma=sigma, observed=table, dims=DIMS),
        COORDS | {"asset": range(3)},
    )
    np.testing.assert_allclose(got, stats.logpdf(TABLE, 1.7, 0, 0, SIGMA))


def test_frames_of_polars():
    column, scale = (
        pl.from_pandas(TABLE[["gold"]].reset_index()),
        pl.from_pandas(SCALE.loc[OTHER, OTHER]),
    )
    got = logp(lambda: Stable("y", 1.7, observed=column, dims="day"))
    np.testing.assert_allclose(got, stats.logpdf(TABLE["gold"], 1.7))
    got = logp(lambda: MvStable("y", 1.7, scale=scale, observed=TABLE))
    np.testing.assert_allclose(got, stats.mv_logpdf(TABLE, 1.7, 0, SCALE))


def test_coords_in_utc_suit_data_in_their_zone():
    y = TABLE["gold"].tz_localize("Asia/Tokyo")
    got = logp(lambda: Stable("y", 1.7, observed=y[::-1], dims="day"), {"day": y.index.values})
    np.testing.assert_allclose(got, stats.logpdf(y, 1.7))


def test_an_unnamed_law_keeps_to_its_first_labels():
    law = Stable.dist(1.7, mu=MU.iloc[1], sigma=SIGMA[OTHER])
    np.testing.assert_allclose(pm.logp(law, 0.0).eval(), stats.logpdf(0, 1.7, 0, MU.iloc[1], SIGMA))


def test_named_dims_keep_to_the_coords():
    sigma = xr.DataArray(SIGMA[OTHER], dims="asset")
    got = logp(lambda: dims.Stable("y", 1.7, sigma=sigma, observed=FORMS["xarray"](TABLE).T))
    np.testing.assert_allclose(got, stats.logpdf(TABLE, 1.7, 0, 0, SIGMA))


@pytest.mark.parametrize("form", ["scale", "tau", "chol"])
@pytest.mark.parametrize("named", [True, False])
def test_a_multivariate_law(form, named):
    scale = SCALE.loc[OTHER, OTHER]
    matrix = {"scale": scale, "tau": np.linalg.inv(scale), "chol": np.linalg.cholesky(scale)}[form]
    given = {form: pd.DataFrame(matrix, OTHER, None if form == "chol" else OTHER)}
    given |= {"observed": TABLE[ASSETS[::-1]], "dims": DIMS if named else None}
    got = logp(lambda: MvStable("y", 1.7, mu=MU.iloc[1][OTHER], **given))
    np.testing.assert_allclose(got, stats.mv_logpdf(TABLE, 1.7, MU.iloc[1], SCALE))


@pytest.mark.parametrize("coords", [range(3), [*"abc"]])
@pytest.mark.parametrize("numbers", [[2, 0, 1], [7, 5, 9], [0, 0, 1]])
def test_the_row_numbers_of_a_sorted_or_filtered_frame_move_nothing(numbers, coords):
    y, x = pd.Series([1.0, 5.0, 9.0], numbers), np.array([1.0, 5.0, 9.0])
    got = logp(lambda: Stable("y", 1.7, mu=x, sigma=y, observed=y, dims="row"), {"row": coords})
    np.testing.assert_allclose(got, stats.logpdf(0, 1.7, sigma=x))


REFUSED = {
    r"has \['oil'\] and lacks \['gold'\]": lambda: {
        "observed": TABLE.rename(columns={"gold": "oil"})
    },
    r"sigma .* lacks \['coin', 'gold'\]": lambda: {"sigma": SIGMA[:1]},
    r"mu .* has \['2020-01-16": lambda: {"mu": MU.shift(1, "D")},
    "not in the order of their coords, and mu holds an array": lambda: {
        "observed": TABLE[::-1],
        "mu": MU.values[::-1],
    },
    "sigma holds an array": lambda: {
        "observed": TABLE[OTHER],
        "sigma": pm.HalfNormal("s") * MU[OTHER].values,
    },
    r"sigma .* has \['tin'\]": lambda: {"sigma": pd.Series({"tin": 1.0})},
    "'day', and so has other labels": lambda: {
        "observed": TABLE["gold"].shift(1, "D"),
        "mu": pm.Normal("mu", dims="day"),
        "dims": None,
    },
    "sigma follows the coords of 'asset'.*dims": lambda: {
        "observed": TABLE[OTHER],
        "sigma": 2 * pm.HalfNormal("sigma", dims="asset"),
        "dims": None,
    },
}


@pytest.mark.parametrize("cause", REFUSED)
def test_other_labels_are_refused(cause):
    with pm.Model(coords=COORDS), pytest.raises(ValueError, match=cause):
        Stable("y", 1.7, **{"observed": TABLE, "dims": DIMS} | REFUSED[cause]())


@settings(max_examples=40)
@given(st.permutations(range(3)), st.permutations(range(3)), st.booleans(), st.booleans())
def test_no_order_of_labels_or_axes_matters(rows, columns, is_transposed, is_xarray):
    frame = MU.iloc[rows, columns]
    value = in_xarray(frame) if is_xarray else frame
    axes = [Axis(dim, pd.Index(labels)) for dim, labels in COORDS.items()]
    np.testing.assert_array_equal(aligned("mu", value.T if is_transposed else value, axes), MU)
