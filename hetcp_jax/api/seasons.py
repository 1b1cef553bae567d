"""Planning which series of a batch go through the search for a season, and which are then tested again."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.adjustment import Request, find_cycle, find_season
from hetcp_jax.core.models.cycle import has_ample_cycles
from hetcp_jax.core.models.season import MOST_PERIODS, check_cycles, padded_periods
from hetcp_jax.inputs import disk
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.timed import Clocks, ScreenedRows, TimedRows
from hetcp_jax.options import Options
from hetcp_jax.problems.queries import MeanModel, NullModel, screen
from hetcp_jax.problems.segmenting import ARRAYS
from hetcp_jax.problems.testing import Problem
from hetcp_jax.runtime.batches import Arrays, Source, run_batch, with_rows

Periods = tuple[float, ...] | None

# A CPU searches one row after another. Small chunks then lose little, and any number of rows share a program.
_CPU_ROWS = 8
# So many values are searched before their seasons are put away, since the batch may not fit in memory.
_SLAB_VALUES = 2**22


def _request(inputs: dict[str, Array], shared: dict[str, Any]) -> Request:
    periods = jnp.where(shared["search"], inputs["hints"], shared["periods"])
    return Request(periods, shared["search"], inputs.get("times"))


def _screened(inputs: dict[str, Array], n: Array, start: Any, model: NullModel) -> dict[str, Array]:
    return screen(model.fit(inputs, n, start), inputs)


def _cycle(inputs: dict[str, Array], n: Array, shared: dict[str, Any], model: NullModel) -> dict[str, Array]:
    return find_cycle(model.fit(inputs, n, shared["start"]), _request(inputs, shared))._asdict()


def _season(
    inputs: dict[str, Array], width: Array, shared: dict[str, Any], model: NullModel
) -> dict[str, Array]:
    return find_season(model.fit(inputs, inputs["n"], shared["start"]), _request(inputs, shared))._asdict()


def _seasons_of(
    problem: Problem, clocks: Clocks, rows: np.ndarray, plain: np.ndarray, periods: Periods
) -> Iterator[tuple[np.ndarray, Arrays]]:
    """Some of the `rows` at a time, with their seasons. The `plain` ones may need no search."""
    shared = {"start": jax.tree.map(np.float64, problem.start), "periods": padded_periods(periods or ())}
    run = functools.partial(
        run_batch,
        static=(problem.model,),
        shared=shared | {"search": periods is None},
        progress=False,
        chunk_size=problem.chunk_size,
    )
    searched = ~plain
    if plain.any():
        out = run(_cycle, ScreenedRows(problem.data, clocks, rows[plain]))
        searched[plain] = out["absorbed"] == 0
        yield rows[plain], out
    if searched.any():
        source = TimedRows(clocks, rows[searched])
        out = run(_season, source, row_bytes=lambda width: 8 * ARRAYS * width, cpu_rows=_CPU_ROWS)
        yield source.rows, out


def _without_season(
    problem: Problem, clocks: Clocks, wanted: np.ndarray, plain: np.ndarray, periods: Periods
) -> tuple[Observations, np.ndarray, np.ndarray]:
    """The batch less the seasons of the `wanted` rows, the periods of all, and the rows that have changed."""
    data, rows = problem.data, np.flatnonzero(wanted)
    found, absorbed = np.zeros((data.batch.count, MOST_PERIODS)), np.zeros(data.batch.count)
    if not rows.size:
        return data, found, rows
    shape = len(rows), int(data.lengths[rows].max())
    patch = (disk.scratch if disk.is_on_disk(data.batch.data) else np.empty)(shape, np.float64)
    places, filled = np.full(data.batch.count, -1), 0
    for slab in np.array_split(rows, min(-(-patch.size // _SLAB_VALUES), len(rows))):
        for some, out in _seasons_of(problem, clocks, slab, plain[slab], periods):
            found[some], absorbed[some] = out["periods"], out["absorbed"]
            if (changed := out["absorbed"] > 0).any():
                kept = slice(None) if changed.all() else changed
                values = data.less(some[kept], out["seasonal"][kept] * out["scale"][kept, None])
                places[some[kept]] = filled + np.arange(len(values))
                block = patch[filled : (filled := filled + len(values))]
                block[:, : values.shape[1]], block[:, values.shape[1] :] = values, np.nan
    rows = np.flatnonzero(absorbed > 0)
    return data.patched(places, patch[:filled], absorbed) if filled else data, found, rows


def _cyclic(clocks: Clocks, periods: Periods) -> np.ndarray:
    """The rows with many cycles of the one period that is given, or else of their calendar's shortest."""
    period = clocks.shortest_periods if periods is None else periods[0] * (len(periods) == 1)
    return has_ample_cycles(period, clocks.data.nobs)


def _season_first(problem: Problem, clocks: Clocks, periods: Periods) -> tuple[Observations, np.ndarray]:
    """The series less their seasons, and the periods of each, by passes that test nothing."""
    data, plain = problem.data, _cyclic(clocks, periods)
    wanted = np.ones_like(plain)
    if periods is None:
        source = ScreenedRows(data, clocks, np.arange(plain.size))
        start = jax.tree.map(np.float64, problem.start)
        out = run_batch(
            _screened, source, (problem.model,), start, progress=False, chunk_size=problem.chunk_size
        )
        wanted, plain = out["flagged"], plain & out["hinted"]
    else:
        check_cycles(periods, clocks.spans.max())
    return _without_season(problem, clocks, wanted, plain, periods)[:2]


def without_season(
    data: Observations, periods: Periods, chunk_size: int | None = None
) -> tuple[Observations, np.ndarray | None]:
    """The series less their seasons, and the periods of each. See `run_without_season` for `periods`."""
    if periods == ():
        return data, None
    problem = Problem(data, MeanModel(), Options(), None, 0, "float64", chunk_size=chunk_size)
    return _season_first(problem, Clocks(data), periods)


def run_without_season(
    run: Callable[[Source, bool], Arrays], problem: Problem, periods: Periods
) -> tuple[Arrays, Observations, np.ndarray | None]:
    """The outputs of `run` for the series less their seasons, those series, and the periods of each.

    Args:
        run: A pass over a source, and whether it is the pass over all series. If the inputs have "hints", it
            adds the outputs of `queries.screen`.
        problem: Its model leaves the residuals in which the season is found.
        periods: Those to take out, or None to search for them.
    """
    data = problem.data
    if periods == ():
        return run(data, True), data, None
    clocks, rows = Clocks(data), np.arange(data.batch.count)
    # Where a season is likely, testing first would mean testing twice.
    if periods is not None or (cyclic := _cyclic(clocks, None)).any():
        data, found = _season_first(problem, clocks, periods)
        return run(data, True), data, found
    out = run(ScreenedRows(data, clocks, rows), True)
    data, found, rows = _without_season(problem, clocks, out.pop("flagged"), cyclic & out.pop("hinted"), None)
    if rows.size:
        out = with_rows(out, rows, run(ScreenedRows(data, clocks, rows), False))
    return out, data, found
