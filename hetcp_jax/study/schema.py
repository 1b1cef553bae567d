"""Checks on the plain data that a design is made of, and its "$variables"."""

import contextlib
import difflib
import json
import numbers
import sys
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np


@contextlib.contextmanager
def within(place: str) -> Iterator[None]:
    """Put the place in the design in front of any complaint about it."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from error


def check_known(what: str, name: object, known: Collection[str]) -> None:
    """Refuse a name that is not among `known`. Unlike options, names in a design are case-sensitive."""
    if isinstance(name, str) and name in known:
        return
    close = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(f"unknown {what} {name!r}; choose from {', '.join(known)}.{hint}")


def as_table(what: str, value: object) -> Mapping[str, Any]:
    """Return `value` if it is a table with text keys."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise ValueError(f"{what} must be a table of named values, not {value!r}")
    return value


def as_list(value: object) -> list[Any]:
    """A list as it is, and a single value as a list of one."""
    if hasattr(value, "__array__"):
        return np.atleast_1d(np.asarray(value)).tolist()
    return list(value) if isinstance(value, list | tuple | range) else [value]


def as_number(name: str, value: Any) -> float:
    """Return `value` as a float, if it is a finite number."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and abs(value) <= sys.float_info.max):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value) + 0.0  # -0.0 and 0.0 define the same cell


def _is_variable(value: Any) -> bool:
    return isinstance(value, str) and value.startswith("$")


def variables_in(table: Mapping[str, Any]) -> Iterator[str]:
    return (item[1:] for value in table.values() for item in as_list(value) if _is_variable(item))


def fill(value: Any, point: Mapping[str, Any]) -> Any:
    """Replace "$name" by the grid's current value of `name`."""
    if isinstance(value, list | tuple):
        return [fill(item, point) for item in value]
    if not _is_variable(value):
        return value
    if value[1:] not in point:
        raise ValueError(f"it uses {value!r}, so the grid needs values for {value[1:]!r}")
    return point[value[1:]]


def canonical(value: object) -> str:
    """One spelling for each definition: it seeds the draws and identifies a stored study."""

    def plain(item: Any) -> Any:
        if hasattr(item, "__array__"):
            return np.asarray(item).tolist()
        raise ValueError(f"a design holds numbers, text and lists of them, not {item!r}")

    return json.dumps(value, sort_keys=True, separators=(",", ":"), default=plain)


def function_name(function: Any) -> str:
    """What to call a function of the user's that was given no name."""
    return getattr(getattr(function, "func", function), "__name__", type(function).__name__)


def call_label(name: str, arguments: Mapping[str, Any]) -> str:
    """A label such as `arma(ar=0.5)`, for something that the design defines without naming it."""
    shown = (f"{key}={function_name(v) if callable(v) else v}" for key, v in arguments.items())
    return f"{name}({', '.join(shown)})" if arguments else name
