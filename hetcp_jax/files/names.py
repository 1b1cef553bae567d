"""The columns of a table: their distinct names, what a typed file says of them, and the user's spelling."""

import difflib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from hetcp_jax.text import Notes, listed, quoted


@dataclass(frozen=True)
class Schema:
    """Columns go by their position. A text file says none of this."""

    index: tuple[int, ...] = ()  # these label the rows, and are no series
    times: Mapping[int, pd.Index] = field(default_factory=dict)  # with their zone or span, for every row
    floats: Mapping[int, np.dtype] = field(default_factory=dict)  # those narrower than float64

    def precision(self, column: int) -> np.dtype:
        return self.floats.get(column, np.dtype(np.float64))


@dataclass(frozen=True)
class Header:
    """A distinct name for each column, the name as written, and the other rows of a tall header."""

    names: list[str]
    written: list[str]
    others: list[list[str]]
    schema: Schema = field(default_factory=Schema)

    def find(self, wanted: object) -> int:
        """The column that `wanted` names, whatever its case and spacing, or numbers from 1."""
        text = str(wanted)
        for key, table in zip((text, _folded(text), _folded(text)), self._lookups, strict=True):
            found = table.get(key, [])
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(f"{quoted(text)} fits {listed([self.names[j] for j in found])}; name one")
        if text.isdecimal() and 1 <= int(text) <= len(self.names):
            return int(text) - 1
        folded = self._lookups[1]
        close = [self.names[folded[key][0]] for key in difflib.get_close_matches(_folded(text), folded, 1)]
        hint = f" (did you mean {quoted(close[0])}?)" if close else ""
        raise ValueError(f"there is no column {quoted(text)}{hint}; the columns are {listed(self.names, 30)}")

    @cached_property
    def _lookups(self) -> list[dict[str, list[int]]]:
        tables: list[dict[str, list[int]]] = [{}, {}, {}]
        for j, name in enumerate(self.names):
            tables[0][name] = [j]
            tables[1].setdefault(_folded(name), []).append(j)
            for alias in {_folded(row[j]) for row in (self.written, *self.others)} - {""}:
                tables[2].setdefault(alias, []).append(j)
        return tables


def named(written: list[str], others: list[list[str]], notes: Notes) -> Header:
    """Make the names distinct, with the help of the other header rows where there are any."""
    names = [name or next((row[j] for row in others if row[j]), "") for j, name in enumerate(written)]
    for row in reversed(others):
        counts, group = Counter(names), ""
        for j, name in enumerate(names):
            group = row[j] or group  # a merged cell is written once, at its left end
            if name and counts[name] > 1 and group != name and len(set(row[1:])) > 1:
                names[j] = f"{group} {name}".strip()
    names = [name or f"column {j}" for j, name in enumerate(names, 1)]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        notes.add(f"columns that share a name got their position added to it: {listed(repeated)}")
    seen = set()
    for j in range(len(names)):
        while names[j] in seen:
            names[j] += f" ({j + 1})"
        seen.add(names[j])
    return Header(names, written, others)


def _folded(name: str) -> str:
    return " ".join(name.casefold().split())
