"""Binary segmentation by weighted least squares, with a date after every value."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import first_largest, pad_last, positions, prefix_sum, safe_divide, stored


class Splitting(NamedTuple):
    """Each date, and the value before it, within the regime that the cuts so far have left it in."""

    cuts: Array  # the number of values before each; 0 for those that are not made
    residuals: Array
    sums: Array  # of the weighted residuals up to the date
    before: Array  # the weight of those values; 0 where a cut would leave a regime too short
    after: Array  # and that of the others

    @classmethod
    def whole(cls, x: Array, weights: Array, n: Array, most: int, shortest: int) -> "Splitting":
        """With room for the `most` cuts. The `weights` sum to 1, and `x` has a weighted mean of 0."""
        at, terms = positions(x), stored([weights, weights * x])
        early = [prefix_sum(term) for term in terms]
        if weights.dtype == jnp.float64:
            late = [sums[-1] - sums for sums in early]
        else:  # that difference would lose the last few terms
            late = [pad_last(prefix_sum(term[::-1])[-2::-1], 0, 1) for term in terms]
        before = jnp.where((at >= shortest) & (at <= n - shortest), early[0], 0)
        cuts = jnp.zeros(most, x.dtype) * x[0]  # with the batch and device axes that a loop will give them
        return stored(cls(cuts, x, early[1] * late[0] - late[1] * early[0], before, late[0]))

    def split(self, turn: Array, n: Array, shortest: int) -> "Splitting":
        """With the best cut made, if any is left."""
        cuts, residuals, sums, before, after = self
        at, product = positions(sums), before * after
        gains = stored(jnp.where((before > 0) & (after > 0), sums**2 * (before + after) / product, 0))
        k = first_largest(gains)
        cut = jnp.where(gains[k] > 0, at[k], 0)
        start = jnp.where(cuts < cut, cuts, 0).max()
        end = jnp.where(cut > 0, jnp.where(cuts > cut, cuts, n).min(), 0)
        start, cut, end, left, right, total = stored((start, cut, end, before[k], after[k], sums[k]))
        low, high = stored((safe_divide(total, left), safe_divide(total, right)))
        early, late = (at > start) & (at <= cut), (at > cut) & (at <= end)
        return Splitting(
            cuts.at[turn].set(cut),
            residuals - jnp.where(early, low, jnp.where(late, -high, 0)),
            sums - jnp.where(early, low * before, jnp.where(late, high * after, 0)),
            jnp.where(jnp.abs(at - cut) < shortest, 0, before - jnp.where(late, left, 0)),
            after - jnp.where(early, right, 0),
        )
