"""The time of each value in steps of the usual spacing, and the periods that the calendar suggests."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hetcp_jax.times.axis import STANDARD, Kind, TimeAxis
from hetcp_jax.times.stamps import LIKELY_YEARS

_DAYS_IN_A_YEAR = 365.2425
# The calendars of cftime whose years have another length.
_YEAR_LENGTHS = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0, "julian": 365.25}
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_MONTHS = {1: "month", 3: "quarter", 12: "year"}
# Times this near to a grid of steps are on it: decimal years are rounded, and scheduled jobs start late.
_JITTER = 0.2
# If more steps than this share lead back, the order of the rows says more than their times.
_MOST_BACK = 0.1
# So small a share of the times may be closer than a step, or have fewer rows than the others.
_FEW = 0.1
# A step shorter than the usual one needs values at this share of its times.
_LEAST_FILLED = 0.25
# A repeated time is moved on by this share of a step, so that a line through the two has a slope.
_NUDGE = 1e-3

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
    if axis.kind != "dates":
        return "second" if axis.is_dated else "number"
    days = np.median(np.diff(axis.readings)) / _SECONDS["day"]
    if days > 29 and _by_months(axis):
        return "month"
    daily = abs(days - 1) < _JITTER and axis.calendar == STANDARD
    return "workday" if daily and axis.wall.day_of_week.max() < 5 else "second"


def _grid(readings: np.ndarray) -> tuple[float, bool]:
    """The step, and whether all readings lie on its grid. A record that was thinned keeps its first step."""
    gaps, span = np.diff(readings), readings[-1] - readings[0]
    short, usual = np.quantile(gaps[gaps > 0], [_FEW, 0.5], method="lower").tolist()
    is_finer = short < (1 - 2 * _JITTER) * usual and short * len(readings) >= _LEAST_FILLED * span
    for step in (short, usual) if is_finer else (usual,):
        counts = np.r_[0, np.round(gaps / step).cumsum()]
        even = span / max(counts[-1], 1)
        if even > 0 and np.abs((readings - readings[0]) / even - counts).max() < _JITTER:
            return float(even), True
    return usual, False


def _among_equals(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place of each time in its run of equal ones, from 0, and the length of that run."""
    firsts = np.flatnonzero(np.r_[1, np.diff(times)])
    counts = np.diff(firsts, append=len(times))
    return np.arange(len(times)) - firsts.repeat(counts), counts.repeat(counts)


@dataclass(frozen=True)
class Clock:
    """Turns the labels of a series into times: 0 for the first value, and 1 more for each usual step."""

    scale: Scale = "position"
    origin: float = 0.0
    step: float = 1.0
    regular: bool = True  # whether the times are whole numbers
    year: float = _DAYS_IN_A_YEAR  # in days
    kind: Kind = "labels"  # of the axis that it was made from
    each: int = 1  # the rows that nearly every time has, as a day may have hours; each of them is a step

    @classmethod
    def of(cls, axis: TimeAxis | None) -> "Clock":
        """The clock of an axis. One that does not hold increasing times counts positions."""
        if axis is None or axis.kind == "labels":
            return cls()
        axis = axis if axis.is_timed else axis[axis.stamps.notna()]
        gaps = np.diff(axis.readings)
        if not np.isfinite(gaps).all() or not (gaps > 0).any():
            return cls()
        each = 1
        if not gaps.all():
            firsts = np.flatnonzero(np.r_[1, gaps])
            whole = np.diff(firsts)[len(firsts) > 2 :]  # the first time and the last may be cut short
            each = int(np.quantile(whole, _FEW, method="lower"))
            axis = axis[firsts]
        readings = _readings(axis, scale := _scale(axis))
        gaps = np.diff(readings)
        # Only the end of summer time may lead back.
        if gaps.min() < (-_SECONDS["hour"] if scale == "second" else 0) or np.mean(gaps <= 0) > _MOST_BACK:
            return cls()
        step, regular = _grid(readings)
        return cls(scale, float(readings[0]), step / each, regular, _year(axis), axis.kind, each)

    def _steps(self, axis: TimeAxis) -> np.ndarray:
        """Of the labels themselves. A row without a time lies between its neighbours."""
        present = np.flatnonzero(axis.stamps.notna())
        known = axis if len(present) == len(axis) else axis[present]
        steps = (_readings(known, self.scale) - self.origin) / (self.step * self.each)
        steps = np.round(steps) if self.regular else steps
        if known is axis:
            return steps
        rows = np.arange(len(axis))
        return np.interp(rows, present, steps - present) + rows

    def read(self, axis: TimeAxis, last: float = -np.inf) -> np.ndarray:
        """The times of labels that follow the time `last`. They may lie beyond the clock's own."""
        if self.scale == "position":
            return np.arange(len(axis), dtype=np.float64)
        times = self.each * self._steps(axis)
        if self.each == 1 or not len(axis):
            return times
        ranks, counts = _among_equals(times)
        taken = last + 1 - times[0] if last >= 0 else self.each - counts[0]
        return times + np.minimum(ranks + (times == times[0]) * max(taken, 0), self.each - 1)

    def times(self, axis: TimeAxis) -> np.ndarray:
        """The same, but increasing."""
        return increasing(self.read(axis))

    def elapsed(self, axis: TimeAxis) -> np.ndarray:
        """Increasing times to divide differences by: rows that share a time share its step.

        Within days they follow the real time, and not the clocks that summer time moves.
        """
        if self.scale == "position":
            return self.read(axis)
        is_zoned = (
            self.scale == "second" and axis.zone is not None and self.step * self.each < _SECONDS["day"] / 2
        )
        steps = self._steps(TimeAxis(axis.utc) if is_zoned else axis)
        ranks, counts = _among_equals(steps)
        room = np.minimum(np.append(steps, np.inf)[np.arange(len(steps)) - ranks + counts] - steps, 1)
        gaps = self.each * np.diff(steps + room.clip(0) * ranks / counts)
        return np.r_[0, np.where(gaps > 0, gaps, 1).cumsum()]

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
        elif self.scale == "number" and LIKELY_YEARS[0] < self.origin < LIKELY_YEARS[1]:
            lengths = {"yearly": 1}
        periods = {name: length / self.step for name, length in lengths.items()}
        return {
            name: float(round(period)) if abs(period - round(period)) < 5e-4 * min(period, 100) else period
            for name, period in periods.items()
            if period > 1.99
        }

    @property
    def counts_days(self) -> bool:
        return self.kind == "dates" and self.year == _DAYS_IN_A_YEAR and self.scale in ("second", "workday")

    @property
    def is_daily(self) -> bool:
        """Whether it counts days, and its step is from a day to a week."""
        step = self.step / (1 if self.scale == "workday" else _SECONDS["day"])
        return self.counts_days and 1 - _JITTER < step < 7 + _JITTER

    def days(self, times: np.ndarray) -> np.ndarray:
        """The day of each of these times, counted from 1970-01-01, if it counts days."""
        day = 1 if self.scale == "workday" else _SECONDS["day"]
        steps = np.round(self.step / day * times) if self.is_daily else self.step / day * times
        counts = np.floor(self.origin / day + steps + _NUDGE**2).astype(np.int64)
        is_working = self.scale == "workday"
        return np.busday_offset(np.datetime64(0, "D"), counts).astype(np.int64) if is_working else counts

    @property
    def spacing(self) -> str:
        """A step in words."""
        return f"{self.step:g}" if self.scale == "number" else self.slope_unit[0]

    @property
    def slope_unit(self) -> tuple[str, float]:
        """What slopes are reported per, and its length in steps: a numeric index's unit, or else a step."""
        if self.scale == "number":
            return "year" if LIKELY_YEARS[0] < self.origin < LIKELY_YEARS[
                1
            ] else "unit of the index", 1 / self.step
        if self.scale == "month":
            return "value" if self.step % 1 else _MONTHS.get(round(self.step), f"{self.step:g} months"), 1.0
        if self.scale == "second":
            name = max(
                (n for n, length in _SECONDS.items() if length <= 1.001 * self.step),
                key=_SECONDS.__getitem__,
                default="second",
            )
            count = f"{self.step / _SECONDS[name]:.3g}"
            return name if count == "1" else f"{count} {name}s", 1.0
        return "working day" if self.scale == "workday" and self.each == 1 else "value", 1.0


def increasing(times: np.ndarray) -> np.ndarray:
    """Along the last axis, each time that is not after the one before is moved on."""
    if (moves := np.diff(times) > 0).all():
        return times
    longest = np.diff(np.flatnonzero(np.r_[True, moves.all(tuple(range(times.ndim - 1))), True])).max()
    nudges = min(_NUDGE, _JITTER / longest) * np.arange(times.shape[-1])
    latest = np.maximum.accumulate(times - nudges, axis=-1)
    return np.where(latest > times - nudges, latest + nudges, times)
