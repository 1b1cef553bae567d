"""A progress bar for long batches."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

Progress = Callable[[int, int], object]
# Seconds before a bar appears unasked; short calls stay silent.
_PATIENCE = 2.0


@contextmanager
def reporter(progress: bool | Progress | None) -> Iterator[Progress]:
    """Yield a function of (done, total). None shows a bar if the work is long and a terminal is there."""
    if callable(progress):
        yield progress
        return
    wanted = sys.stderr.isatty() if progress is None else progress
    show_from = time.monotonic() + (0 if progress else _PATIENCE)
    with ExitStack() as stack:
        bars: list[Any] = []

        def report(done: int, total: int) -> None:
            if wanted and not bars and done < total and time.monotonic() >= show_from:
                from rich import console, progress

                bars.append(stack.enter_context(progress.Progress(console=console.Console(stderr=True))))
                bars[0].add_task("Testing", total=total)
            for bar in bars:
                bar.update(bar.task_ids[0], completed=done)

        yield report
