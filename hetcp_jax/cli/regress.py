"""`hetcp regress`: did the coefficients of a linear regression change?"""

from typing import TYPE_CHECKING, Annotated, Any

import hetcp_jax as hc
from hetcp_jax.cli import cache
from hetcp_jax.cli.delivery import check_destinations, deliver
from hetcp_jax.cli.flags import Input, Output, Tuning, model_flag, test_flag, with_groups
from hetcp_jax.cli.flags.modes import refuse_beside
from hetcp_jax.cli.flags.season import SeasonFlag, parse_season
from hetcp_jax.options import PROCESSES, choose

if TYPE_CHECKING:
    import pandas as pd

    from hetcp_jax.cli.records import Record

_SEASONS = ("quarter", "month", "weekday", "hour")
# Each season is a regressor, and the days of a year are the longest cycle in common use.
_MAX_SEASONS = 366


@with_groups
def regress(
    source: Input,
    tuning: Tuning,
    out: Output,
    response: Annotated[
        list[str],
        model_flag("--response", "-y", "--column", metavar="NAME", help="What is explained; repeatable."),
    ],
    regressor: Annotated[
        list[str] | None,
        model_flag("--regressor", "-x", metavar="NAME", help="What explains it; repeatable."),
    ] = None,
    trend: Annotated[bool, model_flag("--trend", help="Add a linear trend, per time step.")] = False,
    seasonal: Annotated[
        str | None,
        model_flag(metavar="CYCLE", help=f"Add dummies by {', '.join(_SEASONS)}, or for so many steps."),
    ] = None,
    season: SeasonFlag = "auto",
    no_intercept: Annotated[bool, model_flag("--no-intercept", help="Add no intercept.")] = False,
    process: Annotated[
        str, model_flag(metavar="NAME", help="residuals sees the level move; scores also sees slopes.")
    ] = "residuals",
    segment: Annotated[
        bool, test_flag("--segment", help="Find all changes, and the coefficients of each regime.")
    ] = False,
) -> None:
    """Test a linear regression for a change, and say which coefficients moved."""
    process, seasonal = choose("--process", process, PROCESSES), _checked_cycle(seasonal)
    if not (regressor or trend or seasonal):
        raise ValueError(
            "there is no regressor; give --regressor, --trend or --seasonal, or use `hetcp test`"
        )
    model: dict[str, Any] = {"intercept": not no_intercept, "season": parse_season(season)}
    if segment:
        refuse_beside("--segment", tuning, allowed=("alpha",))
    check_destinations(source, out)

    from hetcp_jax.cli import data, design

    asked = [*response, *(regressor or ())]
    frame = data.read(source, asked, out.quiet)
    if frame.shape[1] < len(asked):
        raise ValueError("a column is named twice among --response and --regressor; name each once")
    responses, explaining = list(frame.columns[: len(response)]), list(frame.columns[len(response) :])
    jobs = data.regressions(frame, responses, explaining, source.transform)
    names = [name for name, _ in jobs]
    if out.plot is not None and len(jobs) > 1:
        raise ValueError(f"--plot draws one regression, and there are {len(jobs):,}; test one on its own")

    from hetcp_jax.cli import records, regimes, report
    from hetcp_jax.runtime.progress import reporter

    def answer(y: "pd.Series", X: "pd.DataFrame") -> Any:
        if segment:
            return hc.regression_segment(y, X, tuning.alpha, **model)
        return {
            m: hc.regression_test(y, X, m, process=process, **model, **tuning.keywords(m))
            for m in tuning.methods
        }

    if not out.no_cache:
        cache.enable()
    results, refused, steps = {}, {}, design.single_steps(frame[explaining])
    with reporter(out.progress) as advance:
        for done, (name, table) in enumerate(jobs):
            advance(done, len(jobs))
            if isinstance(table, data.Refusal):
                refused[name] = table
                continue
            y = table.iloc[:, 0].rename(name)
            try:
                results[name] = answer(
                    y, design.regressors(table[explaining], y.notna(), trend, seasonal, not no_intercept)
                )
            except ValueError as error:
                named = len(jobs) == 1 or repr(name) in str(error)
                refused[name] = data.Refusal("untestable", str(error) if named else f"{name!r}: {error}")
    data.report_refusals(refused, len(names))
    if segment:
        regimes.finish(results, names, refused, source, out, list(steps.values()))
        return
    tested = [_record(result, name) for name, each in results.items() for result in each.values()]
    rows = records.completed(tested, names, refused, tuning)
    rows = records.with_percent(rows, lambda row: row["level_shift"]) if source.logs else rows
    shown = next(iter(results.values()))[tuning.main_method]._of_logs(source.logs)

    def words() -> list[str]:
        summary = report.of_tests(shown, rows, tuning)
        summary = summary.adding([line for line in steps.values() if line not in summary.lines])
        lines = report.in_words(summary, rows, source.transform)
        if len(rows) == 1:
            lines += ["", report.coefficients(rows[0], steps)]
        if process == "residuals" and any(row["moved"] and not row["reject"] for row in rows):
            hint = (
                "A coefficient moved where the residuals show no change; --process scores tests slopes too, "
                "and --segment dates them."
            )
            lines += ["", report.paragraph(hint)]
        return lines

    walks = report.random_walk_warning(rows, source.transform, residuals=True)
    deliver(out, rows, words, shown.plot, " ".join(filter(None, [walks, *steps.values()])))


def _checked_cycle(seasonal: str | None) -> str | None:
    if seasonal is None or (seasonal.isdecimal() and 2 <= int(seasonal) <= _MAX_SEASONS):
        return seasonal
    if seasonal.lower() not in _SEASONS:
        raise ValueError(
            f"--seasonal is {seasonal!r}; give {', '.join(_SEASONS)}, or a number from 2 to {_MAX_SEASONS}"
        )
    return seasonal.lower()


def _record(result: "hc.RegressionResult", name: str) -> "Record":
    from hetcp_jax.cli import records

    coefficients = dict(zip(result.param_names, records.rows_of(result.coefficients()), strict=True))
    moved = [term for term, fields in coefficients.items() if fields.pop("moved")]
    more = {"process": result.process, "moved": moved, "coefficients": coefficients}
    return records.of_result(result, [name])[0] | more
