"""All changes in the coefficients of one regression."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.changes.lines import weighted
from hetcp_jax.core.changes.odds import USUAL_ALPHA, Assumptions
from hetcp_jax.core.changes.outliers import find_excursions, find_outliers
from hetcp_jax.core.changes.regimes import Partition, fit_coefficients, moved_log_pvalues
from hetcp_jax.core.changes.regression import find_breaks, partition
from hetcp_jax.core.changes.search import SHORTEST_REGIME, Cuts, in_input
from hetcp_jax.core.models.adjustment import Request, find_season, request_for
from hetcp_jax.core.models.fit import normalize
from hetcp_jax.core.models.linear import as_columns, checked_inputs, common_float, fit_linear, robustly
from hetcp_jax.core.models.periods import MOST_WIDTH
from hetcp_jax.core.models.season import MOST_PERIODS
from hetcp_jax.core.noise.local import wanders
from hetcp_jax.core.noise.spikes import untilted
from hetcp_jax.core.noise.whittle import SeriesPrior
from hetcp_jax.core.numerics.arrays import masked, matmul, positions, running_count, to_front
from hetcp_jax.core.numerics.linalg import negligible, orthogonalize
from hetcp_jax.core.numerics.robust import dither
from hetcp_jax.core.partial_sums import center
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.options import NOISES, Options, check_probability, choose

MOST_COEFFICIENTS = 32
"""The search takes the cube of their number in time, and the square in memory."""

# The regressors of a value are wild if its leverage exceeds the first, and the second times the mean.
_LEVERAGE, _TIMES_MEAN = 0.2, 5.0


class RegressionSegments(NamedTuple):
    """The changes of one regression. Arrays over changes or regimes have room for any number of them."""

    status: Array
    pvalue: Array
    """For "no change". There are changes exactly if it is at most `alpha`."""
    nchanges: Array
    indices: Array
    """The first position of each new regime, and then -1."""
    intervals: Array
    """The lowest and the highest plausible index of each change, both included."""
    params: Array
    """A row for each regime, and then zeros. It starts with the intercept."""
    errors: Array
    """Their standard errors, given the dates."""
    identified: Array
    """False for a regressor that those before it determine in that regime. Its coefficient is 0."""
    shift_log_pvalues: Array
    """A row for each change: the log p-value of each coefficient being the same on both sides."""
    fitted: Array
    """At each value, without the season."""
    seasonal: Array
    periods: Array
    outliers: Array
    """Whether each value is one."""
    random_walk: Array
    """Whether the residuals look like one."""


class _Pass(NamedTuple):
    """The changes are counted among the values that are no outliers."""

    number: Array
    outliers: Array
    cuts: Cuts
    intervals: Array
    pvalue: Array
    residuals: Array  # at each value of the input


def _regime_numbers(cuts: Cuts, outliers: Array, like: Array) -> Partition:
    """For each value of the input. An outlier goes with the value before it."""
    parts = partition(cuts, like.size)
    return parts._replace(numbers=parts.numbers[jnp.maximum(running_count(~outliers, like) - 1, 0)])


def _first_residuals(y: Array, columns: Array, n: Array) -> Array:
    """Of one fit to all values, which neither a wild response nor a wild regressor has tilted."""
    leverage = jnp.sum(orthogonalize(columns, n)[0] ** 2, 0) / n
    # A value with a dummy of its own has the leverage 1, and tilts nothing.
    far = (leverage > jnp.maximum(_LEVERAGE, _TIMES_MEAN * len(columns) / n)) & (
        1 - leverage > negligible(n.dtype)
    )
    basis, transform, _ = orthogonalize(jnp.where(far[None], 0, columns), n)
    near = jnp.where(far, 0, y)
    return y - matmul(matmul(matmul(basis, near - untilted(near, basis, n)) / n, transform), columns)


def _searched(y: Array, columns: Array, n: Array, intercept: bool, known: Assumptions) -> _Pass:
    """A change inflates the residuals of one fit, and hides outliers. So after a find, search again."""
    present, shortest = positions(y) <= n, jnp.minimum(len(columns) - 1 + SHORTEST_REGIME, n / 4)

    def advance(last: _Pass) -> _Pass:
        outliers = present & (find_outliers(last.residuals, n) | find_excursions(last.residuals, n, shortest))
        source, count = to_front(present & ~outliers, y)
        noise = weighted(last.residuals[source], positions(y), count)
        # The first pass has a fixed level, so that the p-value does not depend on alpha.
        now = known._replace(alpha=jnp.where(last.number == 0, USUAL_ALPHA, known.alpha))
        values = masked(y[source] + dither(positions(y), count), count)
        best, intervals, pvalue = find_breaks(
            noise, values, masked(columns[:, source], count), intercept, now
        )
        fitted = _regime_numbers(best.cuts, outliers, y).combine(columns, best.fit.coefficients)
        return _Pass(last.number + 1, outliers, best.cuts, intervals, pvalue, masked(y - fitted, n))

    def unfinished(last: _Pass) -> Array:
        more = (last.cuts.nchanges > 0) | last.outliers.any() | (known.alpha != USUAL_ALPHA)
        return (last.number == 0) | ((last.number == 1) & more)

    whole, residuals = (
        Cuts.every(n.astype(jnp.int32), n, y.size),
        _first_residuals(y, columns, n),
    )
    start = _Pass(jnp.int32(0), jnp.zeros_like(present), whole, jnp.stack([whole.edges] * 2, 1), n, residuals)
    return jax.lax.while_loop(unfinished, advance, start)


def find_regimes(
    y: Array,
    X: Array,
    nobs: ArrayLike | None,
    intercept: bool,
    alpha: Array,
    correlated: Array,
    season: Request | None,
    origin: Array | None = None,
    width: int | None = None,
) -> RegressionSegments:
    """`regression_segment` for checked options. See `fit_linear` for `origin`."""
    null = fit_linear(y, X, nobs, intercept, False, origin)
    y, columns, n, _ = checked_inputs(y, X, X.shape[1] + intercept, nobs)
    status, season_df = null.status, 0 * n
    seasonal, periods = jnp.zeros_like(y), jnp.zeros(MOST_PERIODS, y.dtype)
    if season is not None:
        seasonal, periods, season_df, _ = find_season(robustly(null), season, width)
        status = first_failure((status != Status.OK, status), (season_df > n / 2, Status.TOO_SHORT))
    ok = status == Status.OK

    both = jnp.vstack([y - seasonal, columns])
    level, means = both[0].sum() / n, both.sum(1) / n + (0 if origin is None else origin)
    both, units = jax.vmap(normalize)(center(both, nobs=n) if intercept else both)
    y, columns = jnp.where(ok, both[0], null.sample.residuals), both[1:]
    contrasts = jnp.diag(units[0] / units[1:])
    if intercept:
        columns = jnp.vstack([masked(jnp.ones_like(y), n), columns])
        contrasts = (
            jnp.pad(contrasts, (1, 0)).at[0].set(units[0] * jnp.append(1 + 0 * n, -means[1:] / units[1:]))
        )

    yes, fixed = jnp.bool_(True), jax.lax.stop_gradient
    known = Assumptions(yes, ~yes, correlated, alpha, jnp.where(ok, season_df, 0), SeriesPrior.of(None, n))
    _, outliers, cuts, dates, pvalue, _ = _searched(fixed(y), fixed(columns), n, intercept, fixed(known))
    source, count = to_front((positions(y) <= n) & ~outliers, y)
    fit = fit_coefficients(y[source], masked(columns[:, source], count), count, partition(cuts, y.size))
    params, variances = fit.of(contrasts)
    fitted = units[0] * _regime_numbers(cuts, outliers, y).combine(columns, fit.coefficients)
    # Where a regressor is left out the others take its part, and so seem to move.
    comparable = fit.used[:, 1:] & fit.used[:, :-1]
    if intercept:
        params, fitted = params.at[0].add(means[0]), fitted + level
        comparable = comparable.at[0].set((fit.used[:, 1:] == fit.used[:, :-1]).all(0) & comparable.all(0))

    real = cuts.real[1:] & ok
    regimes = jnp.append(ok, real)[None]
    return RegressionSegments(
        status,
        jnp.where(ok, pvalue, jnp.nan),
        jnp.where(ok, cuts.nchanges, -1),
        jnp.where(real, source[cuts.edges[1:]], -1),
        jnp.where(real[:, None], in_input(dates[1:], source), -1),
        jnp.where(regimes, params, 0).T,
        jnp.where(regimes & fit.used, jnp.sqrt(jnp.where(regimes & fit.used, variances, 1)), 0).T,
        (regimes & fit.used).T,
        jnp.where(real[None] & comparable, moved_log_pvalues(*fit.shifts(contrasts)), 0).T,
        jnp.where(ok, masked(fitted, n), jnp.nan),
        jnp.where(ok, seasonal, jnp.nan),
        jnp.where(ok, periods, 0),
        ok & outliers,
        ok & wanders(count * (1 - fit.phi), fit.phi),
    )


def check_size(parameters: int) -> None:
    if parameters > MOST_COEFFICIENTS:
        raise ValueError(
            f"the model has {parameters} coefficients, and at most {MOST_COEFFICIENTS} can be segmented; "
            "drop some, and name the period of a season in place of its dummies"
        )


def is_correlated(noise: Any) -> bool:
    """The checked option `noise`."""
    if not isinstance(noise, str):
        raise ValueError("noise must be 'correlated' or 'independent'; a regression takes no learnt noise")
    return choose("noise", noise, NOISES[:2]) == "correlated"


@functools.partial(jax.jit, static_argnames="intercept")
def _regression_segment(
    y: Array,
    X: Array,
    nobs: ArrayLike | None,
    intercept: bool,
    alpha: ArrayLike,
    correlated: ArrayLike,
    season: Request | None,
) -> RegressionSegments:
    width = None if season is None or season.times is None else MOST_WIDTH * y.size
    alpha, correlated = jnp.asarray(alpha, y.dtype), jnp.asarray(correlated)
    return find_regimes(y, X, nobs, intercept, alpha, correlated, season, width=width)


def regression_segment(
    y: ArrayLike,
    X: ArrayLike,
    alpha: ArrayLike = 0.05,
    *,
    intercept: bool = True,
    season: Any = "auto",
    noise: str = "correlated",
    times: ArrayLike | None = None,
    nobs: ArrayLike | None = None,
) -> RegressionSegments:
    """Find all changes in the coefficients of y = X β + u. Works under `jit`, `vmap` and `grad`.

    `y` has shape (N,) and `X` (N,) or (N, p). See `hetcp_jax.regression_segment` for the options and
    `segment` for what is traced. The coefficients, their errors and the fit have gradients, which hold the
    dates and a season fixed. The p-value comes from a discrete search, so its gradient is zero.

    Examples:
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 120))
        >>> found = regression_segment(jnp.repeat(jnp.array([9.0, -9.0]), 60) * x + noise, x, season=None)
        >>> int(found.nchanges), jnp.round(found.params[:2, 1]).tolist()
        (1, [9.0, -9.0])
    """
    y, X = common_float(y, X)
    X = as_columns(X)
    check_size(X.shape[1] + bool(intercept))
    alpha = alpha if isinstance(alpha, jax.core.Tracer) else check_probability("alpha", alpha)
    request = request_for(season, Options(), y, times)
    return _regression_segment(y, X, nobs, bool(intercept), alpha, is_correlated(noise), request)
