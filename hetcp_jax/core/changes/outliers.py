"""The values that belong to no regime, and that a search leaves out."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.changes.search import SHORTEST_REGIME
from hetcp_jax.core.noise.settings import DEFAULTS
from hetcp_jax.core.noise.spikes import FEW, find_spikes
from hetcp_jax.core.numerics.arrays import masked, positions, safe_divide
from hetcp_jax.core.numerics.robust import (
    clipped_scale,
    differences,
    dither_size,
    order_statistic,
    running_median,
    shifted,
    tie_width,
)

# Spikes beside each other or beside a step pass for a burst, which blurs the date. So a value that lies twice
# as far out is judged by the usual jump further away.
_CROWDED = dataclasses.replace(DEFAULTS, spike_reach=(6, 8), spike_distance=2 * DEFAULTS.spike_distance)
# An abrupt step takes up to so many moves. Each is this many times as large as those around the step.
_LONGEST_STEP, _STEEPER = 8, 2.0
# Together they go so many standard deviations further than a random walk would, and so many times as far as
# a move around them.
_ABRUPT = 6.0
# An event is at most this many times as high as the usual one.
_HIGHEST_EVENT = 5.0


def _within_steps(x: Array, n: Array, bound: Array) -> Array:
    """The values on the way through an abrupt step. Its moves would pass for a burst of noise, and hide it.

    A step of two moves needs each of them to pass the `bound`.
    """
    steps = differences(x, n)
    moves, usual = shifted(steps, _LONGEST_STEP + 1)[_LONGEST_STEP - 1 :], clipped_scale(steps, n)
    earlier, first = jnp.maximum(jnp.abs(moves[0]), jnp.abs(moves[1])), moves[2]
    least, height, reach, place = jnp.abs(first), first, jnp.zeros(x.size, jnp.int32), positions(x)
    for count in range(2, _LONGEST_STEP + 1):
        least, height = jnp.minimum(least, moves[count + 1] * jnp.sign(first)), height + moves[count + 1]
        if count == 2:
            abrupt = least > bound + _STEEPER * jnp.maximum(jnp.abs(moves[1]), jnp.abs(moves[4]))
        else:
            around = functools.reduce(jnp.maximum, map(jnp.abs, moves[count + 2 : count + 4]), earlier)
            abrupt = jnp.abs(height) > _ABRUPT * jnp.maximum(count**0.5 * usual, around)
            abrupt &= least > _STEEPER * around
            # Without a regime on each side it is a bend.
            abrupt &= (place > SHORTEST_REGIME) & (place + count + SHORTEST_REGIME - 2 <= n)
        reach = jnp.where(abrupt, count - 1, reach)
    at = jnp.arange(x.size, dtype=jnp.int32)
    return jax.lax.cummax(at + reach) > at


def _events(x: Array, n: Array) -> Array:
    """Values that rise from ties, as many of about their height do. They are all that a rare rate shows."""
    median, width = running_median(x, n), tie_width(jnp.abs(differences(x, n)), n) + dither_size(n)
    heights = masked(jnp.abs(x - median), n)
    ties = sum((jnp.abs(other - median) <= width).astype(x.dtype) for other in shifted(x, 2))
    alone = jnp.where((ties == 4) & (heights > width), heights, 0)
    count = jnp.count_nonzero(alone).astype(x.dtype)
    usual = order_statistic(-alone, jnp.floor(count / 2))
    return (count > FEW) & (ties >= 3) & (heights <= -_HIGHEST_EVENT * usual)


def evened(x: Array, weights: Array, n: Array) -> Array:
    """Draws in the values that have less weight than their neighbours, lest they pass for spikes."""
    share = jnp.minimum(safe_divide(weights, running_median(weights, n)), 1)
    return masked(x + (jnp.sqrt(share) - 1) * (x - running_median(x, n)), n)


def find_outliers(x: Array, n: Array) -> Array:
    """Spikes, and the values within an abrupt step. The events of a rare rate belong to its mean."""
    usual, crowded, at = find_spikes(x, n), find_spikes(x, n, _CROWDED), positions(x)
    # The median lags at an end, so there only the jumps nearby can tell a spike from a steep rise.
    found, bound = usual.found | (crowded.found & (at > 2) & (at < n - 1)), crowded.bound / 2
    # A value beside a good one of its own height is none: a spike has dragged its median along.
    good = shifted((at <= n) & ~found, 2)
    near = [(jnp.abs(x - other) <= bound / 2) & kept for other, kept in zip(shifted(x, 2), good, strict=True)]
    found &= ~jnp.stack(near).any(0) & ~_events(x, n)
    # On a constant, one or two spikes are the only scale that there is, and cannot stand out by it.
    off = masked(jnp.abs(x - running_median(x, n)[0]), n) > dither_size(n)
    return found | (off & (off.sum() <= 2)) | _within_steps(crowded.calm, n, bound)


def find_excursions(x: Array, n: Array, shortest: Array) -> Array:
    """Runs that leap far away and back, and are too short for a regime of the `shortest` length."""
    steps, at, stop = differences(x, n), jnp.arange(x.size, dtype=jnp.int32), n.astype(jnp.int32)
    leaps = jnp.abs(steps) > jnp.maximum(_ABRUPT * clipped_scale(steps, n), dither_size(n))
    start = jax.lax.cummax(jnp.where(leaps, at, 0))
    end = jax.lax.cummin(jnp.where(shifted(leaps, 1)[2], at + 1, stop), reverse=True)
    away, back = steps[start], jnp.where(end < stop, steps[end], 0)
    returns = (jnp.abs(away + back) < jnp.abs(away - back) / 2) | (start == 0) | (end == stop)
    return returns & ((end - start).astype(n.dtype) < shortest) & (at < stop)
