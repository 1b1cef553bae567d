"""Batches that may not fit in memory live in files, which the system pages in and out."""

import itertools
import math
import os
import shutil
import tempfile
from collections import UserDict
from typing import Any

import numpy as np

# Blocks of a Dask array are held in memory up to this size in all.
_HELD_BYTES = 2**27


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


def like(data: Any, shape: tuple[int, ...], fill: float) -> np.ndarray:
    """Floats, in a file if the `data` is in one."""
    values = (scratch if is_on_disk(data) else np.empty)(shape, np.float64)
    values.fill(fill)
    return values


class _Intermediates(UserDict[Any, Any]):
    """What Dask holds for later tasks. Arrays beyond a budget wait in files of a `folder`."""

    def __init__(self, folder: str) -> None:
        super().__init__()
        self._paths = (os.path.join(folder, f"{number}.npy") for number in itertools.count())
        self._files, self._held = dict[Any, str](), 0

    def __setitem__(self, key: Any, value: Any) -> None:
        if key in self:
            del self[key]
        if (
            type(value) is np.ndarray
            and not value.dtype.hasobject
            and self._held + value.nbytes > _HELD_BYTES
        ):
            self._files[key] = next(self._paths)
            np.save(self._files[key], value)
            value = None
        self.data[key], self._held = value, self._held + getattr(value, "nbytes", 0)

    def __getitem__(self, key: Any) -> Any:
        return np.load(self._files[key]) if key in self._files else self.data[key]

    def __delitem__(self, key: Any) -> None:
        self._held -= getattr(self.data.pop(key), "nbytes", 0)
        if key in self._files:
            os.remove(self._files.pop(key))


def spilled(lazy: Any) -> np.ndarray:
    """A Dask array, computed once. A test reads its rows several times and in any order."""
    import dask
    from dask.array.core import slices_from_chunks

    out, places = scratch(lazy.shape, lazy.dtype), slices_from_chunks(lazy.chunks)
    scheduler = dask.base.get_scheduler(collections=[lazy])
    if scheduler in (dask.threaded.get, dask.local.get_sync):  # one graph, so that blocks share their sources
        write = dask.delayed(lambda at, block: out.__setitem__(places[at], block), pure=False)
        with tempfile.TemporaryDirectory() as folder:
            dask.compute(
                *map(write, range(len(places)), lazy.to_delayed().ravel()), cache=_Intermediates(folder)
            )
        return out
    # Other processes cannot write to the file. They keep the blocks, and hand them over a few at a time.
    blocks = lazy.persist().to_delayed().ravel()
    step = max(_HELD_BYTES // (math.prod(lazy.chunksize) * lazy.dtype.itemsize), 1)
    for first in range(0, len(blocks), step):
        for place, block in zip(places[first:], dask.compute(*blocks[first : first + step]), strict=False):
            out[place] = block
    return out
