"""`hetcp test`: did the mean of each series change, or its variance?"""

from typing import Annotated

import hetcp_jax as hc
from hetcp_jax.cli import cache
from hetcp_jax.cli.delivery import check_destinations, deliver
from hetcp_jax.cli.flags import Columns, Gate, Input, Output, Tuning, test_flag, with_groups
from hetcp_jax.cli.flags.season import SeasonFlag, parse_season
from hetcp_jax.options import choose

# For each value of --of: the library's function, and what it says has changed.
_QUESTIONS = {
    "mean": ("mean_test", "mean"),
    "variance": ("variance_test", "variance"),
    "ranks": ("rank_test", "level"),
}


@with_groups
def test(
    source: Input,
    tuning: Tuning,
    gate: Gate,
    out: Output,
    column: Columns = None,
    of: Annotated[
        str, test_flag(metavar="WHAT", help="mean, variance, or ranks for a level with heavy tails.")
    ] = "mean",
    season: SeasonFlag = "auto",
) -> None:
    """Test each series in a file for a change in its mean or variance, and date the change."""
    function, subject = _QUESTIONS[choose("--of", of, _QUESTIONS)]
    periods = parse_season(season)
    check_destinations(source, out)

    from hetcp_jax.cli import data

    chosen = data.select(data.read(source, column, out.quiet), source.transform)

    from hetcp_jax.cli import records, report
    from hetcp_jax.runtime.progress import reporter

    if not out.no_cache:
        cache.enable()
    names, methods = list(chosen.series), tuning.methods
    results, tested, unwanted = {}, [], set()
    with reporter(out.progress) as advance:
        for done, method in enumerate(methods):

            def progress(series: int, total: int, done: int = done) -> None:
                advance(done * total + series, len(methods) * total)

            results[method] = getattr(hc, function)(
                chosen.argument, method, season=periods, progress=progress, **tuning.keywords(method)
            )
            tested += records.of_result(results[method], names)
            shifts = zip(names, records.shifts(results[method]), strict=True)
            unwanted |= {(name, method) for name, shift in shifts if not gate.keeps(shift)}
    records.require_tested(tested, chosen)
    rows = records.completed(tested, chosen.names, chosen.refused, tuning)
    rows, left_out = records.without_changes(rows, unwanted)
    shown = results[tuning.main_method]

    def words() -> list[str]:
        if len(rows) == 1 and not left_out:
            return report.one_verdict(str(shown), bool(shown.random_walk), source.transform)
        return report.many_verdicts(rows, tuning, source.transform, subject, gate, left_out)

    deliver(out, rows, words, shown.plot, report.random_walk_warning(rows, source.transform))
    gate.finish(any(row["reject"] for row in rows))
