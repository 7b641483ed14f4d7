import datetime
import inspect
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from pymc_stable import convert, stats
from pymc_stable._validation import as_floats, refuses_scipy_keywords

GAPPED = {
    "none": lambda: [1, None, 3],
    "na": lambda: [1, pd.NA, 3],
    "masked constant": lambda: (1, np.ma.masked, 3),
    "masked": lambda: np.ma.masked_equal([1, -999, 3], -999),
    "masked text": lambda: np.ma.masked_equal(["1", "n/a", "3"], "n/a"),
    "objects": lambda: pd.Series([1, pd.NA, 3], dtype=object),
    "nullable integers": lambda: pd.Series([1, None, 3], dtype="Int64"),
    "nullable floats": lambda: pd.array([1, None, 3], dtype="Float32"),
    "nullable text": lambda: pd.Series(["1", None, " 3"], dtype="string"),
    "categories": lambda: pd.Series([1, None, 3], dtype="category"),
    "decimals": lambda: [Decimal(1), None, Decimal(3)],
    "polars": lambda: pl.Series([1, None, 3]),
    "xarray": lambda: xr.DataArray([1, np.nan, 3]),
    "generator": lambda: (value for value in [1, None, 3]),
    "dict values": lambda: {"a": 1, "b": None, "c": 3}.values(),
}
DAY = datetime.date(2020, 1, 2)
TIMES = [
    np.timedelta64(1, "s"),
    np.array(["2020-01-02", "NaT"], dtype="datetime64[ns]"),
    np.ma.masked_array(np.array([1, 2], dtype="timedelta64[s]"), [True, False]),
    [1.0, np.timedelta64(1, "s"), None],
    [1.0, pd.NaT],
    [DAY],
    [datetime.timedelta(1)],
    pd.Series(pd.to_timedelta([1, None], unit="s")),
    pd.date_range(DAY, periods=2, tz="UTC"),
    pd.period_range(DAY, periods=2),
    pd.DataFrame({"day": pd.to_datetime([DAY]), "price": [1.0]}),
    pl.Series([DAY]),
    pl.Series([datetime.time(9, 30)]),
    pl.DataFrame({"day": [DAY], "price": [1.0]}),
    xr.DataArray(pd.to_timedelta([1], unit="s")),
]


@pytest.mark.parametrize("kind", GAPPED)
def test_a_missing_value_is_nan(kind):
    np.testing.assert_array_equal(as_floats("x", GAPPED[kind]()), [1, np.nan, 3], strict=True)
    np.testing.assert_array_equal(stats.cdf(GAPPED[kind](), 1.5), stats.cdf([1, np.nan, 3], 1.5))


def test_missing_values_in_a_scalar_or_a_table():
    for scalar in (None, pd.NA, np.ma.masked):
        assert np.isnan(stats.logpdf(scalar, 1.5))
    columns = {"a": [1, None], "b": [2.0, 3.0]}
    for table in (
        pd.DataFrame(columns).convert_dtypes(),
        pl.DataFrame(columns),
        [np.ma.masked_equal(row, 0) for row in ([1, 2], [0, 3])],
    ):
        np.testing.assert_array_equal(as_floats("x", table), [[1, 2], [np.nan, 3]])


@pytest.mark.parametrize("value", TIMES, ids=lambda value: type(value).__name__)
def test_dates_and_durations_are_refused_with_a_remedy(value):
    for call in (stats.logpdf, lambda v, a: stats.rvs(a, mu=v), lambda v, a: stats.fit(v)):
        with pytest.raises(ValueError, match=r"dates or times.*np\.timedelta64\(1, 's'\)"):
            call(value, 1.5)


@pytest.mark.parametrize(
    ("value", "cause"),
    [(["1,5"], "1,5"), ([None, 1j], "complex"), ([[1], [1, 2]], "sequence"), ([10**400], "large")],
)
def test_what_is_not_a_number_is_named(value, cause):
    with pytest.raises(ValueError, match=f"x must be a real number.*{cause}"):
        as_floats("x", value)


@pytest.mark.parametrize(
    ("call", "spelling"),
    [
        (lambda: stats.pdf(0, 1.5, 0, loc=1, scale=2), "mu= for loc=, and sigma= for scale="),
        (lambda: stats.rvs(1.5, 0, random_state=1), "rng= for random_state="),
        (lambda: stats.fit(range(20), floc=0), r"fixed=\{'mu': ...\} for floc="),
        (lambda: stats.fit(range(20), scale=1), r"fixed=\{'sigma': ...\} for scale="),
        (lambda: convert(1.5, 0, loc=0, scale=1, source="S1", target="S0"), "mu= for loc="),
    ],
)
def test_scipys_keywords_get_our_spelling(call, spelling):
    with pytest.raises(TypeError, match=f"{spelling}.*S0, but SciPy's is S1"):
        call()


def test_the_guard_leaves_a_functions_own_keywords_and_signature():
    def double(scale=1):
        return 2 * scale

    guarded = refuses_scipy_keywords(double)
    assert guarded(scale=3) == 6
    assert inspect.signature(guarded) == inspect.signature(double)
