"""The quantiles of a weighted sum of chi-square variables. `chi2` has its tail, and defines K."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.laws.chi2 import EXACT, Rule, log_tail, over_laws
from hetcp_jax.core.laws.normal import normal_score

_SCORE_STEPS, _MOST_TURNS = 16, 40


class _Secant(NamedTuple):
    logit: Array
    last: Array
    miss: Array  # of the score, at `last`
    low: Array  # a bracket, which is halved where a step would leave it
    high: Array
    turn: Array
    done: Array


def _at_saddle(logit: Array, weights: Array, df: Array) -> tuple[Array, Array]:
    """The q whose saddle point lies so far from one singularity of K to the other, and its rough score."""
    up, down = jnp.maximum(weights.max(), 0), jnp.maximum(-weights.min(), 0)
    high, low = jax.nn.sigmoid(logit), jax.nn.sigmoid(-logit)
    tilts = (up * high + down * low) / ((up - weights) * high + (down + weights) * low)
    deviance = jnp.sum(df * (tilts - 1 - jnp.log(tilts)))
    return jnp.sum(df * weights * tilts), jnp.sign(logit) * jnp.sqrt(jnp.maximum(deviance, 0))


def _solve_tail(log_p: Array, weights: Array, df: Array, log_sf: Callable[[Array], Array]) -> Array:
    """For a tail of at most one half, and weights of which the largest in size is about 1.

    The saddle point's normal score is cheap to invert, and differs from the true one by a gap that moves
    slowly. So secant steps on the score need about five tails, where bisection on q needs fifty.
    """
    info, wanted = jnp.finfo(log_p.dtype), normal_score(log_p)
    reach, tolerance = np.asarray(-0.98 * np.log(info.tiny), log_p.dtype), info.eps**0.5

    def logit_for(score: Array) -> Array:
        def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            middle, step = state
            return middle + jnp.where(_at_saddle(middle, weights, df)[1] < score, step, -step), step / 2

        return jax.lax.fori_loop(0, _SCORE_STEPS, halve, (0 * score, 0 * score + reach / 2))[0]

    def improve(state: _Secant) -> _Secant:
        now = state.logit
        miss = normal_score(log_sf(_at_saddle(now, weights, df)[0])) - wanted
        low, high = jnp.where(miss < 0, now, state.low), jnp.where(miss < 0, state.high, now)
        then = now - miss * jnp.where(
            state.turn == 0, above - below, (now - state.last) / (miss - state.miss)
        )
        close = jnp.abs(miss) < tolerance * (1 + wanted)
        then = jnp.where((low <= then) & (then <= high), then, jnp.where(close, now, (low + high) / 2))
        done = close | (high - low < tolerance) | (state.turn >= _MOST_TURNS)
        return _Secant(then, now, miss, low, high, state.turn + 1, done | jnp.isnan(wanted + weights.sum()))

    # The gap is under 1, which gives a bracket.
    low, below, start, above, high = jax.vmap(logit_for)(
        wanted + jnp.array([-2, -0.5, 0, 0.5, 2], wanted.dtype)
    )
    state = _Secant(start, start, start, low, high, jnp.int32(0), jnp.bool_(False))
    return _at_saddle(jax.lax.while_loop(lambda state: ~state.done, improve, state).logit, weights, df)[0]


def inverse_tail(log_p: Array, weights: Array, rule: Rule, block: tuple[Array, Array] | None = None) -> Array:
    """The q at which `log_tail` equals `log_p`, differentiated implicitly."""

    def solve(_: object, start: Array) -> Array:
        target, own, (weight, df) = jax.lax.stop_gradient(
            (log_p, weights, block or (weights[:0], weights[:0]))
        )
        every, dfs = jnp.append(own, weight), jnp.append(jnp.ones_like(own), df)
        size, flip = jnp.abs(every).max(), target > math.log(0.5)
        # A power of two, so that the largest weight less itself is zero however the compiler divides.
        unit = jnp.ldexp(jnp.where(flip, -1, 1).astype(size.dtype), jnp.frexp(size)[1])
        target = jnp.where(flip, jnp.log(-jnp.expm1(target)), target)
        scaled = block and (weight / unit, df)
        usable = jnp.where(jnp.isfinite(target) & (size > 0), target, jnp.nan)
        q = _solve_tail(usable, every / unit, dfs, lambda q: log_tail(q, own / unit, rule, scaled))
        return jnp.where(jnp.isfinite(target), jnp.where(size == 0, 0, unit * q), jnp.nan)

    def solve_tangent(linear: Callable[[Array], Array], value: Array) -> Array:
        return value / linear(jnp.ones_like(value))

    start = jnp.zeros_like(log_p)
    return jax.lax.custom_root(
        lambda q: log_tail(q, weights, rule, block) - log_p, start, solve, solve_tangent
    )


@jax.jit
def weighted_chi2_quantile(p: ArrayLike, weights: ArrayLike) -> Array:
    """The q with P(Σ w_j χ²₁ ≤ q) = p, for p strictly between 0 and 1.

    Examples:
        >>> round(float(weighted_chi2_quantile(0.95, jnp.ones(2))), 2)
        5.99
    """
    return over_laws(lambda p, weights: inverse_tail(jnp.log1p(-p), weights, EXACT), p, weights)


@jax.jit
def weighted_chi2_isf(alpha: ArrayLike, weights: ArrayLike) -> Array:
    """The q with P(Σ w_j χ²₁ > q) = alpha: the critical value, accurate however small alpha is.

    Examples:
        >>> round(float(weighted_chi2_isf(0.05, jnp.ones(2))), 2)
        5.99
    """
    return over_laws(lambda alpha, weights: inverse_tail(jnp.log(alpha), weights, EXACT), alpha, weights)
