"""A batch with the time of each value, and the periods that its calendar suggests."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetcp_jax.core.models.grid import width_for
from hetcp_jax.core.models.season import padded_periods
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.runtime.devices import Hardware
from hetcp_jax.times.cadence import Clock


@dataclass(frozen=True, eq=False)
class Clocks:
    """The clock of each index of a batch, and its times."""

    data: Observations

    @cached_property
    def _readings(self) -> list[tuple[Clock, np.ndarray]]:
        batch = self.data.batch
        if len(batch.axes) == 1 and batch.axes[0] is None:
            return [(Clock(), np.arange(self.data.lengths.max(), dtype=np.float64))]
        rows = range(batch.count) if len(batch.axes) > 1 else [0]
        known: dict[Hashable, tuple[Clock, np.ndarray]] = {}  # columns of one frame share their index
        keys = [int(self.data.lengths[row]) if batch.axes[row] is None else batch.axes[row] for row in rows]
        for row, key in zip(rows, keys, strict=True):
            if key not in known:
                clock = Clock.of(batch.axes[row])
                known[key] = clock, clock.times(batch.axis(row))
        return [known[key] for key in keys]

    def clock(self, row: int) -> Clock:
        return self._readings[row % len(self._readings)][0]

    def times(self, row: int) -> np.ndarray:
        return self._readings[row % len(self._readings)][1]

    @cached_property
    def spans(self) -> np.ndarray:
        """The length of each index in steps, with its gaps."""
        return np.array([np.ptp(times) + 1 if times.size else 0 for _, times in self._readings])

    @cached_property
    def _hints(self) -> np.ndarray:
        """A row for each index."""
        known = {
            clock: padded_periods(clock.cycles.values()) for clock in {clock for clock, _ in self._readings}
        }
        return np.array([known[clock] for clock, _ in self._readings])

    @cached_property
    def widths(self) -> np.ndarray:
        """The length of array that the search for a season needs, for each series."""
        return width_for(self.data.nobs, np.ceil(self.spans)).astype(np.int64)

    @cached_property
    def gapless(self) -> bool:
        """Whether the times of every series' values are 0, 1, 2, ..."""
        counted = all(np.array_equal(times, np.arange(len(times))) for _, times in self._readings)
        return counted and np.array_equal(self.data.nobs, self.data.lengths)

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None, timed: bool = True
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        """`data.load`, with the input "hints", and if `timed` the input "times"."""
        readings = [self._readings[row] for row in rows] if len(self._readings) > 1 else self._readings
        times = np.zeros((len(readings), max(len(own) for _, own in readings)))
        for row, (_, own) in zip(times, readings, strict=True):
            row[: len(own)] = own
        inputs, complete = self.data.load(rows, width, hardware, times if timed else None)
        return inputs | {"hints": self._hints[rows % len(self._hints)]}, complete


@dataclass(frozen=True, eq=False)
class ScreenedRows:
    """Some rows of a batch as a `Source` for `run_batch`, with their times, in the arrays of a plain test."""

    clocks: Clocks
    rows: np.ndarray
    cycles: np.ndarray | None = None  # the input "cycle": a period for each

    @cached_property
    def nobs(self) -> np.ndarray:
        return self.clocks.data.nobs[self.rows]

    @property
    def least_nobs(self) -> int:
        return self.clocks.data.least_nobs

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        # A batch without gaps is screened faster without times. Single series all share the one program.
        timed = len(rows) == 1 or not self.clocks.gapless
        inputs, complete = self.clocks.load(self.rows[rows], width, hardware, timed)
        return inputs if self.cycles is None else inputs | {"cycle": self.cycles[rows]}, complete


@dataclass(frozen=True, eq=False)
class TimedRows:
    """Some rows as a `Source` for `run_batch`, with room for a search. The input "n" counts values."""

    clocks: Clocks
    rows: np.ndarray
    finish: Callable[[Arrays], Arrays] = dict  # shrinks the outputs of a chunk before they are kept

    @cached_property
    def nobs(self) -> np.ndarray:
        return self.clocks.widths[self.rows]

    @property
    def least_nobs(self) -> int:
        return self.clocks.data.least_nobs

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        data, rows = self.clocks.data, self.rows[rows]
        inputs, complete = self.clocks.load(rows, width, hardware)
        inputs |= {"n": data.nobs[rows].astype(np.float64)}
        return inputs, lambda out: complete(self.finish(out))
