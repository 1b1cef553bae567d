"""The test for a change in a nonlinear regression: the linear test, with the Jacobian as regressors."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from hetcp_jax.core._arrays import attached_if, masked, positions
from hetcp_jax.core.fit import Fit, normalize
from hetcp_jax.core.pipeline import CoreResult, run
from hetcp_jax.core.regression import checked_inputs, common_float, fit_columns
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.options import PROCESSES, Options, Window, check_count, choose, parse_options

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
    from hetcp_jax.core.least_squares import least_squares  # importing optax takes a while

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
    return fit._replace(scale=fit.scale * unit, status=status, params=unravel(flat))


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
) -> CoreResult:
    """Test the null hypothesis that the parameters of y_i = model(X_i, params) + u_i are constant.

    The result's `params` is a tree like `params0`, differentiated implicitly. See
    `hetcp_jax.nonlinear_test` for the options and `mean_test` for what is traced.
    """
    options, bandwidth = parse_options(method, lrv, bandwidth, solver, terms, draws)
    static = (
        model,
        choose("process", process, PROCESSES) == "scores",
        check_count("max_steps", max_steps),
        options,
    )
    return _nonlinear_test(
        *static, *common_float(y, X), params0, spread_bounds(bounds, params0), bandwidth, key, nobs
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
) -> CoreResult:
    return run(fit_nonlinear(model, y, X, params0, bounds, nobs, scores, max_steps), options, bandwidth, key)
