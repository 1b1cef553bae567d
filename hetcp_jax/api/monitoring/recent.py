"""The latest rows of streams that share their times, into which late and revised values still go."""

from typing import NamedTuple

import numpy as np

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.times.axis import TimeAxis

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
