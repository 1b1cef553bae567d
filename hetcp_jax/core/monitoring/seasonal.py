"""The season of a history, which a monitor takes out of every later value."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.fit import data_status, normalize, or_stand_in
from hetcp_jax.core.models.grid import FourierGrid
from hetcp_jax.core.models.periods import next_period, spectral_lines
from hetcp_jax.core.models.season import Season, distinct_periods, fit_season, padded_periods, season_at
from hetcp_jax.core.monitoring.state import MonitorOptions, MonitorState, start
from hetcp_jax.core.numerics.arrays import length, positions, to_front
from hetcp_jax.core.numerics.sparingly import only_if
from hetcp_jax.core.status import Status
from hetcp_jax.options import MIN_NOBS


def history_season(x: Array, times: Array, periods: Array, search: Array, many: bool) -> Season:
    """`fit_season` for a series of order one whose gaps are NaN. One that is of no use has no season.

    Under a `vmap` over `many`, all take the first look together, and only those with a period go on.
    """
    source, count = to_front(~jnp.isnan(x), x)
    status, n = data_status(x[source], count), jnp.maximum(count, MIN_NOBS)
    ok = status == Status.OK
    x, times = or_stand_in(x[source], status, n), jnp.where(ok, times[source], positions(x))
    periods, search, grid = jnp.where(ok, periods, 0), search & ok, FourierGrid.of(times, n)
    if not many:
        return fit_season(x, times, n, periods, search)
    first = next_period(spectral_lines(x, times, n, grid), jnp.zeros_like(periods), periods, n, grid)
    found = only_if(jnp.where(search, first, periods[0]) > 0, fit_season, x, times, n, periods, search)
    return found._replace(stride=grid.stride)


def start_with_season(
    history: Array, times: Array, watch: MonitorOptions, periods: tuple[float, ...] | None
) -> tuple[MonitorState, Array]:
    """The state after a history without gaps, and its season at all `times`, which start with its own.

    The season has the given `periods`, or is searched for if they are None.
    """
    own, seasonal = times[: history.size], jnp.zeros_like(times)
    if periods != ():
        given = jnp.asarray(padded_periods(periods or ()), history.dtype)
        standard, scale = normalize(history - history[0])
        season = history_season(standard, own, given, jnp.bool_(periods is None), many=True)
        seasonal = scale * season_at(season, times)
        watch = watch._replace(season_df=season.df, period=distinct_periods(season).max())
    return start(history - seasonal[: history.size], own, length(history, None), watch, None), seasonal
