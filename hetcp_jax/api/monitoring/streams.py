"""A chunk of streams on a device: the programs that start and feed them, and the way to the user's units."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from hetcp_jax.core.models.fit import ROUNDING_ERRORS
from hetcp_jax.core.models.season import MOST_PERIODS, Season, distinct_periods, season_at
from hetcp_jax.core.monitoring import stream
from hetcp_jax.core.monitoring.seasonal import history_season
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.runtime.devices import Hardware
from hetcp_jax.runtime.programs import executable

# Values fed in one call. Updates of every size are padded to it, so a replay runs the very program that a
# live stream does, and gives the same alarm. That program is always optimised, since a stream has no end.
_BLOCK = 256


def _find_seasons(rows: tuple[Array, Array, Array], search: Array) -> tuple[Season, Array, Array, Array]:
    """The seasons, their periods and parameters, and the histories without them.

    One stream after another, since the search is over at once for most and long for a few.
    """

    def find(row: tuple[Array, Array, Array]) -> tuple[Season, Array, Array, Array]:
        y, times, periods = row
        season = history_season(y, times, periods, search)
        return season, distinct_periods(season), season.df, y - season_at(season, times)

    return jax.lax.map(find, rows)


def _seasons_at(rows: tuple[Season, Array], shared: None) -> Array:
    return jax.vmap(season_at)(*rows)


def _start(rows: tuple[Array, Array, Array, Array], options: Array) -> stream.MonitorState:
    horizon, alpha, sign = options
    return jax.vmap(lambda y, end, df, period: stream.start(y, end, horizon, alpha, sign, df, period))(*rows)


def _replay(rows: tuple[stream.MonitorState, Array], count: Array) -> tuple[stream.MonitorState, Array]:
    return jax.vmap(lambda state, y: stream.replay(state, y, count))(*rows)


def _run(function: Callable[[Any, Any], Any], rows: Any, shared: Any, device: Hardware, quick: bool) -> Any:
    return executable(function, rows, shared, device, quick).run(rows, shared)


class Settings(NamedTuple):
    """Checked options."""

    horizon: int  # 0 for the default
    alpha: float
    sign: int
    periods: tuple[float, ...] | None  # None to search for them
    dtype: str


@contextlib.contextmanager
def _precision(dtype: str) -> Iterator[None]:
    with jax.enable_x64(dtype == "float64"), np.errstate(all="ignore"):
        yield


def _padded(rows: np.ndarray, width: int, dtype: str, fill: float = np.nan) -> np.ndarray:
    out = np.full((len(rows), width), fill, dtype)
    out[:, : rows.shape[1]] = rows
    return out


def _units(history: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median of each row, and its largest distance from that; infinite if that is mere rounding."""
    ordered = np.sort(np.where(np.isfinite(history), history, np.nan), axis=1)
    last = np.maximum(np.isfinite(ordered).sum(1, keepdims=True) - 1, 0)
    offset, high = (np.nan_to_num(np.take_along_axis(ordered, at, 1)) for at in (last // 2, last))
    scale = np.fmax(high - offset, offset - ordered[:, :1])
    noise = ROUNDING_ERRORS * np.finfo(float).eps * np.abs(offset)
    return offset, np.where(scale > noise, scale, np.inf)


class Streams(NamedTuple):
    """It never changes: `fed` returns another."""

    state: stream.MonitorState
    season: Season | None  # None if no stream has one
    periods: np.ndarray
    offset: np.ndarray  # (rows, 1): values = standardised values * scale + offset
    scale: np.ndarray
    device: Hardware
    dtype: str

    @classmethod
    def started(
        cls,
        history: np.ndarray,
        lengths: np.ndarray,
        times: np.ndarray,
        periods: np.ndarray,
        settings: Settings,
        width: int,
        device: Hardware,
        quick: bool,
    ) -> tuple["Streams", np.ndarray]:
        """The streams with these histories, and the histories standardised and without their season."""
        dtype, count = settings.dtype, len(history)
        with _precision(dtype):
            history = _padded(history, width, "float64")
            offset, scale = _units(history)
            y = np.where(np.isinf(history), history, (history - offset) / scale).astype(dtype)
            season, found, df = None, np.zeros((count, MOST_PERIODS), dtype), np.zeros(count, dtype)
            if settings.periods != ():
                rows = y, _padded(times, width, dtype, 0), periods.astype(dtype)
                season, *fitted = _run(_find_seasons, rows, np.bool_(settings.periods is None), device, quick)
                found, df, y = map(np.asarray, fitted)
                season = season if found.any() else None
            numbers = np.array([settings.horizon, settings.alpha, settings.sign], dtype)
            state = _run(_start, (y, lengths.astype(dtype), df, found.max(1)), numbers, device, quick)
        return cls(state, season, found, offset, scale, device, dtype), y

    def fed(self, values: np.ndarray, times: np.ndarray | None) -> tuple["Streams", np.ndarray]:
        """The streams after these values, and the score at each. Only a season needs the `times`."""
        state, scores = self.state, np.empty(values.shape, np.float32)
        with _precision(self.dtype):
            largest = np.finfo(self.dtype).max
            y = np.where(
                np.isinf(values), np.nan, ((values - self.offset) / self.scale).clip(-largest, largest)
            )
            for first in range(0, y.shape[1], _BLOCK):
                part, count = np.s_[:, first : first + _BLOCK], min(y.shape[1] - first, _BLOCK)
                block = _padded(y[part], _BLOCK, self.dtype)
                if self.season is not None and times is not None:
                    rows = self.season, _padded(times[part], _BLOCK, self.dtype, 0)
                    block -= np.asarray(_run(_seasons_at, rows, None, self.device, quick=False))
                state, path = _run(_replay, (state, block), np.int32(count), self.device, quick=False)
                scores[part] = np.asarray(path)[:, :count]
        return self._replace(state=state), scores

    def outcome(self) -> Arrays:
        """A value for each stream, in the user's units."""
        state, scale = self.state, self.scale[:, 0]
        counts = {
            "status": state.status,
            "alarm_index": state.alarm.position,
            "change_index": state.alarm.change_index,
            "history": state.history,
            "horizon": state.horizon,
            "nmonitored": state.tracker.monitored,
        }
        return {name: np.asarray(values).astype(np.int64) for name, values in counts.items()} | {
            "mean_before": np.asarray(state.alarm.mean_before) * scale + self.offset[:, 0],
            "size": np.asarray(state.alarm.size) * scale,
            "score": np.asarray(state.score, float),
            "threshold": np.asarray(state.threshold, float),
            "periods": np.where(self.periods > 0, self.periods, np.nan),
        }
