"""Reading a design: a built-in name, a TOML file, or the same data as a dictionary."""

import difflib
import os
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jax

from hetcp_jax.options import check_count
from hetcp_jax.study.design.cell import Cell
from hetcp_jax.study.design.grids import ROLES, Grids
from hetcp_jax.study.design.methods import parse_methods
from hetcp_jax.study.design.procedure import Procedure, Subject
from hetcp_jax.study.design.schema import as_list, as_table, check_known, within
from hetcp_jax.study.storage.rates import FOUND_COLUMNS

# Every later release must read every earlier format. A file that states none is format 1.
DESIGN_FORMAT = 1
BUILT_IN = ("paper-size", "paper-power")
_KEYS = ("format", "description", "methods", "grid", *ROLES)

DesignSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Design:
    """Checked cells with their labels, in the order written, and the methods to apply to them."""

    rows: tuple[tuple[dict[str, Any], Cell], ...]
    methods: tuple[Procedure, ...]

    @property
    def cells(self) -> dict[str, Cell]:
        """The distinct cells, by their definitions."""
        return {cell.definition: cell for _, cell in self.rows}

    @property
    def references(self) -> dict[tuple[str, Subject], Cell]:
        """For each cell and subject that changes in it, the cell against which its power is adjusted."""
        subjects = sorted({method.subject for method in self.methods})
        pairs = ((key, cell, subject) for key, cell in self.cells.items() for subject in subjects)
        return {
            (key, subject): cell.without_change(subject)
            for key, cell, subject in pairs
            if cell.changes(subject)
        }


def load_design(source: DesignSource, methods: object = None) -> Design:
    """Read and check a design. `methods`, if given, take the place of its own."""
    # Means, scales and centres are worked out in float64, whatever the study is run in.
    with jax.enable_x64(True):
        if isinstance(source, Mapping):
            return _parse(source, methods)
        if not isinstance(source, str | os.PathLike):
            raise ValueError(f"a design is a built-in name, a path or a dictionary, not {source!r}")
        with within(os.fspath(source)):
            return _parse(_read(source), methods)


def _read(source: str | os.PathLike[str]) -> dict[str, Any]:
    if source in BUILT_IN:
        content = (resources.files(__package__) / "builtin" / f"{source}.toml").read_bytes()
    elif not os.path.exists(source):
        close = difflib.get_close_matches(os.fspath(source), BUILT_IN, n=1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise FileNotFoundError(
            f"there is no design file {os.fspath(source)!r}; give a TOML file, {' or '.join(BUILT_IN)}.{hint}"
        )
    else:
        content = Path(source).read_bytes()
    try:
        return tomllib.loads(content.decode("utf-8-sig"))
    except (UnicodeDecodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"this is not a TOML file in UTF-8: {error}") from None


def _check_fit(method: Procedure, cells: list[Cell], columns: Collection[str]) -> None:
    """Refuse a method that cannot be applied to these cells. A test may fail on the shorter ones."""
    lengths = sorted({cell.n for cell in cells})
    for n in lengths if method.search else lengths[-1:]:
        method.check_length(n)
    if method.subject == "regression" and any(cell.regressor is None for cell in cells):
        raise ValueError(
            'a regression needs a regressor in every grid, as in regressor = "normal", slope = 1'
        )
    if clashes := [name for name in FOUND_COLUMNS.get(method.test, ()) if name in columns]:
        raise ValueError(f"{clashes[0]!r} is a column of its results; give the variable another name")


def _parse(data: Mapping[str, Any], chosen: object) -> Design:
    if (version := check_count("format", data.get("format", 1))) > DESIGN_FORMAT:
        raise ValueError(f"this is design format {version}, from a later release; upgrade hetcp_jax")
    for key in data:
        check_known("key", key, _KEYS)
    methods = parse_methods(data.get("methods", "HCCM"), chosen)
    if not (tables := as_list(data.get("grid", ()))):
        raise ValueError("the design has no grid; add a [[grid]] table with at least n, as in n = [128, 512]")

    grids = Grids(data)
    rows: list[tuple[dict[str, Any], Cell]] = []
    for number, table in enumerate(tables, 1):
        with within(f"grid {number}" if len(tables) > 1 else "grid"):
            rows += grids.expand(as_table("a grid", table))
    columns = dict.fromkeys(key for table in tables for key in table)
    for method in methods:
        with within(f"method {method.name!r}"):
            _check_fit(method, [cell for _, cell in rows], columns)
    # A variable is blank in the cells that do not use it, which leaves copies to be dropped.
    labelled = (({column: labels.get(column) for column in columns}, cell) for labels, cell in rows)
    distinct = {(*labels.values(), cell.definition): (labels, cell) for labels, cell in labelled}
    return Design(tuple(distinct.values()), methods)
