"""Labels as people write dates."""

import pandas as pd
import pytest

from pymc_stable._dates import read_times

DAYS = pd.bdate_range("2021-05-03", periods=300)
MONTHS = pd.date_range("2019-01-01", periods=12, freq="MS")
SPELLINGS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d %B %Y"),
    *(
        "%d/%m/%y",
        "%m/%d/%y",
        "%y-%m-%d",
        "%d-%b-%y",
        "%b %d, %Y",
        "%A, %B %d, %Y",
        "%m/%d/%Y %I:%M %p",
    ),
    *("%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.%f", "%d/%m/%Y %H:%M"),
]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("order", [1, -1])
def test_any_spelling_that_has_one_reading(spelling, order):
    days = DAYS[::order]
    assert list(read_times("y", days.strftime(spelling)).values) == list(days)


@pytest.mark.parametrize("spelling", ["%Y-%m", "%Y%m", "%b %Y", "%B-%Y", "%m/%Y", "%Y-%m-%d"])
def test_months(spelling):
    assert list(read_times("y", MONTHS.strftime(spelling)).values) == list(MONTHS)


def test_offsets_that_differ_are_read_by_the_clock():
    text = DAYS.tz_localize("America/New_York").astype(str)
    assert list(read_times("y", text).values) == list(DAYS)


def test_hours_whose_offsets_differ_keep_their_steps():
    hours = pd.date_range("2020-10-24", periods=50, freq="h", tz="Europe/Berlin")
    times = read_times("y", hours.astype(str))
    assert list(times.values) == list(hours) and list(times.wall.values) == list(
        hours.tz_localize(None)
    )


def test_a_lone_period_goes_on():
    times = read_times("y", pd.period_range("2021-01", periods=1, freq="M"))
    assert list(times.spell(DAYS[:3]).astype(str)) == ["2021-01", "2021-02", "2021-03"]


def test_a_level_that_never_changes_is_dropped():
    labels = pd.MultiIndex.from_product([["gold"], DAYS]).to_flat_index()
    assert list(read_times("y", labels).values) == list(DAYS)


def test_years_as_text_are_numbers_and_stay_text():
    times = read_times("y", pd.Index(["1990", "1991"]))
    assert list(times.spell(times.values + 2)) == ["1992", "1993"]


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (MONTHS.strftime("%d/%m/%Y"), "day or the month first"),
        (MONTHS.strftime("%d/%m/%y"), "day or the month first"),
        (DAYS[:5].strftime("%m.%d.%Y"), "day or the month first"),
        (DAYS[:15].strftime("%y-%m-%d"), "or the year"),
        (MONTHS.strftime("%b-%y"), "no dates"),
        (pd.Index(["4 janv. 2021", "5 janv. 2021"]), "no dates"),
        (pd.Index(["2021-01-04", "Total"]), "no dates"),
        (pd.Index(["t1", "t2"]), "no dates"),
    ],
)
def test_text_with_no_reading_or_two_is_refused(labels, cause):
    with pytest.raises(ValueError, match=f"{cause}.*pd.to_datetime.*to_numpy"):
        read_times("y", labels)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y"])
def test_a_few_later_dates_are_read_as_the_earlier_ones_were(spelling):
    text = DAYS.strftime(spelling)
    later = read_times("x", text[43:46], like=read_times("y", text[:43]))
    assert list(later.values) == list(DAYS[43:46])
