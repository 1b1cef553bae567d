"""The law of a weighted sum of chi-square variables: its tail, and simulation.

With K(z) = -½ Σ df_j log(1 - 2 z w_j), the tail is the integral of exp(K(z) - zq) / (2πiz) along any path
that rises through a point c between 0 and the first singularity. Through the saddle point the integrand
neither oscillates nor cancels, so the relative error does not grow in the tail, and taking exp(K(c) - cq)
out in front gives the logarithm without underflow. The path is a hyperbola with nodes evenly spaced in its
angle u; the midpoint rule then converges geometrically.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.numerics.arrays import as_float, matmul, outer
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.options import check_count

stop = jax.lax.stop_gradient


class Rule(NamedTuple):
    """Midpoint nodes, and whether to try both directions in which the path can bend."""

    nodes: int
    step: float
    both_ways: bool


# Reaches far enough for two weights at q = 0, where the integrand decays only like 1/|z|².
EXACT = Rule(160, 0.125, True)
# For the tests' own laws, with a few dozen weights of falling size. Gradients need this many nodes.
QUICK = Rule(40, 0.19, False)

_SADDLE_GRID = 12
# Once the integrand has fallen this far below its peak, the rest of the path adds nothing.
_LOG_NEGLIGIBLE = -40.0


def _saddle(q: Array, weights: Array, slack: Array, df: Array) -> Array:
    """The logit of the c in (0, 1) that solves K'(c) = q + 1/c, where `slack` is 1 - `weights`.

    In logits both c and 1 - c keep their precision. Two grid searches and an interpolation are enough,
    because the integral does not depend on c; they need no loop and are continuous in the inputs.
    """
    total = df.sum()
    low = jnp.log(jnp.maximum(1 / (2 * total + 6), 2 * q / total - 1))
    width = jnp.log(2 * jnp.maximum(q, 0) + 2 * total + 4) - low
    for _ in range(2):
        width = width / (_SADDLE_GRID - 1)
        odds = jnp.exp(low + width * jnp.arange(_SADDLE_GRID, dtype=q.dtype))
        slope = jnp.sum((df * weights)[None] / (1 + outer(odds, slack)), -1) / 2
        excess = slope - 1 / odds - q / (1 + odds)
        low = low + width * jnp.sum(excess[1:-1] < 0).astype(q.dtype)
    below, above = (
        jnp.max(jnp.where(excess < 0, excess, excess[0])),
        jnp.min(jnp.where(excess < 0, excess[-1], excess)),
    )
    return low + width * jnp.where(above > below, below / jnp.where(above > below, below - above, 1), 0.5)


def _paired(real: Array, imag: Array, sign: Array) -> tuple[Array, Array, Array]:
    """Half as many products. The `sign` of a root turns where two arguments add up to more than π."""
    half = len(real) // 2
    (a, c), (b, d), (s, t) = ((part[:half], part[half : 2 * half]) for part in (real, imag, sign))
    rising = a * d + b * c
    wraps = ((b < 0) == (d < 0)) & ((rising < 0) != (b < 0))
    products = a * c - b * d, rising, jnp.where(wraps, -s * t, s * t)
    real, imag, sign = (
        jnp.concatenate([new, old[2 * half :]]) for new, old in zip(products, (real, imag, sign), strict=True)
    )
    return real, imag, sign


def _inverse_root_product(real: Array, imag: Array) -> Array:
    """Π (real + i·imag)^(-½) over the first axis, in real arithmetic and without a logarithm.

    Roots are slow, so they are taken of four factors at a time. More would overflow float32.
    """
    real, imag, sign = stored(_paired(*_paired(real, imag, jnp.ones_like(real))))
    modulus = jnp.sqrt(real**2 + imag**2)
    larger = modulus + jnp.abs(real)
    scale = stored(sign * jax.lax.rsqrt(2 * larger) / modulus)
    turned = jnp.where(imag < 0, -1, 1).astype(real.dtype)
    real, imag = (
        scale * jnp.where(real < 0, turned * imag, larger),
        -scale * jnp.where(real < 0, turned * larger, imag),
    )
    while len(real) > 1:
        real, imag, _ = _paired(real, imag, real)
    return jax.lax.complex(real[0], imag[0])


def _log(real: Array, imag: Array) -> Array:
    """log(real + i·imag). XLA's complex function is repeated for each part of each use."""
    return jax.lax.complex(stored(jnp.log(real**2 + imag**2) / 2), stored(jnp.arctan2(imag, real)))


def _path_terms(
    drift: Array, rates: Array, df: Array, pole: Array, bend: Array | float, rule: Rule, simple: int
) -> Array:
    """The integrand at the nodes, in units where z - c = i sinh u ± (cosh u - 1)/2.

    The first `simple` weights have one degree of freedom.
    """
    u = (np.arange(rule.nodes) + 0.5) * rule.step
    sinh, cosh = jnp.asarray(np.sinh(u), drift.dtype), jnp.asarray(np.cosh(u), drift.dtype)
    offset = jax.lax.complex(bend * (cosh - 1) / 2, sinh)
    tangent = jax.lax.complex(bend * sinh / 2, cosh)

    def factors(rates: Array) -> tuple[Array, Array]:
        return 1 - outer(stored(rates), offset.real), -outer(stored(rates), offset.imag)

    logs = _log(*factors(rates[simple:]))
    drift, df, pole = (real_part.astype(offset.dtype) for real_part in (drift, df, pole))
    exponent = -drift * offset - jnp.sum(df[simple:, None] * logs, 0) / 2
    if rule.both_ways:
        # Many small weights act as a drift of their own, so far out the integrand may grow again.
        negligible = jnp.cumsum(exponent.real < _LOG_NEGLIGIBLE) > 0
        capped = jax.lax.complex(jnp.minimum(exponent.real, -_LOG_NEGLIGIBLE), exponent.imag)
        exponent = jnp.where(negligible, 2 * _LOG_NEGLIGIBLE, capped)
    turn = jax.lax.complex(stored(jnp.cos(exponent.imag)), stored(jnp.sin(exponent.imag)))
    distance = 1 + pole * offset
    size = jnp.exp(exponent.real) / (distance.real**2 + distance.imag**2)
    terms = size.astype(turn.dtype) * turn * tangent * distance.conj()
    return terms * _inverse_root_product(*factors(rates[:simple])) if simple else terms


def _log_upper_tail(q: Array, weights: Array, df: Array, rule: Rule, simple: int) -> Array:
    # Measure z so that the saddle lies in (0, 1). The path is held fixed under differentiation.
    unit = stop(jnp.maximum(2 * weights.max(), -q / (df.sum() / 2 + 2)))
    q, slack, weights = q / unit, (unit - 2 * weights) / unit, 2 * weights / unit
    logit = stop(_saddle(*stop((q, weights, slack, df))))
    c, gap = jax.nn.sigmoid(logit), jax.nn.sigmoid(-logit)
    factors = gap + c * slack
    rates = weights / factors * (c * gap)
    width = stop(jax.lax.rsqrt(jnp.sum(df * rates**2) / 2 + gap**2))
    drift, rates, pole = q * c * gap * width, rates * width, gap * width
    if rule.both_ways:
        right, left = (_path_terms(drift, rates, df, pole, bend, rule, 0) for bend in (1.0, -1.0))
        terms = jnp.where(jnp.abs(stop(right)).sum() <= jnp.abs(stop(left)).sum(), right, left)
    else:
        terms = _path_terms(drift, rates, df, pole, jnp.sign(stop(q)), rule, simple)
    integral = terms.imag.sum() * pole * (rule.step / np.pi)
    return jnp.log(integral) - jnp.sum(df * jnp.log(factors)) / 2 - c * q


def log_tail(q: Array, weights: Array, rule: Rule, block: tuple[Array, Array] | None = None) -> Array:
    """log P(Σ w_j χ²₁ + w χ²(df) > q) for one q, where `block` is the optional pair (w, df)."""
    simple, df = len(weights), jnp.ones_like(weights)
    if block is not None:
        weights, df = jnp.append(weights, block[0]), jnp.append(df, block[1])
    # Integrate the smaller of the two tails: below the mean the upper one converges slowly.
    flip = q < jnp.sum(df * weights)
    q, weights = jnp.where(flip, -q, q), jnp.where(flip, -weights, weights)
    empty = ((weights.max() <= 0) & (q >= 0)) | (q == jnp.inf)
    tail = _log_upper_tail(jnp.where(empty, 1, q), jnp.where(empty, 1, weights), df, rule, simple)
    tail = jnp.minimum(tail, 0)
    complement = jnp.log1p(-jnp.exp(jnp.where(flip, tail, -1)))
    return jnp.where(flip, jnp.where(empty, 0, complement), jnp.where(empty, -jnp.inf, tail))


def over_laws(function: Callable[[Array, Array], Array], value: ArrayLike, weights: ArrayLike) -> Array:
    """Apply a function of (scalar, vector) over the leading axes, in the arguments' common float type."""
    value, weights = jnp.asarray(value), jnp.atleast_1d(jnp.asarray(weights))
    if weights.shape[-1] == 0:
        raise ValueError("weights is empty; give at least one weight")
    dtype = as_float(jnp.zeros((), jnp.result_type(value, weights))).dtype
    batch = jnp.broadcast_shapes(value.shape, weights.shape[:-1])
    value = jnp.broadcast_to(value.astype(dtype), batch)
    weights = jnp.broadcast_to(weights.astype(dtype), (*batch, weights.shape[-1]))
    return jnp.vectorize(function, signature="(),(m)->()")(value, weights)


@jax.jit
def weighted_chi2_logsf(q: ArrayLike, weights: ArrayLike) -> Array:
    """log P(Σ w_j χ²₁ > q), finite even where the probability underflows.

    The weights lie along the last axis and may have either sign; other axes broadcast against `q`.

    Examples:
        >>> round(float(weighted_chi2_logsf(2000.0, jnp.ones(2))))  # χ²₂ has the tail exp(-q/2)
        -1000
    """
    return over_laws(lambda q, weights: log_tail(q, weights, EXACT), q, weights)


@jax.jit
def weighted_chi2_sf(q: ArrayLike, weights: ArrayLike) -> Array:
    """P(Σ w_j χ²₁ > q), with the same relative accuracy in the far tail as in the centre.

    References:
        Imhof (1961) inverts the characteristic function. Here the contour passes through the saddle point.

    Examples:
        >>> round(float(weighted_chi2_sf(5.991, jnp.ones(2))), 3)
        0.05
    """
    return jnp.exp(weighted_chi2_logsf(q, weights))


@jax.jit(static_argnames="draws")
def weighted_chi2_sample(key: Array, weights: ArrayLike, draws: int = 10_000) -> Array:
    """Simulate Σ w_j ξ_j² `draws` times. A batch that shares the key shares the normal draws ξ.

    Examples:
        >>> round(float(weighted_chi2_sample(jax.random.key(0), jnp.array([2.0, 1.0])).mean()))
        3
    """
    weights = as_float(weights)
    normals = jax.random.normal(key, (weights.shape[-1], check_count("draws", draws)), weights.dtype)
    return matmul(weights, normals**2)
