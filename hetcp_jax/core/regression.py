"""The tests for a change in a regression. Only the residuals and the basis differ from the mean's."""

from typing import Any

import jax
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.adjustment import Request, fit_without_season, request_for
from hetcp_jax.core.models.linear import Function, common_float, fit_linear, fit_nonlinear, spread_bounds
from hetcp_jax.core.pipeline import CoreResult, run
from hetcp_jax.options import PROCESSES, Options, Window, check_count, choose, parse_options, warn_if_unused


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


def nonlinear_test(
    model: Function,
    y: ArrayLike,
    X: ArrayLike,
    params0: Any,
    method: str = "HCCM",
    *,
    bounds: tuple[Any, Any] | None = None,
    process: str = "residuals",
    max_steps: int = 200,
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
    """Test the null hypothesis that the parameters of y_i = model(X_i, params) + u_i are constant.

    The result's `params` is a tree like `params0`, differentiated implicitly. See
    `hetcp_jax.nonlinear_test` for the options and `mean_test` for what is traced.

    The statistics are those of `mean_test`, for S_k = Σ_(i ≤ k) (y_i - model(X_i, b)) at the fit b.

    References:
        Górecki, Horváth and Kokoszka (2018), Change point detection in heteroscedastic time series.

    Examples:
        >>> X, noise = jax.random.normal(jax.random.key(0), (2, 400))
        >>> y = (jax.numpy.exp(X) + noise).at[200:].add(1.0)
        >>> result = nonlinear_test(lambda x, b: b[0] + b[1] ** x, y, X, [0.0, 2.0], "HUCM")
        >>> bool(result.pvalue < 0.001)
        True
    """
    options, bandwidth = parse_options(method, lrv, bandwidth, solver, terms, draws)
    warn_if_unused([options.method], options.lrv, options.rule or bandwidth)
    static = (
        model,
        choose("process", process, PROCESSES) == "scores",
        check_count("max_steps", max_steps),
        options,
    )
    y, X = common_float(y, X)
    request = request_for(season, options, y, times)
    return _nonlinear_test(
        *static, y, X, params0, spread_bounds(bounds, params0), bandwidth, key, nobs, request
    )


@jax.jit(static_argnames=("model", "scores", "max_steps", "options"))
def _nonlinear_test(
    model: Function,
    scores: bool,
    max_steps: int,
    options: Options,
    y: Array,
    X: Array,
    params0: Any,
    bounds: tuple[Any, Any],
    bandwidth: ArrayLike | None,
    key: Array | None,
    nobs: ArrayLike | None,
    season: Request | None,
) -> CoreResult:
    fit = fit_without_season(
        lambda y: fit_nonlinear(model, y, X, params0, bounds, nobs, scores, max_steps), y, season
    )
    return run(fit, options, bandwidth, key)
