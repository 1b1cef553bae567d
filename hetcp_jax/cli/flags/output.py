"""The flags that say what is written, and where."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from hetcp_jax import options
from hetcp_jax.cli.flags.groups import output_flag

FORMATS = ("table", "json", "csv")


@dataclass
class Output:
    """What is written, and where."""

    format: Annotated[
        str | None,
        output_flag(
            "--format", "-f", metavar="NAME", help="table, json or csv. By default, as --output ends."
        ),
    ] = None
    output: Annotated[
        Path | None, output_flag("--output", "-o", metavar="FILE", help="Write the results to this file.")
    ] = None
    plot: Annotated[Path | None, output_flag(metavar="FILE", help="Draw to a .png, .svg or .pdf.")] = None
    quiet: Annotated[bool, output_flag("--quiet", "-q", help="Show no notes and no progress.")] = False
    no_cache: Annotated[
        bool, output_flag("--no-cache", envvar="HETCP_NO_CACHE", help="Keep no compiled code on disk.")
    ] = False

    def __post_init__(self) -> None:
        if str(self.output) == "-":
            self.output = None
        ending = self.output.suffix[1:].lower() if self.output else ""
        if ending in ("xlsx", "xls", "ods", "parquet", "npy"):
            raise ValueError(f"--output cannot write .{ending}; end its name in .csv, .json or .txt")
        usual = ending if ending in FORMATS else "table"
        self.format = options.choose("--format", self.format or usual, FORMATS)

    @property
    def progress(self) -> bool | None:
        """The library's `progress` argument."""
        return False if self.quiet else None
