"""`hetcp test`: did the mean of each series change, or its variance?"""

from typing import Annotated

import hetcp_jax as hc
from hetcp_jax.cli import cache
from hetcp_jax.cli.delivery import check_destinations, deliver
from hetcp_jax.cli.flags import Columns, Gate, Input, Output, Tuning, test_flag, with_groups
from hetcp_jax.cli.flags.season import SeasonFlag, parse_season
from hetcp_jax.options import choose, goes

_FUNCTIONS = {"mean": "mean_test", "variance": "variance_test", "ranks": "rank_test"}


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
    function = _FUNCTIONS[choose("--of", of, _FUNCTIONS)]
    periods = parse_season(season)
    check_destinations(source, out)

    from hetcp_jax.cli import data

    chosen = data.choose_series(data.read(source, column, out.quiet), source.transform)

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
            unwanted |= {(name, method) for name, shift in shifts if not goes(gate.direction, shift)}
    records.require_tested(tested, chosen)
    rows = records.completed(tested, chosen.names, chosen.refused, tuning)
    rows, left_out = records.without_changes(rows, unwanted)
    shown = results[tuning.main_method]._of_logs(source.logs)
    if source.logs and function != "variance_test":
        rows = records.with_percent(rows, records.difference)

    def words() -> list[str]:
        return report.in_words(
            report.of_tests(shown, rows, tuning, gate.direction, left_out), rows, source.transform
        )

    deliver(out, rows, words, shown.plot, report.random_walk_warning(rows, source.transform))
    gate.finish(any(row["reject"] for row in rows))
