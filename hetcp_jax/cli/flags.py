"""The flags that several commands share, as one dataclass for each panel of the help."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from hetcp_jax import options
from hetcp_jax.cli.messages import CHANGE_FOUND


def _panel(title: str) -> Callable[..., Any]:
    def flag(*names: str, help: str, metavar: str | None = None, **more: Any) -> Any:
        return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=title, **more)

    return flag


data_flag, model_flag, test_flag = _panel("Data"), _panel("Model"), _panel("Test")
output_flag = _panel("Output")
file_flag = _panel("File layout, found from the file unless given")


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each dataclass among a command's parameters as one flag for each of its fields."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if dataclasses.is_dataclass(p.annotation)}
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


HolidaysFlag = Annotated[
    str | None,
    data_flag(metavar="FILE|COUNTRY", help="Leave out the dates in a file, or those of US, DE-BY, ..."),
]


@dataclass
class Counting:
    """How much each value counts."""

    weights: Annotated[
        str | None,
        data_flag(metavar="NAME", help="The column with the denominators of a rate, or precisions."),
    ] = None
    holidays: HolidaysFlag = None

    def check(self, source: Input) -> None:
        if self.weights is not None and ("diff" in source.transform or source.repeats == "mean"):
            flag = "--repeats mean" if source.repeats == "mean" else f"--transform {source.transform}"
            raise ValueError(
                f"--weights are those of the rows as they stand, and {flag} makes others; leave one out"
            )


FORMATS = ("table", "json", "csv", "html")


@dataclass
class Output:
    """What is written, and where."""

    format: Annotated[
        str | None,
        output_flag(
            "--format", "-f", metavar="NAME", help="table, json, csv or html. By default, as --output ends."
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
            raise ValueError(f"--output cannot write .{ending}; end its name in .csv, .json, .html or .txt")
        ending = "html" if ending == "htm" else ending
        self.notes: list[str] = []  # on what was read, for a report
        usual = ending if ending in FORMATS else "table"
        self.format = options.choose("--format", self.format or usual, FORMATS)

    @property
    def progress(self) -> bool | None:
        """The library's `progress` argument."""
        return False if self.quiet else None


@dataclass
class Gate:
    """Which changes count, and whether one fails the command."""

    direction: Annotated[str, test_flag(metavar="WAY", help="up reports only rises, down only falls.")] = (
        "both"
    )
    fail_on_change: Annotated[
        bool, output_flag("--fail-on-change", help=f"Exit with {CHANGE_FOUND} if a change is reported.")
    ] = False

    def __post_init__(self) -> None:
        self.direction = options.choose("--direction", self.direction, options.DIRECTIONS)


@dataclass
class Noise:
    """What is known of the noise, beyond each series itself."""

    noise: Annotated[
        str,
        model_flag(
            metavar="KIND", help="correlated; pooled to learn it from all series; for segment, independent."
        ),
    ] = "correlated"
    reference: Annotated[
        str | None, model_flag(metavar="FILE", help="Learn the noise from these series without a change.")
    ] = None

    def __post_init__(self) -> None:
        self.noise = options.choose("--noise", self.noise, options.NOISES)
        if self.reference is not None and self.noise != "correlated":
            raise ValueError(f"--reference and --noise {self.noise} contradict each other; leave one out")

    def refuse_independent(self, advice: str) -> None:
        if self.noise == "independent":
            raise ValueError(f"--noise independent is a flag of segment; {advice}")


SeasonFlag = Annotated[
    str, model_flag(metavar="PERIOD", help="auto, none, or periods in values, such as 12 or 24,168.")
]


def parse_season(season: str) -> str | list[float] | None:
    """The library's argument `season`."""
    if season.lower() in ("auto", "none"):
        return "auto" if season.lower() == "auto" else None
    try:
        periods = [float(part) for part in season.split(",")]
    except ValueError:
        periods = [0.0]
    if not all(2 <= period < float("inf") for period in periods):
        raise ValueError(
            f"--season is {season!r}; give auto, none, or periods of 2 or more values, as in 24,168"
        )
    return periods


_TRENDS: dict[str, bool | str] = {"auto": "auto", "yes": True, "no": False}

TrendFlag = Annotated[str, model_flag(metavar="WHEN", help="auto, yes for lines, or no for levels.")]
AdjustFlag = Annotated[
    str | None, test_flag(metavar="NAME", help="Adjust for many series by bh, by or holm, and rank them.")
]
MinChangeFlag = Annotated[
    str | None, test_flag(metavar="SIZE", help="Report no smaller change: a number, or such as 2%.")
]


NoFactorsFlag = Annotated[bool, model_flag("--no-factors", help="Keep to a season that adds to the level.")]


def factors_argument(no_factors: bool, source: Input) -> str | None:
    """The library's argument `transform`."""
    return None if no_factors or "log" in source.transform else "auto"


def parse_trend(trend: str) -> bool | str:
    """The library's argument `trend`."""
    return _TRENDS[options.choose("--trend", trend, _TRENDS)]


def least_change(text: str | None, logs: bool) -> Any:
    """The library's argument `min_change`."""
    least = options.parse_min_change(text, "--min-change")
    if logs and least.amount:
        raise ValueError(f"with --transform log, --min-change is a percentage, such as 2%, and not {text}")
    return least.between_logs() if logs else text


_TESTS = {
    "--joint": "one test for the means of all series",
    "--at": "one test for the mean at a known date",
    "--segment": "one search for each regression",
}
JointFlag = Annotated[bool, test_flag("--joint", help="Ask whether the series changed together.")]


def refuse_beside(flag: str, *groups: Any, of: str = "mean", allowed: tuple[str, ...]) -> None:
    """Raise for a flag of these groups that was set, and that the question of `flag` has no use for."""
    unused = [
        field.name
        for group in groups
        for field in fields(group)
        if field.name not in (*allowed, "of") and getattr(group, field.name) != field.default
    ] + ["of"] * (of != "mean")
    if unused:
        name = unused[0].replace("_", "-")
        raise ValueError(f"{flag} has {_TESTS[flag]}, and --{name} does not apply to it; leave one out")


@dataclass
class KnownDate:
    """The date, and the model of its effect."""

    at: Annotated[
        str | None, test_flag(metavar="TIME", help="Measure the effect of a change at this known date.")
    ] = None
    shape: Annotated[str, model_flag(metavar="NAME", help="With --at: step, slope or both.")] = "step"
    trend: Annotated[bool, model_flag("--trend", help="With --at: allow for a straight trend.")] = False
    regressor: Annotated[
        list[str] | None,
        model_flag("--regressor", "-x", metavar="NAME", help="With --at: a covariate; repeatable."),
    ] = None

    def __post_init__(self) -> None:
        self.shape = options.choose("--shape", self.shape, options.SHAPES)
        given = {"shape": self.shape != "step", "trend": self.trend, "regressor": self.regressor}
        if self.at is None and (names := [name for name, value in given.items() if value]):
            raise ValueError(
                f"--{names[0]} goes with --at TIME; to find a date, use `hetcp segment` or `hetcp regress`"
            )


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
    adjust: AdjustFlag = None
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
    dtype: Annotated[str | None, test_flag(metavar="NAME", help="float64 or float32 throughout.")] = None

    def __post_init__(self) -> None:
        """Refuse a bad flag before the file is read and JAX is loaded."""
        options.check_probability("--alpha", self.alpha)
        options.check_count("--seed", self.seed, 0)
        if self.dtype is not None:
            options.choose("--dtype", self.dtype, options.DTYPES)
        if self.adjust is not None:
            self.adjust = options.choose("--adjust", self.adjust, options.ADJUSTMENTS)
        for method in self.methods:
            checked, _ = options.parse_options(
                method, self.lrv, self._bandwidth, self.solver, self.terms, self.draws
            )
        options.warn_if_unused(self.methods, checked.lrv, self._bandwidth)

    @property
    def methods(self) -> list[str]:
        asked = [name.strip() for names in self.method or ["HCCM"] for name in names.split(",")]
        names = [options.choose("--method", name, [*options.METHODS, "all"]) for name in asked]
        return list(
            dict.fromkeys([*options.PAPER_METHODS] * ("all" in names) + [n for n in names if n != "all"])
        )

    @property
    def _bandwidth(self) -> float | str | None:
        try:
            return None if self.bandwidth is None else float(self.bandwidth)
        except ValueError:
            return self.bandwidth

    def keywords(self, method: str) -> dict[str, Any]:
        """The arguments that `mean_test` and `regression_test` share, less those that `method` ignores."""
        shared = {
            name: getattr(self, name) for name in ("alpha", "solver", "terms", "draws", "seed", "dtype")
        }
        return shared | (
            {"lrv": self.lrv, "bandwidth": self._bandwidth} if options.METHODS[method].correlated else {}
        )


@dataclass
class Search:
    """The model of `segment`, and its level."""

    season: SeasonFlag = "auto"
    trend: TrendFlag = "auto"
    of: Annotated[str, test_flag(metavar="WHAT", help="mean or variance.")] = "mean"
    alpha: Annotated[
        float, test_flag(metavar="LEVEL", help="The chance of any false change in a series, at most about.")
    ] = 0.05
    min_change: MinChangeFlag = None
    adjust: AdjustFlag = None
    no_factors: NoFactorsFlag = False

    def keywords(self) -> dict[str, Any]:
        """The checked arguments of `segment`."""
        if self.adjust is not None:
            self.adjust = options.choose("--adjust", self.adjust, options.ADJUSTMENTS)
        return {
            "alpha": options.check_probability("--alpha", self.alpha),
            "season": parse_season(self.season),
            "trend": parse_trend(self.trend),
            "of": options.choose("--of", self.of, ("mean", "variance")),
        }
