"""Did the coefficients of a linear regression change?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from hetcp_jax.api.runner import run_test, settings
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.linear import fit_linear
from hetcp_jax.core.numerics.projection import negligible
from hetcp_jax.inputs.observations import Observations
from hetcp_jax.inputs.regressors import as_regressors, column_names
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.options import PROCESSES, Window, choose
from hetcp_jax.problems.testing import Problem
from hetcp_jax.results.result import RegressionResult
from hetcp_jax.runtime.progress import Progress


@dataclass(frozen=True)
class LinearModel:
    intercept: bool
    scores: bool

    def fit(self, inputs: dict[str, Array], n: Array, start: Any) -> Fit:
        return fit_linear(inputs["y"], inputs["X"], n, self.intercept, self.scores, inputs["origin"])


def _constant_column(X: np.ndarray) -> tuple[int, float] | None:
    """The position and value of the first column that is the same non-zero number everywhere."""
    if X.size == 0:
        return None
    high, low = np.fmax.reduce(X, (0, 1)), np.fmin.reduce(X, (0, 1))
    found = np.flatnonzero((high == low) & (high != 0) & np.isfinite(high) & ~np.isnan(X).any((0, 1)))
    return (int(found[0]), float(high[found[0]])) if found.size else None


def _check_rank(data: Observations, names: list[str], intercept: bool) -> None:
    """Name the first column of a shared X that depends on those before it."""
    assert data.X is not None
    X = data.X[0].astype(np.float64)
    X = X[np.isfinite(X).all(1)]
    if len(data.X) > 1 or len(X) < data.least_nobs or not names:
        return
    X = X - X[0] if intercept else X
    X = X / np.maximum(np.abs(X).max(0), np.finfo(float).tiny)
    X = X - X.mean(0) if intercept else X
    left = np.abs(np.diag(np.linalg.qr(X, "r")))
    dependent = left <= negligible(np.dtype(float)) * np.linalg.norm(X, axis=0)
    if dependent.any():
        others = "the intercept and the columns before it" if intercept else "the columns before it"
        raise ValueError(
            f"the regressors are collinear: column {names[dependent.argmax()]!r} is a combination of "
            f"{others}; drop it"
        )


def regression_test(
    y: Any,
    X: Any,
    method: str = "HCCM",
    *,
    process: str = "residuals",
    intercept: bool = True,
    season: str | float | Sequence[float] | None = "auto",
    lrv: str | Window = "auto",
    bandwidth: float | str | None = None,
    solver: str = "fast",
    terms: int = 50,
    draws: int = 10_000,
    seed: int = 0,
    axis: int = -1,
    dim: str | None = None,
    nan_policy: str = "omit",
    dtype: Any = "float64",
    alpha: float = 0.05,
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> RegressionResult:
    """Test the null hypothesis that the coefficients of y = X β + u are constant.

    The statistics are those of `mean_test`, for the partial sums of the least squares residuals:

        S_k = Σ_(i ≤ k) (y_i - X_i b)

    The null law allows for what the fit has taken out of them.

    Args:
        y: One response or a batch, as for `mean_test`.
        X: Regressors of shape (N,) or (N, p) for all responses, or (..., N, p) with one set for each.
            Trends and dummies are allowed. A time with a NaN in y or in X counts as missing.
        process: "residuals" is the paper's test, which sees changes in the level. "scores" watches each
            regressor times the residual, and also sees changes in slopes.
        intercept: Whether to add an intercept, which then comes first in `params`. None is added if X
            already has a constant column.

    The other arguments are those of `mean_test`. A season is found in the residuals and taken out of y, and
    the result is that of a second fit.

    References:
        Górecki, Horváth and Kokoszka (2018), Change point detection in heteroscedastic time series.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=200)
        >>> y = 2 * X + 3.0 * (np.arange(200) >= 120) + rng.normal(size=200)
        >>> result = regression_test(y, X)
        >>> bool(result.pvalue < 0.01), result.param_names[0]
        (True, 'intercept')
    """
    checked = settings(method, lrv, bandwidth, solver, terms, draws, seed, dtype)
    process = choose("process", process, PROCESSES)
    batch = as_batch(y, axis, dim)
    columns = as_regressors(np.empty((batch.lengths.max(), 0)) if X is None else X, batch)
    columns = columns[..., None] if columns.ndim == 2 else columns
    if columns.ndim != 3:
        raise ValueError(f"X must have a row per value and a column per regressor, not shape {np.shape(X)}")
    names = column_names(X, columns.shape[-1], batch)
    shown, varying = ["intercept"] * bool(intercept) + names, list(names)
    order, factors = np.arange(len(shown)), np.ones(len(shown))
    if constant := _constant_column(columns.astype(np.float64, copy=False)):
        # The user's own constant serves as the intercept, and keeps its name and place in `params`.
        at, value = constant
        intercept, shown, columns = True, names, np.delete(columns, at, -1)
        del varying[at]
        order, factors = (
            np.insert(np.arange(1, len(names)), at, 0),
            np.insert(np.ones(len(varying)), at, value),
        )
    if not shown:
        raise ValueError("the model has no parameters: X has no columns and intercept is False")
    scores = process == "scores"
    model = LinearModel(bool(intercept), scores)
    data = Observations(batch, nan_policy, columns, len(shown), "centre" if intercept else "scale")
    _check_rank(data, varying, intercept)
    problem = Problem(data, model, **checked, chunk_size=chunk_size, channels=len(shown) if scores else 1)
    fields = run_test(problem, season, alpha, progress)
    fields["params"] = params = fields["params"][..., order] / factors
    return RegressionResult(
        **fields,
        process=process,
        param_names=tuple(shown),
        _estimates=params.reshape(batch.count, -1),
        _order=order,
    )
