"""Logarithms and roots of a series that is not negative, and the way back to its units."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.models.factors import LEAST_FACTOR
from hetcp_jax.core.numerics.arrays import masked, resolution, safe_divide

POWERS = {None: 1.0, "sqrt": 0.5, "log": 0.0}


class Scale(NamedTuple):
    power: Array  # one of the `POWERS`
    shift: Array  # is added before logarithms are taken

    @classmethod
    def of(cls, y: Array, n: Array, power: Array) -> "Scale":
        """Zeros have no logarithm, and should lie no further below the other values than those are apart."""
        y = masked(y, n)
        positive = y > resolution(y) ** 0.5 * y.max()
        shift = jnp.maximum(jnp.where(positive, y, jnp.inf).min() / 2, LEAST_FACTOR * y.sum() / n)
        return cls(power, jnp.where((positive.sum(dtype=n.dtype) < n) & positive.any(), shift, 0))

    def forward(self, y: Array) -> Array:
        y = jnp.maximum(y, 0)
        return jnp.where(self.power == 0, jnp.log(y + self.shift), jnp.sqrt(y))

    def back(self, u: Array) -> Array:
        return jnp.where(self.power == 0, jnp.maximum(jnp.exp(u) - self.shift, 0), jnp.maximum(u, 0) ** 2)

    def slope(self, u: Array) -> Array:
        """Of the way back."""
        return jnp.where(self.power == 0, jnp.exp(u), 2 * u)

    def correction(self, u: Array, y: Array, weights: Array) -> Array:
        """The factor that makes `back(u)` right on average. The mean of logarithms lies below that of `y`."""
        return safe_divide(jnp.sum(weights * y), jnp.sum(jnp.where(weights > 0, weights * self.back(u), 0)))
