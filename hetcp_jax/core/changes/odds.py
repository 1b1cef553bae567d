"""The odds of a segmentation: what it must gain to be believed, and the evidence for it and each change.

The form of each penalty is that of a Bayes factor. The sizes are set so that the noisiest designs of
bench/segmentation.py hold the level.

The first is a likelihood, which trusts the weights and the normal law. The second is a t statistic, which
trusts neither. A segmentation needs both.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from hetcp_jax.core.changes.lines import STEP, Series
from hetcp_jax.core.changes.search import Cuts, Evidence
from hetcp_jax.core.noise.whittle import SeriesPrior, log_evidence
from hetcp_jax.core.numerics.arrays import discounted_sum, masked, pad_last, positions, safe_divide
from hetcp_jax.core.numerics.compiler import quick_log, stored
from hetcp_jax.core.numerics.robust import clipped_scale, differences, running_median, shifted

# k changes pay the first times the log of the number of ways to place them, and the second each.
_PLACES, _EACH = 0.75, 2.8
# A short series leaves few values to judge the noise by, so each change pays this over N more.
_SHORT = 15.0
# A change that rests on many values has many dates that fit as well. It is credited with the first times
# the log of their number, one for each so many values.
_WIDTH, _VALUES_PER_DATE = 0.5, 8.0
# Beyond this evidence a change pays half its log for its size. Only that tells it from slow noise.
_USUAL_EVIDENCE = 8.0
# For one line, so that in white noise a faint step is taken for a line about as often as the reverse; for a
# slope under steps, since a sawtooth imitates a bump; for a slope in each regime.
_LINE, SHARED_SLOPE, _OWN_SLOPES = 3.7, 6.0, 3.0
JUMP_PENALTY = 4.0
"""For a line that jumps as well as bends."""
# Random walks are common, and a few more changes always make one look stationary. So a fit whose φ rises
# through this range is favoured. A short walk has room for few changes, and one bend gives as high a φ. So
# the favour moves between these two lengths, from the first figure to the second.
_WALK_FROM, _WALK_FULLY, _WALK_FAVOUR = 0.7, 0.9, ((20, 60), (-1, 3))
# Beyond so many standard deviations, the density of an innovation falls as this power of it.
_SHOCK, _SHOCK_POWER = 2.7, 7.0


def count_penalty(count: Array, n: Array) -> Array:
    """Minus the log prior odds of so many changes. Each is cheaper than the last, as they become usual."""
    places = count * jnp.log(n) - gammaln(count + 1)
    return _PLACES * places + (_EACH + _SHORT / n) * count


def date_credits(support: Array) -> Array:
    return _WIDTH * jnp.log1p(support / _VALUES_PER_DATE)


def freedom_penalty(evidence: Array, coefficients: Array, share: Array) -> Array:
    """For a change that is free to move so many `coefficients`, of which the best has this `share` alone.

    It pays for all but one of them, or else gives up the others and pays for the choice.
    """
    more = coefficients - 1
    of_all = more / 2 * (1 + jnp.log(jnp.maximum(2 * evidence / jnp.maximum(more, 1), 1)))
    return jnp.minimum(evidence, jnp.minimum(of_all, (1 - share) * evidence + jnp.log(coefficients)))


def size_penalty(cuts: Cuts, strengths: Array) -> Array:
    return jnp.sum(jnp.where(cuts.real, jnp.log(jnp.maximum(strengths / _USUAL_EVIDENCE, 1)), 0)) / 2


def slope_penalty(cuts: Cuts, lines: Array, slope: Array, optional: Array) -> Array:
    """For a shared `slope`, or for `lines`. Slopes that are not `optional` are free."""
    jumps = jnp.sum(cuts.real & (cuts.kinds == STEP) & lines).astype(slope.dtype)
    shared = jnp.where(slope == 0, 0, jnp.where(cuts.nchanges > 0, SHARED_SLOPE, _LINE))
    return jnp.where(optional, jnp.where(lines, _OWN_SLOPES, shared), 0) + JUMP_PENALTY * jumps


def line_refund(slope: Array, phi: Array) -> Array:
    """What a line gets back of its cost as the rival of a change: persistent noise would else hide it."""
    return jnp.where(slope == 0, 0, _LINE * (1 - (1 - phi) ** 2))


def walk_favour(phi: Array, n: Array) -> Array:
    (short, long), (least, most) = _WALK_FAVOUR
    favour = least + (most - least) * jnp.clip((n - short) / (long - short), 0, 1)
    return favour * jnp.clip((phi - _WALK_FROM) / (_WALK_FULLY - _WALK_FROM), 0, 1)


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
    def of(cls, series: Series, known: ArrayLike = 1.0) -> "Tails":
        """A lull is what the weights have beyond the `known` inverse variances."""
        n, roots = series.n, jnp.sqrt(series.weights)
        steps = differences(series.x, n)
        usual = jnp.abs(roots * steps) < _TAIL_CUT * clipped_scale(roots * steps, n)
        kept, known = jnp.where(usual, steps**2, 0), jnp.asarray(known, steps.dtype)
        plain, squares = known * kept, series.weights * kept
        kurtosis = safe_divide(n * jnp.sum(squares**2), jnp.sum(squares) ** 2)
        z = roots * (series.x - running_median(series.x, n))
        skewness = n * safe_divide(jnp.sum(z**3), jnp.sum(z**2) ** 1.5) ** 2 - _CHANCE_SKEWNESS / n
        ties = masked(jnp.where(n * plain <= _NEAR_TIE * plain.sum(), 1 / n, 0), n).sum()
        # Skewed or discrete noise is quiet just where it is off its mean, so its lulls are not believed.
        doubt = jnp.minimum(jnp.maximum(skewness, (ties / _TIED) ** 4), 1)
        lulls = doubt * safe_divide(series.weights, known) * safe_divide(plain.sum(), squares.sum())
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


def log_likelihood(
    series: Series, residuals: Array, phi: Array, correlated: Array, series_prior: SeriesPrior
) -> Array:
    """The log marginal likelihood of the residuals.

    The local scale is that of the innovations, so those are divided by it and filtered back. Persistent
    noise keeps a large shock for a while. Under the normal law a step would always explain that better.
    """
    z, n = innovations(series, residuals, phi), series.n

    def dependent() -> Array:
        # A jump that its neighbour undoes by half is a spike's, which every fit must pay for alike.
        before, jump, after = shifted(differences(residuals, n), 1)
        lasts = 2 * jnp.minimum(jnp.abs(before + jump), jnp.abs(jump + after)) > jnp.abs(jump)
        beyond = jnp.maximum(
            safe_divide(jnp.where(lasts, jnp.abs(z), 0), _SHOCK * jnp.sqrt(jnp.sum(z**2) / n)), 1
        )
        both = jnp.stack([z / beyond, innovations(series, jnp.ones_like(z), phi)])
        both = both.at[:, 0].multiply(jax.lax.rsqrt(1 - phi**2))
        divided, constant = masked(jax.vmap(discounted_sum, (0, None))(both, phi), n)
        centred = divided - constant * jnp.sum(constant * divided) / jnp.sum(constant**2)
        return log_evidence(centred, n, series_prior)[0] - _SHOCK_POWER * quick_log(stored(beyond)).sum()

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


USUAL_ALPHA = 0.05
"""The level that the penalties are set for."""

# Among several changes, each must exceed its penalty by this much: the places to split are many.
_CLEARANCE = 0.7


class Assumptions(NamedTuple):
    """What the user knows. All of it may be traced."""

    levels: Array  # the mean may be flat between changes
    slopes: Array  # it may slope
    correlated: Array
    alpha: Array
    season_df: Array  # degrees of freedom that a season has used
    series_prior: SeriesPrior
    cycle: ArrayLike = 0.0  # the shortest period of the season,
    cycle_variance: ArrayLike = 0.0  # and the long-run variance of noise that is drawn anew in each
    weights: ArrayLike = 1.0  # the known inverse variances of the values that are searched


def weigh(
    series: Series,
    known: Assumptions,
    cuts: Cuts,
    each: Judged,
    residuals: Array,
    phi: Array,
    rival: Array,
    extra: Array,
    each_pays: Array | bool,
) -> Evidence:
    """Against the score `rival`. The model charges an `extra`, and says whether `each_pays` for its size."""
    n, count = series.n, cuts.nchanges.astype(series.n.dtype)
    credits = jnp.where(cuts.real, date_credits(each.support), 0)
    strengths, penalty = each.evidence + credits, count_penalty(count, n)
    bar = penalty - count_penalty(jnp.maximum(count - 1, 0), n) + _CLEARANCE
    admissible = (each.evidence.min() > 0) & ((count == 1) | (strengths.min() >= bar))

    def log_odds() -> Array:
        value = log_likelihood(series, residuals, phi, known.correlated, known.series_prior)
        return value * (1 - known.season_df / n) + walk_favour(phi, n) - penalty + credits.sum() - extra

    value = jax.lax.cond(admissible, log_odds, lambda: jnp.full_like(n, -jnp.inf))
    # This guards against one false step: that several fit so well is evidence of itself.
    sizes = jnp.where(known.correlated, size_penalty(cuts, each.evidence), 0)
    margin = jnp.minimum(
        value - rival - sizes / jnp.where(each_pays, 1, jnp.maximum(count, 1)),
        jnp.sum(jnp.where(cuts.real, strengths, 0)) - penalty,
    )
    # The first change is held to alpha by the p-value, and each further one here.
    further = -sizes - (count - 1) * jnp.log(USUAL_ALPHA / known.alpha)
    return Evidence(jnp.where(count > 0, value + further, value), margin, strengths, bar)


def pvalue_of(margin: Array) -> Array:
    """For "no change", from the largest margin against it.

    The largest log likelihood ratio over many candidates has an exponential tail. So the p-value falls by a
    factor e for each unit by which the evidence exceeds its penalty, from about 5% at none.
    """
    return -jnp.expm1(-USUAL_ALPHA * jnp.exp(-margin))
