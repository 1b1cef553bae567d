"""The numbers and sentences that several questions share."""

import math
import shlex
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from hetcp_jax.options import INTERVAL_LEVEL, MinChange
from hetcp_jax.text import counted
from hetcp_jax.times.axis import format_label

_ADJUSTMENTS = {"bh": "Benjamini-Hochberg", "by": "Benjamini-Yekutieli", "holm": "Holm"}

# A fit leaves a level of zero at up to this share of the change.
_ROUNDING = 1e-9

# Simulation cannot vouch for the digits of a smaller p-value.
_LEAST_PVALUE = 1e-6

INTERVAL = f"{INTERVAL_LEVEL:.0%} interval"

NOUNS = {"both": "change", "up": "rise", "down": "fall"}
VERBS = {"both": "changed", "up": "rose", "down": "fell"}

TAKE_LOGS = (
    "The noise grows with the level, as if changes were factors. Logarithms would suit the series better: "
    "use --transform log, or np.log."
)

BY_FACTORS = "The season multiplies the level, and the noise follows both. Levels are means over the season."

_SHOWN_OUTLIERS = 5
_SHOWN_EPISODES = 3
TAKES_THREE = "It takes three to tell a change from outliers."


def format_pvalue(log_pvalue: float, least: float = 0.0) -> str:
    """Three digits, from the logarithm so that it never reads 0. Below `least` the digits are not known."""
    if math.exp(log_pvalue) < least:
        return f"< {least:g}"
    if not math.isfinite(log_pvalue) or log_pvalue > math.log(1e-300):
        return f"{math.exp(log_pvalue):.3g}"
    exponent, fraction = divmod(log_pvalue / math.log(10), 1)
    return f"{10**fraction:.1f}e{exponent:.0f}"


def simulated(pvalue: float) -> str:
    return format_pvalue(np.log(max(pvalue, _LEAST_PVALUE / 2)), _LEAST_PVALUE)


def stated(pvalue: float) -> str:
    """A simulated p-value in a sentence: "p = 0.03", or "p < 1e-06"."""
    text = simulated(pvalue)
    return f"p {'' if '<' in text else '= '}{text}"


def number(value: float | None, digits: int) -> str:
    return "" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def format_pair(a: float, b: float, logs: bool = False) -> tuple[str, str]:
    """Two numbers with enough digits to show their difference. `logs` are turned back."""
    a, b = (float(np.exp(a)), float(np.exp(b))) if logs else (a, b)
    size, gap = max(abs(a), abs(b)), abs(a - b)
    digits = min(max(3 + math.ceil(math.log10(size / gap)), 4), 16) if 0 < gap < math.inf else 4
    a, b = (0.0 if abs(value) < _ROUNDING * gap < math.inf else value for value in (a, b))
    return f"{a:.{digits}g}", f"{b:.{digits}g}"


def percentage(value: float, sign: str = "") -> str:
    """To three digits, with no exponent for thousands."""
    return f"{float(f'{value:.3g}'):{sign}g}%"


def amount(value: float, logs: bool = False, sign: str = "") -> str:
    """A difference or a slope. That of `logs` is a percentage."""
    return percentage(100 * np.expm1(value), sign) if logs else f"{value:{sign}.3g}"


def size(change: float, before: float, logs: bool = False, by_factors: bool = False) -> str:
    """With the percentage in brackets, if the levels are far enough from zero for it to have meaning."""
    near = 0 < before / 2 < before + change < 1.99 * before
    if logs or not (near or (by_factors and 100 * before > change and before > 0)):
        return amount(change, logs, "+")
    return f"{amount(change, logs, '+')} ({float(f'{100 * change / before:.2g}'):+g}%)"


def least(min_change: MinChange, logs: bool) -> str:
    return percent(min_change.share) if min_change.share else amount(min_change.amount, logs)


def too_small(count: int, min_change: MinChange, logs: bool) -> list[str]:
    are = "is" if count == 1 else "are"
    return (
        [f"{counted(count, 'change')} smaller than {least(min_change, logs)} {are} left out."]
        if count
        else []
    )


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def values(record: Mapping[str, Any], weighted: bool = False) -> str:
    """How many a series has, and how many were left out."""
    counts = {"missing dropped": record["ndropped"], "on holidays left out": record["nholidays"]}
    gaps = ", ".join(f"{count:,} {fate}" for fate, count in counts.items() if count)
    return f"{record['nobs']:,} {'weighted ' * weighted}values" + f" ({gaps})" * bool(gaps)


def holidays(count: int) -> list[str]:
    """For a batch."""
    return [f"Left out: {counted(count, 'value')} on holidays."] * bool(count)


def heading(procedure: str, subject: str, name: str, direction: str = "both") -> str:
    return f"{procedure} for a {NOUNS[direction]} in the {subject} of {name}"


def not_tested(name: str, status: str, verb: str = "tested") -> str:
    return f"Not {verb}: the status of {name} is {status!r}."


def in_brief(status: str, changed: bool = False, random_walk: bool = False, verb: str = "tested") -> str:
    """A verdict for the cell of a table."""
    if status != "ok":
        return f"not {verb}: {status.replace('_', ' ')}"
    return ("change" if changed else "no evidence") + (" (random walk?)" if random_walk else "")


def after(adjust: str | None) -> str:
    return f", after the {_ADJUSTMENTS[adjust]} adjustment" if adjust else ""


def tally(
    found: int,
    tested: int,
    alpha: float,
    adjust: str | None = None,
    what: str = "series",
    direction: str = "both",
) -> str:
    where = f"{found:,} of {tested:,} {what}"
    return f"A {NOUNS[direction]} was found in {where} at the {percent(alpha)} level{after(adjust)}."


def opposite(direction: str) -> str:
    return NOUNS["down" if direction == "up" else "up"]


def left_out(count: int, direction: str) -> list[str]:
    return [f"--direction {direction} leaves out {counted(count, opposite(direction))}."] if count else []


def wandering(who: str, plural: bool, advice: str = "Test the differences instead.") -> str:
    return (
        f"{who} {'look' if plural else 'looks'} like a random walk, so the verdict is not reliable. {advice}"
    )


def misfit(line: bool, finder: str | None) -> list[str]:
    """If a `line` fits better than one step, or several changes do, which `finder` would find."""
    straight = "A straight line fits better than a step"
    if finder is None:
        return [f"{straight}, so this may be a trend; segment tells them apart."] * line
    if line:
        return [f"{straight}, and several changes fit better still; {finder} finds them."]
    return [f"Several changes fit better than this one step; {finder} finds them."]


def batch_caveats(failed: int, walks: int, verb: str = "tested") -> list[str]:
    """The same for a batch."""
    lines = [f"{failed:,} more could not be {verb}."] if failed else []
    return lines + ([f"Warning: {wandering(f'{walks:,} of them', walks > 1)}"] if walks else [])


def outliers(labels: Any) -> str:
    """That the values with these labels were left out."""
    shown = [*map(format_label, labels[:_SHOWN_OUTLIERS]), *["..."] * (len(labels) > _SHOWN_OUTLIERS)]
    count = f"{len(labels):,} outliers were" if len(labels) > 1 else "1 outlier was"
    return f"{count} left out, at {', '.join(shown)}".removesuffix(".") + "."


def episodes(starts: Any, ends: Any, depths: Any, logs: bool) -> list[str]:
    """The deepest few, in time order."""
    lines = [
        f"An episode began at {format_label(starts[k])} and was over by {format_label(ends[k])}. "
        f"Its depth is {amount(depths[k], logs, '+')}."
        for k in np.sort(np.argsort(-np.abs(depths))[:_SHOWN_EPISODES])
    ]
    more = len(depths) - len(lines)
    return lines + [f"Not listed: {counted(more, 'shallower episode')}."] * bool(more)


def count_of_changes(count: int, direction: str = "both") -> str:
    return counted(count, NOUNS[direction]) if count else f"No evidence of a {NOUNS[direction]}"


def is_a_step(name: str, date: str) -> str:
    return (
        f"The regressor {name!r} is a single step, at {date}. This asks whether its effect stayed the same, "
        "not whether it has one. For that, use intervention_test, or hetcp test "
        f"--at {shlex.quote(date)}, with the same trend and the other regressors."
    )


def season(periods: Iterable[float], cycles: Mapping[str, float], monthly: bool = False) -> str:
    """Such as "a season of 24 values (daily)", or nothing. `cycles` are the calendar's periods, by name."""
    names = {period: f" ({name})" for name, period in cycles.items()}
    lengths = " and ".join(f"{period:.5g} values{names.get(period, '')}" for period in periods if period > 0)
    return ", with ".join(
        [f"a season of {lengths}"] * bool(lengths) + ["a pattern over the month"] * bool(monthly)
    )


def season_in_brief(periods: Iterable[float], monthly: bool) -> str:
    """The same for the cell of a table."""
    return " and ".join([f"{period:.5g}" for period in periods if period > 0] + ["monthly"] * bool(monthly))


def dates(record: Mapping[str, Any], fit: Callable[[str], str] = str) -> tuple[str, str]:
    """The date of a change and its interval. `fit` brings a label to a length that there is room for."""
    at, low, high = (
        fit(format_label(record[name])) for name in ("change_label", "interval_low", "interval_high")
    )
    return at, f"{low} to {high}"


def verdict_cells(record: Mapping[str, Any], direction: str) -> dict[str, str]:
    """Of a series with one change, for the table of a batch."""
    brief = in_brief(record["status"], record["reject"], record["random_walk"])
    return {
        "p-value": format_pvalue(record["log_pvalue"]) if record["status"] == "ok" else "",
        "adjusted": number(record.get("adjusted_pvalue"), 3),
        "verdict": f"{opposite(direction)}, left out" if record["left_out"] else brief,
    }
