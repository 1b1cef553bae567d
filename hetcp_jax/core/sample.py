"""What a test sees of the data, and the covariance of its coordinates in a basis.

The test for a change in the mean watches one channel, the residuals. Regression adds the regressors, which
the fit has projected out of the residuals, and may watch scores instead: regressors times residuals.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core._arrays import matmul
from hetcp_jax.core.basis import Basis


class Increments(NamedTuple):
    """What each observation adds to the long-run covariances of d channels and p scores."""

    own: Array  # (d, d, N), between channels
    mixed: Array | None = None  # (d, p, N), between channels and scores
    total: Array | None = None  # (p, p), between scores, summed over time


class Sample(NamedTuple):
    """Residuals of order one, zero after the first `n`."""

    residuals: Array
    n: Array
    regressors: Array | None = None  # (p, N), orthogonal, each with mean square 1
    watched: Array | None = None  # (d, p), the combinations of scores to test; None for the residuals

    @property
    def fitted(self) -> int:
        """The number of parameters behind the residuals."""
        return 1 if self.regressors is None else len(self.regressors)

    @property
    def carriers(self) -> Array:
        """The (d, N) factors that turn the residuals into the channels."""
        if self.regressors is None or self.watched is None:
            return jnp.ones_like(self.residuals)[None]
        return matmul(self.watched, self.regressors)

    @property
    def channels(self) -> Array:
        """The (d, N) series whose CUSUM is tested."""
        return self.carriers * self.residuals[None]

    def increments(self, add_past: Callable[[Array], Array] = lambda x: x) -> Increments:
        """The variance increments, where `add_past` adds to a series its lag-weighted past."""
        q = self.regressors
        if q is None or self.watched is None:
            own = (self.residuals * add_past(self.residuals) / self.n)[None, None]
            if q is None:
                return Increments(own)
            mixed = own * q[None]
            return Increments(own, mixed, matmul(mixed[0], q.T))
        scores = q * self.residuals[None]
        past = add_past(scores) / (2 * self.n)
        channels, channels_past = self.channels, matmul(self.watched, past)
        own, total = channels[:, None] * channels_past[None], matmul(scores, past.T)
        mixed = channels[:, None] * past[None] + channels_past[:, None] * scores[None]
        return Increments(own + own.swapaxes(0, 1), mixed, total + total.T)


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

    overlap = by_coordinate(sample.carriers[:, None] * sample.regressors[None])
    half = matmul(overlap, increments.total) / (2 * sample.n) - by_coordinate(increments.mixed)
    half = matmul(half, overlap.T)
    return half + half.T


def covariance(sample: Sample, basis: Basis, increments: Increments) -> Array:
    """The covariance of the coordinates of the channels, given their variance increments."""
    return unfitted_covariance(basis, increments.own) + fit_correction(sample, basis, increments)
