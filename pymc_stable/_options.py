"""Checks on the options of estimators and steps."""

from numbers import Integral


def checked_count(name: str, value: object) -> int:
    """Return `value` as an int, or raise unless it is a whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be an integer of at least 1; got {value!r}.")
    return int(value)
