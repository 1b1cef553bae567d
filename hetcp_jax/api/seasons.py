"""Planning which series of a batch go through the search for a season, and which are then tested again."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.adjustment import Request, find_season
from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.models.season import MOST_PERIODS, check_cycles
from hetcp_jax.inputs import disk
from hetcp_jax.inputs.cadence import padded_periods
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.timed import Clocks, ScreenedRows, TimedRows
from hetcp_jax.options import Options, check_count
from hetcp_jax.problems.queries import MeanModel, NullModel, screen
from hetcp_jax.problems.segmenting import ARRAYS, on_cpu
from hetcp_jax.problems.testing import Problem
from hetcp_jax.runtime.batches import Arrays, Source, run_batch, with_rows

# A CPU searches one row after another. Small chunks then lose little, and any number of rows share a program.
_CPU_ROWS = 8
# So many values are searched before their seasons are put away, since the batch may not fit in memory.
_SLAB_VALUES = 2**22


def _season(
    inputs: dict[str, Array], width: Array, shared: dict[str, Any], model: NullModel
) -> dict[str, Array]:
    fit = model.fit(inputs, inputs["n"], shared["start"])
    periods = jnp.where(shared["search"], inputs["hints"], shared["periods"])
    return find_season(fit, Request(periods, shared["search"], inputs["times"]))._asdict()


def _flagged(inputs: dict[str, Array], n: Array, shared: None) -> dict[str, Array]:
    return screen(fit_mean(inputs["y"], n), inputs)


def _without_season(
    problem: Problem, clocks: Clocks, rows: np.ndarray, periods: tuple[float, ...] | None
) -> tuple[Observations, np.ndarray, np.ndarray]:
    """The batch less the seasons of these rows, the periods of all rows, and the rows that have changed."""
    data = problem.data
    found, absorbed = np.zeros((data.batch.count, MOST_PERIODS)), np.zeros(data.batch.count)
    if not rows.size:
        return data, found, rows
    size = problem.chunk_size and check_count("chunk_size", problem.chunk_size)
    shared = {"start": jax.tree.map(np.float64, problem.start), "periods": padded_periods(periods or ())}
    shape, filled = (len(rows), int(data.lengths[rows].max())), 0
    patch = (disk.scratch if disk.is_on_disk(data.batch.data) else np.empty)(shape, np.float64)
    for slab in np.array_split(rows, min(-(-patch.size // _SLAB_VALUES), len(rows))):
        out = run_batch(
            _season,
            TimedRows(clocks, slab),
            (problem.model,),
            shared | {"search": periods is None},
            row_bytes=lambda width: 8 * ARRAYS * width,
            progress=False,
            chunk_size=min(size or _CPU_ROWS, _CPU_ROWS) if on_cpu() else size,
        )
        found[slab], absorbed[slab] = out["periods"], out["absorbed"]
        if (changed := out["absorbed"] > 0).any():
            values = data.less(slab[changed], out["seasonal"][changed] * out["scale"][changed, None])
            beyond = (0, 0), (0, shape[1] - values.shape[1])
            patch[filled : (filled := filled + len(values))] = np.pad(values, beyond, constant_values=np.nan)
    rows = np.flatnonzero(absorbed > 0)
    return data.patched(rows, patch[:filled], absorbed) if filled else data, found, rows


def without_season(
    data: Observations, periods: tuple[float, ...] | None, chunk_size: int | None = None
) -> tuple[Observations, np.ndarray | None]:
    """The series less their seasons, and the periods of each. See `run_without_season` for `periods`."""
    if periods == ():
        return data, None
    clocks, rows = Clocks(data), np.arange(data.batch.count)
    if periods is None:
        out = run_batch(_flagged, ScreenedRows(data, clocks, rows), progress=False, chunk_size=chunk_size)
        rows = rows[out["flagged"]]
    else:
        check_cycles(periods, clocks.spans.max())
    problem = Problem(data, MeanModel(), Options(), None, 0, "float64", chunk_size=chunk_size)
    return _without_season(problem, clocks, rows, periods)[:2]


def run_without_season(
    run: Callable[[Source, bool], Arrays], problem: Problem, periods: tuple[float, ...] | None
) -> tuple[Arrays, Observations, np.ndarray | None]:
    """The outputs of `run` for the series less their seasons, those series, and the periods of each.

    Args:
        run: A pass over a source, and whether it is the pass over all series. If the inputs have "hints", it
            adds the output "flagged" of `queries.screen`.
        problem: Its model leaves the residuals in which the season is found.
        periods: Those to take out, or None to search for them.
    """
    data = problem.data
    if periods == ():
        return run(data, True), data, None
    clocks, rows = Clocks(data), np.arange(data.batch.count)
    if periods is not None:
        check_cycles(periods, clocks.spans.max())
        data, found, _ = _without_season(problem, clocks, rows, periods)
        return run(data, True), data, found
    out = run(ScreenedRows(data, clocks, rows), True)
    data, found, rows = _without_season(problem, clocks, rows[out.pop("flagged")], None)
    if rows.size:
        out = with_rows(out, rows, run(ScreenedRows(data, clocks, rows), False))
    return out, data, found
