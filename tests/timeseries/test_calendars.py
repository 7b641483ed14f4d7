"""Labels in time: which are refused, and how they go on."""

import re
import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.tseries.holiday import USFederalHolidayCalendar

from pymc_stable import GARCH, StateSpace, Structural, forecast
from pymc_stable._dates import read_times
from pymc_stable.timeseries import calendars
from tests.timeseries.results import result

TRADING = pd.bdate_range(
    "2023-01-03", "2024-07-31", freq="C", holidays=USFederalHolidayCalendar().holidays()
)
MONTHS = pd.date_range("2019-01-01", periods=40, freq="MS")
DAYS = pd.date_range("2020-01-01", periods=400)
HOURS = pd.date_range("2021-01-04", periods=24 * 26, freq="h")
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
    "hours from Sunday night to Friday night": HOURS[
        (HOURS + pd.Timedelta(hours=2)).day_of_week < 5
    ],
    "one Saturday among trading days": TRADING[:-2].insert(4, pd.Timestamp("2023-01-07")),
    "weeks in a zone": pd.date_range("2024-01-05", periods=30, freq="W-FRI", tz="Europe/Paris"),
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
    "twice a month": pd.date_range("2020-01-01", periods=44, freq="SMS"),
    "days into one with no midnight": pd.date_range(
        end="2024-04-28 01:00", periods=60, tz="Africa/Cairo"
    ),
    "trading days in Arrow": TRADING.astype("timestamp[us][pyarrow]"),
    "months as text": MONTHS.strftime("%Y-%m"),
    "months as numbers": MONTHS.strftime("%Y%m").astype(int),
    "durations": pd.timedelta_range(0, periods=20, freq="250ms"),
    "numbers": pd.Index(np.arange(1900, 2000, 5)),
}


def bare(index):
    """As a model's coords keep them, with no record of their frequency."""
    return pd.Index(list(index))


def continued(index, count):
    times = read_times("y", index)
    return times.spell(calendars.continued(times.values, count))


def complaint(index, may_be_uneven=False, periods=()):
    """The error or the warning."""
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            calendars.check_steps("y", read_times("y", bare(index)), periods, may_be_uneven)
    except (ValueError, UserWarning) as error:
        return f"{type(error).__name__}: {error}"
    return ""


def remedied(message, y, which=0):
    """`y` after one of the lines of code that a message gives."""
    return eval(re.findall("`(y[^`]*)`", str(message))[which], {"y": y, "pd": pd})


@pytest.mark.parametrize("calendar", REGULAR)
def test_labels_keep_to_their_calendar(calendar):
    labels = REGULAR[calendar]
    assert complaint(labels) == ""
    assert list(continued(bare(labels[:-5]), 5)) == list(labels)


@pytest.mark.parametrize("calendar", [name for name in REGULAR if len(REGULAR[name]) >= 30])
def test_a_hole_in_any_calendar_is_noticed_and_does_not_upset_the_future(calendar):
    labels = REGULAR[calendar]
    holed, times = labels.delete(range(6, 16)), read_times("y", bare(labels)).values
    assert f"from {times[5]} to {times[16]}" in complaint(holed)
    assert complaint(holed, may_be_uneven=True) == ""
    if calendar != "third Fridays":
        assert list(continued(bare(holed[:-5]), 5)) == list(holed)


def test_a_market_may_close_for_a_month_but_not_for_a_quarter():
    assert re.match("UserWarning.*market was closed", complaint(TRADING.delete(range(50, 70))))
    assert re.match("ValueError.*holes", complaint(TRADING.delete(range(50, 110))))


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (DAYS[::-1], "run backwards.*Sort them"),
        (DAYS[::-1].strftime("%Y-%m-%d"), "run backwards"),
        (pd.Index([1, 2, 4, 3]), "from 4 to 3"),
        (DAYS.repeat(2), "repeat 2020-01-01.*stacked"),
        (DAYS.append(DAYS), "repeat 2020-01-01.*stacked"),
        (pd.MultiIndex.from_product([["a", "b"], DAYS]), "levels.*unstack"),
        (pd.Index([*"abc"]), "no dates.*to_numpy"),
        (DAYS.delete(40), "holes"),
        (MONTHS.delete(7), "holes"),
        (SESSIONS.delete(8), "holes"),
        (DAYS.insert(3, pd.NaT), "label of 'y' is missing"),
    ],
)
@pytest.mark.parametrize("source", ["coords", "Series", "table"])
def test_a_series_refuses_bad_labels(labels, words, source):
    y = pd.Series(np.zeros(len(labels)), None if source == "coords" else labels)
    with pm.Model(coords={"when": labels} if source == "coords" else {}) as model:
        observed = y.to_frame() if source == "table" else y
        with pytest.raises(ValueError, match=words):
            StateSpace("y", *[pm.Normal.dist()] * 3, observed=observed, dims="when")
    assert not model.named_vars


@pytest.mark.parametrize(
    "spelling",
    ["%d/%m/%Y", "%m/%d/%y", "%d/%m/%y", "%b %d, %Y", "%d-%b-%y", "%Y%m%d", "%Y-%m-%d %H:%M:%S%z"],
)
def test_the_remedy_for_text_dates_that_run_backwards_sorts_them(spelling):
    y = pd.Series(range(len(TRADING)), TRADING.tz_localize("America/New_York").strftime(spelling))
    cured = remedied(complaint(y.index[::-1]), y[::-1])
    assert list(cured) == list(y) and complaint(cured.index) == ""


@pytest.mark.parametrize(
    ("calendar", "period"),
    [
        *(("trading days", 5), ("dates with the day first", 5), ("dates", 5), ("month ends", 12)),
        *(
            ("weeks in a zone", 4),
            ("monthly periods", 12),
            ("numbers", 4),
            ("twice a month", 24),
            ("Sunday to Thursday", 5),
        ),
        *(("the 15th", 12), ("weeks", 4), ("quarter ends", 4), ("days as the clocks change", 7)),
    ],
)
def test_a_season_needs_every_step_and_the_remedy_gives_it_them(calendar, period):
    y = pd.Series(1.0, REGULAR[calendar].delete(8))
    said = complaint(y.index, may_be_uneven=True, periods=[period])
    assert said.startswith("ValueError: A season needs every step")
    cured = remedied(said, y)
    assert complaint(cured.index, periods=[period]) == ""
    assert cured.sum() == len(y) and np.isnan(cured.iloc[8])


def test_the_remedy_for_row_numbers_keeps_the_order():
    y = pd.Series([1.0, 2, 3], [2, 1, 0])
    assert list(remedied(complaint(y.index), y)) == [1, 2, 3]


def test_a_holiday_does_not_upset_a_season_within_the_day():
    assert complaint(SESSIONS, periods=[6]) == ""
    assert "season of 30" in complaint(SESSIONS, periods=[6, 30])


def season(y, period, horizon=1):
    with pm.Model():
        Structural("y", seasons={period: pm.Normal.dist()}, observed=y)
        return forecast(result(), "y", horizon)


def test_holidays_that_a_frequency_knows_still_upset_a_season():
    with pytest.raises(ValueError, match="holiday"):
        season(pd.Series(np.cos(np.arange(len(TRADING))), TRADING), 5)


def test_a_season_is_known_in_any_fixed_matrix():
    turn = [[np.cos(0.4 * np.pi), np.sin(0.4 * np.pi)], [-np.sin(0.4 * np.pi), np.cos(0.4 * np.pi)]]
    y, laws = pd.Series(1.0, TRADING), [pm.Normal.dist()] * 3
    with pm.Model():
        StateSpace("trend", *laws, transition=[[1, 1], [0, 1]], design=[1, 0], observed=y)
        with pytest.raises(ValueError, match="season of 5 would slip"):
            StateSpace("cycle", *laws, transition=turn, design=[1, 0], observed=y)


@pytest.mark.parametrize("month", [3, 10])
@pytest.mark.parametrize(("step", "period"), [("h", 24), ("30min", 48), ("6h", 28), ("h", 12)])
def test_a_change_of_the_clocks_upsets_a_daily_season(month, step, period):
    hours = pd.date_range(f"2024-{month}-20", f"2024-{month + 1}-02", freq=step, tz="Europe/Paris")
    assert complaint(hours) == complaint(hours, periods=[5]) == ""
    said = complaint(hours, periods=[period])
    assert said.startswith("ValueError: The clocks change")
    for which in range(2):
        assert not complaint(remedied(said, pd.Series(1.0, hours), which).index, periods=[period])


def test_a_daily_season_is_not_forecast_across_a_change_of_the_clocks():
    hours = pd.date_range("2024-03-27", "2024-03-30 20:00", freq="h", tz="Europe/Paris")
    y = pd.Series(np.cos(np.arange(len(hours))), hours)
    assert season(y, 24, 5).sizes["time"] == 5
    with pytest.raises(ValueError, match="clocks change"):
        season(y, 24, 6)


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London", "Australia/Sydney"])
@pytest.mark.parametrize("calendar", ["trading days", "month starts", "weeks"])
def test_local_days_that_were_turned_into_utc_keep_their_calendar(zone, calendar):
    labels = REGULAR[calendar].tz_localize(zone).tz_convert("UTC")
    assert complaint(labels) == ""
    assert abs(continued(bare(labels[:-3]), 3) - labels).max() <= pd.Timedelta(hours=1)


def test_a_day_with_no_midnight_does_not_move_the_later_ones():
    days = pd.date_range("2024-04-01", "2024-04-29")
    local = days.tz_localize("Africa/Cairo", nonexistent="shift_forward")
    for past in (24, 25, 26, 27):
        assert list(continued(local[:past], len(days) - past)) == list(local)


@pytest.mark.parametrize("frequency", ["BQE", "bh", "2W-MON", "WOM-2TUE", "SME", "ME", "C", "24h"])
@pytest.mark.parametrize("zone", [None, "America/Santiago"])
def test_a_frequency_survives_dims(frequency, zone):
    holidays = {"holidays": ["2023-03-02", "2023-02-01"]} if frequency == "C" else {}
    labels = pd.bdate_range(
        "2023-01-02 09:00", periods=46, freq=frequency, tz=zone, normalize=False, **holidays
    )
    with pm.Model(coords={"when": labels[:40]}):
        y = pd.Series(np.cos(np.arange(40.0) ** 2), labels[:40])
        GARCH("y", pm.Normal.dist(), floor=1, reaction=0, memory=0, observed=y, dims="when")
        assert list(forecast(result(), "y", 6).indexes["when"]) == list(labels[40:])


def test_uneven_times_are_fine_if_the_shocks_allow_for_them():
    y = pd.Series([0.1, 0.5, 0.2, 0.9, 1.0], [0.0, 0.1, 3.0, 3.0, 3.5])
    with pm.Model(), warnings.catch_warnings(action="error", category=UserWarning):
        shock = pm.Normal.dist(0, np.diff(y.index) ** 0.5)
        assert StateSpace("y", shock, pm.Normal.dist(), pm.Normal.dist(), observed=y).name == "y"


@settings(max_examples=150)
@given(
    st.lists(st.integers(0, 120), min_size=1, max_size=25),
    st.sampled_from(["h", "7h", "D", "15D", "31D"]),
    st.sampled_from([None, "Europe/London"]),
)
def test_any_dates_go_on_into_the_future(counts, unit, zone):
    step = pd.Timedelta(unit if unit[0].isdigit() else f"1{unit}")
    start = pd.Timestamp("2024-03-28", tz=zone)
    labels = pd.DatetimeIndex([start + step * n for n in sorted(counts)])
    complaint(labels, periods=[24])
    future = continued(labels, 4)[len(labels) :]
    assert len(future) == 4 and future.is_unique
    assert future.is_monotonic_increasing and future[0] > labels.max()
