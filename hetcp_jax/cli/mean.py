"""`hetcp test`: did the mean of each series change, or its variance?"""

from typing import Annotated

import hetcp_jax as hc
from hetcp_jax.cli import cache
from hetcp_jax.cli.delivery import check_destinations, deliver
from hetcp_jax.cli.flags import Columns, Gate, Input, Noise, Output, Tuning, test_flag, with_groups
from hetcp_jax.cli.flags.known_date import KnownDate
from hetcp_jax.cli.flags.modes import JointFlag, refuse_beside
from hetcp_jax.cli.flags.season import SeasonFlag, parse_season
from hetcp_jax.options import choose, goes

_FUNCTIONS = {"mean": "mean_test", "variance": "variance_test", "ranks": "rank_test"}


@with_groups
def test(
    source: Input,
    tuning: Tuning,
    known: Noise,
    date: KnownDate,
    gate: Gate,
    out: Output,
    column: Columns = None,
    of: Annotated[
        str, test_flag(metavar="WHAT", help="mean, variance, or ranks for a level with heavy tails.")
    ] = "mean",
    season: SeasonFlag = "auto",
    joint: JointFlag = False,
) -> None:
    """Test each series in a file for a change in its mean or variance, and date it; or at a known date."""
    of, periods = choose("--of", of, _FUNCTIONS), parse_season(season)
    known.refuse_independent("the U methods, such as -m HUCM, assume that")
    if joint:
        refuse_beside("--joint", tuning, known, date, of=of, allowed=("alpha", "seed"))
    elif date.at is not None:
        refuse_beside("--at", tuning, of=of, allowed=("alpha", "adjust"))
        if date.shape == "both" and gate.direction != "both":
            raise ValueError("--shape both has two sizes, so --direction does not apply to it; leave one out")
    check_destinations(source, out, known.reference)
    if date.at is not None:
        from hetcp_jax.cli import effects

        if not out.no_cache:
            cache.enable()
        effects.finish(source, date, tuning, known, gate, out, column, periods)
        return

    from hetcp_jax.cli import data

    chosen = data.choose_series(data.read(source, column, out.quiet), source.transform)

    from hetcp_jax.cli import panel, records, reference, report
    from hetcp_jax.runtime.progress import reporter

    if not out.no_cache:
        cache.enable()
    if joint:
        found = hc.joint_test(chosen.series, tuning.alpha, season=periods, seed=tuning.seed)
        panel.finish(found, chosen, source, gate, out)
        return
    function = getattr(hc, _FUNCTIONS[of])
    model = {"season": periods, "noise": reference.noise_argument(known, source, column, periods, out.quiet)}
    names, methods = list(chosen.series), tuning.methods
    results, tested, unwanted = {}, [], set()
    with reporter(out.progress) as advance:
        for done, method in enumerate(methods):

            def progress(series: int, total: int, done: int = done) -> None:
                advance(done * total + series, len(methods) * total)

            results[method] = function(
                chosen.argument, method, progress=progress, **model, **tuning.keywords(method)
            )
            tested += records.of_result(results[method], names)
            shifts = zip(names, records.shifts(results[method]), strict=True)
            unwanted |= {(name, method) for name, shift in shifts if not goes(gate.direction, shift)}
    records.require_tested(tested, chosen.names)
    rows = records.completed(tested, chosen.names, chosen.refused, tuning)
    rows, left_out = records.without_changes(rows, unwanted)
    shown = results[tuning.main_method]._of_logs(source.logs)
    if source.logs and of != "variance":
        rows = records.with_percent(rows, records.difference)

    def words() -> list[str]:
        return report.in_words(
            report.of_tests(shown, rows, tuning, gate.direction, left_out), rows, source.transform
        )

    fails = gate.fails(any(row["reject"] for row in rows))
    deliver(out, rows, words, shown.plot, report.random_walk_warning(rows, source.transform), fails=fails)
