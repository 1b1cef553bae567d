"""The methods as a design lists them: names, functions, and tables whose options may be grid variables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hetcp_jax.options import METHODS, PAPER_METHODS, choose, warn_if_unused
from hetcp_jax.study import procedures
from hetcp_jax.study.procedures import Procedure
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

_SEARCHES = {"segment": procedures.segmenter, "monitor": procedures.watcher}
_TAILS = ("upper", "lower")
# The other keys of a user's function are its parameters.
_OWN_KEYS = ("method", "statistic", "test", "tail")


@dataclass(frozen=True, eq=False)
class Method:
    """One entry of the list. It is another procedure for each value of its `variables`."""

    name: str
    options: Mapping[str, Any]
    variables: tuple[str, ...]
    _made: dict[str, Procedure] = field(default_factory=dict)

    def at(self, point: Mapping[str, Any]) -> Procedure:
        with within(f"method {self.name!r}"):
            values = canonical([fill(f"${variable}", point) for variable in self.variables])
            if values not in self._made:
                filled = {key: fill(value, point) for key, value in self.options.items()}
                self._made[values] = _procedure(self.name, filled)
        return self._made[values]


def parse_methods(entries: object, named: Iterable[Method] = ()) -> tuple[Method, ...]:
    """The entries may also be the names of `named` methods."""
    methods = _parse_all(entries, {method.name: method for method in named})
    if not methods:
        raise ValueError('the list of methods is empty; name at least one, such as "HCCM"')
    for position, method in enumerate(methods):
        for earlier in methods[:position]:
            if method.name == earlier.name:
                raise ValueError(f"two methods are called {method.name!r}; drop one, or give it a 'name'")
            if not (method.variables or earlier.variables) and method.at({}) == earlier.at({}):
                raise ValueError(f"methods {earlier.name!r} and {method.name!r} are the same test; drop one")
    return tuple(methods)


def warn_of_unused_options(used: Iterable[Procedure]) -> None:
    sharing: dict[tuple[Any, Any], list[str]] = {}
    for method in used:
        if options := method.options:
            bandwidth = options.rule or method.traced.get("bandwidth")
            sharing.setdefault((options.lrv, bandwidth), []).append(options.method)
    for (lrv, bandwidth), names in sharing.items():
        warn_if_unused(names, lrv, bandwidth)


def _parse_all(entries: object, named: Mapping[str, Method]) -> list[Method]:
    methods, others = [], [test for test in (*procedures.defaults(), *_SEARCHES) if test != "mean"]
    for entry in as_list(entries):
        if isinstance(entry, str) and entry not in named:
            entry = choose("method", entry, [*METHODS, *named, *others, "all"])
        with within("methods"):
            if not isinstance(entry, str):
                table = (
                    {"method": entry} if callable(entry) else as_table("an entry that is not a name", entry)
                )
                methods.append(_parse(table))
            elif entry in named:
                methods.append(named[entry])
            elif entry in others:
                methods.append(_parse({"test": entry}))
            else:
                methods += [
                    _parse({"method": name}) for name in (PAPER_METHODS if entry == "all" else [entry])
                ]
    return methods


def _parse(table: Mapping[str, Any]) -> Method:
    name, options = table.get("name"), {key: value for key, value in table.items() if key != "name"}
    if name is not None and not (isinstance(name, str) and name):
        raise ValueError(f"a name must be text, not {name!r}")
    if "alpha" in options:
        raise ValueError("alpha is set for the whole study; pass it to run_study, or give --alpha")
    if not (chief := next((key for key in ("statistic", "test", "method") if key in options), None)):
        raise ValueError(f"the key 'method' is missing from {dict(table)}")
    variables = tuple(dict.fromkeys(variables_in(options)))
    if callable(function := options.get("statistic", options.get("method"))):
        shown = {key: value for key, value in options.items() if key not in _OWN_KEYS}
        name = name or call_label(function_name(function), shown)
    elif variables:
        name = name or call_label(options[chief], {key: v for key, v in options.items() if key != chief})
    return Method(name if name and variables else _procedure(name, options).name, options, variables)


def _procedure(name: str | None, options: Mapping[str, Any]) -> Procedure:
    test, defaults = options.get("test", "mean"), procedures.defaults() | procedures.DEFAULTS
    if "statistic" in options or callable(options.get("method")):
        return _own(name or "", test, options)
    check_known("test", test, defaults)
    for key in options:
        check_known("key", key, ["name", "test", *defaults[test]])
    given = {key: options.get(key, usual) for key, usual in defaults[test].items()}
    return _SEARCHES[test](name, given) if test in _SEARCHES else procedures.library_test(test, name, given)


def _own(name: str, test: str, options: Mapping[str, Any]) -> Procedure:
    check_known("test", test, procedures.defaults())
    parameters = {key: value for key, value in options.items() if key not in _OWN_KEYS}
    if "statistic" not in options:
        if "tail" in options:
            raise ValueError("a p-value has no 'tail'; give a function that returns none as 'statistic'")
        return procedures.own_test(name, options["method"], test, None, parameters)
    if not callable(options["statistic"]):
        raise ValueError(f"'statistic' must be a Python function, not {options['statistic']!r}")
    if "method" in options:
        raise ValueError("give a 'statistic' or a 'method' that returns a p-value, not both")
    if (tail := options.get("tail", "upper")) not in _TAILS:
        raise ValueError(f"tail must be 'upper' or 'lower', not {tail!r}; for both, return an absolute value")
    return procedures.own_test(name, options["statistic"], test, tail, parameters)
