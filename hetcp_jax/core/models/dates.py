"""Where a day stands in its week, month and year. Days count from 1970, in arrays of NumPy or of JAX."""

from typing import Any, NamedTuple

import numpy as np

YEAR = 365
"""The places in a year. It starts with March, so that a leap day is its last, and shares a place."""

_EPOCH = 719_468  # days since the 1st of March of the year 0

# The classes of each table: weekdays, days from the start of the month and from its end, and the same in
# working days.
_TABLES = 7, 31, 5, 3, 3
WEEKDAYS, CLASSES = _TABLES[0], sum(_TABLES)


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


def day_classes(days: Any) -> Any:
    """For each table, along a new first axis, the class of each day; or `CLASSES` where it has none."""
    xp, year = days.__array_namespace__(), _year_of(days)
    new_year = _new_year(year)
    # From March on, every five months have 153 days, and long and short ones take turns.
    month = (5 * (days - new_year) + 2) // 153
    first, following = (new_year + (153 * count + 2) // 5 for count in (month, month + 1))
    following = xp.minimum(following, _new_year(year + 1))
    weekday, worked = (days + 3) % 7, _working_days_before(days)
    working = worked - _working_days_before(first), _working_days_before(following) - worked - 1
    ranks = weekday, days - first, following - days - 1, *(xp.where(weekday < 5, r, CLASSES) for r in working)
    offsets = np.cumsum([0, *_TABLES[:-1]]).tolist()
    return xp.stack(
        [
            xp.where(rank < size, rank + at, CLASSES)
            for rank, size, at in zip(ranks, _TABLES, offsets, strict=True)
        ]
    )


class Days(NamedTuple):
    """Series with the same days share this."""

    numbers: Any
    classes: Any
    slots: Any

    @classmethod
    def of(cls, days: Any) -> "Days":
        return cls(days, day_classes(days), yearly_slots(days))
