"""A batch with the time of each value, and the periods that its calendar suggests."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetcp_jax.inputs.cadence import Clock
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.runtime.devices import Hardware

# A periodogram needs room for the gaps too: arrays cover half the span, up to this many times the values.
_MOST_ROOM = 4


@dataclass(frozen=True, eq=False)
class Timeline:
    """The clock of each index of a batch, and its times."""

    data: Observations

    @cached_property
    def _readings(self) -> list[tuple[Clock, np.ndarray]]:
        batch = self.data.batch
        if len(batch.indexes) == 1 and batch.indexes[0] is None:
            return [(Clock(), np.arange(self.data.lengths.max(), dtype=np.float64))]
        rows = range(batch.count) if len(batch.indexes) > 1 else [0]
        return [(clock := Clock.of(batch.labels(row)), clock.times(batch.labels(row))) for row in rows]

    def clock(self, row: int) -> Clock:
        return self._readings[row % len(self._readings)][0]

    @cached_property
    def room(self) -> np.ndarray:
        """The length of array that each series needs."""
        spans = np.array([np.ptp(times) + 1 if times.size else 0 for _, times in self._readings])
        return np.clip(spans / 2, self.data.nobs, _MOST_ROOM * self.data.nobs).astype(np.int64)

    def inputs(self, rows: np.ndarray, width: int) -> Arrays:
        """ "times" and "hints" for the values that `Observations.load` gives."""
        times, present = np.zeros((len(rows), width)), self.data.read(rows)[2]
        if len(self._readings) == 1 and present.all():
            times[:, : present.shape[1]] = self._readings[0][1][: present.shape[1]]
        else:
            for place, row in enumerate(rows):
                kept = self._readings[row % len(self._readings)][1][np.flatnonzero(present[place])]
                times[place, : len(kept)] = kept - kept[:1]
        hints = np.array([self.clock(row).hints for row in (rows if len(self._readings) > 1 else [0])])
        return {"times": times, "hints": np.broadcast_to(hints, (len(rows), hints.shape[1]))}


@dataclass(frozen=True, eq=False)
class TimedRows:
    """Some rows of a batch as a `Source` for `run_batch`. Their number of values is the input "n"."""

    timeline: Timeline
    rows: np.ndarray
    finish: Callable[[Arrays], Arrays] = dict  # shrinks the outputs of a chunk before they are kept

    @cached_property
    def nobs(self) -> np.ndarray:
        return self.timeline.room[self.rows]

    @property
    def least_nobs(self) -> int:
        return self.timeline.data.least_nobs

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        data, rows = self.timeline.data, self.rows[rows]
        inputs, complete = data.load(rows, width, hardware)
        inputs |= self.timeline.inputs(rows, width) | {"n": data.nobs[rows].astype(np.float64)}
        return inputs, lambda out: complete(self.finish(out))
