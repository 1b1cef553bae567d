"""The times that labels stand for, when they are text, coded numbers, or the levels of an index."""

import contextlib
import re

import numpy as np
import pandas as pd

from hetcp_jax.text import Notes
from hetcp_jax.times import counters, dates, spellings

# Unnamed whole numbers in this range are years. Others may be the row numbers that a sort left.
LIKELY_YEARS = (1500, 2500)

_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d([T ][\d:.]+Z?)?")
# How the parts of a date are joined, the fullest way first.
_FORMS = {
    ("year", "month", "day"): "{}-{}-{}",
    ("year", "month"): "{}-{}",
    ("year", "quarter"): "{}Q{}",
    ("year", "week"): "{}-W{}",
}
_PARTS_BY_COUNT = {4: "quarter", 12: "month", 52: "week", 53: "week"}


def of_text(labels: pd.Index) -> pd.Index | None:
    """None unless all are years or dates. Years need four digits, or version numbers would pass."""
    if labels.hasnans:
        present = labels.notna()
        found = of_text(labels[present]) if present.any() else None
        places = np.where(present, present.cumsum() - 1, -1)
        return None if found is None else pd.Index(found.array.take(places, allow_fill=True))
    first = labels[0].strip()
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        if re.fullmatch(r"\d{4}|\d{6}|\d{8}", first):
            numbers = labels.astype(np.int64)
            return (
                numbers if counters.within(numbers, LIKELY_YEARS) else counters.unpacked(numbers.to_numpy())
            )
        if _ISO_DAY.fullmatch(first):
            return pd.to_datetime(labels, format="ISO8601")
        if re.search(r"\d{4}", first) and spellings.date_parts(first):
            return dates.parse(labels.tolist(), None, str, Notes())
    return None


def of_numbers(labels: pd.Index) -> pd.Index | None:
    """The dates of numbers such as 20240131, or of a spreadsheet's count of days."""
    if labels.hasnans or not LIKELY_YEARS[1] < labels[0] < 1e15:
        return None
    values = labels.to_numpy()
    if counters.is_serial(str(labels.name), values):
        return counters.serial_dates(values)
    return None if counters.unpacked(values[:1]) is None else counters.unpacked(values)


def part_levels(index: pd.MultiIndex) -> dict[str, int]:
    """The levels that are named as parts of a date, or else years that months, quarters or weeks follow."""
    named = {spellings.date_part(str(name)): at for at, name in enumerate(index.names)}
    named.pop("", None)
    years, parts = index.levels[-2:] if index.nlevels > 1 else (None, None)
    if named or years is None or parts is None or index.names[-1] != index.names[-2]:
        return named
    counts = parts.dtype.kind in "iu" and set(parts) == set(range(1, len(parts) + 1))
    if (
        counts
        and len(parts) in _PARTS_BY_COUNT
        and years.dtype.kind in "iu"
        and counters.within(years, LIKELY_YEARS)
    ):
        return {"year": index.nlevels - 2, _PARTS_BY_COUNT[len(parts)]: index.nlevels - 1}
    return {}


def of_levels(index: pd.MultiIndex, dated: pd.Index | None) -> pd.Index | None:
    """From its finest level of dates if it has one, and from its parts of a date."""
    parts = {part: index.get_level_values(at) for part, at in part_levels(index).items()}
    if dated is None:
        form = next((form for form in _FORMS if parts.keys() >= set(form)), None)
        if form is None:
            return None
        dated = of_text(pd.Index(list(map(_FORMS[form].format, *(parts[part] for part in form)))))
    if isinstance(dated, pd.DatetimeIndex) and dated.equals(dated.normalize()):
        for part in ("hour", "minute"):
            if part in parts and parts[part].dtype.kind in "iu":
                dated += pd.to_timedelta(parts[part].to_numpy(), unit=part)
    return dated
