"""Where results go: checked before the work starts, and written whole once it is done."""

import importlib.util
import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from hetcp_jax.cli import messages
from hetcp_jax.cli.flags import Input, Output
from hetcp_jax.files.output import atomic_write, csv_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURES = (".png", ".svg", ".pdf")


def check_destinations(
    source: Input, out: Output, reference: str | None = None, holidays: str | None = None
) -> None:
    if source.file == reference == "-":
        raise ValueError("the input and --reference cannot both come from the pipe; name a file")
    for flag, path in (("--output", out.output), ("--plot", out.plot)):
        if path is None:
            continue
        if _is_input(path, source.file):
            raise ValueError(f"{flag} {path} is the input file, which is never overwritten; name another")
        if reference is not None and _is_input(path, reference):
            raise ValueError(f"{flag} {path} is the reference, which is never overwritten; name another")
        if holidays is not None and _is_input(path, holidays):
            raise ValueError(f"{flag} {path} has the holidays, and is never overwritten; name another")
        if path.is_dir():
            raise ValueError(f"{flag} {path} is a folder; name a file")
        if not path.parent.is_dir():
            raise ValueError(f"{flag} {path}: there is no folder {path.parent}; make it first")
    if out.plot is None:
        return
    if out.output is not None and os.path.realpath(out.output) == os.path.realpath(out.plot):
        raise ValueError(f"--output and --plot both name {out.plot}; give each its own file")
    if out.plot.suffix.lower() not in _PICTURES:
        raise ValueError(
            f"--plot {out.plot} does not say which kind of picture; end it in .png, .svg or .pdf"
        )
    if importlib.util.find_spec("matplotlib") is None:
        raise ValueError("--plot needs matplotlib; run: pip install 'hetcp_jax[plot]'")


def _is_input(path: Path, file: str) -> bool:
    """Whether `path` is the file that is read, under any name or link, or through `< file`."""
    try:
        source = os.fstat(sys.stdin.fileno()) if file == "-" else os.stat(file)
        return path.is_file() and os.path.samestat(source, path.stat())
    except (OSError, AttributeError):  # the reader reports a missing file or a closed input
        return False


def deliver(
    out: Output,
    records: list[dict[str, Any]],
    words: Callable[[], str],
    draw: Callable[[], "Figure"],
    caveat: str | None = None,
    fails: bool = False,
) -> None:
    """Write the results and then the picture, and exit with the code for a change if the gate `fails`.

    The `words` are a summary or a page. `caveat` is in them, and a warning where those go unseen.
    """
    text = words() + "\n" if out.format in ("table", "html") else _for_machines(records, out.format)
    if out.output is not None:
        with atomic_write(out.output) as handle:
            handle.write(text.encode())
    try:
        if out.output is None:
            print(text, end="", flush=True)
        if caveat and (out.format != "table" or out.output is not None):
            messages.warn(caveat)
        if out.output is not None and not out.quiet:
            messages.say(f"wrote {out.output}")
    finally:  # a pipe that closed early does not cost the picture either
        drawn = out.plot is None or save_picture(draw, out.plot)
    if out.plot is not None and drawn and not out.quiet:
        messages.say(f"wrote {out.plot}")
    if fails or not drawn:
        raise typer.Exit(messages.CHANGE_FOUND if fails else messages.BAD_INPUT)


def save_picture(draw: Callable[[], "Figure"], path: Path) -> bool:
    """Whether it worked. If not, that is said, and any earlier file stays."""
    try:
        with atomic_write(path) as handle:
            draw().savefig(handle, format=path.suffix[1:].lower())
    except Exception as error:
        if messages.is_debugging():
            raise
        messages.fail(f"the results are complete, but {path} could not be drawn: {error}")
        return False
    return True


def _for_machines(records: list[dict[str, Any]], format: str | None) -> str:
    if format == "json":
        return json.dumps(records, indent=2, allow_nan=False) + "\n"
    import pandas as pd

    return csv_text(pd.DataFrame(list(map(_flat, records)), dtype=object))


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """A CSV cell holds one value: a list of names is joined, and a table gets a column for each entry."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if key == "coefficients":
            for name, fields in (value or {}).items():
                flat |= {f"{field}[{name}]": entry for field, entry in fields.items()}
        else:
            flat[key] = ", ".join(map(str, value)) if isinstance(value, list) else value
    return flat
