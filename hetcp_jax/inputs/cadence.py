"""The time of each value in steps of the usual spacing, and the periods that the calendar suggests."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hetcp_jax.core.models.season import MOST_PERIODS

_DAYS_IN_A_YEAR = 365.2425
# The calendars of cftime whose years have another length.
_YEAR_LENGTHS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0, "julian": 365.25}
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_MONTHS = {1: "month", 3: "quarter", 12: "year"}
# Times this near to a grid of steps are on it: decimal years are rounded, and scheduled jobs start late.
_JITTER = 0.2
# With more repeated times than this, the order of the rows says more than their times.
_MOST_REPEATS = 0.1
# A repeated time is moved on by this share of a step, so that a line through the two has a slope.
_NUDGE = 1e-3
# Numbers in this range with steps of less than a year are taken for decimal years.
_YEARS = (1500, 2500)

Scale = Literal["position", "number", "second", "workday", "month"]


def _dates(index: pd.Index) -> pd.DatetimeIndex | None:
    """Local wall times, which is what daily cycles follow."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype == object and len(index) and all(isinstance(label, datetime.date) for label in index):
        wall = [
            label.replace(tzinfo=None) if isinstance(label, datetime.datetime) else label for label in index
        ]
        return pd.DatetimeIndex(np.array(wall, "datetime64[us]"))
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else None


def _calendar(index: pd.Index) -> str | None:
    """The calendar of an index of cftime's dates, which are known by what they have."""
    if index.dtype != object or not all(hasattr(label, "toordinal") for label in index):
        return None
    calendars = {getattr(label, "calendar", None) for label in index}
    return calendars.pop() or None if len(calendars) == 1 else None


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are dates or durations."""
    return isinstance(index, pd.TimedeltaIndex) or _dates(index) is not None or _calendar(index) is not None


def _readings(index: pd.Index, scale: Scale) -> np.ndarray:
    if isinstance(index, pd.TimedeltaIndex):
        return index.total_seconds().to_numpy(np.float64)
    if _calendar(index):
        if scale == "month":
            return np.array([12.0 * date.year + date.month for date in index])
        parts = [(d.toordinal(), d.hour, d.minute, d.second + d.microsecond / 1e6) for d in index]
        return np.array(parts) @ [_SECONDS[unit] for unit in ("day", "hour", "minute", "second")]
    dates = _dates(index)
    if dates is None:
        return index.to_numpy(np.float64)
    if scale == "month":
        return (12 * dates.year + dates.month).to_numpy(np.float64)
    if scale == "workday":
        return np.busday_count(np.datetime64(0, "D"), dates.to_numpy("datetime64[D]")).astype(np.float64)
    return (dates.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _by_months(index: pd.Index) -> bool:
    """Whether dates keep their place in the month. Even steps in days, such as six weeks, do not."""
    months, seconds = _readings(index, "month"), _readings(index, "second")
    places = 12 * seconds / (_SECONDS["day"] * _year(index)) - months
    even = not _calendar(index) and np.ptp(np.diff(seconds)) == 0
    return bool(np.all(np.diff(months) > 0) and np.ptp(places) < 0.5 and not even)


def _year(index: pd.Index) -> float:
    return _YEAR_LENGTHS.get(_calendar(index) or "", _DAYS_IN_A_YEAR)


def instants(index: pd.Index | None) -> np.ndarray | None:
    """Numbers that order the labels in time whatever their zone; None unless they are times.

    Whole numbers that start at 0 or 1 count rows, as those of every new Series do.
    """
    if index is None or not len(index) or isinstance(index, pd.MultiIndex) or index.hasnans:
        return None
    if index.dtype.kind in "iuf":
        return None if index.dtype.kind != "f" and index[0] in (0, 1) else index.to_numpy(np.float64)
    if getattr(index[0], "tzinfo", None) is not None:
        index = pd.to_datetime(index, utc=True)
    return _readings(index, "second") if is_dated(index) else None


def in_zone_of(index: pd.Index, like: pd.Index) -> pd.Index:
    """Dates as the clocks of `like` show them. Where either has no zone, they are taken as they stand."""
    if not (isinstance(index, pd.DatetimeIndex) and isinstance(like, pd.DatetimeIndex)):
        return index
    if index.tz is not None and like.tz is not None:
        return index.tz_convert(like.tz)
    return index.tz_localize(like.tz, ambiguous=~index.duplicated(), nonexistent="shift_forward")


def _scale(index: pd.Index) -> Scale:
    if len(index) < 2 or isinstance(index, pd.MultiIndex) or index.hasnans:
        return "position"
    if isinstance(index, pd.TimedeltaIndex):
        return "second"
    dates = _dates(index)
    if dates is None and not _calendar(index):
        return "number" if index.dtype.kind in "iuf" else "position"
    index = index if dates is None else dates
    days = np.median(np.diff(_readings(index, "second"))) / _SECONDS["day"]
    if days > 29 and _by_months(index):
        return "month"
    weekdays = dates is not None and dates.day_of_week.max() < 5
    return "workday" if abs(days - 1) < _JITTER and weekdays else "second"


@dataclass(frozen=True)
class Clock:
    """Turns the labels of a series into times: 0 for the first value, and 1 more for each usual step."""

    scale: Scale = "position"
    origin: float = 0.0
    step: float = 1.0
    regular: bool = True  # whether the times are whole numbers
    year: float = _DAYS_IN_A_YEAR  # in days

    @classmethod
    def of(cls, index: pd.Index) -> "Clock":
        """The clock of an index. One that does not hold increasing times counts positions."""
        scale = _scale(index)
        if scale == "position":
            return cls()
        readings = _readings(index, scale)
        gaps = np.diff(readings)
        if not np.isfinite(gaps).all() or np.mean(gaps <= 0) > _MOST_REPEATS:
            return cls()
        step = float(np.quantile(gaps[gaps > 0], 0.5, method="lower"))
        # Only the end of summer time may lead back.
        if gaps.min() < (-_SECONDS["hour"] if scale == "second" else 0):
            return cls()
        counts = np.r_[0, np.round(gaps / step).cumsum()]
        even = (readings[-1] - readings[0]) / max(counts[-1], 1)
        regular = even > 0 and bool(np.abs((readings - readings[0]) / even - counts).max() < _JITTER)
        return cls(scale, float(readings[0]), float(even) if regular else step, regular, _year(index))

    def read(self, index: pd.Index) -> np.ndarray:
        """The time of each label on its own. They may lie beyond those that the clock was made from."""
        if self.scale == "position":
            return np.arange(len(index), dtype=np.float64)
        times = (_readings(index, self.scale) - self.origin) / self.step
        return np.round(times) if self.regular else times

    def times(self, index: pd.Index) -> np.ndarray:
        """The same, but increasing."""
        return increasing(self.read(index))

    @property
    def cycles(self) -> dict[str, float]:
        """The calendar's periods in steps, by name."""
        day, lengths = _SECONDS["day"], {}
        if self.scale == "second":
            lengths = {"daily": day, "weekly": 7 * day, "yearly": self.year * day}
        elif self.scale == "workday":
            lengths = {"weekly": 5, "yearly": _DAYS_IN_A_YEAR * 5 / 7}
        elif self.scale == "month":
            lengths = {"yearly": 12}
        elif self.scale == "number" and _YEARS[0] < self.origin < _YEARS[1]:
            lengths = {"yearly": 1}
        periods = {name: length / self.step for name, length in lengths.items()}
        return {
            name: float(round(period)) if abs(period - round(period)) < 5e-4 * min(period, 100) else period
            for name, period in periods.items()
            if period > 1.99
        }

    @property
    def hints(self) -> np.ndarray:
        """The calendar's periods, as `fit_season` takes them."""
        return padded_periods(self.cycles.values())

    @property
    def slope_unit(self) -> tuple[str, float]:
        """What slopes are reported per, and its length in steps: a numeric index's unit, or else a step."""
        if self.scale == "number":
            return "year" if _YEARS[0] < self.origin < _YEARS[1] else "unit of the index", 1 / self.step
        if self.scale == "month":
            return _MONTHS.get(round(self.step), f"{self.step:g} months"), 1.0
        if self.scale == "second":
            name = max(
                (n for n, length in _SECONDS.items() if length <= 1.001 * self.step),
                key=_SECONDS.__getitem__,
                default="second",
            )
            count = f"{self.step / _SECONDS[name]:.3g}"
            return name if count == "1" else f"{count} {name}s", 1.0
        return "working day" if self.scale == "workday" else "value", 1.0


def increasing(times: np.ndarray) -> np.ndarray:
    """Along the last axis, each time that is not after the one before is moved on."""
    nudges = _NUDGE * np.arange(times.shape[-1])
    latest = np.maximum.accumulate(times - nudges, axis=-1)
    return np.where(latest > times - nudges, latest + nudges, times)


def padded_periods(periods: Iterable[float]) -> np.ndarray:
    """Periods in increasing order, and zeros in the unused places."""
    ordered = sorted(periods)
    return np.array(ordered + [0.0] * (MOST_PERIODS - len(ordered)), np.float64)
