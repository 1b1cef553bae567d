"""A segmentation in words, from the changes of each series."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from hetcp_jax.inputs.observations import Observations
from hetcp_jax.plots.labels import format_label
from hetcp_jax.problems import multiplicity
from hetcp_jax.problems.segmented import Listed, Row
from hetcp_jax.results import wording
from hetcp_jax.results.layout import Cells, Summary
from hetcp_jax.text import counted, printable

SHOWN_ROWS = 20
_SHOWN_OUTLIERS = 5
# Below this p-value a line has only just been preferred to a change.
_CLOSE_CALL = 0.4
_DIFFERENCES = "Segment the differences instead."


def about_outliers(row: Row, logs: bool) -> list[str]:
    outliers, newest = row.outliers, row.newest_outliers
    if not outliers.size:
        return []
    shown = [format_label(label) for label in row.labels[outliers[:_SHOWN_OUTLIERS]]]
    shown += ["..."] * (len(outliers) > _SHOWN_OUTLIERS)
    count = f"{len(outliers):,} outliers were" if len(outliers) > 1 else "1 outlier was"
    lines = [f"{count} left out, at {', '.join(shown)}".removesuffix(".") + "."]
    if newest.size:
        which = "value stands" if len(newest) == 1 else "two values stand"
        back = np.exp if logs else np.asarray
        seen = " and ".join(f"{value:.4g}" for value in back(row.values[newest]))
        last = int(newest[-1])
        fitted = row.curves.level[last] + row.curves.seasonal[last]
        lines.append(
            f"The newest {which} out: {seen}, against a fit of {back(fitted):.4g}. {wording.TAKES_THREE}"
        )
    return lines


def _seasons(row: Row) -> list[str]:
    """What the table does not say of changes in the season."""
    too = [
        format_label(label)
        for label in row.labels[row.indices[(row.kinds == "step") & (row.season_sizes > 0)]]
    ]
    size = "The size of a change in the season is the typical difference between the old one and the new."
    return [size] * ("season" in row.kinds) + [f"The season changed too at {', '.join(too)}."] * bool(too)


def _remarks(row: Row, logs: bool) -> list[str]:
    """What was found beside the changes."""
    lines, slopes, unit = [], row.slopes, row.clock.slope_unit[0]
    slope = wording.amount(slopes[0], logs)
    if not logs and row.suits_logs:
        lines.append(wording.TAKE_LOGS)
    if resampled := row.resampling:
        lines.append(f"{wording.resampled(*resampled)} Only those were searched.")
    if row.periods.size:
        lines.append(f"The fit allows for {wording.season(row.periods, row.clock.cycles)}.")
    lines += _seasons(row)
    if slopes.any() and row.random_walk and not row.count:
        lines.append(f"It drifts by {slope} per {unit}.")
    elif slopes.any() and not row.count:
        lines.append(f"The trend is one straight line, with a slope of {slope} per {unit}.")
        if row.pvalue < _CLOSE_CALL and row.problem.options.levels:
            lines.append(
                "A change would fit nearly as well. If there can be no trend, turn it off to date one."
            )
    elif slopes.any() and not np.ptp(slopes):
        lines.append(f"There is a trend throughout, with a slope of {slope} per {unit}.")
    elif slopes.any():
        lines.append(f"Slopes are per {unit}.")
    if row.wanders and "step" in row.kinds:
        lines.append("Between its jumps the series wanders, so slow moves do not count as changes.")
    if shift := row.rank_shift:
        lines.append(wording.ranks_moved(shift.log_pvalue, format_label(row.labels[shift.position])))
    return lines + about_outliers(row, logs)


def _changes(entry: Listed, logs: bool) -> list[Cells]:
    """The cells that describe each change that is reported."""
    row = entry.row
    measure = "sd" if row.problem.of == "variance" else "level"
    labels, table, sloping, logs = row.labels, [], np.ptp(row.whole.slopes) > 0, logs and measure == "level"
    for index, interval, kind, sides, size, slopes in zip(
        row.indices, row.intervals, row.kinds, row.sides.tolist(), row.sizes, row.slope_sides, strict=True
    ):
        step, levels = kind == "step", wording.format_pair(sides[0], sides[1], logs)
        sign = "+" * (kind != "season")
        table.append(
            {
                "change at": format_label(labels[index]),
                wording.INTERVAL: " to ".join(map(format_label, labels[interval])),
                "kind": str(kind),
                "size": wording.size(size, sides[0], logs) if step else wording.amount(size, logs, sign),
                measure: " -> ".join(levels) if step else f"{float(levels[1]):.4g}",
                "slope": " -> ".join(wording.amount(slope, logs) for slope in slopes) if sloping else "",
            }
        )
    return [table[at] for at in entry.shown]


def segments_verdict(
    data: Observations, listing: Sequence[Listed], alpha: float, logs: bool, fit: Callable[[str], str] = str
) -> list[str]:
    """`fit` brings a name to a length that there is room for."""
    walks, (row, _, direction) = sum(entry.row.random_walk for entry in listing), listing[0]
    least, logs = row.problem.min_change, logs and row.problem.of == "mean"
    small = wording.too_small(sum(entry.nsmall for entry in listing), least, logs)
    if data.batch.shape:
        found, tested = sum(bool(e.shown) for e in listing), sum(e.row.status == "ok" for e in listing)
        return [
            wording.changed_in(row.problem.of, found, tested, direction),
            *small,
            wording.false_changes(alpha),
            *wording.batch_caveats(len(listing) - tested, walks, "segmented"),
        ]
    name = fit(data.batch.title(0))
    if row.status != "ok":
        return [wording.not_tested(name, row.status, "segmented")]
    count = wording.count_of_changes(len(listing[0].shown), direction)
    evidence = f" ({wording.stated(row.pvalue)})"
    if small and not listing[0].shown:
        count, evidence = f"No {wording.NOUNS[direction]} of {wording.least(least, logs)} or more", ""
    subject = "mean or season" if "season" in row.kinds else row.problem.of
    return [
        f"{count} in the {subject} of {name}{evidence}",
        *small,
        f"{wording.values(row.nobs, data.lengths[0] - row.nobs)}. {wording.false_changes(alpha)}",
        *[f"Warning: {wording.wandering('the series', False, _DIFFERENCES)}"] * walks,
    ]


def segments_summary(
    data: Observations, listing: Sequence[Listed], alpha: float, adjust: str | None, whole: bool, logs: bool
) -> Summary:
    """With a row for each change: if `whole`, however many."""
    lines, first = segments_verdict(data, listing, alpha, logs), listing[0]
    seasons = sum(int(np.sum(e.row.kinds == "season")) for e in listing if e.left_out)
    left_out = wording.left_out(sum(entry.left_out for entry in listing) - seasons, first.direction)
    left_out += [f"--direction leaves out {counted(seasons, 'change')} in the season."] * bool(seasons)
    if data.batch.shape:
        lines, closing = [lines[0] + wording.after(adjust)], left_out + lines[1:]
        if not (adjust or any(first.row.problem.min_change)) and first.direction == "both":
            adjusted = multiplicity.adjust(np.array([entry.pvalue for entry in listing]), "bh")
            closing.insert(0, wording.tally(sum(adjusted <= alpha), sum(adjusted <= 1), alpha, "bh"))
        if len(listing) > wording.SHOWN_SERIES and not whole:
            lines.append(f"The {wording.SHOWN_SERIES} with the most changes; to_frame() has them all:")
            listing = sorted(listing, key=lambda entry: -entry.row.count)[: wording.SHOWN_SERIES]
        names = data.batch.frame_index()
        table = [cells for entry in listing for cells in _of_series(entry, names, bool(adjust), logs)]
    elif first.row.status == "ok":
        lines, table, closing = lines + _remarks(first.row.whole, logs) + left_out, _changes(first, logs), []
    else:
        return Summary(lines)
    if len(table) > SHOWN_ROWS and not whole:
        lines.append(f"The first {SHOWN_ROWS} rows; to_frame() has them all:")
    return Summary(lines, table[: None if whole else SHOWN_ROWS], closing)


def _notes(row: Row, logs: bool) -> str:
    """The remarks, for the cell of a table."""
    periods, outliers = " and ".join(f"{period:.5g}" for period in row.periods), len(row.outliers)
    how, gap = row.resampling or ("", 0)
    parts = {
        f"{how} over {gap:,}": gap,
        f"season {periods}": periods,
        "trend": row.slopes.any(),
        f"{outliers:,} outlier{'s' * (outliers > 1)}": outliers,
        "noise grows with the level: try --transform log": not logs and row.suits_logs,
        "newest value stands out": outliers and row.newest_outliers.size,
    }
    return ", ".join(text for text, holds in parts.items() if holds)


def _of_series(entry: Listed, names: pd.Index, adjusted: bool, logs: bool) -> list[Cells]:
    """The rows of one series of a batch."""
    row, ok = entry.row, entry.row.status == "ok"
    verdict = wording.in_brief(row.status, bool(entry.shown), row.random_walk)
    head = {
        "series": printable(names[row.number : row.number + 1].tolist()[0]),
        "values": f"{row.nobs:,}",
        "p-value": wording.simulated(row.pvalue) if ok else "",
        "adjusted": wording.simulated(entry.pvalue) if ok and adjusted else "",
        "verdict": "left out" if entry.left_out + entry.nsmall and not entry.shown else verdict,
    }
    first, *rest = [head | change for change in _changes(entry, logs)] if entry.shown else [head]
    return [first | {"notes": _notes(row.whole, logs) if ok else ""}, *rest]
