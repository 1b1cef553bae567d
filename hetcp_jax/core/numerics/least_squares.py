"""Nonlinear least squares within bounds, differentiated implicitly.

The directions are Levenberg and Marquardt's, and optax searches along them. Steps are taken in units in
which each column of the Jacobian has length one, so the scales of the parameters do not matter.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from hetcp_jax.core.numerics.arrays import attached_if, matmul, outer
from hetcp_jax.core.numerics.linalg import constant_inverse

Residuals = Callable[[Array], Array]
Bounds = tuple[Array, Array]

_FIRST_DAMPING = 1e-2
# A full step divides the damping by this, and a shortened one multiplies it.
_DAMPING_FACTOR = 5.0
_MOST_HALVINGS = 30
# The search ends when the gain that is left is within this many rounding errors of the loss.
_STALL = 64
_NEWTON_STEPS = 3


class Solution(NamedTuple):
    params: Array
    converged: Array  # to a point where the loss is flat
    curved: Array  # and rises in every direction that is free


class _Linearized(NamedTuple):
    """The Gauss-Newton model of the loss. A parameter held by a bound has unit 0, so it stays put."""

    gradient: Array
    units: Array
    gram: Array

    def solve(self, gradient: Array, damping: Array | float) -> Array:
        identity = jnp.eye(len(self.units), dtype=self.units.dtype)
        least = len(self.units) * _STALL * jnp.finfo(self.units.dtype).eps
        inverse = constant_inverse(self.gram + (damping + least) * identity)
        return self.units * matmul(inverse, self.units * gradient)


def _linearize(residuals: Residuals, params: Array, bounds: Bounds) -> tuple[_Linearized, Array]:
    errors, jacobian = residuals(params), jax.jacfwd(residuals)(params).T
    gradient = matmul(jacobian, errors)
    held = ((params <= bounds[0]) & (gradient > 0)) | ((params >= bounds[1]) & (gradient < 0))
    largest = jnp.abs(jacobian).max(-1)
    units = jnp.where(
        held | (largest == 0), 0, 1 / largest / jnp.linalg.norm(jacobian / largest[:, None], axis=-1)
    )
    columns = units[:, None] * jacobian
    return _Linearized(gradient, units, matmul(columns, columns.T)), errors


def _search(
    residuals: Residuals, start: Array, bounds: Bounds, size: Array, max_steps: int
) -> tuple[Array, Array]:
    """Descend until the loss cannot tell the parameters from the best, and say whether it got there."""
    optimizer = optax.scale_by_backtracking_linesearch(_MOST_HALVINGS, decrease_factor=0.5)
    eps = jnp.finfo(start.dtype).eps

    def loss(params: Array) -> Array:
        value = jnp.sum(residuals(optax.projections.projection_box(params, *bounds)) ** 2) / 2
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        params, damping, count, _ = carry
        model, errors = _linearize(residuals, params, bounds)
        norm = jnp.linalg.norm(errors)
        gain = matmul(model.gradient, model.solve(model.gradient, 0.0))
        done = jnp.isfinite(norm) & (gain <= _STALL * eps * norm * (norm + size))
        update, state = optimizer.update(
            -model.solve(model.gradient, damping),
            optimizer.init(params),
            params,
            value=norm**2 / 2,
            grad=model.gradient,
            value_fn=loss,
        )
        moved = optax.projections.projection_box(optax.apply_updates(params, update), *bounds)
        full = state.learning_rate == 1
        damping = jnp.where(full, damping / _DAMPING_FACTOR, jnp.maximum(damping, eps**0.5) * _DAMPING_FACTOR)
        hopeless = ~jnp.isfinite(gain + norm)
        return (
            jnp.where(done | hopeless, params, moved),
            damping,
            jnp.where(hopeless, max_steps, count) + 1,
            done,
        )

    first = (start, jnp.asarray(_FIRST_DAMPING, start.dtype), jnp.int32(0), jnp.asarray(False))
    params, *_, done = jax.lax.while_loop(lambda carry: ~carry[-1] & (carry[-2] <= max_steps), step, first)
    return params, done


def least_squares(
    residuals: Callable[[Array, Any], Array],
    data: Any,
    start: Array,
    bounds: Bounds,
    size: Array,
    max_steps: int,
) -> Solution:
    """Minimise the sum of the squares of `residuals(params, data)`.

    `size` is the length of the vector of observations, which sets the rounding error of the residuals.
    """
    stop = jax.lax.stop_gradient

    def fixed(params: Array) -> Array:
        return residuals(params, stop(data))

    params, converged = stop(
        _search(fixed, stop(jnp.clip(start, *bounds)), stop(bounds), stop(size), max_steps)
    )

    def slope(params: Array, data: Any) -> Array:
        return jax.grad(lambda params: jnp.sum(residuals(params, data) ** 2) / 2)(params)

    units = stop(_linearize(fixed, params, bounds)[0].units)
    hessian = jax.jacfwd(slope)(params, stop(data)) * outer(units, units)
    inverse = constant_inverse(hessian + jnp.diag(units == 0).astype(units.dtype))
    curved = converged & jnp.isfinite(inverse).all()

    # Newton steps reach full precision, which comparing losses cannot. The derivative of the last one, taken
    # from a fixed point, is that of the implicit function theorem.
    def newton(params: Array, data: Any) -> Array:
        step = units * matmul(jnp.where(curved, inverse, 0), units * slope(params, data))
        moved = params - jnp.where(curved, step, 0)
        return jnp.where(moved <= bounds[0], bounds[0], jnp.where(moved >= bounds[1], bounds[1], moved))

    params = stop(jax.lax.fori_loop(0, _NEWTON_STEPS, lambda _, params: newton(params, stop(data)), params))
    return Solution(newton(params, attached_if(curved, data)), converged, curved)
