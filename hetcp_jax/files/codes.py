"""Numbers that stand for a gap, such as -999: those that the user names, and the usual ones."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from hetcp_jax.files import cells, numbers
from hetcp_jax.inputs import disk
from hetcp_jax.text import Notes, counted, listed, quoted

_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999, 99999999]
_USUAL = [sign * x for sign in (1, -1) for x in (*_NINES, 1e20, 1e30, 9.96921e36)]
_USUAL += [-9, -9.99, -888, -8888, -32767, -32768, 32767, 65535]
# A code between these is also a likely price, count or percentage, so taking it for a gap gets a warning.
_ORDINARY = (-99, 9999)
# A price list has no more different values than this.
_FEW_VALUES = 10
_MOST_NOTES = 5


class _Found(NamedTuple):
    column: int
    stored: float
    code: float
    rows: int
    is_gap: bool


def _as_stored(codes: Sequence[float], precision: np.dtype) -> dict[float, float]:
    """What each code becomes in a file of this precision, and the first code that does: -999.9 is rounded."""
    with np.errstate(over="ignore", under="ignore"):
        stored = np.array(codes, float).astype(precision).tolist()
    fits = [(a, b) for a, b in zip(stored, codes, strict=True) if a == b or (a != 0 and math.isfinite(a))]
    return dict(reversed(fits))


def _holds(values: np.ndarray, codes: Sequence[float], precisions: Sequence[np.dtype]) -> np.ndarray:
    """Where the columns, which were stored with these `precisions`, hold one of the codes."""
    masks = {own: np.isin(values, list(_as_stored(codes, own))) for own in set(precisions)}
    if len(masks) == 1:
        return masks[precisions[0]]
    return np.column_stack([masks[own][:, j] for j, own in enumerate(precisions)])


def _is_gap(code: float, count: int, rest: np.ndarray) -> bool | None:
    """True if the `rest` of its column rules a code out as a value, False if it only stands out, or None."""
    if not len(rest):
        return code <= _ORDINARY[0] or None
    low, high = rest.min(), rest.max()
    if code < 0 <= low and (code <= _ORDINARY[0] or count > 2):
        return True
    if max(low - code, code - high) <= (high - low) / 2:
        return None
    size = max(high, -low)
    if code < 0:
        return code <= _ORDINARY[0] and (high >= 0 or -code > 1.5 * size)
    # An uptime of 99.9 is near its other values, and a price may rise from 49.99 to 99.99.
    return bool(code > 1.5 * size and (len(np.unique(rest)) > _FEW_VALUES or 0 < 10 * size <= code))


def _usual_codes(values: np.ndarray, precisions: Sequence[np.dtype]) -> list[_Found]:
    extremes, found = np.stack([np.fmin.reduce(values), np.fmax.reduce(values)]), []
    for j in np.flatnonzero(_holds(extremes, _USUAL, precisions).any(axis=0)).tolist():
        column, codes = values[:, j].astype(float), _as_stored(_USUAL, precisions[j])
        coded = np.isin(column, list(codes))
        rest = column[np.isfinite(column) & ~coded]
        for stored, count in zip(*np.unique(column[coded], return_counts=True), strict=True):
            if (is_gap := _is_gap(stored, count, rest)) is not None:
                found.append(_Found(j, stored, codes[stored], int(count), is_gap))
    return found


def _tell(found: list[_Found], names: Sequence[str], notes: Notes) -> None:
    for each in found[:_MOST_NOTES]:
        text = f"{each.code:.10g}"
        name, rows = quoted(names[each.column]), counted(each.rows, "row")
        where = f"{name} has {text} in {rows}, far from its other values"
        if not each.is_gap:
            notes.doubt(f"{where}; if that is a code for a gap, use --missing={text}")
        else:
            tell = notes.doubt if _ORDINARY[0] < each.code < _ORDINARY[1] else notes.add
            tell(f"{where}; read it as a code for a gap, but --keep-codes keeps it as a value")
    if more := found[_MOST_NOTES:]:
        tell = (
            notes.add if more[0].is_gap and all(each.code <= _ORDINARY[0] for each in more) else notes.doubt
        )
        tell(
            f"there are more such codes in {listed(list(dict.fromkeys(names[each.column] for each in more)))}"
        )


def as_gaps(
    values: np.ndarray,
    names: Sequence[str],
    precisions: Sequence[np.dtype],
    missing: Collection[str],
    keep: bool,
    notes: Notes,
) -> np.ndarray:
    """With NaN for the numbers among the `missing` marks, and for usual codes unless told to `keep` them."""
    kinds = cells.classify(list(missing))
    if named := [
        numbers.parse(mark, False) for mark, k in zip(missing, kinds, strict=True) if k & cells.PLAIN
    ]:
        values = np.where(_holds(values, named, precisions), np.nan, values)
    found = [] if keep else _usual_codes(values, precisions)
    gaps = [each for each in found if each.is_gap]
    _tell(gaps, names, notes)
    _tell([each for each in found if not each.is_gap], names, notes)
    if gaps and not values.flags.writeable:
        whole = (
            disk.scratch(values.shape[::-1], values.dtype).T
            if disk.is_on_disk(values)
            else np.empty_like(values)
        )
        whole[:], values = values, whole
    for each in gaps:
        column = values[:, each.column]
        column[column == each.stored] = np.nan
    return values
