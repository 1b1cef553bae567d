"""`hetcp regress`: did the coefficients of a linear regression change?"""

from typing import TYPE_CHECKING, Annotated, Any

import hetcp_jax as hc
from hetcp_jax.cli import cache
from hetcp_jax.cli.delivery import check_destinations, deliver
from hetcp_jax.cli.flags import Input, Output, Tuning, model_flag, with_groups
from hetcp_jax.cli.flags.season import SeasonFlag, parse_season
from hetcp_jax.options import PROCESSES, choose

if TYPE_CHECKING:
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
    trend: Annotated[bool, model_flag("--trend", help="Add a linear trend, per row.")] = False,
    seasonal: Annotated[
        str | None,
        model_flag(metavar="CYCLE", help=f"Add dummies by {', '.join(_SEASONS)}, or for so many rows."),
    ] = None,
    season: SeasonFlag = "auto",
    no_intercept: Annotated[bool, model_flag("--no-intercept", help="Add no intercept.")] = False,
    process: Annotated[
        str, model_flag(metavar="NAME", help="residuals sees the level move; scores also sees slopes.")
    ] = "residuals",
) -> None:
    """Test a linear regression for a change, and say which coefficients moved."""
    process, seasonal = choose("--process", process, PROCESSES), _checked_cycle(seasonal)
    if not (regressor or trend or seasonal):
        raise ValueError(
            "there is no regressor; give --regressor, --trend or --seasonal, or use `hetcp test`"
        )
    model: dict[str, Any] = {
        "process": process,
        "intercept": not no_intercept,
        "season": parse_season(season),
    }
    check_destinations(source, out)

    from hetcp_jax.cli import data, design

    asked = [*response, *(regressor or ())]
    frame = data.read(source, asked, out.quiet)
    if frame.shape[1] < len(asked):
        raise ValueError("a column is named twice among --response and --regressor; name each once")
    responses, explaining = list(frame.columns[: len(response)]), list(frame.columns[len(response) :])
    jobs = [(group, table, y) for group, table in data.groups(frame) for y in responses]
    names = [data.series_name(group, y, len(responses)) for group, _, y in jobs]
    data.check_distinct(names)
    if out.plot is not None and len(jobs) > 1:
        raise ValueError(f"--plot draws one regression, and there are {len(jobs):,}; test one on its own")

    from hetcp_jax.cli import records, report
    from hetcp_jax.runtime.progress import reporter

    if not out.no_cache:
        cache.enable()
    tested, refused = [], {}
    # One at a time, since each regression has its own gaps, and with them its own differences and seasons.
    with reporter(out.progress) as advance:
        for done, (name, (group, table, y)) in enumerate(zip(names, jobs, strict=True)):
            advance(done, len(jobs))
            table = table[[y, *explaining]]
            table = table.mask(table.isna().any(axis=1), axis=0)
            if bad := data.without_logarithm(table, source.transform, group):
                refused[name] = next(iter(bad.values()))
                continue
            table = data.transformed(table, source.transform)
            try:
                X = design.regressors(table[explaining], table[y].notna(), trend, seasonal, not no_intercept)
                results = {
                    m: hc.regression_test(table[y].rename(name), X, m, **model, **tuning.keywords(m))
                    for m in tuning.methods
                }
            except ValueError as error:
                named = len(jobs) == 1 or repr(name) in str(error)
                refused[name] = data.Refusal("untestable", str(error) if named else f"{name!r}: {error}")
                continue
            tested += [_record(result, name) for result in results.values()]
    data.report_refusals(refused, len(names))
    rows, shown = (
        records.completed(tested, names, refused, tuning),
        results[tuning.main_method]._of_logs(source.logs),
    )
    rows = records.with_percent(rows, lambda row: row["level_shift"]) if source.logs else rows

    def words() -> list[str]:
        lines = report.in_words(report.of_tests(shown, rows, tuning), rows, source.transform)
        if len(rows) == 1:
            lines += ["", report.coefficients(rows[0])]
        if process == "residuals" and any(row["moved"] and not row["reject"] for row in rows):
            hint = (
                "A coefficient moved where the residuals show no change; --process scores tests slopes too."
            )
            lines += ["", report.paragraph(hint)]
        return lines

    deliver(out, rows, words, shown.plot, report.random_walk_warning(rows, source.transform, residuals=True))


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
