"""Sentences and a table, laid out for a terminal or a notebook."""

import re
import textwrap
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import pandas as pd
from rich.cells import cell_len

from hetcp_jax.text import printable

Cells = dict[str, str]

_WIDTH = 88
_NUMERIC = {"values", "statistic", "p-value", "adjusted", "estimate", "score", "error"}


def paragraph(text: str) -> str:
    # A flag is never broken, so that it can be copied.
    glued = re.sub("(--transform|--process|--at) ", "\\1\0", printable(text))
    return textwrap.fill(glued, _WIDTH, break_on_hyphens=False).replace("\0", " ")


def _columns(rows: Sequence[Cells]) -> dict[str, list[str]]:
    """Those that are not empty, in the order of the fullest row."""
    columns = {title: [printable(row.get(title, "")) for row in rows] for title in max(rows, key=len)}
    return {title: cells for title, cells in columns.items() if any(cells)}


def table(rows: Sequence[Cells]) -> str:
    """Align rows under their keys. No cell is cut, wrapped or read as markup."""
    columns = []
    for title, cells in _columns(rows).items():
        cells = [title, *cells]
        width = max(map(cell_len, cells))
        pads = [" " * (width - cell_len(cell)) for cell in cells]
        sides = (pads, cells) if title in _NUMERIC else (cells, pads)
        columns.append([left + right for left, right in zip(*sides, strict=True)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


class Summary(NamedTuple):
    """Sentences, of which the first is a heading; perhaps a table; and sentences below that."""

    lines: Sequence[str]
    rows: Sequence[Cells] = ()
    closing: Sequence[str] = ()

    def adding(self, lines: Sequence[str]) -> "Summary":
        """With these sentences at its end."""
        if self.rows or self.closing:
            return self._replace(closing=[*self.closing, *lines])
        return self._replace(lines=[*self.lines, *lines])

    def cut(self, most: int | None) -> "Summary":
        """With no more rows than this."""
        if most is None or len(self.rows) <= most:
            return self
        lines = [*self.lines, f"The first {most} rows; to_frame() has them all:"]
        return Summary(lines, self.rows[:most], self.closing)

    def text(self) -> str:
        above, below = ("\n".join(map(paragraph, lines)) for lines in (self.lines, self.closing))
        return "\n\n".join(filter(None, [above, table(self.rows) if self.rows else "", below]))

    def html(self) -> str:
        (head, *rest), closing = ([escape(printable(s)) for s in part] for part in (self.lines, self.closing))
        body = f"<p><b>{head}</b><br>{'<br>'.join(rest)}</p>"
        body += pd.DataFrame(_columns(self.rows)).to_html(index=False, escape=True) if self.rows else ""
        body += f"<p>{'<br>'.join(closing)}</p>" if closing else ""
        # These classes keep notebooks from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
