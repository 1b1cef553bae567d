"""A progress bar with the time left on a terminal, and an occasional line in a log."""

import contextlib
import datetime
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn, TimeRemainingColumn

_LOG_SECONDS = 30.0
# Long enough to average over cells of different cost.
_SPEED_WINDOW_SECONDS = 300.0


@contextlib.contextmanager
def progress_bar(total: int, done: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that reports more work as done. `show=None` shows it only to a person."""
    console = Console(stderr=True, highlight=False, markup=False)
    live = console.is_terminal or console.is_jupyter
    show = (live if show is None else show) and done < total
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), "gone,", TimeRemainingColumn(), "left"
    bar = Progress(
        "Simulating",
        *columns,
        console=console,
        speed_estimate_period=_SPEED_WINDOW_SECONDS,
        redirect_stdout=False,
    )
    task = bar.add_task("", total=total, completed=done)
    logged = time.monotonic()

    def advance(amount: int) -> None:
        nonlocal logged
        bar.advance(task, amount)
        state = bar.tasks[0]
        if show and not live and state.time_remaining and time.monotonic() - logged > _LOG_SECONDS:
            logged = time.monotonic()
            console.print(f"{state.percentage:.0f}% done, {datetime.timedelta(0, state.time_remaining)} left")

    if show and done:
        console.print(f"Resuming with {100 * done // total}% done")
    with bar if show and live else contextlib.nullcontext():
        yield advance
