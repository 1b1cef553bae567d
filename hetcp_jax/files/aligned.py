"""Tables laid out with spaces, in which only its place on the line says where a value belongs."""

import re
from collections import Counter
from collections.abc import Iterable

from hetcp_jax.times.spellings import date_parts

# A field in quotes, a date with a month name, or a run of anything but spaces.
WORD = re.compile(r'"([^"]*)"|((?:\d\d? [A-Z][a-z]{2,8}|[A-Z][a-z]{2,8} \d\d?,) \d{4}(?!\S)|[^ \t]+)')

_PADDED_ROW = re.compile(r" *\d\S* (?=.*  | )(?!.*[^\W\d]{2})")  # no words after its first field
_RUN_TOGETHER = re.compile(r"(?<=\d)(?=-\d+\.\d+(?![^-\s]))")
_FIELD = re.compile(r"(\S+?)[*#]*(?!\S)")  # a footnote mark hangs outside its column
_FEWEST_FULL_ROWS = 3  # fewer rows with one more value are a mistake, and not a column


def split(line: str) -> list[str]:
    cells: list[str] = []
    for inner, bare in WORD.findall(line):
        cells += bare.split() if " " in bare and not date_parts(bare) else [inner or bare]  # 12 True 2020
    return cells


def column_ends(lines: Iterable[str]) -> list[int]:
    """Where each field of a full row ends, or nothing if the fields are not padded into columns."""
    rows = Counter(tuple(_ends(line)) for line in lines if _PADDED_ROW.match(line))
    full = [list(ends) for ends, count in rows.items() if count >= _FEWEST_FULL_ROWS]
    return max(full, key=len) if full else []


def fields(line: str, ends: list[int]) -> list[str]:
    """The fields of a line. A short row is completed if each of its values ends where a column does."""
    cells = split(line)
    if not 0 < len(cells) < len(ends) or not cells[0][:1].isdigit():
        return cells
    # A wide negative number leaves no space before it, as in -3.3-999.9.
    parted = _RUN_TOGETHER.sub(" ", line).split()
    if len(parted) == len(ends):
        return parted
    placed = dict(zip(_ends(line), line.split(), strict=True))
    return [placed.get(end, "") for end in ends] if ends[0] in placed and placed.keys() <= {*ends} else cells


def _ends(line: str) -> list[int]:
    return [match.end(1) for match in _FIELD.finditer(line)]
