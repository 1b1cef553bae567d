"""The mean absolute value of a stationary GARCH(1,1) process, which has no closed form.

Divided by its mean, the conditional variance obeys V = c + A V' in law, with A = alpha z^2 + beta and
c = 1 - alpha - beta. Put g(x) = (1 - E exp(-sV)) / sqrt(s) at s = exp(x). Then

    g(x) = (1 - exp(-cs)) / sqrt(s) + exp(-cs) E[sqrt(A) g(x + log A)],
    E sqrt(V) = (integral of g) / (2 sqrt(pi)).

g is analytic and decays on both sides, so sinc interpolation on an even grid turns the first line into a
small linear system. The answer needs no random numbers, and is smooth in the parameters.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# g falls like exp(-|x|/2), so the ends cut off about 1e-8; the spacing gives an error of the same order.
_GRID, _SPACING = np.linspace(-36.0, 36.0, 192, retstep=True)
# The expectation over z uses an even grid in log|z|, which stays accurate when beta = 0 puts a kink at z = 0.
_SHOCKS = np.exp(np.linspace(-16.0, 2.2, 80))
_WEIGHTS = _SHOCKS * np.exp(-(_SHOCKS**2) / 2)


@jax.jit
def mean_absolute_return(omega: Array, alpha: Array, beta: Array) -> Array:
    """E|R| = sqrt(omega/c) E sqrt(V) E|z|."""
    s, shocks, weights = (jnp.asarray(a, omega.dtype) for a in (np.exp(_GRID), _SHOCKS, _WEIGHTS))
    constant = 1 - alpha - beta
    # The floor matters only for alpha = beta = 0, where the logarithm would be infinite.
    growth = jnp.maximum(alpha * shocks**2 + beta, 1e-20)

    points = jnp.arange(_GRID.size)
    offsets = jnp.arange(1 - _GRID.size, _GRID.size, dtype=omega.dtype)
    shifts = jnp.sinc(offsets[:, None] + jnp.log(growth) / float(_SPACING))
    diagonals = jnp.sum(shifts * weights * jnp.sqrt(growth), axis=1) / weights.sum()
    expectation = diagonals[points[:, None] - points + _GRID.size - 1]

    system = jnp.eye(_GRID.size, dtype=omega.dtype) - jnp.exp(-constant * s)[:, None] * expectation
    g = jnp.linalg.solve(system, -jnp.expm1(-constant * s) / jnp.sqrt(s))
    return jnp.sqrt(omega / constant) * g.sum() * float(_SPACING / (np.pi * np.sqrt(2)))
