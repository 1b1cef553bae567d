"""What a cell could be, judged by its text alone."""

import functools
import re
from collections.abc import Collection, Sequence

import numpy as np

from hetcp_jax.files import marks
from hetcp_jax.text import to_ascii
from hetcp_jax.times import spellings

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

_DIGITS_TO_NINE = bytes.maketrans(b"012345678", b"999999999")
_LONGEST_VALUE = 400  # the largest double, written in full

_MISSING = re.compile(
    r"[.*?_…]+|:|:?-+:?|=+|[+-]?nan|n[./]?[adv]\.?|k\.a\.|<na>|nat|null|none|nil|missing|\\n"
    r"|#(n/a|nv|na|div/9!|value!|wert!|ref!|num!|name\?|null!|#+)",
    re.IGNORECASE,
)
_FLAGGED_GAP = re.compile(rf"(:|--+|\.\.+){marks.FOOTNOTE}")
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
    # With all digits made alike, a million cells have a handful of shapes, and each is judged once.
    joined = to_ascii("\0".join(cells)).encode(errors="replace")
    shapes = joined.translate(_DIGITS_TO_NINE).split(b"\0")
    known = {shape: _kind(shape.decode()) if len(shape) <= _LONGEST_VALUE else TEXT for shape in set(shapes)}
    kinds = np.fromiter(map(known.__getitem__, shapes), KIND, len(cells))
    for i in np.flatnonzero(is_ambiguous(kinds)).tolist():
        if to_ascii(cells[i]).lstrip("+-( '<>=≤≥" + CURRENCIES).startswith("0"):  # 0,125 is not 125
            kinds[i] &= ~KIND(POINT if b"," in shapes[i] else COMMA)
    if missing:
        kinds[[cell.lower() in missing for cell in cells]] = MISSING
    return kinds


def has(kinds: np.ndarray, bits: int) -> np.ndarray:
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
    if (marked := marks.split(shape)) and (kind := _number_kind(marked.number)):
        return MARKED | (TEXT if marked.could_be_name else kind)
    return TEXT | CLOCK if _CLOCK.fullmatch(shape) else TEXT


def _number_kind(shape: str) -> int:
    kind = (POINT if _WITH_POINT.fullmatch(shape) else 0) | (COMMA if _WITH_COMMA.fullmatch(shape) else 0)
    return kind | WHOLE if kind and "." not in shape and "," not in shape else kind
