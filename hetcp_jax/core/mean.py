"""The test for the mean of one series, and of its sizes or ranks for those of the variance and the level."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.adjustment import Request, checked_weights, fit_without_season, request_for
from hetcp_jax.core.models.fit import Fit, check_series, data_status, fit_mean, normalize, or_stand_in
from hetcp_jax.core.models.weighted import fit_weighted_mean
from hetcp_jax.core.noise.learnt import LearntNoise, LearntPrior, prior_of, takes_noise
from hetcp_jax.core.numerics.arrays import as_float, length, masked, safe_sqrt
from hetcp_jax.core.numerics.robust import in_order
from hetcp_jax.core.partial_sums import center
from hetcp_jax.core.pipeline import CoreResult, run
from hetcp_jax.core.sizes import noise_sizes
from hetcp_jax.core.status import Status
from hetcp_jax.options import MIN_NOBS, Options, Window, parse_options, warn_if_unused


def midranks(x: Array, n: Array) -> Array:
    """The ranks of the first `n` values over n + 1, and then zeros. Tied values share their mean rank."""
    x = masked(x, n, jnp.inf)
    ordered = in_order(x)
    below, up_to = (jnp.searchsorted(ordered, x, side).astype(x.dtype) for side in ("left", "right"))
    return masked((below + up_to + 1) / (2 * (n + 1)), n)


class Transform(NamedTuple):
    """What a question tests the mean of."""

    name: str
    # From a sound series and its length: the values to test, and any that describe the change in its place.
    function: Callable[[Array, Array], tuple[Array, Array | None]]
    skewed: bool = False  # the likelihood ratio discounts skewed values, so it gets their roots
    centred: bool = False  # whether the series may be centred and scaled first

    def takes_roots(self, options: Options) -> bool:
        return self.skewed and options.row.statistic == "likelihood ratio"


def _sizes(x: Array, n: Array) -> tuple[Array, Array]:
    centred, scale = normalize(center(x, nobs=n))
    _, sizes, deviations = noise_sizes(centred, n)
    return sizes, jnp.abs(deviations * scale)


def _ranks(x: Array, n: Array) -> tuple[Array, None]:
    return midranks(x, n), None


SIZES = Transform("variance", _sizes, skewed=True, centred=True)
# Centring on a mean that one outlier has carried off would make ties.
RANKS = Transform("ranks", _ranks)


@jax.jit(static_argnames="transform")
def transformed(
    x: Array, nobs: ArrayLike | None, transform: Transform, roots: ArrayLike = False
) -> tuple[Array, Array | None]:
    """`transform.function` of any series. Bad data is passed on, for the test to say what is wrong."""
    check_series("x", x)
    n = length(x, nobs)
    status, n = data_status(x, n), jnp.clip(n, MIN_NOBS, x.size)
    values, shown = transform.function(or_stand_in(x, status, n), n)
    values = jnp.where(roots, safe_sqrt(values), values) if transform.skewed else values
    return jnp.where(status == Status.OK, values, x), shown


def fit_transformed(
    x: Array,
    transform: Transform | None,
    options: Options,
    nobs: ArrayLike | None,
    season: Request | None,
    weights: Array | None = None,
) -> Fit:
    """The null model of a constant mean, for the series less its season or for a `transform` of that."""

    def final(x: Array) -> Fit:
        if transform is not None:
            return fit_mean(transformed(x, nobs, transform, transform.takes_roots(options))[0], nobs)
        return fit_mean(x, nobs) if weights is None else fit_weighted_mean(x, weights, nobs)

    if season is not None and weights is not None:
        season = season._replace(cycle=None, weights=weights)
    return fit_without_season(lambda x: fit_mean(x, nobs), x, season, final)


@jax.jit(static_argnames=("transform", "options"))
def _test(
    x: Array,
    transform: Transform | None,
    options: Options,
    bandwidth: ArrayLike | None,
    key: Array | None,
    nobs: ArrayLike | None,
    season: Request | None,
    learnt_prior: LearntPrior | None,
    weights: Array | None = None,
) -> CoreResult:
    return run(
        fit_transformed(x, transform, options, nobs, season, weights).with_prior(learnt_prior),
        options,
        bandwidth,
        key,
    )


def _checked_test(
    x: ArrayLike,
    transform: Transform | None,
    method: str,
    nobs: ArrayLike | None,
    season: Any,
    times: ArrayLike | None,
    weights: ArrayLike | None,
    /,
    lrv: str | Window = Options.lrv,
    bandwidth: ArrayLike | str | None = None,
    solver: str = Options.solver,
    terms: int = Options.terms,
    draws: int = Options.draws,
    key: Array | None = None,
    noise: LearntNoise | None = None,
) -> CoreResult:
    options, bandwidth = parse_options(method, lrv, bandwidth, solver, terms, draws)
    warn_if_unused([options.method], options.lrv, options.rule or bandwidth)
    x, learnt_prior = as_float(x), prior_of(noise, transform.name if transform else "mean")
    learnt_prior = learnt_prior if takes_noise(learnt_prior, options) else None
    return _test(
        x,
        transform,
        options,
        bandwidth,
        key,
        nobs,
        request_for(season, options, x, times),
        learnt_prior,
        checked_weights(weights, x),
    )


def mean_test(
    x: ArrayLike,
    method: str = "HCCM",
    *,
    lrv: str | Window = "auto",
    bandwidth: ArrayLike | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    key: Array | None = None,
    nobs: ArrayLike | None = None,
    season: Any = "auto",
    times: ArrayLike | None = None,
    noise: LearntNoise | None = None,
    weights: ArrayLike | None = None,
) -> CoreResult:
    """Test the null hypothesis that the mean of `x` is constant. Works under `jit`, `vmap` and `grad`.

    The options are those of `hetcp_jax.mean_test`. `x`, a numeric `bandwidth`, `key`, `nobs`, `times`,
    `noise` and `weights`, which must be positive, are traced. With `nobs` only `x[:nobs]` is tested. Bad
    options raise; bad data gives NaN and a `status`.

    `times` keep a season in phase over gaps: the increasing time of each value, in usual steps between two
    values. Gradients hold a fitted season fixed. `season=None` spares compiling the search for one.

    The default statistic is Σ S_k² / N², for the partial sums S_k of x - mean(x).

    References:
        Górecki, Horváth and Kokoszka (2018), Change point detection in heteroscedastic time series.

    Examples:
        >>> noise = jax.random.normal(jax.random.key(0), (400,))
        >>> x = noise.at[200:].add(1.0)
        >>> bool(mean_test(x, "HUCM").pvalue < 0.001)
        True
    """
    return _checked_test(
        x, None, method, nobs, season, times, weights, lrv, bandwidth, solver, terms, draws, key, noise
    )


def variance_test(
    x: ArrayLike,
    method: str = "HCCM",
    *,
    nobs: ArrayLike | None = None,
    season: Any = "auto",
    times: ArrayLike | None = None,
    **options: Any,
) -> CoreResult:
    """Test the null hypothesis that the variance of `x` is constant. Works under `jit`, `vmap` and `grad`.

    `hetcp_jax.variance_test` describes the test, and the `options` are those of `core.mean_test`.

    Examples:
        >>> x = jax.random.normal(jax.random.key(0), (400,)) * jnp.repeat(jnp.array([1.0, 3.0]), 200)
        >>> bool(variance_test(x, "HUCM").pvalue < 0.01)
        True
    """
    return _checked_test(x, SIZES, method, nobs, season, times, None, **options)


def rank_test(
    x: ArrayLike,
    method: str = "HCCM",
    *,
    nobs: ArrayLike | None = None,
    season: Any = "auto",
    times: ArrayLike | None = None,
    **options: Any,
) -> CoreResult:
    """Test the null hypothesis that the mean rank of `x` is constant. Ranks have a gradient of zero.

    `hetcp_jax.rank_test` describes the test, and the `options` are those of `core.mean_test`.

    Examples:
        >>> x = jax.random.cauchy(jax.random.key(0), (400,)) + jnp.repeat(jnp.array([0.0, 2.0]), 200)
        >>> bool(rank_test(x, "HUCM").pvalue < 0.01)
        True
    """
    return _checked_test(x, RANKS, method, nobs, season, times, None, **options)
