"""What a segmentation must gain in log likelihood to be believed.

The form of each penalty is that of a Bayes factor. The sizes are set so that the noisiest designs of
bench/segmentation.py hold the level.
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from hetcp_jax.core.changes.cuts import Cuts
from hetcp_jax.core.changes.lines import STEP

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
# through this range is favoured by up to so much.
_WALK_FROM, _WALK_FULLY, _WALK_FAVOUR = 0.7, 0.9, 3.0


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


def walk_favour(phi: Array) -> Array:
    return _WALK_FAVOUR * jnp.clip((phi - _WALK_FROM) / (_WALK_FULLY - _WALK_FROM), 0, 1)
