"""A progress bar with the time left on a terminal, and an occasional line in a log."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

Progress = Callable[[int, int], object]
# Seconds before a bar appears unasked; short calls stay silent.
_PATIENCE = 2.0
_LOG_SECONDS = 30.0
# Long enough to average over parts of different cost.
_SPEED_WINDOW_SECONDS = 300.0


@contextmanager
def reporter(
    progress: bool | Progress | None, title: str = "Testing", long: bool = False
) -> Iterator[Progress]:
    """Yield a function of (done, total). None shows a bar if the work takes a while and a person is there.

    Work that is known to be `long` shows it at once, also in a notebook, and first reports where it resumes.
    """
    if callable(progress):
        yield progress
        return
    wanted = (long or sys.stderr.isatty()) if progress is None else progress
    show_from = time.monotonic() + (0 if progress or long else _PATIENCE)
    with ExitStack() as stack:
        show = None

        def report(done: int, total: int) -> None:
            nonlocal show
            if wanted and show is None and done < total and time.monotonic() >= show_from:
                show = stack.enter_context(_display(title, done, total, bool(progress), long))
            if show is not None:
                show(done)

        yield report


@contextmanager
def _display(title: str, done: int, total: int, asked: bool, long: bool) -> Iterator[Callable[[int], None]]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, highlight=False, markup=False)
    live = console.is_terminal or console.is_jupyter or not long
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        *(progress.BarColumn(), progress.TaskProgressColumn()),
        *(progress.TimeElapsedColumn(), "gone,", progress.TimeRemainingColumn(), "left"),
        console=console,
        speed_estimate_period=_SPEED_WINDOW_SECONDS,
        redirect_stdout=False,
    )
    task, logged = bar.add_task(title, total=total, completed=done), time.monotonic()

    def show(done: int) -> None:
        nonlocal logged
        bar.update(task, completed=done)
        state = bar.tasks[0]
        if asked and not live and state.time_remaining and time.monotonic() - logged > _LOG_SECONDS:
            logged = time.monotonic()
            console.print(f"{state.percentage:.0f}% done, {datetime.timedelta(0, state.time_remaining)} left")

    if long and asked and not live:
        console.print(title)
    if long and done and (asked or live):
        console.print(f"Resuming with {100 * done // total}% done")
    with bar if live else contextlib.nullcontext():
        yield show
