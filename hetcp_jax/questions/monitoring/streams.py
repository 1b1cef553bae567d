"""A chunk of streams on a device: the programs that start and feed them, and the way to the user's units."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from hetcp_jax.core.models.fit import ROUNDING_ERRORS
from hetcp_jax.core.models.season import MOST_PERIODS, Season, distinct_periods, season_at
from hetcp_jax.core.monitoring.state import MonitorOptions, MonitorState, history_season, start
from hetcp_jax.core.monitoring.stream import replay_together
from hetcp_jax.core.noise.learnt import LearntPrior
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.runtime.devices import Hardware
from hetcp_jax.runtime.memory import map_rows
from hetcp_jax.runtime.programs import executable

# Values fed in one call. Updates of every size are padded to it, so a replay runs the very program that a
# live stream does, and gives the same alarm. That program is always optimised, since a stream has no end.
BLOCK = 256
# Learning from a history takes arrays this many times as long.
_SEARCH_ARRAYS = 4


def _over_histories(function: Callable[[Any], Any], rows: tuple[Any, ...]) -> Any:
    return map_rows(function, rows, _SEARCH_ARRAYS * rows[0].shape[1])


def _find_seasons(rows: tuple[Array, Array, Array], search: Array) -> tuple[Season, Array, Array, Array]:
    """The seasons, their periods and parameters, and the histories without them."""

    def find(row: tuple[Array, Array, Array]) -> tuple[Season, Array, Array, Array]:
        y, times, periods = row
        season = history_season(y, times, periods, search, len(rows[0]) > 1)
        return season, distinct_periods(season), season.df, y - season_at(season, times)

    return _over_histories(find, rows)


def _seasons_at(rows: tuple[Season, Array], shared: None) -> Array:
    return jax.vmap(season_at)(*rows)


def _start(
    rows: tuple[Array, Array, Array, MonitorOptions], learnt_prior: LearntPrior | None
) -> MonitorState:
    return _over_histories(lambda row: start(*row, learnt_prior), rows)


def _replay(rows: tuple[MonitorState, Array, Array], count: Array) -> tuple[MonitorState, Array]:
    return replay_together(*rows, count)


def _run(function: Callable[[Any, Any], Any], rows: Any, shared: Any, device: Hardware, quick: bool) -> Any:
    return executable(function, rows, shared, device, quick, tiled=True).run(rows, shared)


class Settings(NamedTuple):
    """Checked options."""

    watch: MonitorOptions
    periods: tuple[float, ...] | None  # None to search for them
    dtype: str
    learnt_prior: LearntPrior | None = None


@contextlib.contextmanager
def _precision(dtype: str) -> Iterator[None]:
    with jax.enable_x64(dtype == "float64"), np.errstate(all="ignore"):
        yield


def _padded(rows: np.ndarray, width: int, dtype: str, fill: float = np.nan) -> np.ndarray:
    out = np.full((len(rows), width), fill, dtype)
    out[:, : rows.shape[1]] = rows
    return out


def _units(history: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median of each row, and its largest distance from that; its own size if that is mere rounding."""
    ordered = np.sort(np.where(np.isfinite(history), history, np.nan), axis=1)
    last = np.maximum(np.isfinite(ordered).sum(1, keepdims=True) - 1, 0)
    offset, high = (np.nan_to_num(np.take_along_axis(ordered, at, 1)) for at in (last // 2, last))
    scale = np.fmax(high - offset, offset - ordered[:, :1])
    return offset, np.where(scale > _rounding(offset), scale, np.where(offset == 0, 1, np.abs(offset)))


def _rounding(offset: np.ndarray) -> np.ndarray:
    return ROUNDING_ERRORS * np.finfo(float).eps * np.abs(offset)


def _standardized(values: np.ndarray, offset: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values - offset) <= _rounding(offset), 0, (values - offset) / scale)


class Streams(NamedTuple):
    """It never changes: `fed` returns another."""

    state: MonitorState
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
        """The streams with these histories, and the histories standardised, without season and trend."""
        dtype, count = settings.dtype, len(history)
        with _precision(dtype):
            history = _padded(history, width, "float64")
            offset, scale = _units(history)
            y = _standardized(history, offset, scale).astype(dtype)
            times = _padded(times, width, dtype, 0)
            season, found, df = None, np.zeros((count, MOST_PERIODS), dtype), np.zeros(count, dtype)
            if settings.periods != ():
                rows = y, times, periods.astype(dtype)
                season, *fitted = _run(_find_seasons, rows, np.bool_(settings.periods is None), device, quick)
                found, df, y = map(np.asarray, fitted)
                season = season if found.any() else None
            own = settings.watch._replace(
                amount=settings.watch.amount / scale[:, 0],
                fall=settings.watch.fall / scale[:, 0],
                zero=-offset[:, 0] / scale[:, 0],
                season_df=df,
                period=found.max(1),
            )
            watch = MonitorOptions(*(np.full(count, option, dtype) for option in own))
            learnt_prior = jax.tree.map(lambda field: np.asarray(field, dtype), settings.learnt_prior)
            state = _run(_start, (y, times, lengths.astype(dtype), watch), learnt_prior, device, quick)
            y = y - np.asarray(state.line.slope)[:, None] * times
        return cls(state, season, found, offset, scale, device, dtype), y

    def fed(self, values: np.ndarray, times: np.ndarray, starts: np.ndarray) -> tuple["Streams", np.ndarray]:
        """The streams after values from the positions `starts` on, and the score at each."""
        position: Any = starts.astype(np.int32)
        state, scores = (
            self.state._replace(position=position),
            np.empty(values.shape, np.float32),
        )
        with _precision(self.dtype):
            largest = np.finfo(self.dtype).max
            y = np.where(
                np.isinf(values),
                np.nan,
                _standardized(values, self.offset, self.scale).clip(-largest, largest),
            )
            for first in range(0, y.shape[1], BLOCK):
                part, count = np.s_[:, first : first + BLOCK], min(y.shape[1] - first, BLOCK)
                block, at = _padded(y[part], BLOCK, self.dtype), _padded(times[part], BLOCK, self.dtype, 0)
                if self.season is not None:
                    block -= np.asarray(_run(_seasons_at, (self.season, at), None, self.device, quick=False))
                state, path = _run(_replay, (state, block, at), np.int32(count), self.device, quick=False)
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
            "nmonitored": state.monitored,
            "nsmall": state.small.number,
        }
        return {name: np.asarray(values).astype(np.int64) for name, values in counts.items()} | {
            "mean_before": np.asarray(state.alarm.mean_before) * scale + self.offset[:, 0],
            "size": np.asarray(state.alarm.size) * scale,
            "trend": np.asarray(state.trend),
            "slope": np.asarray(state.line.slope) * scale,
            "rule": np.stack(state.rule, 1),
            "score": np.asarray(state.score, float),
            "threshold": np.asarray(state.threshold, float),
            "periods": np.where(self.periods > 0, self.periods, np.nan),
        }
