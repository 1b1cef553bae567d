"""Writing results safely: whole files or none, and users' text that stays text."""

from __future__ import annotations

import contextlib
import csv
import io
import os
import re
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from hetcp_jax.text import printable

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_START = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


@contextlib.contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of `path` only if the block ends without an error.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing at it. Pipes and
    devices cannot be replaced, so they are written directly.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as handle:
            yield handle
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(6)}.tmp")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    try:
        with open(temporary, "wb") as handle:
            with contextlib.suppress(FileNotFoundError):
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            yield handle
            handle.flush()
            os.fsync(handle.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def csv_text(frame: pd.DataFrame) -> str:
    """Return the columns of `frame`, without its index, as CSV that is safe to open in a spreadsheet.

    Text that would run as a formula gets a leading apostrophe. Numbers keep every digit, and missing
    values are empty.
    """
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, frame.columns))
    cells = frame.astype(object).where(frame.notna(), "")
    writer.writerows(map(_cell, row) for row in cells.itertuples(index=False, name=None))
    return buffer.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, int | float):
        return str(value)
    text = printable(value)
    if text.lstrip().startswith(_FORMULA_START) and not _NUMBER.fullmatch(text):
        return "'" + text
    # Where the semicolon separates cells, a spreadsheet starts a new one after it, quoted or not.
    return re.sub(r";(?=[\s\"]*[=+@-])", ";'", text)
