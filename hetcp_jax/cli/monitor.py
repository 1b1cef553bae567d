"""`hetcp monitor`: has the mean moved since the history, and when would that have been seen?"""

from typing import TYPE_CHECKING, Annotated, Any

import hetcp_jax as hc
from hetcp_jax.cli import cache, messages
from hetcp_jax.cli.delivery import check_destinations, deliver
from hetcp_jax.cli.flags import Columns, Gate, Input, Noise, Output, test_flag, with_groups
from hetcp_jax.cli.flags.model import MinChangeFlag, TrendFlag, least_change, parse_trend
from hetcp_jax.cli.flags.season import SeasonFlag, parse_season
from hetcp_jax.options import check_count, check_probability

if TYPE_CHECKING:
    from hetcp_jax.cli.data import Selection
    from hetcp_jax.cli.records import Record

_YEARS = range(1000, 3000)


@with_groups
def monitor(
    source: Input,
    known: Noise,
    gate: Gate,
    out: Output,
    history: Annotated[
        str, test_flag(metavar="N|TIME", help="The rows known to be in order: how many, or the last time.")
    ],
    column: Columns = None,
    horizon: Annotated[
        int | None,
        test_flag(metavar="N", help="The later values that --alpha covers.", show_default="5 x history"),
    ] = None,
    alpha: Annotated[
        float, test_flag(metavar="LEVEL", help="The chance of any false alarm within the horizon.")
    ] = 0.05,
    season: SeasonFlag = "auto",
    trend: TrendFlag = "auto",
    min_change: MinChangeFlag = None,
) -> None:
    """Replay each series after its history, and report the first alarm."""
    check_probability("--alpha", alpha)
    if horizon is not None:
        check_count("--horizon", horizon)
    model: dict[str, Any] = {
        "season": parse_season(season),
        "trend": parse_trend(trend),
        "min_change": least_change(min_change, source.logs),
    }
    known.refuse_independent("leave it out")
    check_destinations(source, out, known.reference)

    from hetcp_jax.cli import data

    chosen = data.choose_series(data.read(source, column, out.quiet), source.transform)

    from hetcp_jax.cli import records, reference, report

    if not out.no_cache:
        cache.enable()
    end = _count_or_time(history, chosen, out.quiet)
    model["noise"] = reference.noise_argument(known, source, column, model["season"], out.quiet)
    found = hc.monitor(
        chosen.argument, end, horizon, alpha, gate.direction, progress=out.progress, **model
    )._of_logs(source.logs)
    rows = _records(found, chosen)
    records.require_tested(rows, chosen.names)
    rows = records.with_percent(rows, lambda row: row["size"]) if source.logs else rows

    def words() -> list[str]:
        return report.in_words(
            report.with_refused(found._summary(whole=True), chosen.refused), (), source.transform
        )

    from hetcp_jax.results.monitor_wording import expired_streams

    expired = sum(bool(row["expired"]) for row in rows)
    fails = gate.fails(any(row["alarm"] for row in rows))
    deliver(out, rows, words, found.plot, expired_streams(expired) if expired else None, fails=fails)


def _count_or_time(history: str, chosen: "Selection", quiet: bool) -> int | str:
    """A whole number counts rows, unless there are not so many and it can be one of their times."""
    from hetcp_jax.times.axis import TimeAxis
    from hetcp_jax.times.window import is_among

    if not history.removeprefix("-").isdecimal():
        return history
    number = int(history)
    axes = [TimeAxis(series.index) for _, series in chosen.series.items()]
    dated = any(axis.kind == "dates" for axis in axes)
    if number <= max(map(len, axes)):
        if dated and number in _YEARS and not quiet:
            messages.note(f"--history {number} counts rows; for the end of that year, write {number}-12")
        return number
    numbered = any(axis.kind == "numbers" and is_among(axis, number) for axis in axes)
    if numbered or (dated and (number in _YEARS or len(history) in (6, 8))):
        return history
    raise ValueError(f"--history is {number:,}, but there are only {max(map(len, axes)):,} rows")


def _records(found: "hc.Monitoring", chosen: "Selection") -> list["Record"]:
    import numpy as np

    from hetcp_jax.cli import records

    rows = records.rows_of(found.to_frame())
    seasons = np.atleast_2d(found.periods)
    by_name = {}
    for name, row, periods in zip(chosen.series, rows, seasons, strict=True):
        unset = {} if row["alarm"] else dict.fromkeys(("alarm_index", "change_index"))
        by_name[name] = {"series": name} | row | unset | {"periods": periods[periods > 0].tolist()}
    for name, refusal in chosen.refused.items():
        blank = {"series": name} | dict.fromkeys([*rows[0], "periods"])
        by_name[name] = blank | {"status": refusal.status, "alarm": False}
    return [by_name[name] for name in chosen.names]
