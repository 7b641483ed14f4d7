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
    options: str | None = None  # those with which `pd.to_datetime` reads the labels

    def code(self) -> str:
        """A series `y`, with these values for its labels, as a user would write that."""
        parsed = f"y.set_axis(pd.to_datetime(y.index, {self.options}))"
        return "y" if self.options is None else parsed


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
        return Times(starts, lambda times: times.to_period(labels.freq))
    if labels.inferred_type == "date":
        return Times(pd.DatetimeIndex(labels), lambda times: pd.Index(times.date), "utc=False")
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
        readings = [each for each in readings if like and each.options == like.options] or readings
    if len(readings) != 1:
        cause = "could have the day or the month first" if readings else "are no dates to pandas"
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
    for dayfirst in () if found else (False, True):
        with suppress(ValueError):
            times = pd.to_datetime(text, format="mixed", dayfirst=dayfirst)
            if times.year.min() > 1:  # which pandas gives to text with no year
                found.append(Times(times, options=f'format="mixed", dayfirst={dayfirst}'))
    if len(found) == 2 and found[0].values.equals(found[1].values):
        return found[:1]
    if len(found) == 2 and found[0].spell is pd.Index:
        ordered = [each for each in found if np.ptp([0, *np.sign(np.diff(each.values.asi8))]) < 2]
        return ordered or found
    return found


def _parsed(labels: pd.Index, spelling: str) -> Times:
    """Offsets from UTC name no zone, so such labels are read by their own clock."""
    text = labels.astype(str)
    if spelling.endswith("%z"):
        times = pd.to_datetime(text, format=(clock := spelling[:-2].rstrip()), exact=False)
        return Times(times, options=f'format="{clock}", exact=False')
    times = pd.to_datetime(text, format=spelling)

    def spell(longer: pd.Index) -> pd.Index:
        return labels.append(longer[len(labels) :].strftime(spelling).astype(labels.dtype))

    return Times(times, spell, f'format="{spelling}"')


def in_terms_of(times: pd.Index, other: pd.Index) -> pd.Index | None:
    """In the other's zone, by the clock if only one has a zone. None if their kinds differ."""
    if isinstance(times, pd.DatetimeIndex) and isinstance(other, pd.DatetimeIndex):
        if times.tz and other.tz:
            return times.tz_convert(other.tz)
        is_first = ~times.duplicated()  # of an hour that comes twice
        has_zone = times.tz or other.tz
        return times.tz_localize(other.tz, is_first, "shift_forward") if has_zone else times
    kinds = {times.dtype.kind, other.dtype.kind}
    return times if len(kinds) == 1 or kinds <= {*"iuf"} else None
