"""How much memory a series takes while it is tested, and how much a chunk may take."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hetcp_jax.options import Options

# On a CPU a chunk only has to outweigh the Python around it.
_CPU_CHUNK_BYTES = 32 * 2**20
# An accelerator needs large chunks to be busy. The rest of its memory is headroom for a rough estimate.
_DEVICE_MEMORY_SHARE = 0.25
# Arrays as long as the series that are alive at once, roughly: for its fit, and for each method.
_FIT_ARRAYS, _METHOD_ARRAYS = 12, 4
# The law of a method takes this many numbers however short the series is.
_LAW_NUMBERS = 1024


def chunk_bytes(device: Any) -> int:
    """How much working memory one chunk should take on this device."""
    limit = None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit")
    return int(limit * _DEVICE_MEMORY_SHARE) if limit else _CPU_CHUNK_BYTES


def rows_that_fit(room: int, per_row: int) -> int:
    """The largest power of two of rows that fits in `room`, and at least one."""
    return 1 << max((room // per_row).bit_length() - 1, 0)


def series_bytes(
    width: int,
    dtype: str,
    methods: Sequence[Options | None] = (None,),
    parameters: int = 1,
    channels: int = 1,
    own_draws: bool = False,
) -> int:
    """The working memory of one series in an array of `width` values. None stands for any other function.

    `own_draws` says that each series simulates its law from normal variables of its own.
    """
    size = width * parameters * channels
    numbers = _FIT_ARRAYS * size
    for options in methods:
        numbers += max(_METHOD_ARRAYS * size, _LAW_NUMBERS)
        if options is not None and options.full_matrix:
            numbers += _METHOD_ARRAYS * (width * channels) ** 2
        if options is not None and options.solver == "monte_carlo":
            numbers += options.draws * (2 * options.terms if own_draws else _METHOD_ARRAYS)
    return numbers * np.dtype(dtype).itemsize
