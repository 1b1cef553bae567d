"""The devices that do the work, and how a chunk is laid over them."""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding

from hetcp_jax.runtime.threads import core_count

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
