"""Putting rows in time order, and keeping those between two times."""

import re

import numpy as np
import pandas as pd

from hetcp_jax.files import dates
from hetcp_jax.files.notes import Notes, quoted
from hetcp_jax.inputs import clock
from hetcp_jax.inputs.stamps import time_text


def in_order(index: pd.Index, groups: np.ndarray, notes: Notes) -> np.ndarray:
    """The order of the rows by group and then by time. Rows that share a time stay as they were recorded."""
    as_written = np.argsort(groups, kind="stable")
    newest_first = len(groups) - 1 - np.argsort(groups[::-1], kind="stable")
    if _runs_forward(index[as_written], groups[as_written]):
        return as_written
    reverse = _runs_forward(index[newest_first], groups[newest_first])
    notes.add(f"the rows were {'newest first' if reverse else 'out of order'}, and are now in time order")
    return newest_first if reverse else np.lexsort((_numeric(index), groups))


def _numeric(index: pd.Index) -> np.ndarray:
    is_clock = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    return index.asi8 if is_clock else index.to_numpy()


def _runs_forward(index: pd.Index, groups: np.ndarray) -> bool:
    times = _numeric(index)
    back = 1 + np.flatnonzero((times[1:] < times[:-1]) & (groups[1:] == groups[:-1]))
    return not len(back) or clock.went_back(index, back, groups)


def between(index: pd.Index, start: object, end: object, date_order: str | None) -> np.ndarray:
    """Mark the labels from `start` to `end`. Both are included in full: an `end` of 2006 keeps December."""
    keep = np.ones(len(index), bool)
    for flag, bound in (("--start", start), ("--end", end)):
        if bound is not None:
            labels, first, last = _comparable(index, time_text(bound).strip(), flag, date_order)
            keep &= np.asarray(labels >= first if flag == "--start" else labels <= last)
    if not keep.any():
        asked = " ".join(f"--{k} {quoted(v)}" for k, v in (("start", start), ("end", end)) if v is not None)
        first, last = (index[0], index[-1]) if _is_text(index) else (index.min(), index.max())
        raise ValueError(
            f"no rows are left by {asked}; the file runs from {time_text(first)} to {time_text(last)}"
        )
    return keep


def is_among(index: pd.Index, number: int) -> bool:
    """Whether a whole number is one of these times, or one of their years."""
    times = index.year if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) else index
    if times.dtype.kind in "iuf":
        return bool(times.min() <= number <= times.max())
    return _is_text(index) and str(number) in index


def first_from(index: pd.Index, time: object, name: str) -> int:
    """The position of the first label from this `time` on, or the length. `name` is that of the option."""
    text = time_text(time).strip()
    # The dates of Python and of cftime sort as their text does.
    if index.dtype == object and all(hasattr(label, "toordinal") for label in index):
        if not re.fullmatch(r"\d{4}(-\d\d){0,2}([ T][\d:.+-]+)?", text):
            raise ValueError(f"{name} {quoted(text)} is not a clear date; write it as 2008-03 or 2008-03-20")
        later = np.array([str(label) for label in index]) >= text.replace("T", " ").removesuffix(" 00:00:00")
    elif isinstance(index, pd.TimedeltaIndex):
        later = np.asarray(index >= pd.Timedelta(text))
    else:
        try:
            labels, first, _ = _comparable(index, text, name, None)
        except (AttributeError, TypeError):
            raise ValueError(
                f"{name} is {quoted(text)}, but the rows have no such times; give a position"
            ) from None
        later = np.asarray(labels >= first)
    return int(later.argmax()) if later.any() else len(index)


def _is_text(index: pd.Index) -> bool:
    return pd.api.types.is_string_dtype(index)


def _comparable(index: pd.Index, text: str, flag: str, order: str | None) -> tuple[pd.Index, object, object]:
    """The labels, and the first and last moment of a bound, in one type."""
    if _is_text(index):
        rows = np.flatnonzero(index == text)
        if not len(rows):
            raise ValueError(
                f"{flag} {quoted(text)} is not a label of the rows, which are like {quoted(index[0])}"
            )
        return pd.RangeIndex(len(index)), rows[0], rows[-1]
    if pd.api.types.is_numeric_dtype(index):
        are_years = index.name != "row" and index.min() >= 1000 and index.max() <= 2500
        if re.fullmatch(r"[+-]?\d+\.?\d*([eE][+-]?\d+)?", text):
            whole_year = are_years and text.isdecimal()
            return index, float(text), np.nextafter(float(text) + 1, 0) if whole_year else float(text)
        if not are_years:
            raise ValueError(
                f"{flag} is {quoted(text)}, but the rows are numbered {index.min()} to {index.max()}; "
                "give a number, or name a column of dates with --time"
            )
        index = dates.periods(index.to_numpy() // 1, (index.to_numpy() % 1 * 12 + 1.01) // 1, "M")
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    first, last = _moments(text, flag, order)
    if first.tz is None:
        return index.tz_localize(None), first, last
    if index.tz is None:
        raise ValueError(
            f"{flag} {quoted(text)} has a time zone and the file's times have none; leave it out"
        )
    return index, first, last


def _moments(text: str, flag: str, order: str | None) -> tuple[pd.Timestamp, pd.Timestamp]:
    if re.fullmatch(r"[1-9]\d{3}", text):
        time = pd.Period(year=int(text), freq="Y")
    else:
        spelt = re.sub(r"^(\d{4})(\d\d)(\d\d)?$", r"\1-\2-\3", text).rstrip("-")
        try:
            time = dates.parse([spelt], order, lambda _: flag, Notes())[0]
        except ValueError:
            raise ValueError(
                f"{flag} {quoted(text)} is not a clear date; write it as 2008, 2008Q1, 2008-03 or 2008-03-20"
            ) from None
    if isinstance(time, pd.Period):
        return time.start_time, time.end_time
    hour = re.search(r"\d:\d\d(:\d\d(\.)?)?", text)
    unit = "D" if not hour else "min" if not hour[1] else "s" if not hour[2] else None
    return time, time + pd.Timedelta(1, unit) - pd.Timedelta(1, "us") if unit else time
