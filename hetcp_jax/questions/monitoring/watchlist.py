"""All streams of a call, in chunks of one shape."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from hetcp_jax.core.models.season import check_season, padded_periods
from hetcp_jax.core.monitoring.state import MonitorOptions
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.inputs.updates import times_of
from hetcp_jax.options import DIRECTIONS, check_count, check_dtype, check_transform, choose
from hetcp_jax.questions.asking import checked_holidays
from hetcp_jax.questions.calendars import Calendars, find_calendars, joined_periods
from hetcp_jax.questions.learning import checked_noise, noise_for
from hetcp_jax.questions.monitoring.history import as_history
from hetcp_jax.questions.monitoring.streams import BLOCK, History, Settings, Streams
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.runtime.chunks import even_share, next_power, padded_width
from hetcp_jax.runtime.devices import Hardware, map_in_threads
from hetcp_jax.runtime.memory import first_capacity, series_bytes
from hetcp_jax.runtime.progress import Progress, reporter
from hetcp_jax.times.axis import TimeAxis
from hetcp_jax.times.cadence import Clock, increasing
from hetcp_jax.times.holidays import on_holidays

T = TypeVar("T")

# Starting a stream takes about as much memory as testing a series this many times as long as its history.
_MEMORY_FACTOR = 8
# Up to so many streams go one at a time, with short histories padded alike: one program serves them all.
_FEW_STREAMS, _SINGLE_WIDTH = 8, 1024
# The windows of more streams than this outgrow a CPU's cache.
_CPU_STREAMS = 256
# Up to so many values of history, compiling takes far longer than running.
_SMALL_VALUES = 2**18


COUNTS = "finite", "infinite", "on_holidays"


class Fed(NamedTuple):
    """The streams of a chunk, the time of their latest row, and counts of the values after the history."""

    streams: Streams
    last: np.ndarray
    finite: np.ndarray
    infinite: np.ndarray
    on_holidays: np.ndarray

    def outcome(self) -> Arrays:
        return self.streams.outcome() | {name: getattr(self, name) for name in COUNTS}


class Watchlist:
    """It keeps no state of the streams: a replay needs that of a chunk only while it works on it."""

    def __init__(
        self,
        history: Batch,
        watch: MonitorOptions,
        direction: str,
        season: Any,
        noise: Any,
        dtype: Any,
        chunk_size: Any,
        transform: Any = "auto",
        weights: Batch | None = None,
        holidays: Any = None,
    ) -> None:
        self.direction = choose("direction", direction, DIRECTIONS)
        periods, dtype = check_season(season), check_dtype(dtype)
        may_multiply = check_transform(transform, [None]) is not None
        self.weights, self.holidays = weights, checked_holidays(holidays)
        self.history = as_history(history, weights, self.holidays)
        # A stream takes its values one by one, so only the number of streams can keep an accelerator busy.
        self.hardware = Hardware.for_job(history.count * BLOCK)
        self.noise = noise_for(checked_noise(noise), self.history, periods, chunk_size, whole=True)
        self.settings = Settings(watch, periods, dtype, self.noise and self.noise.learnt_prior, may_multiply)
        count, self.longest = history.count, int(history.lengths.max())
        self.width = max(padded_width(self.longest), _SINGLE_WIDTH if count <= _FEW_STREAMS else 0)
        most = first_capacity(self.hardware, series_bytes(_MEMORY_FACTOR * self.width, "float64"))
        most = most if self.hardware.accelerator else min(most, _CPU_STREAMS)
        most = most if chunk_size is None else check_count("chunk_size", chunk_size)
        if self.hardware.accelerator:
            self.size = even_share(-(-count // len(self.hardware.devices)), most)
        else:  # a power of four, so that batches of similar size share their programs
            self.size = 1 if count <= _FEW_STREAMS else min(next_power(count, bits=2), most)
        self.chunks = np.minimum(np.arange(count + -count % self.size), count - 1).reshape(-1, self.size)
        self.clocks, clocks = [Clock.of(axis) for axis in history.axes], Clocks(self.history)
        self.calendars = (
            find_calendars(clocks, chunk_size, may_multiply) if periods is None else Calendars.none(count)
        )
        self._seasons = self.calendars.table(clocks, np.zeros((count, 0)))
        months = self._seasons["monthly"] * np.array(
            [clock.cycles.get("yearly", 0) / 12 for clock in self.clocks]
        )
        self._longest_periods = np.maximum(self._seasons["periods"].max(1, initial=0), months)
        self._calendar_df = self.calendars.df

    def over_chunks(self, work: Callable[[int], T], progress: bool | Progress | None) -> list[T]:
        done, count, numbers = [], self.history.batch.count, range(len(self.chunks))
        threads = self.hardware.threads * len(self.hardware.devices) if self.size > 1 else 1
        with reporter(progress, f"Monitoring on {self.hardware.name}") as report:
            for out in map_in_threads(work, numbers, threads):
                done.append(out)
                report(min(len(done) * self.size, count), count)
        return done

    def gathered(self, parts: list[Arrays]) -> Arrays:
        count = self.history.batch.count
        out = {name: np.concatenate([part[name] for part in parts])[:count] for name in parts[0]}
        periods = joined_periods(out["periods"], self._seasons["periods"])
        out["by_factors"] |= self._seasons["by_factors"]
        return out | {"periods": np.where(periods > 0, periods, np.nan), "monthly": self._seasons["monthly"]}

    def _clock(self, row: int) -> Clock:
        return self.clocks[row if len(self.clocks) > 1 else 0]

    def _times(
        self, batch: Batch, rows: np.ndarray, last: np.ndarray, timed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The times of these rows' values, which follow the times `last`, and the last of them."""
        lengths = batch.lengths[rows]
        times = np.zeros((len(rows), lengths.max()))
        alike = len(self.clocks) == len(batch.axes) == 1 and not np.ptp(lengths) and not np.ptp(last)
        for at, row in enumerate(rows[:1] if alike else rows):
            own = times_of(self._clock(row), batch.own_axis(row), lengths[at], last[at], timed[at])
            times[slice(None) if alike else at, : len(own)] = own
        return times, np.maximum(times.max(1, initial=-1), last)

    def _less_calendar(self, rows: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        own = np.flatnonzero(self.calendars.places[rows] >= 0)
        alike = len(self.clocks) == 1 and own.size and (times == times[0]).all()
        for some in [own] if alike else own[:, None]:
            days = self._clock(rows[some[0]]).days(times[some[0]])
            values[some] = self.calendars.without(rows[some], values[some], days)[0]
        return values

    def _on_holidays(self, batch: Batch, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Values without dates lie on the days that the clock of their history leads to."""
        marks, known = np.zeros(times.shape, bool), dict[Any, np.ndarray]()
        for at, row in enumerate(rows.tolist() if self.holidays is not None else ()):
            axis, clock, own = batch.own_axis(row), self._clock(row), times[at, : batch.lengths[row]]
            if (key := (id(axis), clock, own.tobytes())) not in known:
                if (axis is None or not axis.calendar) and clock.counts_days:
                    axis = TimeAxis(pd.DatetimeIndex(clock.days(own).astype("M8[D]")))
                known[key] = on_holidays(self.holidays, axis, "the update") if own.size else own > 0
            marks[at, : len(own)] = known[key]
        return marks

    def start(self, chunk: int) -> tuple[Fed, Arrays]:
        """The streams of a chunk, and their history less its season."""
        rows, batch, given = self.chunks[chunk], self.history.batch, self.settings.periods
        times, last = self._times(batch, rows, np.full(len(rows), -1.0), np.ones(len(rows), bool))
        times = increasing(times)
        clocks = [self._clock(int(row)) for row in (rows if len(self.clocks) > 1 else rows[:1])]
        periods = np.array(
            [padded_periods(clock.cycles.values() if given is None else given) for clock in clocks]
        )
        devices = self.hardware.devices
        history = History(
            self._less_calendar(rows, self.history.values(rows), times),
            batch.lengths[rows],
            times,
            None if self.weights is None else self.weights.rows(rows),
            np.broadcast_to(periods, (len(rows), periods.shape[1])),
            self._calendar_df[rows],
            self._longest_periods[rows],
        )
        streams, adjusted = Streams.started(
            history,
            self.settings,
            self.width,
            self.hardware._replace(devices=(devices[chunk % len(devices)],)),
            batch.count * self.width <= _SMALL_VALUES,
        )
        return Fed(streams, last, 0 * rows, 0 * rows, 0 * rows), {"adjusted": adjusted[:, : self.longest]}

    def feed(
        self, chunk: int, fed: Fed, batch: Batch, starts: np.ndarray, timed: np.ndarray, weights: Batch | None
    ) -> tuple[Fed, np.ndarray | None]:
        """After the values of `batch`, from the positions `starts` on; and a lone stream's scores.

        The labels of streams that are `timed` may lead back.
        """
        rows = self.chunks[chunk]
        values, (times, last) = batch.rows(rows), self._times(batch, rows, fed.last, timed[rows])
        resting = self._on_holidays(batch, rows, times) & ~np.isnan(values)
        known = None if weights is None else weights.rows(rows)
        values[resting if known is None else resting | ~(known > 0)] = np.nan
        more = np.isfinite(values), np.isinf(values), resting
        counts = [getattr(fed, name) + marks.sum(1) for name, marks in zip(COUNTS, more, strict=True)]
        streams, scores = fed.streams.fed(
            self._less_calendar(rows, values, times), times, starts[rows], known
        )
        return Fed(streams, last, *counts), None if batch.shape else scores[0]
