"""Where a day stands in its week, month and year. Days count from 1970, in arrays of NumPy or of JAX."""

from typing import Any, NamedTuple

import numpy as np

YEAR = 365
"""The places in a year. It starts with March, so that a leap day is its last, and shares a place."""

_EPOCH = 719_468  # days since the 1st of March of the year 0

DATES, WEEKDAYS, _LAST, _SHORTEST_MONTH = 31, 7, 5, 28
# The classes of each table: the day of the month, the weekday, the last days of the month, and its first and
# last working days.
_TABLES = DATES, WEEKDAYS, _LAST, 3, 3
WEEK = slice(DATES, DATES + WEEKDAYS)
"""The classes that are weekdays."""
# Until its last days, the length of a month does not matter.
_EARLY = DATES - _LAST
KINDS = WEEKDAYS * (_EARLY + _LAST * (DATES - _SHORTEST_MONTH + 1))


def _new_year(year: Any) -> Any:
    return 365 * year + year // 4 - year // 100 + year // 400 - _EPOCH


def _year_of(days: Any) -> Any:
    guess = (days + _EPOCH) * 400 // 146_097  # at most one too low
    return guess + (days >= _new_year(guess + 1)).astype(days.dtype)


def yearly_slots(days: Any) -> Any:
    """A count of days in which every year has `YEAR` of them."""
    year = _year_of(days)
    return YEAR * year + (days - _new_year(year)).clip(0, YEAR - 1)


def _working_days_before(days: Any) -> Any:
    since_monday = days + 3
    return since_monday // 7 * 5 + (since_monday % 7).clip(0, 5)


def day_kinds(days: Any) -> Any:
    """A number below `KINDS` for the weekday and the place in the month, which settle a day's classes."""
    xp, year = days.__array_namespace__(), _year_of(days)
    new_year = _new_year(year)
    # From March on, every five months have 153 days, and long and short ones take turns.
    month = (5 * (days - new_year) + 2) // 153
    first, following = (new_year + (153 * count + 2) // 5 for count in (month, month + 1))
    following = xp.minimum(following, _new_year(year + 1))
    left = following - days - 1
    late = _EARLY + _LAST * (following - first - _SHORTEST_MONTH) + left
    return WEEKDAYS * xp.where(left < _LAST, late, days - first) + (days + 3) % WEEKDAYS


def _design() -> np.ndarray:
    place, weekday = divmod(np.arange(KINDS), WEEKDAYS)
    extra, left = divmod(place - _EARLY, _LAST)
    since = np.where(place < _EARLY, place, _SHORTEST_MONTH + extra - left - 1)
    left, day = np.where(place < _EARLY, _LAST, left), weekday - 3
    worked = _working_days_before(day)
    working = worked - _working_days_before(day - since), _working_days_before(day + left + 1) - worked - 1
    ranks = since, weekday, left, *(np.where(weekday < 5, rank, -1) for rank in working)
    return np.hstack([rank[:, None] == np.arange(size) for rank, size in zip(ranks, _TABLES, strict=True)])


DESIGN = _design()
"""Whether each kind of day belongs to each class."""


class Days(NamedTuple):
    """Series with the same days share this."""

    numbers: Any
    kinds: Any
    slots: Any

    @classmethod
    def of(cls, days: Any) -> "Days":
        return cls(days, day_kinds(days), yearly_slots(days))
