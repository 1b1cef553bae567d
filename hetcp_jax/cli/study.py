"""`hetcp study`: rejection rates over a grid of simulated designs."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hetcp_jax.cli import cache, messages
from hetcp_jax.cli.delivery import save_picture
from hetcp_jax.files.output import atomic_write
from hetcp_jax.text import printable

if TYPE_CHECKING:
    import pandas as pd

_LATEX, _HARDWARE, _CLUSTER = "A table for LaTeX", "Hardware", "Several processes"
# A title, the column of the results that it shows, and that of its standard errors.
_BLOCKS = (
    ("Rejections", "rate", "se"),
    ("Size-adjusted power", "adjusted_rate", "adjusted_se"),
    ("The true number of changes", "exact_rate", None),
    ("Median error of the worst date", "date_error", None),
    ("Alarms before the change", "early_rate", None),
    ("Median delay of an alarm", "delay", None),
)


def study(
    design: Annotated[str, typer.Argument(help="paper-size, paper-power, or a design file in TOML.")],
    replications: Annotated[int, typer.Option("--replications", "-r", help="Series per cell.")] = 10_000,
    seed: Annotated[int, typer.Option(help="Fixes every draw.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="Folder for rates.csv and checkpoints. The same command resumes."),
    ] = None,
    alpha: Annotated[
        list[float] | None,
        typer.Option(
            "--alpha", "--level", help="Level of the tests; repeat for several.", show_default="0.05"
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option("--method", "-m", help="Use this method, or all, in place of the design's; repeatable."),
    ] = None,
    size_adjusted: Annotated[
        bool, typer.Option(help="Also simulate each cell without its change, for size-adjusted power.")
    ] = True,
    plot: Annotated[bool, typer.Option("--plot", help="Draw size.png and power.png in the folder.")] = False,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the table to a .tex file.", rich_help_panel=_LATEX),
    ] = None,
    rows: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="What labels its rows; repeatable.",
            show_default="all that vary",
            rich_help_panel=_LATEX,
        ),
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="What labels its columns; repeatable.",
            show_default="method",
            rich_help_panel=_LATEX,
        ),
    ] = None,
    value: Annotated[
        str,
        typer.Option(metavar="NAME", help="What it shows, such as adjusted_rate.", rich_help_panel=_LATEX),
    ] = "rate",
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    no_cache: Annotated[
        bool, typer.Option("--no-cache", envvar="HETCP_NO_CACHE", help="Keep no compiled code on disk.")
    ] = False,
    dtype: Annotated[
        str, typer.Option(help="float64, or float32 for GPUs.", rich_help_panel=_HARDWARE)
    ] = "float64",
    chunk_size: Annotated[
        int | None,
        typer.Option(
            help="Series on each device at a time.", show_default="by memory", rich_help_panel=_HARDWARE
        ),
    ] = None,
    coordinator: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where process 0 listens.", rich_help_panel=_CLUSTER),
    ] = None,
    processes: Annotated[
        int | None, typer.Option(help="How many processes take part.", rich_help_panel=_CLUSTER)
    ] = None,
    process_id: Annotated[
        int | None, typer.Option(help="Which of them this is, from 0.", rich_help_panel=_CLUSTER)
    ] = None,
) -> None:
    """Simulate a grid of designs and report how often each test rejects."""
    if plot and out is None:
        raise ValueError("--plot needs a folder to draw in; add --out DIR")
    if output is None and (rows or columns or value != "rate"):
        raise ValueError("--rows, --columns and --value lay out a table for LaTeX; add --output FILE.tex")
    if output is not None and (
        output.suffix.lower() != ".tex"
        or output.is_dir()
        or not (output.parent.is_dir() or output.parent == out)
    ):
        raise ValueError(
            f"--output {output} must name a .tex file in a folder that exists; --out keeps a CSV"
        )
    if (coordinator, processes, process_id).count(None) not in (0, 3):
        raise ValueError("--coordinator, --processes and --process-id go together; give all three, or none")

    from hetcp_jax.plots import require_matplotlib
    from hetcp_jax.study import process_group, run_study, to_latex

    if plot:
        try:
            require_matplotlib()  # before the work, not after it
        except ImportError as error:
            raise ValueError(str(error)) from error
    if coordinator is not None and processes is not None and process_id is not None:
        process_group.join(coordinator, processes, process_id)
    if not no_cache:
        cache.enable()
    try:
        rates = run_study(
            design,
            replications,
            seed=seed,
            out=out,
            alpha=alpha or 0.05,
            methods=method or None,
            size_adjusted=size_adjusted,
            dtype=dtype,
            chunk_size=chunk_size,
            distributed=coordinator is not None,
            progress=not quiet,
        )
    except KeyboardInterrupt:
        advice = "The same command resumes the study." if out else "Add --out DIR to keep finished work."
        messages.say(f"Stopped. {advice}")
        raise typer.Exit(messages.INTERRUPTED) from None
    if process_id:
        return
    try:
        print(_report(rates), flush=True)
    finally:
        drawn = _draw(rates, out) if plot and out is not None else {}
    written = [] if out is None else [out / "rates.csv", *filter(drawn.get, drawn)]
    if output is not None:
        table = to_latex(rates, rows, columns or "method", value, _digits(rates["alpha"].min()))
        with atomic_write(output) as handle:
            handle.write(table.encode())
        written.append(output)
    if written:
        messages.say(f"Wrote {', '.join(map(str, written))}")
    if not all(drawn.values()):
        raise typer.Exit(messages.BAD_INPUT)


def _draw(rates: "pd.DataFrame", out: Path) -> dict[Path, bool]:
    """Whether each picture could be drawn."""
    from hetcp_jax.study import plot_rates

    parts = {out / f"{measure}.png": rows for measure, rows in rates.groupby("measure", sort=False)}
    return {path: save_picture(partial(plot_rates, rows), path) for path, rows in parts.items()}


def _digits(level: float) -> int:
    return 1 if level >= 0.01 else 3


def _report(rates: "pd.DataFrame") -> str:
    """Tables as a paper prints them: a line for each cell, a column for each method."""
    from hetcp_jax.study.rates import label_columns

    blocks, labels = [], label_columns(rates)
    for level, rows in rates.groupby("alpha", sort=False):
        rows, digits = rows.reset_index(drop=True), _digits(level)
        rows.index //= rows["method"].nunique()  # the number of the cell
        for title, column, se in _BLOCKS:
            if column not in rows or column in labels or (column != "rate" and rows[column].isna().all()):
                continue
            shown = rows if column == "rate" else rows[rows[column].notna()]
            is_rate = column.endswith("rate")
            title += f"{' in %' * is_rate} at the {100 * level:g}% level"
            if se:
                title += f" (standard errors up to {100 * shown[se].fillna(0).max():.{digits + 1}f})"
            values = shown[column] * (100 if is_rate else 1)
            blocks.append(f"{title}\n{_wide(shown[labels], shown['method'], values, digits * is_rate)}")
    return "\n\n".join(blocks)


def _wide(labels: "pd.DataFrame", methods: "pd.Series", values: "pd.Series", digits: int) -> str:
    """All three are indexed by the number of the cell."""
    import pandas as pd

    labels = labels[~labels.index.duplicated()].map(lambda value: "" if pd.isna(value) else printable(value))
    columns = pd.DataFrame({method: values[(methods == method).to_numpy()] for method in methods.unique()})
    table = pd.concat([labels, columns], axis=1).rename(columns=printable)
    return table.to_string(index=False, float_format=f"{{:.{digits}f}}".format, na_rep="-")
