"""Notes, warnings and errors: one line each, on standard error."""

import os
import sys

from hetcp_jax.files.output import printable


def debugging() -> bool:
    return os.environ.get("HETCP_DEBUG", "0") not in ("", "0")


def say(text: object) -> None:
    print(printable(text), file=sys.stderr)


def note(text: object) -> None:
    say(f"note: {text}")


def warn(text: object) -> None:
    say(f"warning: {text}")


def fail(error: object) -> None:
    if isinstance(error, OSError) and error.strerror and error.filename:
        error = f"{error.filename}: {error.strerror}"
    elif isinstance(error, MemoryError):
        error = "there is not enough memory; choose fewer columns or rows"
    say(f"error: {error}")
