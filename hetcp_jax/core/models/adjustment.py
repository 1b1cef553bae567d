"""The season of a test: fit the null model, find the season in its residuals, take it out, and fit again."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.changes.steps import remove_changes
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.periods import MOST_WIDTH, FourierGrid
from hetcp_jax.core.models.screen import Screened, screen_lines
from hetcp_jax.core.models.season import (
    SLOWEST,
    check_cycles,
    check_season,
    distinct_periods,
    fit_cycle,
    fit_season,
    has_ample_cycles,
    has_two_cycles,
    is_rounding,
    is_staircase,
    padded_periods,
    season_at,
    slowest_frequencies,
)
from hetcp_jax.core.numerics.arrays import masked, positions, safe_divide, select
from hetcp_jax.core.numerics.tiles import only_if
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.options import Options

# A season that leaves less than this share of the residuals, or this many rounding errors, is all there is.
# Then the series is tested as it came, since what is left is no noise.
_LEAST_LEFT, _ROUNDING_ERRORS = 1e-9, 64
# The share of a sine that a step in each half cycle explains.
_SQUARE_SHARE = 8 / np.pi**2


class Request(NamedTuple):
    """Which season to take out. All of it is traced."""

    periods: Any  # to fit; or, with `search`, those that the calendar suggests
    search: Any
    times: Any = None  # by default 0, 1, 2, ...
    cycle: Any = None  # one period to try first, if the array has room for `fit_cycle`
    weights: Any = None  # known inverse variances


class Adjustment(NamedTuple):
    """The season that was found. All of it is zero if there is none."""

    seasonal: Array  # at each value, in the units of the series
    periods: Array
    season_df: Array  # its degrees of freedom; infinite if the series is too short for it
    frequencies: Array  # of its slowest harmonics


def periods_for(season: Any, options: Options) -> tuple[float, ...] | None:
    """The periods that a test takes out, which may be none; or None if it searches for them."""
    periods = check_season(season)
    return () if periods is None and not options.automatic else periods


def _one_for_each(what: str, values: ArrayLike, y: Array) -> Any:
    values = values if isinstance(values, Array) else np.asarray(values)
    if values.shape != y.shape:
        raise ValueError(
            f"{what}s has shape {values.shape}, but the series has {y.shape}; give one {what} for each value"
        )
    return values


def checked_weights(weights: ArrayLike | None, y: Array) -> Array | None:
    return None if weights is None else jnp.asarray(_one_for_each("weight", weights, y)).astype(y.dtype)


def checked_times(times: ArrayLike | None, y: Array) -> Array | None:
    """From 0 on, since times that count from long ago would lose their steps in single precision."""
    if times is None:
        return None
    given = _one_for_each("time", times, y)
    return jnp.asarray(given - given.ravel()[0]).astype(y.dtype)


def request_for(season: Any, options: Options, y: Array, times: ArrayLike | None = None) -> Request | None:
    """The checked arguments `season` and `times` of a test, or None if it takes no season out."""
    periods, times = periods_for(season, options), checked_times(times, y)
    if times is None and periods and y.ndim == 1:
        check_cycles(periods, y.size)
    if periods == ():
        return None
    padded = padded_periods(periods or ()).astype(y.dtype)
    whole = periods is not None and len(periods) == 1 and has_ample_cycles(periods[0], y.size)
    return Request(padded, periods is None, times, padded[0] if whole else None)


def _observed(fit: Fit, times: Array | None) -> tuple[Array, Array, Array]:
    """The residuals, their times from 0 on, and their number."""
    x, n = fit.sample.residuals, fit.sample.n
    counted = positions(x) - 1
    times = counted if times is None else jnp.where(fit.status == Status.OK, times - times[0], counted)
    return jax.lax.stop_gradient((x, masked(times, n), n))


def screen_season(fit: Fit, times: Array | None, hints: Array, width: int | None = None) -> Screened:
    """Whether the residuals are worth a search. So are any whose gaps need more than an array of `width`."""
    x, known, n = _observed(fit, times)
    grid, ok = FourierGrid.of(known, n, width), fit.status == Status.OK
    flagged, cycle = screen_lines(x, None if times is None else known, n, hints, grid)
    return Screened(ok & (grid.cramped | flagged), jnp.where(ok & ~grid.cramped, cycle, 0))


def is_steps(x: Array, seasonal: Array, periods: Array, times: Array, n: Array) -> Array:
    """Whether the changes that a test fits leave less than half as much of the season as of a sine.

    Then it is only their overtone, and they are what should be found.
    """
    cleaned = remove_changes(x, masked(jnp.ones_like(x), n), n)
    cycles = times.max() / jnp.maximum(periods.max(), 1)
    of_sine = 1 - _SQUARE_SHARE * jnp.minimum((cleaned.changes + 1) / (2 * cycles), 1)
    left = jnp.sum(cleaned.residuals * seasonal)
    return (cleaned.changes > 2) & (left < of_sine / 2 * jnp.sum(seasonal**2))


def _leaves_noise(x: Array, seasonal: Array, n: Array) -> Array:
    left = masked(x - seasonal - (x[0] - seasonal[0]), n)
    return jnp.abs(left).max() > max(_LEAST_LEFT, _ROUNDING_ERRORS * float(jnp.finfo(x.dtype).eps))


def _search(
    x: Array,
    times: Array,
    n: Array,
    periods: Array,
    search: Array,
    weights: Array | None = None,
    *,
    width: int | None,
) -> Adjustment:
    season = fit_season(x, times, n, periods, search, width, weights)
    seasonal = masked(season_at(season, times), n)
    expected = (season.periods[0] == periods).any()
    doubtful = ~expected & (season.periods[0] > 0)
    steps = jax.lax.cond(doubtful, lambda: is_steps(x, seasonal, season.periods, times, n), lambda: doubtful)
    kept = _leaves_noise(x, seasonal, n) & ~steps
    found = Adjustment(seasonal, distinct_periods(season), season.df, slowest_frequencies(season))
    return jax.tree.map(lambda a: jnp.where(kept, a, 0), found)


def find_cycle(fit: Fit, request: Request) -> Adjustment:
    """The season of the `cycle` of the `request`, if `fit_cycle` settles it. It has no gradient.

    In a search it must also leave nothing that is worth one.
    """
    x, times, n = _observed(fit, request.times)
    periods, period = jnp.asarray(request.periods, x.dtype), jnp.asarray(request.cycle, x.dtype)
    seasonal, settled = fit_cycle(x, times, n, period)
    settled &= (fit.status == Status.OK) & _leaves_noise(x, seasonal, n)
    if request.search is not False:
        rest = fit._replace(sample=fit.sample._replace(residuals=x - seasonal))
        doubtful = screen_season(rest, request.times, periods).flagged
        doubtful |= (period != periods[0]) & is_staircase(seasonal, period, x, times, n)
        settled &= ~(request.search & (doubtful | is_rounding(jnp.sum(seasonal**2) / n, x, n)))
    orders = jnp.arange(1, SLOWEST + 1, dtype=x.dtype)
    found = Adjustment(
        seasonal * jax.lax.stop_gradient(fit.scale),
        jnp.zeros_like(periods).at[0].set(period),
        period - 1,
        jnp.where(2 * orders <= period, safe_divide(orders, period), 0),
    )
    return jax.tree.map(lambda a: jnp.where(settled, a, 0), found)


def find_season(
    fit: Fit, request: Request, width: int | None = None, wanted: Array | bool = True
) -> Adjustment:
    """The season in the residuals of `fit`, if it is `wanted`. No gradient; see `fit_season` for `width`."""
    x, times, n = _observed(fit, request.times)
    periods, search = jnp.asarray(request.periods, x.dtype), jnp.asarray(request.search)
    ok = fit.status == Status.OK
    short = ok & ~search & ~has_two_cycles(periods.max(), FourierGrid.of(times, n).span)
    needed = jnp.where(search, screen_season(fit, request.times, periods, width).flagged, ok & ~short)
    needed &= wanted
    weights = [] if request.weights is None else [request.weights]
    found = only_if(needed, functools.partial(_search, width=width), x, times, n, periods, search, *weights)
    seasonal = found.seasonal * jax.lax.stop_gradient(fit.scale)
    return found._replace(seasonal=seasonal, season_df=jnp.where(short, jnp.inf, found.season_df))


def allowing_for(fit: Fit, season_df: ArrayLike, periods: Array | None = None) -> Fit:
    """The fit to a series whose season is gone, and with it so many degrees of freedom."""
    short = jnp.asarray(season_df >= fit.sample.n - fit.sample.fitted)
    status = first_failure((fit.status != Status.OK, fit.status), (short, Status.TOO_SHORT))
    sample = fit.sample._replace(season_df=jnp.where(short, 0, season_df))
    return fit._replace(sample=sample, status=status, periods=periods)


def fit_without_season(
    fit: Callable[[Array], Fit],
    y: Array,
    request: Request | None,
    final: Callable[[Array], Fit] | None = None,
) -> Fit:
    """The `final` fit, or else `fit` itself, of `y` less the season that `fit(y)` leaves."""
    final = final or fit
    if request is None:
        return final(y)
    first, width = fit(y), None if request.times is None else MOST_WIDTH * y.size
    if request.cycle is None:
        found = find_season(first, request, width)
    else:
        quick = find_cycle(first, request._replace(search=False))
        found = select(quick.season_df > 0, quick, find_season(first, request, width, quick.season_df == 0))
    return allowing_for(final(y - found.seasonal), found.season_df, found.periods)
