"""A first look for a season, cheap enough for every series. The verdict is left to `fit_season`.

It compares the peaks of one periodogram with a robust mean of their neighbours. The series is cleaned in its
differences, where a step or a spike is just one or two values.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.models.periods import REAL_SHARE, FourierGrid, mirrored
from hetcp_jax.core.numerics.arrays import masked, pad_last, positions, safe_divide
from hetcp_jax.core.numerics.compiler import pinned, stored
from hetcp_jax.core.numerics.robust import differences

# Differences are cut at this many mean deviations, which normal ones pass once in 15,000.
_CLIP = 5.0
# Up to this many that lie twice as far out are left out. They are a step and a spike, and too few to repeat.
_MOST_LONE = 3
# Each block of this many bins, or 16 to 32 Fourier frequencies, offers its highest peak.
_BLOCK = 64
# The neighbours of a peak lie from the first to the last of these many Fourier frequencies to either side.
# Those beyond the second count only within half of its own frequency, since the spectrum may be steep.
_NEAREST, _NEAR, _FARTHEST = 2, 7, 17
# A neighbour this many Fourier frequencies from 0 or from a harmonic of the peak does not show the noise.
_LEAK = 0.75
# Neighbours are averaged as eighth roots, which other lines hardly move. In noise that gives this share of
# the plain mean, and is as steady as the plain mean of the second share of them.
_ROOT_MEAN, _EFFICIENCY = math.gamma(9 / 8) ** 8, 0.7
# A season repeats at least so often.
_LEAST_CYCLES = 1.8
# The -log p that a line needs at a period that the calendar suggests. Any other needs log √(N cycles) more,
# for the peaks that it was chosen from. Together they pass a few series of noise in a thousand.
_EVIDENCE = 6.4
# With this much more, the search would accept the period as well.
_BEYOND_DOUBT = 3.6


def _calm_steps(steps: Array, elapsed: Array, n: Array) -> Array:
    """The `steps` about their drift, without lone jumps, and with other large ones cut to ±1."""
    inner = (steps < steps.max()) & (steps > steps.min())
    steps -= elapsed * safe_divide(jnp.where(inner, steps, 0).sum(), jnp.where(inner, elapsed, 0).sum())
    sizes = jnp.abs(steps)
    bound = _CLIP * sizes.sum() / n
    for _ in range(2):  # each round takes the bound of a huge spike down by a factor of about N / 10
        bound = _CLIP * jnp.minimum(sizes, bound).sum() / n
    far = sizes > 2 * bound
    lone = far & (far.sum(dtype=n.dtype) <= _MOST_LONE)
    return jnp.where(lone, 0, jnp.clip(steps * safe_divide(1, bound), -1, 1))


def _periodogram(x: Array, times: Array | None, n: Array, grid: FourierGrid) -> Array:
    """Of the differences, at the frequencies k / (2 `grid.length`). Single precision is ample, and faster."""
    counted, times = times is None, positions(x) if times is None else times
    wide = differences(x, n), differences(times, n), masked(times - times[0], n), n, grid.span
    steps, elapsed, times, n, span = stored([a.astype(jnp.float32) for a in wide])
    steps, later = stored(_calm_steps(steps, elapsed, n)), 1 - times / span
    # With its least squares line taken out, the series steps up from 0 at its start and back at its end.
    # Without those two steps the ends would drown slow seasons.
    steps -= elapsed * jnp.sum(times * later * steps) / jnp.sum(times * later * elapsed)
    first = -jnp.sum(later * steps)

    def slots(times: Array) -> Array:
        return (jnp.round(times).astype(jnp.int32) & (2 * grid.length - 1)) * grid.stride

    def scattered() -> Array:
        return jnp.zeros(2 * grid.size, steps.dtype).at[slots(times)].add(steps, mode="promise_in_bounds")

    # Values without gaps that fill their grid already lie in their slots.
    padded = functools.partial(pad_last, steps, 0, 2 * grid.size - steps.size)
    spread = jax.lax.cond(grid.stride == 1, padded, scattered) if counted else scattered()
    transform = jnp.fft.rfft(spread.at[0].add(first).at[slots(span)].add(-first - steps.sum()))
    return transform.real**2 + transform.imag**2


def _surprise(power: Array, peaks: Array, spacing: Array, grid: FourierGrid) -> Array:
    """-log p of the power in each of the bins `peaks`. Fourier frequencies are `spacing` bins apart."""
    reach = np.arange(_NEAREST, _FARTHEST + 1, dtype=power.dtype)
    distances, cycles = np.r_[-reach, reach][None], peaks[:, None] / spacing
    around, last = peaks[:, None] + jnp.round(distances * spacing), grid.length.astype(power.dtype)
    used = (np.abs(distances) <= _NEAR) | (2 * np.abs(distances) < cycles)
    used &= jnp.abs(distances - cycles * jnp.round(distances * (1 / cycles))) > _LEAK

    def power_at(bins: Array) -> Array:
        source = stored(mirrored(bins.astype(jnp.int32), 2 * grid.length))
        return stored(power.at[source].get(mode="promise_in_bounds"))

    roots = jnp.where(used, jnp.sqrt(jnp.sqrt(jnp.sqrt(power_at(around)))), 0)
    background = (roots.sum(1) / used.sum(1, dtype=power.dtype)) ** 8 / _ROOT_MEAN
    # Beyond its ends the spectrum repeats itself, which adds no information.
    df = _EFFICIENCY * (used & (around > 0) & (around < last)).sum(1, dtype=power.dtype)
    surprise = df * jnp.log1p(power_at(peaks) / (df * background))
    return surprise * jnp.where(2 * (last - peaks) < spacing, REAL_SHARE, 1)


class Screened(NamedTuple):
    flagged: Array  # whether a frequency stands out
    cycle: Array  # the first hint, or else the longest whole period, if it does so beyond doubt; or 0


def screen_lines(x: Array, times: Array | None, n: Array, hints: Array, grid: FourierGrid) -> Screened:
    """For `x` of order one. `hints` are the calendar's periods. Without gaps, `times` may be None."""
    power = _periodogram(x, times, n, grid)
    n, hints, last, span = (a.astype(power.dtype) for a in (n, hints, grid.length, grid.span))
    bins, spacing = positions(power) - 1, 2 * last / span
    # Halfway to the spectrum of the series itself, so that neither white noise nor a random walk is steep.
    power = pinned(power / jnp.maximum(bins, spacing))

    blocks = bins[1:].reshape(-1, _BLOCK)
    heights = jnp.where(blocks > _LEAST_CYCLES * spacing, power[1:].reshape(blocks.shape), 0)
    highest = jnp.where(heights < heights.max(1, keepdims=True), grid.size, blocks).min(1)
    peaks = stored(jnp.append(highest, jnp.round(safe_divide(2 * last, hints))))
    needed = _EVIDENCE + jnp.append(jnp.log(n * highest / spacing) / 2, jnp.zeros_like(hints))
    possible = (peaks > _LEAST_CYCLES * spacing) & (peaks <= last)
    surprise = jnp.where(possible, _surprise(power, jnp.where(possible, peaks, last), spacing, grid), 0)
    margins = stored(surprise - needed)
    slowest = jnp.where(margins[: highest.size] > _BEYOND_DOUBT, highest, jnp.inf).min()
    whole = jnp.round(2 * last / slowest)
    whole = jnp.where(jnp.abs(2 * last / whole - slowest) < spacing / 2, whole, 0)
    return Screened(margins.max() > 0, jnp.where(margins[highest.size] > _BEYOND_DOUBT, hints[0], whole))
