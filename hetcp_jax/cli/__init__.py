"""The `hetcp` command. Its modules import JAX and pandas inside functions, so that help is immediate."""

import atexit
import gc
import io
import sys
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import hetcp_jax
from hetcp_jax.cli import messages
from hetcp_jax.cli.commands import monitor, regress, segment, test
from hetcp_jax.cli.study import study

__all__ = ["app", "main"]

# Imports and tracing make millions of objects that live to the end, so collecting them often is wasted.
_OBJECTS_PER_COLLECTION = 200_000


class Command(TyperCommand):
    """The last value counts, so that a script can overrule its own defaults, but never silently."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(given).items():
            if count > 1 and not flag.multiple and not getattr(flag, "is_flag", False):
                messages.warn(
                    f"{max(flag.opts, key=len)} was given {count} times but takes one value; "
                    f"only the last, {values[str(flag.name)]!r}, is used"
                )
        return super().parse_args(ctx, args)


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (test, regress, segment, monitor, study):
    app.command(cls=Command)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hetcp {hetcp_jax.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Test whether a time series changed, even if its noise is correlated and its variance moves."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code: 0 for results, 2 for bad input, 3 by --fail-on-change."""
    if arguments is None:  # the process is ours
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)  # skips the collection at exit
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal cannot spell
    try:
        with messages.plain_warnings():
            app(arguments, prog_name="hetcp")
    except SystemExit as stop:
        return int(stop.code or 0)
    except Exception as error:
        if messages.is_debugging():
            raise
        if isinstance(error, ValueError | OSError | MemoryError):
            messages.fail(error)
            return messages.BAD_INPUT
        messages.fail(f"a fault in hetcp ({error!r}); set HETCP_DEBUG=1 to see where, and please report it")
        return messages.FAULT
    return 0
