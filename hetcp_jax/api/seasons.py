"""Choosing which series of a batch go through the search for a season, and taking their seasons out."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.adjustment import Request, find_cycle, find_season, screen_season
from hetcp_jax.core.models.cycle import has_ample_cycles
from hetcp_jax.core.models.season import MOST_PERIODS, check_cycles, padded_periods
from hetcp_jax.inputs import disk
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.timed import Clocks, CycledRows, TimedRows
from hetcp_jax.options import Options
from hetcp_jax.problems.queries import MeanModel, NullModel
from hetcp_jax.problems.segmenting import ARRAYS
from hetcp_jax.problems.testing import Problem
from hetcp_jax.runtime.batches import Arrays, run_batch

Periods = tuple[float, ...] | None

# A CPU searches one row after another. Small chunks then lose little, and any number of rows share a program.
_CPU_ROWS = 8
# So many values are searched before their seasons are put away, since the batch may not fit in memory.
_SLAB_VALUES = 2**22


def _request(inputs: dict[str, Array], shared: dict[str, Any]) -> Request:
    periods = jnp.where(shared["search"], inputs["hints"], shared["periods"])
    return Request(periods, shared["search"], inputs.get("times"), inputs.get("cycle"))


def _screened(inputs: dict[str, Array], n: Array, start: Any, model: NullModel) -> dict[str, Array]:
    return screen_season(model.fit(inputs, n, start), inputs.get("times"), inputs["hints"])._asdict()


def _cycle(inputs: dict[str, Array], n: Array, shared: dict[str, Any], model: NullModel) -> dict[str, Array]:
    return find_cycle(model.fit(inputs, n, shared["start"]), _request(inputs, shared))._asdict()


def _season(
    inputs: dict[str, Array], width: Array, shared: dict[str, Any], model: NullModel
) -> dict[str, Array]:
    return find_season(model.fit(inputs, inputs["n"], shared["start"]), _request(inputs, shared))._asdict()


def _seasons_of(
    problem: Problem, clocks: Clocks, rows: np.ndarray, cycles: np.ndarray, periods: Periods
) -> Iterator[tuple[np.ndarray, Arrays]]:
    """Some of the `rows` at a time, with their seasons. Those with ample `cycles` may need no search."""
    shared = {"start": jax.tree.map(np.float64, problem.start), "periods": padded_periods(periods or ())}
    run = functools.partial(
        run_batch,
        static=(problem.model,),
        shared=shared | {"search": periods is None},
        progress=False,
        chunk_size=problem.chunk_size,
    )
    plain = has_ample_cycles(cycles, problem.data.nobs[rows])
    searched = ~plain
    if plain.any():
        out = run(_cycle, CycledRows(clocks, rows[plain], cycles[plain]))
        searched[plain] = out["absorbed"] == 0
        yield rows[plain], out
    if searched.any():
        source = TimedRows(clocks, rows[searched])
        out = run(_season, source, row_bytes=lambda width: 8 * ARRAYS * width, cpu_rows=_CPU_ROWS)
        yield source.rows, out


def _patched(
    problem: Problem, clocks: Clocks, wanted: np.ndarray, cycles: np.ndarray, periods: Periods
) -> tuple[Observations, np.ndarray]:
    """The batch less the seasons of the `wanted` rows, and the periods of all."""
    data, rows = problem.data, np.flatnonzero(wanted)
    found, absorbed = np.zeros((data.batch.count, MOST_PERIODS)), np.zeros(data.batch.count)
    if not rows.size:
        return data, found
    shape = len(rows), int(data.lengths[rows].max())
    patch = (disk.scratch if disk.is_on_disk(data.batch.data) else np.empty)(shape, np.float64)
    places, filled = np.full(data.batch.count, -1), 0
    for slab in np.array_split(rows, min(-(-patch.size // _SLAB_VALUES), len(rows))):
        for some, out in _seasons_of(problem, clocks, slab, cycles[slab], periods):
            found[some], absorbed[some] = out["periods"], out["absorbed"]
            if (changed := out["absorbed"] > 0).any():
                kept = slice(None) if changed.all() else changed
                values = data.less(some[kept], out["seasonal"][kept] * out["scale"][kept, None])
                places[some[kept]] = filled + np.arange(len(values))
                block = patch[filled : (filled := filled + len(values))]
                block[:, : values.shape[1]], block[:, values.shape[1] :] = values, np.nan
    return data.patched(places, patch[:filled], absorbed) if filled else data, found


def less_season(problem: Problem, periods: Periods) -> tuple[Observations, np.ndarray | None]:
    """The series less the seasons in the residuals of the problem's model, and the periods of each.

    `periods` are those to take out, or None to search for them.
    """
    data, clocks = problem.data, Clocks(problem.data)
    if periods == ():
        return data, None
    if periods is None:
        start = jax.tree.map(np.float64, problem.start)
        out = run_batch(
            _screened, clocks, (problem.model,), start, progress=False, chunk_size=problem.chunk_size
        )
        return _patched(problem, clocks, out["flagged"], out["cycle"], None)
    check_cycles(periods, clocks.spans.max())
    every = np.ones(data.batch.count)
    return _patched(problem, clocks, every, every * periods[0] * (len(periods) == 1), periods)


def without_season(
    data: Observations, periods: Periods, chunk_size: int | None = None
) -> tuple[Observations, np.ndarray | None]:
    """`less_season` about a constant mean."""
    problem = Problem(data, MeanModel(), Options(), None, 0, "float64", chunk_size=chunk_size)
    return less_season(problem, periods)
