"""Formats that store typed columns or arrays: Parquet and .npy."""

import io
import math
import os
import tokenize
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.files import limits
from hetcp_jax.files.grid import Grid, Row, build
from hetcp_jax.files.layout import MIN_RUN
from hetcp_jax.files.notes import Notes
from hetcp_jax.files.source import Source

NPY, PARQUET = b"\x93NUMPY", b"PAR1"


def is_npy_file(source: Source) -> bool:
    if source == "-" or not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return False
    with open(source, "rb") as handle:
        return handle.read(len(NPY)) == NPY


def read_npy(source: Any, time_along: str | None, notes: Notes) -> np.ndarray:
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


def read_parquet(data: bytes, missing: Collection[str]) -> tuple[list[str], Grid]:
    """Return the column names, and the rows as text that keeps every digit."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise ValueError("reading Parquet needs pyarrow; run: pip install 'hetcp_jax[parquet]'") from None
    pa.array(pd.array([], "period[M]"))  # makes pandas register its type, without which periods are integers
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        meta, names = file.metadata, file.schema_arrow.names
        limits.check_shape(meta.num_rows, meta.num_columns)
        groups = map(meta.row_group, range(meta.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups), " once unpacked")
        grid = build(_parquet_rows(file), missing, unit="row")
    except (pa.ArrowException, OSError, OverflowError) as error:
        raise ValueError(f"the Parquet file is damaged ({error}); download or save it again") from None
    return ["" if name.startswith("__index_level_") else name for name in names], grid


def _parquet_rows(file: Any) -> Iterator[Row]:
    line = size = 0
    for batch in file.iter_batches(batch_size=1024, use_threads=False):
        # Dictionary encoding lets a small file repeat a long string without end.
        size += batch.nbytes
        limits.check_bytes(size, " once unpacked")
        for row in zip(*map(_parquet_text, batch.columns), strict=True):
            line += 1
            yield line, list(row)


def _parquet_text(column: Any) -> list[str]:
    is_period = getattr(column.type, "extension_name", None) == "pandas.period"
    values = column.type.to_pandas_dtype().__from_arrow__(column) if is_period else column.to_pylist()
    return ["NA" if value is None else str(value).replace("\0", "") for value in values]
