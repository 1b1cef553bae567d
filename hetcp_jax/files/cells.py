"""What a cell could be, judged by its text alone."""

import functools
import re
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from hetcp_jax.text import shapes_of, to_ascii
from hetcp_jax.times import spellings

MAGNITUDES = {"k": 3, "K": 3, "M": 6, "mn": 6, "B": 9, "bn": 9}  # "m" and "b" are also units and flags

# Letters are those of the statistical offices. Any other word may be a unit, and 2 kg is not 2 g.
FOOTNOTE = (
    r"(?: ?[*#†‡§¹²³⁰⁴-⁹⁾|]{1,3}| ?[(\[][^()\[\]]{1,40}[)\]]| [bcdefinprsuz]{1,3}| ?[eprEPR]"
    r"| (?i:provisional|preliminary|estimated?|revised|forecast))"
)
_MARKED = re.compile(
    rf"(?P<bound>[<>]=?|[≤≥])? ?(?P<number>[^<>≤≥]*?\d[.%]?)"
    rf"(?: ?(?P<magnitude>{'|'.join(MAGNITUDES)}))?(?P<footnote>{FOOTNOTE}{{0,2}})"
)


class Marked(NamedTuple):
    """The parts of a cell. Those that it lacks are empty."""

    bound: str
    number: str
    magnitude: str
    footnote: str

    @property
    def is_below(self) -> bool:
        return self.bound.startswith(("<", "≤"))

    @property
    def could_be_name(self) -> bool:
        """Whether it is as likely a label, such as `3M` or `2020 (Q1)`."""
        has_letters = any(map(str.isalpha, self.magnitude + self.footnote))
        return has_letters and not self.bound and self.number.isdecimal()

    def value(self, number: float) -> float:
        """What the cell stands for. An amount below a limit of detection is by custom half of the limit."""
        if self.magnitude:
            number = float(Decimal(repr(number)).scaleb(MAGNITUDES[self.magnitude]))  # 4.1 * 1e6 is inexact
        return number / 2 if self.is_below and number > 0 else number


def split_marks(text: str) -> Marked | None:
    """Take the marks off `text`, if it has any. Whether the rest is a number is not checked."""
    match = _MARKED.fullmatch(text)
    return Marked(*match.groups("")) if match and match["number"] != text else None


# A kind is a set of these bits, and an empty cell has none.
POINT = 1  # a number, if the decimal mark is a point
COMMA = 2  # a number, if the decimal mark is a comma
WHOLE = 4  # the same number under both marks
PLAIN = 8  # `float` reads it as it stands
DATE = 16
MISSING = 32
TEXT = 64
CLOCK = 128  # a time of day, which also counts as text
MARKED = 256  # a number with a mark; text instead, if it is as likely a label
NUMBER = POINT | COMMA
VALUE = NUMBER | DATE

KIND = np.uint16
BOOLEANS = {"true": 1.0, "false": 0.0}
CURRENCIES = "$€£¥₹₩₽"

_LONGEST_VALUE = 400  # the largest double, written in full

_MISSING = re.compile(
    r"[.*?_…]+|:|:?-+:?|=+|[+-]?nan|n[./]?[adv]\.?|k\.a\.|<na>|nat|null|none|nil|missing|\\n"
    r"|#(n/a|nv|na|div/9!|value!|wert!|ref!|num!|name\?|null!|#+)",
    re.IGNORECASE,
)
_FLAGGED_GAP = re.compile(rf"(:|--+|\.\.+){FOOTNOTE}")
_PLAIN = re.compile(r"[+-]?((9+\.?9*|\.9+)(e[+-]?9+)?|inf(inity)?)", re.IGNORECASE | re.ASCII)
_CLOCK = re.compile(spellings.CLOCK, re.IGNORECASE)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"9{{1,3}}([{thousands} ']999)+|99?([{thousands}]99)+[{thousands}]999"
    digits = rf"(({grouped}|9+)([{decimal}]9*)?|[{decimal}]9+)([eEdD][+-]9+|[eE]9+)?"
    money, unit = f"([{CURRENCIES}] ?)?", f"( ?[%{CURRENCIES}])?"
    signed = rf"([+-] ?)?{money}{digits}|{money}[+-]{digits}|{money}{digits}-"
    return re.compile(rf"'?({signed}|{money}\( ?{money}{digits}{unit} ?\)){unit}")


_WITH_POINT, _WITH_COMMA = _number_pattern(".", ","), _number_pattern(",", ".")


def classify(cells: Sequence[str], missing: Collection[str] = ()) -> np.ndarray:
    """Return the kind of each trimmed cell. `missing` holds the user's own marks, in lower case."""
    if not cells:
        return np.zeros(0, KIND)
    shapes = shapes_of(cells)
    known = {shape: _kind(shape.decode()) if len(shape) <= _LONGEST_VALUE else TEXT for shape in set(shapes)}
    kinds = np.fromiter(map(known.__getitem__, shapes), KIND, len(shapes)).repeat(len(cells) // len(shapes))
    for i in np.flatnonzero(is_ambiguous(kinds)).tolist():
        if to_ascii(cells[i]).lstrip("+-( '<>=≤≥" + CURRENCIES).startswith("0"):  # 0,125 is not 125
            kinds[i] &= ~KIND(POINT if "," in to_ascii(cells[i]) else COMMA)
    if missing:
        kinds[[cell.lower() in missing for cell in cells]] = MISSING
    return kinds


def has(kinds: np.ndarray, bits: int | np.ndarray) -> np.ndarray:
    return (kinds & bits) != 0


def is_ambiguous(kinds: np.ndarray) -> np.ndarray:
    """Where a cell is one number with a decimal point and another with a decimal comma, like 1,234."""
    return (kinds & (NUMBER | WHOLE)) == NUMBER


@functools.lru_cache(maxsize=4096)
def _kind(shape: str) -> int:
    if not shape:
        return 0
    if _MISSING.fullmatch(shape) or _FLAGGED_GAP.fullmatch(shape):
        return MISSING
    plain = PLAIN if _PLAIN.fullmatch(shape) else 0
    if "9" not in shape:
        return NUMBER | WHOLE | plain if plain or shape.lower() in BOOLEANS else TEXT
    if kind := _number_kind(shape):
        return kind | plain
    if spellings.date_parts(shape):
        return DATE
    if (marked := split_marks(shape)) and (kind := _number_kind(marked.number)):
        return MARKED | (TEXT if marked.could_be_name else kind)
    return TEXT | CLOCK if _CLOCK.fullmatch(shape) else TEXT


def _number_kind(shape: str) -> int:
    kind = (POINT if _WITH_POINT.fullmatch(shape) else 0) | (COMMA if _WITH_COMMA.fullmatch(shape) else 0)
    return kind | WHOLE if kind and "." not in shape and "," not in shape else kind
