"""The covariance of a sample's coordinates in a basis."""

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.laws.basis import Basis
from hetcp_jax.core.models.sample import Increments, Sample
from hetcp_jax.core.numerics.arrays import matmul


def unfitted_covariance(basis: Basis, own: Array) -> Array:
    """The covariance of the coordinates ⟨φ_j, channel a⟩ of the true errors, ordered by a and then j."""
    blocks = jax.vmap(jax.vmap(basis.gram))(own)
    order = len(own) * len(basis.weights)
    return blocks.swapaxes(1, 2).reshape(order, order)


def fit_correction(sample: Sample, basis: Basis, increments: Increments) -> Array:
    """What fitting the regressors adds to `unfitted_covariance`: φ_j becomes (I - H) φ_j.

    A coordinate loses G Σ_i q_i u_i, where q are the regressors and G their overlap with φ_j.
    """
    if sample.regressors is None:
        return jnp.zeros_like(sample.n)
    assert increments.mixed is not None and increments.total is not None

    def by_coordinate(series: Array) -> Array:
        return basis.project(series).swapaxes(1, 2).reshape(-1, sample.fitted)

    overlap = by_coordinate(sample.multipliers[:, None] * sample.regressors[None])
    half = matmul(overlap, increments.total) / (2 * sample.n) - by_coordinate(increments.mixed)
    half = matmul(half, overlap.T)
    return half + half.T


def covariance(sample: Sample, basis: Basis, increments: Increments) -> Array:
    """The covariance of the coordinates of the channels, given their variance increments."""
    return unfitted_covariance(basis, increments.own) + fit_correction(sample, basis, increments)
