"""The processes that run a study together. Without `jax.distributed` the group has one member."""

import contextlib
import os
from collections.abc import Iterator

import jax
import numpy as np
from jax.experimental import multihost_utils

# How long the others wait for a process that has died or will not leave. JAX's own limits are minutes.
_PATIENCE_SECONDS = 30
# A scheduler may start the processes of one job well apart.
_START_SECONDS = 300


def join(coordinator: str, processes: int, process_id: int) -> None:
    """Start `jax.distributed` from explicit settings; detecting a cluster would probe cloud addresses."""
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise ValueError(f"the coordinator must be HOST:PORT, as in node1:29500, not {coordinator!r}")
    if not 0 <= process_id < processes:
        raise ValueError(f"{processes} processes have the ids 0 to {processes - 1}, not {process_id}")
    # That service would swallow SIGTERM, so that neither `kill` nor a scheduler could stop the study.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        coordinator_address=coordinator,
        num_processes=processes,
        process_id=process_id,
        cluster_detection_method="deactivate",
        # JAX would listen on every interface, and the service has no authentication.
        coordinator_bind_address=os.environ.get("JAX_COORDINATOR_BIND_ADDRESS", coordinator),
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
            return np.asarray(multihost_utils.process_allgather(values))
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
