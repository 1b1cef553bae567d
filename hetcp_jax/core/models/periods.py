"""Finding the periods of a season.

An array's size is static and a series' length is traced. Both are rounded up to powers of two, so the grid of
the series is every so many points of the array's, and a Fourier transform of the one holds that of the other.

A period is accepted if its harmonics are lines in the periodogram. Each is compared with its nearest
neighbours, which noise that merely oscillates raises as well.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from hetcp_jax.core.numerics.arrays import masked, matmul, positions, prefix_sum, resolution, safe_divide
from hetcp_jax.core.numerics.compiler import quick_log, stored
from hetcp_jax.core.numerics.robust import clipped_steps

MOST_WIDTH = 4
"""A series with gaps needs room for half its span, up to this many times its values."""

# Shorter series share the grid of this length, on which rounding a phase leaves less than 1% of a season.
_LEAST_LENGTH = 128


def width_for(n: Any, span: Any) -> Any:
    """The length of array that a series needs. It takes arrays of NumPy or of JAX."""
    return (span // 2).clip(n, MOST_WIDTH * n)


class FourierGrid(NamedTuple):
    size: int  # the power of two that the array allows
    length: Array  # the one that the series uses
    span: Array  # of the series' times, in usual steps
    cramped: Array  # whether the series would use more if it could

    @classmethod
    def of(cls, times: Array, n: Array, width: int | None = None) -> "FourierGrid":
        """For the first `n` times, as if their array had the length `width`."""
        size = 1 << (max(width or times.size, _LEAST_LENGTH) - 1).bit_length()
        span = times[n.astype(jnp.int32) - 1] - times[0] + 1
        needed = jnp.maximum(width_for(n, span).astype(jnp.int32), _LEAST_LENGTH)
        length = jnp.int32(1) << (32 - jax.lax.clz(needed - 1))
        return cls(size, jnp.minimum(length, size), span, length > size)

    @property
    def stride(self) -> Array:
        return self.size // self.length


def mirrored(bins: Array, points: Array | int) -> Array:
    """Where a transform of so many real `points`, a power of two, has the power of any whole frequency."""
    bins &= points - 1
    return jnp.minimum(bins, points - bins)


# The periodogram has at least this many points for each Fourier frequency.
_OVERSAMPLING = 4
# Fourier frequencies on each side that a line is compared with. More would let broad peaks pass for lines.
_NEIGHBOURS = 6
# Their power is clipped at this multiple of a mean that other lines hardly move, and that is 0.6 of the plain
# one in noise. What is left is as steady as the plain mean of this share of them.
_LINE_CLIP, _EFFICIENCY = 8.0, 0.75
# The background is at least this share of the mean of the four nearest, which a broad peak raises most.
_NEAREST_SHARE = 0.7
# The evidence for a period is at most this many times the square of that at its own frequency.
_FUNDAMENTAL = 2.0
# The evidence that a period must gain over a divisor of it.
_MULTIPLE_PENALTY = 4.0
# Harmonics that count towards the evidence for a period.
_SEARCHED_HARMONICS = 24
# What a harmonic must add to -log p, whose mean is 1 in noise: in the search, in the fit, and out of turn.
_SEARCH_PENALTY, _FIT_PENALTY, _LONE_PENALTY = 2.0, 1.5, 8.0
# The evidence that a period needs if the calendar suggests it, if it is a usual one, and beyond log N
# otherwise. Each gives a false season in a few series out of a thousand.
_HINTED_EVIDENCE, _USUAL_EVIDENCE, _OTHER_EVIDENCE = 4.0, 6.0, 4.5
_USUAL_PERIODS = (4, 7, 12, 24, 48, 52, 96, 144, 168, 288, 365)
# A period of this many values or more may be a day, and then suggests a week.
_SHORTEST_DAY, _WEEK = 24, 7
# Fewer repeats than this are as likely to be changes, unless the calendar suggests the period.
_LEAST_CYCLES, _LEAST_HINTED_CYCLES = 3.9, 1.9

AMPLE_CYCLES = 16
"""With this many values for each phase, every harmonic is fitted: a choice would save next to nothing."""
REAL_SHARE = 0.7
"""At frequency 1/2 the transform is real, so its power has a longer tail, and counts by this share."""


class Lines(NamedTuple):
    """How far each frequency from 0 to 1/2 stands above its neighbours."""

    power: Array
    ratio: Array
    surprise: Array  # -log p of the ratio
    last: Array  # the bin of frequency 1/2, as a float; the arrays may go on beyond it

    def bin_of(self, frequency: Array) -> Array:
        return jnp.clip(jnp.round(2 * self.last * frequency), 0, self.last).astype(jnp.int32)

    def of_harmonics(self, period: Array, orders: Array) -> Array:
        frequency = orders / jnp.maximum(period, 1)
        return jnp.where(frequency <= 0.5, self.surprise[stored(self.bin_of(frequency))], 0)


def is_usual(period: Array) -> Array:
    """Whether data often has this period, as monthly and hourly data do."""
    return (period == jnp.asarray(_USUAL_PERIODS, period.dtype)).any()


def nearest_usual(period: Array, hints: Array, span: Array) -> Array:
    """One of the `hints`, or else a usual or whole period, that slips by less than a cycle against this."""
    known = jnp.concatenate([hints, jnp.asarray(_USUAL_PERIODS, period.dtype), jnp.round(period)[None]])
    ranks = np.repeat([0, 1, 2], [hints.size, len(_USUAL_PERIODS), 1]).astype(period.dtype)
    slips = span * jnp.abs(safe_divide(1, known) - safe_divide(1, period))
    slips = jnp.where((known > 0) & (slips < 1), slips + ranks, jnp.inf)
    return jnp.where((period > 0) & (slips.min() < jnp.inf), known[jnp.argmin(slips)], period)


def _background(power: Array, cycles: Array, spacing: Array, last: Array) -> Array:
    """The mean power 1, 2, ... cycles to either side, where a line leaks nothing. Other lines are clipped."""
    distances = np.array([d * side for d in range(1, _NEIGHBOURS + 1) for side in (-1, 1)], power.dtype)
    starts = power.size + jnp.clip(jnp.round(distances * spacing), -last, last).astype(jnp.int32)

    def neighbours(values: Array) -> Array:
        extended = jnp.concatenate([values, values, values[-2::-1]])  # the spectrum is even about 1/2
        return stored(jax.vmap(lambda start: jax.lax.dynamic_slice(extended, [start], [power.size]))(starts))

    def total(terms: Array) -> Array:
        return functools.reduce(jnp.add, terms)  # a CPU does this in one loop, and `sum` in two

    # A neighbour with no partner below may understate slow noise by as much as that of a random walk.
    cycles, inverse = stored((jnp.maximum(cycles, 1)[None], 1 / jnp.maximum(cycles, 1)[None]))
    raised = jnp.where(cycles - distances[:, None] < 0.5, (1 + distances[:, None] * inverse) ** 2, 1)
    used = cycles + distances[:, None] >= 0.5
    count = stored(_NEIGHBOURS + jnp.minimum(jnp.floor(cycles[0] - 0.5), _NEIGHBOURS))
    roots = neighbours(stored(jnp.sqrt(jnp.sqrt(jnp.sqrt(power)))))
    level = stored((total(stored(jnp.where(used, roots, 0))) / count) ** 8)
    clipped = stored(jnp.where(used, raised * jnp.minimum(roots**8, _LINE_CLIP * level[None]), 0))
    return stored(jnp.maximum(total(clipped) / count, _NEAREST_SHARE * total(clipped[:4]) / 4))


def spectral_lines(x: Array, times: Array, n: Array, grid: FourierGrid) -> Lines:
    size, points = _OVERSAMPLING * grid.size, _OVERSAMPLING * grid.length
    last = (points // 2).astype(x.dtype)
    slots = jnp.round(times - times[0]).astype(jnp.int32)
    # Summing the steps on the grid carries each value across a gap, so regular gaps make no line.
    filled = prefix_sum(jnp.zeros(size, x.dtype).at[slots].add(clipped_steps(x, times, n), mode="drop"))
    span = jnp.minimum(grid.span, 2 * last)
    ramp = masked(positions(filled) - (span + 1) / 2, span)
    filled = masked(filled, span)
    filled = masked(filled - filled.sum() / span - ramp * jnp.sum(ramp * filled) / jnp.sum(ramp**2), span)
    transform = jnp.fft.rfft(filled)
    power = transform.real**2 + transform.imag**2
    power = power[mirrored(jnp.arange(power.size, dtype=jnp.int32), points) * grid.stride]
    power += jnp.finfo(x.dtype).eps * masked(power, last + 1).sum() / (last + 1) + resolution(x) ** 2
    cycles = (positions(power) - 1) * span / (2 * last)
    ratio = jnp.where(cycles >= 1.5, power / _background(power, cycles, 2 * last / span, last), 0)
    ratio = masked(ratio, last + 1)
    # Near 1/2 the neighbours on the two sides are the same ones.
    to_end = span / 2 - cycles
    count = _NEIGHBOURS + jnp.clip(jnp.minimum(cycles, to_end), 0, _NEIGHBOURS)
    df = _EFFICIENCY * count
    return Lines(power, ratio, df * quick_log(1 + ratio / df) * jnp.where(to_end < 0.5, REAL_SHARE, 1), last)


def _sharpened(lines: Lines, period: Array, span: Array) -> Array:
    """The period that the peaks of the harmonics point to: a whole number, if that is within its error."""
    orders = jnp.arange(1, _SEARCHED_HARMONICS + 1, dtype=period.dtype)
    last = lines.last.astype(jnp.int32)

    def around(at: Array, reach: int) -> Array:
        return lines.power[
            jnp.clip(at[:, None] + jnp.arange(-reach, reach + 1, dtype=at.dtype)[None], 0, last)
        ]

    at = lines.bin_of(orders / period)
    at += jnp.argmax(around(at, 2), 1).astype(at.dtype) - 2
    left, middle, right = jnp.log(around(at, 1)).T
    curvature = 2 * middle - left - right
    peaks = at.astype(period.dtype) + jnp.clip(safe_divide(right - left, 2 * curvature), -1, 1)
    clear = lines.of_harmonics(period, orders) > 2 * _SEARCH_PENALTY
    weights = jnp.where(clear, lines.ratio[jnp.clip(at, 0, last)] * orders**2, 0)
    estimate = safe_divide(2 * lines.last * weights.sum(), jnp.sum(weights * peaks / orders))
    # Three times the Cramér-Rao bound on the error of a frequency.
    error = 3 * estimate**2 / span * jnp.sqrt(safe_divide(1.5 / np.pi**2, weights.sum()))
    usual = jnp.asarray(_USUAL_PERIODS, period.dtype)
    nearest = usual[jnp.argmin(jnp.abs(usual - estimate))]
    whole = jnp.where(jnp.abs(nearest - estimate) <= error, nearest, jnp.round(estimate))
    return jnp.where(estimate < 2, period, jnp.where(jnp.abs(whole - estimate) <= error, whole, estimate))


def _divides(short: Array, long: Array, span: Array, cycles: Array | float = 0.5) -> Array:
    """Whether `short` is a harmonic of `long`, to within so many cycles over the whole span."""
    order = jnp.maximum(jnp.round(long / jnp.maximum(short, 1)), 1)
    apart = span * jnp.abs(1 / jnp.maximum(short, 1) - order / jnp.maximum(long, 1))
    return (short > 0) & (long > 0) & (apart < cycles)


def next_period(lines: Lines, known: Array, hints: Array, n: Array, grid: FourierGrid) -> Array:
    """The period with the most evidence that is no harmonic of a known one, or 0."""
    span, frequencies = grid.span, (positions(lines.ratio) - 1) / (2 * lines.last)
    peak = frequencies[jnp.argmax(jnp.where(frequencies * span >= _LEAST_CYCLES, lines.surprise, 0))]
    hints = jnp.append(hints, jnp.where(known[0] >= _SHORTEST_DAY, _WEEK * known[0], 0))
    whole = np.arange(2, grid.size // 2)
    periods = jnp.concatenate([hints, 1 / jnp.maximum(peak, 1 / span)[None], jnp.asarray(whole, n.dtype)])
    hinted = jnp.arange(periods.size) < hints.size
    usual = np.r_[np.zeros(hints.size + 1, bool), np.isin(whole, _USUAL_PERIODS)]
    needed = jnp.where(
        hinted, _HINTED_EVIDENCE, jnp.where(usual, _USUAL_EVIDENCE, _OTHER_EVIDENCE + jnp.log(n))
    )

    orders = jnp.arange(1, _SEARCHED_HARMONICS + 1, dtype=n.dtype)
    gains = stored(lines.of_harmonics(periods[None], orders[:, None]) - _SEARCH_PENALTY)
    evidence = jnp.maximum(matmul(np.tri(_SEARCHED_HARMONICS, dtype=n.dtype), gains).max(0), 0)
    # A multiple of a period has all its harmonics too, but nothing at its own frequency.
    own = jnp.maximum(gains[0], 0)
    margin = jnp.where(hinted, evidence, jnp.minimum(evidence, _FUNDAMENTAL * own**2)) - needed
    # A week is no harmonic of a year, however near it comes to one.
    near = jnp.where(hinted | (periods == _WEEK), 0.01, 1.5).astype(n.dtype)[:, None]
    fresh = (periods >= 2) & ~_divides(periods[:, None], known[None], span, near).any(1)
    offered = (np.arange(periods.size) <= hints.size) | (2 * periods < grid.length.astype(n.dtype))
    margin = jnp.where(offered & fresh & (periods * _LEAST_HINTED_CYCLES <= span), margin, -1)
    repeats = hinted | (
        periods * jnp.where(usual & (periods <= 24), _LEAST_CYCLES - 1, _LEAST_CYCLES) <= span
    )
    # If a pattern that hardly repeats explains the lines best, they come from evenly spaced changes.
    margin = jnp.where(repeats & (repeats[jnp.argmax(margin)] | hinted | usual), margin, -1)
    best = jnp.argmax(margin)
    simpler = (margin > jnp.maximum(margin[best] - _MULTIPLE_PENALTY, 0)) & (periods < 0.6 * periods[best])
    simpler &= _divides(periods, periods[best], span)
    best = jnp.where(simpler.any() & ~hinted[best], jnp.argmax(jnp.where(simpler, margin, -1)), best)
    period = jnp.where(hinted[best], periods[best], _sharpened(lines, periods[best], span))
    # A day is named before the week that holds it, and the calendar's 365.25 before an estimate of it.
    named = hinted & (hinted[best] | _divides(periods, period, span) | _divides(period, periods, span))
    named = (margin > 0) & (named | ((periods >= _SHORTEST_DAY) & (_WEEK * periods == period)))
    period = jnp.where(named.any(), jnp.min(jnp.where(named, periods, jnp.inf)), period)
    return jnp.where(margin[best] > 0, period, 0)


def useful_harmonics(lines: Lines, period: Array, count: int, n: Array) -> Array:
    """Which harmonics are worth fitting: the first few, and any other that stands out."""
    orders = jnp.arange(count, dtype=n.dtype)
    surprise = lines.of_harmonics(period, orders)
    last = jnp.argmax(prefix_sum(surprise - _FIT_PENALTY)).astype(n.dtype)
    wanted = (orders <= jnp.maximum(last, 1)) | (surprise > _LONE_PENALTY) | (period * AMPLE_CYCLES <= n)
    return wanted & (orders >= 1) & (2 * orders <= period)
