"""Results in words, for a terminal and for a notebook."""

import math
import textwrap
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hetcp_jax.files.output import printable

if TYPE_CHECKING:
    from hetcp_jax.results.result import Result

_SHOWN_SERIES = 10
_WIDTH = 88
_RANDOM_WALK = (
    "like a random walk, as prices and yields in levels do. The p-value is then not reliable: "
    "test the differences instead."
)


def format_pvalue(log_pvalue: float) -> str:
    """Three digits, from the logarithm so that it never reads 0."""
    if not math.isfinite(log_pvalue) or log_pvalue > math.log(1e-300):
        return f"{math.exp(log_pvalue):.3g}"
    exponent, fraction = divmod(log_pvalue / math.log(10), 1)
    return f"{10**fraction:.1f}e{exponent:.0f}"


def format_label(label: Any) -> str:
    """A label as text; a timestamp without its time of day if it has none."""
    if isinstance(label, pd.Timestamp) and label.tz is None and label == label.normalize():
        return label.date().isoformat()
    return printable(label)


def format_pair(a: float, b: float) -> tuple[str, str]:
    """Two numbers with enough digits to show their difference."""
    size, gap = max(abs(a), abs(b)), abs(a - b)
    digits = min(max(3 + math.ceil(math.log10(size / gap)), 4), 16) if 0 < gap < math.inf else 4
    return f"{a:.{digits}g}", f"{b:.{digits}g}"


def _subject(result: "Result") -> str:
    return "regression" if hasattr(result, "params") else "mean"


def _tuning(result: "Result") -> str:
    parts = [f"{result.solver} solver"]
    if result.lrv is not None:
        name = getattr(result.lrv, "__name__", result.lrv)
        parts.append(f"long-run variance {name} (bandwidth {result.bandwidth:.3g})")
    return ", ".join(parts + [f"CUSUM of {result.process}"] if hasattr(result, "process") else parts)


def _one_series(result: "Result") -> list[str]:
    subject, level = _subject(result), f"{100 * result.alpha:g}%"
    lines = [f"{result.method} test for a change in the {subject} of {result._problem.batch.title(0)}"]
    if result.status != "ok":
        return [*lines, f"Not tested: the status is {result.status!r}."]
    evidence = f"p = {format_pvalue(result.log_pvalue)}"
    if result.pvalue <= result.alpha:
        low, high = map(format_label, result.interval_labels)
        lines.append(f"The {subject} changed ({evidence}, significant at {level}).")
        lines.append(f"Most likely at {format_label(result.change_label)} (95% interval: {low} to {high}).")
        if subject == "mean":
            lines.append(
                "Mean before: {}; after: {}.".format(*format_pair(result.mean_before, result.mean_after))
            )
        elif getattr(result, "process", None) == "scores":
            table = result.coefficients()  # type: ignore[attr-defined]
            moved = ", ".join(table.index[table.moved]) or "none is significant on its own"
            lines.append(f"Coefficients that moved: {moved}.")
    else:
        lines.append(f"No evidence of a change in the {subject} ({evidence}, not significant at {level}).")
    if result.random_walk:
        lines.append(
            f"Warning: the {'series looks' if subject == 'mean' else 'residuals look'} {_RANDOM_WALK}"
        )
    dropped = f" ({result.ndropped:,} missing dropped)" if result.ndropped else ""
    return [*lines, f"{result.nobs:,} values{dropped}; statistic {result.statistic:.6g}; {_tuning(result)}."]


def _batch(result: "Result") -> tuple[list[str], pd.DataFrame]:
    frame = result.to_frame("bh")
    tested, level = int((frame.status == "ok").sum()), f"{100 * result.alpha:g}%"
    lines = [
        f"{result.method} test for a change in the {_subject(result)} of {len(frame):,} series",
        f"{np.sum(frame.pvalue <= result.alpha):,} of {tested:,} are significant at {level}, and "
        f"{frame.reject.sum():,} at a false discovery rate of {level}.",
    ]
    if tested < len(frame):
        lines.append(f"{len(frame) - tested:,} could not be tested; see `status`.")
    if frame.random_walk.any():
        lines.append(f"Warning: {frame.random_walk.sum():,} of them look {_RANDOM_WALK}")
    if len(frame) > _SHOWN_SERIES:
        lines.append(f"The {_SHOWN_SERIES} with the strongest evidence; to_frame() has them all:")
    rows = {
        row: (
            printable(top.Index),
            top.nobs,
            format_pvalue(top.log_pvalue) if top.status == "ok" else top.status,
            format_label(top.change_label) if top.pvalue <= result.alpha else "-",
        )
        for row, top in enumerate(frame.head(_SHOWN_SERIES).itertuples())
    }
    return lines, pd.DataFrame(rows.values(), columns=["series", "values", "p-value", "change at"])


def text(result: "Result") -> str:
    lines, table = _batch(result) if result._problem.batch.shape else (_one_series(result), None)
    wrapped = [textwrap.fill(printable(line), _WIDTH) for line in lines]
    return "\n".join(wrapped if table is None else [*wrapped, table.to_string(index=False)])


def html(result: "Result") -> str:
    lines, table = _batch(result) if result._problem.batch.shape else (_one_series(result), None)
    head, *rest = map(escape, lines)
    body = f"<p><b>{head}</b><br>{'<br>'.join(rest)}</p>"
    body += "" if table is None else table.to_html(index=False, escape=True)
    # These classes keep notebooks from reading dollar signs in names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
