"""A flat JSON array, which is one series."""

import json
import re
from collections.abc import Collection

from hetcp_jax.files.grid import Grid, build
from hetcp_jax.text import quoted

_ITEM = r'\s*(?:[+-]?[\d.][\w.+-]*|null|NaN|true|false|"[^"\n]*")\s*'
# One pair of brackets around everything, or three items after the first: two may be an interval, as a label.
_LIST = re.compile(rf"\s*\[(?:[^\[\]]*+\]\s*\Z|{_ITEM},{_ITEM},{_ITEM})")


def is_list(text: str) -> bool:
    return bool(_LIST.match(text))


def read(text: str, missing: Collection[str]) -> Grid:
    """One column, with each number as it was spelt."""
    try:
        items = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"the file starts as a JSON array, but is not valid ({error}); correct it, or save it as CSV"
        ) from None
    for number, item in enumerate(items, 1):
        if isinstance(item, list | dict):
            raise ValueError(
                f"item {number:,} of the JSON array is {quoted(item)}; only a flat array of numbers is read"
            )
    cells = ("NA" if item in (None, "") else str(item).replace("\0", "") for item in items)
    return build(enumerate(([cell] for cell in cells), 1), missing, unit="item")
