"""Is it changing now?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hetcp_jax.api.monitoring import history as histories
from hetcp_jax.api.monitoring.arrivals import Arrivals, Feed, before_strays
from hetcp_jax.api.monitoring.log import Log
from hetcp_jax.api.monitoring.watchlist import Fed, Watchlist
from hetcp_jax.core.monitoring.stream import watch_for
from hetcp_jax.core.noise.learnt import LearntNoise
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.inputs.updates import as_update, cut
from hetcp_jax.results.monitoring import Monitoring
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.runtime.progress import Progress


def monitor(
    x: Any,
    history: Any,
    horizon: int | None = None,
    alpha: float = 0.05,
    direction: str = "both",
    *,
    season: Any = "auto",
    trend: bool | str = "auto",
    min_change: float | str | None = None,
    noise: LearntNoise | str | None = None,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    dtype: Any = "float64",
    chunk_size: int | None = None,
    progress: bool | Progress | None = None,
) -> Monitoring:
    """Replay a series, and give the alarm that a `Monitor` would have given as its values arrived.

    The null hypothesis is that the level, or the line, stays as it was in the history. At each value, windows
    of the latest 3 to 2,048 values are compared with all values before them, by Welch's t test on the errors
    of a forecast. For a window of m errors with mean e and variance s², after k errors with variance σ²:

        t = e / sqrt(s²/m + σ²/k + a term for the error in the model)

    The alarm comes when any window passes a threshold. The setting is that of Chu, Stinchcombe and White
    (1996), but the noise may be autocorrelated and its variance may move. After a constant history, the alarm
    comes when enough values depart from it, and the summary says how many.

    Args:
        x: One series or a batch, as for `mean_test`. Gaps are skipped.
        history: How many values at the start, gaps included, are known to be in order; or the time of the
            last of them, such as "2019-12". At least 20 must be present.
        horizon: The number of later values that `alpha` covers; by default five times the history.
            Monitoring goes on beyond it, and the result is then `expired`.
        alpha: The chance of any false alarm within the horizon, for each series.
        direction: "both", or "up" or "down" for alarms of that kind only. After a change the other way,
            the level is learnt anew.
        season: "auto" looks for one in the history. Otherwise None, or one or more periods in values.
        trend: "auto" carries a line forward if the history supports one. True always does, and False never.
        min_change: The least change that raises an alarm: a number in the units of the series, or a share of
            the level such as "2%". Smaller ones are counted, and raise one only if they add up to as much.
        noise: What `learn_noise` returned, or "pooled" to learn it from the histories of the batch.
        axis: The time axis of an array.
        dim: The time dimension of an xarray DataArray, or the time column of a table.
        by: The column or columns that name the series of a long table.
        dtype: "float64", or "float32" for GPUs.
        chunk_size: The most series to work on at a time.
        progress: As for `mean_test`.

    Raises:
        ValueError: For a bad option, or a single series whose history is too short or infinite.
            In a batch such a series gets a `status`, and there is one warning.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=400) + 5.0 * (np.arange(400) >= 300)
        >>> result = monitor(x, history=200)
        >>> int(result.change_index), result.direction, bool(result.alarm_index < 310)
        (300, 'up', True)
    """
    batch = as_batch(x, axis, dim, by)
    first, rest = cut(batch, histories.history_ends(batch, history))
    watch = watch_for(horizon, alpha, direction, trend, min_change)
    watchlist = Watchlist(first, watch, direction, season, noise, dtype, chunk_size)

    starts, timed = first.lengths, np.zeros(batch.count, bool)

    def replay(chunk: int) -> tuple[Arrays, np.ndarray | None]:
        fed, learnt = watchlist.start(chunk)
        fed, scores = watchlist.feed(chunk, fed, rest, starts, timed)
        return learnt | fed.outcome(), scores

    outcomes, scores = zip(*watchlist.over_chunks(replay, progress), strict=True)
    out = watchlist.gathered(list(outcomes))
    flags = histories.judge(watchlist.history, out, stacklevel=3)
    log = Log.of(first).extended(rest, scores[0])
    return watchlist.result(out, log, flags)[0]


def _with_alarms(out: Arrays, earlier: Arrays) -> Arrays:
    """An alarm stays as it was raised, though values before it have been revised since."""
    raised = earlier["alarm_index"] >= 0
    return {
        name: values if name in ("finite", "infinite") else np.where(raised, earlier[name].T, values.T).T
        for name, values in out.items()
    }


class Monitor:
    """Watch one stream or many as their values arrive. Its memory and its time per value are bounded.

    `history` holds the values that are known to be in order, in any form that `mean_test` takes. The test,
    the other arguments and the errors are those of `monitor`.

    Attributes:
        result: The outcome so far, as the latest `update` returned it.

    Examples:
        >>> import numpy as np
        >>> x = np.random.default_rng(0).normal(size=400) + 5.0 * (np.arange(400) >= 300)
        >>> live = Monitor(x[:200])
        >>> bool(live.update(x[200]).alarm), int(live.update(x[201:]).change_index)
        (False, 300)
    """

    result: Monitoring

    def __init__(
        self,
        history: Any,
        horizon: int | None = None,
        alpha: float = 0.05,
        direction: str = "both",
        *,
        season: Any = "auto",
        trend: bool | str = "auto",
        min_change: float | str | None = None,
        noise: LearntNoise | str | None = None,
        axis: int = -1,
        dim: str | None = None,
        by: str | Sequence[str] | None = None,
        dtype: Any = "float64",
        chunk_size: int | None = None,
    ) -> None:
        whole = as_batch(history, axis, dim, by)
        batch, strays = cut(whole, before_strays(whole))
        watch = watch_for(horizon, alpha, direction, trend, min_change)
        self._watchlist = watchlist = Watchlist(batch, watch, direction, season, noise, dtype, chunk_size)
        started = watchlist.over_chunks(watchlist.start, None)
        out = watchlist.gathered([learnt | fed.outcome() for fed, learnt in started])
        self._known = histories.judge(watchlist.history, out, stacklevel=3)
        self._settled = self._latest = [fed for fed, _ in started]
        self._log, self._arrivals, self._like = Log.of(batch), Arrivals.of(batch), batch
        self._out = out
        self._scores: Any = np.zeros(0)  # of the open rows of a lone stream
        self.update(strays)

    def update(self, x: Any) -> Monitoring:
        """Feed the next value of each stream, or the next several, and return the outcome so far.

        `x` is a number or a series for one stream. For many it is an array of the batch's shape, or one with
        time where the history had it, or a row, table or dict that names them. The history's `dim` holds for
        it too. NaN is a gap. An alarm stays once it is raised; to watch the new level, start a new monitor.
        An update that is refused changes nothing.

        Where the history and the update have times, in any zones, each time counts once. A missing value is
        taken when it arrives, and a revised one replaces the old. Before the latest 32 rows, one that is
        older than another value of its stream may be skipped, with a warning.
        """
        watchlist, seen = self._watchlist, self._log.ends + self._arrivals.open.lengths
        batch, like = (x, self._like) if isinstance(x, Batch) else as_update(x, self._like, seen)
        step = self._arrivals.admit(batch, self._log)
        log, settled, timed = step.log, self._settled, ~np.isnan(self._arrivals.edge)

        def feed(states: list[Fed], rows: Feed, starts: np.ndarray) -> tuple[list[Fed], Any]:
            each = watchlist.over_chunks(
                lambda chunk: watchlist.feed(chunk, states[chunk], rows.values, starts, timed), False
            )
            return [fed for fed, _ in each], each[0][1]

        for rows in step.settled:
            settled, scores = feed(settled, rows, log.ends)
            log = log.extended(rows.rows, scores)
        states, first = (settled, 0 * log.ends) if step.first is None else (self._latest, step.first)
        latest, scores = feed(states, step.fed, log.ends + first)
        closed = log.ends[0] - step.log.ends[0]
        scores = None if scores is None else np.append(self._scores[closed:][: first[0]], scores)
        out = _with_alarms(watchlist.gathered([fed.outcome() for fed in latest]), self._out)
        waiting = step.arrivals.open.lengths - step.arrivals.ready
        shown = {name: values.copy() for name, values in out.items()}  # the user may change them
        self.result, self._known = watchlist.result(
            shown, log.extended(step.fed.rows, scores), self._known, waiting
        )
        self._settled, self._latest, self._log, self._arrivals = settled, latest, log, step.arrivals
        self._like, self._out, self._scores = like, out, scores
        return self.result

    def __repr__(self) -> str:
        return repr(self.result)
