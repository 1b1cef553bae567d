"""The first stage of every test: check the data, fit the null model, and keep its residuals.

The test for a change in the mean has one channel, the residuals. Regression adds the regressors, which
the fit has projected out of the residuals, and may test scores instead: regressors times residuals.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from hetcp_jax.core.noise.learnt import LearntPrior
from hetcp_jax.core.numerics.arrays import length, masked, matmul, positions
from hetcp_jax.core.numerics.compiler import stored
from hetcp_jax.core.partial_sums import center
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.options import MIN_NOBS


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
    season_df: ArrayLike = 0.0  # the degrees of freedom of a season that was taken out before the fit
    learnt_prior: LearntPrior | None = None  # of the spectra, from other series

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


# A spread within this many rounding errors of zero is zero.
ROUNDING_ERRORS = 4


class Fit(NamedTuple):
    """A fitted null model. Where `status` is not OK, `sample` holds a harmless stand-in."""

    sample: Sample
    scale: Array  # what the residuals were divided by
    status: Array
    params: Any = None
    influence: Array | None = None  # (p, p): turns the mean of the scores into a change of the parameters
    periods: Array | None = None  # of a season that was taken out, padded with zeros
    second: tuple[Sample, Array] | None = (
        None  # another view of the series, and the share of alpha that it adds
    )

    def with_prior(self, learnt_prior: LearntPrior | None) -> "Fit":
        """With what other series have shown of the noise."""
        return self._replace(sample=self.sample._replace(learnt_prior=learnt_prior))


def check_series(name: str, x: Array) -> None:
    """Raise for what is already known while tracing."""
    if x.ndim != 1:
        raise ValueError(f"{name} must be one series, but has shape {x.shape}; use jax.vmap for a batch")
    if x.size < MIN_NOBS:
        raise ValueError(f"{name} has {x.size} values; at least {MIN_NOBS} are needed")


def data_status(x: Array, n: Array) -> Array:
    """Whether the first `n` values of `x` can be tested."""
    high, low = masked(x, n, -jnp.inf).max(), masked(x, n, jnp.inf).min()
    noise = ROUNDING_ERRORS * jnp.finfo(x.dtype).eps * jnp.maximum(high, -low)
    return first_failure(
        ((n < MIN_NOBS) | (n > x.size), Status.TOO_SHORT),
        (jnp.isnan(masked(x, n)).any(), Status.MISSING),
        (jnp.isinf(high) | jnp.isinf(low), Status.INFINITE),
        (high - low <= noise, Status.CONSTANT),
    )


def or_stand_in(x: Array, status: Array, n: Array) -> Array:
    """Replace an untestable series by a harmless one, so that no NaN reaches a gradient."""
    return masked(jnp.where(status == Status.OK, x, jnp.sin(positions(x))), n)


def normalize(x: Array) -> tuple[Array, Array]:
    """Divide by the largest magnitude, and return it. No p-value depends on it, so it has no gradient."""
    scale = jax.lax.stop_gradient(jnp.maximum(x.max(), -x.min()))
    scale = jnp.where(scale > 0, scale, 1)
    return x / scale, scale


def fit_mean(x: Array, nobs: ArrayLike | None) -> Fit:
    """Fit a constant mean."""
    check_series("x", x)
    n = length(x, nobs)
    status = data_status(x, n)
    n = jnp.clip(n, MIN_NOBS, x.size)
    residuals, scale = normalize(center(or_stand_in(x, status, n), nobs=n))
    return Fit(Sample(stored(residuals), n), scale, status)
