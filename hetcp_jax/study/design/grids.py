"""Expanding a design's grids into cells, each of which describes one kind of series."""

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from hetcp_jax.options import MIN_NOBS, check_count
from hetcp_jax.study.design.cell import Cell
from hetcp_jax.study.design.components import (
    PREDEFINED,
    Component,
    parse_component,
    profile_values,
    sampler,
)
from hetcp_jax.study.design.schema import (
    as_list,
    as_table,
    call_label,
    canonical,
    check_known,
    function_name,
    within,
)
from hetcp_jax.study.storage.rates import RESULT_COLUMNS

# Each part of a series, and the part whose kinds and names it has. The last two come as a pair or not at all.
ROLES = {"errors": "errors", "scale": "scale", "mean": "mean", "regressor": "errors", "slope": "mean"}
# Beyond these a design is a slip of the keyboard, and reading it would exhaust memory.
_MOST_CELLS = 20_000
_LONGEST_SERIES = 10**8


class Grids:
    """Expands grids, checking and evaluating each distinct definition once."""

    def __init__(self, design: Mapping[str, Any]) -> None:
        tables = {role: dict(as_table(f"[{role}]", design.get(role, {}))) for role in ROLES}
        self._definitions = {
            role: PREDEFINED[like] | tables[like] | tables[role] for role, like in ROLES.items()
        }
        self._evaluated: dict[tuple[str, str, int | None], tuple[Component, Any]] = {}
        self._size = 0
        for role, definitions in self._definitions.items():
            for name, definition in definitions.items():
                self._check_unless_variable(role, name, definition)

    def expand(self, grid: Mapping[str, Any]) -> Iterator[tuple[dict[str, Any], Cell]]:
        """Yield the labels and the cell for each combination of the grid's values."""
        axes = {key: as_list(values) for key, values in grid.items()}
        # A grid whose mean uses "$slope" has a variable of that name, and no regression.
        paired = (axes.keys() & ROLES.keys()) - {*PREDEFINED, *self._variables(axes, PREDEFINED)}
        roles = list(ROLES if paired else PREDEFINED)
        self._check_axes(axes, roles)
        for combination in itertools.product(*axes.values()):
            yield self._cell(dict(zip(axes, combination, strict=True)), roles)

    def _variables(self, axes: Mapping[str, list[Any]], roles: Iterable[str]) -> list[str]:
        entries = (self._look_up(role, entry) for role in roles for entry in axes.get(role, ()))
        return list(dict.fromkeys(name for _, table in entries for name in _variables(table)))

    def _check_axes(self, axes: Mapping[str, list[Any]], roles: list[str]) -> None:
        variables = self._variables(axes, roles)
        if clashes := [role for role in roles if role in variables and role not in PREDEFINED]:
            raise ValueError(f"{clashes[0]!r} is a part of the regression; give the variable another name")
        for key, values in axes.items():
            check_known("key", key, ["n", *ROLES, *variables])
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
                filled = {key: _fill(value, point) for key, value in table.items()}
                parts[role], values[role] = self._evaluate(role, name, filled, n)
            labels |= {role: name} | {variable: _label(point[variable]) for variable in _variables(table)}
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
        if not any(_variables(table)):
            with within(f"{role} {name!r}"):
                if ROLES[role] == "errors":
                    self._evaluate(role, name, table, 0)
                else:
                    parse_component(ROLES[role], name, table)


def _as_definition(what: str, value: Any) -> Mapping[str, Any]:
    return {"kind": value} if callable(value) else as_table(what, value)


def _is_variable(value: Any) -> bool:
    return isinstance(value, str) and value.startswith("$")


def _variables(table: Mapping[str, Any]) -> Iterator[str]:
    return (item[1:] for value in table.values() for item in as_list(value) if _is_variable(item))


def _fill(value: Any, point: Mapping[str, Any]) -> Any:
    """Replace "$name" by the grid's current value of `name`."""
    if isinstance(value, list | tuple):
        return [_fill(item, point) for item in value]
    if not _is_variable(value):
        return value
    if value[1:] not in point:
        raise ValueError(f"it uses {value!r}, so the grid needs values for {value[1:]!r}")
    return point[value[1:]]


def _label(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int | float | str):
        return value
    return function_name(value) if callable(value) else canonical(value)
