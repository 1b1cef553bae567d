"""The null model of a nonlinear regression: the linear one, with the Jacobian as regressors."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from hetcp_jax.core.models.fit import Fit, normalize
from hetcp_jax.core.models.linear import checked_inputs, fit_columns
from hetcp_jax.core.numerics.arrays import attached_if, masked, positions
from hetcp_jax.core.status import Status, first_failure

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
