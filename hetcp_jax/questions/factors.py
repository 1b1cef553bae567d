"""Searching again, with a season that multiplies, those series of a batch whose noise follows their fit."""

from dataclasses import dataclass, replace

import numpy as np

from hetcp_jax.core.models.factors import always_zero, divided, factors_hold, quotient_weights
from hetcp_jax.core.models.scales import POWERS
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.sheets import Sheet
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.questions.calendars import joined_periods
from hetcp_jax.questions.searching import Search
from hetcp_jax.report.tables import rows_of
from hetcp_jax.runtime.batches import Arrays, with_rows


@dataclass(frozen=True, eq=False)
class _Logarithms(Search):
    """Only their season is wanted."""

    def _shrunk(self, out: Arrays) -> Arrays:
        return {name: out[name] for name in ("factors", "periods", "season_df", "has_season", "noise_power")}


def _idle(clocks: Clocks, rows: np.ndarray, values: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The zeros that come at the same place in every cycle."""
    idle = np.zeros(values.shape, bool)
    for at in np.flatnonzero((values == 0).any(1)).tolist():
        length = clocks.data.lengths[rows[at]]
        for period in periods[at][periods[at] > 0]:
            idle[at, :length] |= always_zero(values[at, :length], clocks.times(rows[at])[:length], period)
    return idle


def _divided(search: Search, rows: np.ndarray, factors: np.ndarray, season: Arrays) -> Search:
    data: Observations = search.clocks.data
    values, count = data.batch.rows(rows), data.batch.count
    factors, gone, df = factors[:, : values.shape[1]], search.gone.copy(), np.zeros(count)
    level = np.nanmean(data.values(rows), 1, keepdims=True)
    # What the search takes out beside them is counted by itself.
    gone[rows], df[rows] = (
        joined_periods(gone[rows], season["periods"])[:, : gone.shape[1]],
        season["season_df"],
    )
    data = data.divided(Sheet.at(rows, divided(values, factors, level), count), factors, df)
    weights = Sheet.at(rows, quotient_weights(factors, season["noise_power"][:, None]), count)
    return replace(search, clocks=Clocks(replace(data, weights=(*data.weights, weights))), gone=gone)


def with_factors(search: Search, out: Arrays) -> tuple[Search, Arrays, np.ndarray]:
    """The search and its outputs once the series that move by factors are divided; and which those are."""
    data, rows = search.clocks.data, np.flatnonzero(out["may_multiply"])
    if not rows.size:
        return search, out, rows
    idle = _idle(search.clocks, rows, data.values(rows), out["periods"][rows])
    busy = replace(data, kept=(*data.kept, Sheet.at(rows, ~idle, data.batch.count))) if idle.any() else data
    logs = _Logarithms(
        Clocks(busy),
        search.chunk_size,
        search.options,
        search.of,
        gone=search.gone,
        power=POWERS["log"],
        plans=search.plans,
    )
    season = logs.evaluate(rows, True)
    factors = np.where(idle, 0, busy.with_gaps(season.pop("factors"), rows))
    factors = np.nan_to_num(factors / np.nanmean(factors, 1, keepdims=True), nan=1)
    season["periods"] = np.where(
        idle.any(1, keepdims=True),
        joined_periods(season["periods"], out["periods"][rows])[:, : season["periods"].shape[1]],
        season["periods"],
    )

    def of(some: np.ndarray) -> Search:
        return _divided(search, rows[some], factors[some], rows_of(season, some))

    tried = np.flatnonzero(season["has_season"] | idle.any(1))
    if not tried.size:
        return search, out, tried
    again, before = of(tried).evaluate(rows[tried], search.curves[0] in out), rows_of(out, rows[tried])
    seasonal = (before["season_sizes"] > 0).sum(1), (again["season_sizes"] > 0).sum(1)
    held = (again["status"] == before["status"]) & factors_hold(
        (before["nchanges"], again["nchanges"]), seasonal
    )
    if not held.any():
        return search, out, tried[held]
    return of(tried[held]), with_rows(out, rows[tried[held]], rows_of(again, held)), rows[tried[held]]
