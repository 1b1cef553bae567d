"""Changes in the season: a regression on its harmonics, searched as any other.

The best single cut shows in which direction the season changed, and the search takes that direction and its
quarter turn. Each regime then gets a whole season of its own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes import odds
from hetcp_jax.core.changes.lines import Series, weighted
from hetcp_jax.core.changes.odds import USUAL_ALPHA, Assumptions
from hetcp_jax.core.changes.regression import find_breaks
from hetcp_jax.core.changes.search import Cuts
from hetcp_jax.core.models.fit import normalize
from hetcp_jax.core.models.periods import nearest_usual
from hetcp_jax.core.models.season import Season, refit_season, season_at, strongest_frequencies, waves
from hetcp_jax.core.noise.local import persistence
from hetcp_jax.core.numerics.arrays import masked, matmul, prefix_sum, safe_divide
from hetcp_jax.core.numerics.linalg import orthogonalize, unexplained
from hetcp_jax.core.numerics.robust import differences

SEASON_SHARE = 0.05
"""Of alpha, for each change in the season. Those of the level have all of it."""

# A regime has at least so many cycles. One odd cycle is as well a few changes of the level.
_CYCLES = 2
_HARMONICS = 6
# A search is worth its time if one cut gains the first for each wave, of all harmonics or of one, and the
# second beyond that. Both are in variances. A harmonic that explains less than the second cannot change.
_PER_WAVE, _BEYOND = 2.0, 12.0
# Noise that repeats with the season bends it for a few cycles, so each coefficient of a change pays this too.
_SEASONAL_NOISE = 1.0


class SeasonChanges(NamedTuple):
    """Counted in the input. Arrays over the changes are as those of `cuts`."""

    cuts: Cuts
    intervals: Array
    sizes: Array  # the root mean square of the difference between the two seasons
    seasonal: Array  # at each value
    season: Season  # common to all regimes
    df: Array  # that each change adds
    pvalue: Array

    @classmethod
    def none(cls, whole: Series, season: Season) -> "SeasonChanges":
        cuts, zero = Cuts.every(whole.stop, whole.n, whole.x.size), 0 * whole.n
        return cls(cuts, jnp.stack([cuts.edges] * 2, 1), cuts.gains, 0 * whole.x, season, zero, zero + 1)


def _changeable(season: Season, span: Array) -> Season:
    """Only the harmonics of those periods that have cycles enough for two regimes."""
    enough = 2 * _CYCLES * season.periods <= span
    return season._replace(harmonics=season.harmonics & enough[:, None])


def _waves(season: Season, whole: Series) -> Array:
    frequencies = strongest_frequencies(_changeable(season, whole.times.max() + 1), _HARMONICS)
    return waves(frequencies, whole.times, whole.n)


def _direction(noise: Series, columns: Array) -> tuple[Array, Array]:
    """The shift of the coefficients at the best single cut, and whether that is worth a search."""
    phi = persistence(noise.x * jnp.sqrt(noise.weights), noise.n, 1)
    white = jax.vmap(odds.innovations, (None, 0, None))(noise, jnp.vstack([columns, noise.x]), phi)
    scores, masses = prefix_sum(white[:-1] * white[-1:]), prefix_sum(white[:-1] ** 2)
    shares = safe_divide(masses, masses[:, -1:])
    scores, information = scores - shares * scores[:, -1:], masses * (1 - shares) + masses[:, -1:] / noise.n
    gains = safe_divide(scores**2, information) * (noise.n / jnp.sum(white[-1] ** 2))
    of_all = gains.sum(0) - _PER_WAVE * jnp.sign(masses[:, -1]).sum()
    of_one = (gains[:_HARMONICS] + gains[_HARMONICS:]).max(0) - _PER_WAVE * 2
    gains = jnp.maximum(of_all, of_one)
    return safe_divide(scores, information)[:, jnp.argmax(gains)], gains.max() > _BEYOND


def may_change(rest: Series, season: Season) -> Array:
    """Whether to look for changes in the season. `rest` is what one season and a moving level leave."""
    return _direction(rest, _waves(season, rest))[1]


def find_season_changes(
    whole: Series, cycle: Array, season: Season, hints: Array, known: Assumptions
) -> SeasonChanges:
    """In `cycle`, which is the series without its level and its outliers. `whole` may still have both."""
    times, n, at = whole.times, whole.n, jnp.arange(cycle.size, dtype=jnp.int32)
    span, nothing = times.max() + 1, SeasonChanges.none(whole, season)
    # A shift of the phase has bent the estimate of a period.
    periods = jax.vmap(nearest_usual, (0, None, None))(season.periods, hints, span)
    tables = jnp.where((periods == season.periods)[:, None], season.tables, 0)

    @jax.jit  # so that it is traced once
    def refitted(season: Season, start: Array, stop: Array) -> Season:
        count = (stop - start).astype(n.dtype)
        x, own, weights = (masked(a[jnp.minimum(at + start, at.size - 1)], count) for a in whole[:3])
        return refit_season(season, x, own, count, weights)

    common = refitted(season._replace(periods=periods, tables=tables), 0 * whole.stop, whole.stop)
    rest = masked(cycle - season_at(common, times), n)
    noise, columns, free = (
        weighted(rest, times, n, whole.weights),
        _waves(common, whole),
        _changeable(common, span),
    )
    explained = 2 * n * (jnp.abs(jnp.fft.rfft(common.tables)) / common.tables.shape[1]) ** 2
    least = jnp.minimum(
        _BEYOND * jnp.sum(differences(rest, n) ** 2) / (2 * n), explained.max(1, keepdims=True)
    )
    free = free._replace(harmonics=free.harmonics & (explained >= least))
    shift, promising = _direction(noise, columns)

    def search() -> SeasonChanges:
        turned = jnp.concatenate([-shift[_HARMONICS:], shift[:_HARMONICS]])
        directions = jax.vmap(normalize)(matmul(jnp.stack([shift, turned]), columns))[0]
        longest = jnp.max(jnp.where(free.harmonics.any(1), periods, 0))
        shortest = jnp.round(_CYCLES * longest * n / span).astype(jnp.int32)
        usual = known._replace(alpha=SEASON_SHARE * USUAL_ALPHA + 0 * n)
        (_, cuts, _), intervals, pvalue = find_breaks(noise, noise.x, directions, False, usual, shortest)

        def regime(j: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            seasonal, last, sizes = state
            own = masked(season_at(refitted(free, cuts.edges[j], cuts.edges[j + 1]), times), n)
            size = jnp.sqrt(jnp.sum((own - last) ** 2) / n)
            return jnp.where(at >= cuts.edges[j], own, seasonal), own, sizes.at[j].set(size)

        count = jnp.where(cuts.nchanges > 0, cuts.nchanges + 1, 0)
        seasonal, _, sizes = jax.lax.fori_loop(jnp.int32(0), count, regime, (rest, rest, nothing.sizes))
        return SeasonChanges(cuts, intervals, sizes, seasonal, common, free.df, pvalue)

    return jax.lax.cond(promising, search, lambda: nothing)


def margin_over_one_season(
    whole: Series, found: SeasonChanges, changed: Array, fixed: Array, more: Array, known: Assumptions
) -> Array:
    """The log odds of the residuals `changed` against `fixed`, those of one season, or of one that drifts.

    The first fit has so many `more` changes of its level. A season that drifts evenly is no change, as one
    straight line is none: its period may be a little off, or its size may grow.
    """
    n, count = whole.n, found.cuts.nchanges.astype(whole.n.dtype)
    noise, columns = weighted(changed, whole.times, n, whole.weights), _waves(found.season, whole)
    both = jnp.vstack([columns, columns * (whole.times / whole.times.max())[None]])
    residuals = jnp.stack([changed, fixed, unexplained(fixed, orthogonalize(both, n)[0], n)])
    residuals += (noise.x - changed)[None]

    def fit(x: Array) -> Array:
        phi = jnp.where(known.correlated, persistence(x * jnp.sqrt(noise.weights), n, 1), 0)
        return odds.log_likelihood(noise, x, phi, known.correlated, known.series_prior)

    ours, same, drifting = jax.lax.map(fit, residuals)
    free = count * odds.freedom_penalty(jnp.maximum(ours - same, 0) / count, found.df, 0 * n)
    free += count * _SEASONAL_NOISE * found.df
    dates = odds.count_penalty(count, n) + more * odds.count_penalty(1 + 0 * n, n)
    return ours - dates - jnp.maximum(same + free, drifting + (count - 1) * free / count)
