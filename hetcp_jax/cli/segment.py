"""`hetcp segment`: how many times did the mean change, and when?"""

from typing import Annotated

import hetcp_jax as hc
from hetcp_jax.cli import cache
from hetcp_jax.cli.delivery import check_destinations, deliver
from hetcp_jax.cli.flags import Columns, Input, Output, test_flag, with_groups
from hetcp_jax.options import check_probability


@with_groups
def segment(
    source: Input,
    out: Output,
    column: Columns = None,
    alpha: Annotated[
        float, test_flag(metavar="LEVEL", help="The chance of any false change in a series.")
    ] = 0.05,
) -> None:
    """Find all changes in the mean of each series, each with an interval for its date."""
    check_probability("--alpha", alpha)
    check_destinations(source, out)

    from hetcp_jax.cli import data

    chosen = data.select(data.read(source, column, out.quiet), source.transform)

    from hetcp_jax.cli import records, report

    if not out.no_cache:
        cache.enable()
    found = hc.segment(chosen.argument, alpha, progress=out.progress)
    rows = records.of_segmentation(found, chosen)
    records.require_tested(rows, chosen)
    caveat = report.random_walk_warning(rows, source.transform)
    deliver(out, rows, lambda: report.changes(rows, alpha, source.transform), found.plot, caveat)
