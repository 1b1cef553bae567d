"""A segmentation in words, from the changes of each series."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from hetcp_jax.files.output import printable
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.plots.labels import format_label
from hetcp_jax.problems import multiplicity
from hetcp_jax.problems.segmented import Row
from hetcp_jax.results import wording

_SHOWN_ROWS = 20
_SHOWN_DATES = 3
_SHOWN_OUTLIERS = 5
# Simulation cannot vouch for the digits of a smaller p-value.
_LEAST_PVALUE = 1e-6
# Below this p-value a line has only just been preferred to a change.
_CLOSE_CALL = 0.4
_DIFFERENCES = "Segment the differences instead."


def simulated(pvalue: float) -> str:
    return wording.format_pvalue(np.log(max(pvalue, _LEAST_PVALUE / 2)), _LEAST_PVALUE)


def _outliers(row: Row) -> list[str]:
    outliers, newest = row.outliers, row.newest_outliers
    if not outliers.size:
        return []
    shown = [format_label(label) for label in row.labels[outliers[:_SHOWN_OUTLIERS]]]
    shown += ["..."] * (len(outliers) > _SHOWN_OUTLIERS)
    count = f"{len(outliers):,} outliers were" if len(outliers) > 1 else "1 outlier was"
    lines = [f"{count} left out, at {', '.join(shown)}".removesuffix(".") + "."]
    if newest.size:
        which = "value stands" if len(newest) == 1 else "two values stand"
        seen = " and ".join(f"{value:.4g}" for value in row.values[newest])
        expected = row.curves.level[newest[-1]] + row.curves.seasonal[newest[-1]]
        lines.append(
            f"The newest {which} out: {seen}, against a fit of {expected:.4g}. {wording.TAKES_THREE}"
        )
    return lines


def _remarks(row: Row) -> list[str]:
    """What was found beside the changes."""
    lines, slopes, unit = [], row.slopes, row.clock.slope_unit[0]
    if resampled := row.problem.resampling[row.number]:
        lines.append(f"{wording.resampled(*resampled)} Only those were searched.")
    if row.periods.size:
        lines.append(f"The fit allows for {wording.season(row.periods, row.clock.cycles)}.")
    if slopes.any() and row.random_walk and not row.count:
        lines.append(f"It drifts by {slopes[0]:.3g} per {unit}.")
    elif slopes.any() and not row.count:
        lines.append(f"The trend is one straight line, with a slope of {slopes[0]:.3g} per {unit}.")
        if row.pvalue < _CLOSE_CALL and row.problem.options.levels:
            lines.append(
                "A change would fit nearly as well. If there can be no trend, turn it off to date one."
            )
    elif slopes.any() and not np.ptp(slopes):
        lines.append(f"There is a trend throughout, with a slope of {slopes[0]:.3g} per {unit}.")
    elif slopes.any():
        lines.append(f"Slopes are per {unit}.")
    if row.wanders and "step" in row.kinds:
        lines.append("Between its jumps the series wanders, so slow moves do not count as changes.")
    if shift := row.rank_shift:
        lines.append(wording.ranks_moved(shift.log_pvalue, format_label(row.labels[shift.position])))
    return lines + _outliers(row)


def change_table(row: Row, direction: str) -> list[dict[str, str]]:
    """The cells that describe each change that goes in this `direction`."""
    measure = "sd" if row.problem.of == "variance" else "level"
    slopes, labels, table = row.slopes, row.labels, []
    for at, (index, interval, kind, sides, size) in enumerate(
        zip(row.indices, row.intervals, row.kinds, row.sides.tolist(), row.sizes, strict=True)
    ):
        step = kind == "step"
        table.append(
            {
                "change at": format_label(labels[index]),
                wording.INTERVAL: " to ".join(map(format_label, labels[interval])),
                "kind": str(kind),
                "size": f"{size:+.3g}" + (wording.relative(*sides) if step else ""),
                measure: " -> ".join(wording.format_pair(*sides)) if step else f"{sides[1]:.4g}",
                "slope": f"{slopes[at]:.3g} -> {slopes[at + 1]:.3g}" if np.ptp(slopes) else "",
            }
        )
    return [table[at] for at in row.going(direction)]


def segments_verdict(
    data: Observations,
    rows: Sequence[Row],
    alpha: float,
    fit: Callable[[str], str] = str,
    direction: str = "both",
) -> list[str]:
    """`fit` brings a name to a length that there is room for."""
    walks, row = sum(row.random_walk for row in rows), rows[0]
    if data.batch.shape:
        counts = np.array([row.count for row in rows])
        return [
            wording.changed_in(row.problem.of, int(np.sum(counts > 0)), int(np.sum(counts >= 0))),
            wording.false_changes(alpha),
            *wording.batch_caveats(int(np.sum(counts < 0)), walks, "segmented"),
        ]
    name, nobs = fit(data.batch.title(0)), data.nobs[0]
    if row.status != "ok":
        return [wording.not_tested(name, row.status, "segmented")]
    found, pvalue = wording.count_of_changes(len(row.going(direction)), direction), simulated(row.pvalue)
    return [
        f"{found} in the {row.problem.of} of {name} (p {'' if '<' in pvalue else '= '}{pvalue})",
        f"{wording.values(nobs, data.lengths[0] - nobs)}. {wording.false_changes(alpha)}",
        *[f"Warning: {wording.wandering('the series', False, _DIFFERENCES)}"] * walks,
    ]


def segments_summary(
    data: Observations, rows: Sequence[Row], alpha: float, direction: str = "both", whole: bool = False
) -> wording.Summary:
    """Of one series it lists the changes that go in this `direction`: if `whole`, however many."""
    data.check_unchanged()
    lines, row = segments_verdict(data, rows, alpha, direction=direction), rows[0]
    if data.batch.shape:
        adjusted = multiplicity.adjust(np.array([row.pvalue for row in rows]), "bh")
        found, tested = int(np.count_nonzero(adjusted <= alpha)), int(np.count_nonzero(adjusted == adjusted))
        lines.insert(2, wording.tally(found, tested, alpha, "bh"))
        more = f"The {_SHOWN_ROWS} with the most changes; to_frame() has them all:"
        return wording.Summary(lines + [more] * (len(rows) > _SHOWN_ROWS), _series_table(data, rows))
    if row.status != "ok":
        return wording.Summary(lines)
    table = change_table(row, direction)
    lines += _remarks(row) + wording.left_out(row.count - len(table), direction)
    if len(table) > _SHOWN_ROWS and not whole:
        lines, table = [*lines, f"The first {_SHOWN_ROWS}; to_frame() has them all:"], table[:_SHOWN_ROWS]
    return wording.Summary(lines, _frame(table))


def _frame(cells: list[dict[str, str]]) -> pd.DataFrame | None:
    """A table without its empty columns."""
    return pd.DataFrame(cells).loc[:, lambda table: (table != "").any()] if cells else None


def notes(row: Row) -> str:
    """The remarks, for the cell of a table."""
    if row.status != "ok":
        return ""
    periods, outliers = " and ".join(f"{period:.5g}" for period in row.periods), len(row.outliers)
    how, gap = row.problem.resampling[row.number] or ("", 0)
    parts = {
        f"{how} over {gap:,}": gap,
        f"season {periods}": periods,
        "trend": row.slopes.any(),
        f"{outliers:,} outlier{'s' * (outliers > 1)}": outliers,
        "newest value stands out": outliers and row.newest_outliers.size,
    }
    return ", ".join(text for text, holds in parts.items() if holds)


def _series_table(data: Observations, rows: Sequence[Row]) -> pd.DataFrame | None:
    names, table = data.batch.frame_index(), []
    for row in sorted(rows, key=lambda row: -row.count)[:_SHOWN_ROWS]:
        dates = [
            *map(format_label, row.labels[row.indices[:_SHOWN_DATES]]),
            *["..."] * (row.count > _SHOWN_DATES),
        ]
        table.append(
            {
                "series": printable(names[row.number : row.number + 1].tolist()[0]),
                "values": str(data.nobs[row.number]),
                "p-value": simulated(row.pvalue) if row.status == "ok" else "-",
                "changes": str(row.count) if row.status == "ok" else row.status,
                "at": ", ".join(dates) or "-",
                "notes": notes(row),
            }
        )
    return _frame(table)
