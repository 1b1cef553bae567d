"""The time of each value in steps of the usual spacing, and the periods that the calendar suggests."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hetcp_jax.times.axis import STANDARD, Kind, TimeAxis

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


def _readings(axis: TimeAxis, scale: Scale) -> np.ndarray:
    if scale == "month":
        return axis.months.astype(np.float64)
    if scale == "workday":
        days = axis.wall.to_numpy("datetime64[D]")
        return np.busday_count(np.datetime64(0, "D"), days).astype(np.float64)
    return axis.readings


def _by_months(axis: TimeAxis) -> bool:
    """Whether dates keep their place in the month. Even steps in days, such as six weeks, do not."""
    places = 12 * axis.readings / (_SECONDS["day"] * _year(axis)) - axis.months
    even = axis.calendar == STANDARD and np.ptp(np.diff(axis.readings)) == 0
    return bool(np.all(np.diff(axis.months) > 0) and np.ptp(places) < 0.5 and not even)


def _year(axis: TimeAxis) -> float:
    return _YEAR_LENGTHS.get(axis.calendar or STANDARD, _DAYS_IN_A_YEAR)


def _scale(axis: TimeAxis) -> Scale:
    if len(axis) < 2 or not axis.is_timed:
        return "position"
    if axis.kind != "dates":
        return "second" if axis.is_dated else "number"
    days = np.median(np.diff(axis.readings)) / _SECONDS["day"]
    if days > 29 and _by_months(axis):
        return "month"
    daily = abs(days - 1) < _JITTER and axis.calendar == STANDARD
    return "workday" if daily and axis.wall.day_of_week.max() < 5 else "second"


@dataclass(frozen=True)
class Clock:
    """Turns the labels of a series into times: 0 for the first value, and 1 more for each usual step."""

    scale: Scale = "position"
    origin: float = 0.0
    step: float = 1.0
    regular: bool = True  # whether the times are whole numbers
    year: float = _DAYS_IN_A_YEAR  # in days
    kind: Kind = "labels"  # of the axis that it was made from

    @classmethod
    def of(cls, axis: TimeAxis | None) -> "Clock":
        """The clock of an axis. One that does not hold increasing times counts positions."""
        if axis is None or (scale := _scale(axis)) == "position":
            return cls()
        readings = _readings(axis, scale)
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
        return cls(
            scale, float(readings[0]), float(even) if regular else step, regular, _year(axis), axis.kind
        )

    def read(self, axis: TimeAxis) -> np.ndarray:
        """The time of each label on its own. They may lie beyond those that the clock was made from."""
        if self.scale == "position":
            return np.arange(len(axis), dtype=np.float64)
        times = (_readings(axis, self.scale) - self.origin) / self.step
        return np.round(times) if self.regular else times

    def times(self, axis: TimeAxis) -> np.ndarray:
        """The same, but increasing."""
        return increasing(self.read(axis))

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
