"""The evidence for a segmentation as a whole, and for each of its changes.

The first is a likelihood, which trusts the weights and the normal law. The second is a t statistic, which
trusts neither. A segmentation needs both.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.cuts import Cuts
from hetcp_jax.core.changes.lines import STEP, Series
from hetcp_jax.core.noise.whittle import Taught, log_evidence
from hetcp_jax.core.numerics.arrays import discounted_sum, masked, pad_last, positions, safe_divide
from hetcp_jax.core.numerics.clipping import clipped_scale, differences, running_median

# N times the squared skewness that symmetric noise shows by chance.
_CHANCE_SKEWNESS = 30.0
# A squared difference below the first share of their mean is a near tie, as 8% of normal ones are. With the
# second share of those, noise is discrete.
_NEAR_TIE, _TIED = 0.01, 0.4
# A lull in such noise is half believed once it lasts for so many values.
_LULL = 30.0
# Differences beyond this many standard deviations are changes, and say nothing of the tails.
_TAIL_CUT = 6.0
# Each regime borrows this many values' worth of variance from the whole series, lest a run of ties have none.
_BORROWED = 4.0
# A regime much noisier than the rest has one degree of freedom for so many values: a burst is no steadier.
_VALUES_PER_DF = 2.0
# The mean of m values is taken for a gamma variable of the shape m over this times their squared skewness.
_SKEW_TAIL = 0.4


class Tails(NamedTuple):
    """How far the noise is from normal."""

    df: Array  # of a t law
    lulls: Array  # the least variance of each weighted value that is believed, relative to their mean

    @classmethod
    def of(cls, series: Series) -> "Tails":
        n, roots = series.n, jnp.sqrt(series.weights)
        steps = differences(series.x, n)
        usual = jnp.abs(roots * steps) < _TAIL_CUT * clipped_scale(roots * steps, n)
        plain = jnp.where(usual, steps**2, 0)
        squares = series.weights * plain
        kurtosis = safe_divide(n * jnp.sum(squares**2), jnp.sum(squares) ** 2)
        z = roots * (series.x - running_median(series.x, n))
        skewness = n * safe_divide(jnp.sum(z**3), jnp.sum(z**2) ** 1.5) ** 2 - _CHANCE_SKEWNESS / n
        ties = masked(jnp.where(n * plain <= _NEAR_TIE * plain.sum(), 1 / n, 0), n).sum()
        # Skewed or discrete noise is quiet just where it is off its mean, so its lulls are not believed.
        doubt = jnp.minimum(jnp.maximum(skewness, (ties / _TIED) ** 4), 1)
        lulls = doubt * series.weights * safe_divide(plain.sum(), squares.sum())
        return cls(3 + 6 / jnp.maximum(kurtosis - 3, 0.01), lulls)


class Judged(NamedTuple):
    """For each change."""

    evidence: Array  # a log likelihood ratio; infinite where there is no change
    support: Array  # the number of values that it in effect rests on
    inflation: Array  # the variance of its score, over what the weights and φ imply


def innovations(series: Series, residuals: Array, phi: Array) -> Array:
    """What AR(1) noise with this coefficient does not predict, over its local standard deviation."""
    lagged = pad_last(residuals[:-1], 1, 0)
    first = jnp.sqrt(1 - phi**2) * residuals
    return jnp.sqrt(series.weights) * jnp.where(positions(residuals) == 1, first, residuals - phi * lagged)


def log_likelihood(series: Series, residuals: Array, phi: Array, correlated: Array, taught: Taught) -> Array:
    """The log marginal likelihood of the residuals.

    The local scale is that of the innovations, so those are divided by it and filtered back.
    """
    z, n = innovations(series, residuals, phi), series.n

    def dependent() -> Array:
        both = jnp.stack([z, innovations(series, jnp.ones_like(z), phi)])
        both = both.at[:, 0].multiply(jax.lax.rsqrt(1 - phi**2))
        divided, constant = masked(jax.vmap(discounted_sum, (0, None))(both, phi), n)
        centred = divided - constant * jnp.sum(constant * divided) / jnp.sum(constant**2)
        return log_evidence(centred, n, taught)[0]

    return jax.lax.cond(correlated, dependent, lambda: -(n - 1) / 2 * jnp.log(jnp.sum(z**2)))


def of_changes(
    series: Series, cuts: Cuts, z: Array, df: Array, tails: Tails, least_inflation: Array | float = 1.0
) -> Judged:
    """Judge each change by the noise in its own two regimes. The innovations `z` have the unit of the gains.

    The degrees of freedom are few if the change rests on few values with heavy tails, or if a regime is
    short and noisier than the rest, so that only its own values tell its variance.
    """
    squares, w = z**2, series.weights
    variance = squares.sum() / df
    terms = jnp.stack([w * squares * (series.n / squares.sum()), w * tails.lulls, w], 1)
    total, least, mass = jax.ops.segment_sum(terms, cuts.regimes(w.size), cuts.edges.size).T
    sizes = jnp.maximum(pad_last(jnp.diff(cuts.edges), 0, 1), 1).astype(total.dtype)
    share = safe_divide(jnp.ones_like(mass), mass)
    own = jnp.maximum(
        (total * share * sizes + _BORROWED) / (sizes - 1 + _BORROWED), least * share * _LULL / (sizes + _LULL)
    )
    loudness = own * sizes * share * series.weights.sum() / series.n
    doubt = (1 - 1 / jnp.maximum(loudness, 1)) ** 2 / sizes

    def pooled(values: Array) -> Array:
        return safe_divide(values * share + jnp.roll(values * share, 1), share + jnp.roll(share, 1))

    inflation = jnp.maximum(pooled(own), least_inflation)
    support = jnp.where(cuts.kinds == STEP, cuts.support, 1 / (1 / sizes + 1 / jnp.roll(sizes, 1)))
    df = 1 / (1 / (tails.df * support) + _VALUES_PER_DF * pooled(doubt))
    squared = cuts.gains / (variance * inflation)
    # The mean of a few skewed values has the tail of a gamma law with this shape.
    uneven = ((sizes - jnp.roll(sizes, 1)) / (sizes + jnp.roll(sizes, 1))) ** 2 + 1 / support
    skewness = series.n * safe_divide(jnp.sum(z**3), jnp.sum(squares) ** 1.5) ** 2
    shape = support / (_SKEW_TAIL * skewness * jnp.minimum(uneven, 1) + 0.01)
    excess = jnp.sqrt(squared / shape)
    evidence = jnp.minimum(df * jnp.log1p(squared / df) / 2, shape * (excess - jnp.log1p(excess)))
    return Judged(jnp.where(cuts.real, evidence, jnp.inf), support, inflation)


def slope_gains(series: Series, cuts: Cuts, residuals: Array) -> Array:
    """The weighted sum of squares that a slope in each regime would explain."""
    regime, w = cuts.regimes(residuals.size), series.weights
    u = series.times - series.times[cuts.edges[regime]]
    terms = jnp.stack([w, w * u, w * u**2, w * residuals, w * u * residuals], 1)
    mass, first, second, total, product = jax.ops.segment_sum(terms, regime, cuts.edges.size).T
    centre = safe_divide(first, mass)
    return jnp.sum(safe_divide((product - centre * total) ** 2, second - centre * first))
