"""The test for a change in the mean of one series."""

from typing import Any

import jax
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.adjustment import Request, fit_without_season, request_for
from hetcp_jax.core.models.mean import fit_mean
from hetcp_jax.core.noise.learnt import LearntNoise, lesson_of, takes_noise
from hetcp_jax.core.noise.lesson import Lesson
from hetcp_jax.core.numerics.arrays import as_float
from hetcp_jax.core.pipeline import CoreResult, run
from hetcp_jax.options import Options, Window, parse_options, warn_if_unused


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
) -> CoreResult:
    """Test the null hypothesis that the mean of `x` is constant. Works under `jit`, `vmap` and `grad`.

    The options are those of `hetcp_jax.mean_test`. `x`, a numeric `bandwidth`, `key`, `nobs`, `times` and
    `noise` are traced. With `nobs` only `x[:nobs]` is tested. Bad options raise; bad data gives NaN and a
    `status`.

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
    options, bandwidth = parse_options(method, lrv, bandwidth, solver, terms, draws)
    warn_if_unused([options.method], options.lrv, options.rule or bandwidth, stacklevel=2)
    x, lesson = as_float(x), lesson_of(noise, "mean")
    lesson = lesson if takes_noise(lesson, options, stacklevel=2) else None
    return _mean_test(x, options, bandwidth, key, nobs, request_for(season, options, x, times), lesson)


@jax.jit(static_argnames="options")
def _mean_test(
    x: Array,
    options: Options,
    bandwidth: ArrayLike | None,
    key: Array | None,
    nobs: ArrayLike | None,
    season: Request | None,
    lesson: Lesson | None,
) -> CoreResult:
    fit = fit_without_season(lambda x: fit_mean(x, nobs), x, season)
    return run(fit.taught(lesson), options, bandwidth, key)
