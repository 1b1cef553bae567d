"""Changes in the variance, as changes in the mean size of the noise."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.decomposition import Decomposition
from hetcp_jax.core.changes.merging import Assumptions, Tick, choose
from hetcp_jax.core.changes.outliers import screen_values
from hetcp_jax.core.changes.regimes import Series
from hetcp_jax.core.changes.search import search
from hetcp_jax.core.mean import mean_test
from hetcp_jax.core.models.season import Season, season_at
from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.core.transforms import noise_sizes

# The test for the variance has more power against one modest change, and gets all of alpha. The search adds
# this share of it, for changes that only it sees, such as a short burst.
_SEARCH_SHARE = 0.001


def decompose_variance(
    whole: Series, season: Season, known: Assumptions, resolution: Array, tick: Tick | None
) -> Decomposition:
    """The level is that of the series, and the changes are those of its noise, which has no outliers."""
    n = whole.n
    seasonal = masked(season_at(season, whole.times), n)
    sizes, deviations = noise_sizes(whole.x - seasonal, n)
    # The cube roots of squares are nearly normal, and keep quiet regimes apart beside a loud one.
    roots = jnp.cbrt(sizes)
    noise = screen_values(roots, n, resolution)
    series = whole._replace(x=roots, weights=masked(1 / noise.variance, n))
    steps = known._replace(levels=jnp.bool_(True), slopes=jnp.bool_(False), spent=jnp.zeros_like(n))
    null, changed, pvalue = search(series, steps, noise, tick)
    pvalue = jnp.fmin(pvalue / _SEARCH_SHARE, mean_test(sizes, nobs=n).pvalue)
    pvalue = jnp.where(changed.cuts.nchanges > 0, jnp.fmin(pvalue, 1), 1)
    found = choose(pvalue <= known.alpha, changed, null)
    source, nowhere = jnp.arange(sizes.size, dtype=jnp.int32), jnp.zeros(sizes.size, bool)
    level, slopes = masked(whole.x - seasonal - deviations, n), jnp.zeros_like(found.inflation[1:])
    return Decomposition(series, source, found, pvalue, slopes, level, seasonal, nowhere, nowhere[0])
