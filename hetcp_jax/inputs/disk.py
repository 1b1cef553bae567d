"""Batches that may not fit in memory live in files, which the system pages in and out."""

import math
import shutil
import tempfile
from typing import Any

import numpy as np

# Blocks of a Dask array are fetched together up to this size.
_COMPUTED_BYTES = 2**27


def is_lazy(x: Any) -> bool:
    """Whether `x` is a Dask array of real numbers. Those with a mask have to be loaded to see it."""
    return (
        hasattr(x, "__dask_graph__")
        and hasattr(x, "blocks")
        and x.dtype.kind in "fiub"
        and type(x._meta) is np.ndarray
        and not math.isnan(x.size)
    )


def is_on_disk(x: Any) -> bool:
    return isinstance(x, np.memmap) or (isinstance(x, np.ndarray) and is_on_disk(x.base))


def scratch(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """An array in a file without a name, which goes when the array does."""
    needed, folder = math.prod(shape) * np.dtype(dtype).itemsize, tempfile.gettempdir()
    # Writing to a mapped file on a full disk would end the process.
    if needed > (free := shutil.disk_usage(folder).free):
        raise OSError(
            f"the batch needs {needed / 2**30:,.1f} GiB in {folder}, where {free / 2**30:,.1f} GiB are free; "
            "set TMPDIR to a folder with more room, or test a block at a time"
        )
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)


def spilled(lazy: Any) -> np.ndarray:
    """A Dask array, computed once. A test reads its rows several times and in any order."""
    import dask
    from dask.array.core import slices_from_chunks

    out, places = scratch(lazy.shape, lazy.dtype), slices_from_chunks(lazy.chunks)
    scheduler = dask.base.get_scheduler(collections=[lazy])
    if scheduler in (dask.threaded.get, dask.local.get_sync):  # one graph, so that blocks share their sources
        write = dask.delayed(lambda at, block: out.__setitem__(places[at], block), pure=False)
        dask.compute(*map(write, range(len(places)), lazy.to_delayed().ravel()))
        return out
    # Other processes cannot write to the file. They keep the blocks, and hand them over a few at a time.
    blocks = lazy.persist().to_delayed().ravel()
    step = max(_COMPUTED_BYTES // (math.prod(lazy.chunksize) * lazy.dtype.itemsize), 1)
    for first in range(0, len(blocks), step):
        for place, block in zip(places[first:], dask.compute(*blocks[first : first + step]), strict=False):
            out[place] = block
    return out
