"""Which columns are series, when the user named none."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from hetcp_jax.files import numbers
from hetcp_jax.files.cells import COMMA, DATE, KIND, MARKED, NUMBER, POINT, TEXT, VALUE, WHOLE, has
from hetcp_jax.files.grid import Grid
from hetcp_jax.files.layout import MIN_RUN
from hetcp_jax.files.names import Header
from hetcp_jax.text import Notes, listed, quoted
from hetcp_jax.times import spellings


def with_marked_numbers(body: Grid, asked: Collection[int]) -> Grid:
    """Take cells such as `3M` and `12 p` for numbers, except in a column of labels."""
    unsure = (body.kinds & (TEXT | MARKED)) == TEXT | MARKED
    if not unsure.any():
        return body
    kinds = body.kinds.copy()
    for j in np.flatnonzero(unsure.any(axis=0)).tolist():
        words = has(kinds[:, j], TEXT | DATE) & ~unsure[:, j]
        if j in asked or has(kinds[:, j], NUMBER).any() or (not words.any() and _varies(body.cells[:, j])):
            kinds[unsure[:, j], j] = NUMBER | WHOLE | MARKED
    return replace(body, kinds=kinds)


def chosen_columns(head: Header, body: Grid, kept: Grid, taken: Collection[int], notes: Notes) -> list[int]:
    """The numeric columns of `body` that are not `taken`. Only a bad cell in the rows `kept` counts."""
    numeric, worded = numbers.is_numeric(body.kinds), np.asarray(has(body.kinds, TEXT | DATE).any(axis=0))
    free = [j for j in range(len(numeric)) if j not in taken]
    text = [j for j in free if worded[j] and not numeric[j]]
    mixed = [j for j in text if has(body.kinds[:, j], NUMBER).any()]
    if not numeric[free].any():
        if mixed:
            return mixed[:1]  # converting it names the first word and the flag for it
        raise ValueError(f"no column holds a series of numbers; the columns are {listed(head.names, 30)}")
    for j in mixed[:3]:
        row = np.argmax(has(body.kinds[:, j], TEXT | DATE))
        notes.doubt(
            f"{quoted(head.names[j])} has more words than numbers, such as {quoted(body.cells[row, j])} on "
            f"{body.place(row)}; if they mark gaps, name them with --missing"
        )
    if text:
        notes.add(f"left out the text in {listed([head.names[j] for j in text])}")
    if empty := [head.names[j] for j in free if head.written[j] and not worded[j] and not numeric[j]]:
        notes.add(f"left out {listed(empty)}: no values")
    candidates = [j for j in free if numeric[j]]
    sound = _are_sound(kept) & ["cd" not in name.lower() for name in head.written]
    reasons = {
        j: reason for j in candidates if not sound[j] and (reason := _why_no_series(head.written[j], kept, j))
    }
    if len(reasons) == len(candidates):
        return candidates
    for j, reason in reasons.items():
        notes.add(f"left out {quoted(head.names[j])}: {reason}; --column asks for it")
    return [j for j in candidates if j not in reasons]


def _are_sound(body: Grid) -> np.ndarray:
    """Which columns of a large table hold numbers that vary and nothing else, and so need no closer look."""
    if body.numbers is None:
        return np.zeros(body.kinds.shape[1], bool)
    marks = np.bitwise_and.reduce(np.where(has(body.kinds, VALUE | TEXT), body.kinds, KIND(NUMBER)), axis=0)
    return has(marks, NUMBER) & (np.fmin.reduce(body.numbers) < np.fmax.reduce(body.numbers))


def _why_no_series(name: str, body: Grid, column: int) -> str | None:
    kinds = body.kinds[:, column]
    is_number = has(kinds, NUMBER)
    mark = max((POINT, COMMA), key=lambda mark: np.count_nonzero(kinds & mark))
    bad = np.flatnonzero(has(kinds, NUMBER | TEXT | DATE) & ~has(kinds, mark))
    if len(bad):
        measured = 2 * has(kinds, WHOLE).sum() < is_number.sum() or _varies(body.cells[is_number, column])
        if not measured or 2 * is_number.sum() < len(kinds):
            cell = quoted(body.cells[bad[0], column])
            return f"{cell} on {body.place(bad[0])} is no number, and the rest may be codes"
    last_word = "".join(spellings.words(name)[-1:])
    has_decimals = ((kinds & NUMBER) == POINT).any()  # Cd is also cadmium
    if last_word == "cd" and "_" in name and not has_decimals and not _varies(body.cells[is_number, column]):
        return "it holds codes"
    first = body.cells[0, column] if kinds[0] & WHOLE else ""
    is_code = first.isdecimal() and (
        (first.startswith("0") and first.strip("0")) or last_word in ("no", "id", "code")
    )
    return "it holds one identifier" if is_code and (body.cells[:, column] == first).all() else None


def _varies(cells: np.ndarray) -> bool:
    """Whether there are more different cells than a list of codes would have."""
    return len(set(cells.tolist())) > min(MIN_RUN, len(cells) / 2)
