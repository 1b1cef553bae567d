"""`hetcp test`: did the mean of each series change?"""

import hetcp_jax as hc
from hetcp_jax.cli import cache
from hetcp_jax.cli.delivery import check_destinations, deliver
from hetcp_jax.cli.flags import Columns, Input, Output, Tuning, with_groups


@with_groups
def test(source: Input, tuning: Tuning, out: Output, column: Columns = None) -> None:
    """Test each series in a file for a change in its mean, and date the change."""
    check_destinations(source, out)

    from hetcp_jax.cli import data

    chosen = data.select(data.read(source, column, out.quiet), source.transform)

    from hetcp_jax.cli import records, report
    from hetcp_jax.runtime.progress import reporter

    if not out.no_cache:
        cache.enable()
    names, methods = list(chosen.series), tuning.methods
    results, tested = {}, []
    with reporter(out.progress) as advance:
        for done, method in enumerate(methods):

            def progress(series: int, total: int, done: int = done) -> None:
                advance(done * total + series, len(methods) * total)

            results[method] = hc.mean_test(
                chosen.argument, method, progress=progress, **tuning.keywords(method)
            )
            tested += records.of_result(results[method], names)
    records.require_tested(tested, chosen)
    rows = records.completed(tested, chosen.names, chosen.refused, tuning)
    shown = results[tuning.main_method]

    def words() -> list[str]:
        if len(rows) == 1:
            return report.one_verdict(shown, source.transform)
        return report.many_verdicts(rows, tuning, source.transform, "mean")

    deliver(out, rows, words, shown.plot, report.random_walk_warning(rows, source.transform))
