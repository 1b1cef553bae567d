"""Series that came each with an index of its own, put on one."""

from dataclasses import replace

import numpy as np

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.times.axis import STANDARD, TimeAxis, time_text
from hetcp_jax.times.cadence import Clock

_CANNOT = "the series cannot be aligned in time: "
# Months and working days are uneven. Usual steps that differ by more than this factor are two frequencies.
_SAME_STEP = 1.5


def _kind(axis: TimeAxis | None) -> str:
    if axis is None:
        return "no times"
    if axis.frequency:
        return f"periods of frequency {axis.frequency}"
    if axis.calendar == STANDARD:
        return f"dates {'without' if axis.zone is None else 'with'} a time zone"
    if axis.calendar:
        return f"dates of the {axis.calendar} calendar"
    return axis.kind if axis.is_dated else f"{axis.kind} for times"


def _check_comparable(batch: Batch, axes: dict[int, TimeAxis]) -> None:
    first = next(iter(axes))
    for row, axis in axes.items():
        title, kinds = batch.title(row), (_kind(batch.axes[first]), _kind(batch.axes[row]))
        if kinds[0] != kinds[1]:
            raise ValueError(
                f"{_CANNOT}{batch.title(first)} has {kinds[0]}, and {title} has {kinds[1]}; "
                "give all the same kind of index"
            )
        if axis.labels.nlevels == 1 and axis.labels.hasnans:
            raise ValueError(f"{_CANNOT}{title} has a value without a time; drop it")
        if axis.times.has_duplicates:
            twice = time_text(axis.labels[axis.times.duplicated()][0])
            raise ValueError(f"{_CANNOT}{title} has several values at {twice}; keep one, or their mean")


def _check_steps(batch: Batch, axes: dict[int, TimeAxis], places: dict[int, np.ndarray]) -> None:
    """`places` are in the joined axis, where a slower series leaves out many times between its own."""
    clocks = {row: Clock.of(axis[np.argsort(places[row])]) for row, axis in axes.items() if len(axis) > 2}
    steps = {row: np.median(np.diff(np.sort(places[row]))) for row in clocks if clocks[row].regular}
    if steps and max(steps.values()) > _SAME_STEP * min(steps.values()):
        rows = min(steps, key=steps.__getitem__), max(steps, key=steps.__getitem__)
        quick, slow = (f"{batch.title(row)} has a value every {clocks[row].spacing}" for row in rows)
        if clocks[rows[0]].spacing != clocks[rows[1]].spacing:
            raise ValueError(f"{_CANNOT}{quick}, and {slow}; resample them to one frequency")


def _joined(batch: Batch, axes: dict[int, TimeAxis]) -> TimeAxis:
    """Labels that are no times have no order but that of the series with the most."""
    longest = max(axes, key=lambda row: len(axes[row]))
    whole = axes[longest]
    if whole.kind != "labels":
        return whole.union([axis.in_zone_of(whole) for axis in axes.values()])
    for row, axis in axes.items():
        if (strange := ~axis.labels.isin(whole.labels)).any():
            raise ValueError(
                f"{_CANNOT}{batch.title(row)} has the label {axis.labels[strange][0]!r}, which "
                f"{batch.title(longest)} lacks, and labels have no order; index them by dates or numbers"
            )
    return whole


def aligned(batch: Batch) -> Batch:
    """The batch as one array with one axis. A series has a gap at each time that only others have."""
    if not isinstance(batch.data, list):
        return batch
    axes = {row: batch.axis(row) for row in np.flatnonzero(batch.lengths).tolist()}
    whole = next(iter(axes.values()), batch.axis(0))
    places = dict.fromkeys(axes, np.arange(len(whole)))
    if not all(len(axis) == len(whole) and axis.first_difference(whole) is None for axis in axes.values()):
        if all(axis.counts_rows for axis in axes.values()):
            one, other = (pick(axes, key=batch.lengths.__getitem__) for pick in (max, min))
            raise ValueError(
                f"{_CANNOT}{batch.title(one)} has {batch.lengths[one]:,} values and {batch.title(other)} has "
                f"{batch.lengths[other]:,}, with no times; give each an index of times, or fill in NaN"
            )
        _check_comparable(batch, axes)
        whole = _joined(batch, axes)
        places = {row: whole.times.get_indexer(axis.times) for row, axis in axes.items()}
        _check_steps(batch, axes, places)
    values = np.full((batch.count, len(whole)), np.nan)
    for row, at in places.items():
        values[row, at] = batch.data[row]
    return replace(batch, data=values, axes=[whole])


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
