"""What a study keeps of its answers: histograms, so that its memory does not grow with its replications.

Bin j counts edges[j-1] < value <= edges[j]. P-values are counted on the device, between fixed edges, so a
rejection rate is exact at any level that is an edge; one more bin counts the replications that failed. Whole
numbers are counted in as many bins, which end at `WHOLE`. What a user's function returns may have any scale,
so a `Histogram` takes its edges from the values themselves.
"""

import bisect
from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

# Each up to 500, and then those with two significant digits, up to the longest series.
WHOLE = np.unique([*range(500), *(digits * 10**power for power in range(1, 7) for digits in range(10, 101))])


def bin_edges(levels: Iterable[float]) -> np.ndarray:
    """Every number with two significant digits from 1e-10 to 1, each power of ten below, and `levels`.

    The far end is for size adjustment: a test that is badly oversized has its 5% point there.
    """
    fine = (float(f"{digits}e{exponent}") for exponent in range(-11, -1) for digits in range(10, 100))
    coarse = (float(f"1e{exponent}") for exponent in range(-300, -10))
    return np.unique([*coarse, *fine, *levels, 1.0])


def is_pvalue(values: Array) -> Array:
    return (values >= 0) & (values <= 1 + 4 * jnp.finfo(values.dtype).eps)


def count_pvalues(pvalues: Array, wanted: Array, edges: Array) -> Array:
    """Count the `wanted` rows of (replications, methods) into an array (methods, bins)."""
    # A simulated p-value such as 50/1000 must count as 0.05, however the division was rounded.
    bins = jnp.searchsorted(edges * (1 + 4 * jnp.finfo(edges.dtype).eps), pvalues, method="scan_unrolled")
    return _count(jnp.where(is_pvalue(pvalues), bins, edges.size), wanted, edges.size)


def count_whole(numbers: Array, wanted: Array, edges: int) -> Array:
    """The same for whole numbers, in as many bins as so many `edges` make. A negative one is in the last."""
    bins = jnp.searchsorted(WHOLE.astype(numbers.dtype), numbers, method="scan_unrolled")
    return _count(jnp.where(numbers >= 0, bins, edges), wanted, edges)


def _count(bins: Array, wanted: Array, edges: int) -> Array:
    columns = jnp.arange(bins.shape[1], dtype=bins.dtype)
    counts = jnp.zeros((columns.size, edges + 1), jnp.int32)
    return counts.at[columns[None], bins].add(wanted[:, None].astype(jnp.int32))


def median(counts: np.ndarray) -> float:
    """Of whole numbers, from their counts; the lower of two middle ones."""
    running = counts[: WHOLE.size].cumsum()
    return float(WHOLE[np.searchsorted(running, running[-1] / 2)]) if running[-1] else np.nan


def level_bin(edges: np.ndarray, level: float) -> int:
    """The last bin whose p-values are rejected at `level`."""
    nearest = int(abs(edges - level).argmin())
    if not np.isclose(edges[nearest], level, rtol=1e-12, atol=0):
        raise ValueError(
            f"this study was not counted at the level {level:g}; use the nearest, {edges[nearest]:g}, "
            "or start a new study at your level"
        )
    return nearest


# So many first values become edges. A bin then holds 0.05% of all values on average, and rarely 0.5%.
FIRST_VALUES = 2048
# After those, a value becomes an edge if it is among so many lowest, so the tail is resolved at any level.
_LOWEST = 256
# Stands for infinity, and leaves room for differences.
_HUGE = np.finfo(float).max / 4


class Histogram(NamedTuple):
    """Of values that reject when they are low. Inside a bin they are taken to be evenly spread.

    A value that becomes an edge gets a bin that holds no other number, which keeps ties apart from their
    neighbours. The edges follow any increasing map of the values, and their number grows as the logarithm of
    the count. They depend on the order in which the values come, and not on how many come at a time.
    """

    edges: np.ndarray
    counts: np.ndarray

    @classmethod
    def empty(cls) -> "Histogram":
        return cls(np.array([_HUGE]), np.zeros(1, np.int64))

    def plus(self, values: np.ndarray) -> "Histogram":
        """With these too, apart from NaN."""
        values = np.clip(values[~np.isnan(values)].astype(float), -_HUGE, _HUGE)
        first, later = np.split(values, [max(FIRST_VALUES - self.counts.sum(), 0)])
        started = self._with(first, first) if first.size else self
        return started._with(later, started._newly_lowest(later)) if later.size else started

    def _with(self, values: np.ndarray, new_edges: np.ndarray) -> "Histogram":
        edges, counts = self
        if new_edges.size:
            edges = np.unique(np.r_[edges, new_edges, np.nextafter(new_edges, -np.inf)])
            counts = np.zeros(edges.size, np.int64)
            counts[np.searchsorted(edges, self.edges)] = self.counts
        return Histogram(edges, counts + np.bincount(np.searchsorted(edges, values), minlength=edges.size))

    def _newly_lowest(self, values: np.ndarray) -> np.ndarray:
        lowest, found = self.edges[np.searchsorted(self.counts.cumsum(), np.arange(_LOWEST) + 1)].tolist(), []
        for value in values[values < lowest[-1]].tolist():
            if value < lowest[-1]:
                bisect.insort(lowest, value)
                lowest.pop()
                found.append(value)
        return np.array(found)

    def _up_to(self, points: np.ndarray) -> np.ndarray:
        """The share of values at or below each point. `np.interp` overflows on the narrowest bins."""
        after = np.searchsorted(self.edges, points, side="right")
        start, end = np.r_[self.edges[0], self.edges][after], np.r_[self.edges, self.edges[-1]][after]
        part = np.divide(points - start, end - start, out=np.zeros(points.size), where=end > start)
        below = np.r_[0, self.counts.cumsum()]
        return (below[after] + part * np.r_[self.counts, 0][after]) / below[-1]

    def threshold(self, level: float) -> tuple[float, float]:
        """The value that a share `level` lies below, and its standard error; NaN if none is expected to."""
        total = self.counts.sum()
        if level * total < 1:
            return np.nan, np.nan
        shares, edges = np.r_[0, self.counts.cumsum()] / total, np.r_[self.edges[0], self.edges]
        # Two standard errors each way: the gaps between single values are too uneven for one.
        slack = np.sqrt(level * (1 - level) / total)
        targets = np.clip([level - 2 * slack, level, level + 2 * slack], 0, 1 - 0.5 / total)
        low, value, high = (_read_off(shares, edges, target) for target in targets)
        if abs(value) > _HUGE / 2:
            return float(np.sign(value) * np.inf), np.nan
        return value, float((high - low) * slack / (targets[2] - targets[0]))

    def power(self, null: "Histogram", level: float) -> tuple[float, float]:
        """The share that rejects when the threshold gives `null` the size `level`, and its standard error.

        Inside a bin the threshold is interpolated, which is a test that rejects there at random and has
        exactly that size.
        """
        total, null_total = self.counts.sum(), null.counts.sum()
        if not (total and null_total):
            return np.nan, np.nan
        points = np.union1d(self.edges, null.edges)
        size, power = (np.r_[0, each._up_to(points)] for each in (null, self))
        # The threshold is itself estimated; one standard error of the size each way shows what that adds.
        slack = np.sqrt(level * (1 - level) / null_total)
        targets = max(level - slack, 0), level, min(level + slack, 1)
        low, rate, high = (_read_off(size, power, target) for target in targets)
        return rate, float(np.sqrt(rate * (1 - rate) / total + ((high - low) / 2) ** 2))


def _read_off(x: np.ndarray, y: np.ndarray, target: float) -> float:
    """The y at which x last equals `target`, on a line through points whose x never falls."""
    above = min(int(np.searchsorted(x, target, side="right")), x.size - 1)
    return float(np.interp(target, x[above - 1 : above + 1], y[above - 1 : above + 1]))
