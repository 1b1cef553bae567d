"""A series as the sum of a season, levels or lines between changes, outliers and noise."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.cycles import cycle_variance
from hetcp_jax.core.changes.lines import Series, fit_regimes, weighted
from hetcp_jax.core.changes.odds import USUAL_ALPHA, Assumptions, pvalue_of
from hetcp_jax.core.changes.outliers import evened, find_outliers
from hetcp_jax.core.changes.search import Candidate, Tick
from hetcp_jax.core.changes.seasons import (
    SEASON_SHARE,
    SeasonChanges,
    find_season_changes,
    margin_over_one_season,
    may_change,
)
from hetcp_jax.core.changes.selection import best_fits, dated, no_fit
from hetcp_jax.core.models.adjustment import is_steps
from hetcp_jax.core.models.periods import is_usual
from hetcp_jax.core.models.season import Season, less_level, refit_season, season_at, without_periods
from hetcp_jax.core.noise.local import wanders
from hetcp_jax.core.numerics.arrays import (
    masked,
    positions,
    prefix_sum,
    running_count,
    safe_divide,
    select,
    to_front,
)
from hetcp_jax.core.numerics.robust import clipped_steps, differences, dither_size

# The season grows with the level if that explains this many noise variances.
_AMPLITUDE_GAIN = 10.0
# A season stays if, beside the changes, it explains this many standard deviations more than chance would.
_SEASON_SDS = 6.0
# A pattern with no usual period and fewer repeats than this is taken for changes, unless they leave this
# many times the noise variance that the season leaves. So is one with a usual period, if fewer changes do
# without it: the others had only cancelled it.
_DOUBTFUL_CYCLES, _WORSE = 8.0, 1.1
# So is one with any number of repeats, if less than this share of the values move at all: exact steps.
_EXACT = 0.25
# The passes: with the first estimate of the season, with the season refitted to the changes, without it, with
# a season that changes, with those changes dated again, and with them fitted to what the levels leave.
_FIRST, _REFITTED, _WITHOUT, _CHANGING, _REDATED, _GIVEN_LEVELS, _DONE = range(7)


class Decomposition(NamedTuple):
    """The changes are counted in `series`, from which the season and the outliers are gone."""

    series: Series
    source: Array  # the position in the input of each value of `series`
    found: Candidate
    intervals: Array  # of the dates
    pvalue: Array
    slopes: Array  # of each regime
    level: Array  # at each value of the input, as are the next two
    seasonal: Array
    outliers: Array
    wanders: Array
    season_changes: SeasonChanges


_State = tuple[
    Array, Decomposition, Decomposition
]  # the next pass, the best fit with one season, the last fit


def _reported_fit(series: Series, weights: Array, found: Candidate, wandering: Array) -> tuple[Array, Array]:
    """The mean and each regime's slope with the known `weights` only, so that a level is its values' mean.

    Noise that wanders has no mean: its fit keeps φ, so that a step is the size of the jump.
    """
    plain, fit = series._replace(weights=masked(weights, series.n)), found.fit
    least_gain = jnp.where(fit.slope != 0, -1, jnp.inf).astype(series.n.dtype)
    mean, slope = fit_regimes(plain, found.cuts, jnp.where(wandering, fit.phi, 0), fit.lines, least_gain)
    first, last = found.cuts.edges[:-1], found.cuts.edges[1:] - 1
    own = safe_divide(mean[last] - mean[first], series.times[last] - series.times[first])
    return mean, jnp.where(fit.lines, own, slope)


def _given_season(
    whole: Series,
    readings: Array,
    seasonal: Array,
    changes: SeasonChanges,
    known: Assumptions,
    tick: Tick | None,
) -> Decomposition:
    x, times, n = whole.x - seasonal, whole.times, whole.n
    source, count = to_front(readings, x)
    outliers = find_outliers(evened(x[source], whole.weights[source], count), count)
    outliers = outliers[jnp.maximum(running_count(readings, x) - 1, 0)]
    outliers, kept = outliers & (positions(x) <= n), readings & ~outliers
    source, count = to_front(kept, x)
    weights = whole.weights[source]
    series = weighted(x[source], times[source], count, weights)
    known = known._replace(cycle_variance=cycle_variance(series, jnp.asarray(known.cycle)), weights=weights)
    null, changed, pvalue = best_fits(
        series, known._replace(season_df=jnp.minimum(known.season_df, count / 2)), tick
    )
    moves = differences(whole.x[source], count) != 0
    found, intervals = dated(series, select(pvalue <= known.alpha, changed, null), moves, known)
    wandering = wanders(count * (1 - found.fit.phi), found.fit.phi)
    mean, slopes = _reported_fit(series, weights, found, wandering)
    nearest = jnp.maximum(running_count(kept, x) - 1, 0)
    level = mean[nearest] + slopes[found.cuts.regimes(x.size)[nearest]] * (times - series.times[nearest])
    return Decomposition(
        series,
        source,
        found,
        intervals,
        pvalue,
        slopes,
        masked(level, n),
        seasonal,
        outliers,
        wandering,
        changes,
    )


def _refitted_season(whole: Series, season: Season, last: Decomposition, kept: Array) -> Array:
    """The season of what the levels leave. Like a share of the level, it may grow and shrink with it."""
    rest, n = whole.x - last.level, whole.n
    rest = jnp.where(
        last.outliers & (jnp.abs(rest - last.seasonal) > jnp.abs(last.seasonal)), last.seasonal, rest
    )
    cycle = masked(season_at(refit_season(season, rest, whole.times, n, whole.weights), whole.times), n)
    growth, left = cycle * (last.level - last.level.sum() / n), masked(rest - cycle, n)
    score = jnp.sum(whole.weights * growth * left)
    factor = safe_divide(score, jnp.sum(whole.weights * growth**2))
    # Evenly spaced steps make lines in the periodogram too. Once they are fitted, little is left of those.
    chance = season.df + _SEASON_SDS * jnp.sqrt(2 * season.df)
    real = jnp.sum(cycle**2) > chance * jnp.sum(differences(left, n) ** 2) / (2 * n)
    grown = (
        cycle
        + jnp.where(n * factor * score > _AMPLITUDE_GAIN * jnp.sum(whole.weights * left**2), factor, 0)
        * growth
    )
    return jnp.where(kept | real, grown, 0)


def _more_than_noise(fit: Decomposition) -> Array:
    """Whether anything was found that may have distorted the season."""
    return (fit.found.cuts.nchanges > 0) | (fit.found.fit.slope != 0) | fit.outliers.any()


def _noise_variance(fit: Decomposition, season_df: Array) -> Array:
    series, count = fit.series, fit.found.cuts.nchanges.astype(season_df.dtype)
    return jnp.sum(masked(series.x - fit.found.fit.mean, series.n) ** 2) / (series.n - season_df - 2 * count)


def _quick_part(whole: Series, seasonal: Array, guess: Array, period: Array) -> Array:
    """The series less a `guess` at its season and a moving level. What `seasonal` leaves is clipped."""
    clipped = prefix_sum(clipped_steps(whole.x - seasonal, whole.times, whole.n, period)) + seasonal
    return less_level(masked(clipped - guess, whole.n), whole.n, period)


def decompose(
    whole: Series,
    readings: Array,
    season: Season,
    trusted: Array,
    known: Assumptions,
    tick: Tick | None,
    screen: bool,
) -> tuple[Decomposition, Array]:
    """Fit the changes and the `season` in turn. Periods other than the `trusted` may give way to changes.

    The weights of the `whole` series are the known ones, and the degrees of freedom in `known` are those of
    any season that is already gone. Only the `readings` are searched. To `screen` is to keep to one season,
    which halves the compilation. The second result then says if that may be wrong.
    """
    kept, first = (season.periods[0] == trusted).any(), masked(season_at(season, whole.times), whole.n)
    overtone = jax.lax.cond(
        kept, lambda: ~kept, lambda: is_steps(whole.x, first, season.periods, whole.times, whole.n)
    )
    season = season._replace(periods=jnp.where(overtone, 0, season.periods))
    period, season_df = season.periods.max(), jnp.maximum(season.df, known.season_df)
    unusual = (period > 0) & ~is_usual(season.periods[0]) & ~kept
    moves = jnp.sum(jnp.abs(differences(whole.x, whole.n)) > dither_size(whole.n)).astype(season_df.dtype)
    doubtful = unusual & ((period * _DOUBTFUL_CYCLES > whole.n) | (moves < _EXACT * whole.n))
    scarce = (period > 0) & ~unusual & (period * _DOUBTFUL_CYCLES > whole.times.max())
    simpler = without_periods(season, unusual | (season.periods == period))
    passes = 1 + (period > 0).astype(season_df.dtype) + doubtful.astype(season_df.dtype)

    def changing(stage: Array, best: Decomposition, trial: Decomposition) -> SeasonChanges:
        """The levels beside one season may have taken up its change, so the first looks have a moving one."""
        x, n = whole.x, whole.n
        guess = jnp.where(stage == _CHANGING, best.seasonal, trial.season_changes.seasonal)
        moving = _quick_part(whole, best.seasonal, guess, period) + guess
        given, last = jnp.where(trial.outliers, guess, x - trial.level), stage == _GIVEN_LEVELS
        rest = whole._replace(x=jnp.where(last, given, x))
        return find_season_changes(rest, masked(jnp.where(last, given, moving), n), season, trusted, known)

    def suspect(best: Decomposition) -> Array:
        def look() -> Array:
            weights = best.series.weights[jnp.maximum(running_count(~best.outliers, whole.x) - 1, 0)]
            rest = _quick_part(whole, best.seasonal, best.seasonal, period)
            return may_change(Series(rest, whole.times, masked(weights, whole.n), whole.n), season)

        seasonal = (best.seasonal != 0).any() & (readings.sum(dtype=season_df.dtype) == whole.n)
        return jax.lax.cond(seasonal, look, lambda: seasonal)

    def fit(stage: Array, last: Decomposition, changes: SeasonChanges) -> Decomposition:
        without, count = stage == _WITHOUT, changes.cuts.nchanges.astype(season_df.dtype)
        own = select(without, simpler, season)
        seasonal = jax.lax.cond(
            without | ((stage == _REFITTED) & _more_than_noise(last)),
            lambda: _refitted_season(whole, own, last, kept),
            lambda: jnp.where(count > 0, changes.seasonal, last.seasonal),
        )
        changes = changes._replace(season=select(without, simpler, changes.season))
        # A pass that shapes the season has a fixed level, so that the p-value does not depend on alpha.
        alpha = jnp.where(((stage == _FIRST) & (period > 0)) | (stage == _REDATED), USUAL_ALPHA, known.alpha)
        slopes = known.slopes & ~(((without & unusual) | season.stairs) & known.levels)
        df = jnp.maximum(own.df, known.season_df) + count * changes.df
        shortest = jnp.where(own.periods > 0, own.periods, period).min() * jnp.sign(own.periods.max())
        now = known._replace(alpha=alpha, season_df=df, slopes=slopes, cycle=shortest)
        report = tick and (lambda share: tick((stage.astype(share.dtype) + share) / passes))
        return _given_season(whole, readings, seasonal, changes, now, report)

    def advance(state: _State) -> _State:
        stage, last, trial = state
        late, changed = stage >= _CHANGING, jnp.bool_(False)
        if screen:
            new = fit(stage, last, start.season_changes)
        else:
            changes = jax.lax.cond(late, lambda: changing(stage, last, trial), lambda: start.season_changes)
            changed, skipped = changes.cuts.nchanges > 0, last._replace(season_changes=changes)
            needed = ~late | (changed & (stage > _CHANGING))
            new = jax.lax.cond(needed, lambda: fit(stage, last, changes), lambda: skipped)
        bound = _WORSE * _noise_variance(last, season_df) + dither_size(whole.n) ** 2
        count = new.found.cuts.nchanges
        rivals = jnp.where(unusual, count > 0, count < last.found.cuts.nchanges)
        rivals &= _noise_variance(new, jnp.maximum(simpler.df, known.season_df)) < bound
        best = select((stage < _WITHOUT) | ((stage == _WITHOUT) & rivals), new, last)
        refit = (stage == _FIRST) & (period > 0) & (_more_than_noise(new) | (known.alpha != USUAL_ALPHA))
        # A sawtooth on a slope may be stairs, however often it repeats.
        retry = (doubtful | (unusual & (new.found.fit.slope != 0)) | (scarce & (count > 1))) & (
            stage < _WITHOUT
        )
        seasonal = jnp.bool_(False) if screen else ~late & suspect(best)
        following = jnp.select([refit, retry, seasonal], [_REFITTED, _WITHOUT, _CHANGING], _DONE)
        return jnp.where(changed, stage + 1, following.astype(stage.dtype)), best, new

    start = _blank(whole, jnp.where(overtone, 0, first), season)
    _, best, trial = jax.lax.while_loop(
        lambda state: state[0] < _DONE, advance, (jnp.int32(_FIRST), start, start)
    )
    if screen:
        return best, suspect(best)
    changed = trial.season_changes.cuts.nchanges > 0
    return jax.lax.cond(changed, lambda: _judged(whole, best, trial, known), lambda: best), jnp.bool_(False)


def _judged(whole: Series, fixed: Decomposition, changed: Decomposition, known: Assumptions) -> Decomposition:
    """The fit with one season, or the one in which it changes."""
    ours, theirs = (
        masked(jnp.where(changed.outliers, 0, whole.x - fit.level - fit.seasonal), whole.n)
        for fit in (changed, fixed)
    )
    more = (changed.found.cuts.nchanges - fixed.found.cuts.nchanges).astype(whole.n.dtype)
    margin = margin_over_one_season(whole, changed.season_changes, ours, theirs, more, known)
    pvalue = jnp.maximum(pvalue_of(margin), changed.season_changes.pvalue) / SEASON_SHARE
    chosen = select(pvalue <= known.alpha, changed, fixed)
    return chosen._replace(pvalue=jnp.fmin(chosen.pvalue, pvalue))


def _blank(whole: Series, seasonal: Array, season: Season) -> Decomposition:
    nothing, marks = no_fit(whole), jnp.zeros(whole.x.size, bool)
    source, same = jnp.zeros(whole.x.size, jnp.int32), SeasonChanges.none(whole, season)
    slopes, dates = nothing.fit.inflation[1:], same.intervals
    return Decomposition(
        whole, source, nothing, dates, whole.n, slopes, whole.x, seasonal, marks, marks[0], same
    )
