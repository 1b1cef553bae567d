"""The odds of a segmentation, from what it leaves and from the evidence for each of its changes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes import evidence, prior
from hetcp_jax.core.changes.cuts import Cuts
from hetcp_jax.core.changes.lines import Series
from hetcp_jax.core.changes.search import Evidence
from hetcp_jax.core.noise.whittle import Taught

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
    spent: Array  # degrees of freedom that a season has used
    taught: Taught


def weigh(
    series: Series,
    known: Assumptions,
    cuts: Cuts,
    each: evidence.Judged,
    residuals: Array,
    phi: Array,
    rival: Array,
    extra: Array,
    each_pays: Array | bool,
) -> Evidence:
    """Against the score `rival`. The model charges an `extra`, and says whether `each_pays` for its size."""
    n, count = series.n, cuts.nchanges.astype(series.n.dtype)
    credits = jnp.where(cuts.real, prior.date_credits(each.support), 0)
    strengths, penalty = each.evidence + credits, prior.count_penalty(count, n)
    bar = penalty - prior.count_penalty(jnp.maximum(count - 1, 0), n) + _CLEARANCE
    admissible = (each.evidence.min() > 0) & ((count == 1) | (strengths.min() >= bar))

    def log_odds() -> Array:
        value = evidence.log_likelihood(series, residuals, phi, known.correlated, known.taught)
        return value * (1 - known.spent / n) + prior.walk_favour(phi) - penalty + credits.sum() - extra

    value = jax.lax.cond(admissible, log_odds, lambda: jnp.full_like(n, -jnp.inf))
    # This guards against one false step: that several fit so well is evidence of itself.
    sizes = jnp.where(known.correlated, prior.size_penalty(cuts, each.evidence), 0)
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
