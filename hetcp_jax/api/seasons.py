"""Taking a marked season out of a series before it is tested, where it would pass for noise or for a step."""

import dataclasses

import numpy as np
from jax import Array

from hetcp_jax.core.diagnostics import has_spectral_line
from hetcp_jax.core.models.season import MOST_PERIODS, distinct_periods, fit_season, season_at
from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.timed import TimedRows, Timeline
from hetcp_jax.results.segment_problem import COST, in_turn, on_cpu
from hetcp_jax.runtime.batches import run_batch

# Looking for a season takes several times as long as the test. Larger batches get it only if they have dates.
_MOST_VALUES = 2**18
# The least range, as a share of the series', that a season must leave for a test to be made of it.
_LEAST_LEFT = 1e-9
# Values that are screened at a time.
_BLOCK_VALUES = 2**17


def _season(inputs: dict[str, Array], shared: None) -> dict[str, Array]:
    y, times, n = masked(inputs["y"], inputs["n"]), inputs["times"], inputs["n"]
    season = fit_season(y, times, n, inputs["hints"])
    return {"seasonal": season_at(season, times), "periods": distinct_periods(season)}


def _answer(inputs: dict[str, Array], room: Array, shared: None, loop: bool) -> dict[str, Array]:
    return in_turn(_season, loop)(inputs, shared)


def _candidates(timeline: Timeline) -> np.ndarray:
    """The rows that may have a marked season. For the others no program is compiled."""
    data = timeline.data
    rows = np.flatnonzero(data.nobs >= data.least_nobs)
    width, marked = max(int(data.nobs.max()), 1), [np.zeros(0, bool)]
    for start in range(0, len(rows), step := max(_BLOCK_VALUES // width, 1)):
        block = rows[start : start + step]
        with np.errstate(all="ignore"):
            values, times = data.load(block, width)[0]["y"], timeline.inputs(block, width)["times"]
            marked.append(has_spectral_line(values, times, data.nobs[block]))
    return rows[np.concatenate(marked)]


def without_season(data: Observations, chunk_size: int | None) -> tuple[Observations, np.ndarray]:
    """The series less their seasons, and the periods of each, padded with zeros."""
    batch, timeline = data.batch, Timeline(data)
    periods = np.zeros((batch.count, MOST_PERIODS))
    if batch.count > 1 and data.nobs.sum() > _MOST_VALUES and not timeline.clock(0).cycles:
        return data, periods
    rows = _candidates(timeline)
    if not rows.size:
        return data, periods
    source = TimedRows(timeline, rows)
    out = run_batch(_answer, source, (on_cpu(),), cost=COST, progress=False, chunk_size=chunk_size)
    periods[rows] = out["periods"]
    if not periods.any():
        return data, periods
    values, _, present = data.read(np.arange(batch.count))
    for row, seasonal, scale in zip(rows, out["seasonal"], out["scale"], strict=True):
        left = values[row, present[row]] - scale * seasonal[: data.nobs[row]]
        if np.ptp(left) > _LEAST_LEFT * scale:
            values[row, present[row]] = left
        else:  # nothing but a season: what is left is rounding error
            periods[row] = 0
    ragged = [row[:length] for row, length in zip(values, data.lengths, strict=True)]
    rest = ragged if isinstance(batch.data, list) else values.reshape(*batch.shape, -1)
    return dataclasses.replace(data, batch=dataclasses.replace(batch, data=rest, borrowed=False)), periods
