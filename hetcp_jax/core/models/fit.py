"""The first stage of every test: check the data, fit the null model, and keep its residuals."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.sample import Sample
from hetcp_jax.core.noise.lesson import Lesson
from hetcp_jax.core.numerics.arrays import masked, positions
from hetcp_jax.core.status import Status, first_failure
from hetcp_jax.options import MIN_NOBS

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

    def taught(self, lesson: Lesson | None) -> "Fit":
        """With what other series have shown of the noise."""
        return self._replace(sample=self.sample._replace(lesson=lesson))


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
