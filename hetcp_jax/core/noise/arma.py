"""The marginal likelihood of a whole series under ARMA(1, 1) noise, z_t = φ z_(t-1) + e_t - θ e_(t-1).

The tests need this model at the lowest cosines only (`spectra`). A segmentation needs it at all of them,
since a regime may be three values long. The likelihood is Whittle's on the cosine transform, which has no
leakage from the ends. It is evaluated from products of values, so that the length can be traced.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.numerics.arrays import masked, matmul, outer, pad_last

_THETAS = (-0.8, -0.55, -0.3, 0.0, 0.3, 0.5, 0.65, 0.8, 0.9)
# Prior weight of the plain autoregressions, θ = 0.
_AR_PRIOR = 0.3
# The grid of φ is even up to the last of these, and goes on geometrically in 1 - φ.
_WEAK_PHIS = (-0.9, -0.75, -0.6, -0.45, -0.3, -0.15, 0.0, 0.15)
_STRONG_PHIS = 16
# Faint, slow noise can imitate any step, so it needs strong evidence. The log prior is lower by the second
# beyond this θ; and beyond the next θ it falls with 1 - φ, from this value on.
_FAINT_THETA, _FAINT_PENALTY = 0.7, 3.0
_SLOW_THETA, _SLOW_GAP = 0.4, 0.1
# The least N(1 - φ): noise that is any slower has no mean to speak of in this sample.
_LEAST_REVERSION = 3.0
# Products are summed over blocks of values, up to so many blocks apart. The largest θ leaves 1e-6 by then.
_BLOCK, _REACH = 16, 8
# What may be left of θ after as many lags as there are values.
_FORGOTTEN = 0.05


def _grid(n: Array) -> tuple[Array, Array, Array]:
    """The values of φ and of θ, and the log prior. Its density in φ is (1 - φ)^(-½)."""
    start = 1 - _WEAK_PHIS[-1]
    steps = jnp.arange(1, _STRONG_PHIS + 1, dtype=n.dtype) / _STRONG_PHIS
    end = _LEAST_REVERSION / n
    phi = jnp.append(jnp.asarray(_WEAK_PHIS, n.dtype), 1 - start * (end / start) ** steps)
    by_theta = np.where(np.array(_THETAS) == 0, _AR_PRIOR, (1 - _AR_PRIOR) / (len(_THETAS) - 1))
    prior = outer(jnp.asarray(jnp.gradient(phi)) / jnp.sqrt(1 - phi), jnp.asarray(by_theta, n.dtype))
    theta = jnp.asarray(_THETAS, n.dtype)
    faint = jnp.where(theta > _FAINT_THETA, _FAINT_PENALTY, 0)[None]
    slow = jnp.where(theta[None] > _SLOW_THETA, jnp.maximum(jnp.log(_SLOW_GAP / (1 - phi)), 0)[:, None], 0)
    return phi, theta, jnp.log(prior) - faint - slow


def _geometric_products(z: Array, n: Array) -> Array:
    """Σ z_s z_t θ^(|s - t| - 1) for each θ, where t ≠ s runs over the series and its two mirror images.

    The sum is taken within blocks, between nearby blocks, and at the ends, as products with fixed tables.
    """
    theta, at = np.array(_THETAS), np.arange(_BLOCK)
    lag = np.abs(at[:, None] - at[None]).ravel()[:, None]
    within = np.where(lag > 0, theta ** np.maximum(lag - 1, 0), 0).astype(z.dtype)
    powers = (theta ** np.arange(_REACH * _BLOCK)[:, None]).astype(z.dtype)
    blocks = pad_last(z, 0, -z.size % _BLOCK).reshape(-1, _BLOCK)
    heads, tails = matmul(blocks, powers[:_BLOCK]), matmul(blocks, powers[_BLOCK - 1 :: -1])
    earlier = jnp.concatenate([jnp.zeros((_REACH, theta.size), z.dtype), tails])
    carried = sum(
        earlier[_REACH - 1 - gap :][: len(blocks)] * powers[None, gap * _BLOCK] for gap in range(_REACH)
    )
    padded = pad_last(z, len(powers), len(powers))
    first = padded[len(powers) : 2 * len(powers)]
    last = jax.lax.dynamic_slice(padded, [n.astype(jnp.int32)], [len(powers)])[::-1]
    ends = jnp.sum(matmul(jnp.stack([first, last]), powers) ** 2, 0)
    return matmul(matmul(blocks.T, blocks).ravel(), within) + 2 * jnp.sum(heads * carried, 0) + ends


def log_evidence(z: Array, n: Array) -> tuple[Array, Array]:
    """The log marginal likelihood of the first `n` values, and their long-run variance over their variance.

    The mean and the scale are integrated out, and (φ, θ) summed over a grid. Values for series of one length
    compare. The ratio is the posterior's geometric mean.
    """
    z = masked(z - z.sum() / n, n)
    total = jnp.sum(z**2) + jnp.finfo(z.dtype).tiny
    phi, theta, log_prior = _grid(n)
    ar, ma = phi[:, None], theta[None]
    # The inverse spectrum has the autocovariances 1 + excess at lag 0, and first * θ^(lag - 1) beyond.
    excess, first = (ma - ar) ** 2 / (1 - ma**2), (ma - ar) * (1 - ma * ar) / (1 - ma**2)
    unexplained = 1 + excess + first * _geometric_products(z, n)[None] / total
    log_determinant = jnp.log((1 - ar**2) / (1 - ma**2)) - jnp.log1p(-(ar ** (2 * n)))
    log_joint = log_prior - ((n - 1) * jnp.log(jnp.maximum(unexplained, 1 / n**2)) + log_determinant) / 2
    # A moving average that outlasts the series would need mirror images of the mirror images.
    log_joint = jnp.where(jnp.abs(ma) ** n < _FORGOTTEN, log_joint, -jnp.inf)
    peak = log_joint.max()
    joint = jnp.exp(log_joint - peak)
    log_ratio = jnp.log((1 - ma) ** 2 * (1 + ar) / ((1 - ar) * (1 - 2 * ar * ma + ma**2)))
    value = peak + jnp.log(joint.sum()) - (n - 1) / 2 * jnp.log(total)
    return value, jnp.exp(jnp.sum(joint * log_ratio) / joint.sum())
