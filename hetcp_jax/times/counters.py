"""Columns of numbers that are really time: years, row numbers, YYYYMM, day numbers and Unix time."""

import re

import numpy as np
import pandas as pd

from hetcp_jax.text import Notes, quoted
from hetcp_jax.times import dates, spellings

YEARS = (1000, 2500)
_SERIAL_DAYS = (367, 80_000)  # a spreadsheet's count of days, from 1901 to 2119
_SERIAL_1970 = 25_569
_RECENT_DAYS = (_SERIAL_1970, 55_000)  # to 2050
_SPANS = (["period"], ["ds"], ["week", "ending"], ["week", "starting"])
_EPOCH_SECONDS = (1e8, 5e9)  # 1973 to 2128
_PACKED = {4: "%Y%m%d", 6: "%Y%m%d%H", 8: "%Y%m%d%H%M", 10: "%Y%m%d%H%M%S"}  # by digits after the year


def within(values: np.ndarray, bounds: tuple[float, float]) -> bool:
    return bool(len(values) and values.min() >= bounds[0] and values.max() <= bounds[1])


def could_be_named(name: str) -> bool:
    """Whether a name speaks of time or of counting in any way."""
    words = spellings.words(name)
    is_counter = (
        " ".join(words) in spellings.COUNTER_WORDS or words in _SPANS or {"stamp", "decimal"} & {*words}
    )
    return bool(is_counter) or spellings.names_time(name) or bool(spellings.date_part(name))


def counts_time(name: str, values: np.ndarray, is_first: bool) -> bool:
    """Whether name and values agree that a column is no series: "time" may be a duration, "index" a price."""
    if len(values) < 2 or not (np.abs(values) < 2**63).all():
        return False
    words = spellings.words(name)
    whole, years = _is_whole(values), within(values, YEARS)
    steps = np.diff(values)
    strict = bool((steps > 0).all() or (steps < 0).all())
    distinct, repeats = np.unique(values, return_counts=True)
    gaps = np.diff(distinct)
    even = len(gaps) > 1 and np.allclose(gaps, gaps[0], rtol=0.02, atol=0)
    complete = even and len(set(repeats)) == 1  # every step once, or once in each group of a long table
    if is_serial(name, values):
        return True
    if spellings.names_time(name):
        alone = len(words) == 1
        if alone and words[0] in spellings.DATE_WORDS:
            return True
        if words[-1] in spellings.DATE_WORDS and within(values, _SERIAL_DAYS) and "to" not in words:
            return True
        if years and (alone or whole) and not spellings.PARTS["year"].isdisjoint(words):
            return True
        rising = alone and len(gaps) > 1 and bool((steps >= 0).all())
        leading = is_first and not any(map(str.isdigit, name))  # not a maturity, such as "10 year"
        # Each step once in any order, though a few are absent. But weeks and days start again.
        once = alone and len(gaps) > 8 and repeats.max() == 1 and (years or not spellings.divides_time(name))
        if once and np.isclose(gaps, gaps.min()).mean() > 0.8:
            return True
        return complete or rising or (strict and (alone or leading)) or unpacked(values) is not None
    if whole and complete and " ".join(words) in spellings.COUNTER_WORDS and (words or is_first):
        return True
    if whole and strict and even and gaps[0] == 1:
        return is_first or years or distinct[0] in (0, 1)
    # Years with a few left out are still years, and so are their fractions.
    step = np.median(gaps) if len(gaps) else np.inf
    if years and strict and step <= 1 and len(gaps) > 1 and np.mean(np.abs(gaps / step - 1) < 0.15) > 0.8:
        return True
    if not is_first:
        return False
    if not name and strict and (even or whole):
        return True
    annual = whole and step == 1 and (strict or (not name and bool((steps >= 0).all())))
    return bool(years and (complete or annual)) or (len(gaps) > 2 and unpacked(values) is not None)


def look_like_dates(values: np.ndarray) -> bool:
    return within(values, YEARS) or (len(values) > 0 and unpacked(values) is not None)


def is_serial(name: str, values: np.ndarray) -> bool:
    """Whether numbers are a spreadsheet's dates. Under a vaguer heading than "date" they must be recent."""
    words = spellings.words(name)
    if not {"timestamp", "stamp"}.isdisjoint(words):  # whole ones count ticks
        return within(values, _RECENT_DAYS) and not _is_whole(values)
    if not spellings.DATE_WORDS.isdisjoint(words):
        return "to" not in words and within(values, _SERIAL_DAYS) and values.max() > YEARS[1]
    is_span = spellings.date_part(name) in ("day", "week", "month", "quarter") or words in _SPANS
    return is_span and within(values, _RECENT_DAYS)


def serial_dates(values: np.ndarray) -> pd.Index:
    return pd.to_datetime(np.round((values - _SERIAL_1970) * 86_400.0).astype(np.int64), unit="s")


def to_index(name: str, values: np.ndarray, notes: Notes) -> pd.Index:
    """The dates that the numbers encode, or else the numbers themselves."""
    if (index := unpacked(values)) is not None:
        return index
    if is_serial(name, values):
        index = serial_dates(values)
        notes.add(f"read {quoted(name)} as a spreadsheet's day numbers: {values[0]:g} is {index[0]:%Y-%m-%d}")
        return index
    numbers = values.astype(np.int64) if _is_whole(values) else values
    for unit, scale in {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
        if spellings.names_time(name) and within(values / scale, _EPOCH_SECONDS):
            notes.add(f"read {quoted(name)} as Unix time in {unit}")
            return pd.to_datetime(numbers, unit=unit, utc=True)
    if numbers.dtype.kind == "f" and within(values, YEARS):
        # Adding up twelfths leaves 1991.124999999999. Six decimals are half a minute.
        rounded = values.round(6)
        return pd.Index(rounded if len(np.unique(rounded)) == len(np.unique(values)) else values)
    return pd.Index(numbers)


def restates(values: np.ndarray, index: pd.Index) -> bool:
    """Whether a number for each of the times `index` is only its year, month or decimal year."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        if len(np.unique(values)) > 2 and (values == index.month).all():
            return True
        years = (index.year + (index.month - 0.5) / 12).to_numpy()
    elif pd.api.types.is_numeric_dtype(index):
        years = index.to_numpy()
    else:
        return False
    in_order = values[np.lexsort((values, index.argsort().argsort() if index.is_unique else years))]
    moves = within(values, YEARS) and np.ptp(values) > 0
    return bool(moves and (np.abs(values - years) < 1.25).all() and (np.diff(in_order) >= 0).all())


def dotted_months(cells: np.ndarray) -> pd.Index | None:
    """Read a column such as 12.1999, 01.2000, which would sort wrongly as numbers."""
    if not all(re.fullmatch(r"(0?[1-9]|1[0-2])\.(1[89]|20)[0-9]{2}", cell) for cell in cells):
        return None
    months, years = np.array([cell.split(".") for cell in cells], int).T
    return dates.periods(years, months, "M")


def _is_whole(values: np.ndarray) -> bool:
    return bool((values == np.round(values)).all() and np.abs(values).max() < 2**63)


def unpacked(values: np.ndarray) -> pd.Index | None:
    """Read the numbers as YYYYMM, or YYYYMMDD with or without a clock, if all of them can be."""
    if not _is_whole(values):
        return None
    if within(values / 100, (1600, 2200)) and within(values % 100, (1, 12)):
        return dates.periods(values // 100, values % 100, "M")
    for digits, pattern in _PACKED.items():
        if within(values / 10**digits, (1700, 2200)):
            index = pd.to_datetime(values.astype(np.int64).astype(str), format=pattern, errors="coerce")
            return None if index.hasnans else index
    return None
