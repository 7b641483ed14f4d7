"""Labels in time: the warnings, and how they go on."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.tseries.holiday import USFederalHolidayCalendar

from pymc_stable import StateSpace
from pymc_stable.timeseries.calendars import continued, warn_of_bad_times

TRADING = pd.bdate_range(
    "2023-01-03", "2024-07-31", freq="C", holidays=USFederalHolidayCalendar().holidays()
)
MONTHS = pd.date_range("2019-01-01", periods=40, freq="MS")
DAYS = pd.date_range("2020-01-01", periods=400)
SESSIONS = pd.DatetimeIndex(
    [day + pd.Timedelta(hours=h) for day in TRADING[:30] for h in range(10, 16)]
)
REGULAR = {
    "days": DAYS,
    "trading days": TRADING,
    "trading days in a zone": TRADING[:-1].tz_localize("America/New_York"),
    "a week and a half of them": TRADING[6:20],
    "Sunday to Thursday": pd.bdate_range(
        "2024-01-07", periods=40, freq="C", weekmask="1111001"
    ).delete(9),
    "trading hours": SESSIONS,
    "weeks": pd.date_range("2024-01-05", periods=30, freq="W-FRI"),
    "every fourth week": pd.date_range("2024-01-05", periods=30, freq="28D"),
    "month starts": MONTHS,
    "month ends": MONTHS + pd.offsets.MonthEnd(),
    "the 15th": MONTHS + pd.Timedelta(days=14),
    "the 30th": pd.DatetimeIndex([month + pd.DateOffset(day=30) for month in MONTHS]),
    "last working days": MONTHS + pd.offsets.BMonthEnd(),
    "first working days": pd.date_range("2019-01-01", periods=40, freq="BMS"),
    "third Fridays": pd.date_range("2019-01-01", periods=40, freq="WOM-3FRI"),
    "July and August": MONTHS[6:13],
    "quarter ends": pd.date_range("2010-03-31", periods=30, freq="QE"),
    "mid-quarters": MONTHS[1::3] + pd.Timedelta(days=14),
    "years": pd.to_datetime([f"{year}-06-15" for year in range(1990, 2020)]),
    "days as the clocks change": pd.date_range("2024-03-10", "2024-04-03", tz="Europe/Paris"),
    "the 15th as the clocks change": (MONTHS + pd.Timedelta(days=14)).tz_localize("Europe/Paris"),
    "hours as the clocks change": pd.date_range(
        "2024-10-24", "2024-10-27 04:00", freq="h", tz="Europe/Paris"
    ),
    "monthly periods": MONTHS.to_period("M"),
    "quarterly periods": pd.period_range("2020Q1", periods=12, freq="Q-MAR"),
    "weekly periods": pd.period_range("2020-01-01", periods=12, freq="W"),
    "trading periods": TRADING.to_period("D"),
    "dates": pd.Index(TRADING.date),
    "dates as text": TRADING.strftime("%Y-%m-%d"),
    "dates with the day first": TRADING.strftime("%d/%m/%Y"),
    "dates as numbers": TRADING.strftime("%Y%m%d").astype(int),
    "months by name": MONTHS.strftime("%b %Y"),
    "months as text": MONTHS.strftime("%Y-%m"),
    "months as numbers": MONTHS.strftime("%Y%m").astype(int),
    "durations": pd.timedelta_range(0, periods=20, freq="250ms"),
    "numbers": pd.Index(np.arange(1900, 2000, 5)),
}


def bare(index):
    """As read from a file, with no record of its frequency."""
    return pd.DatetimeIndex(list(index)) if isinstance(index, pd.DatetimeIndex) else index


def complaint(index, may_be_uneven=False):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        warn_of_bad_times("y", bare(index), may_be_uneven=may_be_uneven)
    return " ".join(str(w.message) for w in said)


@pytest.mark.parametrize("calendar", REGULAR)
def test_labels_keep_to_their_calendar(calendar):
    labels = REGULAR[calendar]
    assert complaint(labels) == ""
    assert list(continued(bare(labels[:-5]), 5)) == list(labels)


@pytest.mark.parametrize("calendar", [name for name in REGULAR if len(REGULAR[name]) >= 30])
def test_a_hole_in_any_calendar_is_noticed_and_does_not_upset_the_future(calendar):
    labels = REGULAR[calendar]
    holed = labels.delete(range(6, 16))
    assert f"from {labels[5]} to {labels[16]}" in complaint(holed)
    assert "with NaN" in complaint(holed)
    assert complaint(holed, may_be_uneven=True) == ""
    if calendar != "third Fridays":
        assert list(continued(bare(holed[:-5]), 5)) == list(holed)


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (DAYS[::-1], "runs backwards.*Sort it"),
        (DAYS[::-1].strftime("%Y-%m-%d"), "runs backwards"),
        (pd.Index([1, 2, 4, 3]), "from 4 to 3"),
        (DAYS.repeat(2), "repeats 2020-01-01"),
        (pd.Index([*"abca"]), "repeats a"),
        (DAYS.delete(40), "holes"),
        (MONTHS.delete(7), "holes"),
        (TRADING[np.arange(len(TRADING)) % 4 > 0], "holes"),
        (SESSIONS.delete(8), "holes"),
        (DAYS.insert(3, pd.NaT), "label that is missing"),
    ],
)
@pytest.mark.parametrize("source", ["coords", "Series", "table"])
@pytest.mark.long
def test_a_series_warns_of_bad_labels(labels, words, source):
    y = pd.Series(np.zeros(len(labels)), None if source == "coords" else labels)
    with pm.Model(coords={"when": labels} if source == "coords" else {}):
        observed = y.to_frame() if source == "table" else y
        with pytest.warns(UserWarning, match=words):
            StateSpace("y", *[pm.Normal.dist()] * 3, observed=observed, dims="when")


def test_uneven_times_are_fine_if_the_shocks_allow_for_them():
    y = pd.Series([0.1, 0.5, 0.2, 0.9], [0.0, 0.1, 3.0, 3.5])
    with pm.Model(), warnings.catch_warnings(action="error", category=UserWarning):
        shock = pm.Normal.dist(0, np.diff(y.index) ** 0.5)
        StateSpace("y", shock, pm.Normal.dist(), pm.Normal.dist(), observed=y)


@settings(max_examples=150)
@given(
    st.lists(st.integers(0, 120), min_size=1, max_size=25),
    st.sampled_from(["h", "7h", "D", "15D", "31D"]),
    st.sampled_from([None, "Europe/London"]),
)
def test_any_dates_go_on_into_the_future(counts, unit, zone):
    step = pd.Timedelta(unit if unit[0].isdigit() else f"1{unit}")
    labels = pd.DatetimeIndex([pd.Timestamp("2024-03-28", tz=zone) + step * n for n in counts])
    complaint(labels)
    future = continued(labels, 4)[len(labels) :]
    assert len(future) == 4 and future.is_unique
    if labels.nunique() > 1:
        assert future.is_monotonic_increasing and future[0] > labels.max()
