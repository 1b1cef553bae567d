"""Reading a design: a built-in name, a TOML file, or the same data as a dictionary."""

import difflib
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any

import jax

from hetcp_jax.options import check_count
from hetcp_jax.study.design.cells import ROLES, Cell, Grids
from hetcp_jax.study.design.methods import Procedure, check_length, parse_methods
from hetcp_jax.study.design.schema import as_list, as_table, check_known, within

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
    def references(self) -> dict[str, Cell]:
        """For each cell with a change, the cell without it, against which its power is adjusted."""
        return {key: cell.without_change() for key, cell in self.cells.items() if cell.changes}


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
    check_length(methods, max(cell.n for _, cell in rows))
    # A variable is blank in the cells that do not use it, which leaves copies to be dropped.
    labelled = (({column: labels.get(column) for column in columns}, cell) for labels, cell in rows)
    distinct = {(*labels.values(), cell.definition): (labels, cell) for labels, cell in labelled}
    return Design(tuple(distinct.values()), methods)
