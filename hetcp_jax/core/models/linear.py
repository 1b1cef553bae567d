"""The null model of a regression. A nonlinear one has its Jacobian as regressors."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from hetcp_jax.core.models.fit import (
    ROUNDING_ERRORS,
    Fit,
    Sample,
    check_series,
    data_status,
    normalize,
    or_stand_in,
)
from hetcp_jax.core.noise.spikes import untilted
from hetcp_jax.core.numerics.arrays import as_float, attached_if, length, masked, matmul, positions
from hetcp_jax.core.numerics.linalg import negligible, orthogonalize
from hetcp_jax.core.partial_sums import center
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


Function = Callable[[Any, Any], Any]


def spread_bounds(bounds: Any, params: Any) -> tuple[Any, Any]:
    """(lower, upper) as trees like `params`. A number stands for a whole subtree, and None for no bound."""
    if bounds is not None and not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise ValueError(f"bounds must be a pair (lower, upper), each shaped like params0, not {bounds!r}")

    def spread(side: Any, missing: float) -> Any:
        def fill(bound: Any, subtree: Any) -> Any:
            return jax.tree.map(lambda _: missing if bound is None else bound, subtree)

        if hasattr(params, "shape") and isinstance(side, tuple | list):
            return [missing if bound is None else bound for bound in side]
        if (
            isinstance(params, tuple | list)
            and not hasattr(params, "_fields")
            and isinstance(side, tuple | list)
        ):
            side = type(params)(side)
        try:
            return jax.tree.map(fill, side, params, is_leaf=lambda bound: bound is None)
        except ValueError:
            raise ValueError(f"the bound {side!r} is not a number, None, or shaped like params0") from None

    lower, upper = (None, None) if bounds is None else bounds
    return spread(lower, -jnp.inf), spread(upper, jnp.inf)


def _flat_like(tree: Any, params: Any, dtype: Any) -> Array:
    leaves = jax.tree.map(
        lambda like, leaf: jnp.broadcast_to(jnp.asarray(leaf, dtype), like.shape), params, tree
    )
    return ravel_pytree(leaves)[0]


def fit_nonlinear(
    model: Function,
    y: Array,
    X: Array,
    params0: Any,
    bounds: tuple[Any, Any],
    nobs: ArrayLike | None,
    scores: bool,
    max_steps: int,
) -> Fit:
    """Fit y_i = model(X_i, params) by least squares."""
    from hetcp_jax.core.numerics.least_squares import least_squares

    params0 = jax.tree.map(lambda leaf: jnp.asarray(leaf, y.dtype), params0)
    start, unravel = ravel_pytree(params0)
    lower, upper = (_flat_like(side, params0, y.dtype) for side in bounds)
    y, X, n, status = checked_inputs(y, X, start.size, nobs)
    # The model may be undefined at zero, so padding repeats the first row.
    X = jnp.moveaxis(jnp.where(jnp.broadcast_to(positions(y) <= n, X.shape), X, X[..., :1]), -1, 0)
    y, unit = normalize(y)

    def residuals(flat: Array, data: tuple[Array, Array]) -> Array:
        fitted = jnp.asarray(jax.vmap(model, (0, None))(data[1], unravel(flat)), y.dtype)
        if fitted.size != y.size:
            raise ValueError(
                f"model(x_i, params) must return one number, but returned shape {fitted.shape[1:]}"
            )
        return masked(data[0] - fitted.ravel() / unit, n)

    flat, converged, curved = least_squares(
        residuals, (y, X), start, (lower, upper), jnp.linalg.norm(y), max_steps
    )
    status = first_failure((status != Status.OK, status), (~converged, Status.NOT_CONVERGED))
    flat, data = attached_if((status == Status.OK) & curved, (flat, (y, X)))
    errors, columns = residuals(flat, data), -jax.jacfwd(residuals)(flat, data).T
    errors, columns = (jnp.where(jnp.isfinite(a), a, 0) for a in (errors, columns))
    # At an interior optimum this projection changes nothing. At a bound it keeps the test valid.
    fit = fit_columns(errors, columns, n, status, scores, jnp.ones_like(unit))
    status = first_failure((fit.status != Status.OK, fit.status), (~curved, Status.NOT_CONVERGED))
    assert fit.influence is not None
    return Fit(fit.sample, fit.scale * unit, status, unravel(flat), fit.influence / unit)
