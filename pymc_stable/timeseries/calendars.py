"""The calendar of a series' labels: whether they keep to it, and how they go on."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_stable._types import Mask
from pymc_stable._validation import warn

_LONGEST_HOLIDAY = 7  # working days; exchanges close for about that long at the lunar new year
_HOLIDAYS = 0.12  # the largest share of the working days that are holidays
_WOBBLE = 6  # days by which a monthly date may stray, to keep to a working day
_DAY = pd.Timedelta(days=1)
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d")
_SPELLINGS = (
    *("%Y-%m", "%Y%m", "%b %Y", "%b-%Y"),
    *(date + time for date in _DATES for time in ("", " %H:%M", " %H:%M:%S", "T%H:%M:%S")),
)
_DIGITS = r"(18|19|20)\d{4}(\d\d)?"  # a number is a month or a date only if it looks like this


class _Calendar(NamedTuple):
    holes: Mask  # for each step from a label to the next
    ahead: Callable[[int], pd.Index]  # gives that many labels after the last


def warn_of_bad_times(name: str, index: pd.Index, *, may_be_uneven: bool | None) -> bool:
    """Warn if the labels are not one time step apart, in order. Returns whether it did.

    `may_be_uneven` is None for a kind of model that has no way to allow for uneven steps.
    """
    times, _ = as_times(index.to_flat_index())
    is_ordered = times.dtype.kind in "iufmM"
    if times.hasnans:
        fault, remedy = "has a label that is missing", "Give that row its time, or drop it"
    elif is_ordered and not times.is_monotonic_increasing:
        at = int(np.argmax(times[1:] < times[:-1]))
        fault = f"runs backwards, from {index[at]} to {index[at + 1]}"
        remedy = "Sort it, oldest first, as by `.sort_index()`, and any regressors with it"
    elif may_be_uneven:
        return False
    elif times.has_duplicates:
        fault = f"repeats {index[times.duplicated()][0]}"
        remedy = "Keep one row for each time, as by `.groupby(level=0).mean()`"
    elif is_ordered and len(times) > 2 and (holes := _calendar(times).holes).any():
        at, count = int(holes.argmax()), int(holes.sum())
        fault = f"has holes or uneven steps ({count}), first from {index[at]} to {index[at + 1]}"
        remedy = "Reindex it with NaN at the absent times, as by `.asfreq()` or `.reindex()`"
        remedy += ", or give the shocks a sigma for each step" * (may_be_uneven is not None)
    else:
        return False
    warn(
        f"The time index of {name!r} {fault}, but the model takes each row to be one step after "
        f"the row before. {remedy}. If the labels are not times, leave them out"
    )
    return True


def continued(index: pd.Index, horizon: int) -> pd.Index:
    """Add so many labels: by the calendar if the labels are times, and else by counting."""
    if horizon == 0:
        return index
    times, respell = as_times(index)
    if times.dtype.kind in "iufmM" and not times.hasnans:
        times = times.unique().sort_values()
        if len(times) > 1 or getattr(times, "freq", None):
            return index.append(respell(_calendar(times).ahead(horizon)))
    ahead = np.arange(1, horizon + 1)
    if index.dtype.kind in "iu" or isinstance(index, pd.PeriodIndex):
        return index.append(pd.Index([index[-1] + int(i) for i in ahead]))
    return index.astype(object).append(pd.Index([f"{index[-1]}+{i}" for i in ahead], dtype=object))


def as_times(index: pd.Index) -> tuple[pd.Index, Callable[[pd.Index], pd.Index]]:
    """Dates in any spelling as a DatetimeIndex, and the way back. Other labels stay as they are."""
    if isinstance(index, pd.PeriodIndex):
        return pd.DatetimeIndex(index.start_time, freq=None), lambda t: t.to_period(index.freq)
    if index.inferred_type == "date":
        return pd.DatetimeIndex(index), lambda times: pd.Index(times.date)
    if index.inferred_type in ("string", "integer") and len(index) and (found := _parsed(index)):
        times, spelling = found
        return times, lambda later: later.strftime(spelling).astype(index.dtype)
    return index, lambda times: times


def _parsed(index: pd.Index) -> tuple[pd.DatetimeIndex, str] | None:
    """Only if one spelling alone fits all the labels: 01/02/2020 may be in either month."""
    first, fitting = str(index[0]), []
    if first.isdigit() and not re.fullmatch(_DIGITS, first):
        return None
    for spelling in _SPELLINGS:
        with suppress(ValueError):
            example = datetime.strptime(first, spelling)
            if not first.isdigit() or example.strftime(spelling) == first:
                fitting.append((pd.to_datetime(index.astype(str), format=spelling), spelling))
    return fitting[0] if len(fitting) == 1 else None


def _calendar(times: pd.Index) -> _Calendar:
    """Of increasing times or numbers."""
    if not isinstance(times, pd.DatetimeIndex):
        return _even(times)
    wall = times.tz_localize(None)
    frequency = times.freq or pd.DatetimeIndex(times.array, freq="infer").freq
    if not times.freq and (found := _monthly(wall)):  # pandas takes three months for 31 days each
        calendar = found
    elif frequency:  # which pandas may infer in spite of holes
        places = pd.date_range(times[0], times[-1], freq=frequency).searchsorted(times)
        return _Calendar(
            np.diff(places) > 1,
            lambda count: pd.date_range(times[-1], periods=count + 1, freq=frequency)[1:],
        )
    elif _usual_step(times) > 1.5 * _DAY:
        calendar = _even(wall)
    elif found := _working_hours(wall):
        calendar = found
    else:
        return _even(times)

    def in_zone(count: int) -> pd.Index:
        future = calendar.ahead(count).as_unit(times.unit)
        return future.tz_localize(times.tz, np.ones(count, bool), "shift_forward")

    return _Calendar(calendar.holes, in_zone)


def _usual_step(times: pd.Index) -> pd.Timedelta:
    return (times[1:] - times[:-1]).sort_values()[(len(times) - 2) // 2]


def _even(times: pd.Index) -> _Calendar:
    step = _usual_step(times)
    ratios = np.asarray((times[1:] - times[:-1]) / step)
    return _Calendar(
        np.abs(ratios - 1) >= 0.5,
        lambda count: pd.Index([times[-1] + step * i for i in range(1, count + 1)]),
    )


def _monthly(times: pd.DatetimeIndex) -> _Calendar | None:
    """One day of each month, quarter or year: a fixed one, the last, or the working one nearest."""
    months, day, to_end = times.year * 12 + times.month, times.day, times.days_in_month - times.day
    if min(np.ptp(day), np.ptp(to_end)) > _WOBBLE or (times[1:] - times[:-1]).min() < 20 * _DAY:
        return None
    is_fixed = (day == np.minimum(day.max(), times.days_in_month)).all()
    is_working = not is_fixed and (times.day_of_week < 5).all()
    if months.has_duplicates or not (is_fixed or is_working):
        return None
    if is_working and times.day_of_week.nunique() == 1 and len(times) > 2:
        return None  # every fourth Friday, or each month's third
    step = int(_usual_step(months))
    if to_end.max() <= 4 * is_working:
        usual = 31
    elif is_working:
        usual = 1 if day.max() < _WOBBLE else int(np.median(day))
    else:
        usual = int(day.max())

    def ahead(count: int) -> pd.Index:
        dates = (times[-1] + pd.DateOffset(months=step * i, day=usual) for i in range(1, count + 1))
        working = pd.offsets.BDay()
        roll = working.rollback if usual == 31 else working.rollforward
        return pd.DatetimeIndex([roll(date) if is_working else date for date in dates])

    return _Calendar(np.diff(months) != step, ahead)


def _working_hours(times: pd.DatetimeIndex) -> _Calendar | None:
    """The same times of day, on the same days of the week, but for holidays."""
    midnights = times.normalize()
    hours, days = (times - midnights).unique().sort_values(), midnights.unique()
    if len(days) < 2 or len(times) < 1.5 * len(hours):
        return None
    dates = days.values.astype("datetime64[D]")
    week = np.isin(np.arange(7), days.day_of_week)
    if len(days) < 10:  # too few to show the week, unless they are plainly Monday to Friday
        is_plain = not week[5:].any() and np.busday_count(dates[0], dates[-1]) <= len(days)
        week = np.arange(7) < (5 if is_plain else 7)
    if week.all() and len(hours) > 1 and _usual_step(hours) * len(hours) > 0.9 * _DAY:
        return None  # round the clock, which a change of the clocks does not interrupt
    absent = np.busday_count(dates[:-1], dates[1:], weekmask=week) - 1
    has_holidays = not week.all() and absent.sum() <= _LONGEST_HOLIDAY + _HOLIDAYS * len(days)
    slots = hours.searchsorted(times - midnights)
    holes = np.diff(slots) > 1
    is_new_day = midnights[1:] != midnights[:-1]  # one may end early, but not begin late
    holes[is_new_day] = (absent > _LONGEST_HOLIDAY * has_holidays) | (slots[1:][is_new_day] > 0)

    def ahead(count: int) -> pd.Index:
        later, slot = np.divmod(slots[-1] + np.arange(1, count + 1), len(hours))
        return pd.DatetimeIndex(np.busday_offset(dates[-1], later, weekmask=week)) + hours[slot]

    return _Calendar(holes, ahead)
