"""A chunk of streams on a device: the programs that start and feed them, and the way to the user's units."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from hetcp_jax.core.models.factors import divided, level_to_divide
from hetcp_jax.core.models.fit import ROUNDING_ERRORS
from hetcp_jax.core.models.season import MOST_PERIODS, Season, distinct_periods, season_at
from hetcp_jax.core.monitoring.state import MonitorOptions, MonitorState, history_season, start
from hetcp_jax.core.monitoring.stream import replay_together
from hetcp_jax.core.monitoring.weights import Weighing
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

_Histories = tuple[Array, Array, Array, Array | None]  # values, times, periods and any weights


def _over_histories(function: Callable[[Any], Any], rows: tuple[Any, ...]) -> Any:
    return map_rows(function, rows, _SEARCH_ARRAYS * rows[0].shape[1])


def _find_seasons(rows: _Histories, search: Array) -> tuple[Season, Array, Array, Array]:
    """The seasons, their periods and parameters, and their values in the histories."""

    def find(row: _Histories) -> tuple[Season, Array, Array, Array]:
        y, times, periods, weights = row
        season = history_season(y, times, periods, search, len(rows[0]) > 1, weights)
        return season, distinct_periods(season), season.df, season_at(season, times)

    return _over_histories(find, rows)


def _seasons_at(rows: tuple[Season, Array], shared: None) -> Array:
    return jax.vmap(season_at)(*rows)


def _start(
    rows: tuple[Array, Array, Array, MonitorOptions], learnt_prior: LearntPrior | None
) -> MonitorState:
    return _over_histories(lambda row: start(*row, learnt_prior), rows)


def _replay(
    rows: tuple[MonitorState, Array, Array, Array | None], count: Array
) -> tuple[MonitorState, Array]:
    return replay_together(*rows[:3], count, rows[3])


def _run(function: Callable[[Any, Any], Any], rows: Any, shared: Any, device: Hardware, quick: bool) -> Any:
    return executable(function, rows, shared, device, quick, tiled=True).run(rows, shared)


class Settings(NamedTuple):
    """Checked options."""

    watch: MonitorOptions
    periods: tuple[float, ...] | None  # None to search for them
    dtype: str
    learnt_prior: LearntPrior | None = None
    may_multiply: bool = True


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


class History(NamedTuple):
    """Of the streams of a chunk, with a row for each. NaN is a gap."""

    values: np.ndarray
    lengths: np.ndarray
    times: np.ndarray
    weights: np.ndarray | None
    periods: np.ndarray  # to fit, or those that the calendar suggests
    season_df: np.ndarray  # of a calendar that is gone
    period: np.ndarray  # and its longest period


class Seasons(NamedTuple):
    """Of standardised streams."""

    season: Season
    levels: np.ndarray  # (rows, 1), counted from zero, of the streams that are divided by theirs; or else 0
    zeros: np.ndarray  # (rows, 1)

    def taken_from(self, y: np.ndarray, seasonal: np.ndarray) -> np.ndarray:
        if not self.levels.any():
            return y - seasonal
        quotients = self.zeros + divided(y - self.zeros, 1 + seasonal / self.levels, self.levels)
        return np.where(self.levels > 0, quotients, y - seasonal).astype(y.dtype)


class Streams(NamedTuple):
    """It never changes: `fed` returns another."""

    state: MonitorState
    seasons: Seasons | None  # None if no stream has one
    weighing: Weighing | None
    periods: np.ndarray
    offset: np.ndarray  # (rows, 1): values = standardised values * scale + offset
    scale: np.ndarray
    device: Hardware
    dtype: str

    @classmethod
    def started(
        cls, history: History, settings: Settings, width: int, device: Hardware, quick: bool
    ) -> tuple["Streams", np.ndarray]:
        """The streams with these histories, and the histories standardised, without season and trend."""
        dtype, count = settings.dtype, len(history.values)
        with _precision(dtype):
            values = _padded(history.values, width, "float64")
            offset, scale = _units(values)
            y, times = (
                _standardized(values, offset, scale).astype(dtype),
                _padded(history.times, width, dtype, 0),
            )
            known = None if history.weights is None else _padded(history.weights, width, "float64", 0)
            seasons, found, df = None, np.zeros((count, MOST_PERIODS), dtype), np.zeros(count, dtype)
            if settings.periods != ():
                relative = (
                    None if known is None else (known / np.nanmax(known, 1, keepdims=True)).astype(dtype)
                )
                rows = y, times, history.periods.astype(dtype), relative
                season, *fitted = _run(_find_seasons, rows, np.bool_(settings.periods is None), device, quick)
                found, df, seasonal = map(np.asarray, fitted)
                if found.any():
                    levels, zeros = np.zeros((count, 1)), -offset / scale
                    if settings.may_multiply:
                        # On the host, all rows would take longer than a GPU takes for the rest.
                        weights = np.where(np.isfinite(y), 1.0 if relative is None else relative, 0)
                        able = found.any(1) & ~((values < 0) & (weights > 0)).any(1)
                        levels[able] = level_to_divide(
                            values[able] / scale[able], seasonal[able], times[able], weights[able]
                        )
                    seasons = Seasons(season, levels, zeros)
                    y = seasons.taken_from(y, seasonal)
            own = settings.watch._replace(
                amount=settings.watch.amount / scale[:, 0],
                fall=settings.watch.fall / scale[:, 0],
                zero=-offset[:, 0] / scale[:, 0],
                season_df=df + history.season_df,
                period=np.maximum(found.max(1), history.period),
            )
            watch = MonitorOptions(*(np.full(count, option, dtype) for option in own))
            learnt_prior = jax.tree.map(lambda field: np.asarray(field, dtype), settings.learnt_prior)

            def state_after(y: np.ndarray, watch: MonitorOptions) -> MonitorState:
                return _run(
                    _start, (y, times, history.lengths.astype(dtype), watch), learnt_prior, device, quick
                )

            state, weighing = state_after(y, watch), None
            if known is not None:
                line, spread = jax.tree.map(lambda a: np.asarray(a)[:, None], (state.line, state.scale))
                weighing, y = Weighing.of(y, np.where(np.isnan(y), 0, known), times, line, spread)
                state = state_after(
                    y := y.astype(dtype), watch._replace(trend=line.sloped[:, 0].astype(dtype))
                )
                # The last values of the history were multiplied by their weights, and do not show the noise.
                reference = jax.device_get(state.tracker.reference)
                state = state._replace(
                    tracker=state.tracker._replace(recent_variance=reference.yy / reference.total)
                )
            y = y - np.asarray(state.line.slope)[:, None] * times
        return cls(state, seasons, weighing, found, offset, scale, device, dtype), y

    def fed(
        self, values: np.ndarray, times: np.ndarray, starts: np.ndarray, weights: np.ndarray | None
    ) -> tuple["Streams", np.ndarray]:
        """The streams after values from the positions `starts` on, and the score at each."""
        position: Any = starts.astype(np.int32)
        state, scores = self.state._replace(position=position), np.empty(values.shape, np.float32)
        weighing = self.weighing
        with _precision(self.dtype):
            largest = np.finfo(self.dtype).max
            y = _standardized(values, self.offset, self.scale).clip(-largest, largest)
            y = np.where(np.isinf(values), np.nan, y)
            for first in range(0, y.shape[1], BLOCK):
                part, count = np.s_[:, first : first + BLOCK], min(y.shape[1] - first, BLOCK)
                block, at = _padded(y[part], BLOCK, self.dtype), _padded(times[part], BLOCK, self.dtype, 0)
                if self.seasons is not None:
                    seasonal = _run(_seasons_at, (self.seasons.season, at), None, self.device, quick=False)
                    block = self.seasons.taken_from(block, np.asarray(seasonal))
                ratios = None
                if weighing is not None and weights is not None:
                    own = np.where(np.isnan(block), 0, _padded(weights[part], BLOCK, "float64", 0))
                    weighing, *fed = weighing.after(block, own, at)
                    block, ratios = (values.astype(self.dtype) for values in fed)
                state, path = _run(
                    _replay, (state, block, at, ratios), np.int32(count), self.device, quick=False
                )
                scores[part] = np.asarray(path)[:, :count]
        return self._replace(state=state, weighing=weighing), scores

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
            "periods": self.periods,
            "by_factors": np.zeros(len(scale), bool)
            if self.seasons is None
            else self.seasons.levels[:, 0] > 0,
        }
