"""Is it changing now?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from hetcp_jax.core.monitoring.stream import watch_for
from hetcp_jax.core.noise.learnt import LearntNoise
from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.failures import STATUS_NAMES
from hetcp_jax.inputs.updates import as_update, cut, times_of
from hetcp_jax.inputs.weights import as_companion, of_update, split_weights
from hetcp_jax.options import MinChange
from hetcp_jax.plots import Watch
from hetcp_jax.questions.asking import weighted_batch
from hetcp_jax.questions.monitoring.arrivals import Arrivals, Feed, before_strays
from hetcp_jax.questions.monitoring.history import changed_history, history_ends, judge, wandering_history
from hetcp_jax.questions.monitoring.log import Log
from hetcp_jax.questions.monitoring.watchlist import COUNTS, Fed, Watchlist
from hetcp_jax.report import maps, wording
from hetcp_jax.report.diagnostics import about_logs
from hetcp_jax.report.layout import Cells, Summary
from hetcp_jax.report.outcome import DRAWN_SERIES, Column, Flags, Floats, Integers, Labels, Outcome
from hetcp_jax.report.tables import Findings, Record, Table, change_table, relative
from hetcp_jax.runtime.batches import Arrays
from hetcp_jax.runtime.progress import Progress
from hetcp_jax.text import counted, shorten, warn
from hetcp_jax.times.axis import TimeAxis, format_label
from hetcp_jax.times.cadence import Clock

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_EXPIRED = "so the chance of a false alarm is no longer bounded. Start again with a longer horizon."
_COLUMNS = (
    "status", "alarm", "alarm_index", "alarm_label", "change_index", "change_label", "direction", "size",
    "mean_before", "mean_after", "score", "threshold", "history", "horizon", "nmonitored", "ndropped",
    "expired", "history_changed", "random_walk", "trend", "slope", "nsmall", "relative_size",
)  # fmt: skip
# Records have these only where there is an alarm.
_OF_AN_ALARM = ("alarm_index", "change_index", "size", "relative_size")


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
    transform: str | None = "auto",
    weights: Any = None,
    holidays: Any = None,
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    dtype: Any = "float64",
    chunk_size: int | None = None,
    progress: bool | Progress | None = None,
) -> "Monitoring":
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
        transform: "auto" divides a series by its season if it is not negative and moves by factors. None
            keeps to a season that adds.
        weights: The denominators of a rate, or other inverse variances, as for `mean_test`.
        holidays: Days to leave out, as for `mean_test`. They neither raise an alarm nor teach the noise.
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
    batch, weights = weighted_batch(x, weights, axis, dim, by)
    ends = history_ends(batch, history)
    (first, rest), (earlier, later) = cut(batch, ends), _cut_weights(weights, batch, ends)
    watch = watch_for(horizon, alpha, direction, trend, min_change)
    watchlist = Watchlist(
        first, watch, direction, season, noise, dtype, chunk_size, transform, earlier, holidays
    )

    starts, timed = first.lengths, np.zeros(batch.count, bool)

    def replay(chunk: int) -> tuple[Arrays, np.ndarray | None]:
        fed, learnt = watchlist.start(chunk)
        fed, scores = watchlist.feed(chunk, fed, rest, starts, timed, later)
        return learnt | fed.outcome(), scores

    outcomes, scores = zip(*watchlist.over_chunks(replay, progress), strict=True)
    out = watchlist.gathered(list(outcomes))
    flags = judge(watchlist.history, out)
    log = Log.of(first).extended(rest, scores[0])
    return Monitoring._of(watchlist, out, log, flags)


def _cut_weights(
    weights: np.ndarray | None, batch: Batch, ends: np.ndarray
) -> tuple[Batch | None, Batch | None]:
    return (None, None) if weights is None else cut(as_companion(weights, batch), ends)


def _with_alarms(out: Arrays, earlier: Arrays) -> Arrays:
    """An alarm stays as it was raised, though values before it have been revised since."""
    raised = earlier["alarm_index"] >= 0
    return {
        name: values if name in COUNTS else np.where(raised, earlier[name].T, values.T).T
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

    result: "Monitoring"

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
        transform: str | None = "auto",
        weights: Any = None,
        holidays: Any = None,
        axis: int = -1,
        dim: str | None = None,
        by: str | Sequence[str] | None = None,
        dtype: Any = "float64",
        chunk_size: int | None = None,
    ) -> None:
        whole, weights = weighted_batch(history, weights, axis, dim, by)
        ends = before_strays(whole)
        (batch, strays), (earlier, later) = cut(whole, ends), _cut_weights(weights, whole, ends)
        watch = watch_for(horizon, alpha, direction, trend, min_change)
        self._watchlist = watchlist = Watchlist(
            batch, watch, direction, season, noise, dtype, chunk_size, transform, earlier, holidays
        )
        started = watchlist.over_chunks(watchlist.start, None)
        out = watchlist.gathered([learnt | fed.outcome() for fed, learnt in started])
        self._known = judge(watchlist.history, out)
        self._settled = self._latest = [fed for fed, _ in started]
        self._log, self._arrivals, self._like = Log.of(batch), Arrivals.of(batch), batch
        self._out = out
        self._scores: Any = np.zeros(0)  # of the open rows of a lone stream
        self._weighed = None if earlier is None else (Arrivals.of(earlier), Log.of(earlier))
        self.update(strays, later)

    def update(self, x: Any, weights: Any = None) -> "Monitoring":
        """Feed the next value of each stream, or the next several, and return the outcome so far.

        `x` is a number or a series for one stream. For many it is an array of the batch's shape, or one with
        time where the history had it, or a row, table or dict that names them. The history's `dim` holds for
        it too. NaN is a gap. An alarm stays once it is raised; to watch the new level, start a new monitor.
        An update that is refused changes nothing. If the history had `weights`, so has each update, laid out
        as `x` is.

        Where the history and the update have times, in any zones, each time counts once. A missing value is
        taken when it arrives, and a revised one replaces the old. Before the latest 32 rows, one that is
        older than another value of its stream may be skipped, with a warning.
        """
        watchlist, seen = self._watchlist, self._log.ends + self._arrivals.open.lengths
        if (weights is None) != (self._weighed is None):
            has = (
                "has weights, so each update needs its own"
                if weights is None
                else "had no weights, so an update takes none"
            )
            raise ValueError(f"the history {has}")
        x, weights = split_weights(x, weights)
        batch, like = (x, self._like) if isinstance(x, Batch) else as_update(x, self._like, seen)
        if not (weights is None or isinstance(weights, Batch)):
            weights = of_update(as_update(x, self._like, seen, weights)[0], batch)
        step = self._arrivals.admit(batch, self._log, afresh=weights is not None)
        log, settled, timed = step.log, self._settled, ~np.isnan(self._arrivals.edge)
        # The weights go the way of the values, in rows of their own.
        weighed = self._weighed
        known: list[Batch | None] = [None] * (len(step.settled) + 1)
        if weighed is not None:
            beside = weighed[0].admit(weights, weighed[1], afresh=True, quiet=True)
            known = [rows.values for rows in (*beside.settled, beside.fed)]
            weighed = (
                beside.arrivals,
                reduce(lambda log, rows: log.extended(rows.rows, None), beside.settled, beside.log),
            )

        def feed(
            states: list[Fed], rows: Feed, starts: np.ndarray, known: Batch | None
        ) -> tuple[list[Fed], Any]:
            each = watchlist.over_chunks(
                lambda chunk: watchlist.feed(chunk, states[chunk], rows.values, starts, timed, known), False
            )
            return [fed for fed, _ in each], each[0][1]

        for rows, own in zip(step.settled, known, strict=False):
            settled, scores = feed(settled, rows, log.ends, own)
            log = log.extended(rows.rows, scores)
        states, first = (settled, 0 * log.ends) if step.first is None else (self._latest, step.first)
        latest, scores = feed(states, step.fed, log.ends + first, known[-1])
        closed = log.ends[0] - step.log.ends[0]
        scores = None if scores is None else np.append(self._scores[closed:][: first[0]], scores)
        out = _with_alarms(watchlist.gathered([fed.outcome() for fed in latest]), self._out)
        waiting = step.arrivals.open.lengths - step.arrivals.ready
        self.result = Monitoring._of(
            watchlist, out, log.extended(step.fed.rows, scores), self._known, waiting
        )
        self._settled, self._latest, self._log, self._arrivals = settled, latest, log, step.arrivals
        self._like, self._out, self._scores, self._known = like, out, scores, self.result._series
        self._weighed = weighed
        return self.result

    def __repr__(self) -> str:
        return repr(self.result)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Monitoring(Outcome):
    """What a monitor has seen: scalars for one stream, arrays of the batch's shape for many.

    Positions count from the first value of the history, gaps included. Without an alarm they are -1, labels
    and `direction` are None, and sizes are NaN. Only the first alarm of a stream is reported.

    Attributes:
        status: "ok", or why the history is of no use. Such a stream never has an alarm.
        alarm: Whether there has been an alarm.
        alarm_index: The position of the value that raised the alarm.
        change_index: The estimated position of the first value after the change.
        direction: "up" or "down".
        size: `mean_after - mean_before`. It tends to overstate a small change, since an alarm comes when
            the noise adds to it.
        relative_size: That as a share of `mean_before`.
        mean_before: The mean of all values before the change, without the season. With a trend, the height
            of its line at the change.
        mean_after: That plus the mean distance from it, from the change to the alarm.
        score: The evidence at the alarm, or else at the latest value. It is negative for a fall.
        threshold: The size of score that raises an alarm.
        history: The number of values in the history, without gaps.
        nmonitored: The number after it, up to any alarm.
        ndropped: The number of gaps among all values given.
        nholidays: The number of values on holidays, which are skipped too.
        expired: Whether `nmonitored` is past `horizon`, so that `alpha` no longer bounds false alarms.
        history_changed: Whether the history itself seems to hold a change.
        random_walk: Whether the history looks like a random walk, which has no level to watch.
        periods: The periods of the season, in values. For a batch the last axis is padded with NaN.
        monthly: Whether the season has a pattern over the month too.
        by_factors: Whether the values are divided by their season. A level is then the mean over the season.
        watched: The `direction` that the monitor was given.
        trend: Whether a line is carried forward from the history.
        slope: Of that line, or 0: per unit of a numeric index, or else per time step.
        nsmall: The number of changes that were found, but are smaller than `min_change`.
    """

    watched: str
    _least: MinChange
    _slope_unit: str
    _log: Log

    _ranking = "most urgent"

    alarm = Column[Flags]()
    alarm_index = Column[Integers]()
    alarm_label = Column[Labels]()
    change_index = Column[Integers]()
    change_label = Column[Labels]()
    direction = Column[Labels]()
    size = Column[Floats]()
    relative_size = Column[Floats]()
    mean_before = Column[Floats]()
    mean_after = Column[Floats]()
    score = Column[Floats]()
    threshold = Column[Floats]()
    history = Column[Integers]()
    horizon = Column[Integers]()
    nmonitored = Column[Integers]()
    ndropped = Column[Integers]()
    nholidays = Column[Integers]()
    monthly = Column[Flags]()
    by_factors = Column[Flags]()
    expired = Column[Flags]()
    history_changed = Column[Flags]()
    random_walk = Column[Flags]()
    periods = Column[np.ndarray]()
    trend = Column[Flags]()
    slope = Column[Floats]()
    nsmall = Column[Integers]()

    @classmethod
    def _of(cls, watchlist: Watchlist, out: Arrays, log: Log, earlier: Table, waiting: Any = 0) -> Self:
        """`earlier` has the flags of the histories, and what the last result of these streams knew.

        Each stream has so many rows `waiting` after those of the `log`.
        """
        alarm, watch, clocks = out["alarm_index"] >= 0, watchlist.settings.watch, watchlist.clocks
        if (count := int(out["infinite"].sum() - np.sum(earlier.get("infinite", 0)))) > 0:
            warn(f"infinite values were skipped as gaps: {count:,}", RuntimeWarning)
        holidays = watchlist.history.nholidays + out["on_holidays"]
        table = (
            earlier
            | out
            | {
                "alarm": alarm,
                "status": STATUS_NAMES[out["status"]],
                "direction": np.array([None, "down", "up"], object)[alarm * (1 + (out["size"] > 0))],
                "mean_after": out["mean_before"] + out["size"],
                "relative_size": relative(out["size"], out["mean_before"]),
                "nholidays": holidays,
                "ndropped": log.ends + waiting - watchlist.history.nobs - out["finite"] - holidays,
                "slope": out["slope"] * np.array([clock.slope_unit[1] for clock in clocks]),
                "expired": out["nmonitored"] > out["horizon"],
                "periods": out["periods"][:, : np.isfinite(out["periods"]).sum(1).max()],
            }
        )
        new = np.flatnonzero(
            alarm & ~earlier.get("alarm", np.False_)
        )  # the log forgets the labels of old ones
        for name in ("alarm", "change"):
            labels = table[f"{name}_label"] = np.array(
                earlier.get(f"{name}_label", np.full(len(alarm), None))
            )
            labels[new] = log.labels(new, out[f"{name}_index"][new])
        return cls(
            alpha=watch.alpha,
            watched=watchlist.direction,
            _data=watchlist.history,
            _series=table,
            _noise=watchlist.noise,
            _least=MinChange(watch.amount, watch.share, watch.fall),
            _slope_unit=clocks[0].slope_unit[0],
            _log=log,
        )

    def _only(self, row: int, **parts: Any) -> Self:
        return super()._only(
            row, _log=self._log.only(row), _slope_unit=Clock.of(self._batch.own_axis(row)).slope_unit[0]
        )

    def _outlined(self, outline: Callable[..., list[str]]) -> list[tuple[str, int]]:
        """What the log no longer keeps is a gap."""
        each = ((self._log.trace(row), self._log.ends[[row]]) for row in range(self._batch.count))
        return [(outline(trace.values[None], end, trace.first)[0], int(end[0])) for trace, end in each]

    def to_frame(self) -> pd.DataFrame:
        """A row per stream."""
        return pd.DataFrame({name: self._series[name] for name in _COLUMNS}, self._batch.frame_index())

    def to_xarray(self) -> "xarray.Dataset":
        """The results as maps on the coordinates of the input, without its time."""
        return maps.to_dataset(self._batch, self.to_frame(), attrs={"alpha": self.alpha})

    def _tables(self, whole: bool) -> tuple[Table, Table]:
        series = self._series | {"significant": self._series["alarm"]}
        changes = change_table(np.arange(self._batch.count), series["size"])
        return series, changes | {name: series.pop(name) for name in _OF_AN_ALARM}

    def _fields(self) -> list[str]:
        return [*_COLUMNS, "periods", "nholidays", "monthly", "by_factors"]

    def _records(self, found: Findings) -> list[Record]:
        return [
            record
            | {
                "alarm": record["reject"],
                "periods": record["periods"] and [p for p in record["periods"] if p > 0],
            }
            for record in found.records()
        ]

    def _caveat(self, found: Findings, advice: str = "") -> str | None:
        expired = found.count("expired")
        return f"{expired:,} series ran past the horizon, {_EXPIRED}" if expired else None

    def _wanted(self, logs: bool) -> str:
        size = f" of {wording.least(self._least, logs)} or more" * any(self._least)
        return f"a {wording.NOUNS[self.watched]}{size}"

    def _promise(self, horizon: str) -> str:
        return (
            f"The chance of any false alarm within {horizon} is at most about {wording.percent(self.alpha)}."
        )

    def _verdict(
        self, record: Record, logs: bool, name: str = "", fit: Callable[[str], str] = str
    ) -> list[str]:
        """Whether there was an alarm, and for what. With no heading above, it gives the `name`."""
        if record["status"] != "ok":
            return [wording.not_tested(name or "the series", record["status"], "monitored")]
        mean = f"the mean of {name}" if name else "the mean"
        if not record["alarm"]:
            seen = counted(record["nmonitored"], "monitored value")
            return [f"No alarm: no evidence of {self._wanted(logs)} in {mean}, after {seen}."]
        before, after = wording.format_pair(record["mean_before"], record["mean_after"], logs)
        verb, side = ("rose", " above its trend") if record["rose"] else ("fell", " below its trend")
        size = wording.amount(record["size"], logs, "+")
        if record["by_factors"] and not logs and record["mean_before"] > 0:
            size += f", {wording.percentage(100 * record['relative_size'], '+')}"
        return [
            f"Alarm at {fit(format_label(record['alarm_label']))}: {mean} {verb}{side * record['trend']}.",
            f"It most likely began at {fit(_start(record))}, and went from {before} to {after} ({size}).",
        ]

    def _of_series(self, found: Findings) -> Summary:
        (record,), logs = found.records(), found.view.logs
        lines = [
            wording.heading("Monitor", "mean", self._batch.title(0), self.watched),
            *self._verdict(record, logs),
        ]
        lines += wording.too_small(record["nsmall"], self._least, logs) + _warnings(record)
        slope = f"{wording.amount(record['slope'], logs, '+')} per {self._slope_unit}"
        trend = f"A trend of {slope} is carried forward from the history."
        lines.append(trend if record["trend"] else "The level is watched, with no trend.")
        if periods := " and ".join(f"{period:.5g}" for period in record["periods"]):
            lines.append(f"A season of {periods} values was allowed for.")
        lines += ["A pattern over the month was allowed for."] * record["monthly"]
        lines += [wording.BY_FACTORS] * record["by_factors"]
        if any(rule := record["rule"]):
            lines.append(
                f"The history is {'an exact line' if record['trend'] else 'constant'}. The rule is an "
                f"alarm once {rule[0]} of {rule[1]} consecutive values depart from it in the same direction."
            )
        lines += about_logs(self._log.trace(0).values, logs or record["by_factors"])
        gaps = f"; {record['ndropped']:,} missing skipped" if record["ndropped"] else ""
        gaps += f"; {record['nholidays']:,} on holidays skipped" if record["nholidays"] else ""
        lines.append(f"{record['history']:,} values of history; {record['nmonitored']:,} monitored{gaps}.")
        return Summary([*lines, self._promise(counted(record["horizon"], "value")), *self._about_noise()])

    def _ranked(self, found: Findings) -> np.ndarray:
        """Those with an alarm, earliest first, and then the others by how near they are to one."""
        table = self._series
        with np.errstate(all="ignore"):
            nearness = np.abs(table["score"]) / table["threshold"]
        return np.lexsort((-nearness, np.where(table["alarm"], table["alarm_index"], np.inf)))

    def _tally(self, found: Findings) -> list[str]:
        logs, table = found.view.logs, self._series
        kind = f" for {self._wanted(logs)}" * (self.watched != "both" or any(self._least))
        lines = [f"There was an alarm{kind} in {found.count('alarm'):,} of {found.tested:,} series."]
        lines += wording.too_small(table["nsmall"].sum(), self._least, logs)
        changed, walks = np.sum(table["history_changed"] & ~table["random_walk"]), found.count("random_walk")
        caveats = [self._caveat(found), changed_history(f"{changed:,} series") * bool(changed)]
        caveats.append(wandering_history(f"{walks:,} series") * bool(walks))
        return (
            lines
            + wording.batch_caveats(found.failed, 0, "monitored")
            + [f"Warning: {c}" for c in caveats if c]
        )

    def _of_batch(self, found: Findings) -> Summary:
        heading = wording.heading("Monitor", "mean", f"{len(found.names):,} series", self.watched)
        closing = [*self._tally(found), self._promise("the horizon of each series")]
        return self._listing(found, [heading], lambda record: _cells(record, found.view.logs), closing)

    def _picture(self, found: Findings) -> "Figure":
        from hetcp_jax.plots import series

        records = found.records(self._ranked(found)[:DRAWN_SERIES])
        if not self._batch.shape:
            title = self._verdict(records[0], found.view.logs, shorten(self._batch.title(0)), shorten)
            return series.draw_monitor(title + _warnings(records[0]), [self._watch(records[0], "Series")])
        watches = [self._watch(record, shorten(self._batch.title(record["row"]), 32)) for record in records]
        return series.draw_monitor(self._tally(found), watches)

    def _watch(self, record: Record, title: str) -> Watch:
        trace, clock = self._log.trace(record["row"]), Clock.of(self._batch.axis(record["row"]))
        later = np.flatnonzero(np.isfinite(trace.values)) + trace.first
        later = later[later >= trace.monitored_from]
        beyond = later[record["horizon"] :] if trace.first <= trace.monitored_from else later[:0]
        times = times_of(clock, TimeAxis(trace.labels), len(trace.labels), -1.0) / clock.slope_unit[1]
        return Watch(
            title,
            trace.labels,
            trace.values,
            trace.scores,
            record["threshold"],
            trace.monitored_from - trace.first,
            int(beyond[0]) - trace.first if beyond.size else None,
            (record["change_index"] - trace.first, record["alarm_index"] - trace.first)
            if record["alarm"]
            else None,
            (record["mean_before"], record["mean_after"]),
            record["slope"] * times if record["trend"] else np.zeros(len(times)),
        )


def _start(record: Record) -> str:
    """The label of a change long past is no longer kept."""
    label = record["change_label"]
    return f"position {record['change_index']}" if label is None else format_label(label)


def _warnings(record: Record) -> list[str]:
    lines = []
    if record["expired"]:
        what = "the alarm came" if record["alarm"] else "monitoring has run"
        lines.append(f"{what} past the horizon of {counted(record['horizon'], 'value')}, {_EXPIRED}")
    if record["random_walk"] or record["history_changed"]:
        lines.append((wandering_history if record["random_walk"] else changed_history)("the series"))
    return [f"Warning: {line}" for line in lines]


def _cells(record: Record, logs: bool) -> Cells:
    if record["status"] != "ok":
        verb = "tested" if record["history"] is None else "monitored"  # the command refused it
        return {"verdict": wording.in_brief(record["status"], verb=verb)}
    verdict, rule = f"alarm: {record['direction']}" if record["alarm"] else "no alarm", record["rule"]
    cells = {"verdict": verdict + " (past horizon)" * record["expired"]}
    if record["alarm"]:
        cells |= {"alarm at": format_label(record["alarm_label"]), "began at": _start(record)}
        cells["mean"] = " -> ".join(wording.format_pair(record["mean_before"], record["mean_after"], logs))
        cells["size"] = wording.amount(record["size"], logs, "+") * logs
    notes = ["trend"] * record["trend"] + [f"no noise: {rule[0]} of {rule[1]} must depart"] * bool(rule[0])
    return cells | {"notes": ", ".join(notes)}
