"""A user's labels and names as short text. This needs no matplotlib."""

from typing import Any

from hetcp_jax.text import printable
from hetcp_jax.times.axis import time_text


def format_label(label: Any) -> str:
    """A label as text; a timestamp without its time of day if it has none."""
    return printable(time_text(label))


def shorten(text: object, most: int = 50) -> str:
    """The user's text on one line, with its middle cut out if it is too long."""
    line = printable(text)
    return line if len(line) <= most else f"{line[: most // 2]}…{line[1 - most // 2 :]}"
