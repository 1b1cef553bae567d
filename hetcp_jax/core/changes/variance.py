"""Changes in the variance, as changes in the mean size of the noise."""

import jax.numpy as jnp

from hetcp_jax.core.changes.decomposition import Decomposition
from hetcp_jax.core.changes.lines import Series, weighted
from hetcp_jax.core.changes.odds import Assumptions
from hetcp_jax.core.changes.search import Tick
from hetcp_jax.core.changes.seasons import SeasonChanges
from hetcp_jax.core.changes.selection import best_fits, dated
from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.models.season import Season, season_at
from hetcp_jax.core.noise.lesson import Lesson
from hetcp_jax.core.numerics.arrays import masked, select
from hetcp_jax.core.pipeline import run
from hetcp_jax.core.statistics.sizes import noise_sizes
from hetcp_jax.options import Options

# The test for the variance has more power against one modest change, and gets all of alpha. The search adds
# this share of it, for changes that only it sees, such as a short burst.
_SEARCH_SHARE = 0.001


def decompose_variance(
    whole: Series, season: Season, known: Assumptions, lesson: Lesson | None, tick: Tick | None
) -> Decomposition:
    """The level is that of the series, and the changes are those of its noise, which has no outliers.

    The `lesson` is about the sizes that the test reads.
    """
    n = whole.n
    seasonal = masked(season_at(season, whole.times), n)
    sizes, declustered, deviations = noise_sizes(whole.x - seasonal, n)
    # The cube roots of squares are nearly normal, and keep quiet regimes apart beside a loud one.
    series = weighted(jnp.cbrt(sizes), whole.times, n)
    steps = known._replace(levels=jnp.bool_(True), slopes=jnp.bool_(False), spent=jnp.zeros_like(n))
    null, changed, pvalue = best_fits(series, steps, tick)
    tested = run(fit_mean(declustered, n).taught(lesson), Options(), None, None)
    pvalue = jnp.fmin(pvalue / _SEARCH_SHARE, tested.pvalue)
    pvalue = jnp.where(changed.cuts.nchanges > 0, jnp.fmin(pvalue, 1), 1)
    source, nowhere = jnp.arange(sizes.size, dtype=jnp.int32), jnp.zeros(sizes.size, bool)
    found, intervals = dated(series, select(pvalue <= known.alpha, changed, null), ~nowhere, known)
    level, slopes = masked(whole.x - seasonal - deviations, n), jnp.zeros_like(found.fit.inflation[1:])
    return Decomposition(
        series,
        source,
        found,
        intervals,
        pvalue,
        slopes,
        level,
        seasonal,
        nowhere,
        nowhere[0],
        SeasonChanges.none(whole, season),
    )
