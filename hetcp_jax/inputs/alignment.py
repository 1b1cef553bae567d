"""Series that came each with an index of its own, put on one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from hetcp_jax.inputs.cadence import Clock, is_dated
from hetcp_jax.inputs.series import Batch
from hetcp_jax.inputs.stamps import time_text

_CANNOT = "the series cannot be aligned in time: "
# Months and working days are uneven. Usual steps that differ by more than this factor are two frequencies.
_SAME_STEP = 1.5


def _counts_rows(index: pd.Index | None) -> bool:
    return index is None or (isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1))


def _kind(index: pd.Index | None) -> str:
    if index is None:
        return "no times"
    if isinstance(index, pd.DatetimeIndex):
        return f"dates {'without' if index.tz is None else 'with'} a time zone"
    if isinstance(index, pd.PeriodIndex):
        return f"periods of frequency {index.freqstr}"
    if isinstance(index, pd.TimedeltaIndex):
        return "durations"
    if is_dated(index):
        return f"dates of the type {type(index[0]).__name__}"
    return "numbers for times" if index.dtype.kind in "iuf" else "labels for times"


def _check_comparable(batch: Batch, indexes: dict[int, pd.Index]) -> None:
    first = next(iter(indexes))
    for row, index in indexes.items():
        title, kinds = batch.title(row), (_kind(batch.indexes[first]), _kind(batch.indexes[row]))
        if kinds[0] != kinds[1]:
            raise ValueError(
                f"{_CANNOT}{batch.title(first)} has {kinds[0]}, and {title} has {kinds[1]}; "
                "give all the same kind of index"
            )
        if not isinstance(index, pd.MultiIndex) and index.hasnans:
            raise ValueError(f"{_CANNOT}{title} has a value without a time; drop it")
        if index.has_duplicates:
            twice = time_text(index[index.duplicated()][0])
            raise ValueError(f"{_CANNOT}{title} has several values at {twice}; keep one, or their mean")


def _check_steps(batch: Batch, indexes: dict[int, pd.Index], places: dict[int, np.ndarray]) -> None:
    """`places` are in the joined index, where a slower series leaves out many times between its own."""
    clocks = {row: Clock.of(index.sort_values()) for row, index in indexes.items() if len(index) > 2}
    steps = {row: np.median(np.diff(np.sort(places[row]))) for row in clocks if clocks[row].regular}
    if steps and max(steps.values()) > _SAME_STEP * min(steps.values()):
        rows = min(steps, key=steps.__getitem__), max(steps, key=steps.__getitem__)
        quick, slow = (f"{batch.title(row)} has a value every {_spacing(clocks[row])}" for row in rows)
        if _spacing(clocks[rows[0]]) != _spacing(clocks[rows[1]]):
            raise ValueError(f"{_CANNOT}{quick}, and {slow}; resample them to one frequency")


def _spacing(clock: Clock) -> str:
    return f"{clock.step:g}" if clock.scale == "number" else clock.slope_unit[0]


def _joined(batch: Batch, indexes: dict[int, pd.Index]) -> pd.Index:
    """Labels that are no times have no order but that of the series with the most."""
    longest = max(indexes, key=lambda row: len(indexes[row]))
    whole = indexes[longest]
    if is_dated(whole) or whole.dtype.kind in "iuf":
        zone = getattr(whole, "tz", None)
        parts = [index if zone is None else index.tz_convert(zone) for index in indexes.values()]
        return whole.append(parts).unique().sort_values()
    for row, index in indexes.items():
        if (strange := ~index.isin(whole)).any():
            raise ValueError(
                f"{_CANNOT}{batch.title(row)} has the label {index[strange][0]!r}, which "
                f"{batch.title(longest)} lacks, and labels have no order; index them by dates or numbers"
            )
    return whole


def aligned(batch: Batch) -> Batch:
    """The batch as one array with one index. A series has a gap at each time that only others have."""
    if not isinstance(batch.data, list):
        return batch
    indexes = {row: batch.labels(row) for row in np.flatnonzero(batch.lengths).tolist()}
    whole = next(iter(indexes.values()), pd.RangeIndex(0))
    places = dict.fromkeys(indexes, np.arange(len(whole)))
    if not all(index.equals(whole) for index in indexes.values()):
        if all(_counts_rows(batch.indexes[row]) for row in indexes):
            one, other = (pick(indexes, key=batch.lengths.__getitem__) for pick in (max, min))
            raise ValueError(
                f"{_CANNOT}{batch.title(one)} has {batch.lengths[one]:,} values and {batch.title(other)} has "
                f"{batch.lengths[other]:,}, with no times; give each an index of times, or fill in NaN"
            )
        _check_comparable(batch, indexes)
        whole = _joined(batch, indexes)
        places = {row: whole.get_indexer(index) for row, index in indexes.items()}
        _check_steps(batch, indexes, places)
    values = np.full((batch.count, len(whole)), np.nan)
    for row, at in places.items():
        values[row, at] = batch.data[row]
    return replace(batch, data=values, indexes=[whole])


def check_overlap(batch: Batch, present: np.ndarray) -> None:
    """Raise unless shared times lead from each series that has values to every other."""
    usable, counts = present.any(1), present.sum(0)
    linked, times = present[:, counts.argmax()], np.zeros(len(counts), bool)
    while (usable & ~linked).any() and (new := present[linked].any(0) & ~times).any():
        linked, times = linked | present[:, new].any(1), times | new
    if (apart := usable & ~linked).any():
        rows = int(apart.argmax()), int(linked.argmax())
        spans = (" to ".join(map(time_text, batch.labels(row)[present[row]][[0, -1]])) for row in rows)
        one, other = (f"{batch.title(row)}, from {span}" for row, span in zip(rows, spans, strict=True))
        raise ValueError(
            f"{_CANNOT}{one}, shares no time with {other}, or with any series that does; "
            "round the times to one grid, or test the two groups apart"
        )
