"""What a test sees of the data, and the covariance of its coordinates in a basis.

The test for a change in the mean has one channel, the residuals. Regression adds the regressors, which the
fit has projected out of the residuals, and may watch one channel per coefficient.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core._arrays import matmul
from hetcp_jax.core.basis import Basis


class Sample(NamedTuple):
    """Residuals of order one, zero after the first `n`."""

    residuals: Array
    n: Array
    regressors: Array | None = None  # (p, N), orthogonal, each with mean square 1
    scores: bool = False  # whether the channels are regressor times residual

    @property
    def channels(self) -> Array:
        """The (d, N) series whose CUSUM is tested."""
        return self.spread(self.residuals)

    @property
    def fitted(self) -> int:
        """The number of parameters behind the residuals."""
        return 1 if self.regressors is None else len(self.regressors)

    def spread(self, series: Array) -> Array:
        """The channels that `series` would give if it were the residuals."""
        if self.scores:
            assert self.regressors is not None
            return self.regressors * series[None]
        return series[None]


def cross_increments(channels: Array, filtered: Array, n: Array) -> Array:
    """The (d, d, N) variance increments, from the channels and the channels plus their weighted past."""
    products = channels[:, None] * filtered[None]
    return (products + products.swapaxes(0, 1)) / (2 * n)


def unfitted_covariance(basis: Basis, increments: Array) -> Array:
    """The covariance of the coordinates ⟨φ_j, channel a⟩ of the true errors, ordered by a and then j."""
    blocks = jax.vmap(jax.vmap(basis.gram))(increments)
    order = len(increments) * len(basis.weights)
    return blocks.swapaxes(1, 2).reshape(order, order)


def fit_correction(sample: Sample, basis: Basis, increments: Array) -> Array:
    """What fitting the regressors adds to `unfitted_covariance`: φ_j becomes (I - H) φ_j.

    A coordinate loses G Σ_i q_i u_i, where q are the regressors and G their overlap with φ_j.
    """
    if sample.regressors is None:
        return jnp.zeros((), increments.dtype)
    q, n = sample.regressors, sample.n
    mixed = increments if sample.scores else increments * q[None]
    total = increments.sum(-1) if sample.scores else matmul(mixed[0], q.T)
    carriers = sample.spread(jnp.ones_like(sample.residuals))

    def by_coordinate(series: Array) -> Array:
        return basis.project(series).swapaxes(1, 2).reshape(-1, len(q))

    overlap = by_coordinate(carriers[:, None] * q[None])
    half = matmul(matmul(overlap, total) / (2 * n) - by_coordinate(mixed), overlap.T)
    return half + half.T


def covariance(sample: Sample, basis: Basis, increments: Array) -> Array:
    """The covariance of the coordinates of the channels, given their (d, d, N) variance increments."""
    return unfitted_covariance(basis, increments) + fit_correction(sample, basis, increments)
