"""Keeping a chunk in flight on each core."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

# Beyond this the Python side of a chunk, which holds the interpreter lock, is the limit.
_MAX_THREADS = 8
_BLAS_LIMIT = threading.Lock()


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MAX_THREADS)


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


def map_in_threads(
    function: Callable[[T], R], items: Sequence[T], threads: int, lapack: bool = False
) -> Generator[R, None, None]:
    """Like `map`, with only a few items in flight, so that memory is bounded and Ctrl-C is prompt.

    `lapack` says that the function spends much of its time there.
    """
    if min(threads, len(items)) <= 1:
        yield from map(function, items)
        return
    with one_blas_thread(lapack), ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[R]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
