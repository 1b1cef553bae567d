"""Users' text in plain characters and in messages; warnings, and the notes on what was assumed."""

import inspect
import re
import traceback
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

# C0 and C1 controls, line separators, bidirectional overrides, and surrogates (which cannot be encoded).
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_DIGITS_TO_NINE = bytes.maketrans(b"012345678", b"999999999")
_ZERO_WIDTH = re.compile("[\u200b\u2060\ufeff]")
# Not NFKC, which would turn the footnote in 1.5² into a digit.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TO_ASCII |= {zero + digit: ord("0") + digit for zero in (0x660, 0x6F0, 0x966) for digit in range(10)}
_TO_ASCII |= str.maketrans("\u2212\u2010\u2011\u2013\u2014\xa0\u2009\u202f\u2019", "-----   '")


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


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's line that called the library, however deep in it this is."""
    callers = [
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())
    ]
    own = [depth for depth, module in enumerate(callers) if module.partition(".")[0] == __package__]
    warnings.warn(message, category, stacklevel=own[-1] + 2)


def printable(text: object) -> str:
    r"""Return `text` on one line, with characters that a terminal would act on spelt out, as in `\x1b`."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def to_ascii(text: str) -> str:
    """Replace typographic minus signs, special spaces and other scripts' digits."""
    return text if text.isascii() else text.translate(_TO_ASCII)


def shapes_of(texts: Sequence[str]) -> list[bytes]:
    """Each with all digits made 9, or only the first if all are then alike. Many cells have few shapes."""
    joined = to_ascii("\0".join(texts) + "\0").encode(errors="replace").translate(_DIGITS_TO_NINE)
    first = joined[: joined.index(0) + 1]
    return (first if joined == first * len(texts) else joined).split(b"\0")[:-1]


def one_spelling(labels: Any) -> Any:
    """A pandas index of distinct labels, where those that differ only in their spaces become the plainest."""
    if labels.inferred_type not in ("string", "categorical", "mixed", "mixed-integer"):
        return labels
    keys, plainest = list(map(spaced, labels)), dict[Any, Any]()
    for key, label in zip(keys, labels, strict=True):
        plainest[key] = label if key == label or key not in plainest else plainest[key]
    if len(plainest) == len(labels):
        return labels
    return labels.astype(object).map(dict(zip(labels, map(plainest.get, keys), strict=True)))


def spaced(label: Any) -> Any:
    """With one plain space for any run of spaces of any kind, and none at the ends."""
    return " ".join(_ZERO_WIDTH.sub(" ", label).split()) if isinstance(label, str) else label


def quoted(text: object, width: int = 60) -> str:
    """Users' text, made harmless and short enough for a message."""
    whole = str(text)
    return f"'{printable(whole[:width])}{'...' if len(whole) > width else ''}'"


def shorten(text: object, most: int = 50) -> str:
    """The user's text on one line, with its middle cut out if it is too long."""
    line = printable(text)
    return line if len(line) <= most else f"{line[: most // 2]}…{line[1 - most // 2 :]}"


def listed(names: Sequence[object], most: int = 6) -> str:
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
