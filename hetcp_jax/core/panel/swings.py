"""Slow swings that series share. They are too slow to show as a factor, and add up as a common change does.

Only its shape in time tells a swing from a change, and no one series shows that. So the series are summed
by how far they moved, and a change in the panel counts only as far as that sum refutes a swing.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.changes.steps import remove_changes
from hetcp_jax.core.models.fit import normalize
from hetcp_jax.core.noise.spectra import SPECTRA
from hetcp_jax.core.noise.tables import Tables
from hetcp_jax.core.numerics.arrays import matmul, pad_last, resolution, safe_divide, safe_sqrt, weighted_mean
from hetcp_jax.core.numerics.linalg import inverse

# A swing keeps this share of itself or more from one value to the next, alone or under quick noise. A very
# faint one is left out: it seldom raises an alarm, and no faint change could be told from it.
_MEMORY = 0.9
_SWINGS = np.array(
    [len(row.ar) == 2 and -row.ar[1] >= _MEMORY and row.family != "very faint" for row in SPECTRA]
)
# In squared standard errors. A change that a panel shows is larger in the sum than one that a series shows.
_SIZE_PRIOR = 36.0
# A score of 0 is so many times as likely in a series that stayed as in one that moved.
_STAYED = 4.0


class Sum(NamedTuple):
    """Of the rows of a panel, with what their noise models say of it."""

    values: Array
    weights: Array  # of the values
    used: Array  # (M,), 1 for each cosine of its band
    shapes: Array  # (J, K), the lowest cosines of the faint changes
    log_prior: Array  # (K,)
    best: Array  # the shape by whose scores it was summed
    excess: Array  # the size that this alone gives that shape


def shares_of(scores: Array) -> tuple[Array, Array]:
    """The weights of the sum, and how much of its score comes from their following the noise.

    Stein's lemma gives that part. Of the weights that suit one, some or all series moving, those win that
    leave most.
    """
    seen, squares = jnp.abs(jnp.sign(scores))[None], scores[None] ** 2
    odds = _STAYED * jnp.append(jnp.maximum(seen.sum(), 1), jnp.asarray([_STAYED, 0], scores.dtype))
    chances = 1 / (1 + odds[:, None] * jnp.exp(-squares / 2))
    shares, noise = scores[None] * chances, jnp.sum(chances * (seen + squares * (1 - chances)), 1)
    sizes, whole = safe_sqrt(jnp.sum(shares**2, 1)), matmul(shares, scores)
    best = jnp.argmax(safe_divide(whole - noise, sizes))
    return safe_divide(shares[best], sizes[best]), safe_divide(jnp.minimum(noise, whole)[best], sizes[best])


def _loadings(series: Array, factors: Array, shape: Array) -> Array:
    """Of the `series` on the `factors`, beside a change of this `shape`; all in cosines."""
    beside = factors - safe_divide(matmul(factors, shape), jnp.sum(shape**2))[:, None] * shape[None]
    gram = matmul(beside, beside.T)
    ridge = resolution(shape) ** 0.25 * (1 + jnp.trace(gram)) * jnp.eye(len(gram), dtype=shape.dtype)
    return matmul(inverse(gram + ridge), matmul(beside, series))


def against_swing(total: Sum, factors: Array, noise: Array, tables: Tables) -> Array:
    """The log likelihood ratio of a change, under these weights of the spectra for the `noise`, to a swing.

    A change tilts the loadings, so what the sum has of the `factors` is taken out first.
    """
    n, weights, used = tables.n, total.weights[None], total.used.at[0].set(0)

    def cosines(x: Array) -> Array:
        return tables.coordinates((safe_sqrt(weights) * (x - weighted_mean(x, weights))).T).T * used[None]

    shapes = pad_last(total.shapes.T, 0, used.size - len(total.shapes)).T * used[:, None]
    shape, both = shapes[:, total.best], cosines(jnp.vstack([total.values, factors]))
    values, unit = normalize(total.values - matmul(_loadings(both[0], both[1:], shape), factors))
    fit = remove_changes(values, weights[0], n)
    series, left = cosines(jnp.stack([values, fit.residuals]))
    series -= total.excess / unit * shape

    df, inverses, share = used.sum(), 1 / tables.spectra, _SIZE_PRIOR / (1 + _SIZE_PRIOR)
    squares, cleaned = (matmul(inverses, x**2) + resolution(n) for x in (series, left))
    null = (matmul(jnp.log(inverses), used) - df * jnp.log(squares)) / 2
    scores, information = matmul(inverses, shapes * series[:, None]), matmul(inverses, shapes**2)
    explained = share * safe_divide(scores**2, information * squares[:, None])
    faint = jax.nn.logsumexp(total.log_prior[None] - df / 2 * jnp.log1p(-explained), 1)
    fitted = jnp.maximum(df - fit.changes, 1) / 2 * jnp.log(squares / cleaned) - fit.penalty
    changed = null + jnp.logaddexp(faint - math.log1p(_SIZE_PRIOR) / 2, fitted)
    swings = np.where(_SWINGS, -np.log(_SWINGS.sum()), -np.inf).astype(n.dtype)
    return jax.nn.logsumexp(changed + jnp.log(noise)) - jax.nn.logsumexp(null + swings)
