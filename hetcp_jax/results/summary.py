"""The verdicts of many tests in words, from a table with the columns of a result's `to_frame`."""

import math
from typing import Any

import pandas as pd

from hetcp_jax.plots.labels import format_label
from hetcp_jax.results import wording
from hetcp_jax.results.layout import Cells, Summary

_MISFITS = {"line_fits_better": "a line fits better", "several_changes": "several changes: try segment"}


def batch_verdict(
    frame: pd.DataFrame, alpha: float, adjust: str | None, direction: str = "both"
) -> list[str]:
    tested, what = frame[frame.status == "ok"], "series" if frame.method.nunique() == 1 else "tests"
    return [
        wording.tally(tested.reject.sum(), len(tested), alpha, adjust, what, direction),
        *wording.batch_caveats(len(frame) - len(tested), tested.random_walk.sum()),
    ]


def batch_summary(
    frame: pd.DataFrame,
    subject: str,
    alpha: float,
    adjust: str | None,
    direction: str = "both",
    most: int | None = None,
) -> Summary:
    """`frame` has a row for each series and method. A column "left_out" marks changes the other way."""
    methods, (tally, *caveats) = list(frame.method.unique()), batch_verdict(frame, alpha, adjust, direction)
    count = len(frame) // len(methods)
    what = f"{count:,} series" if count > 1 else f"series {frame.index[:1].tolist()[0]!r}"
    lines = [wording.heading(wording.tests(methods), subject, what)]
    if most and len(frame) > most:
        lines.append(f"The {most} with the strongest evidence; to_frame() has them all:")
    if adjust and direction == "both":
        tally += f" Without it, in {(frame.pvalue.astype(float) <= alpha).sum():,}."
    shown = frame.iloc[:most]
    rows = [
        {"series": format_label(name) * (count > 1), "method": test["method"] * (len(methods) > 1)}
        | _cells(test, direction)
        for name, test in zip(shown.index, shown.to_dict("records"), strict=True)
    ]
    return Summary(lines, rows, [tally, *caveats])


def _cells(test: dict[Any, Any], direction: str) -> Cells:
    test = {name: value for name, value in test.items() if not pd.isna(value)}
    ok, changed, walks = test["status"] == "ok", test["reject"], test.get("random_walk", False)
    season = [f"without season {test['period']:.5g}"] if "period" in test else []
    misfits = [note for name, note in _MISFITS.items() if changed and not walks and test.get(name)]
    return {
        "values": f"{test['nobs']:,}",
        "statistic": wording.number(test.get("statistic"), 6),
        "p-value": wording.format_pvalue(test.get("log_pvalue", -math.inf)) if ok else "",
        "adjusted": wording.number(test.get("adjusted_pvalue"), 3),
        "verdict": f"{wording.opposite(direction)}, left out"
        if test.get("left_out")
        else wording.in_brief(test["status"], changed, walks),
        **(_change(test) if changed else {}),
        "moved": test.get("moved", ""),
        "notes": ", ".join(season + misfits),
    }


def _change(test: dict[str, Any]) -> Cells:
    at, low, high = (
        format_label(test.get(name)) for name in ("change_label", "interval_low", "interval_high")
    )
    cells = {"at": at, wording.INTERVAL: f"{low} to {high}"}
    if "percent" in test:
        return cells | {"size": wording.percentage(test["percent"], "+")}
    if "level_shift" in test:
        return cells | {"level shift": wording.number(test["level_shift"], 3)}
    measure = next((name for name in ("sd", "median") if f"{name}_before" in test), "mean")
    sides = (test.get(f"{measure}_{side}", math.nan) for side in ("before", "after"))
    return cells | {measure: " -> ".join(wording.format_pair(*sides))}
