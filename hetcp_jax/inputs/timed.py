"""A batch with the time of each value, and the periods that its calendar suggests."""

import weakref
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hetcp_jax.core.models.periods import width_for
from hetcp_jax.core.models.season import padded_periods
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.runtime.devices import Hardware
from hetcp_jax.times.axis import TimeAxis
from hetcp_jax.times.cadence import Clock

# The columns of one frame share their axis, and every pass over a batch needs its times.
_READINGS = weakref.WeakKeyDictionary[TimeAxis, tuple[Clock, np.ndarray]]()


def _reading(axis: TimeAxis) -> tuple[Clock, np.ndarray]:
    if axis not in _READINGS:
        clock = Clock.of(axis)
        _READINGS[axis] = clock, clock.times(axis)
    return _READINGS[axis]


@dataclass(frozen=True, eq=False)
class Clocks:
    """The clock of each index of a batch, and its times: a `Source` for `run_batch`."""

    data: Observations

    @cached_property
    def _readings(self) -> list[tuple[Clock, np.ndarray]]:
        batch = self.data.batch
        lengths = self.data.lengths if len(batch.axes) > 1 else self.data.lengths.max(keepdims=True)
        counted = np.arange(lengths.max(), dtype=np.float64)
        return [
            (Clock(), counted[:length]) if axis is None else _reading(axis)
            for axis, length in zip(batch.axes, lengths, strict=True)
        ]

    def clock(self, row: int) -> Clock:
        return self._readings[row % len(self._readings)][0]

    def slope_units(self, rows: np.ndarray) -> np.ndarray:
        """For each of these rows, what turns a slope per step into one per unit of its index."""
        units = np.array([clock.slope_unit[1] for clock, _ in self._readings])
        return units[rows % len(units)]

    def times(self, row: int) -> np.ndarray:
        return self._readings[row % len(self._readings)][1]

    @cached_property
    def days(self) -> list[np.ndarray]:
        """For each index its `Clock.days`, or none unless it is daily or weekly."""
        known = {id(times): (clock, times) for clock, times in self._readings if clock.is_daily}
        days = {key: clock.days(times) for key, (clock, times) in known.items()}
        return [days.get(id(times), np.zeros(0, np.int64)) for _, times in self._readings]

    @staticmethod
    def padded(each: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
        """From an array for each index, a row for each of these series or one for all."""
        chosen = [each[row] for row in rows] if len(each) > 1 else each
        table = np.zeros((len(chosen), max(map(len, chosen))))
        for row, own in zip(table, chosen, strict=True):
            row[: len(own)] = own
        return table

    @cached_property
    def _times(self) -> list[np.ndarray]:
        return [times for _, times in self._readings]

    @cached_property
    def spans(self) -> np.ndarray:
        """The length of each index in steps, with its gaps."""
        return np.array([np.ptp(times) + 1 if times.size else 0 for _, times in self._readings])

    @cached_property
    def hints(self) -> np.ndarray:
        """The periods that the calendar suggests, with a row for each index."""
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

    @property
    def nobs(self) -> np.ndarray:
        return self.data.nobs

    @property
    def least_nobs(self) -> int:
        return self.data.least_nobs

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None, timed: bool = False
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        """`data.load`, with the inputs "hints" and "times".

        Unless it must be `timed`, a batch without gaps runs faster without times. Single series all share the
        one program.
        """
        times = self.padded(self._times, rows) if timed or len(rows) == 1 or not self.gapless else None
        inputs, complete = self.data.load(rows, width, hardware, times)
        return inputs | {"hints": self.hints[rows % len(self.hints)]}, complete


@dataclass(frozen=True, eq=False)
class TimedRows:
    """A `Source` for `run_batch` with room for the search for a season. The input "n" counts the values."""

    clocks: Clocks
    finish: Callable[[Arrays], Arrays] = dict  # shrinks the outputs of a chunk before they are kept
    ones: tuple[str, ...] = ()  # inputs that are 1 where the data lacks them, so that one program serves all

    @property
    def nobs(self) -> np.ndarray:
        return self.clocks.widths

    @property
    def least_nobs(self) -> int:
        return self.clocks.least_nobs

    def load(
        self, rows: np.ndarray, width: int, hardware: Hardware | None
    ) -> tuple[Arrays, Callable[[Arrays], Arrays]]:
        inputs, complete = self.clocks.load(rows, width, hardware, timed=True)
        inputs = {name: np.ones((len(rows), width)) for name in self.ones} | inputs
        inputs |= {"n": self.clocks.nobs[rows].astype(np.float64)}
        return inputs, lambda out: complete(self.finish(out))
