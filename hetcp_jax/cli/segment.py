"""`hetcp segment`: what changed, and when?"""

from dataclasses import dataclass
from typing import Annotated, Any

import hetcp_jax as hc
from hetcp_jax import options
from hetcp_jax.cli import cache
from hetcp_jax.cli.delivery import check_destinations, deliver
from hetcp_jax.cli.flags import Columns, Gate, Input, Noise, Output, test_flag, with_groups
from hetcp_jax.cli.flags.model import MinChangeFlag, TrendFlag, least_change, parse_trend
from hetcp_jax.cli.flags.modes import JointFlag, refuse_beside
from hetcp_jax.cli.flags.season import SeasonFlag, parse_season

_OF_A_PANEL = ("alpha", "season", "trend")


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
    adjust: Annotated[
        str | None, test_flag(metavar="NAME", help="Adjust for many series by bh, by or holm, and rank them.")
    ] = None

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


@with_groups
def segment(
    source: Input,
    search: Search,
    known: Noise,
    gate: Gate,
    out: Output,
    column: Columns = None,
    joint: JointFlag = False,
) -> None:
    """Find all changes of level, slope and season in each series, beside its trend and outliers."""
    keywords = search.keywords()
    factors = source.logs and keywords["of"] == "mean"
    keywords["min_change"] = least_change(search.min_change, factors)
    if joint:
        refuse_beside("--joint", search, known, of=keywords["of"], allowed=_OF_A_PANEL)
    check_destinations(source, out, known.reference)

    from hetcp_jax.cli import data

    chosen = data.choose_series(data.read(source, column, out.quiet), source.transform)

    from hetcp_jax.cli import changes, panel, records, reference, report

    if not out.no_cache:
        cache.enable()
    if joint:
        together = hc.joint_segment(chosen.series, **{name: keywords[name] for name in _OF_A_PANEL})
        panel.finish(together, chosen, source, gate, out)
        return
    keywords["noise"] = reference.noise_argument(known, source, column, keywords["season"], out.quiet)
    found = hc.segment(chosen.argument, progress=out.progress, **keywords)._of_logs(source.logs)
    listing = found._listing(gate.direction, search.adjust, whole=True)
    rows = changes.change_records(listing, chosen, bool(search.adjust))
    records.require_tested(rows, chosen.names)
    rows = records.with_percent(rows, lambda row: row["size"]) if factors else rows

    def words() -> list[str]:
        summary = found._summary(gate.direction, search.adjust, whole=True)
        return report.in_words(report.with_refused(summary, chosen.refused), rows, source.transform)

    fails = gate.fails(any(row["nchanges"] for row in rows))
    deliver(out, rows, words, found.plot, report.random_walk_warning(rows, source.transform), fails=fails)
