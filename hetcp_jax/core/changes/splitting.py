"""Binary segmentation on running sums. Each date knows the sums at the two ends of its regime.

Dates are the columns of a table. Its rows are the number of values before the date, their weight, the weight
of the others, and for each series the weighted sum of those values less its mean.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.numerics.arrays import pad_last, positions, prefix_sum, stored

AT, BEFORE, AFTER, SUMS = range(4)


def all_dates(series: list[Array], weights: Array) -> Array:
    """One after each value, for `weights` that sum to 1."""
    terms = stored([weights, *(weights * x for x in series)])
    before = [prefix_sum(term) for term in terms]
    if weights.dtype == jnp.float64:
        after = [sums[-1] - sums for sums in before]
    else:  # that difference would lose the last few terms
        after = [pad_last(prefix_sum(term[::-1])[-2::-1], 0, 1) for term in terms]
    sums = (a * after[0] - b * before[0] for a, b in zip(before[1:], after[1:], strict=True))
    return stored(jnp.stack(stored([positions(weights), before[0], after[0], *sums])))


class Regimes(NamedTuple):
    """The two dates that end the regime of each of some dates."""

    low: Array
    high: Array

    @classmethod
    def whole(cls, dates: Array, n: Array) -> "Regimes":
        zero = 0 * dates  # it has the batch and device axes that a loop will give the ends
        return cls(zero.at[AFTER].set(1), zero.at[AT].set(n).at[BEFORE].set(1))

    def steps(self, dates: Array, shortest: int) -> tuple[Array, list[Array]]:
        """The information of a step at each date, and its score in each series.

        It explains score² / information. Where a regime would be too short, the information is 0.
        """
        low, high = self
        before, after = dates[BEFORE] - low[BEFORE], dates[AFTER] - high[AFTER]
        roomy = (dates[AT] >= low[AT] + shortest) & (dates[AT] <= high[AT] - shortest)
        share = jnp.where(roomy, 1 / (before + after), 0)
        scores = [
            ((dates[row] - low[row]) * after + (dates[row] - high[row]) * before) * share
            for row in range(SUMS, len(dates))
        ]
        return before * after * share, scores

    def split(self, dates: Array, cut: Array) -> "Regimes":
        """After a `cut`, which is a date of the earlier of its two regimes. One at 0 changes nothing."""
        (low, high), cut = self, stored(cut[:, None])
        late, early = (
            jnp.where(dates[AT] > cut[AT], low[AT], jnp.inf),
            jnp.where(dates[AT] <= cut[AT], high[AT], 0),
        )
        late, early = stored((late[None], early[None]))
        return Regimes(jnp.where(late < cut[:1], cut, low), jnp.where(early > cut[:1], cut, high))
