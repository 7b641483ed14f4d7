"""The calendar of a series' times: whether they keep to it, and how they go on."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_stable._dates import OR_DROP, Times, in_terms_of
from pymc_stable._types import Array, Mask
from pymc_stable._validation import warn

# In working days. Exchanges close for about a week at the lunar new year, and longer in a crisis.
_LONGEST_HOLIDAY, _LONGEST_CLOSURE = 7, 30
_HOLIDAYS = 0.12  # the largest share of the working days that are holidays
_WOBBLE = 6  # days by which a monthly date may stray, to keep to a working day
_FOR_UNEVEN_TIMES = (
    ", or give the shocks a sigma for each step. A StateSpace also takes a transition for each: "
    "see docs/tracking.md and notebooks/9_tracking.ipynb"
)
_DAY, _HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)


class _Calendar(NamedTuple):
    skipped: Array  # steps, between each label and the next
    ahead: Callable[[int], pd.Index]  # gives that many labels after the last
    fill: str | None = None  # the method with which pandas puts NaN in the holes
    is_holiday: Mask | bool = False
    may_be_closure: Mask | bool = False
    clocks_change: Mask | bool = False


def check_order(what: str, times: Times, *, may_repeat: bool = True) -> None:
    """Nothing is sorted, since the user's other arrays have no labels to follow."""
    values, y = times.values, times.code
    is_sorted = values.is_monotonic_increasing
    at = 0 if is_sorted else int(np.argmax(values[1:] < values[:-1]))
    if not is_sorted and values.dtype.kind in "iu" and values.min() < 1000:
        raise ValueError(
            f"The row numbers of {what} run backwards, from {values[at]} to {values[at + 1]}. If "
            "its rows are in order of time, oldest first, number them anew, as by "
            "`y.reset_index(drop=True)`. If not, sort them first, and unstack any stacked series"
        )
    if values.has_duplicates and not (may_repeat and is_sorted):
        raise ValueError(
            f"The times of {what} repeat {values[values.duplicated()][0]}. If several series are "
            'stacked, give each a column, as by `.pivot(columns="ticker")`. Otherwise keep one row '
            f"for each time, in order, as by `{y}.groupby(level=0).mean()`. {OR_DROP}"
        )
    if not is_sorted:
        raise ValueError(
            f"The times of {what} run backwards, from {values[at]} to {values[at + 1]}. Sort them, "
            f"oldest first, as by `{y}.sort_index()` (in xarray sortby, and in Polars sort), and "
            f"any regressors with them. {OR_DROP}"
        )


def check_steps(
    what: str, times: Times, periods: Sequence[float], may_be_uneven: bool | None, new: int = 0
) -> None:
    """Each time must be one step after the last. Those from `new` on came after the fit.

    `may_be_uneven` is None for a kind of model that has no way to allow for uneven steps.
    """
    times = (periods and times.wall) or times
    check_order(what, times, may_repeat=bool(may_be_uneven) and not periods)
    values, y = times.values, times.code
    if len(values) < 3 or (may_be_uneven and not periods):
        return
    if periods and getattr(getattr(values, "freq", None), "holidays", None):
        values = pd.DatetimeIndex(values, freq=None)
    calendar = _calendar(values)
    fill = f"`{y}{calendar.fill}`" if calendar.fill else "reindexing it to a list of all the times"

    def place(faults: Mask) -> str:
        return f"from {values[faults.argmax()]} to {values[faults.argmax() + 1]}"

    for period in periods:
        if (slips := ~np.isclose(np.cos(2 * np.pi * calendar.skipped / period), 1, 0)).any():
            raise ValueError(
                f"A season needs every step, but {what} skips {place(slips)}, as for a holiday, so "
                f"its season of {period:g} would slip. Put NaN in the holes, as by {fill}"
            )
        cycle = period * _usual_step(values) if np.any(calendar.clocks_change) else _HOUR
        if cycle > _HOUR and not (cycle % _DAY and _DAY % cycle):
            raise ValueError(
                f"The clocks change {place(np.array(calendar.clocks_change))}, so the season "
                f"of {period:g} in {what} would slip. If it follows the clock, drop the zone: "
                f"`{y}.tz_localize(None){calendar.fill}`. If it follows "
                f'the sun, use `{y}.tz_convert("UTC")`'
            )
    holes = (calendar.skipped != 0) & ~np.array(calendar.is_holiday) & (not may_be_uneven)
    refused = holes & ~(calendar.may_be_closure & (np.arange(1, len(values)) < (new or np.inf)))
    if refused.any():
        raise ValueError(
            f"The times of {what} have holes or uneven steps ({refused.sum()}), first "
            f"{place(refused)}, but the model takes each row to be one step after the last. Put "
            f"NaN at the absent times, as by {fill}"
            + _FOR_UNEVEN_TIMES * (may_be_uneven is not None)
            + f". If the clocks changed there, give the times their own zone. {OR_DROP}"
        )
    if holes.any() and not new:
        warn(
            f"The times of {what} have holes ({holes.sum()}), first {place(holes)}, which count "
            f"as days when the market was closed. If values are missing, mark them by {fill}"
        )


def continued(times: pd.Index, count: int) -> pd.Index:
    """Add so many, by their calendar. After a lone date they are days."""
    if len(distinct := times.unique()) == 1 and not getattr(times, "freq", None):
        distinct = (distinct - (_DAY if times.dtype.kind in "mM" else 1)).append(distinct)
    return times.append(_calendar(distinct).ahead(count)) if count else times


def _calendar(times: pd.Index) -> _Calendar:
    """Of increasing times or numbers. All but a step of under a day follow the wall clock."""
    if not isinstance(times, pd.DatetimeIndex):
        return _even(times)
    wall = _wall_clock(times)
    by_day = wall if len(wall) < 2 or _usual_step(wall) >= _DAY else times
    frequency = times.freq or pd.DatetimeIndex(by_day.array, freq="infer").freq
    if isinstance(frequency, pd.offsets.Tick) and not isinstance(frequency, pd.offsets.Day):
        calendar = None
    elif not times.freq and (found := _monthly(wall)):  # pandas takes three months for 31 days each
        calendar = found
    elif frequency or (frequency := _twice_a_month(wall)):  # pandas may infer in spite of holes
        places = pd.date_range(wall[0], wall[-1], freq=frequency).searchsorted(wall)
        calendar = _Calendar(
            np.diff(places).clip(1) - 1,
            lambda count: pd.date_range(wall[-1], periods=count + 1, freq=frequency)[1:],
            f'.asfreq("{pd.tseries.frequencies.to_offset(frequency).freqstr}")',
        )
    else:
        calendar = _even(wall) if _usual_step(wall) > 1.5 * _DAY else _working_hours(wall)
    if calendar is None:
        even, on_the_wall = _even(times), wall[1:] - wall[:-1]
        is_moved = (on_the_wall != times[1:] - times[:-1]) & (on_the_wall != _usual_step(times))
        return even._replace(clocks_change=is_moved & (_usual_step(times) < _DAY))
    return calendar._replace(
        ahead=lambda n: in_terms_of(calendar.ahead(n).as_unit(times.unit), times)
    )


def _wall_clock(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Days keep one hour, though a change of the clocks in another zone may have moved it."""
    wall = times.tz_localize(None)
    strays = (wall - wall[-1] + _DAY / 2) % _DAY - _DAY / 2
    if abs(strays).max() > 4 * _HOUR or (wall - strays).has_duplicates:
        return wall
    return wall - strays + strays[-3:].sort_values()[len(strays[-3:]) // 2]


def _usual_step(times: pd.Index) -> pd.Timedelta:
    if isinstance(frequency := getattr(times, "freq", None), pd.offsets.Tick):
        return pd.Timedelta(frequency)
    return (times[1:] - times[:-1]).sort_values()[(len(times) - 2) // 2]


def _even(times: pd.Index) -> _Calendar:
    step = _usual_step(times)
    ratios = np.asarray((times[1:] - times[:-1]) / step)
    return _Calendar(
        np.trunc(ratios - 1 + np.sign(ratios - 1) / 2),
        lambda count: times[-1] + pd.Index(np.arange(1, count + 1)) * step,
        _filling(times, step),
    )


def _filling(times: pd.Index, step: pd.Timedelta) -> str | None:
    if times.dtype.kind not in "mM":
        return (
            f".reindex(range({times[0]}, {times[-1] + 1}, {step}))"
            if times.dtype.kind in "iu"
            else None
        )
    days, rule = step / _DAY, pd.tseries.frequencies.to_offset(step).freqstr
    if times.dtype.kind == "M" and days > 28:
        rule = f"{round(days / 30.4)}MS"
    elif times.dtype.kind == "M" and days % 1 == 0:
        rule = f"{days:.0f}D" if days % 7 else f"{days / 7:.0f}W"
    return f'.resample("{rule}").mean()'


def _twice_a_month(times: pd.DatetimeIndex) -> str | None:
    """pandas does not infer these."""
    middle, ends = times.day == 15, {"SMS": times.day == 1, "SME": times.is_month_end}
    fitting = (rule for rule, end in ends.items() if (middle | end).all() and end.any())
    return next(fitting, None) if middle.any() and len(times) > 2 else None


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

    rule = f"{step}M{'E' if usual == 31 else 'S'}"
    return _Calendar(np.diff(months) / step - 1, ahead, f'.resample("{rule}").mean()')


def _working_hours(times: pd.DatetimeIndex) -> _Calendar | None:
    """The same times in each week, but for holidays and a rare extra day."""
    midnights = times.normalize()
    hours, days = (times - midnights).unique().sort_values(), midnights.unique()
    if len(days) < 2 or len(times) < 1.5 * len(hours):
        return None
    dates, slots = midnights.values.astype("datetime64[D]"), hours.searchsorted(times - midnights)
    counts, is_open = np.bincount(days.day_of_week, minlength=7), np.zeros((7, len(hours)), bool)
    is_open[times.day_of_week, slots] = True
    is_open[4 * counts <= counts.max()] = False
    if len(days) < 14:  # too few to show each day's hours
        is_open[is_open.any(axis=1)] = True
    if len(days) < 10:  # or the week, unless they are plainly Monday to Friday
        is_plain = not counts[5:].any() and np.busday_count(dates[0], dates[-1]) <= len(days)
        is_open[: 5 if is_plain else 7] = True
    week, night = is_open.any(axis=1), (hours[1:].append(hours[:1] + _DAY) - hours).max()
    if week.all() and len(hours) > 1 and night < 1.5 * _usual_step(times):
        return None  # round the clock, which a change of the clocks does not interrupt
    monday = midnights[0] - times[0].day_of_week * _DAY
    places = (
        (midnights - monday).days // 7 * is_open.sum()
        + is_open.cumsum()[times.day_of_week * len(hours) + slots]
        - 1
    )
    passed, is_new_day = (
        np.busday_count(dates[:-1], dates[1:], weekmask=week),
        dates[1:] > dates[:-1],
    )
    is_prompt = slots[1:] <= is_open.argmax(axis=1)[times.day_of_week[1:]]  # but it may end early
    has_holidays = (passed - 1).clip(0).sum() <= _LONGEST_HOLIDAY + _HOLIDAYS * len(days)

    def ahead(count: int) -> pd.Index:
        weeks, place = np.divmod(places[-1] + np.arange(1, count + 1), is_open.sum())
        day, slot = (each[place] for each in is_open.nonzero())
        return monday + pd.to_timedelta(7 * weeks + day, "D") + hours[slot]

    names = " ".join(np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])[week])
    rule = {"Mon Tue Wed Thu Fri": '"B"'}.get(
        names, '"D"' if week.all() else f'pd.offsets.CDay(weekmask="{names}")'
    )
    return _Calendar(
        np.diff(places) - 1,
        ahead,
        f".resample({rule}).mean()" if len(hours) == 1 else None,
        is_new_day
        & is_prompt
        & (passed <= 1 + _LONGEST_HOLIDAY * (has_holidays and not week.all())),
        is_new_day & (passed <= 1 + _LONGEST_CLOSURE) & (not week.all()),
    )
