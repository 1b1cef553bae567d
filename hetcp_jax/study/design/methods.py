"""The tests that a study applies to every series: the library's, with any options, and the user's own."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.adjustment import fit_without_season, periods_for, request_for
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.models.season import check_cycles, check_season
from hetcp_jax.core.noise.estimate import NoiseEstimate
from hetcp_jax.core.pipeline import noise_of, run
from hetcp_jax.options import METHODS, PAPER_METHODS, Options, choose, parse_options, warn_if_unused
from hetcp_jax.study.design.schema import (
    as_list,
    as_number,
    as_table,
    call_label,
    canonical,
    check_known,
    function_name,
    within,
)

_DEFAULTS: dict[str, Any] = {
    "lrv": Options.lrv,
    "bandwidth": None,
    "solver": Options.solver,
    "terms": Options.terms,
    "draws": Options.draws,
    "season": "auto",
}


@dataclass
class Drawn:
    """One replication, with the work that its tests share."""

    series: Array
    key: Array
    _fits: dict[Hashable, Fit] = field(default_factory=dict, init=False)
    _estimates: dict[Hashable, NoiseEstimate] = field(default_factory=dict, init=False)

    def fit(self, options: Options, season: Any) -> Fit:
        periods = periods_for(season, options)
        if periods not in self._fits:
            request = request_for(season, options, self.series)
            self._fits[periods] = fit_without_season(lambda x: fit_mean(x, None), self.series, request)
        return self._fits[periods]

    def noise(self, options: Options, bandwidth: float | None, season: Any) -> NoiseEstimate:
        settings = (options.row.noise, options.lrv, options.rule, bandwidth, periods_for(season, options))
        if settings not in self._estimates:
            self._estimates[settings] = noise_of(self.fit(options, season), options, bandwidth)
        return self._estimates[settings]


@dataclass(frozen=True)
class Procedure:
    """A column of a study. Two methods are equal if they have the same definition, whatever their names."""

    definition: str
    name: str = field(compare=False)
    pvalue: Callable[[Drawn], Array] = field(compare=False)
    options: Options | None = field(compare=False)  # None for the user's own test
    custom: bool = field(compare=False)  # whether it runs any code of the user's
    bandwidth: float | None = field(default=None, compare=False)
    periods: tuple[float, ...] = field(default=(), compare=False)  # those that it names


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
        warn_if_unused(names, lrv, bandwidth, stacklevel=4)
    return tuple(methods)


def check_length(methods: Sequence[Procedure], n: int) -> None:
    """Refuse a solver or a season that cannot handle series of `n` values."""
    for method in methods:
        if method.options is not None:
            with within(f"method {method.name!r}"):
                method.options.check_order(n)
                check_cycles(method.periods, n)


def _parse_all(entries: object, named: Mapping[str, Procedure]) -> list[Procedure]:
    methods = []
    for entry in as_list(entries):
        if isinstance(entry, str) and entry in named:
            methods.append(named[entry])
        elif isinstance(entry, str) and choose("method", entry, [*METHODS, *named, "all"]) == "all":
            methods += [_parse({"method": name}) for name in PAPER_METHODS]
        else:
            table = {"method": entry} if isinstance(entry, str) or callable(entry) else entry
            with within("methods"):
                methods.append(_parse(as_table("an entry that is not a name", table)))
    return methods


def _parse(table: Mapping[str, Any]) -> Procedure:
    test, name = table.get("method"), table.get("name")
    for key in table:
        check_known("key", key, ["name", "method", *(() if callable(test) else _DEFAULTS)])
    if test is None:
        raise ValueError(f"the key 'method' is missing from {dict(table)}")
    if name is not None and not (isinstance(name, str) and name):
        raise ValueError(f"a name must be text, not {name!r}")
    if callable(test):
        name = name or function_name(test)
        return Procedure(
            canonical({"method": f"python:{name}"}), name, _own_test(name, test), None, custom=True
        )
    return _library_test(test, name, _DEFAULTS | {key: table[key] for key in _DEFAULTS if key in table})


def _library_test(method: str, name: str | None, given: dict[str, Any]) -> Procedure:
    if not isinstance(given["bandwidth"], str | None):
        given["bandwidth"] = as_number("bandwidth", given["bandwidth"])
    season = given.pop("season")
    # TOML has no None.
    periods = check_season(None if isinstance(season, str) and season == "none" else season)
    season = "auto" if periods is None else periods or None
    options, bandwidth = parse_options(method, **given)
    checked: dict[str, Any] = {key: getattr(options, key, options.rule or bandwidth) for key in given}
    changed = {key: value for key, value in checked.items() if value != _DEFAULTS[key]}
    if periods is not None:
        changed["season"] = [int(period) if period % 1 == 0 else period for period in periods] or "none"
    name = name or call_label(options.method, changed)
    custom = callable(options.lrv)
    definition = {"method": options.method, **changed, **({"lrv": f"python:{name}"} if custom else {})}

    def pvalue(drawn: Drawn) -> Array:
        fit, noise = drawn.fit(options, season), drawn.noise(options, bandwidth, season)
        return run(fit, options, bandwidth, drawn.key, noise).pvalue

    return Procedure(canonical(definition), name, pvalue, options, custom, bandwidth, periods or ())


def _own_test(name: str, test: Callable[..., Any]) -> Callable[[Drawn], Array]:
    takes_key = "key" in inspect.signature(test).parameters

    def pvalue(drawn: Drawn) -> Array:
        result = test(drawn.series, key=drawn.key) if takes_key else test(drawn.series)
        value = jnp.asarray(getattr(result, "pvalue", result))
        if value.shape != () or not jnp.issubdtype(value.dtype, jnp.floating):
            raise ValueError(
                f"the test {name!r} must return one p-value for a series, but returned {value.dtype} of "
                f"shape {value.shape}"
            )
        return value.astype(drawn.series.dtype)

    return pvalue
