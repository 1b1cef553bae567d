"""The one kind of time axis. Only this file knows the types in which libraries hold times."""

import datetime
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from hetcp_jax.text import printable
from hetcp_jax.times import stamps as spelt

K = TypeVar("K")
Kind = Literal["dates", "durations", "numbers", "labels"]

ROW = "row"  # the name of the index that numbers the rows of a file
STANDARD = "standard"
# These calendars of cftime count the days of the real world, as pandas does.
_REAL = ("standard", "gregorian", "proleptic_gregorian")
_JULIAN_DAY_OF_1970 = 2_440_588
# In microseconds. As written, every month has room for 31 days, so that dates of any calendar compare.
DAY = 86_400 * 10**6
MONTH = 31 * DAY


def time_text(label: object) -> str:
    """A time label as people write it: a date has no clock."""
    is_plain = (isinstance(label, pd.Timestamp) and label.tz is None) or _calendar_of(label)
    return str(label).removesuffix(" 00:00:00") if is_plain else str(label)


def format_label(label: object) -> str:
    """The same for any label, made harmless."""
    return printable(time_text(label))


def _calendar_of(label: object) -> str | None:
    """Dates of cftime are known by what they have, so that it need not be imported."""
    return (getattr(label, "calendar", None) or None) if hasattr(label, "toordinal") else None


def _time_of_day(date: Any) -> int:
    return int(((date.hour * 60 + date.minute) * 60 + date.second) * 10**6 + date.microsecond)


def as_written(date: Any) -> int:
    """A number that orders dates by their year, month, day and clock, whatever their calendar."""
    return int((12 * date.year + date.month - 1) * MONTH + (date.day - 1) * DAY + _time_of_day(date))


def _in_pandas_types(labels: pd.Index) -> pd.Index:
    """The same labels, in pandas' own index for them if it has one."""
    dtype = labels.dtype
    if isinstance(labels, pd.DatetimeIndex | pd.RangeIndex):
        return labels
    if isinstance(dtype, pd.CategoricalDtype) and TimeAxis(dtype.categories).kind != "labels":
        return labels.astype(object).infer_objects()
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind in "Mm":
        if labels.inferred_type == "date":
            return labels.astype(object)
        return pd.Index(labels.array.__arrow_array__().to_pandas(), name=labels.name)
    is_boxed = dtype == np.dtype(object) and labels.inferred_type.startswith(("datetime", "timed", "period"))
    return labels.infer_objects() if is_boxed else labels


def _stamps_of(labels: pd.Index) -> pd.Index:
    found = None
    if isinstance(labels, pd.MultiIndex):
        levels = [TimeAxis(labels.get_level_values(at)) for at in range(labels.nlevels)]
        dated = [level.stamps for level in levels if level.is_dated]
        found = spelt.of_levels(labels, max(dated, key=pd.Index.nunique, default=None))
    elif len(labels) and labels.dtype.kind in "iuf":
        found = spelt.of_numbers(labels)
    elif len(labels) and labels.dtype.kind in "OU" and pd.api.types.infer_dtype(labels) == "string":
        found = spelt.of_text(labels)
    return labels if found is None else found


class TimeAxis:
    """The labels of a series, which results hand back, and the times that they stand for."""

    def __init__(self, labels: pd.Index, stamps: pd.Index | None = None) -> None:
        self.labels = _in_pandas_types(labels) if stamps is None else labels
        if stamps is not None:
            self.stamps = stamps

    @cached_property
    def stamps(self) -> pd.Index:
        """The labels, or the times that they spell, as "2024-01-31" and (2024, 1) do."""
        return _stamps_of(self.labels)

    @property
    def is_spelt(self) -> bool:
        return self.stamps is not self.labels

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, which: slice | np.ndarray) -> "TimeAxis":
        labels = self.labels[which]  # a few of them might be read in another way than all
        return TimeAxis(labels, self.stamps[which] if self.is_spelt else labels)

    @cached_property
    def calendar(self) -> str | None:
        """`STANDARD`, or that of a climate model such as "noleap". None unless the labels are dates."""
        if isinstance(self.stamps, pd.DatetimeIndex | pd.PeriodIndex):
            return STANDARD
        if self.stamps.dtype != object or isinstance(self.stamps, pd.MultiIndex):
            return None
        present = self.stamps.dropna()
        if len(present) and all(isinstance(label, datetime.date) for label in present):
            return STANDARD
        if not len(present) or not all(map(_calendar_of, present)):
            return None
        calendars = {STANDARD if date.calendar in _REAL else date.calendar for date in present}
        return calendars.pop() if len(calendars) == 1 else None

    @cached_property
    def kind(self) -> Kind:
        if self.calendar:
            return "dates"
        if isinstance(self.stamps, pd.TimedeltaIndex):
            return "durations"
        return "numbers" if self.stamps.dtype.kind in "iuf" else "labels"

    @property
    def is_dated(self) -> bool:
        return self.kind in ("dates", "durations")

    @property
    def is_timed(self) -> bool:
        """Whether every label is a time or a number."""
        return self.kind != "labels" and not self.stamps.hasnans

    @property
    def ends(self) -> pd.Index:
        """The labels of the earliest time and the latest, or else the first and the last."""
        return self.labels[[0, -1] if self.kind == "labels" else [self.times.argmin(), self.times.argmax()]]

    @property
    def first_row(self) -> int | None:
        """0 or 1, if the labels only number the rows from there, as those of a new Series or a file do."""
        labels = self.labels
        is_count = len(labels) and labels.dtype.kind in "iu" and labels.name in (None, ROW) and self.is_timed
        return int(labels[0]) if is_count and labels[0] in (0, 1) else None

    @property
    def counts_rows(self) -> bool:
        """Whether the labels are just the positions."""
        return self.first_row == 0 and self.labels.equals(pd.RangeIndex(len(self)))

    @property
    def frequency(self) -> str | None:
        """Of labels that are periods. Their times are their starts."""
        return str(self.stamps.freqstr) if isinstance(self.stamps, pd.PeriodIndex) else None

    @cached_property
    def written(self) -> np.ndarray | None:
        """`as_written` of each date of cftime, which pandas may have no name for. NaT's number if absent."""
        if self.kind != "dates" or self.stamps.dtype != object or not _calendar_of(self.stamps.dropna()[0]):
            return None
        return self._each(as_written, "m8[us]").view(np.int64)

    def _each(self, function: Any, dtype: str) -> np.ndarray:
        values, present = np.full(len(self), "NaT", dtype), self.stamps.notna()
        values[present] = np.array([function(label) for label in self.stamps[present]], dtype)
        return values

    @cached_property
    def wall(self) -> pd.DatetimeIndex:
        """What local clocks show at the dates, which is what daily cycles follow.

        In a model's calendar only the differences mean anything.
        """
        if isinstance(self.stamps, pd.DatetimeIndex):
            return self.stamps.tz_localize(None)
        if isinstance(self.stamps, pd.PeriodIndex):
            return self.stamps.to_timestamp()

        def reading(date: Any) -> Any:
            if _calendar_of(date):
                return (date.toordinal() - _JULIAN_DAY_OF_1970) * DAY + _time_of_day(date)
            return date.replace(tzinfo=None) if isinstance(date, datetime.datetime) else date

        return pd.DatetimeIndex(self._each(reading, "M8[us]"), name=self.stamps.name)

    @cached_property
    def times(self) -> pd.Index:
        """What the labels are compared by. Dates with several offsets from UTC are in UTC."""
        if self.kind != "dates" or isinstance(self.stamps, pd.DatetimeIndex):
            return self.stamps
        if self.frequency or not all(getattr(label, "tzinfo", None) for label in self.stamps.dropna()):
            return self.wall
        return (self.wall - self._each(datetime.datetime.utcoffset, "m8[us]")).tz_localize("UTC")

    @property
    def zone(self) -> datetime.tzinfo | None:
        return getattr(self.times, "tz", None)

    @property
    def utc(self) -> pd.Index:
        """The times without a zone: in UTC if they have one."""
        return self.times if self.zone is None else self.times.tz_convert(None)

    @cached_property
    def months(self) -> np.ndarray:
        """Of the dates, counted from the start of the year 0."""
        if self.written is not None:
            return self.written // MONTH
        return np.asarray(12 * self.wall.year + self.wall.month - 1)

    @cached_property
    def readings(self) -> np.ndarray:
        """The times as floats: seconds on the local clock, or the numbers themselves.

        Dates from the clocks of several places share no local clock, and are in UTC.
        """
        if self.kind != "dates":
            return _floats(self.times)
        local = _floats(self.wall)
        is_of_places = (
            self.zone is not None and self.times is not self.stamps and (np.diff(local) < -3600).any()
        )
        return _floats(self.utc) if is_of_places else local

    @cached_property
    def instants(self) -> np.ndarray | None:
        """Floats that order the labels in time whatever their zone; None unless they are times."""
        if not len(self) or not self.is_timed:
            return None
        return self.readings if self.zone is None else _floats(self.utc)

    def refines(self, other: "TimeAxis") -> bool:
        """Whether the same rows have more dates here, each within or beside its day, month or year there."""
        if not self.is_dated or self.kind != other.kind or self.times.nunique() <= other.times.nunique():
            return False
        steps = np.diff(np.unique(other.readings[other.stamps.notna()]))
        reach = 1.1 * np.median(steps) + DAY / 10**6 if len(steps) else np.inf
        return not (np.abs(self.readings - other.readings) > reach).any()

    def first_difference(self, other: "TimeAxis") -> int | None:
        """The first position at which an axis of the same length has another time, if there is one."""
        if self.labels.dtype == other.labels.dtype and self.labels.equals(other.labels):
            return None
        if len({(axis.is_dated, axis.calendar, axis.zone is None) for axis in (self, other)}) > 1:
            return 0
        if self.is_timed and other.is_timed:
            return next(iter(np.flatnonzero(self.times != other.times).tolist()), None)
        pairs = enumerate(zip(self.times, other.times, strict=True))
        return next((at for at, (a, b) in pairs if not _are_same(a, b)), None)

    def append(self, others: Sequence["TimeAxis"]) -> "TimeAxis":
        """These axes end to end. They are of one kind and zone, though perhaps of several libraries."""
        labels = stamps = self.labels.append([other.labels for other in others])
        if any(axis.is_spelt for axis in (self, *others)):
            stamps = self.stamps.append([other.stamps for other in others])
        if (joined := TimeAxis(labels, stamps)).kind == self.kind:
            return joined
        return TimeAxis(self.times.append([other.times for other in others]))

    def union(self, others: Sequence["TimeAxis"]) -> "TimeAxis":
        """Every time of these axes once, in order."""
        joined = self.append(others)
        first = np.flatnonzero(~joined.times.duplicated())
        return joined[first[joined.times[first].argsort()]]

    def in_zone_of(self, like: "TimeAxis") -> "TimeAxis":
        """Dates as the clocks of `like` show them. Where either has no zone, they are taken as they stand."""
        if self.kind != "dates" or like.kind != "dates" or self.zone is like.zone:
            return self
        if like.zone is None:
            return TimeAxis(self.wall)
        if self.zone is None:
            first = ~self.wall.duplicated()
            return TimeAxis(self.wall.tz_localize(like.zone, ambiguous=first, nonexistent="shift_forward"))
        has_one_zone = like.times is like.labels
        return TimeAxis(self.times.tz_convert(like.zone)) if has_one_zone else self


def finest(axes: Mapping[K, TimeAxis]) -> K | None:
    """Of several datings of the same rows, the one that `refines` all the others, if there is one."""
    best = max(axes, key=lambda key: axes[key].times.nunique())
    return best if all(axes[best].refines(axis) for key, axis in axes.items() if key != best) else None


def _are_same(a: Any, b: Any) -> bool:
    return (pd.isna(a) and pd.isna(b)) if pd.isna(a) or pd.isna(b) else bool(a == b)


def _floats(times: pd.Index) -> np.ndarray:
    if times.dtype.kind not in "Mm":
        return times.to_numpy(np.float64, na_value=np.nan)
    values = times.to_numpy()
    return (values - np.datetime64(0, "s") if values.dtype.kind == "M" else values) / np.timedelta64(1, "s")
