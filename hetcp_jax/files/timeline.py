"""Which columns tell the time, and the index that they make."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.files import numbers, repeats
from hetcp_jax.files.cells import CLOCK, COMMA, DATE, NUMBER, PLAIN, POINT, TEXT, WHOLE, has
from hetcp_jax.files.grid import Grid
from hetcp_jax.files.names import Header
from hetcp_jax.text import Notes, listed, quoted
from hetcp_jax.times import counters, dates, spellings
from hetcp_jax.times.axis import TimeAxis

_PART_RANGES = {
    "year": counters.YEARS,
    "quarter": (1, 4),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "week": (1, 53),
    "doy": (1, 366),
}
_CALENDARS = (("year", "month", "day", "hour", "minute"), ("year", "doy", "hour"), ("year", "quarter"))
_MINUTES = ("mm", "mn", "min")  # anywhere but after the hour, these are a month or a minimum
# Without a name, only a column that gets this far is taken for a part of the date.
_PART_REACHES = {"month": 12, "day": 28, "hour": 12}
_FIRST_ROWS = 4


@dataclass(frozen=True)
class Timeline:
    """A label for every row, whether the labels give an order, and the columns that are no series."""

    index: pd.Index | None
    ordered: bool
    columns: list[int]
    cyclic: bool = False


class _Reading(NamedTuple):
    """The times of one candidate."""

    column: int
    times: pd.Index
    used: list[int]
    notes: Notes


@dataclass(frozen=True)
class Finder:
    """Looks for time in `body`. `sample` holds the rows of one series, in the order of the file."""

    body: Grid
    header: Header
    sample: np.ndarray
    date_order: str | None
    notes: Notes

    def find(self, given: int | None, taken: set[int]) -> Timeline:
        """Use the `given` column, or else the best one that is not `taken`."""
        kinds, written, names = self.body.kinds, self.header.written, self.header.names
        free = [j for j in np.flatnonzero(kinds.any(axis=0)).tolist() if j not in taken or j == given]
        dated = 2 * has(kinds, DATE).sum(axis=0) > has(kinds, DATE | TEXT | NUMBER).sum(axis=0)
        numeric = numbers.is_numeric(kinds)
        named = {spellings.date_part(written[j]): j for j in reversed(free) if self._named[j]}
        if "hour" in named and (after := named["hour"] + 1) in free and written[after].lower() in _MINUTES:
            named.setdefault("minute", after)
        parts = self._calendar(named) or self._unnamed_calendar(
            free, named.get("year", free[0] if free else None)
        )
        stored = [j for j in self.header.schema.index if j in free]
        lone = numeric.sum() - numeric[stored].sum() == 1 and not dated.any()
        suspects = self._suspects(None)
        counting = [j for j in stored if numeric[j] and self._is_stored_time(j)]
        counting += [
            j
            for j in free
            if numeric[j]
            and (suspects[j] or j == free[0])
            and j not in stored
            and not lone
            and self._counts_time(j, j == free[0])
        ]
        candidates = sorted(
            (j for j in free if dated[j]), key=lambda j: (j in stored, self._merit(j)), reverse=True
        )
        candidates += [parts["year"]] if parts else []
        candidates += sorted(counting, key=self._merit, reverse=True)
        labels = [j for j in free if not numeric[j] and has(kinds[:, j], TEXT).any()]
        candidates += [j for j in labels if spellings.names_time(written[j]) and self._merit(j)[1]]
        candidates += [j for j in stored if self._labels_rows(j, numeric[j])]
        if given is None and not candidates:
            self.notes.add("found no time column, so the rows are taken in the order of the file")
            return self.untimed(taken)

        def read(column: int) -> _Reading:
            own = replace(self, notes=Notes())
            if column in self.header.schema.times:
                index, used = self.header.schema.times[column][self.body.lines - 1], [column]
                self._require(index.notna(), column)
            elif dated[column]:
                index, used = own._from_dates(column, labels, named)
            elif column == parts.get("year"):
                index, used = own._from_parts(parts), list(parts.values())
            elif numeric[column]:
                index, used = own._from_numbers(column), [column]
            else:
                index, used = pd.Index(self.body.cells[:, column].tolist()), [column]
                tell = own.notes.add if column in stored else own.notes.doubt
                tell(f"labels such as {quoted(index[0])} are not dates, so the rows keep their order")
            return _Reading(column, index, used, own.notes)

        column, index, used, told = (
            read(given) if given is not None else self._finest(candidates, read, taken)
        )
        self.notes.lines += told.lines
        self.notes.doubts += told.doubts
        suspects = self._suspects(index[self.sample[:_FIRST_ROWS]])
        counting += [
            j for j in free if numeric[j] and suspects[j] and self._repeats_time(j, index, "year" in named)
        ]
        spare = sorted({*counting, *parts.values(), *(j for j in free if dated[j])} - {*used})
        if spare:
            self.notes.add(
                f"time is {quoted(names[column])}; left out {listed([names[j] for j in spare])}, "
                "which also count time or rows"
            )
        index = index.rename(names[column] if written[column] else "time")
        # A count that starts again, such as a month without its year, does not say what came first.
        cyclic = index.dtype.kind in "if" and not counters.within(index.to_numpy(), counters.YEARS)
        cyclic = cyclic and given is None and not index[self.sample].is_unique
        return Timeline(index, TimeAxis(index).kind != "labels", used + spare, cyclic)

    @cached_property
    def _named(self) -> np.ndarray:
        return np.array(list(map(counters.could_be_named, self.header.written)))

    def _suspects(self, times: pd.Index | None) -> np.ndarray:
        """Which columns could count time, or restate the first `times`. There may be too many to try all."""
        rows = self.sample[:_FIRST_ROWS]
        at, columns = np.nonzero(has(self.body.kinds[rows], NUMBER))
        kinds, first = self.body.kinds[rows[at], columns], np.full(self.body.kinds[rows].shape, np.nan)
        commas = has(kinds, COMMA) & ~has(kinds, PLAIN) & (~has(kinds, POINT) | (self.body.delimiter == ";"))
        first[at, columns] = numbers.of_cells(self.body, rows[at], columns, commas)
        if times is None:
            with np.errstate(invalid="ignore"):
                steps = np.abs(np.diff(first, axis=0))
            fits = ((steps == 1) | np.isnan(steps)).all(axis=0)
        else:
            fits = (first == np.reshape(getattr(times, "month", 0), (-1, 1))).all(axis=0)
        return self._named | fits | ~((first < counters.YEARS[0]) | (first > counters.YEARS[1])).any(axis=0)

    def _finest(self, candidates: list[int], read: Callable[[int], _Reading], taken: set[int]) -> _Reading:
        """The first, unless its times repeat and another tells them more finely.

        Repeats that labels explain are those of a long table, whose rows may each have a time of loading too.
        """
        best = read(candidates[0])
        if len(candidates) == 1 or best.times[self.sample].is_unique:
            return best
        keys = repeats.keys(best.times[self.sample])
        if repeats.explaining_labels(keys, self.header, self.body.rows(self.sample), {*candidates, *taken}):
            return best
        for column in candidates[1:]:
            with contextlib.suppress(ValueError):
                other = read(column)
                best = (
                    other
                    if TimeAxis(other.times[self.sample]).refines(TimeAxis(best.times[self.sample]))
                    else best
                )
        return best

    def _is_stored_time(self, column: int) -> bool:
        """Whether a stored index of numbers tells the time. Without a name it may be what a filter left."""
        could_be = self.header.written[column] or counters.look_like_dates(self._numbers(column))
        return bool(could_be) and self._counts_time(column, True)

    def _labels_rows(self, column: int, is_numeric: bool) -> bool:
        """Whether a stored index gives each row a label of its own, without moving any row."""
        if not is_numeric:
            return self._merit(column)[1] and bool(has(self.body.kinds[:, column], TEXT | NUMBER).all())
        values = self._numbers(column, self.sample)
        return bool(has(self.body.kinds[:, column], NUMBER).all() and (np.diff(values) > 0).all())

    def untimed(self, taken: set[int]) -> Timeline:
        """Number the rows. A column named year or month is still no series, unless there is no other."""
        numeric = [j for j in np.flatnonzero(numbers.is_numeric(self.body.kinds)).tolist() if j not in taken]
        has_years = any(spellings.date_part(self.header.written[j]) == "year" for j in numeric)
        parts = [j for j in numeric if self._repeats_time(j, pd.Index([], str), has_years)]
        if not 0 < len(parts) < len(numeric):
            return Timeline(None, False, [])
        self.notes.add(f"left out {listed([self.header.names[j] for j in parts])}, which count time")
        return Timeline(None, False, parts)

    def _merit(self, column: int) -> tuple[bool, bool, bool]:
        """Whether a column is named as time, has no repeats, and is long enough to hold a year."""
        cells = self.body.cells[self.sample[:1000], column].tolist()
        return (
            spellings.names_time(self.header.written[column]),
            len({*cells}) == len(cells),
            len(cells[0]) > 3,
        )

    def _calendar(self, named: dict[str, int]) -> dict[str, int]:
        """The columns named year, month, day and so on, if there are several and none is left out between."""
        parts: dict[str, int] = {}
        for part in next((chain for chain in _CALENDARS if chain[1] in named), ()):
            if part not in named or self._part(named[part], part, self.sample[:1])[0] < 0:
                break
            if part == "doy" and self._merit(parts["year"])[1]:
                break
            parts[part] = named[part]
        return parts if len(parts) > 1 else {}

    def _unnamed_calendar(self, free: list[int], years: int | None) -> dict[str, int]:
        """A column of years and those after it, for as long as each one counts on within the one before."""
        if years is None or self._part(years, "year", self.sample[:1])[0] < 0:
            return {}
        if (time := self._part(years, "year", self.sample)).min() < 0:
            return {}
        parts, certain = {"year": years}, {}
        for j, part in zip((j for j in free if j > years), _PART_REACHES, strict=False):
            if self.header.written[j] and not has(self.body.kinds[:, j], TEXT).all():
                break
            values = self._part(j, part, self.sample)
            if values.min() < 0 or len(np.unique(time)) == len(time):
                break
            time, parts[part] = 100 * time + values, j
            steps = np.diff(time)
            if steps.min() < 0 < steps.max() and len(np.unique(time)) < len(time):
                break
            if values.max() >= _PART_REACHES[part]:
                certain = dict(parts)
        return certain

    def _repeats_time(self, column: int, index: pd.Index, has_years: bool) -> bool:
        """Whether a column is a part of the date, by its name and range or because it agrees with `index`."""
        name = self.header.written[column]
        part = spellings.date_part(name)
        # On their own, mm and dd are rain and wind. Hours and minutes may be durations.
        if part == "year" or spellings.words(name) in (["decimal"], ["decimal", "date"], ["decimal", "year"]):
            return counters.within(self._numbers(column), counters.YEARS)
        if part not in ("", "hour", "minute") and (has_years or len(name) > 2):
            values = self._part(column, part)
            fits = part in ("month", "quarter") or _is_calendar(values[self.sample], part, index, self.sample)
            return bool(values.min() >= 0 and fits)
        if not has(self.body.kinds[:, column], NUMBER).all():
            return False
        start = self._numbers(column, slice(2))
        could_be = counters.within(start, counters.YEARS) or (
            counters.within(start, (1, 12)) and not (start % 1).any()
        )
        return could_be and counters.restates(self._numbers(column), index)

    def _counts_time(self, column: int, is_first: bool) -> bool:
        name, kinds = self.header.written[column], self.body.kinds[self.sample, column]
        is_named = spellings.names_time(name) or spellings.words(name) == ["stamp"]
        if is_named and self._dotted_months(column) is not None:
            return True
        worth_a_look = is_first or is_named or bool(has(kinds[has(kinds, NUMBER)], WHOLE).all())
        worth_a_look = worth_a_look or counters.within(self._numbers(column, self.sample[:1]), counters.YEARS)
        return worth_a_look and counters.counts_time(name, self._numbers(column, self.sample), is_first)

    def _dotted_months(self, column: int) -> pd.Index | None:
        could_be = counters.dotted_months(self.body.cells[:1, column]) is not None
        return counters.dotted_months(self.body.cells[:, column]) if could_be else None

    def _numbers(self, column: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The numbers of a column, without its other cells."""
        rows = np.arange(*rows.indices(len(self.body))) if isinstance(rows, slice) else rows
        rows = rows[has(self.body.kinds[rows, column], NUMBER)]
        kinds = self.body.kinds[rows, column]
        comma = not has(kinds, PLAIN).all() and (not has(kinds, POINT).all() or self.body.delimiter == ";")
        return numbers.of_cells(self.body, rows, column, has(kinds, COMMA) if comma else ~has(kinds, POINT))

    def _part(self, column: int, part: str, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The number in cells such as `3`, `3.0`, `Q3`, `M03` or `March`, and -1 where there is none."""
        codes, cells = pd.factorize(self.body.cells[rows, column].astype(object))
        values = np.full(len(cells), -1)
        for i, cell in enumerate(cells):
            if match := re.fullmatch(r"[QqMm]?(\d{1,4})([.,]0*)?", cell):
                values[i] = int(match[1])
            elif part == "month":
                values[i] = spellings.month_number(cell) or -1
        low, high = _PART_RANGES[part]
        return np.where((values >= low) & (values <= high), values, -1)[codes]

    def _where(self, row: int, column: int) -> str:
        return f"{self.body.place(row)}, column {quoted(self.header.names[column])}"

    def _require(self, good: np.ndarray, column: int) -> None:
        if not good.all():
            row = int(np.argmin(good))
            cell = self.body.cells[row, column]
            problem = f"{quoted(cell)} is not a time" if cell else "the time is missing"
            raise ValueError(f"{self._where(row, column)}: {problem}; correct it, or use --time or --no-time")

    def _refuse_blocks(self, column: int) -> None:
        """Some publishers print one series by years, then by quarters, then by months."""
        cells = self.body.cells
        first, last = dates.span_of(cells[0, column]), dates.span_of(cells[-1, column])
        if first and last and first != last and dates.span_of(cells[1, column]) == first:
            spans = [dates.span_of(cell) for cell in cells[:, column].tolist()]
            blocks = [
                f"{span} from {self.body.place(spans.index(span))}" for span in dict.fromkeys(spans) if span
            ]
            raise ValueError(
                f"column {quoted(self.header.names[column])} mixes {', '.join(blocks)}; "
                "a series has one frequency, so keep the rows of one and delete the others"
            )

    def _from_dates(
        self, column: int, labels: list[int], named: dict[str, int]
    ) -> tuple[pd.Index, list[int]]:
        """Dates, joined with the column that holds their time of day if there is one."""
        self._refuse_blocks(column)
        self._require(has(self.body.kinds[:, column], DATE), column)
        texts, used = self.body.cells[:, column].tolist(), [column]
        if ":" not in texts[0]:
            for j in labels:
                beside = j == column + 1 or spellings.names_time(self.header.written[j])
                if beside and has(self.body.kinds[:, j], CLOCK).all():
                    texts = list(map("{} {}".format, texts, self.body.cells[:, j].tolist()))
                    used.append(j)
                    break
        index = dates.parse(texts, self.date_order, lambda row: self._where(row, column), self.notes)
        if isinstance(index, pd.DatetimeIndex) and ":" not in texts[0] and not self._merit(column)[1]:
            for part in ("hour", "minute"):
                if part in named and (steps := self._part(named[part], part)).min() >= 0:
                    index += pd.to_timedelta(steps, unit=part)
                    used.append(named[part])
        return index, used

    def _from_parts(self, parts: dict[str, int]) -> pd.Index:
        fields = {part: self._part(column, part) for part, column in parts.items()}
        for part, column in parts.items():
            self._require(fields[part] >= 0, column)
        if "doy" in fields:
            hours = 24 * (fields["doy"] - 1) + fields.get("hour", 0)
            return dates.periods(fields["year"], 1, "M").to_timestamp() + pd.to_timedelta(hours, unit="h")
        if "day" not in fields:
            part = "month" if "month" in fields else "quarter"
            return dates.periods(fields["year"], fields[part], part[0].upper())
        index = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(fields), errors="coerce"))
        self._require(index.notna(), parts["day"])
        return index

    def _from_numbers(self, column: int) -> pd.Index:
        self._require(has(self.body.kinds[:, column], NUMBER), column)
        values = self._numbers(column)
        self._require(np.isfinite(values), column)
        months = self._dotted_months(column)
        return (
            counters.to_index(self.header.written[column], values, self.notes) if months is None else months
        )


def _is_calendar(values: np.ndarray, part: str, index: pd.Index, rows: np.ndarray) -> bool:
    """Whether days or weeks say when a row was taken. Once a year, as for the first frost, they are data."""
    if not len(index):
        return True
    times = TimeAxis(index[rows]).wall if index.dtype == object and TimeAxis(index).calendar else index[rows]
    if not isinstance(times, pd.DatetimeIndex):
        return not times.is_unique
    own = {"day": times.day, "doy": times.day_of_year, "week": times.day_of_year / 7}[part]
    # Weeks are numbered in several ways, which differ by one and at the turn of the year.
    return not times.year.is_unique and bool(np.median(np.abs(values - own)) <= 1)
