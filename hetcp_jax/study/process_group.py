"""The processes that run a study together. Without `jax.distributed` the group has one member."""

import contextlib
import functools
import ipaddress
import os
import socket
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from hetcp_jax.text import warn

# How long the others wait for a process that has died or will not leave. JAX's own limits are minutes.
_PATIENCE_SECONDS = 30
# A scheduler may start the processes of one job well apart.
_START_SECONDS = 300
# Each of these tells a process which GPUs are its own.
_DEVICE_CHOICES = ("JAX_LOCAL_DEVICE_IDS", "CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")


def _is_loopback(host: str) -> bool:
    """Whether `host` spells out this machine alone."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _warn_if_unreachable(host: str, port: str) -> None:
    """Debian and others map a machine's own name to 127.0.1.1, where no other machine can reach it."""
    try:
        addresses = [str(found[4][0]) for found in socket.getaddrinfo(host.strip("[]"), port)]
    except OSError as error:
        raise ValueError(f"the coordinator's host {host!r} cannot be resolved: {error}") from None
    if all(map(_is_loopback, addresses)):
        warn(
            f"{host} is the loopback address {addresses[0]} here, so processes on other machines cannot "
            f"connect; for them set JAX_COORDINATOR_BIND_ADDRESS=ADDRESS:{port} in process 0, with this "
            "machine's address on the network, or give that address as the coordinator",
        )


def join(coordinator: str, processes: int, process_id: int) -> None:
    """Start `jax.distributed` from explicit settings; detecting a cluster would probe cloud addresses."""
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise ValueError(f"the coordinator must be HOST:PORT, as in node1:29500, not {coordinator!r}")
    if not 0 <= process_id < processes:
        raise ValueError(f"{processes} processes have the ids 0 to {processes - 1}, not {process_id}")
    one_machine, bind = _is_loopback(host), os.environ.get("JAX_COORDINATOR_BIND_ADDRESS")
    if process_id == 0 and not one_machine and not bind:
        _warn_if_unreachable(host, port)
    # Each would otherwise claim most of the memory of every GPU.
    share = one_machine and processes > 1 and not any(name in os.environ for name in _DEVICE_CHOICES)
    # That service would swallow SIGTERM, so that neither `kill` nor a scheduler could stop the study.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        coordinator_address=coordinator,
        num_processes=processes,
        process_id=process_id,
        local_device_ids=[process_id] if share else None,
        cluster_detection_method="deactivate",
        # JAX would listen on every interface, and the service has no authentication.
        coordinator_bind_address=bind or coordinator,
        initialization_timeout=_START_SECONDS,
        heartbeat_timeout_seconds=_PATIENCE_SECONDS,
        shutdown_timeout_seconds=_PATIENCE_SECONDS,
    )
    # On first contact Gloo prints a greeting on standard output, which is for results.
    results = os.dup(1)
    os.dup2(2, 1)
    try:
        ProcessGroup(distributed=True).gather_bytes(b"")
    finally:
        os.dup2(results, 1)
        os.close(results)


@functools.cache
def _gatherer() -> Callable[[np.ndarray], jax.Array]:
    """An all-gather over one device of each process. JAX's own needs equally many devices in all."""
    firsts = {device.process_index: device for device in reversed(jax.devices())}
    mesh = Mesh(np.array([firsts[rank] for rank in sorted(firsts)]), ("processes",))
    rows = NamedSharding(mesh, PartitionSpec("processes"))
    spread = jax.jit(lambda x: x, out_shardings=NamedSharding(mesh, PartitionSpec()))

    def gather(values: np.ndarray) -> jax.Array:
        own = jax.device_put(values[None], firsts[jax.process_index()])
        whole = jax.make_array_from_single_device_arrays((len(firsts), *values.shape), rows, [own])
        return spread(whole).addressable_data(0)

    return gather


class ProcessGroup:
    """Every member must make the same calls in the same order. Only the leader touches the folder."""

    def __init__(self, distributed: bool) -> None:
        if distributed and not jax.distributed.is_initialized():
            raise ValueError("distributed=True needs jax.distributed.initialize(...) to be called first")
        self.size = jax.process_count() if distributed else 1
        self.rank = jax.process_index() if distributed else 0
        self.leads = self.rank == 0

    def gather(self, values: np.ndarray) -> np.ndarray:
        """Every member's array, stacked in order of rank."""
        if self.size == 1:
            return values[None]
        try:
            return np.asarray(_gatherer()(values))
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            raise ConnectionError(
                "contact with another process was lost; start all processes again to resume the study"
            ) from error

    def gather_bytes(self, content: bytes) -> list[bytes]:
        """Every member's message, in order of rank."""
        lengths = self.gather(np.array(len(content), np.int32))
        if not lengths.any():
            return [b""] * self.size
        padded = self.gather(np.frombuffer(content.ljust(lengths.max()), np.uint8))
        return [row[:length].tobytes() for row, length in zip(padded, lengths, strict=True)]

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """If the block fails for one member it fails for all, so that none is left waiting."""
        try:
            yield
        except BaseException as error:
            with contextlib.suppress(ConnectionError):
                self.gather_bytes((str(error) or type(error).__name__).encode(errors="replace"))
            raise
        for rank, message in enumerate(self.gather_bytes(b"")):
            if message:
                raise ConnectionAbortedError(f"process {rank} stopped: {message.decode()}")
