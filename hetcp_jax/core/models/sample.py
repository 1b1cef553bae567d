"""What a test sees of the data.

The test for a change in the mean has one channel, the residuals. Regression adds the regressors, which
the fit has projected out of the residuals, and may test scores instead: regressors times residuals.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.noise.lesson import Lesson
from hetcp_jax.core.numerics.arrays import matmul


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
    contrasts: Array | None = None  # (d, p), the combinations of scores to test; None for the residuals
    absorbed: ArrayLike = 0.0  # the degrees of freedom of a season that was taken out before the fit
    lesson: Lesson | None = None  # what other series have taught about the noise

    @property
    def fitted(self) -> int:
        """The number of parameters behind the residuals."""
        return 1 if self.regressors is None else len(self.regressors)

    @property
    def multipliers(self) -> Array:
        """The (d, N) factors that turn the residuals into the channels."""
        if self.regressors is None or self.contrasts is None:
            return jnp.ones_like(self.residuals)[None]
        return matmul(self.contrasts, self.regressors)

    @property
    def channels(self) -> Array:
        """The (d, N) series whose CUSUM is tested."""
        return self.multipliers * self.residuals[None]

    def independent(self, variances: Array) -> Increments:
        """The variance increments of errors that add these `variances`, each by itself."""
        q, shares = self.regressors, (variances / self.n)[None]
        if q is None:
            return Increments(shares[None])
        weighted = self.multipliers * shares
        own, mixed = weighted[:, None] * self.multipliers[None], weighted[:, None] * q[None]
        return Increments(own, mixed, matmul(q * shares, q.T))

    def increments(self, add_past: Callable[[Array], Array] = lambda x: x) -> Increments:
        """The variance increments, where `add_past` adds to a series its lag-weighted past."""
        q = self.regressors
        if q is None or self.contrasts is None:
            return self.independent(self.residuals * add_past(self.residuals))
        scores = q * self.residuals[None]
        past = add_past(scores) / (2 * self.n)
        channels, channels_past = self.channels, matmul(self.contrasts, past)
        own, total = channels[:, None] * channels_past[None], matmul(scores, past.T)
        mixed = channels[:, None] * past[None] + channels_past[:, None] * scores[None]
        return Increments(own + own.swapaxes(0, 1), mixed, total + total.T)
