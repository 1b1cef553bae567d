"""What a monitor has seen, in words. A `row` is one of `Monitoring.to_frame().itertuples()`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.files.notes import counted
from hetcp_jax.files.output import printable
from hetcp_jax.plots.labels import format_label
from hetcp_jax.results import wording
from hetcp_jax.results.layout import Cells, Summary

_EXPIRED = "so the chance of a false alarm is no longer bounded. Start again with a longer horizon."


def promise(alpha: float, horizon: str) -> str:
    return f"The chance of any false alarm within {horizon} is at most about {wording.percent(alpha)}."


def changed_history(whose: str) -> str:
    return (
        f"the history of {whose} seems to hold a change or a trend, which makes alarms late or false. "
        "Start the history after a change; for a trend, monitor the differences."
    )


def wandering_history(whose: str) -> str:
    return (
        f"the history of {whose} looks like a random walk or a trend, so alarms are not reliable. "
        "Monitor the differences instead."
    )


def verdict(row: Any, watched: str, name: str = "", fit: Callable[[str], str] = str) -> list[str]:
    """Whether there was an alarm, and for what. With no heading above, it gives the `name`."""
    if row.status != "ok":
        return [wording.not_tested(name or "the series", row.status, "monitored")]
    mean = f"the mean of {name}" if name else "the mean"
    if not row.alarm:
        seen = counted(row.nmonitored, "monitored value")
        return [f"No alarm: no evidence of a {wording.NOUNS[watched]} in {mean}, after {seen}."]
    before, after = wording.format_pair(row.mean_before, row.mean_after)
    return [
        f"Alarm at {fit(format_label(row.alarm_label))}: {mean} {'rose' if row.size > 0 else 'fell'}.",
        f"It most likely began at {fit(_start(row))}, and went from {before} to {after} ({row.size:+.3g}).",
    ]


def caveats(row: Any) -> list[str]:
    lines = []
    if row.expired:
        what = "the alarm came" if row.alarm else "monitoring has run"
        lines.append(f"{what} past the horizon of {counted(row.horizon, 'value')}, {_EXPIRED}")
    if row.random_walk or row.history_changed:
        lines.append((wandering_history if row.random_walk else changed_history)("the series"))
    return [f"Warning: {line}" for line in lines]


def summary(row: Any, name: str, alpha: float, watched: str, periods: np.ndarray) -> Summary:
    lines = [wording.heading("Monitor", "mean", name, watched), *verdict(row, watched), *caveats(row)]
    if periods.size:
        listed = " and ".join(f"{period:.5g}" for period in periods)
        lines.append(f"A season of {listed} values was allowed for.")
    gaps = f"; {row.ndropped:,} missing skipped" if row.ndropped else ""
    lines.append(f"{row.history:,} values of history; {row.nmonitored:,} monitored{gaps}.")
    return Summary([*lines, promise(alpha, counted(row.horizon, "value"))])


def by_urgency(frame: pd.DataFrame) -> np.ndarray:
    """The rows with an alarm, earliest first, and then the others by how near they are to one."""
    nearness = (frame.score.abs() / frame.threshold).to_numpy(float)
    return np.lexsort((-nearness, np.where(frame.alarm, frame.alarm_index, np.inf)))


def expired_streams(count: int) -> str:
    return f"{count:,} series ran past the horizon, {_EXPIRED}"


def batch_verdict(frame: pd.DataFrame, watched: str) -> list[str]:
    live = int((frame.status == "ok").sum())
    kind = "" if watched == "both" else f" for a {wording.NOUNS[watched]}"
    lines = [f"There was an alarm{kind} in {frame.alarm.sum():,} of {live:,} series."]
    lines += wording.batch_caveats(len(frame) - live, 0, "monitored")
    for count, sentence in (
        (frame.expired.sum(), expired_streams),
        ((frame.history_changed & ~frame.random_walk).sum(), lambda n: changed_history(f"{n:,} series")),
        (frame.random_walk.sum(), lambda n: wandering_history(f"{n:,} series")),
    ):
        lines += [f"Warning: {sentence(count)}"] if count else []
    return lines


def _start(row: Any) -> str:
    """The label of a change long past is no longer kept."""
    return f"position {row.change_index}" if row.change_label is None else format_label(row.change_label)


def _cells(row: Any) -> Cells:
    outcome = f"alarm: {row.direction}" if row.alarm else "no alarm"
    if row.status != "ok":
        outcome = f"not monitored: {row.status.replace('_', ' ')}"
    found = {"alarm at": "", "began at": "", "mean": ""}
    if row.alarm:
        found["alarm at"], found["began at"] = format_label(row.alarm_label), _start(row)
        found["mean"] = " -> ".join(wording.format_pair(row.mean_before, row.mean_after))
    return {"series": printable(row.Index), "verdict": outcome + " (past horizon)" * row.expired, **found}


def batch_summary(frame: pd.DataFrame, alpha: float, watched: str, whole: bool) -> Summary:
    lines, shown = [wording.heading("Monitor", "mean", f"{len(frame):,} series", watched)], frame
    if len(frame) > wording.SHOWN_SERIES and not whole:
        lines.append(f"The {wording.SHOWN_SERIES} most urgent; to_frame() has them all:")
        shown = frame.iloc[by_urgency(frame)[: wording.SHOWN_SERIES]]
    closing = [*batch_verdict(frame, watched), promise(alpha, "the horizon of each series")]
    return Summary(lines, [_cells(row) for row in shown.itertuples()], closing)
