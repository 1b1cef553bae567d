"""Records in words and aligned tables, for people."""

import math
import textwrap
from collections.abc import Collection, Sequence

from rich.cells import cell_len

from hetcp_jax.cli.flags import Gate, Tuning
from hetcp_jax.cli.records import Key, Record, key_of
from hetcp_jax.files.notes import listed
from hetcp_jax.files.output import printable
from hetcp_jax.results import wording
from hetcp_jax.results.wording import format_pair, format_pvalue

_WIDTH = 88
_NUMERIC = {"values", "statistic", "p-value", "adjusted", "estimate"}
_TRANSFORMED = {"diff": "the differences", "log-diff": "the differences of the logarithms"}


def paragraph(text: str) -> str:
    # A flag is never broken, so that it can be copied.
    glued = printable(text).replace("--transform ", "--transform\0").replace("--process ", "--process\0")
    return textwrap.fill(glued, _WIDTH, break_on_hyphens=False).replace("\0", " ")


def table(rows: Sequence[dict[str, str]]) -> str:
    """Align rows under their keys, without the empty columns. No cell is cut, wrapped or read as markup."""
    columns = []
    for title in rows[0]:
        cells = [title, *(printable(row[title]) for row in rows)]
        if any(cells[1:]):
            width = max(map(cell_len, cells))
            pads = [" " * (width - cell_len(cell)) for cell in cells]
            sides = (pads, cells) if title in _NUMERIC else (cells, pads)
            columns.append([left + right for left, right in zip(*sides, strict=True)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def about_transform(transform: str) -> list[str]:
    return [f"These results are for {_TRANSFORMED[transform]}."] if transform in _TRANSFORMED else []


def random_walk_warning(records: Sequence[Record], transform: str, residuals: bool = False) -> str | None:
    names = list(dict.fromkeys(record["series"] for record in records if record.get("random_walk")))
    if not names:
        return None
    subject = f"the residuals of {listed(names)}" if residuals else listed(names)
    return wording.wandering(subject, residuals or len(names) > 1, _advice(transform))


def _advice(transform: str) -> str:
    if transform == "none":
        return "To test the differences, add --transform diff; for growth rates, --transform log-diff."
    return "Even the differences wander, so no test here suits this data."


def one_verdict(summary: str, random_walk: bool, transform: str) -> list[str]:
    """The library's own summary, with its advice put as a flag."""
    advice = [paragraph(_advice(transform))] if random_walk else []
    return [*about_transform(transform), summary, *advice]


def many_verdicts(
    records: list[Record],
    tuning: Tuning,
    transform: str,
    subject: str,
    gate: Gate | None = None,
    left_out: Collection[Key] = (),
) -> list[str]:
    """A table of verdicts. The tests that are `left_out` found a change that `gate` does not want."""
    names, methods = {record["series"] for record in records}, tuning.methods
    what = f"series {records[0]['series']!r}" if len(names) == 1 else f"{len(names):,} series"
    rows = [_row(record, len(names) > 1, len(methods) > 1, subject) for record in records]
    for row, record in zip(rows, records, strict=True):
        if gate and key_of(record) in left_out:
            row["verdict"] = f"{'fall' if gate.direction == 'up' else 'rise'}, left out"
    tested = [record for record in records if record["status"] == "ok"]
    found, unit = sum(record["reject"] for record in tested), "series" if len(methods) == 1 else "tests"
    tally = wording.tally(
        found, len(tested), tuning.alpha, tuning.adjust, unit, gate.direction if gate else "both"
    )
    lines = [paragraph(wording.heading(wording.tests(methods), subject, what)), "", table(rows), "", tally]
    return _with_context(lines, records, transform, subject == "regression")


def _with_context(
    lines: list[str], records: list[Record], transform: str, residuals: bool = False
) -> list[str]:
    warning = random_walk_warning(records, transform, residuals)
    return about_transform(transform) + lines + ([paragraph(f"Warning: {warning}")] if warning else [])


def _row(record: Record, with_series: bool, with_method: bool, subject: str) -> dict[str, str]:
    log_pvalue = -math.inf if record["log_pvalue"] is None else record["log_pvalue"]
    return {
        "series": record["series"] if with_series else "",
        "method": record["method"] if with_method else "",
        "values": f"{record['nobs']:,}",
        "statistic": _number(record["statistic"], 6),
        "p-value": format_pvalue(log_pvalue) if record["status"] == "ok" else "",
        "adjusted": _number(record.get("adjusted_pvalue"), 3),
        "verdict": _verdict(record, record["reject"]),
        **_change(record, subject != "regression"),
        "level shift": _number(record.get("level_shift") if record["reject"] else None, 3),
        "moved": ", ".join(record.get("moved") or ()),
        "notes": _notes(record),
    }


def _notes(record: Record) -> str:
    season = [f"without season {record['period']:.5g}"] if record.get("period") else []
    misfits = {"line_fits_better": "a line fits better", "several_changes": "several changes: try segment"}
    dated = record["reject"] and not record["random_walk"]
    return ", ".join(season + [note for name, note in misfits.items() if dated and record.get(name)])


def _verdict(record: Record, changed: bool) -> str:
    return wording.in_brief(record["status"], changed, record["random_walk"])


def _change(record: Record, with_means: bool) -> dict[str, str]:
    measure = next(name for name in ("sd", "median", "mean") if f"{name}_before" in record)
    dated, means = (
        record["change_index"] is not None,
        (record[f"{measure}_before"], record[f"{measure}_after"]),
    )
    return {
        "at": str(record["change_label"]) if dated else "",
        wording.INTERVAL: f"{record['interval_low']} to {record['interval_high']}" if dated else "",
        measure: " -> ".join(format_pair(*means)) if with_means and None not in means else "",
    }


def coefficients(record: Record) -> str:
    rows = [
        {
            "coefficient": name,
            "estimate": _number(fields["estimate"], 6),
            "p-value": _number(fields["pvalue"], 3),
            "adjusted": _number(fields["adjusted_pvalue"], 3),
            "verdict": "moved" if name in record["moved"] else "no evidence that it moved",
        }
        for name, fields in record["coefficients"].items()
    ]
    return table(rows)


def _number(value: float | None, digits: int) -> str:
    return "" if value is None else f"{value:.{digits}g}"
