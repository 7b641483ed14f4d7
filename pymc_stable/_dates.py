"""Read labels as times. pandas parses them, and this says which of its readings holds."""

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

OR_DROP = "If the labels are not times, drop them, as by `y.to_numpy()`"
_DIGITS = r"(18|19|20)\d{4}(\d\d)?"  # a number is a month or a date only if it looks like this


class Times(NamedTuple):
    values: pd.Index  # dates, durations or numbers
    spell: Callable[[pd.Index], pd.Index] = pd.Index  # writes those, and later ones, as labels
    code: str = "y"  # a series `y` with `values` for its labels, as a user would write that
    wall: "Times | None" = None  # the same by the clock, if that has jumped between two labels


def _parsing(options: str) -> str:
    return f"y.set_axis(pd.to_datetime(y.index{options}))"


def read_times(what: str, labels: pd.Index, like: Times | None = None) -> Times:
    """Text that could be read in two ways is read as the labels of `like` were."""
    if isinstance(labels[0], tuple):
        levels = [pd.Index(level) for level in zip(*labels, strict=True) if len(set(level)) > 1]
        if len(levels) != 1:
            raise ValueError(
                f"The times of {what} have several levels. If they stack several series, give each "
                'a column, as by `y.unstack("ticker")`. If they make one time, join them in a '
                f"date. {OR_DROP}"
            )
        labels = levels[0]
    if labels.hasnans:
        raise ValueError(f"A time label of {what} is missing. Give that row its time, or drop it")
    if isinstance(labels, pd.PeriodIndex):
        starts = pd.DatetimeIndex(labels.start_time, freq=None)
        if len(labels) == 1:  # whose start does not show its length
            return Times(starts, lambda times: pd.period_range(labels[0], periods=len(times)))
        return Times(starts, lambda times: times.to_period(labels.freq), "y.to_timestamp()")
    if labels.inferred_type == "date":
        return Times(pd.DatetimeIndex(labels), lambda times: pd.Index(times.date), _parsing(""))
    if labels.inferred_type in ("string", "integer") and re.fullmatch(_DIGITS, str(labels[0])):
        with suppress(ValueError):
            return _parsed(labels, "%Y%m%d"[: len(str(labels[0])) - 2])
    if labels.dtype.kind in "iufmM":
        return Times(labels)
    if labels.inferred_type == "string" and labels.str.isdigit().all():
        return Times(labels.astype(int), lambda numbers: numbers.astype(str))
    with warnings.catch_warnings(action="ignore"):  # that pandas had to guess
        readings = _readings(labels.astype(str))
    if len(readings) > 1:
        readings = [each for each in readings if like and each.code == like.code] or readings
    if len(readings) != 1:
        cause = (
            "could have the day or the month first, or the year"
            if readings
            else "are no dates to pandas (if time runs across a table, give `y.T`)"
        )
        raise ValueError(
            f"The times of {what}, such as {labels[0]!r}, {cause}. Parse them with their format, "
            f'as by `y.set_axis(pd.to_datetime(y.index, format="%d/%m/%Y"))`. {OR_DROP}'
        )
    return readings[0]


def _readings(text: pd.Index) -> list[Times]:
    """Those that differ. With no format pandas reads each label alone, so their order must tell."""
    found: list[Times] = []
    for dayfirst in (False, True):
        spelling = guess_datetime_format(text[0], dayfirst) or ""
        with suppress(ValueError):
            found += [_parsed(text, spelling)] if spelling else []
        if "%Y" in spelling[:3]:  # nobody puts the day between the year and the month
            break
    if found:
        return found[:1] if found[0].values.equals(found[-1].values) else found
    for first in (None, "dayfirst", "yearfirst")[: 2 if re.search("[a-z]", text[0]) else 3]:
        with suppress(ValueError):
            times = pd.to_datetime(text, format="mixed", **{first: True} if first else {})
            is_dated = times.year.min() > 1  # which pandas gives to text with no year
            if is_dated and not any(times.equals(each.values) for each in found):
                options = ', format="mixed"' + f", {first}=True" * bool(first)
                found.append(Times(times, code=_parsing(options)))
    return [each for each in found if np.ptp([0, *np.sign(np.diff(each.values.asi8))]) < 2] or found


def _parsed(labels: pd.Index, spelling: str) -> Times:
    """Offsets from UTC name no zone. Their own clock serves, unless it jumps between two labels."""
    text = labels.astype(str)
    if spelling.endswith("%z"):
        wall = pd.to_datetime(text, format=(clock := spelling[:-2].rstrip()), exact=False)
        local = Times(wall, code=_parsing(f', format="{clock}", exact=False'))
        utc = pd.to_datetime(text, format=spelling, utc=True)
        steps = abs(utc[1:] - utc[:-1])
        is_broken = ((steps != abs(wall[1:] - wall[:-1])) & (steps < pd.Timedelta(hours=12))).any()
        return Times(utc, code=_parsing(", utc=True"), wall=local) if is_broken else local
    times = pd.to_datetime(text, format=spelling)

    def spell(longer: pd.Index) -> pd.Index:
        return labels.append(longer[len(labels) :].strftime(spelling).astype(labels.dtype))

    return Times(times, spell, _parsing(f', format="{spelling}"'))


def in_terms_of(times: pd.Index, other: pd.Index) -> pd.Index | None:
    """In the other's zone, or None if their kinds differ. With none, they may be local or UTC."""
    if isinstance(times, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex):
        if times.tz and other.tz:
            return times.tz_convert(other.tz)
        if not (times.tz or other.tz):
            return times
        is_first = ~times.duplicated()  # of an hour that comes twice
        by_clock = times.tz_localize(other.tz, is_first, "shift_forward")
        in_utc = (times if times.tz else times.tz_localize("UTC")).tz_convert(other.tz)
        fits = [
            each.isin(other).sum() + each.hour.isin(other.hour).sum() for each in (by_clock, in_utc)
        ]
        return in_utc if fits[1] > fits[0] else by_clock
    kinds = {times.dtype.kind, other.dtype.kind}
    return times if len(kinds) == 1 or kinds <= {*"iuf"} else None
