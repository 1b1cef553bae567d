"""The test for a change in a linear regression. Only the residuals and the basis differ from the mean's."""

from typing import Any

import jax
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.adjustment import Request, fit_without_season, request_for
from hetcp_jax.core.models.linear import common_float, fit_linear
from hetcp_jax.core.pipeline import CoreResult, run
from hetcp_jax.options import PROCESSES, Options, Window, choose, parse_options, warn_if_unused


def regression_test(
    y: ArrayLike,
    X: ArrayLike,
    method: str = "HCCM",
    *,
    process: str = "residuals",
    intercept: bool = True,
    lrv: str | Window = "auto",
    bandwidth: ArrayLike | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    key: Array | None = None,
    nobs: ArrayLike | None = None,
    season: Any = "auto",
    times: ArrayLike | None = None,
) -> CoreResult:
    """Test the null hypothesis that the coefficients of y = X β + u are constant.

    `y` has shape (N,) and `X` (N,) or (N, p). The result's `params` start with the intercept. See
    `hetcp_jax.regression_test` for the options and `mean_test` for what is traced.

    The statistics are those of `mean_test`, for S_k = Σ_(i ≤ k) (y_i - X_i b) at the least squares fit b.

    References:
        Górecki, Horváth and Kokoszka (2018), Change point detection in heteroscedastic time series.

    Examples:
        >>> X, noise = jax.random.normal(jax.random.key(0), (2, 400))
        >>> y = (2 * X + noise).at[200:].add(1.0)
        >>> result = regression_test(y, X, "HUCM")
        >>> bool(result.pvalue < 0.001), round(float(result.params[1]))
        (True, 2)
    """
    options, bandwidth = parse_options(method, lrv, bandwidth, solver, terms, draws)
    warn_if_unused([options.method], options.lrv, options.rule or bandwidth)
    scores = choose("process", process, PROCESSES) == "scores"
    y, X = common_float(y, X)
    request = request_for(season, options, y, times)
    return _regression_test(y, X, bool(intercept), scores, options, bandwidth, key, nobs, request)


@jax.jit(static_argnames=("intercept", "scores", "options"))
def _regression_test(
    y: Array,
    X: Array,
    intercept: bool,
    scores: bool,
    options: Options,
    bandwidth: ArrayLike | None,
    key: Array | None,
    nobs: ArrayLike | None,
    season: Request | None,
) -> CoreResult:
    fit = fit_without_season(lambda y: fit_linear(y, X, nobs, intercept, scores), y, season)
    return run(fit, options, bandwidth, key)
