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
from hetcp_jax.core.numerics.arrays import first_largest, positions, select
from hetcp_jax.core.numerics.compiler import stored, summed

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
        windows = jax.tree.map(lambda field: jnp.repeat(field[..., None], table.SLOTS, -1), unused)
        return cls(
            learnt.reference, windows, jnp.int32(0), learnt.weights, learnt.past, learnt.recent_variance
        )


def pushed(latest: Array, value: Array) -> Array:
    """A list of fixed length, newest first, with one more value."""
    return jnp.concatenate([value[None], latest[:-1]])


class _Pending(NamedTuple):
    """The three latest values, newest first, with their predictors and times."""

    y: Array
    u: Array
    times: Array

    @classmethod
    def of(cls, tracker: Tracker, y: Array, times: Array) -> "_Pending":
        """For values that follow the tracker's past."""
        weights, u = tracker.weights, []
        for age in range(PENDING + 1):
            lag = PENDING - age  # so many of the others lie between it and the past
            earlier = summed(weights[lag:] * tracker.past[: weights.size - lag])
            u.append(sum((weights[j] * y[age + 1 + j] for j in range(lag)), earlier))
        return cls(y, stored(jnp.stack(u)), times[: PENDING + 1])

    def added_to(self, windows: table.Windows) -> table.Windows:
        """The windows with the two that may yet turn out to be spikes."""
        for age in reversed(range(PENDING)):
            windows = table.extended(windows, self.y[age], self.u[age], self.times[age])
        return stored(windows)


def advanced(
    old: Tracker, latest: Array, times: Array, position: Array, number: Array, wanted: Array
) -> tuple[Tracker, table.Windows]:
    """If it is `wanted`, take in the oldest of the three `latest` values. Also gives the windows with all.

    That value opens a window. It has this `position`, and this `number` among those that were monitored.
    """
    pending = _Pending.of(old, latest, times)
    y, u, time = (field[PENDING] for field in pending)
    new = table.opened(position, time, old.reference, old.recent_variance)
    windows = table.with_window(old.windows, new, number, old.likeliest, wanted)
    windows = stored(select(wanted, table.extended(windows, y, u, time), windows))
    whole = pending.added_to(windows)
    deviation, predictor = old.reference.deviations(y, u, time)
    square = jnp.minimum((deviation - new.slope * predictor) ** 2, _LARGEST_SQUARE * old.variance)
    tracker = Tracker(
        old.reference.including(y, u, time),
        windows,
        first_largest(jnp.abs(table.step_fits(whole))),
        old.weights,
        pushed(old.past, y),
        old.recent_variance + (square - old.recent_variance) / RECENT_VALUES,
    )
    return select(wanted, tracker, old._replace(windows=windows)), whole


def rescaled(tracker: Tracker, ratio: Array) -> Tracker:
    """For values whose weights say that they have `ratio` times the variance of those so far."""
    reference, recent = tracker.reference.rescaled(ratio), tracker.recent_variance * ratio
    windows = table.expecting(tracker.windows, jnp.minimum(reference.variance, recent))
    return tracker._replace(reference=reference, windows=windows, recent_variance=recent)


def restarted(tracker: Tracker, change: table.Windows) -> Tracker:
    """Go on from the level after a change, and keep what was known of the noise before it."""
    level, count = change.reference.level(change.centre) + change.size, change.length - PENDING
    return tracker._replace(
        reference=change.reference._replace(nobs=count, mean_y=level, mean_u=level, mean_t=change.centre),
        windows=tracker.windows._replace(start=jnp.full_like(tracker.windows.start, -1)),
        past=tracker.past + jnp.where(positions(tracker.past) > count, change.size, 0),
        recent_variance=change.recent_variance,
    )
