"""The changes of a panel in words."""

from collections.abc import Callable

import numpy as np

from hetcp_jax.inputs.failures import STATUS_NAMES
from hetcp_jax.plots.labels import format_label, shorten
from hetcp_jax.problems.joint import Panel
from hetcp_jax.results import wording
from hetcp_jax.results.layout import Cells, Summary
from hetcp_jax.text import counted

WANDERERS = "some series, or what they share,"
_SHOWN_CHANGES, _NAMED_MOVERS = 20, 3


def _dates(panel: Panel, change: int, fit: Callable[[str], str] = str) -> tuple[str, str]:
    positions = [panel.indices[change], *panel.intervals[change]]
    at, low, high = (fit(format_label(label)) for label in panel.labels[positions])
    return at, f"{low} to {high}"


def _ranked(panel: Panel, change: int, rows: np.ndarray) -> list[int]:
    """The chosen `rows`, the clearest first."""
    order = np.argsort(-np.nan_to_num(np.abs(panel.scores[change]), nan=-1), kind="stable")
    return order[rows[order]].tolist()


def _names(panel: Panel, rows: list[int]) -> list[str]:
    return [format_label(name) for name in panel.data.batch.frame_index()[rows].tolist()]


def _balance(panel: Panel, change: int) -> str:
    return f"{np.sum(panel.scores[change] > 0):,} up, {np.sum(panel.scores[change] < 0):,} down"


def verdict(panel: Panel, searched: bool, direction: str, fit: Callable[[str], str] = str) -> list[str]:
    """`fit` brings a label to a length that there is room for."""
    shown, series = panel.reported(direction), f"the means of {np.sum(panel.status == 0):,} series"
    evidence, level = wording.stated(np.exp(panel.log_pvalue)), wording.percent(panel.alpha)
    if not shown:
        evidence = "" if panel.rejects else f" ({evidence}, not significant at {level})"
        return [f"{wording.count_of_changes(0, direction)} in {series}{evidence}."]
    count = counted(len(shown), wording.NOUNS[direction]) if searched else f"A {wording.NOUNS[direction]}"
    lines = [f"{count} in {series} ({evidence}, significant at {level})."]
    if not searched:
        at, interval = _dates(panel, 0, fit)
        lines.append(f"Most likely at {at} ({wording.INTERVAL}: {interval}).")
    return lines


def _remarks(panel: Panel, direction: str) -> list[str]:
    """What was allowed for, and what a reader must know before trusting the verdict."""
    left_out = len(panel.reported("both")) - len(panel.reported(direction))
    lines, sloping = wording.left_out(left_out, direction), np.count_nonzero(np.nan_to_num(panel.slopes))
    seasonal = 0 if panel.periods is None else int(panel.periods.any(1).sum())
    parts = {
        f"a season in {seasonal:,} series": seasonal,
        f"a straight line in {sloping:,} series": sloping,
        "noise that the series share": panel.nfactors,
    }
    if allowed := [text for text, holds in parts.items() if holds]:
        lines.append(f"Allowed for: {'; '.join(allowed)}.")
    lines += wording.batch_caveats(int(np.count_nonzero(panel.status)), 0)
    walks = wording.wandering(WANDERERS, True)
    return lines + [f"Warning: {walks}"] * panel.random_walk


def _misfit(panel: Panel) -> list[str]:
    if panel.line_fits_better:
        return [
            "Straight lines fit better than this step, so there may be trends or several changes; "
            "joint_segment, or segment --joint, tells them apart."
        ]
    finder = "joint_segment, or segment --joint,"
    return wording.misfit(False, finder if panel.several else None)


def _sizes(panel: Panel, rows: list[int], moved: np.ndarray, logs: bool) -> list[Cells]:
    def cells(row: int, name: str) -> Cells:
        size, score = panel.sizes[0, row], panel.scores[0, row]
        if np.isnan(size):
            status = STATUS_NAMES[panel.status[row]]
            why = "no values on one side" if status == "ok" else wording.in_brief(status)
            return {"series": name, "verdict": why}
        return {
            "series": name,
            "size": wording.amount(size, logs, "+"),
            "score": f"{score:+.1f}",
            "verdict": "moved" if moved[row] else "left out" if panel.moved[0, row] else "",
        }

    return list(map(cells, rows, _names(panel, rows)))


def of_test(panel: Panel, direction: str, whole: bool, logs: bool) -> Summary:
    """With a row for each series that moved: if `whole`, however many. A few more fill the table."""
    lines, closing = verdict(panel, False, direction), _remarks(panel, direction)
    if not panel.reported(direction):
        return Summary(lines + closing)
    moved, rate = panel.movers(direction)[0], wording.percent(panel.alpha)
    count = int(moved.sum())
    stand = f"{count:,} series stand{'s' * (count == 1)} out, at a false discovery rate of {rate}."
    lines.append(f"{stand if count else 'No single series stands out.'} In all: {_balance(panel, 0)}.")
    rows = _ranked(panel, 0, moved) + _ranked(panel, 0, ~moved)
    most = max(wording.SHOWN_SERIES, count * whole)
    if len(rows) > most:
        lines.append(f"The {most:,} clearest; {'--format csv' if whole else 'to_frame()'} has them all:")
    misfit = [] if panel.random_walk else _misfit(panel)
    return Summary(lines, _sizes(panel, rows[:most], moved, logs), misfit + closing)


def of_search(panel: Panel, direction: str, whole: bool, logs: bool) -> Summary:
    """With a row for each change: if `whole`, however many."""
    lines, closing = verdict(panel, True, direction), _remarks(panel, direction)
    shown, movers, table = panel.reported(direction), panel.movers(direction), []
    if not shown:
        return Summary(lines + closing)
    if len(shown) > _SHOWN_CHANGES and not whole:
        lines.append(f"The first {_SHOWN_CHANGES}; to_frame() has them all:")
    for change in shown[: None if whole else _SHOWN_CHANGES]:
        rows, (at, interval) = _ranked(panel, change, movers[change]), _dates(panel, change)
        named = [
            f"{shorten(name, 24)} ({wording.amount(panel.sizes[change, row], logs, '+')})"
            for row, name in zip(rows, _names(panel, rows[:_NAMED_MOVERS]), strict=False)
        ]
        table.append(
            {
                "change at": at,
                wording.INTERVAL: interval,
                "moved": f"{len(rows):,}",
                "clearest": ", ".join(named) or f"none stands out; {_balance(panel, change)}",
            }
        )
    promise = f"The chance of any false change is at most about {wording.percent(panel.alpha)}."
    return Summary(lines, table, [promise, *closing])
