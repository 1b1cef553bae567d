"""Reading a design, which is a built-in name, a TOML file or a dictionary: its grids and cells."""

import difflib
import itertools
import math
import numbers
import os
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any

import jax
import numpy as np

from hetcp_jax.options import MIN_NOBS, check_count
from hetcp_jax.study.cells import (
    PREDEFINED,
    Cell,
    Component,
    parse_component,
    profile_values,
    sampler,
)
from hetcp_jax.study.methods import Method, parse_methods, warn_of_unused_options
from hetcp_jax.study.procedures import Procedure, Subject
from hetcp_jax.study.rates import CRITICAL_COLUMNS, FOUND_COLUMNS, RESULT_COLUMNS
from hetcp_jax.study.schema import (
    as_list,
    as_table,
    call_label,
    canonical,
    check_known,
    fill,
    function_name,
    variables_in,
    within,
)

# Each part of a series, and the part whose kinds and names it has. The last two come as a pair or not at all.
ROLES = {"errors": "errors", "scale": "scale", "mean": "mean", "regressor": "errors", "slope": "mean"}
# Beyond these a design is a slip of the keyboard, and reading it would exhaust memory.
_MOST_CELLS = 20_000
_LONGEST_SERIES = 10**8

Row = tuple[dict[str, Any], Cell, list[Procedure]]  # the labels, the cell, and what each method is there


class Grids:
    """Expands grids, checking and evaluating each distinct definition once."""

    def __init__(self, design: Mapping[str, Any], methods: Sequence[Method], known: list[str]) -> None:
        """`known` are variables that a grid may have although no part of its series uses them."""
        self._methods, self._known = methods, known
        tables = {role: dict(as_table(f"[{role}]", design.get(role, {}))) for role in ROLES}
        self._definitions = {
            role: PREDEFINED[like] | tables[like] | tables[role] for role, like in ROLES.items()
        }
        self._evaluated: dict[tuple[str, str, int | None], tuple[Component, Any]] = {}
        self._size = 0
        for role, definitions in self._definitions.items():
            for name, definition in definitions.items():
                self._check_unless_variable(role, name, definition)

    def expand(self, grid: Mapping[str, Any]) -> Iterator[Row]:
        """Yield a row for each combination of the grid's values."""
        axes = {key: as_list(values) for key, values in grid.items()}
        # A grid whose mean uses "$slope" has a variable of that name, and no regression.
        paired = (axes.keys() & ROLES.keys()) - {*PREDEFINED, *self._variables(axes, PREDEFINED)}
        roles = list(ROLES if paired else PREDEFINED)
        self._check_axes(axes, roles)
        for combination in itertools.product(*axes.values()):
            point = dict(zip(axes, combination, strict=True))
            (labels, cell), applied = self._cell(point, roles), [method.at(point) for method in self._methods]
            used = (name for method in self._methods for name in method.variables)
            yield {name: _label(point[name]) for name in used} | labels, cell, applied

    def _variables(self, axes: Mapping[str, list[Any]], roles: Iterable[str]) -> list[str]:
        entries = (self._look_up(role, entry) for role in roles for entry in axes.get(role, ()))
        return list(dict.fromkeys(name for _, table in entries for name in variables_in(table)))

    def _check_axes(self, axes: Mapping[str, list[Any]], roles: list[str]) -> None:
        variables = self._variables(axes, roles)
        if clashes := [role for role in roles if role in variables and role not in PREDEFINED]:
            raise ValueError(f"{clashes[0]!r} is a part of the regression; give the variable another name")
        if clashes := [name for name in self._known if name in ROLES]:
            raise ValueError(f"{clashes[0]!r} is a part of the series; give the variable another name")
        for key, values in axes.items():
            check_known("key", key, ["n", *ROLES, *variables, *self._known])
            if key in RESULT_COLUMNS:
                raise ValueError(f"{key!r} is a column of the results; give the variable another name")
            if not values:
                raise ValueError(f"{key} is an empty list; give it at least one value")
        if "n" not in axes:
            raise ValueError("the key 'n' is missing; give the sample sizes, as in n = [128, 512]")
        self._size += math.prod(map(len, axes.values()))
        if self._size > _MOST_CELLS:
            raise ValueError(f"{self._size:,} cells exceed the limit of {_MOST_CELLS:,}; split the design")

    def _cell(self, point: dict[str, Any], roles: list[str]) -> tuple[dict[str, Any], Cell]:
        n = check_count("n", point["n"], MIN_NOBS)
        if n > _LONGEST_SERIES:
            raise ValueError(f"n = {n:,} exceeds the limit of {_LONGEST_SERIES:,}")
        labels: dict[str, Any] = {"n": n}
        parts, values = {}, {}
        for role in roles:
            name, table = self._look_up(role, point.get(role, next(iter(PREDEFINED[ROLES[role]]))))
            with within(f"{role} {name!r}"):
                filled = {key: fill(value, point) for key, value in table.items()}
                parts[role], values[role] = self._evaluate(role, name, filled, n)
            labels |= {role: name} | {variable: _label(point[variable]) for variable in variables_in(table)}
        return labels, Cell(n, parts, **values)

    def _look_up(self, role: str, entry: Any) -> tuple[str, Mapping[str, Any]]:
        """The label and the definition for a grid's entry: a name, a table or a function."""
        if isinstance(entry, str):
            check_known(role, entry, self._definitions[role])
            return entry, _as_definition(f"{role} {entry!r}", self._definitions[role][entry])
        if role == "slope" and isinstance(entry, numbers.Real):
            return f"{entry:.10g}", {"kind": "constant", "level": entry}
        table = _as_definition(f"an entry of {role} that is not a name", entry)
        kind = table.get("kind", "")
        arguments = {key: value for key, value in table.items() if key != "kind"}
        return call_label(function_name(kind) if callable(kind) else str(kind), arguments), table

    def _evaluate(self, role: str, name: str, table: Mapping[str, Any], n: int) -> tuple[Component, Any]:
        role = ROLES[role]
        part = parse_component(role, name, table)
        key = role, canonical(part.definition), None if role == "errors" else n
        if key not in self._evaluated:
            self._evaluated[key] = part, sampler(part) if role == "errors" else profile_values(role, part, n)
        if self._evaluated[key][0].function != part.function:
            raise ValueError(f"two functions have this name; name them in the design's {role!r} table")
        return self._evaluated[key]

    def _check_unless_variable(self, role: str, name: str, definition: Any) -> None:
        """Report a mistake even in a definition that no grid uses yet."""
        table = _as_definition(f"{role} {name!r}", definition)
        if not any(variables_in(table)):
            with within(f"{role} {name!r}"):
                if ROLES[role] == "errors":
                    self._evaluate(role, name, table, 0)
                else:
                    parse_component(ROLES[role], name, table)


def _as_definition(what: str, value: Any) -> Mapping[str, Any]:
    return {"kind": value} if callable(value) else as_table(what, value)


def _label(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float | str):
        return value
    return function_name(value) if callable(value) else canonical(value)


# Every later release must read every earlier format. A file that states none is format 1.
DESIGN_FORMAT = 1
BUILT_IN = ("paper-size", "paper-power")
_KEYS = ("format", "description", "methods", "shared_draws", "grid", *ROLES)

DesignSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Design:
    """Checked cells with their labels, in the order written, and the methods to apply to them."""

    rows: tuple[tuple[dict[str, Any], Cell], ...]
    applied: tuple[list[Procedure], ...]  # in each row, one for each method that is listed
    methods: tuple[Procedure, ...]  # the distinct ones
    shared_draws: bool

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
    own = CRITICAL_COLUMNS if method.tail else FOUND_COLUMNS.get(method.test, ())
    if clashes := [name for name in own if name in columns]:
        raise ValueError(f"{clashes[0]!r} is a column of its results; give the variable another name")


def _distinct_methods(rows: list[Row], columns: Collection[str]) -> tuple[Procedure, ...]:
    """Each is checked against its own cells, and runs only at their lengths."""
    cells: dict[Procedure, list[Cell]] = {}
    for _, cell, applied in rows:
        for method in applied:
            cells.setdefault(method, []).append(cell)
    every, found = {cell.n for _, cell, _ in rows}, []
    for method, own in cells.items():
        with within(f"method {method.name!r}"):
            _check_fit(method, own, columns)
        lengths = {cell.n for cell in own}
        found.append(method if lengths == every else replace(method, lengths=tuple(sorted(lengths))))
    return tuple(found)


def _parse(data: Mapping[str, Any], chosen: object) -> Design:
    if (version := check_count("format", data.get("format", 1))) > DESIGN_FORMAT:
        raise ValueError(f"this is design format {version}, from a later release; upgrade hetcp_jax")
    for key in data:
        check_known("key", key, _KEYS)
    listed = parse_methods(data.get("methods", "HCCM"))
    methods = listed if chosen is None else parse_methods(chosen, listed)
    if not isinstance(shared := data.get("shared_draws", False), bool):
        raise ValueError(f"shared_draws must be true or false, not {shared!r}")
    if not (tables := as_list(data.get("grid", ()))):
        raise ValueError("the design has no grid; add a [[grid]] table with at least n, as in n = [128, 512]")

    known = [name for method in (*listed, *methods) for name in method.variables]
    grids = Grids(data, methods, known)
    rows: list[Row] = []
    for number, table in enumerate(tables, 1):
        with within(f"grid {number}" if len(tables) > 1 else "grid"):
            rows += grids.expand(as_table("a grid", table))
    # Only the methods that were not chosen use these.
    idle = set(known).difference(*(labels for labels, _, _ in rows))
    columns = dict.fromkeys(key for table in tables for key in table if key not in idle)
    # A variable is blank in the cells that do not use it, which leaves copies to be dropped.
    labelled = (({key: labels.get(key) for key in columns}, cell, applied) for labels, cell, applied in rows)
    distinct = {(*row[0].values(), row[1].definition): row for row in labelled}.values()
    used = _distinct_methods(rows, columns)
    warn_of_unused_options(used)
    return Design(tuple(row[:2] for row in distinct), tuple(row[2] for row in distinct), used, shared)
