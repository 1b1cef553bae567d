"""What a study runs: tests, which give a p-value or a bare statistic, and searches, which say when."""

import inspect
import json
import math
import numbers
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.search import reach
from hetcp_jax.core.mean import Transform, fit_transformed
from hetcp_jax.core.models.adjustment import fit_without_season, periods_for, request_for
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.linear import fit_linear
from hetcp_jax.core.models.season import check_cycles, check_season
from hetcp_jax.core.monitoring.state import MIN_HISTORY, start_with_season
from hetcp_jax.core.monitoring.stream import replay_together, watch_for
from hetcp_jax.core.pipeline import noise_of, run
from hetcp_jax.core.segmentation import SUBJECTS, Segments, segment
from hetcp_jax.core.status import Status
from hetcp_jax.options import (
    DIRECTIONS,
    METHOD_REVISION,
    NOISES,
    PROCESSES,
    QUESTIONS,
    MinChange,
    Options,
    check_count,
    check_trend,
    choose,
    parse_min_change,
    parse_options,
    question,
)
from hetcp_jax.questions.mean import Result
from hetcp_jax.questions.testing import Arguments
from hetcp_jax.runtime.memory import in_turn, map_rows
from hetcp_jax.study.schema import as_number, call_label, canonical

T = TypeVar("T")

# What must be constant under the null hypothesis. That of a regression is the mean and the slope.
Subject = Literal["mean", "variance", "regression"]


@dataclass
class Drawn:
    """One replication, with the work that its tests share."""

    series: Array
    key: Array
    regressor: Array | None = None
    _done: dict[Hashable, Any] = field(default_factory=dict, init=False)

    def once(self, name: Hashable, work: Callable[[], T]) -> T:
        if name not in self._done:
            self._done[name] = work()
        return self._done[name]


class Found(NamedTuple):
    """What a search or a monitor found at one level, in each series of a chunk."""

    pvalue: Array  # NaN if it failed; 1 if the method has none
    number: Array  # of changes or alarms
    distance: Array  # from the true changes, in values; -1 where that means nothing


# Of the series of a chunk, a mark at each true change, and the level.
Search = Callable[[Array, Array, Array], Found]


@dataclass(frozen=True)
class Procedure:
    """A column of a study. Two methods are equal if they have the same definition, whatever their names.

    A test gives an `answer` for a replication, and takes other values of its `traced` options by name. The
    answer of a `search` depends on the level, so it runs at each of `levels`.
    """

    definition: str
    name: str = field(compare=False)
    test: str = field(compare=False)
    answer: Callable[..., Array] | None = field(default=None, compare=False)
    search: Search | None = field(default=None, compare=False)
    subject: Subject = field(default="mean", compare=False)
    has_pvalue: bool = field(default=True, compare=False)  # whether one decides every level
    options: Options | None = field(default=None, compare=False)  # of one of the library's tests
    custom: bool = field(default=False, compare=False)  # whether it runs any code of the user's
    own: bool = field(default=False, compare=False)  # whether its answer is that of the user's function
    tail: str | None = field(default=None, compare=False)  # the one that rejects, of a bare statistic
    traced: dict[str, Any] = field(default_factory=dict, compare=False)
    check_length: Callable[[int], None] = field(default=lambda n: None, compare=False)
    levels: tuple[float, ...] = ()
    lengths: tuple[int, ...] = ()  # at which the design uses it, unless it does at all

    @property
    def family(self) -> str:
        """The same for methods that differ only in the values of `traced` options."""
        return canonical(json.loads(self.definition) | dict.fromkeys(self.traced))

    def runs_at(self, n: int) -> bool:
        return not self.lengths or n in self.lengths

    @property
    def revision(self) -> int:
        """The one in which its answers last changed. The other questions rest on all that the mean does."""
        if self.test != "mean":
            return METHOD_REVISION
        return 0 if self.options is None else self.options.row.revision


def histograms(methods: Sequence[Procedure]) -> int:
    """How many a cell has: of each method's p-values, then of each search's counts and distances by level."""
    return sum(1 + 2 * len(method.levels) for method in methods)


def answers(tests: Sequence[Procedure], drawn: Drawn) -> dict[str, Array]:
    """By definition. A family is traced once, for all its values."""
    families: dict[str, list[Procedure]] = {}
    for test in tests:
        families.setdefault(test.family, []).append(test)
    return {
        test.definition: answer
        for family in families.values()
        for test, answer in zip(family, _of_family(family, drawn), strict=True)
    }


def _of_family(family: list[Procedure], drawn: Drawn) -> list[Array]:
    first, answer = family[0], family[0].answer
    assert answer is not None
    values = {name: [test.traced[name] for test in family] for name in first.traced}
    # As floats, since traced integers overflow, and give 0 for a negative power.
    if varying := {
        name: jnp.array(own, drawn.series.dtype) for name, own in values.items() if len(set(own)) > 1
    }:
        try:
            return list(jax.vmap(lambda options: answer(drawn, **options))(varying))
        except Exception:  # a user's function may need a plain number, for a slice or a branch
            if not first.own:
                raise
    return [answer(drawn, **test.traced) for test in family]


def parse_season(season: Any) -> tuple[Any, Any]:
    """The option as the functions take it, and as a definition spells it. TOML has no None."""
    periods = check_season(None if isinstance(season, str) and season == "none" else season)
    if periods is None:
        return "auto", "auto"
    return periods or None, [int(period) if period % 1 == 0 else period for period in periods] or "none"


_SUBJECTS: dict[str, Subject] = {"variance": "variance", "regression": "regression"}
_SETTINGS = ("lrv", "bandwidth", "solver", "terms", "draws")


def _questions() -> dict[str, type[Result]]:
    """Stored designs call the test of the ranks "rank"."""
    return {"rank" if name == "ranks" else name: question(name) for name in QUESTIONS}


def defaults() -> dict[str, dict[str, Any]]:
    """The options of each test that a design may set, with their usual values."""
    common = {name: getattr(Arguments, name) for name in ("method", *_SETTINGS, "season")}
    return dict.fromkeys(_questions(), common) | {
        "regression": common | {"process": "residuals", "intercept": True}
    }


def _fit(
    drawn: Drawn, transform: Transform | None, options: Options, season: Any, model: dict[str, Any]
) -> Fit:
    y, X, request = drawn.series, drawn.regressor, request_for(season, options, drawn.series)
    if not model:
        return fit_transformed(y, transform, options, None, request)
    assert X is not None
    scores = model["process"] == "scores"
    return fit_without_season(lambda y: fit_linear(y, X, None, model["intercept"], scores), y, request)


def _model(given: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(given["intercept"], bool):
        raise ValueError(f"intercept must be true or false, not {given['intercept']!r}")
    return {"process": choose("process", given["process"], PROCESSES), "intercept": given["intercept"]}


def library_test(test: str, name: str | None, given: dict[str, Any]) -> Procedure:
    """`given` has a value for each of the test's `defaults`."""
    if not isinstance(given["bandwidth"], str | None):
        given["bandwidth"] = as_number("bandwidth", given["bandwidth"])
    options, bandwidth = parse_options(given["method"], **{key: given[key] for key in _SETTINGS})
    (season, spelt), model = parse_season(given["season"]), _model(given) if test == "regression" else {}
    checked = {key: getattr(options, key, options.rule or bandwidth) for key in ("method", *_SETTINGS)}
    checked |= {"season": spelt} | model
    changed = {key: value for key, value in checked.items() if value != defaults()[test][key]}
    if test == "mean":
        changed.pop("method", None)
        name = name or call_label(options.method, changed)
    name = name or call_label(test, changed)
    custom = callable(options.lrv)
    definition = changed | {"method": options.method} | ({"lrv": f"python:{name}"} if custom else {})
    definition |= {} if test == "mean" else {"test": test}
    transform = None if model else _questions()[test]._transform
    # Methods that agree in these share their fit, and in those their noise too.
    fitting = (
        test,
        periods_for(season, options),
        transform is not None and transform.takes_roots(options),
        *model.values(),
    )
    estimating = *fitting, options.row.noise, options.lrv, options.rule

    def pvalue(drawn: Drawn, bandwidth: Any = bandwidth) -> Array:
        fit = drawn.once(fitting, lambda: _fit(drawn, transform, options, season, model))
        if isinstance(bandwidth, Array):
            return run(fit, options, bandwidth, drawn.key).pvalue
        noise = drawn.once((estimating, bandwidth), lambda: noise_of(fit, options, bandwidth))
        return run(fit, options, bandwidth, drawn.key, noise).pvalue

    def check_length(n: int) -> None:
        options.check_order(n * (1 + model["intercept"] if model.get("process") == "scores" else 1))
        check_cycles(fitting[1] or (), n)

    return Procedure(
        canonical(definition),
        name,
        test,
        pvalue,
        subject=_SUBJECTS.get(test, "mean"),
        options=options,
        custom=custom,
        traced={} if bandwidth is None else {"bandwidth": bandwidth},
        check_length=check_length,
    )


def own_test(
    name: str, function: Callable[..., Any], test: str, tail: str | None, parameters: dict[str, Any]
) -> Procedure:
    """A function of the user's, for the same change as the library's `test`. A statistic has a `tail`."""
    subject, signature = _SUBJECTS.get(test, "mean"), inspect.signature(function)
    what, attribute = ("statistic", "statistic") if tail else ("p-value", "pvalue")

    def arguments(drawn: Drawn, given: dict[str, Any]) -> inspect.BoundArguments:
        data = (drawn.series, drawn.regressor) if subject == "regression" else (drawn.series,)
        key = {"key": drawn.key} if "key" in signature.parameters else {}
        return signature.bind(*data, **key, **parameters | given)

    def answer(drawn: Drawn, **given: Any) -> Array:
        bound = arguments(drawn, given)
        result = function(*bound.args, **bound.kwargs)
        value = jnp.asarray(getattr(result, attribute, result))
        if value.shape != () or not jnp.isdtype(value.dtype, ("real floating", "integral")[: 1 + bool(tail)]):
            raise ValueError(
                f"the test {name!r} must return one {what} for a series, but returned {value.dtype} of "
                f"shape {value.shape}"
            )
        return value.astype(drawn.series.dtype)

    try:
        arguments(Drawn(jnp.zeros(0), jnp.zeros(0)), {})
    except TypeError as error:
        data = "the series and the regressor" if subject == "regression" else "the series"
        raise ValueError(f"{name!r} is called with {data}, and its other keys by name: {error}") from None
    definition = parameters | {"method": f"python:{name}"} | ({"tail": tail} if tail else {})
    definition |= {} if subject == "mean" else {"test": subject}
    traced = {k: v for k, v in parameters.items() if isinstance(v, numbers.Real) and not isinstance(v, bool)}
    return Procedure(
        canonical(definition),
        name,
        "mean",
        answer,
        subject=subject,
        has_pvalue=not tail,
        custom=True,
        own=True,
        tail=tail,
        traced=traced,
    )


_COMMON = {"season": "auto", "trend": "auto", "min_change": None}
DEFAULTS: dict[str, dict[str, Any]] = {
    "segment": _COMMON | {"noise": "correlated", "of": "mean"},
    "monitor": {"history": None, "horizon": None, "direction": "both"} | _COMMON,
}


def _common(given: dict[str, Any]) -> tuple[Any, MinChange, dict[str, Any]]:
    """The season, the least change, and one spelling of the options that both searches have."""
    (season, spelt), trend = parse_season(given["season"]), check_trend(given["trend"])
    least = parse_min_change(given["min_change"])
    size = f"{100 * least.share:.12g}%" if least.share else least.amount or None
    return season, least, {"season": spelt, "trend": "auto" if trend is None else trend, "min_change": size}


def _procedure(test: str, name: str | None, checked: dict[str, Any], **fields: Any) -> Procedure:
    changed = {key: checked[key] for key, usual in DEFAULTS[test].items() if checked[key] != usual}
    return Procedure(canonical({"test": test} | changed), name or call_label(test, changed), test, **fields)


def _reported(found: Segments, n: int, least: MinChange) -> Array:
    """Which places of `found.indices` hold a change that is large enough."""
    real = found.indices >= 0
    if not any(least):
        return real
    edges = jnp.r_[0, jnp.where(real, found.indices, n - 1), n - 1].astype(found.slopes.dtype)
    before, after = found.levels.T
    sizes = reach((after - before) * found.is_step, jnp.pad(found.slopes, (0, 1)), edges, found.season_sizes)
    return real & (sizes >= least.amount + least.share * jnp.abs(before))


def segmenter(name: str | None, given: dict[str, Any]) -> Procedure:
    """Its distance is the largest error of a date, where it found as many changes as there are."""
    season, least, checked = _common(given)
    of, noise = choose("of", given["of"], SUBJECTS), choose("noise", given["noise"], NOISES[:2])
    if of == "variance" and any(least):
        raise ValueError("a study takes min_change only for changes in the mean; leave it out")

    def search(series: Array, marks: Array, alpha: Array) -> Found:
        def one(x: Array, marks: Array, alpha: Array) -> Found:
            found = segment(x, alpha, season=season, trend=checked["trend"], noise=noise, of=of)
            kept, room = _reported(found, x.size, least), found.indices.size
            dates = jnp.sort(jnp.where(kept, found.indices, x.size))
            errors = jnp.abs(dates - jnp.flatnonzero(marks, size=room, fill_value=x.size))
            exact = (kept.sum() == marks.sum()) & marks.any()
            return Found(found.pvalue, kept.sum(), jnp.where(exact, errors.max(), -1))

        return jax.vmap(in_turn(one), (0, None, None))(series, marks, alpha)

    return _procedure(
        "segment",
        name,
        checked | {"of": of, "noise": noise},
        search=search,
        subject=of,
        has_pvalue=not any(least),
        check_length=lambda n: check_cycles(check_season(season) or (), n),
    )


def _history(value: Any) -> int | float:
    if value is None:
        raise ValueError("a monitor needs its history: a number of values, or a share of n such as 0.25")
    return value if 0 < as_number("history", value) < 1 else check_count("history", value, MIN_HISTORY)


def watcher(name: str | None, given: dict[str, Any]) -> Procedure:
    """Its distance is the delay of an alarm that came after the first change."""
    season, _, checked = _common(given)
    history, direction = _history(given["history"]), choose("direction", given["direction"], DIRECTIONS)
    watch = watch_for(given["horizon"], 0.05, direction, given["trend"], given["min_change"])
    periods = check_season(season)

    def length(n: int) -> int:
        return math.floor(round(history * n, 6)) if history < 1 else int(history)

    def check_length(n: int) -> None:
        if not MIN_HISTORY <= length(n) < n:
            raise ValueError(
                f"the history has {length(n):,} of n = {n:,} values; it needs {MIN_HISTORY}, and some after"
            )
        check_cycles(periods or (), length(n))

    def search(series: Array, marks: Array, alpha: Array) -> Found:
        n, end = series.shape[1], length(series.shape[1])
        times, options = jnp.arange(n, dtype=series.dtype), watch._replace(alpha=alpha)
        states, seasonal = map_rows(lambda x: start_with_season(x[:end], times, options, periods), series, n)
        later = (series - seasonal)[:, end:]
        states = replay_together(states, later, jnp.broadcast_to(times[end:], later.shape), n - end)[0]
        alarm, delay = states.alarm_index >= 0, states.alarm_index - marks.argmax()
        pvalue = jnp.where(states.status == Status.OK, jnp.ones_like(alpha), jnp.nan)
        return Found(pvalue, alarm.astype(int), jnp.where(alarm & marks.any() & (delay >= 0), delay, -1))

    checked |= {"history": history, "horizon": watch.horizon or None, "direction": direction}
    return _procedure("monitor", name, checked, search=search, has_pvalue=False, check_length=check_length)
