"""The loop of a study: count chunk after chunk into the checkpoint, and save it as it grows."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hetcp_jax.questions.fitting import SEARCH_COST
from hetcp_jax.runtime.chunks import even_share, next_power
from hetcp_jax.runtime.devices import Hardware
from hetcp_jax.runtime.progress import reporter
from hetcp_jax.study.checkpoint import Checkpoint, Folder
from hetcp_jax.study.draws import Source
from hetcp_jax.study.plan import Plan
from hetcp_jax.study.process_group import ProcessGroup
from hetcp_jax.study.program import Counted, Program, chunk_size_for, shared_program

# A kill loses at most this much work, unless saving would then take over a twentieth of the time.
_SAVE_SECONDS = 1.0
_WORK_PER_SAVE = 20
# For the time left: a series costs about as much as this many more observations would.
_SERIES_OVERHEAD = 512
# Up to this cost for one length, optimising its program would take longer than it saves.
_QUICK_COST = 2**21


@dataclass(frozen=True)
class Work:
    """What one run is asked to count. `cells` index the plan, and those of one length are neighbours."""

    plan: Plan
    cells: list[int]
    replications: int
    chunk_size: int | None
    hardware: Hardware

    def program(self, source: Source, edges: int, members: int) -> Program:
        methods = self.plan.methods
        chunk = self.chunk_size or chunk_size_for(source, methods, self.hardware)
        # A short study gets a smaller chunk, rounded so that similar studies still share a program.
        share = -(-self.replications // (members * len(self.hardware.devices)))
        chunk = even_share(share, chunk) if self.hardware.accelerator else min(chunk, next_power(share))
        cells = sum(self.plan.cells[i].n == source.n for i in self.cells)
        cost = SEARCH_COST if any(method.search for method in methods) else 1
        quick = cost * cells * self.replications * (source.n + _SERIES_OVERHEAD) <= _QUICK_COST
        own = not self.plan.traces_user_code
        return (shared_program if own else Program)(source, methods, edges, chunk, self.hardware, quick, own)


def count(
    work: Work, checkpoint: Checkpoint, folder: Folder | None, group: ProcessGroup, show: bool | None
) -> None:
    """Bring every cell of `checkpoint` up to the replications asked for."""
    cost = {i: work.plan.cells[i].n + _SERIES_OVERHEAD for i in work.cells}
    done = sum(cost[i] * min(checkpoint.done(i), work.replications) for i in work.cells)
    total, saver = sum(cost.values()) * work.replications, _Saver(folder, checkpoint)
    own = [column for column, method in enumerate(work.plan.methods) if method.own]
    with group.together():
        saver.save()  # a folder that cannot be written should fail before the work, not after it
    try:
        with reporter(group.leads and show, f"Simulating on {work.hardware.name}", long=True) as report:
            report(done, total)
            for index, (counts, values) in _rounds(work, checkpoint, group):
                checkpoint.add(index, counts, dict(zip(own, values.T, strict=True)))
                done += cost[index] * int(counts[0].sum())
                report(done, total)
                with group.together():
                    saver.save_if_due()
    except BaseException:
        saver.save()
        raise
    with group.together():
        saver.save()


def _rounds(work: Work, checkpoint: Checkpoint, group: ProcessGroup) -> Iterator[tuple[int, Counted]]:
    """Yield a cell's index and what its next replications gave, on every device of the group."""
    seed, dtype = checkpoint.identity["seed"], checkpoint.identity["dtype"]
    shared = checkpoint.identity.get("shared_draws", False)
    edges, stop, source = checkpoint.edges, work.replications, None
    for index in work.cells:
        cell, done = work.plan.cells[index], checkpoint.done(index)
        if done >= stop:
            continue
        if source is None or source.n != cell.n:
            source = Source.of(work.plan.cells, cell.n, dtype, work.plan.methods)
            with group.together():
                program = work.program(source, edges.size, group.size)
            capacities = group.gather(np.array(program.capacity, np.int32)).tolist()
            offset, stride = sum(capacities[: group.rank]), sum(capacities)
        # Every member takes part in every round, even if its share of the last one lies past the end.
        starts = range(done + offset, stop + offset, stride)
        own = program.counts(source.inputs(cell, seed, shared), edges, starts, stop)
        for _ in starts:
            with group.together():
                counts, values = next(own)
            if width := values.shape[1]:  # the members' shares follow each other in order of rank
                joined = b"".join(group.gather_bytes(values.tobytes()))
                values = np.frombuffer(joined, dtype).reshape(-1, width)
            yield index, Counted(group.gather(counts).sum(axis=0), values)


class _Saver:
    """Saves often, but never spends much of the run on it."""

    def __init__(self, folder: Folder | None, checkpoint: Checkpoint) -> None:
        self._folder, self._checkpoint, self._due = folder, checkpoint, 0.0

    def save(self) -> None:
        if self._folder is not None:
            began = time.monotonic()
            self._folder.save(self._checkpoint)
            ended = time.monotonic()
            self._due = ended + max(_SAVE_SECONDS, _WORK_PER_SAVE * (ended - began))

    def save_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.save()
