"""Arrays in .npy files."""

import io
import math
import os
import tokenize
from typing import Any

import numpy as np

from hetcp_jax.files.layout import MIN_RUN
from hetcp_jax.files.source import Source
from hetcp_jax.text import Notes

MAGIC = b"\x93NUMPY"


def is_npy_file(source: Source) -> bool:
    if source == "-" or not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return False
    with open(source, "rb") as handle:
        return handle.read(len(MAGIC)) == MAGIC


def read(source: Any, time_along: str | None, notes: Notes) -> np.ndarray:
    """Return the array in a file, memory-mapped, or in bytes, with time down its rows."""
    try:
        array = _from_bytes(source) if isinstance(source, bytes) else np.load(source, "r", allow_pickle=False)
    except (ValueError, EOFError, SyntaxError, TypeError, OverflowError, tokenize.TokenError) as error:
        raise ValueError(
            f"the .npy file is damaged or holds Python objects, which are never loaded ({error}); "
            "save an array of numbers"
        ) from None
    if array.dtype.kind not in "fiub" or array.ndim not in (1, 2) or not array.size:
        raise ValueError(
            f"the array has type {array.dtype} and shape {array.shape}; save real numbers in one or two axes"
        )
    if array.ndim == 1:
        return array[:, None]
    if time_along is None:
        # Time is the last axis of an array throughout the library, unless that is too short to be time.
        time_along = "rows" if array.shape[1] < min(MIN_RUN, array.shape[0]) else "columns"
        if min(array.shape) >= MIN_RUN:
            notes.doubt(
                f"took each row of the {array.shape[0]:,} by {array.shape[1]:,} array as one series; "
                "if time runs down the rows, use --time-along rows"
            )
    return array if time_along == "rows" else array.T


def _from_bytes(data: bytes) -> np.ndarray:
    """Unlike `np.load`, allocate nothing on the word of the header."""
    stream, npy = io.BytesIO(data), np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    flat = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
    return flat.reshape(shape, order="F" if fortran else "C")
