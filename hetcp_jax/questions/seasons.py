"""Choosing which series of a batch go through the search for a season, and taking their seasons out."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.adjustment import Request, find_cycle, find_season, screen_season
from hetcp_jax.core.models.fit import Fit, fit_mean
from hetcp_jax.core.models.season import MOST_PERIODS, check_cycles, has_ample_cycles, padded_periods
from hetcp_jax.inputs import disk
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.sheets import Sheet
from hetcp_jax.inputs.timed import Clocks, TimedRows
from hetcp_jax.questions.calendars import Calendars, find_calendars, less_calendar
from hetcp_jax.report.tables import Table
from hetcp_jax.runtime.batches import Arrays, Inputs, SomeRows, run_batch

Periods = tuple[float, ...] | None
"""To take out, or None to search for them."""
NullModel = Callable[[Inputs, Array, Any], Fit]
"""Of the inputs, their length and any starting values. It is hashable, since it selects a program."""
# A CPU searches one row after another. Small chunks then lose little, and any number of rows share a program.
_CPU_ROWS = 8

# So many values are searched before their seasons are put away, since the batch may not fit in memory.
_SLAB_VALUES = 2**22
SEARCH_ARRAYS = 64
"""The working memory of a search, in arrays as long as the series."""


def constant_mean(inputs: Inputs, n: Array, start: Any) -> Fit:
    return fit_mean(inputs["y"], n)


def plain_seasons(periods: np.ndarray) -> Table:
    """The columns about seasons that add, and follow no calendar."""
    return {"periods": periods} | {name: np.zeros(len(periods), bool) for name in ("monthly", "by_factors")}


def season_request(periods: Periods) -> dict[str, Any]:
    """The shared arguments of a program, from which `requested` makes the request for each series."""
    return {"periods": padded_periods(periods or ()), "search": periods is None}


def requested(inputs: Inputs, shared: dict[str, Any]) -> Request:
    periods = jnp.where(shared["search"], inputs["hints"], shared["periods"])
    return Request(periods, shared["search"], *map(inputs.get, ("times", "cycle", "weights")))


def _screened(inputs: Inputs, n: Array, shared: dict[str, Any], model: NullModel) -> Inputs:
    return screen_season(model(inputs, n, shared["start"]), inputs.get("times"), inputs["hints"])._asdict()


def _cycle(inputs: Inputs, n: Array, shared: dict[str, Any], model: NullModel) -> Inputs:
    return find_cycle(model(inputs, n, shared["start"]), requested(inputs, shared))._asdict()


def _season(inputs: Inputs, width: Array, shared: dict[str, Any], model: NullModel) -> Inputs:
    return find_season(model(inputs, inputs["n"], shared["start"]), requested(inputs, shared))._asdict()


def _seasons_of(
    run: Callable[..., Arrays], clocks: Clocks, rows: np.ndarray, cycles: np.ndarray
) -> Iterator[tuple[np.ndarray, Arrays]]:
    """Some of the `rows` at a time, with their seasons. Those with ample `cycles` may need no search."""
    plain = has_ample_cycles(cycles, clocks.nobs[rows]) & (not clocks.data.weights)
    searched = ~plain
    if plain.any():
        out = run(_cycle, SomeRows(clocks, rows[plain], {"cycle": cycles[plain]}))
        searched[plain] = out["season_df"] == 0
        yield rows[plain], out
    if searched.any():
        source = SomeRows(TimedRows(clocks), rows[searched])
        out = run(_season, source, row_bytes=lambda width: 8 * SEARCH_ARRAYS * width, cpu_rows=_CPU_ROWS)
        yield source.rows, out


def less_season(
    data: Observations,
    periods: Periods,
    chunk_size: int | None = None,
    model: NullModel = constant_mean,
    start: Any = None,
) -> tuple[Observations, Table]:
    """The series less the seasons in the residuals of the `model`, and the columns about those.

    Regressors may hold the calendar themselves, so beside them it is not looked for.
    """
    clocks = Clocks(data)
    is_open = periods is None and data.X is None
    calendars = find_calendars(clocks, chunk_size) if is_open else Calendars.none(data.batch.count)
    rest = less_calendar(clocks, calendars, with_factors=False)
    plain, found = _less_periods(rest, periods, chunk_size, model, start)
    return plain, calendars.table(clocks, found)


def _less_periods(
    clocks: Clocks, periods: Periods, chunk_size: int | None, model: NullModel, start: Any
) -> tuple[Observations, np.ndarray]:
    """The periods are padded with zeros."""
    data, count = clocks.data, clocks.data.batch.count
    found, season_df = np.zeros((count, MOST_PERIODS)), np.zeros(count)
    if periods == ():
        return data, found
    shared = season_request(periods) | {"start": jax.tree.map(np.float64, start)}
    run = functools.partial(run_batch, static=(model,), shared=shared, progress=False, chunk_size=chunk_size)
    if periods is None:
        out = run(_screened, clocks)
        rows, cycles = np.flatnonzero(out["flagged"]), out["cycle"]
    else:
        check_cycles(periods, clocks.spans.max())
        rows, cycles = np.arange(count), np.full(count, periods[0] * (len(periods) == 1), float)
    if not rows.size:
        return data, found
    shape = len(rows), int(data.lengths[rows].max())
    patch = (disk.scratch if disk.is_on_disk(data.batch.data) else np.empty)(shape, np.float64)
    places, filled = np.full(data.batch.count, -1), 0
    for slab in np.array_split(rows, min(-(-patch.size // _SLAB_VALUES), len(rows))):
        for some, out in _seasons_of(run, clocks, slab, cycles[slab]):
            found[some], season_df[some] = out["periods"], out["season_df"]
            if (changed := out["season_df"] > 0).any():
                kept = slice(None) if changed.all() else changed
                values = data.less(some[kept], out["seasonal"][kept] * out["scale"][kept, None])
                places[some[kept]] = filled + np.arange(len(values))
                block = patch[filled : (filled := filled + len(values))]
                block[:, : values.shape[1]], block[:, values.shape[1] :] = values, np.nan
    return data.patched(Sheet(places, patch[:filled]), season_df) if filled else data, found
