"""The methods that say when: `segment` and `monitor`, and how near they come to the truth."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.reach import reach
from hetcp_jax.core.models.season import check_cycles, check_season
from hetcp_jax.core.monitoring.seasonal import start_with_season
from hetcp_jax.core.monitoring.state import MIN_HISTORY
from hetcp_jax.core.monitoring.stream import replay_together, watch_for
from hetcp_jax.core.segmentation import SUBJECTS, Segments, segment
from hetcp_jax.core.status import Status
from hetcp_jax.options import (
    DIRECTIONS,
    NOISES,
    MinChange,
    check_count,
    check_trend,
    choose,
    parse_min_change,
)
from hetcp_jax.runtime.tiles import in_turn, map_rows
from hetcp_jax.study.design.procedure import Found, Procedure, parse_season
from hetcp_jax.study.design.schema import as_number, call_label, canonical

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
