"""The result of monitoring."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.inputs.batch import Batch
from hetcp_jax.inputs.updates import times_of
from hetcp_jax.options import MinChange
from hetcp_jax.plots.labels import shorten
from hetcp_jax.problems import diagnostics
from hetcp_jax.problems.learning import Noise
from hetcp_jax.results import maps, monitor_wording, wording
from hetcp_jax.results.layout import Summary
from hetcp_jax.results.outcome import Outcome, about_noise
from hetcp_jax.results.types import Flags, Floats, Integers, Labels, Strings
from hetcp_jax.times.axis import TimeAxis
from hetcp_jax.times.cadence import Clock

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from hetcp_jax.plots.monitor import Watch

_SHOWN_SERIES = 6
_COLUMNS = (
    "status", "alarm", "alarm_index", "alarm_label", "change_index", "change_label", "direction", "size",
    "mean_before", "mean_after", "score", "threshold", "history", "horizon", "nmonitored", "ndropped",
    "expired", "history_changed", "random_walk", "trend", "slope", "nsmall",
)  # fmt: skip


class Trace(NamedTuple):
    """The latest stretch of one stream, for a picture."""

    first: int  # the position of its first value
    monitored_from: int  # the position of the first value after the history
    labels: pd.Index
    values: np.ndarray
    scores: np.ndarray | None  # kept for a single stream only


@dataclass(frozen=True, eq=False, repr=False)
class Monitoring(Outcome):
    """What a monitor has seen: scalars for one stream, arrays of the batch's shape for many.

    Positions count from the first value of the history, gaps included. Without an alarm they are -1, labels
    and `direction` are None, and sizes are NaN. Only the first alarm of a stream is reported.

    Attributes:
        status: "ok", or why the history is of no use. Such a stream never has an alarm.
        alarm_index: The position of the value that raised the alarm.
        change_index: The estimated position of the first value after the change.
        direction: "up" or "down".
        size: `mean_after - mean_before`. It tends to overstate a small change, since an alarm comes when
            the noise adds to it.
        mean_before: The mean of all values before the change, without the season. With a trend, the height
            of its line at the change.
        mean_after: That plus the mean distance from it, from the change to the alarm.
        score: The evidence at the alarm, or else at the latest value. It is negative for a fall.
        threshold: The size of score that raises an alarm.
        history: The number of values in the history, without gaps.
        nmonitored: The number after it, up to any alarm.
        ndropped: The number of gaps among all values given.
        expired: Whether `nmonitored` is past `horizon`, so that `alpha` no longer bounds false alarms.
        history_changed: Whether the history itself seems to hold a change.
        random_walk: Whether the history looks like a random walk, which has no level to watch.
        periods: The periods of the season, in values. For a batch the last axis is padded with NaN.
        watched: The `direction` that the monitor was given.
        trend: Whether a line is carried forward from the history.
        slope: Of that line, or 0: per unit of a numeric index, or else per time step.
        nsmall: The number of changes that were found, but are smaller than `min_change`.
    """

    status: Strings
    alarm_index: Integers
    alarm_label: Labels
    change_index: Integers
    change_label: Labels
    direction: Labels
    size: Floats
    mean_before: Floats
    mean_after: Floats
    score: Floats
    threshold: Floats
    history: Integers
    horizon: Integers
    nmonitored: Integers
    ndropped: Integers
    expired: Flags
    history_changed: Flags
    random_walk: Flags
    periods: np.ndarray
    alpha: float
    watched: str
    trend: Flags
    slope: Floats
    nsmall: Integers
    _rule: np.ndarray = field(kw_only=True)  # for a history without noise: so many departures, of so many
    _slope_unit: str = field(kw_only=True)
    _min_change: MinChange = field(kw_only=True)
    _noise: Noise | None = field(kw_only=True)
    _batch: Batch = field(kw_only=True)
    _trace: Callable[[int], Trace] = field(kw_only=True)

    @property
    def alarm(self) -> Flags:
        """Whether there has been an alarm."""
        return self.alarm_index >= 0

    @property
    def _setting(self) -> monitor_wording.Setting:
        return monitor_wording.Setting(self.alpha, self.watched, self._min_change, self._logs)

    def to_frame(self) -> pd.DataFrame:
        """A row per stream."""
        columns = {name: np.ravel(np.asarray(getattr(self, name))) for name in _COLUMNS}
        for name in ("alarm_label", "change_label"):  # a label may be a tuple, or a number beside None
            labels = getattr(self, name)
            columns[name] = labels.ravel() if self._batch.shape else np.fromiter([labels], object)
        return pd.DataFrame(columns, self._batch.frame_index())

    def to_xarray(self) -> "xarray.Dataset":
        """The results as maps on the coordinates of the input, without its time."""
        return maps.to_dataset(self._batch, self.to_frame(), attrs={"alpha": self.alpha})

    def _picture(self) -> "Figure":
        from hetcp_jax.plots import monitor

        frame = self.to_frame()
        if not self._batch.shape:
            row = next(frame.itertuples())
            name = shorten(self._batch.title(0))
            title = monitor_wording.verdict(row, self._setting, name, shorten) + monitor_wording.caveats(row)
            return monitor.draw(title, [self._watch(frame, 0, "Series")])
        rows = monitor_wording.by_urgency(frame)[:_SHOWN_SERIES]
        watches = [self._watch(frame, row, shorten(self._batch.title(row), 32)) for row in rows]
        return monitor.draw(monitor_wording.batch_verdict(frame, self._setting), watches)

    def _watch(self, frame: pd.DataFrame, row: int, title: str) -> "Watch":
        from hetcp_jax.plots.monitor import Watch

        trace, found = self._trace(row), frame.iloc[row]
        later = np.flatnonzero(np.isfinite(trace.values)) + trace.first
        later = later[later >= trace.monitored_from]
        beyond = later[found.horizon :] if trace.first <= trace.monitored_from else later[:0]
        return Watch(
            title,
            trace.labels,
            trace.values,
            trace.scores,
            found.threshold,
            trace.monitored_from - trace.first,
            int(beyond[0]) - trace.first if beyond.size else None,
            (found.change_index - trace.first, found.alarm_index - trace.first) if found.alarm else None,
            (found.mean_before, found.mean_after),
            found.slope * self._times(row, trace.labels) if found.trend else np.zeros(len(trace.values)),
        )

    def _times(self, row: int, labels: pd.Index) -> np.ndarray:
        """In the unit that the slope is per."""
        clock = Clock.of(self._batch.axis(row))
        return times_of(clock, TimeAxis(labels), len(labels), -1.0) / clock.slope_unit[1]

    def _input(self) -> Batch:
        return self._batch

    def _summary(self, whole: bool = False) -> Summary:
        learnt = about_noise(self._noise, self.history)
        if self._batch.shape:
            rules = self._rule.reshape(-1, 2)
            return monitor_wording.batch_summary(self.to_frame(), rules, self._setting, whole).adding(learnt)
        row = next(self.to_frame().itertuples())
        remarks = monitor_wording.reference(row, self._logs, self._slope_unit, self.periods, self._rule)
        if not self._logs and diagnostics.suits_logs(self._trace(0).values):
            remarks.append(wording.TAKE_LOGS)
        return monitor_wording.summary(row, self._batch.title(0), self._setting, remarks).adding(learnt)
