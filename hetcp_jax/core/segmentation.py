"""All changes of one series, with its season, trend and outliers."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.changes.decomposition import Decomposition, decompose
from hetcp_jax.core.changes.lines import STEP, Series, weighted
from hetcp_jax.core.changes.odds import Assumptions
from hetcp_jax.core.changes.search import SHORTEST_REGIME, Tick, in_input
from hetcp_jax.core.changes.seasons import SeasonChanges
from hetcp_jax.core.changes.selection import best_fits, dated
from hetcp_jax.core.models.adjustment import checked_weights
from hetcp_jax.core.models.fit import check_series, data_status, fit_mean, or_stand_in
from hetcp_jax.core.models.season import (
    Season,
    check_season,
    distinct_periods,
    fit_season,
    padded_periods,
    season_at,
)
from hetcp_jax.core.models.weighted import weight_status
from hetcp_jax.core.noise.learnt import LearntNoise, LearntPrior, prior_of
from hetcp_jax.core.noise.resampling import find_resampling
from hetcp_jax.core.noise.spikes import within_reach
from hetcp_jax.core.noise.whittle import SeriesPrior
from hetcp_jax.core.numerics.arrays import as_float, length, masked, positions, running_count, select
from hetcp_jax.core.numerics.robust import median_of_five
from hetcp_jax.core.pipeline import run
from hetcp_jax.core.sizes import noise_sizes
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.options import MIN_NOBS, NOISES, Options, check_probability, check_trend, choose

# The test for the variance has more power against one modest change, and gets all of alpha. The search adds
# this share of it, for changes that only it sees, such as a short burst.
_SEARCH_SHARE = 0.001


def decompose_variance(
    whole: Series, season: Season, known: Assumptions, learnt_prior: LearntPrior | None, tick: Tick | None
) -> Decomposition:
    """The level is that of the series, and the changes are those of its noise, which has no outliers.

    The `learnt_prior` is about the sizes that the test reads.
    """
    n = whole.n
    seasonal = masked(season_at(season, whole.times), n)
    sizes, declustered, deviations = noise_sizes(whole.x - seasonal, n)
    # The cube roots of squares are nearly normal, and keep quiet regimes apart beside a loud one.
    series = weighted(jnp.cbrt(sizes), whole.times, n)
    steps = known._replace(levels=jnp.bool_(True), slopes=jnp.bool_(False), season_df=jnp.zeros_like(n))
    null, changed, pvalue = best_fits(series, steps, tick)
    tested = run(fit_mean(declustered, n).with_prior(learnt_prior), Options(), None, None)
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


SUBJECTS = ("mean", "variance")


class Segments(NamedTuple):
    """The changes of one series. Arrays over the changes have room for any number, and -1 or 0 after them."""

    status: Array
    pvalue: Array
    """For "no change". There are changes exactly if it is at most `alpha`."""
    nchanges: Array
    indices: Array
    """The first position of each new segment."""
    intervals: Array
    """The lowest and the highest plausible index of each change, both included."""
    is_step: Array
    """Whether the level jumps. If not, the season changes, or else only the slope."""
    levels: Array
    """The fitted level just before and just after each change, without the season."""
    slopes: Array
    """Of each segment, per unit of time."""
    periods: Array
    """Of the season, in increasing order."""
    level: Array
    """At each value. The fit is `level + seasonal`."""
    seasonal: Array
    outliers: Array
    """Whether each value is one."""
    wanders: Array
    """Whether the noise looks like a random walk."""
    resampling: Array
    """The usual gap between readings if the values are held, and if they are interpolated; or else 0."""
    season_sizes: Array
    """For each change, the root mean square of the difference between its two seasons; 0 if there is one."""

    @property
    def random_walk(self) -> Array:
        """Whether the series does: it wanders, and has no jump."""
        return self.wanders & ~self.is_step.any(-1)


class SegmentOptions(NamedTuple):
    """The options of `segment` as arrays, so that one program serves them all."""

    alpha: Any
    periods: Any  # to fit; or, with `find_periods`, those that the calendar suggests
    find_periods: Any
    levels: Any
    slopes: Any
    correlated: Any
    learnt_prior: LearntPrior | None
    gone: Any = 0  # so many of the first `periods` are those of a season that was taken out before,
    gone_df: Any = 0.0  # with these degrees of freedom

    @classmethod
    def of(cls, alpha: Any, season: Any, trend: Any, noise: Any, of: str) -> "SegmentOptions":
        """Check the options."""
        periods, trend = check_season(season), check_trend(trend)
        named = isinstance(noise, str)
        return cls(
            alpha if isinstance(alpha, jax.core.Tracer) else check_probability("alpha", alpha),
            padded_periods(periods or ()),
            periods is None,
            trend is not True,
            trend is not False,
            not named or choose("noise", noise, NOISES[:2]) == "correlated",
            None if named else prior_of(noise, of),
        )


class _Changes(NamedTuple):
    """In time order, and counted in the input. After them the indices are the size of the array."""

    indices: Array
    intervals: Array
    is_step: Array
    season_sizes: Array
    regimes: Array  # of the level, for each segment


def _all_changes(fit: Decomposition, one_season: bool) -> _Changes:
    """Those of the level and of the season. If the season may have changed at a step, they are one change."""
    cuts, seasons, size = fit.found.cuts, fit.season_changes, fit.level.size
    indices = jnp.where(cuts.real, fit.source[cuts.edges], size)[1:]
    intervals, is_step = in_input(fit.intervals[1:], fit.source), cuts.kinds[1:] == STEP
    own = _Changes(indices, intervals, is_step, 0 * fit.slopes, jnp.arange(indices.size + 1, dtype=jnp.int32))

    def merged() -> _Changes:
        dates, real, (low, high) = seasons.cuts.edges[1:], seasons.cuts.real[1:], seasons.intervals[1:].T
        following = jnp.searchsorted(indices, dates)
        earlier = jnp.maximum(following - 1, 0)
        nearest = jnp.where(
            jnp.abs(indices[earlier] - dates) < indices[following] - dates, earlier, following
        )
        date = indices[nearest]
        shared = (date < size) & (jnp.abs(date - dates) < SHORTEST_REGIME)
        shared = real & (shared | (is_step[nearest] & (low <= date) & (date <= high)))
        sizes = own.season_sizes.at[nearest].max(jnp.where(shared, seasons.sizes[1:], 0))
        starts, ends = own.intervals.T
        starts, ends = (
            starts.at[nearest].min(jnp.where(shared, low, size)),
            ends.at[nearest].max(jnp.where(shared, high, 0)),
        )
        both = jnp.append(indices, jnp.where(real & ~shared, dates, size))
        order = jnp.argsort(both)[: indices.size]
        return _Changes(
            both[order],
            jnp.vstack([jnp.stack([starts, ends], 1), seasons.intervals[1:]])[order],
            jnp.append(is_step, jnp.zeros_like(is_step))[order],
            jnp.append(sizes, seasons.sizes[1:])[order],
            jnp.append(jnp.int32(0), running_count(order < indices.size, fit.level)),
        )

    return own if one_season else jax.lax.cond(seasons.cuts.nchanges > 0, merged, lambda: own)


def find_segments(
    x: Array,
    times: Array,
    weights: Array,
    n: Array,
    options: SegmentOptions,
    of: str,
    tick: Tick | None,
    screen: bool,
) -> tuple[Segments, Array, Array]:
    """`segment` for checked options. See `decompose` for `screen` and the second result.

    The third is the degrees of freedom of the season.
    """
    x, times, weights = jax.lax.stop_gradient((x, times, weights))
    status, n = data_status(x, n), jnp.clip(n, MIN_NOBS, x.size)
    status = first_failure((status != Status.OK, status), (True, weight_status(weights, n)))
    ok = status == Status.OK
    x, times = within_reach(or_stand_in(x, status, n), n), jnp.where(ok, times, positions(x))
    origin = median_of_five(*x[:5])
    unit = jnp.max(jnp.abs(masked(x - origin, n)))
    x, times = masked((x - origin) / unit, n), masked(times - times[0], n)
    weights = masked(jnp.where(ok, weights, 1), n)
    whole, periods = Series(x, times, weights * (n / weights.sum()), n), jnp.asarray(options.periods, x.dtype)

    gone = jnp.asarray(options.gone, jnp.int32)
    season = fit_season(x, times, n, periods, options.find_periods, weights=whole.weights, sure=gone)
    levels, slopes, correlated = (
        jnp.asarray(flag) for flag in (options.levels, options.slopes, options.correlated)
    )
    series_prior = SeriesPrior.of(options.learnt_prior if of == "mean" else None, n)
    alpha, gone_df = (jnp.asarray(value, x.dtype) for value in (options.alpha, options.gone_df))
    known = Assumptions(levels, slopes, correlated, alpha, gone_df, series_prior)
    if of == "mean":
        readings, gaps = find_resampling(x, n)
        fit, suspect = decompose(whole, readings, season, periods, known, tick, screen)
    else:
        fit, gaps = (
            decompose_variance(whole, season, known, options.learnt_prior, tick),
            jnp.zeros(2, x.dtype),
        )
        suspect = jnp.bool_(False)

    changes, seasons = _all_changes(fit, screen or of != "mean"), fit.season_changes
    indices = changes.indices
    real = (indices < x.size) & ok
    slopes = fit.slopes[changes.regimes]
    before = fit.level[indices - 1] + slopes[:-1] * (times[indices] - times[indices - 1])
    periods = distinct_periods(seasons.season)
    found = Segments(
        status,
        jnp.where(ok, fit.pvalue, jnp.nan),
        jnp.where(ok, real.sum(dtype=jnp.int32), -1),
        jnp.where(real, indices, -1),
        jnp.where(real[:, None], changes.intervals, -1),
        real & changes.is_step,
        jnp.where(real[:, None], origin + unit * jnp.stack([before, fit.level[indices]], 1), 0),
        jnp.where(jnp.append(ok, real[:-1]), unit * slopes[:-1], 0),
        jnp.where(ok & (fit.seasonal != 0).any(), periods, 0),
        jnp.where(ok, masked(origin + unit * fit.level, n), jnp.nan),
        jnp.where(ok, unit * fit.seasonal, jnp.nan),
        ok & fit.outliers,
        ok & fit.wanders,
        jnp.where(ok, gaps, 0),
        jnp.where(real, unit * changes.season_sizes, 0),
    )
    return found, ok & suspect, seasons.season.df


@functools.partial(jax.jit, static_argnames="of")
def _segment(
    x: Array, times: Array, weights: Array, nobs: ArrayLike | None, options: SegmentOptions, of: str
) -> Segments:
    return find_segments(x, times, weights, length(x, nobs), options, of, None, False)[0]


def segment(
    x: ArrayLike,
    alpha: ArrayLike = 0.05,
    *,
    season: Any = "auto",
    trend: bool | str = "auto",
    noise: str | LearntNoise = "correlated",
    of: str = "mean",
    times: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    nobs: ArrayLike | None = None,
) -> Segments:
    """Test the null hypothesis of no change, and find all changes. Works under `jit` and `vmap`.

    `hetcp_jax.segment` describes the model and the options. The result is a discrete choice, so its gradient
    is zero. On a CPU `jax.lax.map` is faster than `vmap`, under which every series waits for the slowest.

    Args:
        x: Shape (N,).
        times: The increasing time of each value, in usual steps between two values. By default 0, 1, 2, ...
        weights: Positive inverse variances of the values, up to a factor.
        nobs: Use `x[:nobs]` only. It may be traced, as may `alpha` and a learnt `noise`.

    Examples:
        >>> x = jax.random.normal(jax.random.key(0), (300,)) + jnp.repeat(jnp.array([0.0, 8.0, 0.0]), 100)
        >>> found = segment(x)
        >>> found.indices[: found.nchanges].tolist()
        [100, 200]
    """
    x = as_float(x)
    check_series("x", x)
    times = positions(x) if times is None else jnp.asarray(times).astype(x.dtype)
    if times.shape != x.shape:
        raise ValueError(f"times has shape {times.shape}, but x has {x.shape}; give one time for each value")
    known = checked_weights(weights, x)
    weights = jnp.ones_like(x) if known is None else known
    of = choose("of", of, SUBJECTS)
    return _segment(x, times, weights, nobs, SegmentOptions.of(alpha, season, trend, noise, of), of)
