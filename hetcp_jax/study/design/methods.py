"""The list of methods in a design: the library's questions, with any options, and the user's own tests."""

from collections.abc import Mapping
from typing import Any

from hetcp_jax.options import METHODS, PAPER_METHODS, choose, warn_if_unused
from hetcp_jax.study.design import pvalues, searches
from hetcp_jax.study.design.procedure import Procedure
from hetcp_jax.study.design.schema import as_list, as_table, check_known, function_name, within

_SEARCHES = {"segment": searches.segmenter, "monitor": searches.watcher}


def parse_methods(entries: object, chosen: object = None) -> tuple[Procedure, ...]:
    """The design's methods, or those `chosen` in their place, which may name the design's own."""
    methods = _parse_all(entries, {})
    if chosen is not None:
        methods = _parse_all(chosen, {method.name: method for method in methods})
    if not methods:
        raise ValueError('the list of methods is empty; name at least one, such as "HCCM"')
    for position, method in enumerate(methods):
        for earlier in methods[:position]:
            if method.name == earlier.name:
                raise ValueError(f"two methods are called {method.name!r}; drop one, or give it a 'name'")
            if method == earlier:
                raise ValueError(f"methods {earlier.name!r} and {method.name!r} are the same test; drop one")
    sharing: dict[tuple[Any, Any], list[str]] = {}
    for method in methods:
        if options := method.options:
            sharing.setdefault((options.lrv, options.rule or method.bandwidth), []).append(options.method)
    for (lrv, bandwidth), names in sharing.items():
        warn_if_unused(names, lrv, bandwidth)
    return tuple(methods)


def _parse_all(entries: object, named: Mapping[str, Procedure]) -> list[Procedure]:
    methods, others = [], [test for test in (*pvalues.defaults(), *_SEARCHES) if test != "mean"]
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


def _parse(table: Mapping[str, Any]) -> Procedure:
    test, method, name = table.get("test", "mean"), table.get("method"), table.get("name")
    defaults = pvalues.defaults() | searches.DEFAULTS
    check_known("test", test, defaults)
    if "alpha" in table:
        raise ValueError("alpha is set for the whole study; pass it to run_study, or give --alpha")
    for key in table:
        check_known("key", key, ["name", *(["method"] if callable(method) else ["test", *defaults[test]])])
    if method is None and "test" not in table:
        raise ValueError(f"the key 'method' is missing from {dict(table)}")
    if name is not None and not (isinstance(name, str) and name):
        raise ValueError(f"a name must be text, not {name!r}")
    if callable(method):
        return pvalues.own_test(name or function_name(method), method)
    given = {key: table.get(key, usual) for key, usual in defaults[test].items()}
    return _SEARCHES[test](name, given) if test in _SEARCHES else pvalues.library_test(test, name, given)
