"""Stationary error processes with mean zero, as pure functions of a key.

Each takes a key and a length, and returns one series. They work under `jit` and `vmap`, and a series is a
smooth function of the process's parameters. Parameters outside the stationary region raise `ValueError`, or
give NaN when they are traced.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

# Enough for a persistence of 0.96.
BURN_IN = 256
# What may be left of the start after the burn-in: far below the sampling error of any study.
_REMAINDER = 1e-4
# Reached at a persistence of 0.9999. A longer burn-in would dwarf the sample, so a design must ask for it.
_LONGEST_BURN_IN = 2**17


def check_df(df: Any) -> None:
    """Refuse degrees of freedom that define no distribution."""
    if _known(df) and not 0 < df < math.inf:
        raise ValueError(f"df must be a positive, finite number, not {df}")


def check_arma(ar: Any, ma: Any) -> None:
    """Refuse coefficients that give an explosive process or a random walk."""
    if not _known(ar, ma):
        return
    for name, values in {"ar": ar, "ma": ma}.items():
        if np.ndim(values) > 1 or not np.isfinite(values).all():
            raise ValueError(f"{name} must be a finite number or a list of them, not {values}")
    # The roots of an exact unit root process come out a rounding error away from 1.
    if (root := ar_persistence(ar)) > 1 - 1e-10:
        raise ValueError(
            f"ar = {np.asarray(ar).tolist()} is explosive or has a unit root: its largest inverse root has "
            f"modulus {root:.4g}; choose coefficients that bring it below 1"
        )


def check_garch(omega: Any, alpha: Any, beta: Any) -> None:
    """Refuse parameters for which the variance is not positive and finite."""
    if _known(omega) and not 0 < omega < math.inf:
        raise ValueError(f"omega must be a positive, finite number, not {omega}")
    if not _known(alpha, beta):
        return
    if not (alpha >= 0 and beta >= 0):
        raise ValueError(f"alpha and beta must be 0 or more, not {alpha} and {beta}")
    if alpha + beta >= 1:
        raise ValueError(
            f"alpha + beta = {alpha} + {beta} is explosive: the variance grows without bound; "
            "choose values whose sum is below 1"
        )


def ar_persistence(ar: Any) -> float:
    """The rate at which an autoregression forgets: the largest modulus of its inverse roots."""
    return float(abs(np.roots([1.0, *-np.atleast_1d(np.asarray(ar, float))])).max(initial=0.0))


def burn_in_for(persistence: float) -> int:
    """A burn-in that outlasts `persistence`; a power of two, so that similar processes share a program."""
    steps = BURN_IN
    while persistence**steps > _REMAINDER:
        steps *= 2
        if steps > _LONGEST_BURN_IN:
            raise ValueError(
                f"a persistence of {persistence:.10g} needs more than {_LONGEST_BURN_IN:,} steps to reach "
                "stationarity; lower it, or set burn_in yourself"
            )
    return steps


def _known(*values: Any) -> bool:
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


# g falls like exp(-|x|/2), so the ends cut off about 1e-8; the spacing gives an error of the same order.
_GRID, _SPACING = np.linspace(-36.0, 36.0, 192, retstep=True)
# The expectation over z uses an even grid in log|z|, which stays accurate when beta = 0 puts a kink at z = 0.
_SHOCKS = np.exp(np.linspace(-16.0, 2.2, 80))
_WEIGHTS = _SHOCKS * np.exp(-(_SHOCKS**2) / 2)


@jax.jit
def mean_absolute_return(omega: Array, alpha: Array, beta: Array) -> Array:
    """E|R| = sqrt(omega/c) E sqrt(V) E|z| for a stationary GARCH(1,1) process, which has no closed form.

    Divided by its mean, the conditional variance obeys V = c + A V' in law, with A = alpha z^2 + beta and
    c = 1 - alpha - beta. Put g(x) = (1 - E exp(-sV)) / sqrt(s) at s = exp(x). Then

        g(x) = (1 - exp(-cs)) / sqrt(s) + exp(-cs) E[sqrt(A) g(x + log A)],
        E sqrt(V) = (integral of g) / (2 sqrt(pi)).

    g is analytic and decays on both sides, so sinc interpolation on an even grid turns the first line into a
    small linear system. The answer needs no random numbers, and is smooth in the parameters.
    """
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


def normal(key: Array, n: int, *, dtype: DTypeLike = float) -> Array:
    """Independent standard normal values.

    Examples:
        >>> round(float(normal(jax.random.key(0), 10_000).var()), 1)
        1.0
    """
    return jax.random.normal(key, (n,), dtype)


def student_t(key: Array, n: int, df: ArrayLike, *, dtype: DTypeLike = float) -> Array:
    """Independent values of Student's t, with variance df/(df - 2) where that exists.

    Bailey's polar form, sqrt(df (exp(2E/df) - 1)) cos(2 pi U) with E exponential and U uniform, needs no
    rejection loop, so it is fast and smooth in `df`.

    Examples:
        >>> bool(1.15 < student_t(jax.random.key(0), 10_000, df=10).var() < 1.35)
        True
    """
    check_df(df)
    df = jnp.asarray(df, dtype)
    radius_key, angle_key = jax.random.split(key)
    radius = jax.random.exponential(radius_key, (n,), dtype)
    # A radius of exactly zero, which float32 draws now and then, would have no gradient.
    radius = jnp.maximum(radius, jnp.finfo(radius.dtype).eps)
    angle = 2 * jnp.pi * jax.random.uniform(angle_key, (n,), dtype)
    return jnp.where(df > 0, jnp.sqrt(df * jnp.expm1(2 * radius / df)) * jnp.cos(angle), jnp.nan)


def arma(
    key: Array,
    n: int,
    ar: ArrayLike | tuple[float, ...] = (),
    ma: ArrayLike | tuple[float, ...] = (),
    df: ArrayLike | None = None,
    *,
    burn_in: int | None = None,
    dtype: DTypeLike = float,
) -> Array:
    """The process y_i = ar_1 y_(i-1) + ... + e_i + ma_1 e_(i-1) + ...

    The innovations e are standard normal, or Student's t if `df` is given. The first values get the
    stationary covariance, which for normal innovations is the exact stationary law. With t innovations the
    shape of the law needs time to settle as well, so `burn_in` then defaults to 256 instead of 0.

    Examples:
        >>> y = arma(jax.random.key(0), 10_000, ar=0.5)
        >>> round(float(np.corrcoef(y[1:], y[:-1])[0, 1]), 1)
        0.5
    """
    check_arma(ar, ma)
    ar, ma = jnp.atleast_1d(jnp.asarray(ar, dtype)), jnp.atleast_1d(jnp.asarray(ma, dtype))
    if burn_in is None:
        burn_in = 0 if df is None else BURN_IN
    size = ar.size + ma.size + burn_in + n
    shocks = normal(key, size, dtype=dtype) if df is None else student_t(key, size, df, dtype=dtype)
    series = _autoregression(shocks, ar) if ar.size else shocks
    return series[-n:] + sum(ma[lag - 1] * series[-n - lag : -lag] for lag in range(1, ma.size + 1))


def garch(
    key: Array,
    n: int,
    omega: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    *,
    burn_in: int = BURN_IN,
    dtype: DTypeLike = float,
) -> Array:
    """Gaussian GARCH(1,1): R_i = s_i z_i with s_i^2 = omega + alpha R_(i-1)^2 + beta s_(i-1)^2.

    The stationary law has no closed form. The recursion starts at the stationary variance, `burn_in` steps
    early, and forgets that start at least as fast as (alpha + beta)^burn_in.

    Examples:
        >>> bool(0.9 < garch(jax.random.key(0), 10_000, omega=0.3, alpha=0.2, beta=0.5).var() < 1.1)
        True
    """
    check_garch(omega, alpha, beta)
    omega, alpha, beta = (jnp.asarray(value, dtype) for value in (omega, alpha, beta))
    shocks = normal(key, burn_in + n, dtype=dtype)

    def advance(variance: Array, growth: Array) -> tuple[Array, Array]:
        return omega + growth * variance, variance

    # Adding zero gives the carry the batch and device axes of the draws.
    start = omega / (1 - alpha - beta) + 0 * shocks[0]
    _, variances = jax.lax.scan(advance, start, alpha * shocks**2 + beta)
    stationary = (omega > 0) & (alpha >= 0) & (beta >= 0) & (alpha + beta < 1)
    return jnp.where(stationary, jnp.sqrt(variances[burn_in:]) * shocks[burn_in:], jnp.nan)


def abs_garch(
    key: Array,
    n: int,
    omega: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    *,
    burn_in: int = BURN_IN,
    dtype: DTypeLike = float,
) -> Array:
    """|R| - E|R| for the process R of `garch`: skewed, autocorrelated, and centred at the population mean.

    Examples:
        >>> bool(abs(abs_garch(jax.random.key(0), 10_000, 0.3, 0.2, 0.5).mean()) < 0.05)
        True
    """
    returns = garch(key, n, omega, alpha, beta, burn_in=burn_in, dtype=dtype)
    return jnp.abs(returns) - mean_absolute_return(*(jnp.asarray(v, dtype) for v in (omega, alpha, beta)))


def squared_garch(
    key: Array,
    n: int,
    omega: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    *,
    burn_in: int = BURN_IN,
    dtype: DTypeLike = float,
) -> Array:
    """R^2 - E R^2 for the process R of `garch`.

    Examples:
        >>> bool(abs(squared_garch(jax.random.key(0), 10_000, 0.3, 0.2, 0.5).mean()) < 0.1)
        True
    """
    returns = garch(key, n, omega, alpha, beta, burn_in=burn_in, dtype=dtype)
    return returns**2 - jnp.asarray(omega / (1 - alpha - beta), dtype)


def _autoregression(shocks: Array, ar: Array) -> Array:
    """Run the recursion, spending the first len(ar) shocks on a stationary start."""

    def advance(past: Array, shock: Array) -> tuple[Array, Array]:
        value = shock + jnp.sum(ar * past)
        return jnp.concatenate([value[None], past[:-1]]), value

    start = jnp.sum(_stationary_factor(ar) * shocks[: ar.size], axis=-1)
    return jax.lax.scan(advance, start, shocks[ar.size :])[1]


def _stationary_factor(ar: Array) -> Array:
    """The Cholesky factor of the covariance of len(ar) neighbours, from the Yule-Walker equations."""
    lags = np.arange(ar.size + 1)
    distance = abs(lags[:, None] - lags)
    identity = jnp.eye(lags.size, dtype=ar.dtype)
    equations = identity.at[lags[:, None], distance[:, 1:]].add(-ar)
    autocovariances = jnp.linalg.solve(equations, identity[0])
    # With one more row than is needed, the matrix is positive definite only for a stationary process.
    return jnp.linalg.cholesky(autocovariances[distance])[:-1, :-1]
