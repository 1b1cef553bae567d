"""Histograms: all that a study keeps, so that its memory does not grow with its replications.

Bin j counts edges[j-1] < p <= edges[j], and one more bin counts the replications that failed. The rejection
rate is exact at any level that is an edge. Whole numbers are counted in as many bins, which end at `WHOLE`.
"""

from collections.abc import Iterable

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


def count_pvalues(pvalues: Array, wanted: Array, edges: Array) -> Array:
    """Count the `wanted` rows of (replications, methods) into an array (methods, bins)."""
    # A simulated p-value such as 50/1000 must count as 0.05, however the division was rounded.
    bins = jnp.searchsorted(edges * (1 + 4 * jnp.finfo(edges.dtype).eps), pvalues, method="scan_unrolled")
    bins = jnp.where(pvalues >= 0, bins, edges.size)  # above 1 they land in that bin already
    return _count(bins, wanted, edges.size)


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


def adjusted_power(counts: np.ndarray, null_counts: np.ndarray, level: float) -> tuple[float, float]:
    """The power when the threshold is moved until the size is `level`, and its standard error.

    Both arguments leave out the bin of failures. Inside a bin the threshold is interpolated, which is a
    test that rejects there at random and has exactly that size.
    """
    total, null_total = counts.sum(), null_counts.sum()
    if not (total and null_total):
        return np.nan, np.nan
    power = np.append(0, counts.cumsum()) / total
    size = np.append(0, null_counts.cumsum()) / null_total

    def power_at(target: float) -> float:
        above = min(int(np.searchsorted(size, target, side="right")), size.size - 1)
        return float(np.interp(target, size[above - 1 : above + 1], power[above - 1 : above + 1]))

    # The threshold is itself estimated; one standard error of the size each way shows what that adds.
    rate, slack = power_at(level), np.sqrt(level * (1 - level) / null_total)
    threshold_error = (power_at(min(level + slack, 1)) - power_at(max(level - slack, 0))) / 2
    return rate, float(np.sqrt(rate * (1 - rate) / total + threshold_error**2))
