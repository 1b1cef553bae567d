"""Changes in the variance, as changes in the mean size of the noise."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.decomposition import Decomposition
from hetcp_jax.core.changes.regimes import Series
from hetcp_jax.core.changes.search import Assumptions, Tick, choose, search
from hetcp_jax.core.models.season import Season, season_at
from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.core.transforms import noise_sizes


def decompose_variance(
    whole: Series, season: Season, known: Assumptions, resolution: Array, tick: Tick | None
) -> Decomposition:
    """The level is that of the series, and the changes are those of its noise. The sizes have no outliers."""
    n, zero = whole.n, jnp.zeros_like(whole.n)
    seasonal = masked(season_at(season, whole.times), n)
    sizes, deviations = noise_sizes(whole.x - seasonal, n)
    series = whole._replace(x=sizes, weights=whole.weights / _variance(sizes, n))
    steps = known._replace(levels=jnp.bool_(True), slopes=jnp.bool_(False), spent=zero)
    null, changed, pvalue = search(series, steps, tick)
    found = choose(pvalue <= known.alpha, changed, null)
    source, nowhere = jnp.arange(sizes.size, dtype=jnp.int32), jnp.zeros(sizes.size, bool)
    level = masked(whole.x - seasonal - deviations, n)
    return Decomposition(
        series, source, found, pvalue, 0 * found.inflation[1:], level, seasonal, nowhere, nowhere[0]
    )


def _variance(x: Array, n: Array) -> Array:
    return jnp.sum(masked(jnp.diff(x), n - 1) ** 2) / (2 * n) + jnp.finfo(x.dtype).eps
