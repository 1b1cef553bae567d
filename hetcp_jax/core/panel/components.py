"""One common factor of a panel: whether there is one, its values, and the loadings of the series on it."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.noise.band import innovation_table
from hetcp_jax.core.noise.cosines import Cosines
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.tables import band_size
from hetcp_jax.core.numerics.arrays import matmul, safe_divide, safe_sqrt, weighted_mean

# A factor must pass the largest eigenvalue of independent series by this factor. The law of that eigenvalue
# is asymptotic, and holds only roughly for noise of several kinds.
_MARGIN = 1.15
# The variance of the plain sum must pass that of independent series by so many standard deviations.
_DEVIATIONS = 2.5
# The leading eigenvector is a column of the matrix after so many squarings.
_SQUARINGS = 7
# Series that start late have their own mean of a factor. It is found in so many rounds.
_ROUNDS = 4


def _evened(table: Array) -> Array:
    """With columns of about equal size. Few rows say little of that, so they get a few more that are even."""
    squares, worth = jnp.sum(table**2, 0), DEFAULTS.default_worth
    even = safe_divide(worth * squares.sum(), jnp.sign(squares).sum() * jnp.sign(jnp.abs(table).max(1)).sum())
    return safe_divide(table, safe_sqrt(squares + even)[None])


def leading(cosines: Array, rank: Array, n: Array) -> tuple[Array, Array]:
    """The weight of each series in a factor, and its variance over what chance allows at this `rank`.

    It is their first principal component if that passes the edge of the law of Marchenko and Pastur. That
    law needs noise that is even over frequency and time. A weaker factor can still show in their plain sum.
    """
    sizes = safe_sqrt(jnp.sum(cosines**2, 1))
    table = _evened(
        matmul(_evened(safe_divide(cosines, sizes[:, None])), innovation_table(n, cosines.shape[1]))
    )
    gram = matmul(table.T, table)
    power = jax.lax.fori_loop(0, _SQUARINGS, lambda _, a: safe_divide(matmul(a, a), jnp.sum(a**2)), gram)
    vector = power[jnp.argmax(jnp.diag(power))]
    scores = matmul(table, safe_divide(vector, safe_sqrt(jnp.sum(vector**2))))
    rows, columns = jnp.sign(sizes).sum() - rank, jnp.sign(jnp.abs(cosines).max(0)).sum() - rank
    edge = (safe_sqrt(rows) + safe_sqrt(columns)) ** 2 * safe_divide(jnp.trace(gram), rows * columns)
    strong = safe_divide(jnp.sum(scores**2), _MARGIN * edge)
    chance = (1 + _DEVIATIONS * safe_sqrt(safe_divide(2.0, columns))) * jnp.trace(gram)
    excess = jnp.where(strong > 1, strong, safe_divide(jnp.sum(table.sum(0) ** 2), chance))
    room = (rows > 1) & (columns > 3 * (rank + 1))
    return safe_divide(jnp.where(strong > 1, scores, 1), sizes), jnp.where(room, excess, 0)


def fitted(x: Array, weights: Array, shares: Array, band: Cosines, roots: Array) -> tuple[Array, Array]:
    """The factor that has these `shares` of the rows of `x`, and the loading of each row on it."""
    first = matmul(shares, x * jnp.sign(weights))
    loadings = safe_divide(matmul(weights * x, first), matmul(weights, first**2))
    # At each time the factor is the least squares fit to the series that are there.
    shares = jnp.abs(shares) * jnp.sign(loadings)
    mass = matmul(shares * loadings, weights)

    def improve(_: int, factor: Array) -> Array:
        offsets = loadings * safe_divide(matmul(weights, factor), weights.sum(1))
        return safe_divide(matmul(shares, weights * x) + matmul(shares * offsets, weights), mass)

    factor = jax.lax.fori_loop(0, _ROUNDS, improve, 0 * first)
    # Only the slow part of a factor can pass for a change, so that is what the loadings must fit.
    used = jnp.arange(band.size, dtype=x.dtype) < band_size(band.n, DEFAULTS)
    slow = band.series(jnp.where(used, band.of(factor * roots), 0)) / roots
    slow = slow[None] - weighted_mean(slow[None], weights)
    return factor, safe_divide(jnp.sum(weights * x * slow, 1), jnp.sum(weights * slow**2, 1))
