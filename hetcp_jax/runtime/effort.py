"""Whether a job is small, so that compiling it quickly matters more than running it quickly."""

import functools
from collections.abc import Hashable

# Quickly compiled code takes about a second for this many values, and optimising it would take several.
_SMALL_VALUES = 2**18
# A loop of small jobs is a large one. After this many values it has lost what optimising costs.
_REPEATED_VALUES = 2**21
# A call costs at least as much as this many values do.
_CALL_VALUES = 1024


@functools.lru_cache(maxsize=1024)
def _values_so_far(kind: Hashable) -> list[int]:
    return [0]


def is_large(values: int) -> bool:
    """Whether a job of so many `values` is worth optimising, however seldom it runs."""
    return values > _SMALL_VALUES


def is_small(kind: Hashable, values: int, whole: int | None = None) -> bool:
    """Judge a job of so many `values`, and count it towards the others of its `kind` in this process.

    `whole` is its size for this one decision, if it is costly or part of a larger job.
    """
    if is_large(whole or values):
        return False
    counted = _values_so_far(kind)
    counted[0] += max(values, _CALL_VALUES)
    return counted[0] <= _REPEATED_VALUES
