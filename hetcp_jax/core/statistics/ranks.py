"""The series that the rank test passes to the test for the mean."""

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import masked
from hetcp_jax.core.numerics.order import in_order


def midranks(x: Array, n: Array) -> Array:
    """The ranks of the first `n` values over n + 1, and then zeros. Tied values share their mean rank."""
    x = masked(x, n, jnp.inf)
    ordered = in_order(x)
    below, up_to = (jnp.searchsorted(ordered, x, side).astype(x.dtype) for side in ("left", "right"))
    return masked((below + up_to + 1) / (2 * (n + 1)), n)
