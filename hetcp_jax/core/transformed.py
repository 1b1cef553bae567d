"""The tests for a change in the variance and in the ranks: the test for the mean, on a transformed series."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.adjustment import Request, fit_without_season, request_for
from hetcp_jax.core.models.fit import Fit, check_series, data_status, normalize, or_stand_in
from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.noise.learnt import LearntNoise, lesson_of, takes_noise
from hetcp_jax.core.noise.lesson import Lesson
from hetcp_jax.core.numerics.arrays import as_float, length, safe_sqrt
from hetcp_jax.core.pipeline import CoreResult, run
from hetcp_jax.core.statistics.cusum import center
from hetcp_jax.core.statistics.ranks import midranks
from hetcp_jax.core.statistics.sizes import noise_sizes
from hetcp_jax.core.status import Status
from hetcp_jax.options import MIN_NOBS, Options, Window, parse_options, warn_if_unused


def _testable(x: Array, nobs: ArrayLike | None) -> tuple[Array, Array, Array]:
    """The series or a harmless stand-in, its length, and whether it is the series."""
    check_series("x", x)
    n = length(x, nobs)
    status, n = data_status(x, n), jnp.clip(n, MIN_NOBS, x.size)
    return or_stand_in(x, status, n), n, status == Status.OK


def takes_roots(method: str) -> bool:
    """The likelihood ratio discounts skewed values, so it gets the roots of the sizes, which are less so."""
    return Options(method).row.statistic == "likelihood ratio"


@jax.jit
def sizes_of(x: Array, nobs: ArrayLike | None, roots: ArrayLike = False) -> tuple[Array, Array]:
    """Declustered sizes and deviations. Bad data is passed on, for the test to say what is wrong."""
    safe, n, ok = _testable(x, nobs)
    centred, scale = normalize(center(safe, nobs=n))
    _, sizes, deviations = noise_sizes(centred, n)
    sizes = jnp.where(roots, safe_sqrt(sizes), sizes)
    return jnp.where(ok, sizes, x), deviations * scale


@jax.jit
def ranks_of(x: Array, nobs: ArrayLike | None) -> Array:
    """`midranks` of any series, likewise."""
    safe, n, ok = _testable(x, nobs)
    return jnp.where(ok, midranks(safe, n), x)


def fit_transformed(x: Array, of: str, method: str, nobs: ArrayLike | None, season: Request | None) -> Fit:
    """The null model of the "ranks", or of the sizes for the "variance", of the series less its season."""

    def transform(x: Array) -> Array:
        return ranks_of(x, nobs) if of == "ranks" else sizes_of(x, nobs, takes_roots(method))[0]

    return fit_without_season(lambda x: fit_mean(x, nobs), x, season, transform)


@jax.jit(static_argnames=("of", "options"))
def _test(
    x: Array,
    of: str,
    options: Options,
    bandwidth: ArrayLike | None,
    key: Array | None,
    nobs: ArrayLike | None,
    season: Request | None,
    lesson: Lesson | None,
) -> CoreResult:
    fit = fit_transformed(x, of, options.method, nobs, season)
    return run(fit.taught(lesson), options, bandwidth, key)


def _checked_test(
    x: Array,
    of: str,
    method: str,
    nobs: ArrayLike | None,
    season: Any,
    times: ArrayLike | None,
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
    warn_if_unused([options.method], options.lrv, options.rule or bandwidth, stacklevel=3)
    lesson = lesson_of(noise, of)
    lesson = lesson if takes_noise(lesson, options, stacklevel=3) else None
    return _test(x, of, options, bandwidth, key, nobs, request_for(season, options, x, times), lesson)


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
    return _checked_test(as_float(x), "variance", method, nobs, season, times, **options)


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
    return _checked_test(as_float(x), "ranks", method, nobs, season, times, **options)
