"""Parquet files, with the index that pandas stores in them."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from hetcp_jax.files import limits
from hetcp_jax.files.cells import DATE, KIND, MISSING, NUMBER, PLAIN, POINT, WHOLE
from hetcp_jax.files.grid import Grid, build, extended
from hetcp_jax.files.names import Schema

MAGIC = b"PAR1"

# What pandas and Dask call an index that has no name of its own.
_UNNAMED = re.compile(r"__index_level_\d+__|__null_dask_index__")
# Calendar years are read as numbers and single days or less as timestamps, as from any other file.
_SPELT_PERIODS = re.compile(r"[AY]-DEC|[BDhs]|min|[mun]s")


def read(data: bytes, missing: Collection[str]) -> tuple[list[str], Grid, Schema]:
    """Return the column names, the rows, and what their cells do not show."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise ValueError("reading Parquet needs pyarrow; run: pip install 'hetcp_jax[parquet]'") from None
    pa.array(pd.array([], "period[M]"))  # makes pandas register its type, without which periods are integers
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        meta, fields = file.metadata, list(file.schema_arrow)
        limits.check_shape(meta.num_rows, meta.num_columns)
        groups = map(meta.row_group, range(meta.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups), " once unpacked")
        _check_repeated_text(data, meta)
        names, index, counted = _pandas_index(file.schema_arrow, meta.num_rows)
        arrays = _arrays(file) + ([] if counted is None else [pa.array(counted)])
        times = {j: _times(array) for j, array in enumerate(arrays) if _is_time(array.type)}
        # Other durations than an index may be what was measured.
        dated = {j: labels for j, labels in times.items() if j in index or labels.dtype.kind != "m"}
        numbers, texts = np.full((len(arrays), meta.num_rows), np.nan), {}
        kinds = np.zeros(numbers.shape, KIND)
        for j, array in enumerate(arrays):
            if j in dated:
                kinds[j] = np.where(dated[j].notna(), DATE, MISSING)
            elif (whole := pa.types.is_integer(array.type)) or pa.types.is_floating(array.type):
                numbers[j] = array.to_numpy(zero_copy_only=False)
                kinds[j] = np.where(
                    np.isnan(numbers[j]), MISSING, PLAIN | (NUMBER | WHOLE if whole else POINT)
                )
            else:
                texts[j] = _text(array)
    except (pa.ArrowException, OSError, OverflowError) as error:
        raise ValueError(f"the Parquet file is damaged ({error}); download or save it again") from None
    if not numbers.size:
        raise ValueError("the file has no rows")

    def spell(wanted: list[int]) -> np.ndarray:
        return np.array([_text(arrays[j]) for j in wanted], object).T

    grid = extended(build([], (), unit="row"), 1, numbers.T, kinds.T, texts, missing, spell)
    narrow = (pa.float16(), pa.float32())
    floats = {
        j: np.dtype(field.type.to_pandas_dtype()) for j, field in enumerate(fields) if field.type in narrow
    }
    return names, grid, Schema(index, times, floats)


def _check_repeated_text(data: bytes, meta: Any) -> None:
    """A dictionary lets a small file repeat a long text without end, so measure that before it is decoded."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    size = 0
    for number in range(meta.num_row_groups):
        chunks = map(meta.row_group(number).column, range(meta.num_columns))
        texts = [
            c.path_in_schema for c in chunks if c.physical_type == "BYTE_ARRAY" and c.has_dictionary_page
        ]
        if texts:
            file = pq.ParquetFile(pa.BufferReader(data), metadata=meta, read_dictionary=texts)
            columns = file.read_row_group(number, texts, use_threads=False).columns
            size += sum(_decoded_size(part) for column in columns for part in column.chunks)
            limits.check_bytes(size, " once unpacked")


def _decoded_size(array: Any) -> int:
    """In bytes, with each entry of a dictionary counted as often as it is used."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(array.type):
        words = array.dictionary
        if not str(words.type).endswith(("string", "binary")):
            return words.nbytes * len(array) // max(len(words), 1)
        return int(pc.sum(pc.binary_length(words).take(array.indices)).as_py() or 0)
    if pa.types.is_struct(array.type):
        return sum(map(_decoded_size, array.flatten()))
    if pa.types.is_map(array.type):
        return _decoded_size(array.values)
    return _decoded_size(array.flatten()) if pa.types.is_nested(array.type) else int(array.nbytes)


def _pandas_index(schema: Any, length: int) -> tuple[list[str], tuple[int, ...], range | None]:
    """The names of the columns, those of the index, and the last of them if it is stored only as a range.

    The metadata may be stale: other libraries keep it when they drop rows or columns.
    """
    fields, counted = schema.names, None
    names = ["" if _UNNAMED.fullmatch(field) else field for field in fields]
    index = {j for j, name in enumerate(fields) if _UNNAMED.fullmatch(name)}
    try:
        described = schema.pandas_metadata or {}
        own = {column.get("field_name"): column["name"] for column in described.get("columns", ())}
        for level in described.get("index_columns", ()):
            if isinstance(level, str) and level in fields:
                name = str(own.get(level) or "")
                index.add(at := fields.index(level))
                names[at] = "" if _UNNAMED.fullmatch(name) else name
            elif isinstance(level, dict) and level["kind"] == "range" and counted is None:
                numbers = range(level["start"], level["stop"], level["step"])
                if len(numbers) == length and (numbers != range(length) or level["name"]):
                    counted, index, names = numbers, {*index, len(names)}, [*names, str(level["name"] or "")]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        pass  # the columns can be read without it
    return names, tuple(sorted(index)), counted


def _is_period(kind: Any) -> bool:
    return getattr(kind, "extension_name", None) == "pandas.period"


def _is_time(kind: Any) -> bool:
    """Whether a column holds times that are taken as they are."""
    if _is_period(kind):
        return not _SPELT_PERIODS.fullmatch(kind.freq)
    return str(kind).startswith(("timestamp", "duration"))


def _arrays(file: Any) -> list[Any]:
    """The columns, measured as they are decoded."""
    import pyarrow as pa

    batches, size = [], 0
    for batch in file.iter_batches(batch_size=1024, use_threads=False):
        size += sum(map(_decoded_size, batch.columns))
        limits.check_bytes(size, " once unpacked")
        batches.append(batch)
    return list(pa.Table.from_batches(batches, file.schema_arrow).columns)


def _times(array: Any) -> pd.Index:
    labels = pd.Index(array.to_pandas())
    is_plain = isinstance(labels, pd.DatetimeIndex) and labels.tz is None and not labels.nanosecond.max()
    return labels.as_unit("us") if is_plain else labels


def _text(column: Any) -> list[str]:
    values = column.to_pandas() if _is_period(column.type) else column.to_pylist()
    return ["NA" if value is None else str(value).replace("\0", "").strip() for value in values]
