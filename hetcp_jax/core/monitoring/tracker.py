"""A stream with noise, in standardised units: what each value does to the reference and to the windows.

A value can be told from a spike only once two more have come. So the tracker runs two values behind, and
each score is that of a copy with those two added as they now seem.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from hetcp_jax.core.monitoring import windows as table
from hetcp_jax.core.monitoring.history import RECENT_VALUES, Learnt
from hetcp_jax.core.monitoring.reference import Reference
from hetcp_jax.core.numerics.arrays import positions, stored

PENDING = 2
# One error can at most double the recent variance.
_LARGEST_SQUARE = RECENT_VALUES + 1


class Tracker(NamedTuple):
    reference: Reference
    windows: table.Windows
    likeliest: Array  # the slot in which a step fits best
    weights: Array  # of the predictor
    past: Array  # the values that it weighs, newest first
    recent_variance: Array

    @property
    def variance(self) -> Array:
        return jnp.maximum(self.recent_variance, self.reference.variance)

    @classmethod
    def of(cls, learnt: Learnt) -> "Tracker":
        unused = table.opened(
            jnp.int32(-1), learnt.reference.mean_t, learnt.reference, learnt.recent_variance
        )
        windows = jax.tree.map(lambda field: jnp.full(table.SLOTS, field), unused)
        return cls(
            learnt.reference, windows, jnp.int32(0), learnt.weights, learnt.past, learnt.recent_variance
        )


def pushed(latest: Array, value: Array) -> Array:
    """A list of fixed length, newest first, with one more value."""
    return jnp.concatenate([value[None], latest[:-1]])


def advanced(
    old: Tracker, y: Array, times: Array, position: Array, number: Array
) -> tuple[Tracker, table.Windows]:
    """Take in the oldest of the three latest values `y`, and give the windows that hold them all.

    That value opens a window. It has this `position`, and this `number` among those that were monitored.
    """
    pasts = [old.past]
    for value in y[::-1]:
        pasts.append(pushed(pasts[-1], value))
    u = stored([jnp.sum(old.weights * past) for past in pasts[-2::-1]])
    new = table.opened(position, times[PENDING], old.reference, old.recent_variance)
    windows = stored(table.with_window(old.windows, new, number, old.likeliest))
    windows = whole = table.extended(windows, y[PENDING], u[PENDING], times[PENDING])
    for age in reversed(range(PENDING)):
        whole = table.extended(whole, y[age], u[age], times[age])

    windows, whole = stored((windows, whole))
    deviation, predictor = old.reference.deviations(y[PENDING], u[PENDING], times[PENDING])
    square = jnp.minimum((deviation - old.reference.slope * predictor) ** 2, _LARGEST_SQUARE * old.variance)
    tracker = Tracker(
        old.reference.including(y[PENDING], u[PENDING], times[PENDING]),
        windows,
        jnp.argmax(jnp.abs(table.step_fits(whole))).astype(jnp.int32),
        old.weights,
        pasts[1],
        old.recent_variance + (square - old.recent_variance) / RECENT_VALUES,
    )
    return stored(tracker), whole


def restarted(tracker: Tracker, change: table.Windows) -> Tracker:
    """Go on from the level after a change, and keep what was known of the noise before it."""
    level, count = change.reference.level(change.centre) + change.size, change.length - PENDING
    return tracker._replace(
        reference=change.reference._replace(nobs=count, mean_y=level, mean_u=level, mean_t=change.centre),
        windows=tracker.windows._replace(start=jnp.full_like(tracker.windows.start, -1)),
        past=tracker.past + jnp.where(positions(tracker.past) > count, change.size, 0),
        recent_variance=change.recent_variance,
    )
