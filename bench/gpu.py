"""Every question on a GPU, beside a CPU process of the same machine: answers, time and memory.

    python bench/gpu.py [PART or CASE ...] [--precision NAME ...] [--compile-only] [--docs]

It runs from the source tree, and needs no network, calamine or ruptures. Several cases compile at the
same time, in a process each, and are then timed in turn. With --docs each finished case is added to
results/gpu.csv and to the manual, so parts may be run one by one. It exits with 1 if a case fails or the two
devices disagree.

Without a GPU, the CPU rehearses an accelerator's plans and branches on small batches, and nothing is
written. --compile-only compiles for an H100 without one, and names the packages that it needs.
"""

import argparse
import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

sys.path.insert(1, str(Path(__file__).resolve().parents[1]))

import gpu_tables
import gpu_worker
import h100
import report
from gpu_cases import CASES, PARTS, agreement, panel
from speed import seconds

Row = dict[str, Any]
Job = tuple[str, str]  # a case and a precision

# The least share of answers that agree. A near tie between two dates or fits may fall either way.
AGREEMENT = {"float64": 0.995, "float32": 0.95, "default": 0.95}
# Seconds after which a case that does not answer is given up, so that the others are still timed.
PATIENCE = 330
# The card's memory for each process that is on it at the same time.
PROCESS_MEMORY = 6 * 2**30
ON_CPU = {"JAX_PLATFORMS": "cpu"}
# The processes share the card, so each takes only what it uses.
ON_CARD = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
_SPAWNING = threading.Lock()


@contextlib.contextmanager
def process(variables: dict[str, str]) -> Iterator[Callable[..., Any]]:
    """A function that submits work to one fresh process, which ends with the block whatever it is doing."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with _SPAWNING, mock.patch.dict(os.environ, variables):  # JAX reads them as it is imported
            pid = pool.submit(os.getpid)
        try:
            yield pool.submit
        finally:
            with contextlib.suppress(ProcessLookupError, BrokenExecutor):
                os.kill(pid.result(), signal.SIGKILL)


def attempt(job: Job, work: Callable[[], Row]) -> list[Row]:
    """The row of a job, or none if it failed. The others go on, since the GPU may be at hand only once."""
    try:
        row = {"case": job[0], "dtype": job[1]} | work()
    except Exception as error:
        print(f"{', '.join(job)} failed: {error!r}\n{error.__cause__ or ''}", flush=True)
        report.missed(f"{', '.join(job)} (failed)")
        return []
    print(gpu_tables.line(row), flush=True)
    return [row]


def compared(jobs: list[Job], rehearsal: bool) -> Iterator[Row]:
    """Compile all jobs on both devices at once, and then time them one by one."""
    with contextlib.ExitStack() as stack:
        sides = [(job, accelerated) for job in jobs for accelerated in (True, False)]
        submit = {side: stack.enter_context(process(ON_CARD if side[1] else ON_CPU)) for side in sides}
        prepared = {side: submit[side](gpu_worker.prepare, *side[0], side[1], rehearsal) for side in sides}
        deadline = time.monotonic() + PATIENCE
        for future in prepared.values():
            with contextlib.suppress(TimeoutError):
                future.exception(max(deadline - time.monotonic(), 0))

        def measured(job: Job, accelerated: bool) -> tuple[Any, Row]:
            prepared[job, accelerated].result(0)
            return submit[job, accelerated](gpu_worker.measure).result(PATIENCE)

        def both(job: Job) -> Row:
            (ours, figures), (theirs, cpu) = measured(job, True), measured(job, False)
            share = agreement(ours, theirs, job[1])
            report.bounded(f"agreement of {', '.join(job)}", share, AGREEMENT[job[1]], form=".4f")
            return figures | {"agreement": share, "cpu_compilation": cpu["compilation"], "cpu": cpu["speed"]}

        for job in jobs:
            yield from attempt(job, lambda job=job: both(job))


def kpss_speed() -> float:
    """Series a second in a loop on one core."""
    import peers

    x = panel(4096, gpu_worker.N)
    return len(x) / min(seconds(lambda: peers.kpss_pvalues(x)) for _ in range(3))


def run(jobs: list[Job], docs: bool) -> None:
    with process(ON_CARD) as submit:
        card = submit(gpu_worker.card).result()
    together = max(len(os.sched_getaffinity(0)) // 2, 1)
    if card:
        together = max(min(together, card[1] // PROCESS_MEMORY), 1)
    else:
        print("No GPU was found. The CPU stands in for one, so none of these is a GPU's figure.", flush=True)
    name = card[0] if card else "the CPU as a stand-in"
    facts = {"card": name, "host": report.processor(), "jax": gpu_tables.JAX, "kpss": kpss_speed()}
    rows = []
    for first in range(0, len(jobs), together):
        began = time.monotonic()
        for row in compared(jobs[first : first + together], rehearsal=not card):
            rows.append(row | facts)
            if docs and card:
                gpu_tables.publish("gpu", rows[-1], gpu_tables.of_run)
        print(f"Those took {time.monotonic() - began:.0f} s.", flush=True)
    if rows:
        print(f"\n{gpu_tables.run_table(gpu_tables.frame(rows))}\n")
    if not card:
        print("No GPU was found, and nothing was written.")


def compile_only(jobs: list[Job], docs: bool) -> None:
    variables, rows = h100.environment() | ON_CPU, []
    facts = {"card": h100.NAME, "host": report.processor(), "jax": gpu_tables.JAX}

    def compiled(job: Job) -> Row:
        with process(variables) as submit:
            row = submit(gpu_worker.compile_only, *job).result()
        report.bounded(f"calls that loop over the batch in {', '.join(job)}", row["looping"], most=0)
        report.bounded(f"programs that were too large to run in {', '.join(job)}", row["unused"], most=0)
        return row

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        for found in pool.map(lambda job: attempt(job, lambda: compiled(job)), jobs):
            rows += [row | facts for row in found]
            if docs and found:
                gpu_tables.publish("gpu-compiled", rows[-1], gpu_tables.of_compilation)
    if rows:
        print(f"\n{gpu_tables.compilation_table(gpu_tables.frame(rows))}\n")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    listed = "\n".join(f"{part}: {'; '.join(cases)}" for part, cases in PARTS.items())
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"parts or cases; by default all\n{listed}")
    parser.add_argument("--precision", action="append", choices=AGREEMENT, help="by default all of a case's")
    parser.add_argument("--compile-only", action="store_true", help="compile for an H100, and run nothing")
    parser.add_argument("--docs", action="store_true", help="also rewrite the manual")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in PARTS and name not in CASES]:
        parser.error(f"there is no part or case {unknown[0]!r}; they are\n{listed}")
    if options.compile_only and not h100.toolkit():
        parser.error(h100.MISSING)
    chosen = [case for name in options.names or PARTS for case in PARTS.get(name, [name])]
    jobs = [(name, dtype) for name in chosen for dtype in CASES[name].precisions]
    jobs = [job for job in jobs if job[1] in (options.precision or AGREEMENT)]
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)  # or compilation would not be measured
    (compile_only if options.compile_only else run)(jobs, options.docs)
    return report.verdict()


if __name__ == "__main__":
    sys.exit(main())
