"""The evidence for a segmentation as a whole, and for each of its changes.

The first is a likelihood, which trusts the weights and the normal law. The second is a t statistic, which
trusts neither. A segmentation needs both.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.regimes import Cuts, Series, regime_numbers
from hetcp_jax.core.noise.arma import log_evidence
from hetcp_jax.core.numerics.arrays import masked, pad_last, positions, safe_divide
from hetcp_jax.core.numerics.clipping import clipped_scale, differences

# Residuals are filtered by a share of their φ that rises from none to all through this range.
_FILTER_FROM, _FILTER_FULLY = 0.6, 0.8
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
    skewness: Array  # squared
    live: Array  # the share of the values that the likelihood may count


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


def autocorrelation(series: Series, residuals: Array, fitted: Array) -> Array:
    """The AR(1) coefficient, less the bias that `fitted` levels give it."""
    lagged = pad_last(residuals[:-1], 1, 0)
    phi = safe_divide(jnp.sum(series.weights * residuals * lagged), jnp.sum(series.weights * lagged**2))
    return jnp.clip(phi + fitted * (1 + phi) / series.n, 0, 1 - 1 / series.n)


def log_likelihood(series: Series, residuals: Array, phi: Array, correlated: Array) -> Array:
    """The log marginal likelihood of the residuals.

    Very persistent ones are filtered first. The weights then apply to their innovations, and the noise may be
    as smooth as an integrated ARMA process.
    """
    n, root = series.n, phi * jnp.clip((phi - _FILTER_FROM) / (_FILTER_FULLY - _FILTER_FROM), 0, 1)
    z = innovations(series, residuals, root)

    def dependent() -> Array:
        value, long_run = log_evidence(z, n)
        # The evidence leaves the mean of `z` free, which after filtering would be a trend at no cost.
        drift = root * (z.sum() / n) ** 2 / (long_run * jnp.sum(masked(z - z.sum() / n, n) ** 2) / n)
        return value + jnp.log1p(-(root**2)) / 2 - n / 2 * jnp.log1p(drift)

    return jax.lax.cond(correlated, dependent, lambda: -(n - 1) / 2 * jnp.log(jnp.sum(z**2)))


def tail_df(series: Series) -> Array:
    """The degrees of freedom of a t law with the kurtosis of the differences, the very largest aside."""
    steps = jnp.sqrt(series.weights) * differences(series.x, series.n)
    usual = jnp.abs(steps) < _TAIL_CUT * clipped_scale(steps, series.n)
    squares = jnp.where(usual, steps**2, 0)
    kurtosis = safe_divide(series.n * jnp.sum(squares**2), jnp.sum(squares) ** 2)
    return 3 + 6 / jnp.maximum(kurtosis - 3, 0.01)


def of_changes(series: Series, cuts: Cuts, squares: Array, variance: Array, tails: Tails) -> Judged:
    """Judge each change by the noise in its own two regimes. `squares` are those of the innovations.

    The degrees of freedom are few if the change rests on few values with heavy tails, or if a regime is
    short and noisier than the rest, so that only its own values tell its variance.
    """
    terms = jnp.stack([squares * (series.n / squares.sum()), series.weights], 1)
    total, mass = jax.ops.segment_sum(terms, regime_numbers(series, cuts), cuts.edges.size).T
    sizes = jnp.maximum(pad_last(jnp.diff(cuts.edges), 0, 1), 1).astype(total.dtype)
    own = (total + _BORROWED) / (sizes - 1 + _BORROWED)
    share = safe_divide(jnp.ones_like(mass), mass)
    loudness = own * sizes * share * series.weights.sum() / series.n
    doubt = (1 - 1 / jnp.maximum(loudness, 1)) ** 2 / sizes

    def pooled(values: Array) -> Array:
        return safe_divide(values * share + jnp.roll(values * share, 1), share + jnp.roll(share, 1))

    inflation = jnp.maximum(pooled(own), 1)
    support = jnp.where(cuts.jumps, cuts.support, 1 / (1 / sizes + 1 / jnp.roll(sizes, 1)))
    df = 1 / (1 / (tails.df * support) + _VALUES_PER_DF * pooled(doubt))
    squared = cuts.gains / (variance * inflation)
    # The mean of a few skewed values has the tail of a gamma law with this shape.
    shape = support / (_SKEW_TAIL * tails.skewness + 0.01)
    excess = jnp.sqrt(squared / shape)
    evidence = jnp.minimum(df * jnp.log1p(squared / df) / 2, shape * (excess - jnp.log1p(excess)))
    return Judged(jnp.where(cuts.real, evidence, jnp.inf), support, inflation)


def slope_gains(series: Series, cuts: Cuts, residuals: Array) -> Array:
    """The weighted sum of squares that a slope in each regime would explain."""
    regime, w = regime_numbers(series, cuts), series.weights
    u = series.times - series.times[cuts.edges[regime]]
    terms = jnp.stack([w, w * u, w * u**2, w * residuals, w * u * residuals], 1)
    mass, first, second, total, product = jax.ops.segment_sum(terms, regime, cuts.edges.size).T
    centre = safe_divide(first, mass)
    return jnp.sum(safe_divide((product - centre * total) ** 2, second - centre * first))
