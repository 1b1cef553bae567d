"""The season of a history, which a monitor takes out of every later value."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.fit import data_status, or_stand_in
from hetcp_jax.core.models.season import Season, fit_season
from hetcp_jax.core.numerics.arrays import positions
from hetcp_jax.core.status import Status
from hetcp_jax.options import MIN_NOBS


def history_season(x: Array, times: Array, periods: Array, search: Array) -> Season:
    """`fit_season` for a series of order one whose gaps are NaN. One that is of no use has no season."""
    order = jnp.argsort(jnp.isnan(x), stable=True)
    x, count = x[order], jnp.sum(~jnp.isnan(x), dtype=x.dtype)
    status, n = data_status(x, count), jnp.maximum(count, MIN_NOBS)
    ok = status == Status.OK
    times = jnp.where(ok, times[order], positions(x))
    return fit_season(or_stand_in(x, status, n), times, n, jnp.where(ok, periods, 0), search & ok)
