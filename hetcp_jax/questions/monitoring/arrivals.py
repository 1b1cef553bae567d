"""What an update adds to the streams. Where there are times, those decide.

The latest rows of a stream stay open: late and revised values go into them, and they are fed again from the
state that the settled rows left. So a monitor gives what a replay of all its values would.
"""

from typing import Any, NamedTuple

import numpy as np

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.questions.monitoring.log import Log
from hetcp_jax.text import warn
from hetcp_jax.times.axis import TimeAxis, format_label

# A mistyped year moves a date by more seconds than this.
_NEARLY_A_YEAR = 300 * 86_400
# Up to so many values beyond a far jump in time may be mistyped. They are too few for an alarm.
_STRAYS = 2


class Rows(NamedTuple):
    axis: TimeAxis | None
    times: np.ndarray  # its instants, or none
    values: np.ndarray  # (streams, rows)

    @classmethod
    def of(cls, batch: Batch, streams: np.ndarray) -> "Rows":
        axis = batch.own_axis(int(streams[0]))
        return cls(
            axis, np.zeros(0) if axis is None or axis.instants is None else axis.instants, batch.rows(streams)
        )

    @property
    def length(self) -> int:
        return self.values.shape[1]

    def part(self, which: slice | np.ndarray) -> "Rows":
        """Labels are slow to cut, so all rows and none take a short way."""
        places = np.arange(self.length)[which]
        if np.array_equal(places, np.arange(self.length)):
            return self
        return Rows(
            self.axis[which] if self.axis and len(places) else None, self.times[which], self.values[:, which]
        )

    def then(self, later: "Rows") -> "Rows":
        if not (self.length and later.length):
            return self if self.length else later
        assert self.axis is not None and later.axis is not None
        axis = self.axis.append([later.axis])
        axis.instants = np.append(self.times, later.times)
        return Rows(axis, axis.instants, np.hstack([self.values, later.values]))

    def after(self, floor: np.ndarray) -> "Rows":
        """With gaps for the values that each stream has had, which are those up to its time in `floor`."""
        return self._replace(values=np.where(self.times <= floor[:, None], np.nan, self.values))

    def latest(self, floor: np.ndarray) -> np.ndarray:
        """The time of each stream's last value, or its `floor` if that is later."""
        return np.maximum(np.where(np.isnan(self.values), -np.inf, self.times).max(1, initial=-np.inf), floor)


class Merged(NamedTuple):
    rows: Rows
    changed: np.ndarray  # marks the values that are new or revised
    inserted: np.ndarray  # marks the new rows
    before: np.ndarray  # the values as they were


def merged(rows: Rows, update: Rows, floor: np.ndarray) -> Merged:
    """An `update`, of distinct times in order, takes the place of the values after each stream's `floor`."""
    known, times = np.maximum.accumulate(rows.times), update.times
    at = np.searchsorted(known, times)
    new = np.append(known, np.inf)[at] != times
    order = np.insert(np.arange(rows.length), at[new], rows.length + np.arange(new.sum()))
    blank = update.part(np.flatnonzero(new))
    whole = rows.then(blank._replace(values=np.full_like(blank.values, np.nan))).part(order)
    places, values = at + new.cumsum() - new, whole.values.copy()
    taken = ~np.isnan(update.values) & (times > floor[:, None])
    values[:, places] = np.where(taken, update.values, values[:, places])
    changed = ~np.isnan(values) & (values != whole.values)
    return Merged(whole._replace(values=values), changed, order >= rows.length, whole.values)


def far_jump(axis: TimeAxis) -> float:
    """The jump in time, for a history with this axis, that is as likely a typing error as a pause."""
    assert axis.instants is not None
    times = axis.instants[:-_STRAYS] if len(axis) > 2 * _STRAYS else axis.instants
    span = min(np.ptp(times), _NEARLY_A_YEAR if axis.kind == "dates" else np.inf)
    return float(max(span, 3 * np.median(np.diff(times)))) if len(times) > 1 else np.inf


def without_strays(times: np.ndarray, filled: np.ndarray, edge: float, far: float) -> int:
    """How many rows, which follow the time `edge`, reach to the last `filled` one before any strays."""
    places = np.flatnonzero(filled)
    jumps = np.flatnonzero(np.diff(times, prepend=edge) > far)
    strays = jumps[len(places) - np.searchsorted(places, jumps) <= _STRAYS]
    return int(places[places < strays.min(initial=len(times))].max(initial=-1)) + 1


# At least so many rows stay open, and at most twice as many.
_OPEN_ROWS = 32
# So many rows after the last value wait to be filled. Earlier ones count as gaps.
_WAITING_ROWS = 256
# If more of a history's times repeat than summer time explains, a time does not name one value.
_MOST_REPEATS = 0.01


class Feed(NamedTuple):
    """Rows to feed, as they are logged and with gaps for the values that the streams have had."""

    rows: Batch
    values: Batch


class Step(NamedTuple):
    """What one update does to the streams."""

    arrivals: "Arrivals"
    log: Log  # without the rows that were opened again
    settled: list[Feed]  # for the settled state, in turn
    fed: Feed  # all open rows that count, but the values only from `first` on
    first: np.ndarray | None  # where the latest state goes on; None to start again from the settled one


class _Part(NamedTuple):
    """Of a `Step`, for streams that share their times."""

    settled: Rows
    unplaced: Rows  # without times, and settled after those
    open: Rows
    ready: int
    first: int | None
    edge: np.ndarray
    floor: np.ndarray
    latest: np.ndarray  # the time of the last value that was fed


def _is_timed(axis: TimeAxis | None) -> bool:
    times = None if axis is None or axis.first_row is not None else axis.instants
    return times is not None and int(np.sum(np.diff(times) <= 0)) <= _MOST_REPEATS * len(times)


def before_strays(batch: Batch) -> np.ndarray:
    """The length of each history without the dates at its end that lie far ahead."""
    ends = batch.lengths.copy()
    for row, axis in enumerate(batch.axes):
        if axis is not None and _is_timed(axis):
            assert axis.instants is not None
            own = without_strays(axis.instants, np.ones(len(axis), bool), axis.instants[0], far_jump(axis))
            ends[row if len(batch.axes) > 1 else slice(None)] = own
    return ends


class _Remarks:
    """Warnings about single values: one of each kind, which names the first."""

    def __init__(self, history: Batch) -> None:
        self.history, self.found = history, dict[str, tuple[str, int]]()

    def add(self, fate: str, streams: np.ndarray, rows: Rows, marks: np.ndarray, earlier: Any = None) -> None:
        """`earlier` has the values at the same times, if the marked ones are not new."""
        if marks.any():
            assert rows.axis is not None
            stream, at = np.argwhere(marks)[0]
            what = "lies far ahead" if earlier is None else "is from the past"
            if earlier is not None and not np.isnan(earlier[stream, at]):
                what = f"revises {earlier[stream, at]:.12g}"
            title, label = self.history.title(streams[stream]), format_label(rows.axis.labels[at])
            first, count = self.found.get(
                fate, (f"{title} at {label}, {rows.values[stream, at]:.12g}, {what}", 0)
            )
            self.found[fate] = first, count + int(marks.sum())

    def warn(self) -> None:
        for fate, (first, count) in self.found.items():
            more = f"; the same goes for {count - 1:,} more" if count > 1 else ""
            warn(f"the value of {first}; {fate}{more}")


class Arrivals(NamedTuple):
    """It never changes, so an update that is refused leaves no trace. Arrays are over the streams."""

    history: Batch
    open: Batch  # the rows after those of the log
    ready: np.ndarray  # how many of them have been fed
    edge: np.ndarray  # the time of the last row before them; NaN for a stream that goes by position
    floor: np.ndarray  # the time of the last settled value
    far: np.ndarray  # see `far_jump`

    @classmethod
    def of(cls, history: Batch) -> "Arrivals":
        edge, floor, far = np.full((3, history.count), np.nan)
        timed = list(map(_is_timed, history.axes))
        data = Observations(history)

        def last_values(rows: np.ndarray) -> np.ndarray:
            present = data.read(rows)[2]
            return (present * np.arange(present.shape[1])).max(1, initial=0)

        lasts = np.concatenate(data.over_blocks(last_values) if any(timed) else [np.zeros(0, int)])
        for row in np.flatnonzero(timed).tolist():
            axis, streams = history.axis(row), row if len(timed) > 1 else slice(None)
            assert axis.instants is not None
            times = np.maximum.accumulate(axis.instants)
            edge[streams], floor[streams], far[streams] = times[-1], times[lasts[streams]], far_jump(axis)
        empty = Batch(np.empty((*history.shape, 0)), history.shape)
        return cls(history, empty, np.zeros(history.count, np.int64), edge, floor, far)

    def _goes_by_time(self, stream: int, update: Rows) -> bool:
        has_times = (
            update.axis is not None
            and update.times.size
            and update.axis.kind == self.history.axis(stream).kind
        )
        return not np.isnan(self.edge[stream]) and bool(has_times or not update.length)

    def _since(self, streams: np.ndarray, update: Rows, log: Log) -> float:
        """The earliest settled time at which a stream gets a value after all that it has had, or infinity."""
        times, floor = update.times, self.floor[streams]
        awaited = times[(~np.isnan(update.after(floor).values)).any(0) & (times <= self.edge[streams[0]])]
        if awaited.size:  # a new row among settled values would move them
            awaited = awaited[(awaited > floor.max()) | log.values_at(streams, awaited)[0]]
        return float(awaited.min(initial=np.inf))

    def _merged(self, streams: np.ndarray, rows: Rows, update: Rows, log: Log, remarks: _Remarks) -> Merged:
        times, edge = update.times, self.edge[streams[0]]
        distinct = np.unique(times, return_index=True)[1]
        found = merged(rows, update.part(distinct[times[distinct] > edge]), self.floor[streams])
        revised = found.changed & ~np.isnan(found.before)
        remarks.add("it takes its place", streams, found.rows, revised, found.before)
        kept, old = np.empty_like(update.values), times <= edge
        kept[:, ~old] = found.rows.values[
            :, np.searchsorted(np.maximum.accumulate(found.rows.times), times[~old])
        ]
        if old.any():
            kept[:, old] = log.values_at(streams, times[old])[1]
        skipped = (update.values != kept) & ~np.isnan(update.values)
        remarks.add("it was skipped", streams, update, skipped, kept)
        return found

    def admit(self, update: Batch, log: Log, afresh: bool = False, quiet: bool = False) -> Step:
        """If it starts `afresh` from the settled state, the step depends only on which values there are."""
        count = self.history.count
        if np.isnan(self.edge).all():
            return Step(self, log, [Feed(update, update)], Feed(self.open, self.open), None)
        shared = all(len(batch.axes) == 1 for batch in (self.history, self.open, update))
        groups = [np.arange(count)] if shared else list(np.arange(count)[:, None])
        updates = [Rows.of(update, streams) for streams in groups]
        timed = [self._goes_by_time(streams[0], own) for streams, own in zip(groups, updates, strict=True)]
        since = np.full(count, np.inf)
        for streams, own, by_time in zip(groups, updates, timed, strict=True):
            since[streams] = self._since(streams, own, log) if by_time else np.inf
        log, reopened = log.reopened(since, shared)
        now = self._replace(edge=np.minimum(self.edge, np.nextafter(since, -np.inf))) if reopened else self
        remarks, parts = _Remarks(self.history), []
        for streams, own, by_time in zip(groups, updates, timed, strict=True):
            rows = Rows.of(self.open, streams)
            for piece in reopened:
                rows = Rows.of(piece, streams).then(rows)
            if by_time:
                parts.append(now._by_time(streams, now._merged(streams, rows, own, log, remarks), remarks))
            else:
                parts.append(now._by_position(streams, rows, own))
        if not quiet:
            remarks.warn()
        return self._step(
            parts,
            shared,
            log,
            goes_on=not (afresh or reopened) and all(part.first is not None for part in parts),
        )

    def _step(self, parts: list[_Part], shared: bool, log: Log, goes_on: bool) -> Step:
        """There is one part if the times are `shared`, and otherwise one for each stream."""
        count, shape = self.history.count, self.history.shape

        def batch(each: list[Rows]) -> Batch:
            whole = (
                each[0].values.reshape(*shape, each[0].length) if shared else [own.values[0] for own in each]
            )
            return Batch(whole, shape, axes=[own.axis for own in each])

        def of_streams(field: str) -> np.ndarray:
            return np.broadcast_to(np.hstack([getattr(part, field) for part in parts]), count)

        floors = self.floor.reshape(len(parts), -1)
        fresh = batch([part.settled.after(floor) for part, floor in zip(parts, floors, strict=True)])
        unplaced = batch([part.unplaced for part in parts])
        settled = Feed(batch([part.settled for part in parts]), fresh), Feed(unplaced, unplaced)
        fed = [part.open.part(slice(part.ready)) for part in parts]
        values = [
            own.part(slice(part.first, None)).after(part.latest) if goes_on else own.after(part.floor)
            for own, part in zip(fed, parts, strict=True)
        ]
        ready, edge, floor = map(of_streams, ("ready", "edge", "floor"))
        rest = batch([part.open for part in parts])
        return Step(
            self._replace(open=rest, ready=ready, edge=edge, floor=floor),
            log,
            [feed for feed in settled if feed.rows.lengths.any()],
            Feed(batch(fed), batch(values)),
            of_streams("first") if goes_on else None,
        )

    def _by_position(self, streams: np.ndarray, rows: Rows, update: Rows) -> _Part:
        """Values without times follow all rows so far, which settles those. Strays are dropped."""
        edge, far = self.edge[streams[0]], self.far[streams[0]]
        rows = rows.part(slice(without_strays(rows.times, np.ones(rows.length, bool), edge, far)))
        edge = np.maximum(self.edge[streams], rows.times.max(initial=-np.inf))
        return _Part(rows, update, rows.part(slice(0)), 0, None, edge, edge, edge)

    def _by_time(self, streams: np.ndarray, found: Merged, remarks: _Remarks) -> _Part:
        rows, edge, floor = found.rows, self.edge[streams], self.floor[streams]
        filled, was_ready = ~np.isnan(rows.values).all(0), self.ready[streams[0]]
        ready = without_strays(rows.times, filled, edge[0], self.far[streams[0]])
        ready = max(ready, rows.length - _WAITING_ROWS)
        ahead = found.changed & (np.arange(rows.length) >= ready)
        remarks.add("it waits for values that follow it", streams, rows, ahead)
        count = ready - _OPEN_ROWS if ready > 2 * _OPEN_ROWS else 0
        settled, rest = rows.part(slice(count)), rows.part(slice(count, None))
        # The latest state can go on unless a value, or a row, has come before one that it has had.
        was_fed = np.cumsum(~found.inserted) <= was_ready
        had = rows._replace(values=np.where(was_fed, found.before, np.nan)).latest(floor)
        is_behind = (found.changed | found.inserted) & (rows.times <= had[:, None])
        first = int(np.flatnonzero(found.changed.any(0) | found.inserted).min(initial=was_ready))
        goes_on = not (first < count or is_behind.any() or ready < was_ready)
        edge = np.maximum(edge, settled.times.max(initial=-np.inf))
        return _Part(
            settled,
            rows.part(slice(0)),
            rest,
            ready - count,
            first - count if goes_on else None,
            edge,
            settled.latest(floor),
            had,
        )
