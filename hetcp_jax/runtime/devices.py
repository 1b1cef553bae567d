"""The cores and devices that do the work, and how chunks are laid over them."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding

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


# For an accelerator that does not tell its memory.
_ASSUMED_MEMORY = 4 * 2**30
# Up to so many values, a CPU has the answer long before an accelerator's program is compiled. In a loop of
# such jobs, the accelerator would mostly wait for its launches.
_HOST_VALUES = 2**18


def accelerator_memory(device: Any) -> int | None:
    """The bytes that JAX may use on a GPU or TPU, and None for a CPU."""
    if device.platform == "cpu":
        return None
    return int((device.memory_stats() or {}).get("bytes_limit") or _ASSUMED_MEMORY)


def is_on_accelerator(x: Any) -> bool:
    """Whether `x` is an array that this process holds in the memory of accelerators."""
    if not isinstance(x, jax.Array) or isinstance(x, jax.core.Tracer) or not x.is_fully_addressable:
        return False
    return all(accelerator_memory(device) for device in x.devices())


def local_devices() -> tuple[Any, ...]:
    """The devices to compute on: all local ones, unless the caller chose one with `jax.default_device`."""
    chosen = jax.default_device.value
    if isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return tuple(jax.local_devices()) if chosen is None else (chosen,)


class Hardware(NamedTuple):
    """Devices that take equal parts of each chunk."""

    devices: tuple[Any, ...]
    memory: int | None  # of the smallest accelerator; None for CPUs

    @classmethod
    def of(cls, devices: tuple[Any, ...]) -> "Hardware":
        return cls(devices, min(accelerator_memory(device) or 0 for device in devices) or None)

    @classmethod
    def for_job(cls, values: int) -> "Hardware":
        """The `local_devices`, or the CPU if the job is too small for them and the caller chose none."""
        local = cls.of(local_devices())
        if local.accelerator and values <= _HOST_VALUES and jax.default_device.value is None:
            with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS may leave the CPU out
                return cls((jax.local_devices(backend="cpu")[0],), None)
        return local

    @property
    def accelerator(self) -> bool:
        return self.memory is not None

    @property
    def name(self) -> str:
        """Such as "the CPU" or "4 x NVIDIA A100", so that a job that found no GPU is noticed."""
        if not self.accelerator:
            return "the CPU"
        count, kind = len(self.devices), self.devices[0].device_kind
        return kind if count == 1 else f"{count} x {kind}"

    @property
    def threads(self) -> int:
        """Chunks to keep in flight. XLA runs small CPU kernels on one core, so each core gets its own chunk.

        An accelerator gets two: one computes while the other is transferred.
        """
        return 2 if self.accelerator else core_count()

    def first(self) -> "Hardware":
        return self._replace(devices=self.devices[:1])

    def sharding(self, split: bool) -> Sharding:
        """Where an array lies: `split` along its first axis, or whole on each device."""
        if len(self.devices) == 1:
            return jax.sharding.make_single_device_sharding(self.devices[0])
        mesh = Mesh(np.array(self.devices), ("rows",))
        return NamedSharding(mesh, PartitionSpec("rows") if split else PartitionSpec())


def device_map(function: Callable[[Any, Any], Any], devices: tuple[Any, ...]) -> Any:
    """Jit `function(split, shared)` with the first axis of `split`, and of the result, over `devices`."""
    if len(devices) == 1:
        return jax.jit(function)
    rows, mesh = PartitionSpec("rows"), Mesh(np.array(devices), ("rows",))
    return jax.jit(
        jax.shard_map(function, mesh=mesh, in_specs=(rows, PartitionSpec()), out_specs=rows, check_vma=False)
    )
