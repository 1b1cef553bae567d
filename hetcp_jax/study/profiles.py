"""Means and scales as functions of the rescaled time t = i/N, for i = 1..N.

A change "at" theta takes effect for t > theta, so the first floor(N theta) values come before it, as in the
paper. All are differentiable in their levels. The date of a jump moves in whole observations, so its
gradient is zero; a short `ramp` is a step whose date has a gradient.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


def step(t: ArrayLike, at: ArrayLike, level: ArrayLike, base: ArrayLike = 0.0) -> Array:
    """`base` up to the date `at`, then `level`: the paper's Example 2.1.

    Examples:
        >>> step(jnp.arange(1, 5) / 4, at=0.5, level=2.0).tolist()
        [0.0, 0.0, 2.0, 2.0]
    """
    return jnp.where(jnp.asarray(t) > at, level, base)


def steps(
    t: ArrayLike, at: ArrayLike | Sequence[ArrayLike], levels: ArrayLike | Sequence[ArrayLike]
) -> Array:
    """One level after another, changing at the increasing dates `at`: the paper's Example 2.2.

    Examples:
        >>> steps(jnp.arange(1, 5) / 4, at=[0.25, 0.75], levels=[1.0, 3.0, 2.0]).tolist()
        [1.0, 3.0, 3.0, 2.0]
    """
    at, levels = jnp.atleast_1d(jnp.asarray(at)), jnp.atleast_1d(jnp.asarray(levels))
    if levels.size != at.size + 1:
        raise ValueError(f"{at.size} dates need {at.size + 1} levels, not {levels.size}")
    return levels[jnp.searchsorted(at, jnp.asarray(t), method="compare_all")]


def burst(t: ArrayLike, start: ArrayLike, end: ArrayLike, level: ArrayLike, base: ArrayLike = 0.0) -> Array:
    """`level` for start < t <= end and `base` elsewhere: a burst of variance, or a bump in the mean.

    Examples:
        >>> burst(jnp.arange(1, 5) / 4, start=0.25, end=0.75, level=5.0, base=1.0).tolist()
        [1.0, 5.0, 5.0, 1.0]
    """
    t = jnp.asarray(t)
    return jnp.where((t > start) & (t <= end), level, base)


def ramp(
    t: ArrayLike,
    level: ArrayLike,
    start: ArrayLike = 0.0,
    end: ArrayLike = 1.0,
    power: ArrayLike = 1.0,
    base: ArrayLike = 0.0,
) -> Array:
    """A gradual move from `base` at `start` to `level` at `end`: the paper's Example 2.3.

    It is linear for `power` = 1 and polynomial otherwise. The default dates give a trend over the sample.

    Examples:
        >>> ramp(jnp.arange(1, 5) / 4, level=2.0, start=0.5).tolist()
        [0.0, 0.0, 1.0, 2.0]
    """
    progress = jnp.minimum((jnp.asarray(t) - start) / (jnp.asarray(end) - start), 1)
    # The inner `where` keeps the gradient of the power finite before the start.
    curve = jnp.where(progress > 0, jnp.where(progress > 0, progress, 1) ** power, 0)
    return curve * (jnp.asarray(level) - base) + base


def sine(t: ArrayLike, amplitude: ArrayLike = 1.0, cycles: ArrayLike = 0.5, base: ArrayLike = 0.0) -> Array:
    """base + amplitude sin(2 pi cycles t). The defaults give the paper's scale sin(pi t).

    Examples:
        >>> float(sine(0.5, amplitude=2.0, base=1.0))
        3.0
    """
    return jnp.sin(2 * jnp.pi * jnp.asarray(t) * cycles) * amplitude + base
