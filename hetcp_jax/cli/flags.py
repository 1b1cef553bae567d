"""The flags that several commands share, as one dataclass for each panel of the help."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from hetcp_jax import options

TRANSFORMS = ("none", "diff", "log-diff")
FORMATS = ("table", "json", "csv")


def _panel(title: str) -> Callable[..., Any]:
    def flag(*names: str, help: str, metavar: str | None = None, **more: Any) -> Any:
        return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=title, **more)

    return flag


data_flag, model_flag, test_flag = _panel("Data"), _panel("Model"), _panel("Test")
_output_flag = _panel("Output")
_file_flag = _panel("File layout, found from the file unless given")

Columns = Annotated[
    list[str] | None,
    data_flag("--column", "-c", metavar="NAME", help="A series; repeatable. By default, all numeric ones."),
]


@dataclass
class Input:
    """Which file, which of its rows, and how to read them."""

    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A text table, workbook, Parquet or .npy; - for a pipe.")
    ]
    time: Annotated[str | None, data_flag(metavar="NAME", help="The column that holds the time.")] = None
    no_time: Annotated[bool, data_flag("--no-time", help="Number the rows as they stand.")] = False
    start: Annotated[str | None, data_flag(metavar="TIME", help="The first time to keep.")] = None
    end: Annotated[str | None, data_flag(metavar="TIME", help="The last time to keep.")] = None
    by: Annotated[
        str | None, data_flag(metavar="NAME", help="In a long table, the column that names the series.")
    ] = None
    transform: Annotated[
        str, data_flag(metavar="NAME", help="diff for differences, log-diff for growth rates.")
    ] = "none"
    missing: Annotated[
        list[str] | None, _file_flag(metavar="MARK", help="One more mark for a gap; repeatable.")
    ] = None
    sheet: Annotated[str | None, _file_flag(metavar="NAME", help="A sheet's name, or number from 1.")] = None
    header_row: Annotated[
        int | None, _file_flag(metavar="LINE", help="The line with the names, or 0 for none.")
    ] = None
    delimiter: Annotated[str | None, _file_flag(metavar="CHAR", help="Or tab, space or none.")] = None
    decimal: Annotated[str | None, _file_flag(metavar="CHAR", help="A point or a comma.")] = None
    date_order: Annotated[str | None, _file_flag(metavar="ORDER", help="dmy, mdy or ymd.")] = None
    encoding: Annotated[str | None, _file_flag(metavar="NAME", help="Such as cp1252 or utf-16.")] = None
    time_along: Annotated[
        str | None, _file_flag(metavar="AXIS", help="rows if time runs down, columns if across.")
    ] = None

    def __post_init__(self) -> None:
        self.transform = options.choose("--transform", self.transform, TRANSFORMS)
        if self.no_time and self.time is not None:
            raise ValueError("--time and --no-time contradict each other; leave one out")


@dataclass
class Tuning:
    """Which tests to run, and how."""

    method: Annotated[
        list[str] | None,
        test_flag(
            "--method",
            "-m",
            metavar="NAME",
            help=f"{', '.join(options.METHODS)} or all; repeatable.",
            show_default="HCCM",
        ),
    ] = None
    alpha: Annotated[float, test_flag(metavar="LEVEL", help="The level of the verdict.")] = 0.05
    adjust: Annotated[
        str | None,
        test_flag(metavar="NAME", help="Adjust for many series by bh, by or holm, and rank them."),
    ] = None
    lrv: Annotated[
        str, test_flag(metavar="NAME", help=f"Long-run variance: {', '.join(options.LRV_ESTIMATORS)}.")
    ] = "auto"
    bandwidth: Annotated[
        str | None,
        test_flag(metavar="WIDTH", help=f"With --lrv: a number, {', '.join(options.BANDWIDTH_RULES)}."),
    ] = None
    solver: Annotated[str, test_flag(metavar="NAME", help=f"{', '.join(options.SOLVERS)}.")] = "fast"
    terms: Annotated[int, test_flag(metavar="N", help="Eigenvalues that monte_carlo keeps.")] = 50
    draws: Annotated[int, test_flag(metavar="N", help="Sums that monte_carlo simulates.")] = 10_000
    seed: Annotated[int, test_flag(metavar="N", help="Fixes those sums.")] = 0
    dtype: Annotated[str, test_flag(metavar="NAME", help="float64, or float32 for GPUs.")] = "float64"

    def __post_init__(self) -> None:
        """Refuse a bad flag before the file is read and JAX is loaded."""
        options.check_probability("--alpha", self.alpha)
        options.check_count("--seed", self.seed, 0)
        options.choose("--dtype", self.dtype, options.DTYPES)
        if self.adjust is not None:
            self.adjust = options.choose("--adjust", self.adjust, options.ADJUSTMENTS)
        options.parse_options(self.methods[0], self.lrv, self._bandwidth, self.solver, self.terms, self.draws)

    @property
    def methods(self) -> list[str]:
        asked = [name.strip() for names in self.method or ["HCCM"] for name in names.split(",")]
        names = [options.choose("--method", name, [*options.METHODS, "all"]) for name in asked]
        return list(options.METHODS if "all" in names else dict.fromkeys(names))

    @property
    def main_method(self) -> str:
        """The one that a picture shows."""
        return "HCCM" if "HCCM" in self.methods else self.methods[0]

    @property
    def _bandwidth(self) -> float | str | None:
        try:
            return None if self.bandwidth is None else float(self.bandwidth)
        except ValueError:
            return self.bandwidth

    @property
    def keywords(self) -> dict[str, Any]:
        """The arguments that `mean_test` and `regression_test` share."""
        names = ("alpha", "lrv", "solver", "terms", "draws", "seed", "dtype")
        return {name: getattr(self, name) for name in names} | {"bandwidth": self._bandwidth}


@dataclass
class Output:
    """What is written, and where."""

    format: Annotated[
        str | None,
        _output_flag(
            "--format", "-f", metavar="NAME", help="table, json or csv. By default, as --output ends."
        ),
    ] = None
    output: Annotated[
        Path | None, _output_flag("--output", "-o", metavar="FILE", help="Write the results to this file.")
    ] = None
    plot: Annotated[Path | None, _output_flag(metavar="FILE", help="Draw to a .png, .svg or .pdf.")] = None
    quiet: Annotated[bool, _output_flag("--quiet", "-q", help="Show no notes and no progress.")] = False
    no_cache: Annotated[
        bool, _output_flag("--no-cache", envvar="HETCP_NO_CACHE", help="Keep no compiled code on disk.")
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


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each dataclass among a command's parameters as one flag for each of its fields."""
    own = inspect.signature(command).parameters.values()
    groups = {p.name: p.annotation for p in own if p.annotation in (Input, Tuning, Output)}
    flat = [p for p in own if p.name not in groups]
    flat += [p for group in groups.values() for p in inspect.signature(group).parameters.values()]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        command(**given)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run
