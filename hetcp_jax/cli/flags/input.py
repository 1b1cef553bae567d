"""The flags that choose a file, its rows and its columns."""

from dataclasses import dataclass
from typing import Annotated

import typer

from hetcp_jax import options
from hetcp_jax.cli.flags.groups import data_flag, file_flag

TRANSFORMS = ("none", "log", "diff", "log-diff")
Columns = Annotated[
    list[str] | None,
    data_flag("--column", "-c", metavar="NAME", help="A series; repeatable. By default, all numeric ones."),
]


@dataclass
class Input:
    """Which file, which of its rows, and how to read them."""

    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A text table, workbook, Parquet, .npy or JSON array; - for a pipe."
        ),
    ]
    time: Annotated[str | None, data_flag(metavar="NAME", help="The column that holds the time.")] = None
    no_time: Annotated[bool, data_flag("--no-time", help="Number the rows as they stand.")] = False
    start: Annotated[str | None, data_flag(metavar="TIME", help="The first time to keep.")] = None
    end: Annotated[str | None, data_flag(metavar="TIME", help="The last time to keep.")] = None
    by: Annotated[
        list[str] | None,
        data_flag(metavar="NAME", help="In a long table, a column that names the series; repeatable."),
    ] = None
    repeats: Annotated[
        str | None, data_flag(metavar="RULE", help="For rows that share a time: mean or keep.")
    ] = None
    stack: Annotated[bool, data_flag("--stack", help="Read years by months or quarters as one series.")] = (
        False
    )
    transform: Annotated[
        str,
        data_flag(
            metavar="NAME",
            help="log for percentages, diff for changes per time step, log-diff for growth rates.",
        ),
    ] = "none"
    missing: Annotated[
        list[str] | None, file_flag(metavar="MARK", help="One more mark for a gap; repeatable.")
    ] = None
    keep_codes: Annotated[
        bool, file_flag("--keep-codes", help="Keep -999 and the like as values, not gaps.")
    ] = False
    sheet: Annotated[str | None, file_flag(metavar="NAME", help="A sheet's name, or number from 1.")] = None
    header_row: Annotated[
        int | None, file_flag(metavar="LINE", help="The line with the names, or 0 for none.")
    ] = None
    delimiter: Annotated[str | None, file_flag(metavar="CHAR", help="Or tab, space or none.")] = None
    decimal: Annotated[str | None, file_flag(metavar="CHAR", help="A point or a comma.")] = None
    date_order: Annotated[str | None, file_flag(metavar="ORDER", help="dmy, mdy or ymd.")] = None
    encoding: Annotated[str | None, file_flag(metavar="NAME", help="Such as cp1252 or utf-16.")] = None
    time_along: Annotated[
        str | None, file_flag(metavar="AXIS", help="rows if time runs down, columns if across.")
    ] = None

    def __post_init__(self) -> None:
        self.transform = options.choose("--transform", self.transform, TRANSFORMS)
        if self.no_time and self.time is not None:
            raise ValueError("--time and --no-time contradict each other; leave one out")

    @property
    def logs(self) -> bool:
        """Whether a difference of the values that are tested is a factor."""
        return self.transform == "log"
