"""From the library's results to the command's output, with its transform and the series that it refused."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.cli.data import Refusal, Selection, report_refusals
from hetcp_jax.cli.delivery import deliver
from hetcp_jax.cli.flags import Gate, Input, Output
from hetcp_jax.report.layout import paragraph
from hetcp_jax.report.outcome import SHOWN_ROWS, Outcome
from hetcp_jax.report.page import page
from hetcp_jax.report.tables import Findings, View, objects, stacked
from hetcp_jax.runtime.progress import reporter
from hetcp_jax.times.axis import time_text

_TRANSFORMED = {
    "log": "the logarithms",
    "diff": "the differences",
    "log-diff": "the differences of the logarithms",
}


def _advice(transform: str) -> str:
    """For a random walk."""
    if transform == "none":
        return "To test the differences, add --transform diff; for growth rates, --transform log-diff."
    if transform == "log":
        return "To test the growth rates, use --transform log-diff."
    return "Even the differences wander, so no test here suits this data."


def _plain(value: Any) -> Any:
    """A value that JSON can hold: times become text, and what is not finite becomes None."""
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str) else None if pd.isna(value) else time_text(value)


def one_by_one(
    chosen: Selection, ask: Callable[[pd.Series, pd.DataFrame], list[Outcome]], out: Output
) -> list[Outcome]:
    """Ask about each response with its regressors. One that cannot be tested joins the refused."""
    results, alone = [], len(chosen.names) == 1
    with reporter(out.progress) as advance:
        for done, (name, table) in enumerate(chosen.series.items()):
            advance(done, len(chosen.series))
            try:
                results += ask(table.iloc[:, 0].rename(name), table.iloc[:, 1:])
            except ValueError as error:
                reason = str(error) if alone or repr(name) in str(error) else f"{name!r}: {error}"
                chosen.refused[name] = Refusal("untestable", reason)
    report_refusals(
        {name: chosen.refused[name] for name in chosen.names if name in chosen.refused}, len(chosen.names)
    )
    return results


def _together(results: Sequence[Outcome], chosen: Selection, view: View) -> Findings:
    """In the order of the file, with a line for each refused series under each method."""
    series, changes, names = [], [], list[str]()
    for result in results:
        own, found = result._tables(whole=True)
        series.append(own)
        changes.append(found | {"row": found["row"] + len(names)})
        names += result._batch.frame_index().tolist()
    statuses = objects(refusal.status for refusal in chosen.refused.values())
    for method in dict.fromkeys(getattr(result, "method", "") for result in results):
        refused = {"status": statuses, "nobs": np.zeros(len(statuses), int)}
        series.append(refused | ({"method": np.full(len(statuses), method)} if method else {}))
        names += chosen.refused
    order = np.argsort(pd.Index(chosen.names).get_indexer(names), kind="stable")
    return Findings(stacked(series), stacked(changes), pd.Index(names), results[0].alpha, view, order)


def report(
    results: Sequence[Outcome],
    chosen: Selection,
    source: Input,
    gate: Gate,
    out: Output,
    adjust: str | None = None,
    words: Callable[[Outcome, Findings], list[str]] = lambda shown, found: [shown._summary(found).text()],
    caveats: Iterable[str] = (),
) -> None:
    """Write the results, and end the command. The picture is of the first, or that of HCCM."""
    shown = next((result for result in results if getattr(result, "method", None) == "HCCM"), results[0])
    found = _together(results, chosen, View(adjust, gate.direction, source.logs, whole=True))
    if not found.tested:  # the library's warning has said why
        raise ValueError(f"none of the {len(chosen.names):,} series can be tested")
    fields = dict.fromkeys(["series", *shown._fields(), "adjusted_pvalue"])
    records = []
    for record in shown._records(found):
        records.append(
            {name: _plain(record.get(name)) for name in fields if adjust or name != "adjusted_pvalue"}
        )
        if shown._in_percent(found.view):
            if "relative_size" in fields:
                records[-1]["relative_size"] = _plain(np.expm1(np.float64(record.get("size"))))
            records[-1]["percent"] = _plain(100 * np.expm1(np.float64(record.get("size"))))
    advice = _advice(source.transform)
    caveat = shown._caveat(found, advice) or ""

    def text() -> str:
        about = (
            [f"These results are for {_TRANSFORMED[source.transform]}."] if source.transform != "none" else []
        )
        if out.format == "html":
            refusals = [f"Not tested: {refusal.reason}." for refusal in chosen.refused.values()][:SHOWN_ROWS]
            notes = [*out.notes, *about, *refusals, *caveats, *[advice] * (advice in caveat)]
            return page(results, shown, found, notes)
        summary, *more = words(shown, found)
        return "\n".join([*about, summary, *[paragraph(advice)] * (advice in caveat), *more])

    fails = gate.fail_on_change and bool(found.count("reject"))
    deliver(out, records, text, lambda: shown._plot(source.logs), " ".join([caveat, *caveats]).strip(), fails)
