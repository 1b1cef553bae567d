"""Finding the rows of a time that the user has written."""

import contextlib
import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.text import Notes, quoted
from hetcp_jax.times import dates
from hetcp_jax.times.axis import DAY, MONTH, ROW, TimeAxis, as_written, time_text

_NUMBER = r"[+-]?\d+\.?\d*([eE][+-]?\d+)?"
_ISO = re.compile(r"(-?\d{1,5})(?:-(\d\d)(?:-(\d\d)(?:[ T](\d\d):(\d\d)(?::(\d\d)(\.\d+)?)?)?)?)?", re.ASCII)
# For each part of such a date: its first and last value, and its length as written, in microseconds.
_PARTS = (
    (-99_999, 99_999, 12 * MONTH),
    (1, 12, MONTH),
    (1, 31, DAY),
    (0, 23, DAY // 24),
    (0, 59, 60 * 10**6),
    (0, 59, 10**6),
)


def between(axis: TimeAxis, start: object, end: object, date_order: str | None) -> np.ndarray:
    """Mark the labels from `start` to `end`. Both are included in full: an `end` of 2006 keeps December."""
    keep = np.ones(len(axis), bool)
    for flag, bound in (("--start", start), ("--end", end)):
        if bound is not None:
            labels, first, last = _comparable(axis, time_text(bound).strip(), flag, date_order)
            keep &= np.asarray(labels >= first if flag == "--start" else labels <= last)
    if not keep.any():
        asked = " ".join(f"--{k} {quoted(v)}" for k, v in (("start", start), ("end", end)) if v is not None)
        first, last = axis.ends
        raise ValueError(
            f"no rows are left by {asked}; the file runs from {time_text(first)} to {time_text(last)}"
        )
    return keep


def last_until(axis: TimeAxis, time: object) -> int:
    """The position of the last label up to this `time`. A midnight that is a label is no whole day."""
    moment = TimeAxis(pd.Index([time], tupleize_cols=False))
    is_moment = " " in str(time).replace("T", " ") and moment.calendar and moment.calendar == axis.calendar
    if is_moment and moment.zone is None and (same := axis.wall == moment.wall[0]).any():
        return int(np.flatnonzero(same)[-1])
    return int(np.flatnonzero(between(axis, None, time, None))[-1])


def is_among(axis: TimeAxis, number: int) -> bool:
    """Whether a whole number is one of these times, or one of their years."""
    if axis.kind in ("dates", "numbers"):
        present = axis if axis.is_timed else axis[axis.labels.notna()]
        times = present.months // 12 if axis.kind == "dates" else present.readings
        return bool(len(times) and times.min() <= number <= times.max())
    return pd.api.types.is_string_dtype(axis.labels) and str(number) in axis.labels


def first_from(axis: TimeAxis, time: object, name: str) -> int:
    """The position of the first label from this `time` on, or the length. `name` is that of the option."""
    labels, first, _ = _comparable(axis, time_text(time).strip(), name, None)
    later = np.asarray(labels >= first)
    return int(later.argmax()) if later.any() else len(axis)


def _comparable(axis: TimeAxis, text: str, flag: str, order: str | None) -> tuple[Any, object, object]:
    """The labels, and the first and last moment of a bound, in one type."""
    if axis.is_spelt and axis.labels.dtype.kind in "iuf" and re.fullmatch(r"\d{5}(\.\d*)?", text):
        return axis.labels, float(text), float(text)  # a spreadsheet's day, as the labels are
    index = axis.stamps
    if axis.kind == "labels" or (axis.labels.nlevels > 1 and text.startswith("(")):
        rows = [at for at, label in enumerate(axis.labels) if str(label) == text]
        if not rows:
            raise ValueError(
                f"{flag} {quoted(text)} is not a label of the rows, which are like {quoted(index[0])}"
            )
        return pd.RangeIndex(len(index)), rows[0], rows[-1]
    if axis.kind == "durations":
        with contextlib.suppress(ValueError):
            if not re.fullmatch(_NUMBER, text):  # which pandas would take for nanoseconds
                return index, pd.Timedelta(text), pd.Timedelta(text)
        raise ValueError(f"{flag} {quoted(text)} is no duration; write it as 90min or 2 days")
    if axis.kind == "numbers":
        numbers = axis.readings
        are_years = index.name != ROW and index.min() >= 1000 and index.max() <= 2500
        if re.fullmatch(_NUMBER, text):
            whole_year = are_years and text.isdecimal()
            return numbers, float(text), np.nextafter(float(text) + 1, 0) if whole_year else float(text)
        if not are_years:
            raise ValueError(
                f"{flag} is {quoted(text)}, but the rows are numbered {index.min()} to {index.max()}; "
                "give a number, or name a column of dates with --time"
            )
        axis = TimeAxis(dates.periods(numbers // 1, (numbers % 1 * 12 + 1.01) // 1, "M"))
    if axis.written is not None and (span := _written_span(text)):
        return axis.written, *span
    first, last = _own_period(text, axis.frequency) or _moments(text, flag, order)
    if first.tz is not None and axis.zone is None:
        raise ValueError(
            f"{flag} {quoted(text)} has a time zone and the file's times have none; leave it out"
        )
    if axis.written is not None:  # where a month may have more days than in pandas
        whole_months = last - first > pd.Timedelta(days=27)
        return axis.written, as_written(first), as_written(last) + whole_months * (31 - last.day) * DAY
    return axis.wall if first.tz is None else axis.times, first, last


def _written_span(text: str) -> tuple[int, int] | None:
    """An ISO date of any calendar, such as 0850-02-30, from its first microsecond to its last."""
    if not (match := _ISO.fullmatch(text)):
        return None
    *given, fraction = match.groups()
    parts = [(int(part), *limits) for part, limits in zip(given, _PARTS, strict=True) if part]
    if not all(low <= part <= high for part, low, high, _ in parts):
        return None
    first = parts[0][0] * parts[0][3] + sum((part - low) * length for part, low, _, length in parts[1:])
    first += round(float(fraction or 0) * 10**6)
    return first, first if fraction else first + parts[-1][3] - 1


def _own_period(text: str, frequency: str | None) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """A week or a fiscal quarter that is spelt as the labels are."""
    with contextlib.suppress(ValueError):
        if frequency and str(period := pd.Period(text.partition("/")[0], frequency)) == text:
            return period.start_time, period.end_time
    return None


def _moments(text: str, flag: str, order: str | None) -> tuple[pd.Timestamp, pd.Timestamp]:
    if re.fullmatch(r"[1-9]\d{3}", text):
        time = pd.Period(year=int(text), freq="Y")
    elif re.fullmatch(r"[\d-]{10} [\d:.]+[+-]\d\d:\d\d:\d\d", text):  # a town's own time, before zones
        time = pd.Timestamp(datetime.datetime.fromisoformat(text).astimezone(datetime.UTC))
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
