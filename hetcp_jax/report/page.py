"""The answers to one question as a web page that needs no other file."""

import base64
import importlib.util
import io
import itertools
import math
from collections.abc import Sequence
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hetcp_jax.report import wording
from hetcp_jax.report.tables import Findings, Record
from hetcp_jax.text import printable
from hetcp_jax.times.axis import format_label

_SECTIONS = 10
# Of the picture in a row, in its own units. With these a row takes about 600 bytes.
_WIDTH, _HEIGHT = 48, 24
_DOTS_PER_INCH = 100
# A larger share of the level means that the level was near zero.
_PLAIN_SHARE = 10.0


class _Row(NamedTuple):
    name: str
    found: bool
    verdict: str
    date: str
    size: str
    percent: str
    evidence: str
    notes: str
    keys: str  # what the last four figures are sorted by
    path: str
    marks: str
    anchor: str


def _outlines(values: np.ndarray, lengths: np.ndarray, first: int = 0) -> list[str]:
    """The path of each row's means over even stretches, from the position `first` on. Gaps break it."""
    present = np.isfinite(values)
    stretches = np.minimum(
        (first + np.arange(values.shape[1])) * (_WIDTH + 1) // np.maximum(lengths, 1)[:, None], _WIDTH
    )
    places = (stretches + (_WIDTH + 1) * np.arange(len(values))[:, None])[present]
    unit = np.abs(values).max(1, keepdims=True, where=present, initial=np.finfo(float).tiny)
    sums, counts = (
        np.bincount(places, weights, (_WIDTH + 1) * len(values)).reshape(len(values), -1)
        for weights in ((values / unit)[present], None)
    )
    means = sums / np.maximum(counts, 1)
    high = means.max(1, keepdims=True, where=counts > 0, initial=-1)
    span = high - means.min(1, keepdims=True, where=counts > 0, initial=1)
    depths = np.round(_HEIGHT * np.divide(high - means, span, np.full(means.shape, 0.5), where=span > 0))
    paths = []
    for own, filled, length in zip(depths.astype(int).tolist(), counts, lengths, strict=True):
        at, reach = np.flatnonzero(filled).tolist(), -(-(_WIDTH + 1) // max(length, 1))
        points = (
            f"{' ' if x - last <= reach else 'M'}{x} {own[x]}"
            for last, x in itertools.pairwise([-2 * _WIDTH, *at])
        )
        paths.append("".join(points))
    return paths


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) else math.nan


def _notes(record: Record) -> str:
    periods = record.get("periods") or ()
    season = record.get("season") or wording.season_in_brief(periods, record.get("monthly", False))
    parts = {
        f"season {season}": season,
        "by factors": record.get("by_factors"),
        "random walk?": record.get("random_walk"),
        "a line fits better": record.get("line_fits_better") and record["reject"],
        "past its horizon": record.get("expired"),
        f"{record.get('ndropped')} missing": record.get("ndropped"),
        f"{record.get('nholidays')} on holidays": record.get("nholidays"),
        f"{record['left_out']} the other way": record["left_out"],
        f"{record['too_small']} too small": record["too_small"],
    }
    return ", ".join(text for text, holds in parts.items() if holds)


class _Series(NamedTuple):
    """The changes that are reported in one, with the largest; or else its record without any."""

    record: Record
    changes: list[Record]
    size: float
    share: float
    strength: float  # the lower, the stronger

    @classmethod
    def of(cls, records: list[Record], shown: Any, logs: bool) -> "_Series":
        changes = [record for record in records if shown._is_reported(record)]
        sizes = [tuple(map(_number, shown._sizes_in(record))) for record in changes] or [(math.nan,) * 2]
        at = int(np.argmax(np.nan_to_num([abs(size) for size, _ in sizes])))
        record, (size, share) = (changes or records)[at], sizes[at]
        with np.errstate(all="ignore"):
            share = float(np.expm1(size)) if logs else share
            strength = -abs(_number(record.get("score")))
            if "score" not in record and record["status"] == "ok":
                log_pvalue = record.get("log_pvalue") or np.log(max(record["pvalue"], np.finfo(float).tiny))
                adjusted = record.get("adjusted_pvalue", 0)
                strength = float(np.log(adjusted) if adjusted > 0 else log_pvalue)
        return cls(record, changes, size, share, strength)

    @property
    def name(self) -> str:
        return format_label(self.record["series"])

    @property
    def date(self) -> str:
        label = self.record.get("change_label")
        return format_label(label) if self.changes and label is not None else ""

    def percent(self) -> str:
        return wording.percentage(100 * self.share, "+") if math.isfinite(self.share) else ""

    def row(self, rank: float, outline: tuple[str, int], method: bool, anchor: str, logs: bool) -> _Row:
        record, count, (path, length) = self.record, len(self.changes), outline
        verdict = f"{count} changes" if count > 1 else wording.in_brief(record["status"], bool(count))
        evidence = "" if math.isnan(self.strength) else wording.simulated(math.exp(self.strength))
        at = (_WIDTH * change["change_index"] / max(length, 1) for change in self.changes)
        kind = [f"change of {record['kind']}"] if record.get("kind") in ("slope", "season") else []
        return _Row(
            self.name + f" ({record.get('method')})" * method,
            bool(count),
            verdict,
            self.date,
            "" if math.isnan(self.size) or logs else wording.amount(self.size, sign="+"),
            self.percent(),
            wording.number(-self.strength, 3) if "score" in record else evidence,
            ", ".join(filter(None, [*kind, _notes(record)])),
            ",".join(
                "" if math.isnan(key) else f"{key:.6g}"
                for key in (rank, self.size, self.share, self.strength)
            ),
            path,
            "".join(f"M{x:.1f} 0V{_HEIGHT}" for x in at),
            anchor,
        )


def _picture(result: Any, logs: bool) -> str:
    buffer = io.BytesIO()
    result._plot(logs).savefig(buffer, format="png", dpi=_DOTS_PER_INCH)
    return base64.b64encode(buffer.getvalue()).decode()


def _date_ranks(series: list[_Series]) -> np.ndarray:
    """Dates of several kinds have no order but that of their text."""
    labels = pd.Series([own.record["change_label"] if own.date else None for own in series], dtype=object)
    if pd.api.types.infer_dtype(labels) not in ("integer", "floating", "mixed-integer-float"):
        return pd.Series([own.date or None for own in series], dtype=object).rank(method="dense").to_numpy()
    return labels.astype(float).to_numpy()


def page(results: Sequence[Any], shown: Any, found: Findings, notes: Sequence[str] = ()) -> str:
    """`found` has the series of these `Outcome`s in turn, and then any that were refused.

    The words about all of them are those of the one that is `shown`.
    """
    import jinja2
    import markupsafe

    logs, sources = (
        found.view.logs,
        [(result, row) for result in results for row in range(result._batch.count)],
    )
    grouped = itertools.groupby(found.records(), lambda record: record["row"])
    series = [_Series.of(list(records), shown, shown._in_percent(found.view)) for _, records in grouped]
    series.sort(
        key=lambda own: (
            not own.changes,
            math.isnan(own.strength),
            own.strength,
            -abs(np.nan_to_num(own.share)),
        )
    )
    outlines = [each for result in results for each in result._outlined(_outlines)]
    outlines += [("", 0)] * (len(series) - len(sources))
    changed = [own for own in series if own.changes]
    strongest = (changed or [own for own in series if own.record["status"] == "ok"][:1])[:_SECTIONS]
    anchors = {own.record["row"]: f"series-{at}" for at, own in enumerate(strongest, 1)}
    methods, can_draw = len(set(found.series.get("method", ()))) > 1, importlib.util.find_spec("matplotlib")

    def section(own: _Series) -> dict[str, Any]:
        result, row = sources[own.record["row"]]
        alone = result._only(row) if result._batch.shape else result
        summary = alone._summary(alone._findings(found.view._replace(adjust=None, whole=False)))
        words = {
            "anchor": anchors[own.record["row"]],
            "name": own.name,
            "summary": markupsafe.Markup(summary.html()),
        }
        return words | {"picture": can_draw and _picture(alone, logs)}

    ranks = _date_ranks(series)
    rows = [
        own.row(
            rank,
            outlines[own.record["row"]],
            methods,
            anchors.get(own.record["row"], ""),
            shown._in_percent(found.view),
        )
        for own, rank in zip(series, ranks, strict=True)
    ]
    notes = [
        *notes,
        *shown._about_all(found),
        *["There are no pictures, since matplotlib is missing."] * (not can_draw),
    ]
    dated = [series[at].date for at in np.argsort(ranks) if series[at].date]
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
        .from_string(template)
        .render(
            finding=printable(shown._finding(found)),
            largest=_largest(changed, len(series) > 1),
            rows=rows,
            notes=list(map(printable, notes)),
            sections=list(map(section, strongest)),
            dates=(dated[0], dated[-1]) if dated else ("", ""),
            evidence=""
            if "score" in series[0].record
            else "Adjusted p"
            if found.view.adjust and len(series) > 1
            else "p-value",
            width=_WIDTH,
            height=_HEIGHT,
        )
    )


def _largest(changed: list[_Series], named: bool) -> str:
    """A sentence on the strongest series."""
    if not changed:
        return ""
    own = changed[0]
    size = own.percent() if abs(own.share) < _PLAIN_SHARE else wording.amount(own.size, sign="+")
    where = f"The evidence is strongest in {own.name}: " if named else "What was found: "
    return (
        f"{where}{'a change' if len(own.changes) == 1 else 'several changes, the largest'} of {size}"
        + f" at {own.date}" * bool(own.date)
        + "."
    )
