"""A segmentation in words, for a terminal and for a notebook."""

import textwrap
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from hetcp_jax.files.output import printable
from hetcp_jax.results.summary import format_label, format_pair

if TYPE_CHECKING:
    from hetcp_jax.results.segmentation import Segmentation

_SHOWN_ROWS = 20
_SHOWN_DATES = 3
_WIDTH = 88
_RANDOM_WALK = "like a random walk or a trend, not like steps: segment the differences instead."


def count_of_changes(count: int) -> str:
    return {0: "No evidence of a change", 1: "1 change"}.get(count, f"{count:,} changes")


def _one_series(found: "Segmentation") -> tuple[list[str], pd.DataFrame | None]:
    name = found._problem.batch.title(0)
    if found.status != "ok":
        return [f"Not segmented: the status of {name} is {found.status!r}."], None
    dropped = f" ({found.ndropped:,} missing dropped)" if found.ndropped else ""
    lines = [
        f"{count_of_changes(found.nchanges)} in the mean of {name}",
        f"{found.nobs:,} values{dropped}; the chance of any false change is {100 * found.alpha:g}%.",
    ]
    if found.random_walk:
        lines.append(f"Warning: the series looks {_RANDOM_WALK}")
    if found.nchanges > _SHOWN_ROWS:
        lines.append(f"The first {_SHOWN_ROWS}; to_frame() has them all:")
    means = found.means.tolist()
    rows = [
        (format_label(label), " to ".join(map(format_label, ends)), *format_pair(*means[at : at + 2]))
        for at, label, ends in zip(
            range(_SHOWN_ROWS), found.change_labels, found.interval_labels, strict=False
        )
    ]
    columns = ["change at", "95% interval", "mean before", "mean after"]
    return lines, pd.DataFrame(rows, columns=columns) if rows else None


def _batch(found: "Segmentation") -> tuple[list[str], pd.DataFrame]:
    counts, status, nobs = np.ravel(found.nchanges), np.ravel(found.status), np.ravel(found.nobs)
    lines = [
        f"Changes in the mean of {len(counts):,} series",
        f"{np.sum(counts > 0):,} of {np.sum(counts >= 0):,} changed; "
        f"the chance of any false change is {100 * found.alpha:g}% in each.",
    ]
    if failed := np.sum(counts < 0):
        lines.append(f"{failed:,} could not be segmented; see `status`.")
    if walks := np.sum(found.random_walk):
        lines.append(f"Warning: {walks:,} of them look {_RANDOM_WALK}")
    if len(counts) > _SHOWN_ROWS:
        lines.append(f"The {_SHOWN_ROWS} with the most changes; to_frame() has them all:")
    names, rows = found._problem.batch.frame_index(), []
    for row in np.argsort(-counts, kind="stable")[:_SHOWN_ROWS]:
        labels = found._labels(row, found._rows[row].indices[:_SHOWN_DATES])
        dates = ", ".join([*map(format_label, labels), *["..."] * int(counts[row] > _SHOWN_DATES)])
        outcome = counts[row] if status[row] == "ok" else status[row]
        rows.append((printable(names[row : row + 1].tolist()[0]), nobs[row], outcome, dates or "-"))
    return lines, pd.DataFrame(rows, columns=["series", "values", "changes", "at"])


def _describe(found: "Segmentation") -> tuple[list[str], pd.DataFrame | None]:
    lines, table = _batch(found) if found._problem.batch.shape else _one_series(found)
    return [printable(line) for line in lines], table


def text(found: "Segmentation") -> str:
    lines, table = _describe(found)
    wrapped = [textwrap.fill(line, _WIDTH) for line in lines]
    return "\n".join(wrapped if table is None else [*wrapped, table.to_string(index=False)])


def html(found: "Segmentation") -> str:
    lines, table = _describe(found)
    head, *rest = map(escape, lines)
    body = f"<p><b>{head}</b><br>{'<br>'.join(rest)}</p>"
    body += "" if table is None else table.to_html(index=False, escape=True)
    # These classes keep notebooks from reading dollar signs in names as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
