"""What a monitor has seen, in words. A `row` is one of `Monitoring.to_frame().itertuples()`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.options import MinChange
from hetcp_jax.plots.labels import format_label
from hetcp_jax.results import wording
from hetcp_jax.results.layout import Cells, Summary
from hetcp_jax.text import counted, printable

_EXPIRED = "so the chance of a false alarm is no longer bounded. Start again with a longer horizon."


def promise(alpha: float, horizon: str) -> str:
    return f"The chance of any false alarm within {horizon} is at most about {wording.percent(alpha)}."


class Setting(NamedTuple):
    """What holds for all streams."""

    alpha: float
    watched: str
    min_change: MinChange
    logs: bool


def changed_history(whose: str) -> str:
    return (
        f"the history of {whose} seems to hold a change, or a trend that is not allowed for, which makes "
        "alarms late or false. Start the history after a change; for a faint trend, turn the trend on."
    )


def wandering_history(whose: str) -> str:
    return (
        f"the history of {whose} looks like a random walk or a curve, so alarms are not reliable. Monitor "
        "the logarithms of a series that grows by a factor, or the differences for a change of drift."
    )


def _wanted(setting: Setting) -> str:
    size = f" of {wording.least(setting.min_change, setting.logs)} or more" * any(setting.min_change)
    return f"a {wording.NOUNS[setting.watched]}{size}"


def verdict(row: Any, setting: Setting, name: str = "", fit: Callable[[str], str] = str) -> list[str]:
    """Whether there was an alarm, and for what. With no heading above, it gives the `name`."""
    if row.status != "ok":
        return [wording.not_tested(name or "the series", row.status, "monitored")]
    mean = f"the mean of {name}" if name else "the mean"
    if not row.alarm:
        seen = counted(row.nmonitored, "monitored value")
        return [f"No alarm: no evidence of {_wanted(setting)} in {mean}, after {seen}."]
    before, after = wording.format_pair(row.mean_before, row.mean_after, setting.logs)
    moved = ("rose", " above its trend") if row.size > 0 else ("fell", " below its trend")
    size = wording.amount(row.size, setting.logs, "+")
    return [
        f"Alarm at {fit(format_label(row.alarm_label))}: {mean} {moved[0]}{moved[1] * row.trend}.",
        f"It most likely began at {fit(_start(row))}, and went from {before} to {after} ({size}).",
    ]


def caveats(row: Any) -> list[str]:
    lines = []
    if row.expired:
        what = "the alarm came" if row.alarm else "monitoring has run"
        lines.append(f"{what} past the horizon of {counted(row.horizon, 'value')}, {_EXPIRED}")
    if row.random_walk or row.history_changed:
        lines.append((wandering_history if row.random_walk else changed_history)("the series"))
    return [f"Warning: {line}" for line in lines]


def reference(row: Any, logs: bool, unit: str, periods: np.ndarray, rule: np.ndarray) -> list[str]:
    """What the values were held against."""
    slope = (
        f"A trend of {wording.amount(row.slope, logs, '+')} per {unit} is carried forward from the history."
    )
    lines = [slope if row.trend else "The level is watched, with no trend."]
    if periods.size:
        lines.append(
            f"A season of {' and '.join(f'{period:.5g}' for period in periods)} values was allowed for."
        )
    if rule.any():
        lines.append(
            f"The history is {'an exact line' if row.trend else 'constant'}. The rule is an alarm once "
            f"{rule[0]} of {rule[1]} consecutive values depart from it in the same direction."
        )
    return lines


def summary(row: Any, name: str, setting: Setting, remarks: list[str]) -> Summary:
    lines = [wording.heading("Monitor", "mean", name, setting.watched), *verdict(row, setting)]
    lines += wording.too_small(row.nsmall, setting.min_change, setting.logs) + caveats(row) + remarks
    gaps = f"; {row.ndropped:,} missing skipped" if row.ndropped else ""
    lines.append(f"{row.history:,} values of history; {row.nmonitored:,} monitored{gaps}.")
    return Summary([*lines, promise(setting.alpha, counted(row.horizon, "value"))])


def by_urgency(frame: pd.DataFrame) -> np.ndarray:
    """The rows with an alarm, earliest first, and then the others by how near they are to one."""
    nearness = (frame.score.abs() / frame.threshold).to_numpy(float)
    return np.lexsort((-nearness, np.where(frame.alarm, frame.alarm_index, np.inf)))


def expired_streams(count: int) -> str:
    return f"{count:,} series ran past the horizon, {_EXPIRED}"


def batch_verdict(frame: pd.DataFrame, setting: Setting) -> list[str]:
    live = int((frame.status == "ok").sum())
    kind = f" for {_wanted(setting)}" * (setting.watched != "both" or any(setting.min_change))
    lines = [f"There was an alarm{kind} in {frame.alarm.sum():,} of {live:,} series."]
    lines += wording.too_small(frame.nsmall.sum(), setting.min_change, setting.logs)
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


def _cells(row: Any, rule: np.ndarray, logs: bool) -> Cells:
    outcome = f"alarm: {row.direction}" if row.alarm else "no alarm"
    if row.status != "ok":
        outcome = f"not monitored: {row.status.replace('_', ' ')}"
    found = {"alarm at": "", "began at": "", "mean": ""}
    if row.alarm:
        found["alarm at"], found["began at"] = format_label(row.alarm_label), _start(row)
        found["mean"] = " -> ".join(wording.format_pair(row.mean_before, row.mean_after, logs))
    found["size"] = wording.amount(row.size, logs, "+") if row.alarm and logs else ""
    found["notes"] = ", ".join(
        ["trend"] * row.trend + [f"no noise: {rule[0]} of {rule[1]} must depart"] * bool(rule[0])
    )
    return {"series": printable(row.Index), "verdict": outcome + " (past horizon)" * row.expired, **found}


def batch_summary(frame: pd.DataFrame, rules: np.ndarray, setting: Setting, whole: bool) -> Summary:
    lines = [wording.heading("Monitor", "mean", f"{len(frame):,} series", setting.watched)]
    shown = np.arange(len(frame))
    if len(frame) > wording.SHOWN_SERIES and not whole:
        lines.append(f"The {wording.SHOWN_SERIES} most urgent; to_frame() has them all:")
        shown = by_urgency(frame)[: wording.SHOWN_SERIES]
    rows = zip(frame.iloc[shown].itertuples(), rules[shown], strict=True)
    closing = [*batch_verdict(frame, setting), promise(setting.alpha, "the horizon of each series")]
    return Summary(lines, [_cells(row, rule, setting.logs) for row, rule in rows], closing)
