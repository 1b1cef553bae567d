"""Spreading chunks over the local devices and cores."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from hetcp_jax.runtime.memory import rows_that_fit

T = TypeVar("T")
R = TypeVar("R")

# A CPU takes its chunk in tiles of this many values, whose working arrays fit its second-level cache.
_TILE_VALUES = 2**14
# Beyond this the Python side of a chunk, which holds the interpreter lock, is the limit.
_MAX_THREADS = 8
_BLAS_LIMIT = threading.Lock()


def local_devices() -> tuple[Any, ...]:
    """The devices to compute on: all local ones, unless the caller chose one with `jax.default_device`."""
    chosen = jax.default_device.value
    if isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return tuple(jax.local_devices()) if chosen is None else (chosen,)


def device_map(function: Callable[[Any, Any], Any], devices: tuple[Any, ...]) -> Callable[[Any, Any], Any]:
    """Jit `function(split, shared)` with the first axis of `split`, and of the result, over `devices`."""
    if len(devices) == 1:
        return jax.jit(function)
    rows, mesh = PartitionSpec("rows"), Mesh(np.array(devices), ("rows",))
    return jax.jit(
        jax.shard_map(function, mesh=mesh, in_specs=(rows, PartitionSpec()), out_specs=rows, check_vma=False)
    )


def map_rows(function: Callable[[Any], Any], rows: Any, width: int, device: Any) -> Any:
    """`vmap` over series of `width` values: all at once on an accelerator, and tile by tile on a CPU."""
    count = len(jax.tree.leaves(rows)[0])
    tile = rows_that_fit(_TILE_VALUES, width)
    if device.platform != "cpu" or count <= tile or count % tile:
        return jax.vmap(function)(rows)
    return jax.lax.map(function, rows, batch_size=tile)


def thread_count(devices: tuple[Any, ...]) -> int:
    """Chunks to keep in flight. XLA runs small CPU kernels on one core, so each core gets its own chunk.

    An accelerator gets two: one computes while the next is prepared.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MAX_THREADS) if devices[0].platform == "cpu" else 2


@contextlib.contextmanager
def one_blas_thread(wanted: bool) -> Iterator[None]:
    """While every core has matrices of its own, LAPACK's threads would only get in each other's way.

    The limit holds for the whole process, so of several callers at once only the first sets and restores it.
    """
    with contextlib.ExitStack() as stack:
        if wanted and _BLAS_LIMIT.acquire(blocking=False):
            stack.callback(_BLAS_LIMIT.release)
            import scipy.linalg  # noqa: F401  # JAX calls this LAPACK, and only a loaded one can be limited
            import threadpoolctl

            stack.enter_context(threadpoolctl.threadpool_limits(1, "blas"))
        yield


def map_in_threads(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Like `map`, with only a few items in flight, so that memory is bounded and Ctrl-C is prompt."""
    if threads <= 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
