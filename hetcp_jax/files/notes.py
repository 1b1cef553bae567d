"""What the reader has to tell the user, and the wording that its messages share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from hetcp_jax.files.output import printable


@dataclass
class Notes:
    """Everything that was skipped, reordered or assumed. Doubts are the notes that could change a result."""

    lines: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, text: str) -> None:
        self.lines.append(text)

    def doubt(self, text: str) -> None:
        self.lines.append(text)
        self.doubts.append(text)


def quoted(text: object, width: int = 60) -> str:
    """Users' text, made harmless and short enough for a message."""
    whole = str(text)
    return f"'{printable(whole[:width])}{'...' if len(whole) > width else ''}'"


def listed(names: Sequence[object], most: int = 6) -> str:
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
