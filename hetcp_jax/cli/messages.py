"""Notes, warnings and errors: one line each, on standard error."""

import contextlib
import os
import re
import sys
import warnings
from collections.abc import Iterator

from hetcp_jax.text import printable

FAULT, BAD_INPUT, CHANGE_FOUND, INTERRUPTED = 1, 2, 3, 130  # exit codes

_KEYWORD = re.compile(r"\b(lrv|bandwidth|solver|process|dtype)='([\w-]+)'")


def is_debugging() -> bool:
    return os.environ.get("HETCP_DEBUG", "0") not in ("", "0")


def say(text: object) -> None:
    print(printable(text), file=sys.stderr)


def note(text: object) -> None:
    say(f"note: {text}")


def warn(text: object) -> None:
    say(f"warning: {_with_flags(text)}")


def fail(error: object) -> None:
    if isinstance(error, OSError) and error.strerror and error.filename is not None:
        error = f"{error.filename}: {error.strerror}"
    elif isinstance(error, MemoryError) and error.__cause__ is None:  # else the runtime has explained it
        error = "there is not enough memory; choose fewer columns or rows"
    say(f"error: {_with_flags(error)}")


def _with_flags(text: object) -> str:
    """The library advises `lrv='bartlett'`; here that is spelt `--lrv bartlett`."""
    return _KEYWORD.sub(r"--\1 \2", str(text))


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each of Python's warnings once, without the file and line that raised it."""
    seen = set()

    def show(message: object, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            warn(message)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield
