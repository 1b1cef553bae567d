"""Did the coefficients of a linear regression change, and when?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jax import Array

from hetcp_jax.api.runner import run_test, settings
from hetcp_jax.api.segment import segment_batch
from hetcp_jax.core.models.fit import Fit
from hetcp_jax.core.models.linear import fit_linear
from hetcp_jax.core.models.season import check_cycles
from hetcp_jax.core.regression_segmentation import check_size, is_correlated
from hetcp_jax.core.segmentation import SegmentOptions
from hetcp_jax.inputs.failures import refuse_early
from hetcp_jax.inputs.series import as_batch
from hetcp_jax.inputs.terms import Terms
from hetcp_jax.inputs.timed import Clocks
from hetcp_jax.options import PROCESSES, MinChange, Window, check_probability, choose
from hetcp_jax.problems.regimes import RegimeProblem
from hetcp_jax.problems.testing import Problem
from hetcp_jax.results.regimes import RegressionSegmentation
from hetcp_jax.results.regression import RegressionResult
from hetcp_jax.runtime.progress import Progress


@dataclass(frozen=True)
class LinearModel:
    intercept: bool
    scores: bool

    def fit(self, inputs: dict[str, Array], n: Array, start: Any) -> Fit:
        return fit_linear(inputs["y"], inputs["X"], n, self.intercept, self.scores, inputs["origin"])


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
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    dtype: Any = None,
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
            Rows with times are matched by them, and others as y was given.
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
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=200)
        >>> y = 2 * X + 3.0 * (np.arange(200) >= 120) + rng.normal(size=200)
        >>> result = regression_test(y, X)
        >>> bool(result.pvalue < 0.01), result.param_names[0]
        (True, 'intercept')
    """
    checked = settings(method, lrv, bandwidth, solver, terms, draws, seed, dtype)
    process = choose("process", process, PROCESSES)
    batch = as_batch(y, axis, dim, by)
    linear, scores = Terms.of(X, batch, intercept), process == "scores"
    data, model = linear.observations(nan_policy), LinearModel(linear.intercept, scores)
    channels = len(linear.names) if scores else 1
    problem = Problem(data, model, **checked, chunk_size=chunk_size, channels=channels)
    fields = run_test(problem, season, alpha, progress)
    fields["params"] = params = fields["params"][..., linear.order] / linear.factors
    return RegressionResult(
        **fields,
        process=process,
        param_names=linear.names,
        _estimates=params.reshape(batch.count, -1),
        _terms=linear,
    )


def regression_segment(
    y: Any,
    X: Any,
    alpha: float = 0.05,
    *,
    intercept: bool = True,
    season: str | float | Sequence[float] | None = "auto",
    noise: str = "correlated",
    axis: int = -1,
    dim: str | None = None,
    by: str | Sequence[str] | None = None,
    nan_policy: str = "omit",
    progress: bool | Progress | None = None,
    chunk_size: int | None = None,
) -> RegressionSegmentation:
    """Test the null hypothesis that the coefficients of a regression are constant, and find all changes.

    The model is

        y(t) = X(t) β of the regime + season(t) + outlier(t) + σ(t) e(t)

    with stationary noise e and a moving scale σ. It is searched as `segment` searches a series. Any number of
    the coefficients may move at a change. A regime has at least two more values than there are coefficients.

    Args:
        y: One response or a batch, as for `mean_test`.
        X: The regressors, as for `regression_test`; with the intercept, at most 32.
        alpha: The chance of any false change in a regression is at most about this.
        intercept: Whether to add one, which then comes first in `params`.
        season: "auto", None, or periods, as for `segment`. It is found in the residuals of one fit.
        noise: "correlated", or "independent" if you know that. Its variance may move in any case.

    The other arguments are those of `segment`.

    Examples:
        >>> import numpy as np
        >>> rng = np.random.default_rng(0)
        >>> x = rng.normal(size=120)
        >>> found = regression_segment(np.repeat([5, -5, 5], 40) * x + rng.normal(size=120), x)
        >>> int(found.nchanges), found.params[:, 1].round().tolist()
        (2, [5.0, -5.0, 5.0])
    """
    noise = "correlated" if is_correlated(noise) else "independent"
    options = SegmentOptions.of(check_probability("alpha", alpha), season, False, noise, "mean")
    batch = as_batch(y, axis, dim, by)
    terms = Terms.of(X, batch, intercept)
    if not terms.varying:
        raise ValueError("X has no regressor that varies; for changes in the level alone, use segment")
    check_size(len(terms.names))
    data = terms.observations(nan_policy)
    refuse_early(data)
    problem = RegimeProblem(Clocks(data), options, "regression", chunk_size, MinChange(), None, terms)
    check_cycles(options.periods, problem.clocks.spans.max())
    return segment_batch(RegressionSegmentation, problem, progress)
