"""The effect of a change at a known date in words, from the columns of its table."""

import math
from typing import Any, NamedTuple

import pandas as pd

from hetcp_jax.plots.labels import format_label
from hetcp_jax.results import wording
from hetcp_jax.results.layout import Cells, Summary

_NOUNS = {"step": "a step", "slope": "a change of slope", "both": "a step and a change of slope"}
CAVEAT = (
    "This holds only if the date was chosen before looking at the data. It shows no cause: anything else "
    "that happened at that time is part of the effect."
)
_WANDERS = (
    "The series wanders like a random walk, so a step is judged by the jump at its date, and the trend after "
    "it says little. For a change in its growth, test the differences."
)
_LINE = "A straight line fits better than the step, so there may be a trend; add trend=True, or --trend."


class Told(NamedTuple):
    """What is said of one series."""

    name: str
    row: dict[Any, Any]  # of the table
    shape: str
    alpha: float
    logs: bool
    unit: str  # that slopes are per
    baseline: float  # the mean after the date, without the effect
    after: int  # the number of values from the date on
    allowed: list[str]  # what else the fit has
    plain: float | None  # the size by ordinary least squares, if it lies outside the interval


def columns_of(shape: str) -> tuple[str, ...]:
    """The names of the sizes in a table."""
    return ("size", "slope_size") if shape == "both" else ("size",)


def _interval(row: dict[Any, Any], name: str, logs: bool) -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    ends = [wording.amount(end, logs, "+") for end in (low, high)]
    return " to ".join([f"{low:+.6g}", f"{high:+.6g}"] if ends[0] == ends[1] and not logs else ends)


def _is_a_line(row: dict[Any, Any]) -> bool:
    """Whether a trend that was left out has passed for the step, or for the noise."""
    return row["line_fits_better"] and (row["reject"] or row["random_walk"])


def verdict(told: Told) -> list[str]:
    row, level = told.row, f"{wording.percent(1 - told.alpha)} interval"
    lines = [f"Test for {_NOUNS[told.shape]} at {format_label(row['change_label'])} in {told.name}"]
    if row["status"] != "ok":
        return [*lines, wording.not_tested(told.name, row["status"])]
    noun = _NOUNS[told.shape].replace(" and ", " or ")
    said, significant = ("The series changed", "") if row["reject"] else (f"No evidence of {noun}", "not ")
    pvalue = wording.format_pvalue(row["log_pvalue"])
    lines.append(f"{said} (p = {pvalue}, {significant}significant at {wording.percent(told.alpha)}).")
    if told.shape != "slope":
        size = wording.size(row["size"], told.baseline, told.logs)
        lines.append(f"Step: {size}; {level}: {_interval(row, 'size', told.logs)}.")
    if told.shape != "step":
        name = columns_of(told.shape)[-1]
        size = f"{wording.amount(row[name], told.logs, '+')} per {told.unit}"
        lines.append(f"Change of slope: {size}; {level}: {_interval(row, name, told.logs)}.")
    return lines


def of_series(told: Told, remarks: list[str]) -> Summary:
    row, lines = told.row, verdict(told)
    if row["status"] != "ok":
        return Summary(lines)
    lines.append(
        f"{wording.values(row['nobs'], row['ndropped'])}, of which {told.after:,} from that date on."
    )
    if told.allowed:
        *first, last = told.allowed
        lines.append(f"The fit allows for {', '.join(first)}{' and ' * bool(first)}{last}.")
    if _is_a_line(row):
        lines.append(_LINE)
    elif told.plain is not None:
        lines.append(
            f"Plain least squares gives {wording.amount(told.plain, told.logs, '+')}. So the series also "
            "moved at other times, or the effect came slowly or late. segment shows which, and a transition "
            "can be left out as missing values."
        )
    return Summary([*lines, *[_WANDERS] * row["random_walk"], *remarks, CAVEAT])


def _cells(row: dict[Any, Any], shape: str, alpha: float, logs: bool, direction: str) -> Cells:
    row = {name: value for name, value in row.items() if not pd.isna(value)}
    cells = {"values": f"{row['nobs']:,}", "at": format_label(row.get("change_label", ""))}
    if row["status"] != "ok":
        return cells | {"verdict": wording.in_brief(row["status"])}
    said = f"{wording.opposite(direction)}, left out" if row.get("left_out") else None
    cells |= {
        "p-value": wording.format_pvalue(row.get("log_pvalue", -math.inf)),
        "adjusted": wording.number(row.get("adjusted_pvalue"), 3),
        "verdict": said or wording.in_brief("ok", row["reject"], row["random_walk"]),
    }
    for kind, name in zip(("step", "slope") if shape == "both" else (shape,), columns_of(shape), strict=True):
        interval = f"{wording.percent(1 - alpha)} interval" + f" of the {kind}" * (shape == "both")
        cells |= {kind: wording.amount(row[name], logs, "+"), interval: _interval(row, name, logs)}
    notes = [f"season {row['period']:.5g}"] if "period" in row else []
    return cells | {"notes": ", ".join(notes + ["a line fits better"] * _is_a_line(row))}


def of_batch(
    frame: pd.DataFrame,
    shape: str,
    alpha: float,
    adjust: str | None,
    logs: bool,
    direction: str = "both",
    most: int | None = None,
) -> Summary:
    """`frame` has a row for each series. A column "left_out" marks effects that go the other way."""
    lines, tested = (
        [f"Test for {_NOUNS[shape]} at a known date in {len(frame):,} series"],
        frame.status == "ok",
    )
    if most and len(frame) > most:
        lines.append(f"The {most} with the strongest evidence; to_frame() has them all:")
    rows = [
        {"series": format_label(name)} | _cells(row, shape, alpha, logs, direction)
        for name, row in zip(frame.index, frame.iloc[:most].to_dict("records"), strict=False)
    ]
    tally = wording.tally(frame.reject.sum(), tested.sum(), alpha, adjust, direction=direction)
    return Summary(lines, rows, [tally, *wording.batch_caveats((~tested).sum(), 0), CAVEAT])
