"""The null model of a linear regression."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.models.fit import ROUNDING_ERRORS, Fit, check_series, data_status, normalize, or_stand_in
from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.spikes import untilted
from hetcp_jax.core.numerics.arrays import as_float, length, masked, matmul
from hetcp_jax.core.numerics.projection import negligible, orthogonalize
from hetcp_jax.core.statistics.cusum import center
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.options import MIN_NOBS


def least_nobs(parameters: int) -> int:
    """A regression needs as many degrees of freedom as the test for the mean."""
    return MIN_NOBS + parameters - 1


def fit_columns(y: Array, columns: Array, n: Array, status: Array, scores: bool, size: Array) -> Fit:
    """Least squares of `y` on the rows of `columns`. Residuals far below `size` are a perfect fit."""
    columns, units = jax.vmap(normalize)(columns)
    q, transform, dependent = orthogonalize(columns, n)
    residuals, overlap = y, jnp.zeros(len(q), n.dtype)
    for _ in range(2):
        step = matmul(q, residuals) / n
        residuals, overlap = residuals - matmul(step, q), overlap + step
    status = first_failure(
        (status != Status.OK, status),
        (dependent.any(), Status.COLLINEAR),
        (jnp.abs(residuals).max() <= negligible(n.dtype) * size, Status.PERFECT_FIT),
    )
    residuals, scale = normalize(or_stand_in(residuals, status, n))
    # The stand-in for a dependent row keeps its channel from being identically zero.
    q = jnp.where(dependent[:, None], masked(jnp.ones_like(q), n), q)
    influence = transform.T / units[:, None]
    contrasts = jnp.eye(len(q), dtype=n.dtype) if scores else None
    return Fit(Sample(residuals, n, q, contrasts), scale, status, matmul(influence, overlap), influence)


def checked_inputs(
    y: Array, X: Array, parameters: int, nobs: ArrayLike | None
) -> tuple[Array, Array, Array, Array]:
    """(y, X with time last, n, status), with harmless values in place of bad data."""
    check_series("y", y)
    if X.ndim == 0 or len(X) != len(y):
        raise ValueError(f"y has {len(y)} values but X has shape {X.shape}; X needs one row per value")
    if parameters == 0:
        raise ValueError("the model has no parameters to fit; use mean_test on the errors instead")
    if len(y) < least_nobs(parameters):
        raise ValueError(
            f"{len(y)} rows are too few for {parameters} parameters; "
            f"at least {least_nobs(parameters)} are needed"
        )
    n = length(y, nobs)
    X = masked(jnp.moveaxis(X, 0, -1), n)
    own = data_status(y, n)
    status = first_failure(
        (n < least_nobs(parameters), Status.TOO_SHORT),
        (own != Status.OK, own),
        (jnp.isnan(X).any(), Status.MISSING),
        (jnp.isinf(X).any(), Status.INFINITE),
    )
    n = jnp.clip(n, least_nobs(parameters), y.size)
    return or_stand_in(y, status, n), jnp.where(jnp.isfinite(X), X, 0), n, status


def as_columns(X: Array) -> Array:
    if X.ndim not in (1, 2):
        raise ValueError(f"X must have a row per observation and a column per regressor, not shape {X.shape}")
    return X[:, None] if X.ndim == 1 else X


def fit_linear(
    y: Array, X: Array, nobs: ArrayLike | None, intercept: bool, scores: bool, origin: Array | None = None
) -> Fit:
    """Fit y = X β, with an intercept as the first coefficient if asked.

    `origin` holds what the caller has already subtracted from y and from each column.
    """
    X = as_columns(X)
    y, columns, n, status = checked_inputs(y, X, X.shape[1] + intercept, nobs)
    if not intercept:
        return fit_columns(y, columns, n, status, scores, jnp.abs(y).max())
    # Centring first keeps a large offset, such as a calendar year, from costing precision.
    both = jnp.concatenate([y[None], columns])
    means, centred = both.sum(-1) / n + (0 if origin is None else origin), center(both, nobs=n)
    design = centred.at[0].set(masked(jnp.ones_like(y), n))
    rounding = float(jnp.finfo(n.dtype if origin is None else "float64").eps) * jnp.abs(means[0])
    size = jnp.abs(centred[0]).max() + ROUNDING_ERRORS * rounding / negligible(n.dtype)
    fit = fit_columns(centred[0], design, n, status, scores, size)
    assert fit.influence is not None
    return fit._replace(
        params=fit.params.at[0].add(means[0] - matmul(means[1:], fit.params[1:])),
        influence=fit.influence.at[0].add(-matmul(means[1:], fit.influence[1:])),
    )


def robustly(fit: Fit) -> Fit:
    """With the residuals of a fit that no wild value has tilted. Those are no longer orthogonal to it."""
    residuals, n, regressors = fit.sample.residuals, fit.sample.n, fit.sample.regressors
    assert regressors is not None
    return fit._replace(sample=fit.sample._replace(residuals=untilted(residuals, regressors, n)))


def common_float(y: ArrayLike, X: ArrayLike) -> tuple[Array, Array]:
    """The response sets the precision."""
    y = as_float(y)
    return y, as_float(X).astype(y.dtype)
