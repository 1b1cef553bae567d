"""`hetcp test --at`: the effect of a change at a known date."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

import hetcp_jax as hc
from hetcp_jax.cli import data, records, reference, report
from hetcp_jax.cli.delivery import deliver
from hetcp_jax.cli.flags import Gate, Input, Noise, Output, Tuning
from hetcp_jax.cli.flags.known_date import KnownDate
from hetcp_jax.options import goes
from hetcp_jax.results import effect_summary
from hetcp_jax.text import quoted
from hetcp_jax.times.axis import TimeAxis
from hetcp_jax.times.window import is_among


def _date(text: str, index: pd.Index) -> int | str:
    """A whole number is a time if the series has such times, and otherwise a position."""
    is_position = text.strip().isdecimal() and int(text) < len(index)
    is_position = is_position and not is_among(TimeAxis(index), int(text))
    return int(text) if is_position else text


def _batches(
    source: Input, date: KnownDate, column: list[str] | None, quiet: bool
) -> tuple[list[str], dict[str, data.Refusal], list[tuple[Any, pd.DataFrame | None]]]:
    """The names of all series, those that are refused, and each `y` that goes with one `X`."""
    wanted = date.regressor or []
    frame = data.read(source, column and [*column, *wanted], quiet)
    if not wanted:
        chosen = data.choose_series(frame, source.transform)
        return chosen.names, chosen.refused, [(chosen.argument, None)]
    folded = {str(name).casefold(): name for name in frame}
    if column and frame.shape[1] < len(column) + len(wanted):
        raise ValueError("a column is named twice among --column and --regressor; name each once")
    if not column and (
        unknown := [name for name in wanted if name not in frame and name.casefold() not in folded]
    ):
        raise ValueError(
            f"--regressor {quoted(unknown[0])} is no numeric column; name the series with --column too"
        )
    explaining = (
        frame.columns[len(column) :]
        if column
        else [n if n in frame else folded[n.casefold()] for n in wanted]
    )
    responses = [name for name in frame if name not in explaining]
    if not responses:
        raise ValueError("every column is a regressor, so there is no series to test")
    jobs = data.regressions(frame, responses, list(explaining), source.transform)
    names = [name for name, _ in jobs]
    refused = {name: table for name, table in jobs if isinstance(table, data.Refusal)}
    data.report_refusals(refused, len(names))
    tables = [(name, table) for name, table in jobs if isinstance(table, pd.DataFrame)]
    return names, refused, [(table.iloc[:, 0].rename(name), table.iloc[:, 1:]) for name, table in tables]


def _results(
    batches: list[tuple[Any, pd.DataFrame | None]],
    date: KnownDate,
    refused: dict[str, data.Refusal],
    **model: Any,
) -> Iterator[tuple[list[str], "hc.InterventionResult"]]:
    """One of several series that cannot be tested joins the `refused`."""
    assert date.at is not None
    for y, X in batches:
        names = [y.name] if isinstance(y, pd.Series) else list(y)
        each = [_date(date.at, own.index) for own in y.values()] if isinstance(y, dict) else None
        at = _date(date.at, y.index) if each is None else each
        try:
            yield names, hc.intervention_test(y, at, X, date.trend, date.shape, **model)
        except ValueError as error:
            if len(batches) == 1:
                raise
            refused[names[0]] = data.Refusal("untestable", f"{names[0]!r}: {error}")


def finish(
    source: Input,
    date: KnownDate,
    tuning: Tuning,
    known: Noise,
    gate: Gate,
    out: Output,
    column: list[str] | None,
    season: Any,
) -> None:
    """Measure the effects, write the results, and end the command."""
    names, refused, batches = _batches(source, date, column, out.quiet)
    if len(batches) > 1 and (out.plot is not None or known.noise == "pooled"):
        flag = "--plot" if out.plot is not None else "--noise pooled"
        raise ValueError(
            f"with --regressor the {len(batches):,} series are tested one by one; leave out {flag}"
        )
    noise, failed = (
        reference.noise_argument(known, source, column, season, out.quiet),
        dict[str, data.Refusal](),
    )
    model = {"alpha": tuning.alpha, "season": season, "noise": noise, "progress": out.progress}
    results = list(_results(batches, date, failed, **model))
    data.report_refusals(failed, len(batches))
    tested = [
        {"series": name, "shape": date.shape} | row
        for own, result in results
        for name, row in zip(own, records.rows_of(result.to_frame()), strict=True)
    ]
    records.require_tested(tested, names)
    rows = records.adjusted(records.in_order(tested, names, refused | failed), tuning.adjust)
    rows = [row | {"reject": records.is_significant(row, tuning.alpha)} for row in rows]
    left_out = [row["reject"] and not goes(gate.direction, row["size"]) for row in rows]
    rows = [row | {"reject": False} if gone else row for row, gone in zip(rows, left_out, strict=True)]
    rows = records.with_percent(rows, lambda row: row["size"]) if source.logs else rows
    shown = results[0][1]._of_logs(source.logs)

    def words() -> list[str]:
        if len(rows) == 1 and not any(left_out):
            return report.in_words(shown._summary(), [], source.transform)
        frame = pd.DataFrame(rows, dtype=object).set_index("series").assign(left_out=left_out)
        summary = effect_summary.of_batch(
            frame, date.shape, tuning.alpha, tuning.adjust, source.logs, gate.direction
        )
        return report.in_words(summary.adding(shown._about_noise()), [], source.transform)

    fails = gate.fails(any(row["reject"] for row in rows))
    deliver(out, rows, words, shown.plot, fails=fails)
